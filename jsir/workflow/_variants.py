"""Weighing the variants of a model with a hidden path: its drift's roughness, and its shape."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from .._types import PyTree
from ..estimate import Variant, Weighed, begin_variants, prior_sds, weigh_variant
from ..models import Role, with_role
from ..numerics import take
from ._groups import Group

SMOOTH, ROUGH, FLAT = range(3)  # a shape's weights, such as a season's
_OFF = -30.0  # the logarithm of a drift that is left out
_STEP_RATE = 0.025  # sudden changes in a generation
_STEPS_SHARE = 0.05  # the prior chance of the family that has them
_SPREAD = 4  # families whose scale is integrated by quadrature; Laplace's method serves the rest
_NEGLIGIBLE = 0.02


class Weighing(NamedTuple):
    """Arrays are by series. The drift's variants have the shape that suits a drift best."""

    evidence: np.ndarray  # by shape, and then without and with a drift; -inf if it was not tried
    steady: Weighed  # the best variant without a drift
    drifting: Weighed  # by variant, of which the first `plain` have no steps and a free scale
    weights: np.ndarray  # of those, as logarithms that sum to the evidence for a drift
    plain: int


def _joined(*parts: PyTree) -> PyTree:
    return jax.tree.map(lambda *x: np.concatenate(x, axis=1), *parts)


def picked(variants: PyTree, index: np.ndarray) -> PyTree:
    """For each series, those at its own places."""
    return take(variants, (np.arange(len(index)).reshape(-1, *[1] * (index.ndim - 1)), index))


def solved(group: Group, variants: Variant, wanted: np.ndarray | bool = True) -> Weighed:
    """By series and variant. One that is not wanted has no evidence, and a neighbour's values."""
    wanted = np.array(np.broadcast_to(wanted, variants.order.shape))
    asked = wanted | ~wanted.any()
    places, bare = np.nonzero(asked), group.changed(starts=None).objectives
    found = group.context.runner.map(weigh_variant, take(bare, places[0]), take(variants, places))
    found = take(found, np.maximum(np.cumsum(asked).reshape(asked.shape) - 1, 0))
    return found._replace(evidence=np.where(wanted, found.evidence, -np.inf))


def _trusted(found: Weighed) -> np.ndarray:
    """The evidence, but for variants that did not settle while others did."""
    settled = found.converged & (found.evidence > -np.inf)
    return np.where(settled | ~settled.any(axis=1, keepdims=True), found.evidence, -np.inf)


def _scales(group: Group) -> tuple[np.ndarray, np.ndarray]:
    """The length of a generation, but at least of a row, and that of the series."""
    objectives, series = group.objectives, group.objectives.series
    first, generation = take(objectives, 0), np.zeros(len(group.places))
    for name in with_role(first.model.parameters(first.series), Role.REMOVAL, Role.LATENCY):
        generation += 1 / np.maximum(objectives.known.get(name, np.inf), 1e-300)
    span = series.durations.sum(axis=1)
    generation = np.clip(generation, series.interval, np.maximum(span / 5, series.interval))
    return generation, np.maximum(span, 5 * generation)


