"""The bootstrap particle filter on the hazard process."""

from collections.abc import Collection, Iterator
from functools import partial, reduce
from itertools import accumulate
from operator import add
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax
from jax.nn import logsumexp

from .._copies import updated
from .._errors import InputError, check_range
from .._types import Array, Key, Lanes, Params, Scalar
from ..data import MAIN, Law, Series, every_stream
from ..models import Model
from ..numerics import by_jacobian, is_traced, slope_only, systematic
from ..results import Problem
from ..statespace import (
    MAX_VALUES,
    Dynamics,
    Hazard,
    Observation,
    People,
    Renewal,
    Row,
    State,
    Stepped,
)
from . import _blocks
from ._gaussian import Gaussian
from ._likelihood import Evaluation, Likelihood, Usage, first_time

MAX_PARTICLES = 10_000_000
MAX_REPEATS = 10_000
_FEW_PARTICLES = 10  # effective sample size


class Turn(NamedTuple):
    """A row, with the randomness for its moves and for its resampling."""

    row: Row
    key: Array
    offset: Scalar

    @staticmethod
    def each(dynamics: Dynamics, moves: Array, picks: Array) -> "Turn":
        rows = len(dynamics.series)
        return Turn(dynamics.rows, jr.split(moves, rows), jr.uniform(picks, (rows,)))


def weigh(log_weights: Lanes) -> tuple[Lanes, Scalar]:
    """Weights for resampling, which are equal if all are zero, and the logarithm of their mean."""
    top = jnp.max(log_weights)
    weights = jnp.where(top > -jnp.inf, jnp.exp(log_weights - top), 1.0)
    return weights, top + jnp.log(jnp.mean(weights))


def _hashable(blocks: Any) -> bool | tuple | None:
    return (
        blocks if blocks is None or isinstance(blocks, bool) else tuple(np.ravel(blocks).tolist())
    )


