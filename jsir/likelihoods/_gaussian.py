"""A filter that carries the mean and covariance of the hazard process."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import combinations_with_replacement
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax.flatten_util import ravel_pytree

from .._copies import updated
from .._types import Array, Float, PyTree, Scalar, Values
from ..data import Series
from ..models import Model
from ..numerics import Sampler
from ..results import Problem
from ..statespace import Dynamics, Hazard, Normals, Observation, Row, State, draws_in
from ._likelihood import Evaluation, Likelihood, Usage, first_time

LOW_COUNTS = "Counts are too low for the Gaussian filter"
_FEW_CASES = 10  # true count in one report
_MANY_ROWS = 0.25  # share of reports with few cases beyond which the filter is not to be trusted

# Of the compartments, the drivers' states, the tally, and any earlier counts, the newest first.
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

    A drift's state and, under a delay, the earlier counts are further entries of x. A row's
    streams are taken in turn, and a drifting share is linearised about its mean.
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
        layout = _Layout(dynamics)
        earlier = dynamics.first_earlier() if dynamics.lags else jnp.zeros(0)
        mean = jnp.concatenate([dynamics.initial(), layout.flat, jnp.zeros(1), earlier])
        covariance = jnp.zeros((len(mean), len(mean)))
        if layout.drivers:
            root = jax.jacfwd(layout.first)(jnp.zeros(draws_in(dynamics.first_drivers)))
            covariance = covariance.at[layout.place, layout.place].set(root @ root.T)
        return mean, covariance

    def update(self, dynamics: Dynamics, belief: Moments, row: Row) -> tuple[Moments, Array]:
        """The row's record is one array, as gradients through many scalars are slow."""
        basis, layout = np.eye(len(belief[0])), _Layout(dynamics)
        people, tally = dynamics.named(basis), basis[layout.size - 1]
        keep = 1 - tally - sum(people[name] for name in dynamics.counters)
        own, records = np.array(dynamics.counts(people, tally)), []
        belief = belief[0] * keep, belief[1] * np.outer(keep, keep)
        belief = _predict(self.process, dynamics, row, belief)
        for stream in dynamics.streams:
            weights = row.of(stream).weights
            picks = own[0] if weights is None else weights @ np.vstack([own, basis[layout.size :]])
            expected = jnp.sum(belief[0] * picks)
            if (level := layout.swing(stream, len(basis))).any():
                factor = jnp.exp(level @ belief[0])
                picks, expected = factor * (picks + expected * level), factor * expected
            observation = dynamics.observation(row, stream)
            belief, record = _observe(layout, observation, belief, picks, expected)
            records += record
        mean, covariance = belief
        record = jnp.concatenate([mean[: layout.size], jnp.stack(records)])
        if dynamics.lags:

            def remembered(x: Array) -> Array:
                return jnp.concatenate([x[: layout.size], own @ x, x[layout.size : -len(own)]])

            mean, covariance = remembered(mean), remembered(remembered(covariance).T)
        return (mean, covariance), record

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[Moments, Evaluation]:
        update = _recomputed(partial(self.update, dynamics))
        last, table = jax.lax.scan(update, self.init(dynamics, key), dynamics.rows)
        layout, turnover = _Layout(dynamics), self.process.turnover(dynamics)
        means, records = table[:, : layout.size], table[:, layout.size :].reshape(-1, 3).T
        conditional = records[0] + jnp.where(self.process.too_long(turnover), jnp.nan, 0.0)
        by_report = conditional, *dynamics.for_each_report(Observation.moments, *records[1:])
        people = dynamics.named(means)
        counts, states = dynamics.observed(people, means[:, -1]), dynamics.with_totals(people)
        if layout.drivers:
            states |= jax.vmap(lambda x: dynamics.levels(layout.unravel(x)))(means[:, layout.place])
        return last, Evaluation.of_reports(dynamics, by_report, counts, states, turnover)

    def last_state(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[Scalar, State]:
        (mean, covariance), evaluation = self.filter(dynamics, None)
        # Log-normal with these moments, so that a small count stays positive.
        layout = _Layout(dynamics)
        kept = np.delete(np.arange(len(mean)), layout.size - 1)
        signed, mean, covariance = (
            layout.signed(len(mean))[kept],
            mean[kept],
            covariance[np.ix_(kept, kept)],
        )
        scale = jnp.where(signed, 1.0, jnp.maximum(mean, 1e-9))
        logs = covariance / jnp.outer(scale, scale)
        logs = jnp.where(signed[:, None] | signed, logs, jnp.log1p(jnp.maximum(logs, -0.9)))
        variances, axes = jnp.linalg.eigh(logs)
        normal, uniform = jr.split(key)
        z = (jr.normal(normal, (lanes, len(mean))) * jnp.sqrt(jnp.maximum(variances, 0.0))) @ axes.T
        sizes = scale * jnp.exp(z - jnp.diag(logs) / 2)
        state = State.of(dynamics.named(jnp.floor(sizes + jr.uniform(uniform, z.shape))))
        drivers = jax.vmap(layout.unravel, out_axes=-1)((mean + z)[:, layout.place])
        earlier = sizes[:, layout.size - 1 :].T if dynamics.lags else None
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


def _product(a: Array, b: Array) -> Array:
    """A matrix product that XLA can fuse; at these sizes a library call costs more than the sum."""
    return jnp.asarray(sum(a[:, k, None] * b[k] for k in range(len(b))))


class _Layout:
    """Where the drivers' states stand. `size` counts all but the earlier counts."""

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.drivers = dynamics, dynamics.first_drivers(Normals().sampler)
        flat, self.unravel = ravel_pytree(self.drivers)
        self.flat, people = flat.astype(float), len(dynamics.compartments)
        self.place, self.size = slice(people, people + len(flat)), people + len(flat) + 1

    def signed(self, size: int) -> np.ndarray:
        return (self.place.start <= np.arange(size)) & (np.arange(size) < self.place.stop)

    def swing(self, stream: str, size: int) -> np.ndarray:
        """Picks the logarithm of the drivers' factor on a stream's reports."""
        picks, place = np.zeros(size), self.place.start
        for k, state in sorted(self.drivers.items()):
            driver = self.dynamics.drivers[k]
            picks[place] = driver.of_reports and driver.stream == stream
            place += state.size
        return picks

    def first(self, z: Array) -> Array:
        return ravel_pytree(self.dynamics.first_drivers(Normals(z).sampler))[0]

    def step(self, p: Values, dt: Scalar) -> tuple[Array, Array]:
        """The transition matrix of a step of the drivers, and the root of its covariance."""

        def moved(x: Array, draw: Sampler) -> Array:
            states, drivers = self.unravel(x[self.place]), self.dynamics.drivers
            after = {k: drivers[k].step(p, state, dt, draw) for k, state in states.items()}
            return x.at[self.place].set(ravel_pytree(after)[0])

        x = jnp.zeros(self.size)
        z = jnp.zeros(draws_in(partial(moved, x)))
        return jax.jacfwd(lambda x, z: moved(x, Normals(z).sampler), (0, 1))(x, z)


def _observe(
    layout: _Layout, observation: Observation, belief: Moments, picks: Array, expected: Scalar
) -> tuple[Moments, PyTree]:
    """With the report's log probability, and the moments of the count behind it before."""
    (mean, covariance), before = belief, jnp.maximum(expected, 1e-30)
    with_count = jnp.sum(covariance * picks, axis=1)
    spread = jnp.maximum(jnp.sum(with_count * picks), 1e-14 * before**2)
    evidence, after, left = observation.condition(before, spread)
    evidence = jnp.where((expected <= 0) & (observation.report > 0), -jnp.inf, evidence)
    gain = jnp.where(observation.seen & (evidence > -jnp.inf), with_count / spread, 0.0)
    change = gain * (after - before)
    mean = jnp.where(layout.signed(len(mean)), mean + change, _stay_positive(mean, change))
    covariance = covariance + gain[:, None] * gain * (left - spread)
    return (mean, covariance), [evidence, before, spread]


def _predict(process: Hazard, dynamics: Dynamics, row: Row, moments: Moments) -> Moments:
    layout, stoichiometry = _Layout(dynamics), dynamics.stoichiometry()
    changes = np.insert(stoichiometry, [-1] * len(layout.flat), 0.0, axis=0)
    sources = [channel.source for channel in dynamics.channels]
    steps, size = process.steps(dynamics.series, row), layout.size
    dt, p = row.duration / steps, dynamics.at(row.start, row)
    variances = [v for d in dynamics.drivers.values() if (v := d.variance(p, dt)) is not None]
    drifting = layout.step(p, dt) if layout.drivers else None

    def step(moments: tuple, inputs: tuple[Array, Array, Array]) -> tuple[tuple, None]:
        (mean, covariance, across), (t, length, beta) = moments, inputs
        p = dynamics.at(t, row) | {"beta": beta}
        if drifting:
            decay, root = (
                jnp.where(length > 0, drifting[0], np.eye(size)),
                drifting[1] * (length > 0),
            )
            mean, across = decay @ mean, across if across is None else decay @ across
            covariance = decay @ covariance @ decay.T + root @ root.T

        def expected(x: Array) -> tuple[Array, tuple]:
            """The mean change. In place of the tally, `x` ends with a change in β."""
            state = dynamics.named(x)
            q = dynamics.scaled(p, 1 + x[-1] if variances else None)
            for k, own in layout.unravel(x[layout.place]).items():
                if not (driver := dynamics.drivers[k]).of_reports:
                    q = dynamics.scaled(q, driver.value(t, p, own))
            chances = process.chances(dynamics, dynamics.rates(t, state, q), length)
            flows = dynamics.in_total(chances, state)
            change = jnp.asarray(sum(a * flow for a, flow in zip(changes.T, flows, strict=True)))
            return change, (change, flows, chances)

        keep = np.append(np.ones(size - 1), 0.0)
        effect, (change, flows, chances) = jax.jacfwd(expected, has_aux=True)(mean * keep)
        transition = np.eye(size) + effect * keep
        covariance = _product(_product(transition, covariance), transition.T)
        # Term by term, as most of D is zero. That saves a fifth of a gradient's time.
        for a, b in combinations_with_replacement(range(len(flows)), 2):
            both, chance = np.outer(changes[:, a], changes[:, b]), chances[b] if sources[a] else 0.0
            if a == b:
                covariance += both * (flows[a] * (1 - chance))
            elif sources[a] and sources[a] == sources[b]:
                covariance -= (both + both.T) * (flows[a] * chance)
        for variance in variances:
            covariance += effect[:, -1:] * effect[:, -1] * variance
        across = across if across is None else _product(transition, across)
        return (mean + change, covariance, across), None

    k = jnp.arange(process.most_steps(dynamics.series))
    times = row.start + jnp.minimum(k, steps - 1) * dt
    lengths = dt * (k < steps)  # rows shorter than the longest end with steps of no length
    betas = jax.vmap(lambda t: jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float))(times)
    (whole, joint), by_step = moments, (times, lengths, betas)
    if not dynamics.lags:
        return jax.lax.scan(_recomputed(step), (*moments, None), by_step)[0][:2]
    first = whole[:size], joint[:size, :size], joint[:size, size:]
    mean, covariance, across = jax.lax.scan(_recomputed(step), first, by_step)[0]
    joint = jnp.block([[covariance, across], [across.T, joint[size:, size:]]])
    return whole.at[:size].set(mean), joint


def _stay_positive(mean: Array, change: Array) -> Array:
    """mean + change, bent smoothly away from zero once it would lose nine tenths."""
    steep = change < -0.9 * mean
    bent = 0.01 * mean**2 / jnp.where(steep, -0.8 * mean - change, 1.0)
    return jnp.where(steep, bent, mean + change)
