"""The stages of a particle fit: a start, iterated filtering, and then gradients."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._types import Array, Count, Design, Flag, Float, PyTree, Scalar, Vector
from ..likelihoods import Evaluation, pool
from ..models import Role
from ..numerics import as_key, kernel, one_off, take, where, whiten
from ._ascent import MOST_STEPS, WIDEST, Ascent, Pooled, ascend, ascend_economically
from ._iterated import MANY_PASSES, Cooling, iterate
from ._objective import Objective, Tables, residual_correlation
from ._optimise import Optimum
from ._search import Search, best_smoothness
from ._stages import Stage

_FEW_PASSES = 2
_WIDE, _NARROW = 0.4, 0.03  # how far a parameter wanders in the first and last of many passes
_LEAST_REPEATS = 6
_FAILURE = 50.0  # what a report that no particle gave costs, when points are compared
_RESMOOTHINGS = 3
# Each stage has keys of its own.
_CHECKING, _SCREENING, _ITERATING, _COMPARING, _EVALUATING, _VERIFYING, _ASCENDING = range(7)


class Height(NamedTuple):
    loglik: Scalar
    finite: Scalar  # the same, kept finite so that poor points can still be ranked


@kernel
def filter_once(objective: Objective, request: tuple[Vector, Array]) -> tuple[Height, Evaluation]:
    e = objective.with_method(repeats=1).evaluate(request[0], as_key(request[1]))
    return Height(e.loglik, jnp.nan_to_num(e.conditional, nan=-1e3, neginf=-_FAILURE).sum()), e


def keys_for(objective: Objective, stage: Count | int, count: int) -> Array:
    return jr.key_data(jr.split(jr.fold_in(as_key(objective.options.key), stage), count))


class Refinement(NamedTuple):
    """What is known of a series between the stages. The search begins as the guide's."""

    search: Search
    sound: Flag  # whether the guide's optimum can be trusted to lie near
    position: Vector
    passes: Float[Array, "pass free+1"]
    steps: Float[Array, "ascent step free+1"]
    effective_slopes: Design
    logliks: Float[Array, " repeat"]  # at the estimate
    lost: Scalar  # how far the ascent ended below its start; NaN until that is known


@one_off
def begin(objective: Objective, guide: Search, sound: Flag) -> Refinement:
    # A value that an unsound fit left on a bound could not come back from there.
    found, method, size = guide.best.height > -jnp.inf, objective.particle, len(guide.typical)
    reach = jnp.where(sound, 15, 3)
    u = jnp.clip(guide.best.local.position, guide.typical - reach, guide.typical + reach)
    return Refinement(
        guide._replace(rounds=jnp.array(0)),
        sound & found,
        jnp.where(found, u, guide.points[0]),
        jnp.full((method.iterations or MANY_PASSES, size + 1), jnp.nan),
        jnp.full((1 + _RESMOOTHINGS, MOST_STEPS, size + 1), jnp.nan),
        jnp.zeros((len(objective.series), size)),
        jnp.zeros(max(method.repeats, _LEAST_REPEATS)),
        jnp.full((), jnp.nan, float),
    )


def stages(objective: Objective) -> list[Stage[Refinement]]:
    # Parameters that wander belong to all the groups, and so cannot be resampled by blocks.
    wanders = objective.particle.iterations != 0 and objective.particle.block_count == 1
    chosen = [_CHECK, _SCREEN] + [_ITERATE, _COMPARE] * wanders
    return chosen + ascent_stages(objective) + [_RESMOOTH] * objective.options.smooths + [EVALUATE]


@one_off
def resumed(objective: Objective, state: Refinement) -> Refinement:
    """Ready for another ascent, or another evaluation, from its estimate."""
    search = state.search._replace(rounds=jnp.array(0))
    position = jnp.where(search.best.height > -jnp.inf, search.best.local.position, state.position)
    return state._replace(search=search, position=position, lost=state.lost + jnp.nan)


def ascent_stages(objective: Objective) -> list[Stage[Refinement]]:
    return by_soundness(objective, _ASCEND)


def by_soundness(objective: Objective, stage: Stage) -> list[Stage]:
    """A stage of ascent, which takes fewer particles for the series whose guide was sound."""
    if objective.particle.size <= 500:
        return [stage]
    halves = (True, ascend_economically), (False, ascend)
    return [stage._replace(among=_among(stage.among, x), solver=solver) for x, solver in halves]


