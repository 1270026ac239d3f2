"""Weighing the variants of a model with a hidden path: its drift's roughness, and its shape."""

from typing import Any, NamedTuple, TypeAlias

import jax
import numpy as np
from scipy.special import logsumexp

from .._types import PyTree
from ..estimate import Steps, begin_variants, prior_sds, weigh_variant, with_family
from ..models import Role, with_role
from ..numerics import take
from ._groups import Group

Stacked: TypeAlias = Any  # a `Variant` or a `Weighed`, in NumPy arrays by series and variant

SMOOTH, ROUGH, FLAT = range(3)  # a shape's weights, such as a season's
ENOUGH = 2.0  # log evidence by which a richer model has to lead
HANDICAPS = ENOUGH * np.array([1.0, 2.0, 0.0])
_OFF = -30.0  # the logarithm of a drift or of noise that is left out
_STEP_RATE = 0.025  # sudden changes in a generation
# The prior odds of a family, by its order. Those of steps allow for their optimistic evidence.
_ODDS, _STEP_ODDS = {1: 0.2, 2: 0.4, 4: 1.0}, 0.05
_SPREAD = 4  # families whose scale is integrated by quadrature; Laplace's method serves the rest
_NEGLIGIBLE = 0.02


class Weighing(NamedTuple):
    """Arrays are by series. The drift's variants have the shape that suits a drift best."""

    evidence: np.ndarray  # by shape, and then without and with a drift; -inf if it was not tried
    steady: Stacked  # the best variant without a drift
    drifting: Stacked  # by variant, of which the first `plain` have no steps and a free scale
    weights: np.ndarray  # of those, as logarithms that sum to the evidence for a drift
    plain: int


def _joined(*parts: PyTree) -> PyTree:
    return jax.tree.map(lambda *x: np.concatenate(x, axis=1), *parts)


def picked(variants: PyTree, index: np.ndarray) -> PyTree:
    """For each series, those at its own places."""
    return take(variants, (np.arange(len(index)).reshape(-1, *[1] * (index.ndim - 1)), index))


def solved(group: Group, variants: Stacked, wanted: np.ndarray | bool = True) -> Stacked:
    """By series and variant. One that is not wanted has no evidence, and a neighbour's values."""
    wanted = np.array(np.broadcast_to(wanted, variants.order.shape))
    asked = wanted | ~wanted.any()
    places, bare = np.nonzero(asked), group.changed(starts=None).objectives
    found = group.context.runner.map(weigh_variant, take(bare, places[0]), take(variants, places))
    found = take(found, np.maximum(np.cumsum(asked).reshape(asked.shape) - 1, 0))
    return found._replace(evidence=np.where(wanted, found.evidence, -np.inf))


def _trusted(found: Stacked) -> np.ndarray:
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
    """Orders and timescales, from two generations to a trend. The last is for steps."""
    g, trend = generation, np.minimum(span, 20 * generation)
    times: dict[int, list | np.ndarray] = {
        1: [2 * g, np.sqrt(2 * g * span)],
        2: np.geomspace(3 * g, span, 4),
        4: np.geomspace(2.2 * g, 0.7 * trend, 6),
    }
    orders = [order for order, each in times.items() for _ in each]
    return np.array([*orders, 2.0]), np.column_stack(
        [*(x for each in times.values() for x in each), trend]
    )


def _shaped(variants: Stacked, weights: np.ndarray, shapes: list[int]) -> Stacked:
    each = take(variants, np.s_[:, [0] * len(shapes)])
    rough, flat = (np.array(shapes) == kind for kind in (ROUGH, FLAT))
    held = flat[:, None] & weights
    position, pinned = np.where(held, 0.0, each.position), each.pinned | held
    return each._replace(position=position, pinned=pinned, rough=each.rough + rough)


def _without(variants: Stacked, drift: np.ndarray) -> Stacked:
    position = np.where(drift, _OFF, variants.position)
    return variants._replace(position=position, pinned=variants.pinned | drift)


def _best(found: Stacked, handicaps: np.ndarray | float = 0.0) -> Stacked:
    return picked(found, np.argmax(_trusted(found) - handicaps, axis=1)[:, None])


def _over_shapes(group: Group, pilot: Stacked, shapes: list[int]) -> tuple[Stacked, np.ndarray]:
    """The best variant, and the evidence for each kind of shape."""
    weights, evidence = (
        group.objectives.space.having(Role.WEIGHTS),
        np.full((len(group.places), 3), -np.inf),
    )
    if len(shapes) > 1:
        pilot = _joined(pilot, solved(group, _shaped(pilot.variant, weights, shapes[1:])))
    evidence[:, shapes] = _trusted(pilot)
    return _best(pilot, HANDICAPS[shapes]), evidence


def _pilot(group: Group, start: Stacked) -> Stacked:
    """A drift of middling roughness, with serial noise in the reports if they call for it."""
    serial = group.objectives.space.having(Role.SERIAL)
    pilot = solved(group, _without(start, serial))
    if not serial.any():
        return pilot
    position = np.where(serial, start.position, pilot.variant.position)
    noisy = solved(group, pilot.variant._replace(position=position, pinned=start.pinned))
    return _best(_joined(pilot, noisy), np.array([0.0, ENOUGH]))


