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
from .._types import Array, Scalar
from ..data import Series
from ..models import Model
from ..results import Problem
from ..statespace import Dynamics, Hazard, Observation, Row, State, draws_in
from ._likelihood import Evaluation, Likelihood, Usage, first_time
from ._moments import Layout, Moments, predict, recomputed

LOW_COUNTS = "Counts are too low for the Gaussian filter"
_FEW_CASES = 10  # true count in one report
_MANY_ROWS = 0.25  # share of reports with few cases beyond which the filter is not to be trusted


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

    A drift's state and, under a delay, the earlier counts are further entries of x. A row's
    streams and groups are taken in turn, and a drifting share is linearised about its mean.
    A fall in a mean by over nine tenths is bent, so that the mean stays positive.

    Args:
        step: The longest step, as for `Hazard`.
        raw_rates: Leave out the correction of the mean stays, as for `Hazard`.
    """

    name: ClassVar[str] = "gaussian"
    takes_noise: ClassVar[bool] = True
    takes_drift: ClassVar[bool] = True
    takes_reporting: ClassVar[bool] = True
    takes_streams: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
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
        layout, tally = Layout(dynamics), jnp.zeros(dynamics.groups.size)
        earlier = dynamics.first_earlier() if dynamics.lags else jnp.zeros(0)
        mean = jnp.concatenate([dynamics.initial(), layout.flat, tally, earlier.ravel()])
        covariance = jnp.zeros((len(mean), len(mean)))
        if layout.drivers:
            z = jnp.zeros(draws_in(dynamics.first_drivers, dynamics.groups.shape))
            root = jax.jacfwd(layout.first)(z)
            covariance = covariance.at[layout.place, layout.place].set(root @ root.T)
        return mean, covariance

    def update(self, dynamics: Dynamics, belief: Moments, row: Row) -> tuple[Moments, Array]:
        """The row's record is one array, as gradients through many scalars are slow."""
        layout, groups, records = Layout(dynamics), dynamics.groups, []
        entries = np.arange(len(belief[0])) // groups.size
        tallies = np.isin(entries, [*map(dynamics.compartments.index, dynamics.counters)])
        tallies[layout.place.stop : layout.size] = True
        belief = belief[0] * ~tallies, belief[1] * np.outer(~tallies, ~tallies)
        belief = predict(self.process, dynamics, row, belief)

        def counts(x: Array) -> Array:
            """The row's own and the earlier ones, flat, for each of the vectors in `x`."""
            own = jnp.stack(
                dynamics.counts(dynamics.named(x.T), layout.tally(x.T)), axis=x.ndim - 1
            )
            return jnp.concatenate([own.reshape(*x.shape[1:], -1).T, x[layout.size :]])

        def take(stream: str, belief: Moments, group: Array | None) -> tuple[Moments, Array]:
            def due(x: Array) -> Scalar:
                tally, earlier = layout.tally(x), groups.split(x[layout.size :])
                state = State(dynamics.named(x), tally, layout.unravel(x[layout.place]))
                found = dynamics.due(row, state._replace(earlier=earlier), stream)
                return found if group is None else found[group]

            expected, picks = jax.value_and_grad(due)(belief[0])
            observation = dynamics.observation(row, stream, group)
            return self.observe(layout.signed(len(picks)), observation, belief, picks, expected)

        for stream in dynamics.streams:
            if groups:
                belief, record = jax.lax.scan(
                    partial(take, stream), belief, np.arange(groups.count)
                )
            else:
                belief, record = take(stream, belief, None)
            records.append(record.ravel())
        mean, covariance = belief
        record = jnp.concatenate([mean[: layout.size], *records])
        if dynamics.lags:

            def remembered(x: Array) -> Array:
                return jnp.concatenate([x[: layout.size], counts(x)[: len(x) - layout.size]])

            mean, covariance = remembered(mean), remembered(remembered(covariance).T)
        return (mean, covariance), record

    def observe(
        self,
        signed: np.ndarray,
        observation: Observation,
        belief: Moments,
        picks: Array,
        due: Scalar,
    ) -> tuple[Moments, Array]:
        """With the report's log probability, and the moments of the count behind it before."""
        (mean, covariance), before = belief, jnp.maximum(due, 1e-30)
        with_count = jnp.sum(covariance * picks, axis=1)
        spread = jnp.maximum(jnp.sum(with_count * picks), 1e-14 * before**2)
        evidence, after, left = self.condition(observation, before, spread)
        evidence = jnp.where((due <= 0) & (observation.report > 0), -jnp.inf, evidence)
        gain = jnp.where(observation.seen & (evidence > -jnp.inf), with_count / spread, 0.0)
        change = gain * (after - before)
        mean = jnp.where(signed, mean + change, _stay_positive(mean, change))
        covariance = covariance + gain[:, None] * gain * (left - spread)
        return (mean, covariance), jnp.stack([evidence, before, spread])

    def condition(self, observation: Observation, mean: Scalar, variance: Scalar) -> tuple:
        """log p(report), and the count's mean and variance given the report."""
        return observation.condition(mean, variance)

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[Moments, Evaluation]:
        update = recomputed(partial(self.update, dynamics))
        last, table = jax.lax.scan(update, self.init(dynamics, key), dynamics.rows)
        layout, turnover = Layout(dynamics), self.process.turnover(dynamics)
        means, records = table[:, : layout.size], table[:, layout.size :].reshape(-1, 3).T
        conditional = records[0] + jnp.where(self.process.too_long(turnover), jnp.nan, 0.0)
        by_report = conditional, *dynamics.for_each_report(Observation.moments, *records[1:])
        people = dynamics.named(means)
        counts, states = (
            dynamics.observed(people, layout.tally(means)),
            dynamics.with_totals(people),
        )
        if layout.drivers:
            states |= jax.vmap(lambda x: dynamics.levels(layout.unravel(x)))(means[:, layout.place])
        return last, Evaluation.of_reports(dynamics, by_report, counts, states, turnover)

    def last_state(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[Scalar, State]:
        (mean, covariance), evaluation = self.filter(dynamics, None)
        # Log-normal with these moments, so that a small count stays positive.
        layout = Layout(dynamics)
        kept = np.delete(np.arange(len(mean)), slice(layout.place.stop, layout.size))
        signed = layout.signed(len(mean))[kept]
        mean, covariance = mean[kept], covariance[np.ix_(kept, kept)]
        scale = jnp.where(signed, 1.0, jnp.maximum(mean, 1e-9))
        logs = covariance / jnp.outer(scale, scale)
        logs = jnp.where(signed[:, None] | signed, logs, jnp.log1p(jnp.maximum(logs, -0.9)))
        variances, axes = jnp.linalg.eigh(logs)  # noqa: TID251 (one fit, so never under vmap)
        normal, uniform = jr.split(key)
        z = (jr.normal(normal, (lanes, len(mean))) * jnp.sqrt(jnp.maximum(variances, 0.0))) @ axes.T
        sizes = scale * jnp.exp(z - jnp.diag(logs) / 2)
        people = dynamics.named(jnp.floor(sizes + jr.uniform(uniform, z.shape)))
        state = State.of({name: x.T for name, x in people.items()})
        drivers = jax.vmap(layout.unravel, out_axes=-1)((mean + z)[:, layout.place])
        earlier = dynamics.groups.split(sizes[:, layout.place.stop :].T) if dynamics.lags else None
        return evaluation.loglik, state._replace(drivers=drivers, earlier=earlier)

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        yield from super().doubts(evaluation, model, series)
        # Where reports cannot exceed the truth, it is the unreported cases that must be many.
        bounded, seen = model.errors.bounded, ~np.isnan(series.cases)
        bounded &= series.is_plain  # or else a report is not of its own row's count
        few = seen & (evaluation.counts - (series.cases if bounded else 0) < _FEW_CASES)
        if few.any() and np.isfinite(evaluation.loglik):
            message = (
                f"{LOW_COUNTS}: under {_FEW_CASES} {'unreported ' * bounded}cases in "
                f"{few.sum()} of {seen.sum()} reports, first at time {first_time(series, few)}; "
                "check it against the particle filter."
            )
            yield Problem(message, "low_counts" if few.sum() > _MANY_ROWS * seen.sum() else None)


_hazard = lru_cache(maxsize=64)(Hazard)  # each series of a batch asks for it


def _stay_positive(mean: Array, change: Array) -> Array:
    """mean + change, bent smoothly away from zero once it would lose nine tenths."""
    steep = change < -0.9 * mean
    bent = 0.01 * mean**2 / jnp.where(steep, -0.8 * mean - change, 1.0)
    return jnp.where(steep, bent, mean + change)
