"""Particle fits of a group, from the Gaussian filter's."""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from .._errors import InputError
from ..estimate import Refinement, adjusted, particles
from ..likelihoods import Evaluation, Likelihood, Usage
from ..numerics import take
from ..results import Problem, Result
from ._groups import Group
from ._optima import assessed, by_target, to_profile, write_fits

_SOUND = "ok", "on_bound", "misfit"
_NOISY, _HOPELESS = 1.5, 6.0  # standard deviations of one filter's log-likelihood


def soundness(guides: Group) -> np.ndarray:
    """By place in the stack, whether a guide's result can be trusted to lie near the optimum."""
    sound = np.zeros(len(guides.context.stack), bool)
    for row, place in enumerate(guides.places):
        sound[place] = (fit := guides.result(row)) is not None and fit.status in _SOUND
    return sound


def fit_with_particles(group: Group, sound: np.ndarray, kind: str) -> None:
    """The group's search is that of the Gaussian filter."""
    for part, state, runs in refined(group, sound):
        write_particles(part, state, runs, kind)


def refined(group: Group, sound: np.ndarray) -> Iterator[tuple[Group, Refinement, Evaluation]]:
    """Its parts, each with its estimates and the last filters there."""
    guides = group.search
    near = np.clip(guides.best.local.position, guides.typical - 15, guides.typical + 15)
    for part in group.bound(np.where(sound[group.places, None], near, guides.points[:, 0])):
        state = part.map(particles.begin, part.search, sound[part.places])
        yield part, *part.during(0, 0.8).run(particles.stages(part.objectives), state)


def write_particles(group: Group, state: Refinement, runs: Evaluation, kind: str) -> None:
    search, tables = group.map(particles.conclude, state, runs)
    group, points = assessed(group._replace(search=search, tables=tables), kind), {}
    if len(rows := to_profile(group)):
        some = group.take(rows).during(0.8, 1)
        walks = some.map(adjusted.begin, take(state, rows), some.found)
        sides = some.run(adjusted.stages(some.objectives), walks)[0].points
        centres = np.mean(np.split(sides[:, :, 0], 2, axis=1), axis=0)
        walked = by_target(centres, sides[:, :, 1:])
        ends = np.array([[adjusted.interval(*x.T) for x in each] for each in walked]).mT
        group = group.put(rows, assessed(some, kind, ends))
        points = dict(zip(rows, walked, strict=True))
    method = take(group.objectives.method, 0)
    write_fits(group, points, partial(_of_search, group, method, state, _traces(group, state)))


def _traces(group: Group, states: Refinement) -> list[pd.DataFrame]:
    """The path of each series' search. Cutting one table is far faster than making many."""
    steps = states.steps.reshape(len(states.steps), -1, states.steps.shape[-1])
    points = np.concatenate([states.passes, steps], axis=1)
    rows, places = np.nonzero(~np.isnan(points[..., 0]))
    stages = np.where(places < states.passes.shape[1], "iterated filtering", "gradient")
    space = take(group.objectives.space, rows if group.objectives.series.groups else rows[:, None])
    values = space.constrain(points[rows, places, :-1])
    columns = {"stage": stages.tolist(), "loglik": points[rows, places, -1]}
    columns |= {name: x for name, x in values.items() if x.ndim == 1}
    ends = np.searchsorted(rows, np.arange(len(points) + 1))
    table = pd.DataFrame(columns, np.arange(len(rows)) - ends[rows])
    return [table[a:b] for a, b in pairwise(ends)]


def _of_search(
    group: Group, method: Likelihood, states: Refinement, traces: list, k: int, result: Result
) -> Iterator[Problem]:
    """It adds the search's details to the result, and gives its problems."""
    logliks, sound = states.logliks[k], bool(states.sound[k])
    result.details.update(repeats=len(logliks), gaussian_start=sound, trace=traces[k])
    try:
        method.bind(Usage(group.series(k), result.params))
    except InputError as error:  # the estimate has outgrown the step or history chosen at the start
        yield Problem(str(error), "numerical_failure")
    if not (finite := np.isfinite(logliks)).any():
        return  # the evaluation's own problems name the cause
    size = result.details["particles"]
    spread = logliks.std(ddof=1) if finite.all() else np.inf
    if spread > _NOISY:
        wanted = float(f"{size * min(spread**2, 25):.1g}")
        what = f"varies by {spread:.2g}" if finite.all() else "is sometimes -inf"
        yield Problem(
            f"With {size:,} particles one filter's log-likelihood {what}; "
            f"raise option `particles` to about {wanted:.0f}.",
            "too_few_particles" if spread > _HOPELESS else None,
        )
    if not states.search.best.converged[k] or states.lost[k] > 1 + 3 * spread:
        advice = "see the trace, and raise option `iterations` or option `particles`"
        yield Problem(f"The search did not settle on a peak; {advice}.", "not_converged")
