"""Shapes of β(t). In all but `Custom`, the parameter `beta` is the mean."""

import abc
import dataclasses
from collections.abc import Callable, Mapping, Sequence
from math import inf
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Float, Lanes, Rows, Scalar, Values
from ..data import Series
from ..numerics import cubic_spline, difference_penalty, solve
from ..outline import STANDARD, Parameter, Role, with_role
from ._drivers import Driver
from ._recording import names_read

Basis = Float[Array, "row coefficient"]

_RIDGE = 0.05  # of one row's weight: keeps a coefficient that no row informs near the mean
_MAX_COEFFICIENTS = 400
_ENGLISH_HOLIDAYS = (0, 7), (100, 115), (199, 252), (300, 308), (356, 365)
_BETA = {"beta": STANDARD["beta"]}


def _weighted(size: int) -> dict[str, Parameter]:
    return _BETA | {"shape": Parameter(size=size, start=1.0, role=Role.WEIGHTS)}


class Transmission(Driver):
    """The base of the shapes of β(t). Subclass it for your own.

    A shape needs `__call__` and `parameters`, among which `beta` is taken for its mean. A field
    named `period` gives it a season.

    Examples:
        >>> import jax.numpy as jnp, jsir
        >>> class Waning(jsir.Transmission):
        ...     def __call__(self, t, p):
        ...         return p["beta"] * jnp.exp(-p["decay"] * t)
        ...
        ...     def parameters(self):
        ...         return {"beta": jsir.Parameter(), "decay": jsir.Parameter(start=0.01)}
        >>> model = jsir.sir(transmission=Waning())
    """

    @abc.abstractmethod
    def __call__(self, t: Scalar, p: Values) -> Scalar:
        """β at one time, in JAX operations."""

    def value(self, t: Scalar, p: Values, state: Lanes | None = None) -> Array:
        return self(t, p)

    def bind(self, series: Series) -> Self:
        """A copy with whatever was left to the data filled in."""
        return self

    def drivers(self) -> tuple[Driver, ...]:
        """The random factors that belong to this shape."""
        return ()

    def mean(self, series: Series, p: Values) -> Scalar:
        """The β that `R0` and other derived quantities see."""
        return p["beta"]

    def cycle(self) -> float | None:
        """The length of the season, if there is one."""
        return getattr(self, "period", None)

    def discontinuities(self) -> np.ndarray:
        """The times at which β jumps; within one season, if there is one."""
        return np.empty(0)

    def penalty(self) -> np.ndarray | None:
        """The matrix of the roughness penalty on the logarithms of its `Role.WEIGHTS`."""
        return None

    def basis(self, times: Rows) -> Basis:
        """For the methods that regress: a column for each coefficient of log β. Rows sum to 1."""
        shapes = "constant, seasonal, smooth, periods or terms"
        raise InputError(f"This method needs option `transmission` to be {shapes}.")

    def match(self, times: Rows, relative: Rows, weights: Rows) -> dict[Role, Array]:
        """Starting values, by which β over its mean comes near `relative`."""
        if not with_role(self.parameters(), Role.WEIGHTS):
            return {}
        design, penalty = self.basis(times), self.penalty()
        normal = (design.T * weights) @ design + _RIDGE * np.eye(design.shape[1])
        normal += 0.0 if penalty is None else penalty
        logs = solve(normal, design.T @ (weights * jnp.log(relative)))
        return {Role.WEIGHTS: jnp.exp(logs)}


class _Yearly(Transmission):
    """A shape whose period is a year unless given."""

    period: Any = eqx.field(static=True, default=None)

    def bind(self, series: Series) -> Self:
        if self.period is not None:
            return updated(self, period=series.clock.duration(self.period, "period"))
        if series.clock.year is None:
            advice = "give option `period`, or option `time_unit` if it is a year"
            raise InputError(f"The length of the season is not known; {advice}.")
        return updated(self, period=series.clock.year)


def _size(size: int | None, what: str, least: int) -> int:
    if size is None or not least <= size <= _MAX_COEFFICIENTS:
        raise InputError(f"β(t) needs from {least} to {_MAX_COEFFICIENTS} {what}, not {size}.")
    return size


def _spline_basis(size: int, x: Rows) -> Basis:
    return jax.vmap(cubic_spline, (0, None), 1)(jnp.eye(size), x)


