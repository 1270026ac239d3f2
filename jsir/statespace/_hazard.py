"""The hazard process: binomial exits from each compartment in short steps (Park 2019, eq. 14)."""

from math import factorial, isfinite
from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from .._copies import updated
from .._types import Array, ArrayLike, Lanes, Params, Scalar
from ..data import Series
from ..numerics import Sampler, polynomial
from ._dynamics import Dynamics
from ._process import Stepped
from ._state import People


class Hazard(Stepped):
    """Counts move in steps, with every rate held at its value at the start (Park 2019, eq. 14).

    Of n people in a compartment with total exit rate r, Binomial(n, 1 - exp(-r dt)) leave, shared
    among the exits by their rates. Arrivals from outside are Poisson. With `noise`, β is multiplied
    in each step by a gamma variable of mean 1 and variance noise²/dt.

    That rule lengthens the mean stay from 1/r to dt/(1 - exp(-r dt)). So where the rates do not
    depend on the state, each person leaves with probability r dt instead (Park's eq. 34).

    Args:
        step: The longest step; a tenth of the usual reporting interval unless given. Each
            interval is cut into equal steps.
        raw_rates: Leave out the correction, as pomp's Euler-multinomial steps do.
        exact: Use exact draws in place of the fast ones.
    """

    name: ClassVar[str] = "hazard"
    raw_rates: bool = eqx.field(static=True, default=False)

    def settings(self) -> dict:
        return {"step": self.step, "raw_rates": self.raw_rates}

    def bind(self, params: Params, series: Series, turnover: float | None = None) -> Self:
        if self.step is not None or turnover is None or not isfinite(turnover):
            return self
        step = self.shorter(turnover, series)
        return updated(self, step=step) if step < self.length(series) else self

    def too_long(self, turnover: Scalar | float) -> Array | bool:
        return super().too_long(turnover) & (not self.raw_rates)

    def chances(self, dynamics: Dynamics, rates: list[Lanes], dt: Scalar) -> list[Lanes]:
        """For each channel, one person's chance of taking it, or the mean arrivals from outside."""
        chances = [rate * jnp.asarray(dt, rate.dtype) for rate in rates]
        for name in dynamics.compartments:
            if not (exits := dynamics.exits(name)):
                continue
            total = jnp.asarray(sum(chances[k] for k in exits))
            if dynamics.is_timed(name) and not self.raw_rates:
                factor = 1 / jnp.maximum(total, 1)
            else:
                factor = _leaving_per_hazard(total)
            for k in exits:
                chances[k] = chances[k] * factor
        return chances

    def moves(
        self, dynamics: Dynamics, draw: Sampler, rates: list[Lanes], dt: Scalar, people: People
    ) -> list[Lanes]:
        pairs = zip(dynamics.channels, rates, strict=True)
        # Seven digits are plenty for a chance.
        stored = [_stored(rate.astype(jnp.float32) if c.source else rate) for c, rate in pairs]
        chances = self.chances(dynamics, stored, dt)
        moves = {k: draw.poisson(chances[k]) for k in dynamics.exits(None)}
        for name in dynamics.compartments:
            exits = dynamics.exits(name)
            taken = draw.multinomial(people[name], [chances[k] for k in exits])
            moves |= dict(zip(exits, taken, strict=True))
        return [moves[k] for k in range(len(chances))]


class StepEffects(NamedTuple):
    growth_rate: Array  # of the early epidemic
    mean_period: Array  # spent infectious
    variation: Array  # of that period: its squared coefficient of variation
    R0: Array


def step_effects(
    beta: ArrayLike, gamma: ArrayLike, step: ArrayLike, raw_rates: bool = False
) -> StepEffects:
    """What a finite step does to an SIR epidemic (Park 2019, appendix). It works on arrays.

    In continuous time these are beta - gamma, 1/gamma, 1 and beta/gamma. The corrected process has
    NaN for a step longer than 1/gamma.

    Args:
        beta: The transmission rate.
        gamma: The removal rate.
        step: The length of a step.
        raw_rates: As for `Hazard`.

    Returns:
        The `growth_rate`, the `mean_period` spent infectious, its squared coefficient of
        `variation`, and `R0`.

    Examples:
        >>> import jsir
        >>> round(float(jsir.step_effects(2.0, 1.0, 0.5, raw_rates=True).R0), 2)
        2.54
    """
    hazard = jnp.asarray(gamma * step)
    leaving = -jnp.expm1(-hazard) if raw_rates else jnp.where(hazard <= 1, hazard, jnp.nan)
    period = jnp.divide(step, leaving)
    return StepEffects(jnp.log1p(beta * step - leaving) / step, period, 1 - leaving, period * beta)


@jax.custom_jvp
def _stored(rate: Array) -> Array:
    """The root makes a negative rate NaN. It also makes XLA store a float32 value, where it would
    repeat the float64 work in each consumer.
    """
    return jnp.sqrt(rate) ** 2


_stored.defjvps(lambda change, *_: change)


def _leaving_per_hazard(x: Array) -> Array:
    """(1 - exp(-x))/x, with the right value and slope at zero."""
    if x.dtype == jnp.float32:  # the particles' hot loop, where `expm1` costs as much as a draw
        rise = polynomial([1 / factorial(k + 1) for k in range(20)], jnp.minimum(x, 40.0))
        return 1 / (x + 1 / rise)
    tiny = x < 1e-6
    safe = jnp.where(tiny, 1.0, x)
    return jnp.where(tiny, 1 - x / 2, -jnp.expm1(-safe) / safe)