@cache  # so that equal stages share their compiled code
def _among(among: Callable, sound: bool) -> Callable[[Refinement], Flag]:
    return lambda state: among(state) & (state.sound == sound)


def _penalised(objective: Objective, state: Refinement, points: Array, heights: Array) -> Array:
    return heights - jax.vmap(objective.penalty, (0, None))(points, state.search.best.smoothness)


def _with_best(state: Refinement, **fields: PyTree) -> Refinement:
    return state._replace(search=state.search._replace(best=state.search.best._replace(**fields)))


def _ask_check(objective: Objective, state: Refinement) -> tuple[tuple, bool]:
    return (state.position[None], keys_for(objective, _CHECKING, 1)), True


def _tell_check(objective: Objective, state: Refinement, found: Height) -> Refinement:
    gap = found.finite[0] - state.search.best.local.loglik
    return state._replace(
        sound=jnp.abs(gap)
        < 3 + 0.01 * objective.series.unpadded.sum() * max(len(objective.series.groups), 1)
    )


def _ask_screen(objective: Objective, state: Refinement) -> tuple[tuple, Array]:
    search = state.search
    inner = jnp.clip(state.position, search.typical - 3, search.typical + 3)
    points = jnp.vstack([inner, search.points])
    wanted = jnp.append(True, ~jnp.isnan(search.heights))
    return (points, keys_for(objective, _SCREENING, len(points))), wanted


def _tell_screen(objective: Objective, state: Refinement, found: Height) -> Refinement:
    state = _with_best(state, smoothness=objective.options.smoothness)
    (points, _), wanted = _ask_screen(objective, state)
    heights = jnp.where(wanted, _penalised(objective, state, points, found.finite), -jnp.inf)
    return state._replace(position=points[jnp.argmax(heights)])


def _ask_iterate(objective: Objective, state: Refinement) -> tuple[Cooling, bool]:
    """Near the optimum the walk can follow the likelihood's ridges, by about a standard error."""
    best, given = state.search.best, objective.particle.iterations
    plain = np.diag(np.where(objective.space.having(Role.WEIGHTS), 0.5, 1.0))
    curvature = (
        best.local.information + objective.penalty_curvature(best.smoothness) + np.eye(len(plain))
    )
    near: tuple = whiten(curvature)[0].T, np.array([1.0, 0.3]), given or _FEW_PASSES
    far = plain, np.array([_WIDE, _NARROW]), given or MANY_PASSES
    root, sizes, passes = where(state.sound, near, far)
    key = keys_for(objective, _ITERATING, 1)[0]
    return take(Cooling(state.position, best.smoothness, root, sizes, passes, key), None), True


def _tell_iterate(objective: Objective, state: Refinement, found: Array) -> Refinement:
    return state._replace(passes=found[0])


def _ask_compare(objective: Objective, state: Refinement) -> tuple[tuple, Array]:
    """The start and the end of iterated filtering, in turn."""
    last = state.passes[jnp.sum(~jnp.isnan(state.passes[:, 0])) - 1, :-1]
    points = jnp.tile(jnp.stack([state.position, last]), (3, 1))
    return (points, keys_for(objective, _COMPARING, 6)), ~state.sound | (np.arange(6) < 2)


def _tell_compare(objective: Objective, state: Refinement, found: Height) -> Refinement:
    (points, _), wanted = _ask_compare(objective, state)
    heights = _penalised(objective, state, points, found.finite).reshape(3, 2)
    return state._replace(position=points[jnp.argmax(heights.sum(0, where=wanted.reshape(3, 2)))])


