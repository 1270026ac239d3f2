"""Particle fits of a group, from the Gaussian filter's."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .._errors import InputError
from ..data import Series
from ..estimate import (
    Objective,
    Refinement,
    Search,
    adjusted_interval,
    begin_refinement,
    begin_walks,
    conclude,
    refinement_stages,
    run_stacked,
    walk_stages,
)
from ..likelihoods import Usage
from ..numerics import put, take
from ..results import Problem, Result
from ._groups import Group, bound
from ._optima import Fitted, assessed, by_target, to_profile, write_fits
from ._progress import Context

_NOISY, _HOPELESS = 1.5, 6.0  # standard deviations of one filter's log-likelihood


def is_sound(guide: object) -> bool:
    return isinstance(guide, Result) and guide.status in ("ok", "on_bound")


def fit_with_particles(
    context: Context, group: Group, guides: Search, sound: np.ndarray, kind: str
) -> None:
    """`guides` are the Gaussian filter's searches, and `sound` says which of those to trust."""
    near = np.clip(guides.best.local.position, guides.typical - 15, guides.typical + 15)
    for part, rows in bound(context, group, np.where(sound[:, None], near, guides.points[:, 0])):
        state = part.map(context, begin_refinement, take(guides, rows), sound[rows])
        run = part.objectives, state, context.runner, context.part(0.0, 0.8).report
        state, runs = run_stacked(refinement_stages(part.objectives), *run)
        search, tables = part.map(context, conclude, state, runs)
        found, points = assessed(context, part, search, tables, kind), {}
        if len(some := to_profile(search, found)):
            walking, given = part.take(some), take((state, found), some)
            run = (
                walking.objectives,
                walking.map(context, begin_walks, *given),
                context.runner,
                context.part(0.8, 1.0).report,
            )
            walked = run_stacked(walk_stages(walking.objectives), *run)[0].points
            sides = np.split(walked[:, :, 0], 2, axis=1)  # which both begin at the estimate
            walked = np.concatenate(
                [np.mean(sides, axis=0)[:, :, None], by_target(walked[:, :, 1:])], axis=2
            )
            ends = np.array([[adjusted_interval(*x.T) for x in each] for each in walked]).mT
            after = assessed(context, walking, *take((search, tables), some), kind, ends)
            found, points = put(found, some, after), dict(zip(some.tolist(), walked, strict=True))
        for k, result in write_fits(context, part, Fitted(search, tables, found, points)):
            objective, own = take((part.objectives, state), k)
            at = len(part.problems)
            result.problems[at:at] = _problems(objective, part.stack[k], own, result)
            result.details.update(
                repeats=len(own.logliks),
                gaussian_start=bool(own.sound),
                trace=_trace(objective, own),
            )


def _trace(objective: Objective, state: Refinement) -> pd.DataFrame:
    points = np.concatenate([state.passes, *state.steps])
    stages = np.where(np.arange(len(points)) < len(state.passes), "iterated filtering", "gradient")
    taken = ~np.isnan(points[:, 0])
    values = objective.space.constrain(points[taken, :-1])
    table = {"stage": stages[taken].tolist(), "loglik": points[taken, -1]}
    return pd.DataFrame(table | {name: x for name, x in values.items() if x.ndim == 1})


def _problems(
    objective: Objective, series: Series, state: Refinement, result: Result
) -> Iterator[Problem]:
    try:
        objective.method.bind(Usage(series, result.params))
    except InputError as error:  # the estimate has outgrown the step or history chosen at the start
        yield Problem(str(error), "numerical_failure")
    if not (finite := np.isfinite(state.logliks)).any():
        return  # the evaluation's own problems name the cause
    particles, spread = (
        result.details["particles"],
        state.logliks.std(ddof=1) if finite.all() else np.inf,
    )
    if spread > _NOISY:
        wanted = float(f"{particles * min(spread**2, 25):.1g}")
        what = f"varies by {spread:.2g}" if finite.all() else "is sometimes -inf"
        yield Problem(
            f"With {particles:,} particles one filter's log-likelihood {what}; "
            f"raise option `particles` to about {wanted:.0f}.",
            "too_few_particles" if spread > _HOPELESS else None,
        )
    if not state.search.best.converged or state.lost > 1 + 3 * spread:
        yield Problem(
            "The search did not settle on a peak; see the trace, and raise option `iterations` "
            "or option `particles`.",
            "not_converged",
        )