class Constant(Transmission):
    """β(t) = beta."""

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        return p["beta"]

    def parameters(self) -> dict[str, Parameter]:
        return dict(_BETA)

    def basis(self, times: Rows) -> Basis:
        return jnp.ones((len(times), 1))


class Sinusoid(_Yearly):
    """β(t) = beta (1 + amplitude cos(2π (t - phase)/period)), as in Park (2019) with a phase.

    Args:
        period: The length of the season; a year unless given.
    """

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        angle = 2 * jnp.pi * (t - p["phase"]) / self.period
        return p["beta"] * (1 + p["amplitude"] * jnp.cos(angle))

    def parameters(self) -> dict[str, Parameter]:
        return _BETA | {
            "amplitude": Parameter(upper=1.0, start=0.1, role=Role.AMPLITUDE),
            "phase": Parameter(-inf, inf, 0.0, self.period / (2 * np.pi), role=Role.PHASE),
        }

    def match(self, times: Rows, relative: Rows, weights: Rows) -> dict[Role, Array]:
        turn = 2 * np.pi / self.period
        wave = 2 * jnp.average((relative - 1) * jnp.exp(1j * turn * times), weights=weights)
        return {Role.AMPLITUDE: jnp.abs(wave), Role.PHASE: jnp.angle(wave) / turn}


class Seasonal(_Yearly):
    """A cyclic cubic B-spline with evenly spaced knots, after Park (2019).

    With the basis functions Bₖ, β(t) = beta Σ shape[k] Bₖ(t) / mean(shape). `shape` holds one
    positive weight for each knot, the first at the start of the season.

    Args:
        period: The length of the season; a year unless given.
        knots: How many there are in a season.
    """

    knots: int = eqx.field(static=True, default=13)

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        weights = p["beta"] * p["shape"] / jnp.mean(p["shape"])
        return cubic_spline(weights, t * (self.knots / self.period))

    def parameters(self) -> dict[str, Parameter]:
        return _weighted(_size(self.knots, "knots", 4))

    def penalty(self) -> np.ndarray:
        return difference_penalty(self.knots, cyclic=True)

    def basis(self, times: Rows) -> Basis:
        return _spline_basis(_size(self.knots, "knots", 4), times * (self.knots / self.period))


