"""Particle fits of a group, from the Gaussian filter's."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from .._errors import InputError
from ..estimate import Refinement, adjusted, particles
from ..likelihoods import Usage
from ..numerics import take
from ..results import Problem, Result
from ._groups import Group
from ._optima import assessed, by_target, to_profile, write_fits

_NOISY, _HOPELESS = 1.5, 6.0  # standard deviations of one filter's log-likelihood


def soundness(guides: Group) -> np.ndarray:
    """By place in the stack, whether a guide's result can be trusted to lie near the optimum."""
    sound = np.zeros(len(guides.context.stack), bool)
    for row, place in enumerate(guides.places):
        sound[place] = (fit := guides.result(row)) is not None and fit.status in ("ok", "on_bound")
    return sound


def fit_with_particles(group: Group, sound: np.ndarray, kind: str) -> None:
    """The group's search is that of the Gaussian filter."""
    guides = group.search
    near = np.clip(guides.best.local.position, guides.typical - 15, guides.typical + 15)
    for part in group.bound(np.where(sound[group.places, None], near, guides.points[:, 0])):
        state = part.map(particles.begin, part.search, sound[part.places])
        state, runs = part.during(0, 0.8).run(particles.stages(part.objectives), state)
        search, tables = part.map(particles.conclude, state, runs)
        part, points = assessed(part._replace(search=search, tables=tables), kind), {}
        if len(rows := to_profile(part)):
            some = part.take(rows).during(0.8, 1)
            walks = some.map(adjusted.begin, take(state, rows), some.found)
            sides = some.run(adjusted.stages(some.objectives), walks)[0].points
            walked = by_target(
                np.mean(np.split(sides[:, :, 0], 2, axis=1), axis=0), sides[:, :, 1:]
            )
            ends = np.array([[adjusted.interval(*x.T) for x in each] for each in walked]).mT
            part = part.put(rows, assessed(some, kind, ends))
            points = dict(zip(rows, walked, strict=True))
        write_fits(part, points, partial(_of_search, part, state))


def _of_search(group: Group, states: Refinement, k: int, result: Result) -> Iterator[Problem]:
    """It adds the search's details to the result, and gives its problems."""
    objective, state = take((group.objectives, states), k)
    points = np.concatenate([state.passes, *state.steps])
    stages = np.where(np.arange(len(points)) < len(state.passes), "iterated filtering", "gradient")
    taken = ~np.isnan(points[:, 0])
    values = objective.space.constrain(points[taken, :-1])
    table = {"stage": stages[taken].tolist(), "loglik": points[taken, -1]}
    trace = pd.DataFrame(table | {name: x for name, x in values.items() if x.ndim == 1})
    result.details.update(repeats=len(state.logliks), gaussian_start=bool(state.sound), trace=trace)
    try:
        objective.method.bind(Usage(group.series(k), result.params))
    except InputError as error:  # the estimate has outgrown the step or history chosen at the start
        yield Problem(str(error), "numerical_failure")
    if not (finite := np.isfinite(state.logliks)).any():
        return  # the evaluation's own problems name the cause
    size = result.details["particles"]
    spread = state.logliks.std(ddof=1) if finite.all() else np.inf
    if spread > _NOISY:
        wanted = float(f"{size * min(spread**2, 25):.1g}")
        what = f"varies by {spread:.2g}" if finite.all() else "is sometimes -inf"
        yield Problem(
            f"With {size:,} particles one filter's log-likelihood {what}; "
            f"raise option `particles` to about {wanted:.0f}.",
            "too_few_particles" if spread > _HOPELESS else None,
        )
    if not state.search.best.converged or state.lost > 1 + 3 * spread:
        yield Problem(
            "The search did not settle on a peak; see the trace, and raise option `iterations` "
            "or option `particles`.",
            "not_converged",
        )