class Particle(Likelihood):
    """An unbiased estimate of the likelihood (not of its logarithm), right at any count.

    This is the bootstrap filter of Gordon et al. (1993), on the process of Park (2019, eq. 14).
    The likelihood is the product, over the reports y, of the mean of f(y | c) over the particles,
    where f is the reporting law and c a particle's true count.

    Particles are resampled systematically at each report. If none of them can give a report, its
    conditional log-likelihood is -inf and the filter goes on as if it were missing.

    Its gradient estimates the score, and is not the slope of the estimate at a fixed key, which is
    a step function. The manual's page on likelihoods states its bias.

    Args:
        particles: How many. Unless given there are 2,000, except that `sample` chooses for itself.
        repeats: Independent filters, whose likelihoods are averaged.
        process: `Hazard()`, `Renewal()` or another `Stepped` process.
        memory: For the gradient, the share of each particle's own history that is kept from one
            report to the next, or more where cases are few. At 1 it has the least bias and the
            most noise.
        iterations: For `fit`, the passes of iterated filtering. Unless given, there are few if
            the Gaussian filter gave a sound start, and otherwise 60.
        blocks: Whether groups are resampled apart: `True` for each on its own, or a label for
            each. That keeps the noise down with many groups, and is biased if blocks meet often.
            Unless given, over four groups form blocks that keep four fifths of their contacts.
    """

    random: ClassVar[bool] = True
    takes_noise: ClassVar[bool] = True
    takes_drift: ClassVar[bool] = True
    takes_reporting: ClassVar[bool] = True
    takes_streams: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    particles: int | None = eqx.field(static=True, default=None)
    repeats: int = eqx.field(static=True, default=1)
    process: Stepped = eqx.field(default_factory=Hazard)
    memory: float = eqx.field(static=True, default=0.8)
    iterations: int | None = eqx.field(static=True, default=None)

    blocks: Any = eqx.field(static=True, default=None, kw_only=True, converter=_hashable)

    def __check_init__(self) -> None:
        check_range("particles", self.particles, 1, MAX_PARTICLES)
        check_range("repeats", self.repeats, 1, MAX_REPEATS)
        check_range("memory", self.memory, 0, 1.0)
        check_range("iterations", self.iterations, 0, 10_000)
        if not isinstance(self.process, Stepped):
            raise InputError("Give option `process` one with steps, such as jsir.Hazard().")

    @property
    def name(self) -> str:  # type: ignore[override]
        return "particle" if self.process.name == Hazard.name else self.process.name

    @property
    def size(self) -> int:
        return self.particles or 2000

    @property
    def guide(self) -> Gaussian:
        """The Gaussian filter that approximates this one."""
        return Gaussian(self.process.step, self.process.settings().get("raw_rates", False))

    def adapt(self, model: Model, names: Collection[str] = ()) -> Model:
        return self.process.adapt(model)

    def check(self, model: Model, series: Series) -> None:
        super().check(model, series)
        self.process.check_model(model, series)
        if self.blocks and not series.groups:
            raise InputError("The data have no groups, so leave out option `blocks`.")
        each = every_stream(series).values()
        delays = max(0 if x.delays is None else len(x.delays) for x in each)
        # Before a fit's Gaussian start.
        self._check_size((len(model.compartments) + delays) * max(len(series.groups), 1))

    def _check_size(self, width: int) -> None:
        if self.size * width > MAX_VALUES:
            raise InputError(
                f"The particles may hold at most {MAX_VALUES:,} numbers, and each of these needs "
                f"{width:,} or more; lower option `particles` to at most {MAX_VALUES // width:,}."
            )

    def with_generation(self, law: Law, series: Series) -> Likelihood:
        if type(process := self.process) is Hazard:
            process = Renewal(process.step, process.raw_rates, exact=process.exact)
        if not isinstance(process, Renewal):
            return super().with_generation(law, series)
        return updated(self, process=updated(process, generation=law))

    def bind(self, usage: Usage) -> Self:
        process = self.process.bind(usage.params, usage.series, usage.turnover)
        bound = self if process is self.process else updated(self, process=process)
        if not (groups := usage.series.groups):
            return bound
        blocks, contacts = self.blocks, usage.series.contacts
        if blocks is None and not is_traced(contacts):
            return updated(bound, blocks=_blocks.blocks_for(np.asarray(contacts)))
        if not isinstance(blocks, tuple):
            blocks = np.arange(len(groups)) * bool(blocks)
        if len(blocks) != len(groups):
            raise InputError(f"Give option `blocks` a label for each of the {len(groups)} groups.")
        return updated(bound, blocks=tuple(np.unique(blocks, return_inverse=True)[1].tolist()))

    @property
    def block_count(self) -> int:
        """Once it is bound."""
        return len(set(self.blocks)) if isinstance(self.blocks, tuple) else 1

    def _labels(self, dynamics: Dynamics, state: State) -> tuple[int, ...]:
        """A driver that is common to the groups ties them all together."""
        if self.block_count > 1 and not any(map(dynamics.is_common, state.drivers)):
            return self.blocks
        return (0,) * dynamics.groups.count

    def settings(self) -> dict:
        return super().settings() | {"particles": self.size} | self._of_blocks(self.blocks)

    def details(self, series: Series) -> dict:
        return (
            super().details(series)
            | {"particles": self.size, "repeats": self.repeats}
            | self._of_blocks(self.block_count)
        )

    def _of_blocks(self, value: object) -> dict:
        return {"blocks": value} if self.blocks is not None else {}

    def __call__(
        self, model: Model, params: Params, series: Series, key: Array | None = None
    ) -> Evaluation:
        return _evaluate((self, model, params, series, key))

    def differentiably(self, dynamics: Dynamics, key: Key | None, score: bool = True) -> Evaluation:
        assert key is not None
        if self.repeats == 1:
            result = self.filter(dynamics, key, score)[1]
        else:
            keys = jr.split(key, self.repeats)
            result = pool(lax.map(lambda k: self.filter(dynamics, k, score)[1], keys))
        turnover = self.process.turnover(dynamics)
        conditional = result.conditional + jnp.where(self.process.too_long(turnover), jnp.nan, 0.0)
        return updated(result, conditional=conditional, turnover=turnover)

    def filter(self, dynamics: Dynamics, key: Key | None, score: bool = False) -> tuple:
        assert key is not None
        first, moves, picks = jr.split(key, 3)
        slopes = sum(np.size(x) for x in dynamics.given.values() if is_traced(x)) if score else 0
        self._check_size(self.process.width(dynamics) * (1 + slopes))
        start = self.process.initial(dynamics, first, self.size, score)
        turns = Turn.each(dynamics, moves, picks)
        last, result = lax.scan(partial(self.update, dynamics), start, turns)
        return last, updated(result, states=dynamics.with_totals(result.states))

    def propagate(self, dynamics: Dynamics, state: State, turn: Turn) -> tuple[State, Lanes]:
        """The particles at the end of the row, and their log weights."""
        state = self.process.advance(dynamics, turn.row, state, turn.key)
        log_weights = reduce(add, _reports(dynamics, turn.row, state)[1])
        return state, log_weights.sum(axis=0) if dynamics.groups else log_weights

    def update(self, dynamics: Dynamics, state: State, turn: Turn) -> tuple[State, Evaluation]:
        state = self.process.advance(dynamics, turn.row, state, turn.key)
        dues, by_stream = _reports(dynamics, turn.row, state)
        count, logs = dynamics.observed(state.people, state.tally), [*accumulate(by_stream)]
        shown, state = state.people | dynamics.levels(state.drivers), dynamics.remembered(state)
        resampled = partial(self._resampled, dynamics, turn)
        if not dynamics.groups:
            return resampled(None, state, logs, dues, count, shown)
        # The groups of a block have the same weights, and so choose the same parents.
        labels, common = self._labels(dynamics, state), [*filter(dynamics.is_common, state.drivers)]
        within, sizes = partial(_blocks.within, labels), _blocks.sizes(labels)
        score = None if state.score is None else within(state.score)
        state = state._replace(drivers=dynamics.in_every_group(state.drivers), score=score)
        given = jnp.arange(len(labels)), state, [*map(within, logs)], dues, count, shown
        state, found = jax.vmap(resampled, (0, -2, 0, 0, 0, 0), (-2, 0))(*given)
        state = state._replace(
            drivers=state.drivers | {k: state.drivers[k][:, 0] for k in common},
            score=None if score is None else state.score / sizes[:, None],
        )
        return state, updated(
            found,
            conditional=jnp.sum(found.conditional / sizes),
            ess=jnp.min(jnp.asarray(found.ess)),
        )

    def _resampled(
        self,
        dynamics: Dynamics,
        turn: Turn,
        group: Array | None,
        state: State,
        logs: list[Lanes],
        dues: list[Lanes],
        count: Lanes,
        shown: People,
    ) -> tuple[State, Evaluation]:
        """One group's particles. `logs` are their log weights after each stream."""
        *so_far, log_weights = logs
        weights, conditional = weigh(lax.stop_gradient(log_weights))
        posterior = shares = weights / jnp.sum(weights)
        prior = jnp.ones_like(count)
        if state.score is not None:
            score = state.score - jnp.mean(state.score)
            prior, possible = 1 + score, log_weights > -jnp.inf
            score += jnp.where(possible, slope_only(log_weights), 0.0)
            conditional += jnp.dot(shares, score)
            # Few cases cannot be shifted as if continuous, so their histories are kept longer.
            fading = (1 - self.memory) * jnp.clip(jnp.mean(count) / 30, 0.15, 1.0)
            kept, score = 1 - lax.stop_gradient(fading), score - jnp.dot(shares, score)
            state = _forget(state, shares, (1 - kept) * score)._replace(score=kept * score)
            posterior = shares * (1 + kept * score)
            moved = state.people | {name: state.drivers[k][0] for name, k in dynamics.shown.items()}
            shown = {name: moved[name] for name in shown}
        moments = {}
        for stream, due, earlier in zip(dynamics.streams, dues, [None, *so_far], strict=True):
            own = prior if earlier is None else _reweighed(prior, earlier)
            before = jnp.mean(own * due)
            spread = jnp.dot(own * (due - before), due - before) / self.size
            moments[stream] = dynamics.observation(turn.row, stream, group).moments(before, spread)
        summary = Evaluation(
            conditional,
            *moments.pop(MAIN),
            jnp.dot(posterior, count),
            {name: jnp.dot(posterior, x) for name, x in shown.items()},
            ess=jnp.where(conditional > -jnp.inf, weights.sum() ** 2 / (weights @ weights), 0.0),
            streams=moments or None,
        )
        return state.take(systematic(weights, turn.offset)), summary

    def last_state(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[Scalar, State]:
        first, second = jr.split(key)
        state, evaluation = self.filter(dynamics, first)
        return evaluation.loglik, state.take(jr.randint(second, (lanes,), 0, self.size))

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        yield from super().doubts(evaluation, model, series)
        if evaluation.ess is None or not np.isfinite(evaluation.loglik):
            return
        seen = ~np.isnan(np.column_stack([x.cases for x in every_stream(series).values()])).all(
            axis=1
        )
        if (thin := seen & (evaluation.ess < _FEW_PARTICLES)).any():
            yield Problem(
                f"The effective sample size fell below {_FEW_PARTICLES} at {thin.sum()} reports, "
                f"first at time {first_time(series, thin)}, so the estimate is noisy; "
                "raise option `particles`."
            )

    def impossible(self, report: str) -> Problem:
        cause = f"Every particle failed to give {report}, so the log-likelihood is -inf"
        advice = "try more particles, other parameters, or imports if the epidemic dies out"
        return Problem(f"{cause}; {advice}.", "particles_failed")


def _reports(dynamics: Dynamics, row: Row, state: State) -> tuple[list[Lanes], list[Lanes]]:
    """By stream, the counts behind the reports, and their log probabilities."""
    dues = [dynamics.due(row, state, stream) for stream in dynamics.streams]
    each = zip(dynamics.streams, dues, strict=True)
    logs = [
        dynamics.spoiled(dynamics.observing(Observation.log_prob, row, s, x), [x]) for s, x in each
    ]
    return dues, logs


def _reweighed(weights: Lanes, log_weights: Lanes) -> Lanes:
    """Times these further weights, with their derivatives, and again of mean 1."""
    slopes = jnp.where(log_weights > -jnp.inf, slope_only(log_weights), 0.0)
    weights *= weigh(lax.stop_gradient(log_weights))[0] * (1 + slopes)
    return weights / jnp.mean(weights)


def _filtered(inputs: tuple, scoring: bool) -> Evaluation:
    method, model, params, series, key = inputs
    return method.differentiably(Dynamics(model, params, series), key, scoring)


_evaluate = by_jacobian(partial(_filtered, scoring=False), partial(_filtered, scoring=True))


def _forget(state: State, shares: Lanes, discounted: Lanes) -> State:
    """The derivatives of the weights are discounted, as in Tan et al. (2024), arXiv:2407.03085.

    Alone, that would lose what the reports have corrected in each state's derivatives. So what is
    discounted moves and stretches the particles instead, with the same effect on each compartment's
    mean and variance.
    """
    lost = shares * discounted

    def moved(values: Array) -> Array:
        x = lax.stop_gradient(values)
        mean = (x @ shares)[..., None]
        offset = x - mean
        variance = (offset**2 @ shares)[..., None]
        growth = (offset @ lost)[..., None] / jnp.maximum(mean, 1e-9)
        stretch = (offset**2 @ lost)[..., None] / (2 * jnp.maximum(variance, 1e-9)) - growth
        return values + (growth * x + stretch * offset).astype(x.dtype)

    people, memory, earlier = jax.tree.map(moved, (state.people, state.memory, state.earlier))
    # A driver's state has either sign, so it is shifted and not scaled.
    drivers = jax.tree.map(lambda x: x + (lax.stop_gradient(x) @ lost)[..., None], state.drivers)
    return state._replace(people=people, drivers=drivers, memory=memory, earlier=earlier)


def pool(runs: Evaluation) -> Evaluation:
    """One evaluation from several, each weighted by its likelihood so far."""
    repeats = len(runs.conditional)

    def join(log_shares: Array, conditional: Array) -> tuple[Array, tuple[Array, Array]]:
        pooled = logsumexp(log_shares + conditional)
        log_shares = jnp.where(pooled > -jnp.inf, log_shares + conditional - pooled, log_shares)
        return log_shares, (pooled, jnp.exp(log_shares))

    even = jnp.full(repeats, -jnp.log(repeats))
    conditional, shares = lax.scan(join, even, runs.conditional.T)[1]
    by_row = updated(runs, turnover=None)
    pooled = jax.tree.map(
        lambda x: jnp.sum(shares.T * jnp.moveaxis(x, (0, 1), (-2, -1)), axis=-2).T, by_row
    )
    turnover = None if runs.turnover is None else runs.turnover[0]
    assert runs.ess is not None
    # By the jackknife, since the delta method cannot exceed 1 however far apart the runs are.
    others = lax.map(lambda k: logsumexp(runs.loglik.at[k].set(-jnp.inf)), jnp.arange(repeats))
    error = jnp.sqrt((repeats - 1) * jnp.var(others))
    ess = runs.ess.mean(axis=0)
    return updated(pooled, conditional=conditional, ess=ess, error=error, turnover=turnover)
