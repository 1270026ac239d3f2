"""From a group's optima to its results: the profiles, and then the intervals and remarks."""

from collections.abc import Callable, Iterable, Mapping

import numpy as np
import pandas as pd

from ..estimate import PROFILE, assess, begin_profiles, final_stages, natural
from ..models import signed_flows
from ..numerics import take
from ..results import Problem, Result
from ._checks import misfits
from ._groups import Group
from ._results import negative_rate_at, results_of
from ._words import is_poisson, is_remarkable, remarks, target_names

_SAME_OPTIMUM = 0.01  # in log-likelihood
_RESTARTS = 5
_NO_START = "No starting value gave a finite likelihood; check what is set, or give starts."
# These explain a search that never ends, or ends on a bound, so they name the status.
_ROOT_CAUSES = ("no_births", "particles_failed", "low_counts", "not_identified")
Remarking = Callable[[int, Result], Iterable[Problem]]


def assessed(group: Group, kind: str, ends: np.ndarray | float = np.nan) -> Group:
    """`ends` are those of the profiles, by series, side and target."""
    count, targets = group.search.best.local.targets.shape
    ends = np.broadcast_to(ends, (count, 2, targets))
    return group._replace(found=group.map(assess, group.search, group.tables, ends, kind))


def to_profile(group: Group) -> np.ndarray:
    return np.flatnonzero(group.found.profiled.any(axis=1) & (group.search.best.height > -np.inf))


def by_target(centres: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """A profile's points by series and target: the estimate's, and then those of each side."""
    return np.concatenate([centres[:, :, None], *np.split(sides, 2, axis=1)], axis=2)


def conclude(group: Group, kind: str) -> Group:
    """Writes the results. A profile that passes a higher point restarts its series from there."""
    group, points = assessed(group, kind), dict[int, np.ndarray]()
    rows = to_profile(group)
    for attempt in range(_RESTARTS + 1):
        if not len(rows):
            break
        part = group.take(rows)
        profiles = part.map(begin_profiles, part.search, part.found)
        (sides, best, improved), _ = part.run([PROFILE], profiles)
        centres = np.stack(np.broadcast_arrays(best.local.targets, best.height[:, None]), axis=-1)
        points |= zip(rows.tolist(), by_target(centres, sides.points), strict=True)
        if len(again := np.flatnonzero(improved)):
            moved = part._replace(search=part.search._replace(best=best, settled=improved & False))
            moved = moved.take(again).searched(final_stages())
            gain = moved.search.best.height - part.search.best.height[again]
            part = part.put(again, moved)
            part.search.rivals.gap[again, 1:] += gain[:, None]
            part.search.best.converged[again] &= attempt < _RESTARTS
        ends = np.where(improved[:, None], np.nan, sides.end).reshape(len(rows), 2, -1)
        group = group.put(rows, assessed(part, kind, ends))
        rows = np.intersect1d(rows[improved], to_profile(group))
    gaps = group.search.rivals.gap
    starts, agreeing = np.sum([~np.isnan(gaps), gaps < _SAME_OPTIMUM], axis=2).tolist()

    def counted(k: int, result: Result) -> Iterable[Problem]:
        result.details.update(starts=starts[k], starts_agreeing=agreeing[k])
        return ()

    write_fits(group, points, counted)
    return group


def _profile_tables(group: Group, k: int, points: np.ndarray) -> dict[str, pd.DataFrame]:
    objective, tables = take(group.objectives, k), {}
    with np.errstate(over="ignore", invalid="ignore"):
        values = natural(objective, points[..., 0].T)
    for target in np.flatnonzero(group.found.profiled[k]):
        x = np.asarray(values[:, target])
        order = np.argsort(x)[: np.sum(~np.isnan(x))]
        table = {"value": x[order], "loglik": points[target, order, 1]}
        tables[str(target_names(objective)[target])] = pd.DataFrame(table)
    return tables


def _held_by_rate(group: Group, k: int) -> list[Problem]:
    """A search stops short of a negative rate. Newton's step from there then goes on into it."""
    local, covariance = take((group.search.best.local, group.found.covariance), k)
    objective = take(group.objectives, k)
    score = local.score - objective.penalty_slope(local.position, group.search.best.smoothness[k])
    if not np.isfinite(step := covariance @ score).all():
        return []
    step /= np.sqrt(max(step @ score, 1.0))  # at most one standard error
    if not (cause := negative_rate_at(group, k, objective.space.constrain(local.position + step))):
        return []
    edge = "The estimates lie at the edge of what the model allows, and the data point beyond it"
    return [Problem(f"{edge}. {cause} there; change the rate, or what is set.", "on_bound")]


def write_fits(group: Group, points: Mapping[int, np.ndarray], more: Remarking) -> None:
    """`points` are the profiles', by row. `more` adds a search's details, and gives problems."""
    search, found, space = group.search, group.found, take(group.objectives.space, 0)
    free, saved = {name: found.params[name] for name in space.slices}, space.description()
    derived = dict(group.objectives.model.derived)
    moving = dict(zip(derived, found.moving[:, space.size :].T, strict=True))
    values, evaluation = dict(found.values), group.tables.evaluation
    for name, place in space.slices.items():
        if np.any(endless := is_poisson(space.domains[name], found.diagnosis.side[:, None, place])):
            endless = (endless * np.array([[1], [0], [1]])).reshape(values[name].shape)
            values[name] = np.where(endless, np.inf, values[name])
    remarkable, estimates = is_remarkable(search, found), (free, values, moving)
    doubts = misfits(group, evaluation, search.best.local.correlation)
    signed = signed_flows(take(group.objectives.model, 0), group.series(0))
    for k, result, problems in results_of(group, evaluation, found.transmission, *estimates):
        if search.best.height[k] == -np.inf:
            failed = Result(result.series, result.method, result.time_unit, problems)
            problems.insert(0, Problem(_NO_START, "failed"))
            group.context.outcomes[group.places[k]] = failed
            continue
        said = remarks(*take((group.objectives, search, found), k)) if remarkable[k] else ()
        held = _held_by_rate(group, k) if signed else ()
        problems[:0] = *group.problems, *held, *more(k, result), *said
        problems += () if group.objectives.method.summarises else doubts[k]  # it has its own test
        problems.sort(key=lambda problem: problem.status not in _ROOT_CAUSES)
        if weight := float(search.best.smoothness[k]):
            result.details["smoothness"] = weight
            result.details["shape_degrees_of_freedom"] = float(found.freedom[k])
        if k in points and (profiles := _profile_tables(group, k, points[k])):
            result.details["profiles"] = profiles
        covariance = found.covariance[k] if found.has_covariance[k] else None
        result.setup.update(saved, position=search.best.local.position[k], covariance=covariance)
