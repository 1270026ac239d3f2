"""From a group's optima to its results: the profiles, and then the intervals and remarks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..estimate import (
    PROFILE,
    Assessment,
    Search,
    Tables,
    assess,
    begin_profiles,
    final_stages,
    natural,
    run_stacked,
)
from ..models import Role
from ..numerics import put, take
from ..results import Result
from ._groups import Group
from ._progress import Context
from ._results import failure, write_results
from ._words import is_remarkable, remarks, target_names

_SAME_OPTIMUM = 0.01  # in log-likelihood
_RESTARTS = 5
# These explain a search that never ends, or ends on a bound, so they name the status.
_ROOT_CAUSES = ("no_births", "particles_failed", "low_counts", "not_identified")


class Fitted(NamedTuple):
    """A group's optima. `points` has each profile's values and heights, by row and then target."""

    search: Search
    tables: Tables
    found: Assessment
    points: dict[int, np.ndarray]


def assessed(
    context: Context,
    group: Group,
    search: Search,
    tables: Tables,
    kind: str,
    ends: np.ndarray | None = None,
) -> Assessment:
    none = np.stack([search.best.local.targets * np.nan] * 2, axis=1)
    return group.map(context, assess, search, tables, none if ends is None else ends, kind)


def to_profile(search: Search, found: Assessment) -> np.ndarray:
    return np.flatnonzero(found.profiled.any(axis=1) & (search.best.height > -np.inf))


def by_target(points: np.ndarray) -> np.ndarray:
    """The points of a profile's lower and upper side together."""
    return np.concatenate(np.split(points, 2, axis=1), axis=2)


def profiled(context: Context, group: Group, search: Search, tables: Tables, kind: str) -> Fitted:
    """A profile that passes a higher point restarts its series from there."""
    found, points = assessed(context, group, search, tables, kind), dict[int, np.ndarray]()
    rows = to_profile(search, found)
    for attempt in range(_RESTARTS + 1):
        if not len(rows):
            break
        part, (own, own_tables, before) = group.take(rows), take((search, tables, found), rows)
        run = part.objectives, part.map(context, begin_profiles, own, before), context.runner
        (sides, best, improved), _ = run_stacked([PROFILE], *run, context.report)
        top = np.stack([best.local.targets, best.height[:, None] + 0 * best.local.targets], axis=-1)
        points |= zip(
            rows.tolist(),
            np.concatenate([top[:, :, None], by_target(sides.points)], axis=2),
            strict=True,
        )
        if len(again := np.flatnonzero(improved)):
            moved = take(own._replace(best=best, settled=improved & False), again)
            run = take(part.objectives, again), moved, context.runner
            moved, new = run_stacked(final_stages(), *run, context.report)
            moved.best.converged[:] &= attempt < _RESTARTS
            own, own_tables = put((own, own_tables), again, (moved, take(new, np.s_[:, 0])))
        ends = np.where(improved[:, None], np.nan, sides.end).reshape(len(rows), 2, -1)
        after = own, own_tables, assessed(context, part, own, own_tables, kind, ends)
        search, tables, found = put((search, tables, found), rows, after)
        rows = np.intersect1d(rows[improved], to_profile(search, found))
    return Fitted(search, tables, found, points)


def _profile_tables(
    group: Group, k: int, points: np.ndarray, wanted: np.ndarray
) -> dict[str, pd.DataFrame]:
    objective, tables = take(group.objectives, k), {}
    reported = np.flatnonzero(
        ~np.pad(objective.space.having(Role.WEIGHTS), (0, len(objective.model.derived)))
    )
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.column_stack(list(natural(objective, points[..., 0].T).values()))
    for target, x in zip(reported, values.T, strict=True):
        if wanted[target]:
            order = np.argsort(x)[: np.sum(~np.isnan(x))]
            table = {"value": x[order], "loglik": points[target, order, 1]}
            tables[str(target_names(objective)[target])] = pd.DataFrame(table)
    return tables


def write_fits(context: Context, group: Group, fitted: Fitted) -> Iterator[tuple[int, Result]]:
    """Each row that has estimates, with its result. The others are among the outcomes too."""
    (search, tables, found, points), space = fitted, take(group.objectives.space, 0)
    moving = dict(
        zip(dict(group.objectives.model.derived), found.moving[:, space.size :].T, strict=True)
    )
    free, saved = {name: found.params[name] for name in space.slices}, space.description()
    remarkable, gaps = is_remarkable(search, found), search.rivals.gap
    starts, agreeing = (
        np.sum(~np.isnan(gaps), axis=1).tolist(),
        np.sum(gaps < _SAME_OPTIMUM, axis=1).tolist(),
    )
    arrays = tables.evaluation, found.transmission, found.values, moving
    for k, result in write_results(context, group, free, *arrays):
        if search.best.height[k] == -np.inf:
            context.outcomes[int(group.places[k])] = failure(result)
            continue
        if not group.objectives.method.random:
            result.details.update(starts=starts[k], starts_agreeing=agreeing[k])
        if weight := float(search.best.smoothness[k]):
            result.details.update(
                smoothness=weight, shape_degrees_of_freedom=float(found.freedom[k])
            )
        if k in points and (profiles := _profile_tables(group, k, points[k], found.profiled[k])):
            result.details["profiles"] = profiles
        covariance = found.covariance[k] if found.has_covariance[k] else None
        result.setup.update(saved, position=search.best.local.position[k], covariance=covariance)
        said = remarks(*take((group.objectives, search, found), k)) if remarkable[k] else ()
        result.problems[:0] = *group.problems, *said
        yield k, result
        result.problems.sort(key=lambda problem: problem.status not in _ROOT_CAUSES)
