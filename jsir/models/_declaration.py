"""The parts of a model that a user writes as functions."""

from collections.abc import Callable, Mapping

import equinox as eqx
import jax.numpy as jnp

from .._errors import InputError, check_choice
from .._types import Array, ArrayLike, Lanes, Scalar, Values
from ..numerics import Sampler

Rate = Callable[[ArrayLike, Values, Values], ArrayLike]
Initial = Callable[[Values], Mapping[str, ArrayLike]]
Derived = Callable[[Values], Array]


class Flow(eqx.Module):
    """Movement from one compartment to another. `None` is the world outside.

    Args:
        source: The compartment left.
        target: The compartment entered.
        rate: `rate(t, state, params)`, per head of the source, in elementwise JAX operations.
            A flow from outside has a total rate. In `params`, `beta`, `population`, `births` (a
            rate) and covariates have their values at `t`.
        name: Lets the flow be observed. Flows that share a name are counted together.

    Examples:
        >>> import jsir
        >>> jsir.Flow("I", "R", lambda t, x, p: p["gamma"], name="removal").target
        'R'
    """

    source: str | None = eqx.field(static=True)
    target: str | None = eqx.field(static=True)
    rate: Rate = eqx.field(static=True)
    name: str | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        if self.source == self.target:
            raise InputError(f"A flow needs two different ends, but both are {self.source}.")
        if not callable(self.rate):
            raise InputError("A flow's rate must be a function of (t, state, params).")


class Noise(eqx.Module):
    """White noise, for a model's `noises`. It is drawn in each step, and any rate may read it.

    In a step of length dt it has the variance intensity²/dt. Deterministic methods take its mean.

    Args:
        intensity: The name of a parameter, or `intensity(t, state, params)`.
        law: "gamma" is a positive factor of mean 1. "normal" has the mean 0, and as it can turn a
            flow round, it needs `Euler` or `Gaussian`.

    Examples:
        >>> import jsir
        >>> decay = jsir.Flow("I", None, lambda t, x, p: p["gamma"] * p["w"], "removal")
        >>> model = jsir.Model(
        ...     [decay], lambda p: {"I": p["i0"]}, observe="I", noises={"w": jsir.Noise("sd")}
        ... )
    """

    intensity: str | Rate = eqx.field(static=True)
    law: str = eqx.field(static=True, default="gamma")

    def __check_init__(self) -> None:
        check_choice("law", self.law, ("gamma", "normal"))
        if not (isinstance(self.intensity, str) or callable(self.intensity)):
            raise InputError(
                "Give a noise a parameter's name, or a function of (t, state, params)."
            )

    @property
    def is_signed(self) -> bool:
        return self.law == "normal"

    @property
    def mean(self) -> Scalar:
        return jnp.zeros(()) if self.is_signed else jnp.ones(())

    def size(self, t: ArrayLike, x: Values, p: Values) -> Array:
        given = self.intensity
        return jnp.asarray(p[given] if isinstance(given, str) else given(t, x, p), float)

    def drawn(self, draw: Sampler, sd: Array) -> Lanes:
        if self.is_signed:
            return sd * draw.normal()
        shape = 1 / jnp.clip(sd**2, 1e-20, 1e20)
        return draw.gamma(shape) * (1 / shape)
