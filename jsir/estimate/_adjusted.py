"""Monte Carlo adjusted profiles (Ionides et al. 2017, doi:10.1098/rsif.2017.0126)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Bool, Count, Flag, Float, Scalar
from ..numerics import Z, invert, one_off
from ._ascent import WIDEST, Ascent, Pooled, ascend
from ._intervals import Assessment
from ._objective import Objective
from ._particles import Height, Refinement, by_soundness, filter_once, keys_for
from ._stages import Stage

_SPACING, _POINTS = 0.55, 12  # in Wald standard errors; the most points on each side
_DEEP = 3.2  # the fall in log-likelihood at which a side is complete
_STEPS, _FILTERS = 2, 3  # at each point: of the other parameters, and then to evaluate it
_KEYS = 100  # the first of this file's stages


class Walks(NamedTuple):
    """Outwards along each target's ridge: all the lower sides, and then the upper."""

    sound: Flag
    smoothness: Scalar
    done: Count  # points on each side
    active: Bool[Array, " side"]
    position: Float[Array, "side free"]
    stride: Float[Array, "side free"]
    across: Float[Array, "side free free"]  # the covariance, given the target
    points: Float[Array, "side point 2"]  # values and heights from the estimate outwards, or NaN


@one_off
def begin(objective: Objective, state: Refinement, found: Assessment) -> Walks:
    search, size = state.search, objective.space.size
    covariance = invert(search.curvature + 0.05 * np.eye(size), ~found.diagnosis.held)
    slopes = search.best.local.target_slopes
    along = jnp.concatenate([-slopes, slopes]) @ covariance
    sd = jnp.sqrt(jnp.abs(jnp.sum(along * jnp.tile(slopes, (2, 1)), axis=1, keepdims=True)))
    along, sides = along / sd, len(along)
    return Walks(
        sound=state.sound,
        smoothness=search.best.smoothness,
        done=jnp.array(0),
        active=jnp.tile(found.profiled, 2),
        position=jnp.tile(search.best.local.position, (sides, 1)),
        stride=along * _SPACING * jnp.minimum(1.0, 1 / sd),
        across=covariance - along[:, :, None] * along[:, None],
        points=jnp.full((sides, _POINTS + 1, 2), jnp.nan),
    )


def stages(objective: Objective) -> list[Stage[Walks]]:
    """Each point is refitted, and then evaluated afresh."""
    return [_EVALUATE, *[*by_soundness(objective, _REFIT), _EVALUATE] * _POINTS]


def _ask_refit(objective: Objective, walks: Walks) -> tuple[Ascent, Array]:
    sides = len(walks.active)
    weight, window, limit = (jnp.full(sides, x) for x in (walks.smoothness, WIDEST, _STEPS))
    keys = keys_for(objective, _KEYS + 2 * walks.done, sides)
    start = walks.position + walks.stride
    return Ascent(start, weight, window, limit, keys, walks.across), walks.active


def _tell_refit(objective: Objective, walks: Walks, found: Pooled) -> Walks:
    stride = (walks.stride + found.onward - walks.position) / 2  # follows a ridge that bends
    return walks._replace(position=found.onward, stride=stride)


def _ask_evaluate(objective: Objective, walks: Walks) -> tuple[tuple, Array]:
    points, wanted = (jnp.repeat(x, _FILTERS, axis=0) for x in (walks.position, walks.active))
    return (points, keys_for(objective, _KEYS + 2 * walks.done + 1, len(points))), wanted


def _tell_evaluate(objective: Objective, walks: Walks, found: Height) -> Walks:
    sides, count = np.arange(len(walks.active)), walks.done
    values = jax.vmap(objective.targets)(walks.position)[sides, sides % (len(sides) // 2)]
    heights = found.finite.reshape(-1, _FILTERS).mean(axis=1)
    heights -= jax.vmap(objective.penalty, (0, None))(walks.position, walks.smoothness)
    point = jnp.where(walks.active[:, None], jnp.column_stack([values, heights]), jnp.nan)
    points = walks.points.at[:, count].set(point)
    falls = jnp.nanmean(points[:, 0, 1]) - points[..., 1]
    deep = (count > 3) & (falls[:, count - 1] > _DEEP / 2) & (falls[:, count] > _DEEP)
    return walks._replace(done=count + 1, active=walks.active & ~deep, points=points)


def _unfinished(walks: Walks) -> Flag:
    return walks.active.any(axis=-1)


_REFIT = Stage("Tracing the profiles", _ask_refit, ascend, _tell_refit, _unfinished)
_EVALUATE = Stage("Tracing the profiles", _ask_evaluate, filter_once, _tell_evaluate, _unfinished)


def interval(values: np.ndarray, heights: np.ndarray) -> tuple[float, float]:
    """The smoothed profile is cut below 1.92 by as much as noise blurs the place of its peak.

    An end that the profile does not reach is NaN, as are both if it has no peak.
    """
    x, y = (x[np.argsort(values)[: np.isfinite(values).sum()]] for x in (values, heights))
    if len(np.unique(x)) < 7:
        return np.nan, np.nan
    grid = np.linspace(x[0], x[-1], 400)
    offsets = x - grid[:, None]
    reach = 1.001 * np.sort(np.abs(offsets))[:, max(int(0.75 * len(x)), 7) - 1, None]
    nearness = np.maximum(1 - np.abs(offsets / reach) ** 3, 0) ** 3
    designs = offsets[..., None] ** np.array([2, 1, 0])
    weighted = designs.mT * nearness[:, None]
    solvers = np.linalg.solve(weighted @ designs, weighted)  # a local quadratic at each grid point
    smooth = solvers[:, 2] @ y
    solver, design, weights = (v[np.argmax(smooth)] for v in (solvers, designs, nearness))
    a, b, _ = coefficients = solver @ y
    if not a < 0:
        return np.nan, np.nan
    freedom = np.sum(weights * np.sum((np.eye(len(x)) - design @ solver) ** 2, axis=1))
    variance = np.sum(weights * (y - design @ coefficients) ** 2) / freedom
    wander = variance * np.sum((np.array([b / (2 * a**2), -1 / (2 * a), 0]) @ solver) ** 2)
    inside = np.flatnonzero(smooth > smooth.max() - Z**2 * (0.5 - a * wander))
    lower, upper = (grid[k] if 0 < k < len(grid) - 1 else np.nan for k in inside[[0, -1]])
    return lower, upper
