"""A filter that carries the mean and covariance of the hazard process."""

from collections.abc import Iterator
from functools import lru_cache, partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Float, Scalar
from ..data import Series
from ..models import Model
from ..results import Problem
from ..statespace import Dynamics, Hazard, Row, State
from ._likelihood import Evaluation, Likelihood, Usage, first_time

LOW_COUNTS = "Counts are too low for the Gaussian filter"
_FEW_CASES = 10  # true count in one report
_MANY_ROWS = 0.25  # share of reports with few cases beyond which the filter is not to be trusted

# Of the compartments and, last, the tally.
Moments = tuple[Float[Array, " state"], Float[Array, "state state"]]
# Reverse mode is faster, and far smaller, if it repeats a step than if it stores the step's parts.
_recomputed = partial(jax.checkpoint, prevent_cse=False)


class Gaussian(Likelihood):
    """The linear noise approximation of the hazard process, updated by each report.

    That process is eq. 14 of Park (2019). It has demographic noise, and environmental noise if
    `noise` is set. The filter is deterministic, with exact gradients, and close to the particle
    filter until counts fall to about ten.

    The state x, which is the compartments and the tally, has the mean m and covariance P. In each
    step the channels have the mean flows f(x) and the multinomial covariance D. With the
    stoichiometry A and J = I + A ∂f/∂x,

        m ← m + A f(m),    P ← J P Jᵀ + A D Aᵀ + (noise²/dt) g gᵀ,    g = A ∂f/∂log β.

    The count behind a report is c = hᵀx, with the mean c₀ = hᵀm and variance v₀ = hᵀP h. It is
    taken as log-normal. Quadrature against the reporting law gives the report's probability, and
    the mean c₁ and variance v₁ of c given the report. The state follows c by regression:

        k = P h / v₀,    m ← m + k (c₁ − c₀),    P ← P + k kᵀ (v₁ − v₀).

    A fall in a mean by over nine tenths is bent, so that the mean stays positive.

    Args:
        step: The longest step, as for `Hazard`.
        raw_rates: Leave out the correction of the mean stays, as for `Hazard`.
    """

    name: ClassVar[str] = "gaussian"
    takes_noise: ClassVar[bool] = True
    unimodal: ClassVar[bool] = True
    step: float | None = eqx.field(static=True, default=None)
    raw_rates: bool = eqx.field(static=True, default=False)

    @property
    def process(self) -> Hazard:
        return _hazard(self.step, self.raw_rates)

    def bind(self, usage: Usage) -> Self:
        step = self.process.bind(usage.params, usage.series, usage.turnover).step
        return self if step == self.step else updated(self, step=step)

    def init(self, dynamics: Dynamics, key: Array | None) -> Moments:
        mean = jnp.append(dynamics.initial(), 0.0)
        return mean, jnp.zeros((len(mean), len(mean)))

    def update(self, dynamics: Dynamics, belief: Moments, row: Row) -> tuple[Moments, Array]:
        """The row's record is one array, as gradients through many scalars are slow."""
        basis = np.eye(len(belief[0]))
        keep, picks = 1 - basis[-1], dynamics.observed(dynamics.named(basis), basis[-1])
        belief = belief[0] * keep, belief[1] * np.outer(keep, keep)
        mean, covariance = _predict(self.process, dynamics, row, belief)
        with_count, expected = jnp.sum(covariance * picks, axis=1), jnp.sum(mean * picks)
        before, observation = jnp.maximum(expected, 1e-30), dynamics.observation(row)
        spread = jnp.maximum(jnp.sum(with_count * picks), 1e-14 * before**2)
        evidence, after, left = observation.condition(before, spread)
        evidence = jnp.where((expected <= 0) & (observation.report > 0), -jnp.inf, evidence)
        gain = jnp.where(observation.seen & (evidence > -jnp.inf), with_count / spread, 0.0)
        mean = _stay_positive(mean, gain * (after - before))
        covariance = covariance + gain[:, None] * gain * (left - spread)
        return (mean, covariance), jnp.concatenate([mean, jnp.stack([evidence, before, spread])])

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[Moments, Evaluation]:
        update = _recomputed(partial(self.update, dynamics))
        last, table = jax.lax.scan(update, self.init(dynamics, key), dynamics.rows)
        means, (conditional, before, spread) = table[:, :-3], table[:, -3:].T
        people, turnover = dynamics.named(means), self.process.turnover(dynamics)
        predict = jax.vmap(lambda row, *count: dynamics.observation(row).moments(*count))
        conditional += jnp.where(self.process.too_long(turnover), jnp.nan, 0.0)
        mean, variance = predict(dynamics.rows, before, spread)
        counts, states = dynamics.observed(people, means[:, -1]), dynamics.with_totals(people)
        return last, Evaluation(conditional, mean, variance, counts, states, turnover)

    def last_state(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[Scalar, State]:
        (mean, covariance), evaluation = self.filter(dynamics, None)
        # Log-normal with these moments, so that a small count stays positive.
        mean = jnp.maximum(mean[:-1], 1e-9)
        logs = jnp.log1p(jnp.maximum(covariance[:-1, :-1] / jnp.outer(mean, mean), -0.9))
        variances, axes = jnp.linalg.eigh(logs)
        normal, uniform = jr.split(key)
        z = jr.normal(normal, (lanes, len(mean))) * jnp.sqrt(jnp.maximum(variances, 0.0))
        sizes = mean * jnp.exp(z @ axes.T - jnp.diag(logs) / 2) + jr.uniform(uniform, z.shape)
        return evaluation.loglik, State.of(dynamics.named(jnp.floor(sizes)))

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        yield from super().doubts(evaluation, model, series)
        # Where reports cannot exceed the truth, it is the unreported cases that must be many.
        bounded, seen = model.errors.bounded, ~np.isnan(series.cases)
        few = seen & (evaluation.counts - (series.cases if bounded else 0) < _FEW_CASES)
        if few.any() and np.isfinite(evaluation.loglik):
            message = (
                f"{LOW_COUNTS}: under {_FEW_CASES} {'unreported ' * bounded}cases in "
                f"{few.sum()} of {seen.sum()} reports, first at time {first_time(series, few)}; "
                "check it against the particle filter."
            )
            yield Problem(message, "low_counts" if few.sum() > _MANY_ROWS * seen.sum() else None)


_hazard = lru_cache(maxsize=64)(Hazard)  # each series of a batch asks for it


def _product(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """A matrix product that XLA can fuse; at these sizes a library call costs more than the sum."""
    return jnp.asarray(sum(a[:, k, None] * b[k] for k in range(len(b))))


def _predict(process: Hazard, dynamics: Dynamics, row: Row, moments: Moments) -> Moments:
    changes = dynamics.stoichiometry()
    sources = [channel.source for channel in dynamics.channels]
    compete = np.array([[a is not None and a == b for b in sources] for a in sources], float)
    steps = process.steps(dynamics.series, row)
    dt, p = row.duration / steps, dynamics.at(row.start, row)
    variances = [v for d in dynamics.drivers.values() if (v := d.variance(p, dt)) is not None]
    if len(variances) < len(dynamics.drivers):
        raise InputError("The Gaussian filter cannot follow a driver with state; use particles.")

    def step(moments: Moments, inputs: tuple[Array, Array, Array]) -> tuple[Moments, None]:
        (mean, covariance), (t, length, beta) = moments, inputs
        p = dynamics.at(t, row) | {"beta": beta}

        def expected(x: Array) -> tuple[Array, tuple[Array, Array]]:
            """Each channel's mean flow. In place of the tally, `x` ends with a change in β."""
            state = dynamics.named(x)
            q = dynamics.scaled(p, 1 + x[-1] if variances else None)
            chances = process.chances(dynamics, dynamics.rates(t, state, q), length)
            flows = jnp.stack(dynamics.in_total(chances, state))
            return flows, (flows, jnp.stack(chances))

        keep = np.append(np.ones(len(mean) - 1), 0.0)
        slopes, (flows, chances) = jax.jacfwd(expected, has_aux=True)(mean * keep)
        effect = _product(changes, slopes)
        transition = np.eye(len(mean)) + effect * keep
        draws = flows[:, None] * (np.eye(len(flows)) - compete * chances)
        covariance = _product(_product(transition, covariance), transition.T)
        covariance += _product(_product(changes, draws), changes.T)
        for variance in variances:
            covariance += effect[:, -1:] * effect[:, -1] * variance
        return (mean + _product(changes, flows[:, None])[:, 0], covariance), None

    k = jnp.arange(process.most_steps(dynamics.series))
    times = row.start + jnp.minimum(k, steps - 1) * dt
    lengths = dt * (k < steps)  # rows shorter than the longest end with steps of no length
    betas = jax.vmap(lambda t: jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float))(times)
    return jax.lax.scan(_recomputed(step), moments, (times, lengths, betas))[0]


def _stay_positive(mean: Array, change: Array) -> Array:
    """mean + change, bent smoothly away from zero once it would lose nine tenths."""
    steep = change < -0.9 * mean
    bent = 0.01 * mean**2 / jnp.where(steep, -0.8 * mean - change, 1.0)
    return jnp.where(steep, bent, mean + change)
