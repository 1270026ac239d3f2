"""The stages from starting points to the highest optimum and its curvature."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Bool, Count, Flag, Float, Matrix, Scalar, Vector
from ..models import Role
from ..numerics import minimise, one_off, restricted, solve, take, where, whiten
from ._diagnosis import FLAT, is_plain
from ._objective import Local, Objective
from ._optimise import FINE, ROUGH, Optimum, Request, optimise
from ._stages import Stage
from ._starts import Points, candidates

_PATIENCE = 40  # iterations from the first start
# The likelihood's precision far from the optimum, and for the curvature. Each saves half the time.
_SEARCHING, _PROBING = 1e-5, 1e-6
_SMOOTHING_ROUNDS = 20


class Rivals(NamedTuple):
    """The optimum from each start, the best first. A start that was not used has NaN for `gap`."""

    position: Points
    targets: Float[Array, "start target"]
    gap: Float[Array, " start"]  # below the best
    converged: Bool[Array, " start"]


class Search(NamedTuple):
    """What is known of a series between the stages."""

    typical: Vector
    points: Points
    heights: Float[Array, " start"]  # of the points; NaN for a repeated one
    best: Optimum
    rivals: Rivals
    settled: Flag  # the first start's optimum is beyond doubt, so no other is tried
    rounds: Count  # of choosing the smoothness
    curvature: Matrix  # the observed information, with the penalty
    noise: Matrix  # the Monte Carlo covariance of the optimum


@one_off
def begin(objective: Objective, point: Vector | None = None) -> Search:
    """With the starts from the data, or with this one alone."""
    typical, points = candidates(objective) if point is None else (point, point[None])
    size, no, zero = len(typical), jnp.array(False), jnp.zeros(())
    targets, square = jnp.zeros(size + len(objective.model.derived)), jnp.zeros((size, size))
    slopes, streams = jnp.outer(targets, typical), jnp.zeros(1 + len(objective.series.streams))
    local = Local(points[0], zero, 0 * typical, square, targets, slopes, streams)
    best = Optimum(local, objective.options.smoothness, zero - jnp.inf, no)
    count = min(objective.options.count, len(points)) + _has_two_scatters(objective)
    rivals = take(Rivals(typical[None], targets[None], zero[None], no[None]), np.zeros(count, int))
    rivals = rivals._replace(gap=jnp.where(np.arange(count), jnp.nan, rivals.gap))
    equal = jnp.all(jnp.abs(points[:, None] - points) < 1e-9, axis=-1)
    heights = jnp.where(jnp.tril(equal, -1).any(axis=1), jnp.nan, 0.0)
    return Search(typical, points, heights, best, rivals, no, jnp.array(0), square, square)


def search_stages(objective: Objective, curvature: bool = True) -> list[Stage[Search]]:
    """The stages that this kind of problem can need."""
    options, stages = objective.options, []
    if options.unimodal:
        stages += [_FIRST, *(stage._replace(among=_settled) for stage in (_PROBE, _POLISH))]
    stages += [_SCREEN, _SEARCH] + [_SWAP] * _has_two_scatters(objective)
    return stages + [_SMOOTH] * options.smooths + final_stages(curvature)


def final_stages(curvature: bool = True) -> list[Stage[Search]]:
    return [_POLISH] + [_PROBE] * curvature


def evaluation_stages(curvature: bool) -> list[Stage[Search]]:
    """For an optimum that has been put in place, and is not to move."""
    return [_EVALUATE] + [_PROBE] * curvature


def _settled(search: Search) -> Flag:
    return search.settled


def _unsettled(search: Search) -> Flag:
    return ~search.settled


def _under_way(search: Search) -> Flag:
    return ~search.settled & (search.best.height > -np.inf)


def _ask_first(objective: Objective, search: Search) -> tuple[Request, bool]:
    return Request(search.typical, 0.0, 10 * FINE, _PATIENCE, _SEARCHING).each(), True


def _tell_first(objective: Objective, search: Search, found: Optimum) -> Search:
    best = take(found, 0)
    return search._replace(best=best, settled=best.converged & is_plain(objective, best.local))


def _ask_screen(objective: Objective, search: Search) -> tuple[Request, Array]:
    requests = Request(search.points, objective.options.smoothness, limit=1)
    return requests.each(), ~jnp.isnan(search.heights)


def _tell_screen(objective: Objective, search: Search, found: Optimum) -> Search:
    return search._replace(heights=found.height + 0 * search.heights)


def _promising(objective: Objective, search: Search) -> tuple[Array, Array]:
    """The highest points, after any of the user's own; and which are not repeats."""
    ranks = search.heights.at[0].set(jnp.inf) if objective.options.given else search.heights
    chosen = jnp.argsort(-ranks, stable=True)[: objective.options.count]
    return chosen, ~jnp.isnan(search.heights[chosen])