def _ascent(objective: Objective, state: Refinement, start: Vector, smoothness: Scalar) -> Ascent:
    key = keys_for(objective, _ASCENDING + state.search.rounds, 1)[0]
    window, free = jnp.where(state.sound, WIDEST // 2, WIDEST), state.search.noise + jnp.nan
    return take(Ascent(start, smoothness, window, jnp.array(MOST_STEPS), key, free), None)


def _ask_ascend(objective: Objective, state: Refinement) -> tuple[Ascent, bool]:
    return _ascent(objective, state, state.position, state.search.best.smoothness), True


def _last_step(state: Refinement) -> Vector:
    """Where the ascent last found a score. Its optimum lies further on, and may be undefined."""
    steps = state.steps[state.search.rounds - 1, ::-1, :-1]
    return steps[jnp.argmax(~jnp.isnan(steps[:, 0]))]


def _ask_resmooth(objective: Objective, state: Refinement) -> tuple[Ascent, Flag]:
    best = state.search.best
    better = best_smoothness(objective, best.local)
    far = (better < 0.6 * best.smoothness) | (better > 1.6 * best.smoothness)
    return _ascent(objective, state, _last_step(state), better), far


def _tell_ascend(objective: Objective, state: Refinement, answers: Pooled) -> Refinement:
    found, search = take(answers, 0), state.search
    height = found.local.loglik - objective.penalty(found.local.position, found.smoothness)
    height = jnp.where(jnp.isnan(found.noise).any(), -jnp.inf, height)
    search = search._replace(
        best=Optimum(found.local, found.smoothness, height, found.converged),
        rivals=search.rivals._replace(converged=search.rivals.converged & False),
        rounds=search.rounds + 1,
        curvature=found.local.information + objective.penalty_curvature(found.smoothness),
        noise=found.noise,
    )
    steps = state.steps.at[state.search.rounds].set(found.trace)
    return state._replace(search=search, steps=steps, effective_slopes=found.effective_slopes)


def _ask_evaluate(objective: Objective, state: Refinement) -> tuple[tuple, bool]:
    """Fresh filters at the estimate, and three where the ascent began."""
    points = jnp.stack([state.search.best.local.position, state.position])
    points = points[np.repeat([0, 1], [len(state.logliks), 3])]
    return (points, keys_for(objective, _EVALUATING, len(points))), True


def _tell_evaluate(objective: Objective, state: Refinement, found: Height) -> Refinement:
    """If the likelihood is undefined at the estimate, the last step takes its place."""
    points, logliks = _ask_evaluate(objective, state)[0][0], found.loglik[:-3]
    heights = _penalised(objective, state, points, jnp.append(logliks, found.finite[-3:]))
    best, u = state.search.best, _last_step(state)
    local = best.local._replace(position=u, targets=objective.targets(u))
    undefined = jnp.isnan(logliks).any() & (best.height > -jnp.inf)
    state = where(undefined, _with_best(state, local=local, converged=jnp.array(False)), state)
    return state._replace(logliks=logliks, lost=heights[-3:].mean() - heights[:-3].mean())


@one_off
def conclude(objective: Objective, state: Refinement, runs: Evaluation) -> tuple[Search, Tables]:
    """With the evaluation that pools the last filters."""
    evaluation = pool(take(runs, slice(-3)))
    correlation = residual_correlation(evaluation, objective.series)
    state = _with_best(state, local=state.search.best.local._replace(correlation=correlation))
    return state.search, Tables(evaluation, state.effective_slopes)


def _ask_verify(objective: Objective, state: tuple[Vector, Array]) -> tuple[tuple, bool]:
    position, count = state[0], len(state[1])
    return (jnp.tile(position, (count, 1)), keys_for(objective, _VERIFYING, count)), True


def _tell_verify(objective: Objective, state: tuple[Vector, Array], found: Height) -> tuple:
    return state[0], found.loglik


def _due(state: Refinement) -> Flag:
    """Whether no evaluation of the estimate has yet been a number."""
    return ~(state.lost <= np.inf)


def _rough(state: Refinement) -> Flag:
    return ~state.sound & (state.search.best.height > -np.inf)


_CHECK = Stage("Compiling the filter", _ask_check, filter_once, _tell_check, lambda x: x.sound)
_SCREEN = Stage("Filtering the starts", _ask_screen, filter_once, _tell_screen, lambda x: ~x.sound)
_ITERATE = Stage("Iterated filtering", _ask_iterate, iterate, _tell_iterate)
_COMPARE = Stage("Checking its result", _ask_compare, filter_once, _tell_compare)
_ASCEND = Stage("Following the gradient", _ask_ascend, ascend, _tell_ascend)
_RESMOOTH = Stage("Smoothing β(t)", _ask_resmooth, ascend, _tell_ascend, _rough, _RESMOOTHINGS)
EVALUATE = Stage("Evaluating the fit", _ask_evaluate, filter_once, _tell_evaluate, _due, 2, True)
# Its state is a position, and the log-likelihoods of several filters there.
VERIFY = Stage("Checking with the particle filter", _ask_verify, filter_once, _tell_verify)
VERIFY_FEW = VERIFY._replace(solver=one_off(filter_once.function))
