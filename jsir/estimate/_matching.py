"""The stages of a fit to summaries, whose slopes come from regressions on simulations.

In each step, half the simulations are at the estimate, and give the summaries' mean μ and
covariance Σ. The rest are scattered about it, and a regression on those gives the slopes B of μ.
The information is Bᵀ Σ⁻¹ B and the score Bᵀ Σ⁻¹ (s − μ). The scatter then follows the information.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._errors import InputError
from .._types import Array, Count, Flag, Float, Matrix, Scalar, Vector
from ..likelihoods import Normal, Summarised
from ..numerics import as_key, invert, kernel, normals, one_off, solve, take, where, whiten
from ..results import Problem
from ._objective import Objective
from ._optimise import Optimum
from ._particles import keys_for
from ._search import Search
from ._stages import Stage

_STEPS, _MOST_ROUNDS = 6, 8
_FIRST, _WIDEST = 0.03, 0.5  # of the scatter, in an unconstrained coordinate
_BREADTH = 1.5  # the scatter in standard errors: enough to show slopes, and little curvature
_LONGEST = 2.0  # of a step, in the scatter's units
_REJECTED = 0.005  # a p-value
_SCREENING, _STEPPING = range(2)
DIED_OUT = (
    "Nearly every simulation died out long before the data did, or broke down; try other starting "
    "values, or free imports."
)


def summaries_at(
    objective: Objective, positions: Float[Array, "free lane"], key: Array
) -> Summarised:
    """From one simulation for each of these positions."""
    method, values = objective.synthetic, jax.vmap(objective.space.constrain, -1, -1)(positions)
    shared = objective.dynamics(positions[:, 0])
    return method.summarised(shared, method.reports(shared.with_lanes(values), key))


def misfit(tail: float) -> list[Problem]:
    """If so small a share of the simulations is as hard to match as the data."""
    cause = f"No parameters match the data's summaries (p = {tail:.1g})"
    message = f"{cause}, so the model does not suit them and the intervals are too narrow."
    return [Problem(message, "misfit")] * bool(tail < _REJECTED)


class Regression(NamedTuple):
    """What one step learns about its centre, without any penalty."""

    score: Vector
    information: Matrix
    loglik: Scalar
    tail: Scalar  # the share of the simulations that the parameters would fit worse than the data


def _regression(objective: Objective, centre: Vector, precision: Matrix, key: Array) -> Regression:
    first, second = jr.split(key)
    size, lanes, root = len(centre), objective.synthetic.simulations, whiten(precision)[0]
    z = normals(first, (size, half := lanes // 2)).astype(float)
    positions = centre[:, None] + root.T @ jnp.pad(z, ((0, 0), (0, lanes - half)))
    observed, simulated, kept = summaries_at(objective, positions, second)
    if (count := len(observed)) < size:
        cause = f"{count} summaries are too few to estimate {size} parameters"
        raise InputError(f"{cause}; add summaries, or set some parameters.")
    law, alive, central = Normal.of(simulated[:, half:], kept[half:]), kept[:half], kept[half:]
    departures = jnp.where(kept, law.root @ (simulated - law.mean[:, None]), 0.0)
    design, gap = jnp.vstack([np.ones(half), z]) * alive, law.root @ (observed - law.mean)
    inverse = invert(design @ design.T, jnp.ones(size + 1, bool))
    fitted = departures[:, :half] @ design.T @ inverse
    unexplained = jnp.sum((departures[:, :half] - fitted @ design) ** 2) / alive.sum()
    slopes = fitted[:, 1:]
    # An inverse covariance from a sample is too large, and noise in the slopes passes for signal.
    shrunk, gram = 1 - (count + 1) / jnp.maximum(central.sum(), count + 2), slopes.T @ slopes
    inflated = invert(gram + unexplained * inverse[1:, 1:], jnp.ones(size, bool))
    information = shrunk * gram @ inflated @ gram  # nearly their difference, and never negative
    score = shrunk * slopes.T @ gap + z @ alive / alive.sum() - z.mean(axis=1)  # the last, of log q

    along = whiten(gram + 1e-9 * np.eye(size))[0] @ slopes.T
    left = jnp.column_stack([gap, departures[:, half:]])
    distances = jnp.sum(left**2, axis=0) - jnp.sum((along @ left) ** 2, axis=0)
    tail = (1 + jnp.sum(central & (distances[1:] >= shrunk * distances[0]))) / (1 + central.sum())
    loglik = law.log_density(observed) + jnp.log(central.mean(dtype=float))
    back = precision @ root.T  # from the scatter's units
    found = Regression(back @ score, back @ information @ back.T, loglik, tail)
    enough = jnp.minimum(central.sum(), alive.sum()) > count + size + 10
    return jax.tree.map(lambda x: jnp.where(enough, x, jnp.nan), found)


class Round(NamedTuple):
    centre: Vector
    precision: Matrix  # of the scatter
    smoothness: Scalar
    key: Array


class Pooled(NamedTuple):
    """A round's steps together."""

    optimum: Vector
    noise: Matrix  # its Monte Carlo covariance
    regression: Regression
    onward: Round