class Smooth(Transmission):
    """A cubic B-spline over `span`, by default the whole series, and level outside it.

    With the basis functions Bₖ, β(t) is Σ shape[k] Bₖ(t), scaled to have the mean `beta` over
    the span. `shape` holds a positive weight for each knot and for one more beyond each end.

    Args:
        knots: How many; unless given, one for every four reports, from 5 to 40 in all.
        span: The times of the first and last knot.
    """

    knots: Any = eqx.field(static=True, default=None)
    span: Any = None

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        pieces = self.knots - 1
        areas = np.convolve(np.ones(pieces), [1 / 24, 11 / 24, 11 / 24, 1 / 24]) / pieces
        weights = p["beta"] * p["shape"] / jnp.sum(areas * p["shape"])
        return cubic_spline(weights, self._in_knots(t))

    def parameters(self) -> dict[str, Parameter]:
        return _weighted(_size(self.knots, "knots", 2) + 2)

    def bind(self, series: Series) -> Self:
        knots = min(max(len(series) // 4, 5), 40) if self.knots is None else self.knots
        span = (series.start, series.times[-1]) if self.span is None else self.span
        return updated(self, knots=knots, span=span)

    def penalty(self) -> np.ndarray:
        return difference_penalty(self.knots + 2, cyclic=False)

    def basis(self, times: Rows) -> Basis:
        return _spline_basis(_size(self.knots, "knots", 2) + 2, self._in_knots(times))

    def _in_knots(self, t: Array) -> Array:
        start, end = self.span
        return 1 + (self.knots - 1) * jnp.clip((t - start) / (end - start), 0, 1)


class Periods(_Yearly):
    """A step function with `count` equal steps in a season, by default one for each report.

    `shape` holds their relative heights: in step k, β(t) = beta shape[k] / mean(shape).

    Args:
        period: The length of the season; a year unless given.
        count: The number of steps.
    """

    count: Any = eqx.field(static=True, default=None)

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        # The nudge puts a time that rounding left just short of a step onto it.
        index = jnp.floor(t * (self.count / self.period) + 1e-9).astype(jnp.int32)
        return (p["beta"] * p["shape"] / jnp.mean(p["shape"]))[index % self.count]

    def parameters(self) -> dict[str, Parameter]:
        return _weighted(_size(self.count, "steps a season", 2))

    def bind(self, series: Series) -> Self:
        period = super().bind(series).period
        count = round(period / series.interval) if self.count is None else self.count
        return updated(self, period=period, count=count)

    def discontinuities(self) -> np.ndarray:
        return np.arange(self.count) * self.period / self.count

    def basis(self, times: Rows) -> Basis:
        """Steps are centred on the first time, so that rounding in later ones cannot move them."""
        x = times * (_size(self.count, "steps a season", 2) / self.period)
        steps = jnp.round(x - x[0] % 1).astype(int) % self.count
        return jax.nn.one_hot(steps, self.count, dtype=float)


class Terms(_Yearly):
    """One rate in school terms and another in the holidays. `shape` holds the two, in that order.

    With h the share of the year that is holiday, β(t) is beta shape[k] / ((1 - h) shape[0] +
    h shape[1]), where k is 0 in term and 1 in the holidays.

    Args:
        period: A year unless given.
        holidays: The day of a 365-day year on which each begins and ends. The default is England's
            (He, Ionides and King 2010, doi:10.1098/rsif.2009.0151).
    """

    holidays: Sequence[Sequence[float]] = eqx.field(
        static=True, default=_ENGLISH_HOLIDAYS, converter=lambda pairs: tuple(map(tuple, pairs))
    )

    def __check_init__(self) -> None:
        days = [day for pair in self.holidays for day in pair]
        paired = all(len(pair) == 2 for pair in self.holidays)
        if not (days and paired and np.all(np.diff([-1e-9, *days, 365 + 1e-9]) > 0)):
            raise InputError("Give option `holidays` pairs of days that increase from 0 to 365.")

    def _is_holiday(self, t: Array) -> Array:
        day = (t / self.period + 1e-12) % 1 * 365
        return jnp.asarray(sum((day >= a) & (day < b) for a, b in self.holidays), float)

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        share, (term, holiday) = sum(b - a for a, b in self.holidays) / 365, p["shape"]
        change = holiday - term
        return p["beta"] * (term + change * self._is_holiday(t)) / (term + change * share)

    def parameters(self) -> dict[str, Parameter]:
        return _weighted(2)

    def discontinuities(self) -> np.ndarray:
        return np.unique(np.ravel(self.holidays) % 365) * self.period / 365

    def basis(self, times: Rows) -> Basis:
        return jnp.stack([1 - self._is_holiday(times), self._is_holiday(times)], axis=1)


class Custom(Transmission):
    """Your own β(t).

    Args:
        function: `function(t, params)` gives β at one time, in JAX operations.
        parameters: Domains of the parameters it reads. Those not listed are positive numbers.
        period: The length of its season, if it has one.
        jumps: The times at which it jumps (within one season, if it has one), so that the ODE
            solver can stop there.
    """

    function: Callable[[Scalar, Values], Scalar] = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    jumps: tuple[float, ...] = eqx.field(static=True)
    _parameters: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)

    def __init__(
        self,
        function: Callable[[Scalar, Values], Scalar],
        parameters: Mapping[str, Parameter] | None = None,
        period: float | None = None,
        jumps: Sequence[float] = (),
    ) -> None:
        self.function, self.period = function, period
        self.jumps = tuple(sorted(float(t % period if period else t) for t in jumps))
        usual = {name: dataclasses.replace(d, role=Role.OTHER) for name, d in STANDARD.items()}
        known = usual | dict(parameters or {})
        names = names_read(lambda p: function(jnp.zeros(()), p), known)
        self._parameters = tuple((name, known.get(name, Parameter())) for name in names)

    def __call__(self, t: Scalar, p: Values) -> Scalar:
        return self.function(t, p)

    def parameters(self) -> dict[str, Parameter]:
        return dict(self._parameters)

    def mean(self, series: Series, p: Values) -> Array:
        def at_middle(end: Array, duration: Array, columns: dict[str, Array]) -> Array:
            return jnp.asarray(self(end - duration / 2, {**p, **columns}))

        values = jax.vmap(at_middle)(series.times, series.durations, series.columns)
        return jnp.average(values, weights=series.durations)

    def discontinuities(self) -> np.ndarray:
        return np.array(self.jumps)
