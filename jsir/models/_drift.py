"""A drifting β: its logarithm is a hidden Gaussian process, alone or on top of a shape."""

from math import comb, factorial
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Float, Rows, Scalar, Values
from ..data import Series
from ..numerics import Sampler
from ..outline import Parameter, Role, is_constant
from ._drivers import Driver
from ._shapes import Basis, Constant, Transmission

LEVEL = "drift"  # among the states: the logarithm of the factor on β
ORDERS = 4
_USUAL_ROWS = 30  # in a timescale

_LAGS = np.arange(ORDERS) - np.arange(ORDERS)[:, None]  # from each stage to those that feed it
_DIVISORS = np.vectorize(lambda k: factorial(k) if k >= 0 else np.inf, otypes=[float])(_LAGS)
_VARIANCES = np.array([comb(2 * k, k) / 4**k for k in range(ORDERS)])


def _stationary_root(order: int) -> np.ndarray:
    """Of the stages' covariance, when the first has a variance of 1."""
    lags = range(order - 1, -1, -1)
    covariance = np.array([[comb(a + b, a) / 2 ** (a + b) for a in lags] for b in lags])
    return np.pad(np.linalg.cholesky(covariance / covariance[0, 0]), (0, ORDERS - order))


_ROOTS = np.array([_stationary_root(order + 1) for order in range(ORDERS)])


def _decay(u: Scalar) -> Float[Array, "stage stage"]:
    """The stages' transition matrix over a time of u/λ."""
    powers = jnp.stack([u**k for k in range(ORDERS)])
    return jnp.exp(-u) * powers[np.maximum(_LAGS, 0)] / _DIVISORS


class Matern(Driver):
    """Its state is the level x(t) - x(0), and then a chain of stages of which x is the first.

    Each stage relaxes at the rate λ towards the next, and white noise enters the last in use. All
    orders have the same form, so that one kernel serves them.
    """

    shown: ClassVar[str] = LEVEL
    timescale: float = eqx.field(static=True)

    def parameters(self) -> dict[str, Parameter]:
        return {
            "drift": Parameter(start=0.25, role=Role.DRIFT),
            "drift_time": Parameter(default=self.timescale, role=Role.DRIFT_TIME),
            "drift_order": Parameter(1.0, ORDERS, default=2.0, role=Role.DRIFT_ORDER),
        }

    def is_off(self, p: Values) -> bool:
        return is_constant(p["drift"], 0)

    def value(self, t: Scalar, p: Values, state: Array | None) -> Array:
        return jnp.exp(jnp.asarray(state)[0])

    def init(self, p: Values, draw: Sampler) -> Array:
        root = jnp.asarray(_ROOTS)[_last_stage(p)]
        stages = p["drift"] * jnp.tensordot(
            root, jnp.stack([draw.normal() for _ in range(ORDERS)]), 1
        )
        return jnp.concatenate([0 * stages[:1], stages])

    def step(self, p: Values, state: Array | None, dt: Scalar, draw: Sampler) -> Array:
        last, state = _last_stage(p), jnp.asarray(state)
        u = jnp.sqrt(2 * last + 1.0) * dt / p["drift_time"]
        entry = _decay(u / 2)[:, last] * jnp.sqrt(2 * u / jnp.asarray(_VARIANCES)[last] + 1e-300)
        decay, noise = _decay(u), p["drift"] * draw.normal()
        fed = [sum(decay[j, k] * state[1 + k] for k in range(j, ORDERS)) for j in range(ORDERS)]
        stages = [x + entry[j] * noise for j, x in enumerate(fed)]
        return jnp.stack([state[0] + stages[0] - state[1], *stages])


def _last_stage(p: Values) -> Array:
    return jnp.round(p["drift_order"]).astype(int) - 1


class Drift(Transmission):
    """β(t) = b(t) exp(x(t) - x(0)), where x is a hidden random process and b another shape.

    So `beta` and R0 hold at the start of the series. x is the Matérn process of smoothness
    `drift_order` - 1/2, with the standard deviation `drift` and the timescale `drift_time`. Order 1
    is like a random walk, and order 4 is very smooth. `fit` with `Laplace()` averages over all
    three, and over sudden steps. Elsewhere the order is 2 and the timescale 30 reports unless set.

    Args:
        base: The shape b, such as `Seasonal()`; constant unless given.

    Examples:
        >>> import jsir
        >>> model = jsir.sir(transmission=jsir.Drift())
        >>> truth = {"beta": 0.3, "gamma": 0.2, "drift": 0.2, "i0": 100, "population": 1e6}
        >>> runs = jsir.simulate(model, truth | {"rho": 0.5, "phi": 50}, range(1, 61), key=1)
        >>> runs.states["drift"].shape  # the logarithm of β(t)/beta
        (1, 60)
    """

    base: Transmission = eqx.field(default_factory=Constant)
    _timescale: float = eqx.field(static=True, default=float(_USUAL_ROWS), repr=False, kw_only=True)

    def __check_init__(self) -> None:
        if not isinstance(self.base, Transmission) or self.base.drivers():
            raise InputError("Give a drift a shape such as jsir.Seasonal() to multiply, or none.")

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        return self.base(t, p)

    def drivers(self) -> tuple[Driver, ...]:
        return (Matern(self._timescale),)

    def bind(self, series: Series) -> Self:
        base, timescale = self.base.bind(series), _USUAL_ROWS * series.interval
        same = base is self.base and timescale == self._timescale
        return self if same else updated(self, base=base, _timescale=timescale)

    def parameters(self) -> dict[str, Parameter]:
        return self.base.parameters()

    def mean(self, series: Series, p: Values) -> Scalar:
        return self.base.mean(series, p)

    def cycle(self) -> float | None:
        return self.base.cycle()

    def discontinuities(self) -> np.ndarray:
        return self.base.discontinuities()

    def penalty(self) -> np.ndarray | None:
        return self.base.penalty()

    def basis(self, times: Rows) -> Basis:
        raise InputError("This method has no drifting β; use the laplace method.")

    def match(self, times: Rows, relative: Rows, weights: Rows) -> dict[Role, Array]:
        return self.base.match(times, relative, weights)