def _starts(group: Group) -> tuple[Stacked, Stacked]:
    """For a drift, and from any simpler fit."""
    starts = group.map(begin_variants)
    starts = starts._replace(timescale=np.tile(4 * _scales(group)[0][:, None], 2))
    return take(starts, np.s_[:, :1]), take(starts, np.s_[:, 1:])


def first_variant(group: Group) -> Stacked:
    """The one from which `weigh` goes on."""
    first, guide = _starts(group)
    return _pilot(group, first) if group.objectives.model.drifts else solved(group, guide)


def near_path(group: Group, variant: Stacked) -> Group:
    """For a sampler: linearised about this variant's path, with its order and timescale."""
    objectives = group.objectives
    family = with_family(take(objectives, 0), variant.order, variant.timescale)
    return group.changed(
        fixed=objectives.fixed | family, method=objectives.laplace.near(variant.path)
    )


def weigh(group: Group, shapes: list[int], steady: bool) -> Weighing:
    """`shapes` are those to try, `SMOOTH` first. With `steady`, no drift is tried too."""
    objectives, report = group.objectives, group.context.report
    report("Compiling and finding the hidden path", 0.0)
    first, guide = _starts(group)
    evidence = np.full((len(group.places), 3, 2), -np.inf)
    pilot = _pilot(group, first) if objectives.model.drifts else None
    if steady or pilot is None:
        report("Weighing β without a drift", 0.2)
        tried = _without(guide, objectives.space.having(Role.SERIAL))
        if pilot and not objectives.options.recurrent:
            tried = _joined(tried, pilot.variant)
        found = solved(group, _without(tried, objectives.space.having(Role.DRIFT)))
        best, evidence[..., 0] = _over_shapes(group, _best(found), shapes)
        if pilot is None:
            return Weighing(evidence, best, best, evidence[:, 0, 1:], 1)
    pilot, by_shape = _over_shapes(group, pilot, shapes)
    report("Weighing rough and smooth drifts", 0.4)
    found, logs = _over_families(group, pilot)
    plain = logs.shape[1] - 1
    if (drift := objectives.space.having(Role.DRIFT)).any():
        report("Averaging over the drift's size", 0.8)
        found, logs = _over_scale(group, found, logs, int(np.argmax(drift)))
    # The shapes were compared under one family, and are taken to gain alike from the others.
    gain = logsumexp(logs, axis=1, keepdims=True) - np.maximum(pilot.evidence, -1e300)
    evidence[..., 1] = by_shape + gain
    return Weighing(evidence, best if steady else pilot, found, logs, plain)


def _over_families(group: Group, pilot: Stacked) -> tuple[Stacked, np.ndarray]:
    """Each order and timescale, with its evidence times its prior chance, as a logarithm."""
    first, (generation, span) = take(group.objectives, 0), _scales(group)
    orders, times = _families(generation, span)
    families = take(pilot.variant, np.s_[:, [0] * len(orders)])
    stepped, rows = np.arange(len(orders)) == len(orders) - 1, generation / first.series.interval
    rate = stepped * (_STEP_RATE / rows)[:, None]
    shares = 10 * rate[..., None] * group.objectives.series.unpadded[:, None]
    steps = Steps(rate, 0 * rate + np.round(rows / 4)[:, None], shares)
    families = families._replace(order=0 * rate + orders, timescale=times, steps=steps)
    # The level of S hides a trend under a season, so the data would only shrink its size to none.
    weights = first.space.having(Role.WEIGHTS)
    flat = pilot.variant.pinned[..., weights].any(axis=-1)
    seasonal = ~flat & bool(first.model.shape.cycle())
    trend = (np.arange(len(orders)) == np.argmax(times[0])) & seasonal
    held = trend[..., None] & first.space.having(Role.DRIFT)
    position = np.where(held, families.centre, families.position)
    families = families._replace(position=position, pinned=families.pinned | held)
    # A drift that the user has set any part of is taken to be just that.
    domains = first.model.parameters(first.series)
    is_set = first.known.keys() & with_role(domains, Role.DRIFT, Role.DRIFT_TIME, Role.DRIFT_ORDER)
    # Under a season, jumps would take over each year's turns, on evidence that is optimistic.
    found = solved(group, families, ~(stepped & (seasonal | bool(is_set))))
    odds = np.where(stepped, _STEP_ODDS, [_ODDS[order] for order in orders])
    odds = np.where(trend, odds.sum(), odds)  # over several seasons, as likely as all the rest
    return found, _trusted(found) + np.log(odds / odds.sum(axis=1, keepdims=True))


def likeliest(group: Group) -> Stacked:
    """For each series, the best variant that has the model's own shape and no steps."""
    found = weigh(group, [SMOOTH], steady=False)
    return picked(found.drifting, np.argmax(found.weights[:, : found.plain], axis=1))


def _over_scale(
    group: Group, found: Stacked, logs: np.ndarray, k: int
) -> tuple[Stacked, np.ndarray]:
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
        width = prior_sds(take(group.objectives, 0))[k]
        prior = (z**2 - ((position - modes.variant.centre)[..., k] / width) ** 2) / 2
        ratio = sides.evidence + prior + np.log(sd / width) - modes.evidence
    more = np.where(wanted & sides.converged, heights + ratio - np.log(6), -np.inf)
    logs = logs.copy()
    np.put_along_axis(logs, top, heights + wanted * np.log(2 / 3), axis=1)
    return _joined(found, sides), np.hstack([logs, more])