def _families(generation: np.ndarray, span: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Orders and timescales, from noise that lasts two generations to a trend. The last has steps."""
    g, trend = generation, np.minimum(span, 20 * generation)
    times = {
        1: [2 * g, np.sqrt(2 * g * span)],
        2: np.geomspace(3 * g, span, 4),
        4: np.geomspace(2.2 * g, 0.7 * trend, 6),
    }
    orders = [order for order, each in times.items() for _ in each]
    return np.array([*orders, 2.0]), np.column_stack(
        [*(x for each in times.values() for x in each), trend]
    )


def _shaped(variants: Variant, weights: np.ndarray, shapes: list[int]) -> Variant:
    each = take(variants, np.s_[:, [0] * len(shapes)])
    rough, flat = (np.array(shapes) == kind for kind in (ROUGH, FLAT))
    held = flat[:, None] & weights
    position, pinned = np.where(held, 0.0, each.position), each.pinned | held
    return each._replace(position=position, pinned=pinned, rough=each.rough + rough)


def _without(variants: Variant, drift: np.ndarray) -> Variant:
    position = np.where(drift, _OFF, variants.position)
    return variants._replace(position=position, pinned=variants.pinned | drift)


def weigh(group: Group, shapes: list[int], steady: bool) -> Weighing:
    """`shapes` are those to try, `SMOOTH` first. A drift is also left out if `steady` is asked for."""
    first, count = take(group.objectives, 0), len(group.places)
    drift, weights = first.space.having(Role.DRIFT), first.space.having(Role.WEIGHTS)
    (generation, span), report = _scales(group), group.context.report
    report("Compiling and finding the hidden path", 0.0)
    starts = group.map(begin_variants)
    starts = starts._replace(timescale=np.tile(5 * generation[:, None], 2))
    evidence, drifts = np.full((count, 3, 2), -np.inf), first.model.drifts

    def over_shapes(pilot: Weighed, column: int) -> Weighed:
        found = pilot
        if len(shapes) > 1:
            found = _joined(pilot, solved(group, _shaped(pilot.variant, weights, shapes[1:])))
        evidence[:, shapes, column] = _trusted(found)
        return picked(found, np.argmax(_trusted(found), axis=1)[:, None])

    pilot = solved(group, take(starts, np.s_[:, :1])) if drifts else None
    if steady or pilot is None:
        report("Weighing β without a drift", 0.2)
        tried = take(starts, np.s_[:, 1:])
        tried = _joined(tried, pilot.variant) if pilot and not first.options.recurrent else tried
        found = solved(group, _without(tried, drift))
        best = over_shapes(picked(found, np.argmax(_trusted(found), axis=1)[:, None]), 0)
        if pilot is None:
            return Weighing(evidence, best, best, np.full((count, 1), -np.inf), 1)
    pilot = over_shapes(pilot, 1)

    report("Weighing rough and smooth drifts", 0.4)
    orders, times = _families(generation, span)
    families = take(pilot.variant, np.s_[:, [0] * len(orders)])
    stepped, rows = np.arange(len(orders)) == len(orders) - 1, generation / first.series.interval
    rate = stepped * (_STEP_RATE / rows)[:, None]
    shares = 10 * rate[..., None] * group.objectives.series.unpadded[:, None]
    steps = families.steps._replace(
        rate=rate, reach=0 * rate + np.round(rows / 4)[:, None], shares=shares
    )
    families = families._replace(order=0 * rate + orders, timescale=times, steps=steps)
    # What the user has set of the drift is not averaged over.
    domains = first.model.parameters(first.series)
    roles = {domains[name].role for name in first.known if name in domains}
    wanted = ~stepped if roles & {Role.DRIFT, Role.DRIFT_TIME, Role.DRIFT_ORDER} else True
    found = solved(group, families, wanted)
    prior = np.where(stepped, _STEPS_SHARE, (1 - _STEPS_SHARE) / (len(orders) - 1))
    logs = _trusted(found) + np.log(prior)
    if drift.any():
        report("Averaging over the drift's size", 0.8)
        found, logs = _over_scale(group, found, logs, int(np.argmax(drift)))
    chosen = np.argmax(evidence[:, :, 1], axis=1)
    evidence[np.arange(count), chosen, 1] = total = logsumexp(logs, axis=1)
    evidence[:, :, 1] = np.minimum(evidence[:, :, 1], total[:, None])  # the rest had one family
    return Weighing(evidence, best if steady else pilot, found, logs, len(orders) - 1)


def likeliest(group: Group) -> Weighed:
    """For each series, the best variant that has the model's own shape and no steps."""
    found = weigh(group, [SMOOTH], steady=False)
    return picked(found.drifting, np.argmax(found.weights[:, : found.plain], axis=1))


def _over_scale(
    group: Group, found: Weighed, logs: np.ndarray, k: int
) -> tuple[Weighed, np.ndarray]:
    """Three-point Gauss-Hermite quadrature in coordinate k, for the likeliest families."""
    top = np.repeat(np.argsort(-logs, axis=1)[:, :_SPREAD], 2, axis=1)
    modes, heights = picked((found, logs), top)
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(modes.covariance[..., k, k])
        wanted = (heights - logsumexp(logs, axis=1, keepdims=True) > np.log(_NEGLIGIBLE)) & (sd > 0)
        z, sd = np.tile([-(3**0.5), 3**0.5], _SPREAD), np.where(wanted, sd, 1.0)
        position = (
            modes.variant.position + np.nan_to_num(modes.covariance[..., k]) * (z / sd)[..., None]
        )
        pinned = modes.variant.pinned | (np.arange(position.shape[-1]) == k)
        sides = solved(group, modes.variant._replace(position=position, pinned=pinned), wanted)
        prior = norm.logpdf(
            position[..., k], modes.variant.centre[..., k], prior_sds(take(group.objectives, 0))[k]
        )
        ratio = sides.evidence + prior - norm.logpdf(z) + np.log(sd) - modes.evidence
    more = np.where(wanted & sides.converged, heights + ratio - np.log(6), -np.inf)
    logs = logs.copy()
    np.put_along_axis(logs, top, heights + wanted * np.log(2 / 3), axis=1)
    return _joined(found, sides), np.hstack([logs, more])
