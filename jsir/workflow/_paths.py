"""Fits by the Laplace likelihood: from the variants' evidence to a choice, and to results."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import numpy as np
from scipy.special import softmax

from .._copies import updated
from .._types import PyTree, Scalar, Vector
from ..estimate import (
    Objective,
    average,
    begin_variants,
    implied,
    prior_sds,
    residual_correlation,
    with_family,
)
from ..likelihoods import Evaluation
from ..models import ESSENTIAL, Constant, Drift, Role, Seasonal, Space, Transmission, with_role
from ..numerics import Z, one_off, repeated, take
from ..results import EFFECTIVE, Problem, Result
from ._checks import misfits
from ._groups import Group, alike
from ._results import results_of, without_interval
from ._variants import ENOUGH, FLAT, HANDICAPS, ROUGH, SMOOTH, Weighing, picked, solved, weigh
from ._words import only_ratios

_UNMOVED = 0.7  # a posterior's spread as a share of its prior's
_OPTIONAL = Role.DRIFT, Role.WEIGHTS, Role.SERIAL
_MOST_NAMED = 5  # sudden changes
NO_PATH = "No hidden path gave a finite likelihood; check what is set, or give starts."
_NAMES = {(False, False): "constant", (True, False): "seasonal"}
_NAMES |= {(False, True): "drift", (True, True): "seasonal+drift"}
_WORDS = dict(
    zip(_NAMES.values(), ("constant", "seasonal", "drifting", "seasonal and drifting"), strict=True)
)


class Verdict(NamedTuple):
    """What the evidence says of one series."""

    richer: bool  # it calls for more than a constant β or a smooth season
    reason: str
    details: dict
    bands: dict[str, np.ndarray]  # that allow for a drift


def _weights(logs: np.ndarray) -> np.ndarray:
    """Equal, for a series that has no evidence at all."""
    return softmax(np.where(np.isfinite(logs).any(axis=1, keepdims=True), logs, 0.0), axis=1)


def _averaged(group: Group, found: PyTree, logs: np.ndarray) -> PyTree:
    laws = found.targets, found.curves, found.evaluation.states
    return group.changed(starts=None).map(average, _weights(logs), laws, lanes=1)


def _unresolved(group: Group, found: PyTree, rough: np.ndarray) -> PyTree:
    """A rough season jumps between its knots, and at one time may have either neighbour's value.

    So its bands gain a standard deviation of half the change to the further neighbour.
    """
    if not rough.any():
        return found
    first, curves = take(group.objectives, 0), dict(found.curves)
    knots = first.space.having(Role.WEIGHTS).sum() + 1
    apart = max(round(first.model.shape.cycle() / knots / first.series.interval), 1)
    logs = np.pad(np.log(curves["beta"]), ((0, 0), (apart, apart)), "edge")
    changes = np.abs(logs[:, apart:] - logs[:, :-apart])
    more = rough[:, None] * Z * np.maximum(changes[:, apart:], changes[:, :-apart]) / 2
    for middle, *ends in (x for x in (("beta", "lower", "upper"), EFFECTIVE) if x[0] in curves):
        for name, sign in zip(ends, (-1, 1), strict=True):
            reach = np.hypot(np.log(curves[name] / curves[middle]), more)
            curves[name] = curves[middle] * np.exp(sign * reach)
    return found._replace(curves=curves)


def fit_paths(group: Group, open_season: bool, open_drift: bool, kind: str) -> dict[int, Verdict]:
    """Writes the results. The evidence decides whether what is `open` is kept."""
    first = take(group.objectives, 0)
    spline = bool(first.roughness.any() and first.model.shape.cycle() and first.options.smooths)
    fine = first.space.having(Role.WEIGHTS).sum() >= Seasonal().knots  # more knots than usual
    shapes = [SMOOTH] + [ROUGH] * (spline and bool(fine)) + [FLAT] * (spline and open_season)
    weighing = weigh(group, shapes, open_drift)
    count, kinds = (
        np.arange(len(group.places)),
        np.argmax(weighing.evidence - HANDICAPS[:, None], axis=1),
    )
    without, with_drift = (weighing.evidence[count, kinds[:, k], k] for k in (0, 1))
    drifts = (with_drift > without + ENOUGH) | (first.model.drifts and not open_drift)
    shape = kinds[count, drifts.astype(int)]

    every = jax.tree.map(lambda *x: np.concatenate(x, axis=1), weighing.drifting, weighing.steady)
    logs = np.column_stack([weighing.weights, without])
    own = (np.arange(logs.shape[1]) < logs.shape[1] - 1) == drifts[:, None]
    # The data say so little of a trend under a season that its whole band is kept.
    rivals = (
        np.column_stack([weighing.weights, without - np.inf]) if first.model.shape.cycle() else logs
    )
    chosen, either = (_averaged(group, every, x) for x in (np.where(own, logs, -np.inf), rivals))
    chosen, either = (_unresolved(group, x, shape == ROUGH) for x in (chosen, either))
    plain = np.argmax(weighing.weights[:, : weighing.plain], axis=1)
    best = picked(every, np.where(drifts, plain, logs.shape[1] - 1))
    settled = np.sum(_weights(np.where(own, logs, -np.inf)) * every.converged, axis=1) > 0.5
    serial = ~best.variant.pinned[:, first.space.having(Role.SERIAL)].all(axis=1)
    absent = np.column_stack([~drifts, shape == FLAT, ~serial])
    for rows in alike(dict(enumerate(map(tuple, absent.tolist())))):
        gone = [role for role, x in zip(_OPTIONAL, absent[rows[0]], strict=True) if x]
        _write(
            group.take(rows), *take((best._replace(converged=settled), chosen), rows), gone, kind
        )

    verdicts, seasonal = {}, bool(first.model.shape.cycle())
    for k, place in enumerate(group.places.tolist()):
        length, kept = len(group.series(k)), (seasonal and shape[k] != FLAT, bool(drifts[k]))
        details: dict = {"transmission": _NAMES[kept]}
        if kept[1] and (times := _sudden(group, weighing, k)):
            details["sudden_changes"] = times
        reason = ""
        if (open_drift or open_season) and np.isfinite(weighing.evidence[k]).any():
            details["evidence"] = _evidence(weighing.evidence[k], seasonal)
            reason = _reason(_NAMES[kept], details["evidence"])
        richer = kept[1] or (seasonal and shape[k] != SMOOTH)
        bands = {name: x[k, :length] for name, x in either.curves.items()}
        verdicts[place] = Verdict(richer, reason, details, bands)
    return verdicts


def _evidence(table: np.ndarray, seasonal: bool) -> dict[str, float]:
    """The log marginal likelihood of each kind of β, less the greatest."""
    found = {_NAMES[seasonal, drifts]: table[:FLAT, int(drifts)].max() for drifts in (False, True)}
    found |= {
        _NAMES[False, drifts]: table[FLAT, int(drifts)] for drifts in (False, True) if seasonal
    }
    return {
        name: float(found[name] - table.max())
        for name in _WORDS
        if found.get(name, -np.inf) > -np.inf
    }


def _reason(name: str, evidence: dict[str, float]) -> str:
    if (
        not (others := {key: x for key, x in evidence.items() if key != name})
        or name not in evidence
    ):
        return f"β was taken as {_WORDS[name]}, as nothing else could be fitted."
    rival = max(others, key=lambda key: others[key])
    lead = evidence[name] - others[rival]
    if lead < 0:
        cause = f"the log evidence for a {_WORDS[rival]} one is only {-lead:.1f} higher"
        return f"β was taken as {_WORDS[name]}, as {cause}."
    cause = f"its log evidence is {lead:.1f} above a {_WORDS[rival]} one's"
    return f"β was taken as {_WORDS[name]}, as {cause}."


def _sudden(group: Group, weighing: Weighing, k: int) -> list[str]:
    """The times of sudden changes, if the family that has them is the likeliest."""
    from scipy.signal import find_peaks  # slow to import

    series, family = group.series(k), weighing.plain
    if np.argmax(weighing.weights[k]) != family:
        return []
    steps = take(weighing.drifting.variant.steps, (k, family))
    width = 4 * int(steps.reach) + 3
    peaks = find_peaks(steps.shares[: len(series)], 0.15 / width, distance=2 * width)[0]
    return [series.clock.text(t) for t in series.times[peaks]] * (len(peaks) <= _MOST_NAMED)


@one_off
def _implied(objective: Objective, position: Vector, fitted: Evaluation) -> tuple[dict, Scalar]:
    values = implied(objective.model, objective.params(position), objective.series, fitted.states)[
        1
    ]
    return values, residual_correlation(fitted, objective.series)


def _simpler(shape: Transmission, drifts: bool, flat: bool) -> Transmission:
    if not isinstance(shape, Drift):
        return Constant() if flat else shape
    base = Constant() if flat else shape.base
    return updated(shape, base=base) if drifts else base


def _write(group: Group, best: PyTree, found: PyTree, gone: list[Role], kind: str) -> None:
    """For series that have the same kind of β. `best` is the likeliest variant without steps."""
    first, variant = take(group.objectives, 0), best.variant
    following, correlations = group.changed(starts=None).map(
        _implied, variant.position, best.evaluation
    )
    drifts, flat = Role.DRIFT not in gone, Role.WEIGHTS in gone
    kept, whole = ~first.space.having(*gone), group.objectives.space
    space = Space({n: d for n, d in first.space.domains.items() if d.role not in gone}, None)
    people = None if whole.population is None else whole.population.reshape(len(group.places), -1)
    free = updated(space, population=people).constrain(variant.position[:, kept])
    values = {name: without_interval(x) for name, x in following.items()} | found.values
    # The size of a drift means something only beside its order and timescale.
    own = _averaged(group, take(best, np.s_[:, None]), np.zeros((len(group.places), 1))).values
    for name in with_role(space.domains, Role.DRIFT):
        held = variant.pinned[:, first.space.slices[name]]
        values[name] = np.where(held, without_interval(own[name][:, 0]), own[name])
    values = {n: x for n, x in values.items() if n not in with_role(first.space.domains, *gone)}
    if drifts:
        free |= with_family(first, variant.order, variant.timescale)
    curves = dict(found.curves)
    if kind == "none":
        values = {name: without_interval(x[:, 0]) for name, x in values.items()}
        curves |= {
            n: x + np.nan for n, x in curves.items() if n.endswith(("lower", "upper", "_one"))
        }
    shape = _simpler(group.objectives.model.shape, drifts, flat)
    shown = group.changed(model=group.objectives.model.with_transmission(shape))
    states = {name: x for name, x in found.states.items() if drifts or name != "drift"}
    moving = dict.fromkeys(dict(first.model.derived), np.ones(len(group.places), bool))
    fitted = updated(best.evaluation, states=states)
    doubts = misfits(shown, fitted, correlations)
    for k, result, problems in results_of(shown, fitted, curves, free, values, moving):
        if best.evidence[k] == -np.inf:
            failed = [Problem(NO_PATH, "failed"), *problems]
            group.context.outcomes[group.places[k]] = Result(
                result.series, result.method, result.time_unit, failed
            )
            continue
        problems[:0] = (
            *group.problems,
            *_remarks(first.space, prior_sds(first), take(best, k)),
            *doubts[k],
        )
        if kind == "profile":
            problems.append(
                Problem("The laplace method has no profiles; its intervals are its own.")
            )
        if first.roughness.any() and not flat:
            result.details["smoothness"] = float(variant.smoothness[k])
        covariance = None if kind == "none" else best.covariance[k][np.ix_(kept, kept)]
        result.setup.update(
            space.description(), position=variant.position[k, kept], covariance=covariance
        )


def _remarks(space: Space, sds: np.ndarray, best: PyTree) -> Iterator[Problem]:
    if not best.converged:
        advice = "check the generation interval and the population, or set a parameter"
        yield Problem(f"The hidden path did not settle; {advice}.", "not_converged")
    variant, errors = best.variant, np.sqrt(np.diag(best.covariance))
    for name, place in space.slices.items():
        role, free = space.domains[name].role, ~variant.pinned[place]
        far = free & (np.abs(variant.position - variant.centre)[place] > 3.5 * sds[place])
        if role in ESSENTIAL | {Role.OTHER} and far.any():
            advice = "check the population and the unit of time, or give it a start"
            yield Problem(f"The estimate of {name} lies far in the tail of its prior; {advice}.")
        if role in ESSENTIAL | {Role.OTHER} and np.any(free & (errors / sds > _UNMOVED)[place]):
            cause = f"The data say little about {name}, so its estimate rests on a wide prior"
            if role in (Role.REPORTING, Role.SUSCEPTIBLE):
                yield Problem(f"{cause}; R(t) does not depend on it, but β(t) does.")
                if role is Role.REPORTING and (shares := with_role(space.domains, Role.SHARE)):
                    yield Problem(only_ratios(shares))
            else:
                yield Problem(f"{cause}; set it, or give option `generation`.", "not_identified")


def smoothed_at(group: Group, positions: np.ndarray) -> dict[str, np.ndarray]:
    """The columns of `transmission` at another likelihood's estimates, given all the reports."""
    first, count = take(group.objectives, 0), len(group.places)
    group = group.having(group.objectives.starting(guides=positions[:, None]))
    variants = take(group.map(begin_variants), np.s_[:, 1:])
    usual = {d.role: d.default for d in first.model.parameters(first.series).values()}
    family = repeated(np.array([[usual[Role.DRIFT_ORDER]], [usual[Role.DRIFT_TIME]]], float), count)
    variants = variants._replace(
        position=positions[:, None],
        order=family[:, 0],
        timescale=family[:, 1],
        moves=0 * variants.moves,
    )
    return _averaged(group, solved(group, variants), np.zeros((count, 1))).curves