def _ask_search(objective: Objective, search: Search) -> tuple[Request, Array]:
    chosen, wanted = _promising(objective, search)
    return Request(search.points[chosen], objective.options.smoothness, ROUGH).each(), wanted


def _ranked(search: Search, best: Optimum, rivals: Rivals, heights: Array) -> Search:
    gaps = jnp.where(heights == best.height, 0.0, best.height - heights)
    return search._replace(best=best, rivals=take(rivals._replace(gap=gaps), jnp.argsort(gaps)))


def _tell_search(objective: Objective, search: Search, found: Optimum) -> Search:
    heights = jnp.where(_promising(objective, search)[1], found.height, jnp.nan)
    rivals = Rivals(found.local.position, found.local.targets, heights, found.converged)
    rivals = jax.tree.map(lambda old, new: old.at[: len(new)].set(new), search.rivals, rivals)
    return _ranked(search, take(found, jnp.nanargmax(heights)), rivals, rivals.gap)


def _has_two_scatters(objective: Objective) -> bool:
    return all(objective.space.having(role).any() for role in (Role.DISPERSION, Role.NOISE))


def _ask_swap(objective: Objective, search: Search) -> tuple[Request, bool]:
    """The optimum with its scatter blamed on the other source, the process or the reporting.

    Each of these accounts tends to have an optimum of its own, with quite a different R0.
    """
    u, size = search.best.local.position, objective.space.having(Role.DISPERSION)
    precise = u[np.argmax(size)] > np.log(300)
    u = jnp.where(size, jnp.log(jnp.where(precise, 20.0, 3000.0)), u)
    u += objective.space.having(Role.NOISE) * jnp.where(precise, -0.7, 0.4)
    return Request(u, search.best.smoothness, ROUGH).each(), True


def _tell_swap(objective: Objective, search: Search, found: Optimum) -> Search:
    other, best = take(found, 0), search.best
    last = Rivals(other.local.position, other.local.targets, other.height, other.converged)
    rivals = search.rivals._replace(gap=best.height - search.rivals.gap)
    rivals = jax.tree.map(lambda old, new: old.at[-1].set(new), rivals, last)
    return _ranked(search, where(other.height > best.height, other, best), rivals, rivals.gap)


def best_smoothness(objective: Objective, local: Local) -> Scalar:
    """Maximises Laplace's approximation, taking the log-likelihood as quadratic about `local`."""
    rank, u = np.linalg.matrix_rank(roughness := objective.roughness), local.position
    information = local.information + objective.penalty_curvature(0.0) + 1e-6 * np.eye(len(u))
    score = local.score - objective.penalty_slope(u, 0.0)

    def cost(log_weight: Scalar) -> Scalar:
        penalty = jnp.exp(log_weight) * roughness
        root = whiten(information + penalty)[0]
        gain = jnp.sum((root @ (score - penalty @ u)) ** 2) - u @ penalty @ u
        return -2 * jnp.sum(jnp.log(jnp.diag(root))) - rank * log_weight - gain

    return jnp.exp(minimise(cost, np.log(1e-2), np.log(1e7), rounds=6))