@kernel
def _round(objective: Objective, start: Round) -> tuple[Pooled, None]:
    size = len(start.centre)
    penalty = objective.penalty_curvature(start.smoothness)
    ridge = np.eye(size) / _WIDEST**2

    def pulled(centre: Vector, found: Regression) -> tuple[Vector, Matrix]:
        """With the penalty, and any prior. A flat direction's step is damped."""
        rises = jax.grad(lambda u: objective.log_priors(u).sum())(centre)
        score = found.score + rises - objective.penalty_slope(centre, start.smoothness)
        curvature = found.information + penalty
        return solve(curvature + ridge, score), curvature

    def step(carry: tuple[Vector, Matrix], key: Array) -> tuple[tuple, tuple]:
        centre, precision = carry
        move, curvature = pulled(centre, found := _regression(objective, centre, precision, key))
        length = jnp.sqrt(move @ precision @ move)
        moved = centre + 0.7 * move / jnp.maximum(length / _LONGEST, 1.0)
        after = moved, 0.3 * precision + 0.7 * (curvature / _BREADTH**2 + ridge)
        usable = jnp.isfinite(moved.sum() + curvature.sum())
        return where(usable, after, (centre, 2 * precision)), (centre + move, found, usable)

    keys = jr.split(as_key(start.key), _STEPS)
    (centre, precision), (*steps, usable) = jax.lax.scan(step, start[:2], keys)

    def mean(x: Array) -> Array:
        return jnp.sum(jnp.where(usable, x.T, 0.0).T, axis=0) / usable.sum()

    optimum, regression = jax.tree.map(mean, steps)
    offsets = steps[0] - optimum
    noise = mean(offsets[:, :, None] * offsets[:, None]) / (usable.sum() - 1)
    onward = start._replace(centre=centre, precision=precision)
    return Pooled(optimum, noise, regression, onward), None


@kernel
def _height(objective: Objective, request: tuple[Vector, Array]) -> tuple[Scalar, None]:
    return objective.evaluate(request[0], as_key(request[1])).loglik, None


class Matching(NamedTuple):
    """What is known of a series between the stages. The search begins as the guide's."""

    search: Search
    onward: Round
    rounds: Count
    tail: Scalar


@one_off
def begin(objective: Objective, guide: Search) -> Matching:
    """A value that the guide left on a bound could not come back from there."""
    best, size = guide.best, len(guide.typical)
    u = jnp.clip(best.local.position, guide.typical - 3, guide.typical + 3)
    u = jnp.where(best.height > -jnp.inf, u, guide.points[0])
    onward = Round(u, jnp.eye(size) / _FIRST**2, best.smoothness, keys_for(objective, 0, 1)[0])
    search = guide._replace(
        best=best._replace(height=jnp.full((), -jnp.inf, float), converged=jnp.array(False)),
        rivals=guide.rivals._replace(converged=guide.rivals.converged & False),
    )
    return Matching(search, onward, jnp.array(0), jnp.full((), jnp.nan, float))


def _points(state: Matching) -> tuple[Array, Array]:
    points = jnp.vstack([state.onward.centre, state.search.points])
    return points, jnp.append(True, ~jnp.isnan(state.search.heights))


def _ask_screen(objective: Objective, state: Matching) -> tuple[tuple, Array]:
    points, wanted = _points(state)
    return (points, keys_for(objective, _SCREENING, len(points))), wanted


def _tell_screen(objective: Objective, state: Matching, found: Array) -> Matching:
    points, wanted = _points(state)
    heights = found - jax.vmap(objective.penalty, (0, None))(points, state.onward.smoothness)
    best = jnp.argmax(jnp.where(wanted & ~jnp.isnan(heights), heights, -jnp.inf))
    return state._replace(onward=state.onward._replace(centre=points[best]))


def _ask_round(objective: Objective, state: Matching) -> tuple[Round, bool]:
    key = keys_for(objective, _STEPPING + state.rounds, 1)[0]
    return take(state.onward._replace(key=key), None), True


def _tell_round(objective: Objective, state: Matching, answers: Pooled) -> Matching:
    """It has converged once two rounds agree, to within half a standard error and their noise."""
    (u, noise, found, onward), search = take(answers, 0), state.search
    curvature = found.information + objective.penalty_curvature(onward.smoothness)
    change = u - search.best.local.position
    allowed = len(u) / 4 + 4 * jnp.minimum(jnp.sum(curvature * noise), len(u) / 4)
    converged = (state.rounds > 0) & (change @ curvature @ change < allowed)
    slopes, targets = jax.jacfwd(lambda x: (objective.targets(x),) * 2, has_aux=True)(u)
    local = search.best.local._replace(position=u, targets=targets, target_slopes=slopes)
    local = local._replace(
        loglik=found.loglik + objective.log_priors(u).sum(),
        score=objective.penalty_slope(u, onward.smoothness),
        information=found.information,
        correlation=0 * local.correlation,
    )
    height = local.loglik - objective.penalty(u, onward.smoothness)
    best = Optimum(local, onward.smoothness, height, converged)
    after = search._replace(best=best, curvature=curvature, noise=noise), found.tail
    search, tail = where(jnp.isfinite(height + noise.sum()), after, (search, state.tail))
    return Matching(search, onward, state.rounds + 1, tail)


def _unsettled(state: Matching) -> Flag:
    return ~state.search.best.converged


STAGES: list[Stage[Matching]] = [
    Stage("Compiling and simulating the starts", _ask_screen, _height, _tell_screen),
    Stage("Matching the summaries", _ask_round, _round, _tell_round, _unsettled, _MOST_ROUNDS),
]