def _ask_smooth(objective: Objective, search: Search) -> tuple[Request, Flag]:
    """The weight of the penalty and the parameters are improved in turn."""
    best = search.best
    change = jnp.log(best_smoothness(objective, best.local) / best.smoothness)
    # Half steps later on, as the two can chase each other when the quadratic is poor.
    weight = best.smoothness * jnp.exp(jnp.clip(change, -3, 3) / (1 + (search.rounds >= 5)))
    return Request(best.local.position, weight, ROUGH).each(), jnp.abs(change) >= 0.02


def _ask_polish(objective: Objective, search: Search) -> tuple[Request, bool]:
    tolerance = jnp.where(search.settled, 100 * FINE, FINE)
    return Request(search.best.local.position, search.best.smoothness, tolerance).each(), True


def _tell_best(objective: Objective, search: Search, found: Optimum) -> Search:
    return search._replace(best=take(found, 0), rounds=search.rounds + 1)


def _ask_evaluate(objective: Objective, search: Search) -> tuple[Request, bool]:
    return Request(search.best.local.position, search.best.smoothness, limit=1).each(), True


def _tell_evaluate(objective: Objective, search: Search, found: Optimum) -> Search:
    return search._replace(best=take(found, 0)._replace(converged=search.best.converged))


def _probes(objective: Objective, search: Search) -> tuple[Matrix, Matrix]:
    """Short steps, one to a row, that keep a narrow valley's digits; and their inverse."""
    expected = search.best.local.information + objective.penalty_curvature(search.best.smoothness)
    kept = jnp.diag(expected) >= FLAT
    expected = restricted(expected, kept) + np.eye(len(kept))
    coarse = search.settled & objective.method.deterministic  # so it is solved less precisely
    root, length = whiten(expected)[0] * kept, jnp.where(coarse, 0.03, 0.005)
    return length * root, expected @ root.T / length


def _ask_probe(objective: Objective, search: Search) -> tuple[Request, bool]:
    """Differences of the exact score reuse its code, which second derivatives would double."""
    steps, best = _probes(objective, search)[0], search.best
    points = best.local.position + jnp.concatenate([steps, -steps])
    request = Request(points, best.smoothness, limit=1, precision=_PROBING * search.settled)
    return request.each(), True


def _tell_probe(objective: Objective, search: Search, found: Optimum) -> Search:
    ahead, behind = jnp.split(found.local.score, 2)
    observed, best = _probes(objective, search)[1] @ (behind - ahead) / 2, search.best
    curvature = (observed + observed.T) / 2 + objective.penalty_curvature(best.smoothness)
    # The first start was optimised coarsely. These scores give a Newton step to the very top.
    score = found.local.score.mean(axis=0)
    step = solve(curvature, score)
    settled = search.settled & whiten(curvature)[1] & (step @ score < 0.01)
    local = best.local._replace(position=best.local.position + jnp.where(settled, step, 0.0))
    return search._replace(best=best._replace(local=local), settled=settled, curvature=curvature)


_FIRST = Stage("Compiling and optimising", _ask_first, optimise, _tell_first)
_SCREEN = Stage("Compiling and trying starts", _ask_screen, optimise, _tell_screen, _unsettled)
_SEARCH = Stage("Optimising from the best starts", _ask_search, optimise, _tell_search, _unsettled)
_SWAP = Stage("Trying the other source of noise", _ask_swap, optimise, _tell_swap, _under_way)
_SMOOTH = Stage("Smoothing β(t)", _ask_smooth, optimise, _tell_best, _under_way, _SMOOTHING_ROUNDS)
_POLISH = Stage("Refining the optimum", _ask_polish, optimise, _tell_best, _unsettled, keeps=True)
_EVALUATE = Stage("Evaluating the fit", _ask_evaluate, optimise, _tell_evaluate, keeps=True)
_PROBE = Stage("Measuring the curvature", _ask_probe, optimise, _tell_probe, _under_way)
