"""Trajectory fits of many outbreaks, with no Python between the iterations of any one.

With constant β and a known removal rate the likelihood has one peak, so one climb will do. Any fit
that shows the least doubt is left for the full search.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .._errors import InputError
from ..data import Series, record, stacked
from ..likelihoods import Trajectory
from ..models import HEAD_COUNTS, Constant, Model, Params, Space, stages
from ..numerics import Kernel, Z
from ..results import EFFECTIVE, Estimate, Problem, Result, Share
from ._choice import is_recurrent
from ._diagnosis import is_plain, target_names
from ._intervals import observed_information, probes
from ._maximise import make_objective
from ._objective import Climb, Local, Objective, Pull, run_climb
from ._plan import Plan, first_population, fix_generation, make_plan
from ._rates import effective_band
from ._setup import setup_of
from ._starts import first_starts

# Runs a kernel along the leading axis of its arguments, and gives the part that a function picks.
Runner = Callable[[Kernel, tuple, Any], Any]

_FREE = {"beta", "i0", "rho", "phi", "theta"}
_OPTIONS = {"method", "fixed", "free", "generation", "intervals", "seed"}
_PATIENCE, _CLOSE = 40, 1e-8  # iterations; the log-likelihood left to gain
# The solver's tolerance while far from the peak, and for the curvature. Each saves half the time.
_SEARCHING, _PROBING = 1e-5, 1e-6


def may_be_plain(options: dict[str, Any]) -> bool:
    """Whether these options of `fit` allow `fit_plain_outbreaks`."""
    given = {name for name, value in options.items() if value is not None}
    simple = given <= _OPTIONS and options.get("intervals", "wald") in ("wald", "none")
    return simple and isinstance(options.get("method"), Trajectory)


def fit_plain_outbreaks(
    model: Model, stack: Sequence[Series], rows: int, run: Runner, **options: Any
) -> dict[int, Result]:
    """The results that `fit` would give, by place in the stack, for the series that allow it."""
    fixed, free, method = options.get("fixed") or {}, options.get("free", []), options["method"]
    intervals = options.get("intervals", "wald")
    alike, results = defaultdict(list), dict[int, Result]()
    for k, s in enumerate(stack):
        usable = np.count_nonzero(s.cases > 0) > len(_FREE) and s.columns.keys() <= {"population"}
        if usable and not is_recurrent(model, s, fixed, free):
            alike[s.clock, s.interval, s.longest, *s.columns].append(k)
    for places in alike.values():
        try:
            stages(model)
            known = fix_generation(model, fixed, stack[places[0]], options.get("generation"))
            plan = make_plan(model, stack[places[0]], method, known, free, {})
            places = [k for k in places if _holds_counts(plan.fixed, stack[k])]
            if places and _has_one_peak(plan):
                found = _fit(plan, [stack[k] for k in places], rows, run, intervals == "wald")
                results |= {places[k]: result for k, result in found}
        except InputError:
            continue  # each series will meet it for itself
    return results


def _holds_counts(fixed: Params, series: Series) -> bool:
    return all(
        fixed[name] <= first_population(fixed, series) for name in fixed.keys() & HEAD_COUNTS
    )


def _has_one_peak(plan: Plan) -> bool:
    plain = isinstance(plan.model.transmission, Constant)
    return plain and {"beta"} <= plan.free.keys() <= _FREE and not plan.problems


def _fit(
    plan: Plan, stack: list[Series], rows: int, run: Runner, intervals: bool
) -> Iterator[tuple[int, Result]]:
    people = np.array([first_population(plan.fixed, series) for series in stack])
    space, every = Space(plan.free, people), stacked(stack, rows)
    starts = first_starts(plan, every, people)
    one = make_objective(
        dataclasses.replace(plan, series=stack[0]), Space(plan.free, people[0]), starts[0]
    )

    def climb(
        which: np.ndarray, start: np.ndarray, rtol: float, *ending: float, pick: Any = None
    ) -> Any:
        def each(x: Any) -> np.ndarray:
            return np.broadcast_to(np.asarray(x, float), (len(which), *np.shape(x)))

        objective = Objective(
            one.model,
            jax.tree.map(lambda x: x[which], every),
            dataclasses.replace(one.method, rtol=each(max(rtol, one.method.rtol))),
            Space(plan.free, people[which]),
            {name: x if isinstance(x, float) else each(x) for name, x in one.fixed.items()},
        )
        pull = Pull(each(np.zeros(len(target_names(one)))), each(0), each(0))
        penalty = each(np.zeros((space.size, space.size)))
        return run(run_climb, (objective, Climb(start, penalty, pull, *map(each, ending))), pick)

    near = climb(np.arange(len(stack)), starts, _SEARCHING, _CLOSE, _PATIENCE)
    which, local = jax.tree.map(lambda x: x[near.converged], (np.arange(len(stack)), near.local))
    plain = is_plain(one, local, every.cases[which])
    for name in plan.free.keys() & {"phi", "theta"}:  # so much scatter could hide a wrong peak
        plain &= local.position[:, space.slices[name].start] > 0
    which, position, expected = which[plain], local.position[plain], local.information[plain]
    if not len(which):
        return

    # The scores about that point give the curvature, and with it a Newton step to the very top.
    steps = probes(expected, 0.03)
    points = (position[:, None] + np.stack([steps, -steps])).reshape(-1, space.size)
    owners = np.tile(np.repeat(which, space.size), 2)
    scores = climb(owners, points, _PROBING, 0, 1, pick=lambda peak: peak.local.score)
    scores = scores.reshape(2, *steps.shape)
    observed = np.nan_to_num(observed_information(steps, *scores))
    curved = np.linalg.eigvalsh(observed).min(axis=-1) > 1e-9
    covariance = np.linalg.inv(np.where(curved[:, None, None], observed, np.eye(space.size)))
    score = np.nan_to_num(scores.mean(axis=(0, 2)))
    step = np.sum(covariance * score[:, None], axis=-1)
    curved &= np.sum(step * score, axis=-1) < 0.01
    peak = climb(which, position + step * curved[:, None], 0.0, 100 * _CLOSE, _PATIENCE)
    local, slopes, sound = peak.local, peak.local.target_slopes, curved & peak.converged
    reach = Z * np.sqrt(np.sum(slopes @ covariance * slopes, axis=-1)) if intervals else np.nan

    ends = local.targets + np.array([0, -1, 1])[:, None, None] * reach
    ends[0] = local.targets
    values = Space(plan.free, people[which]).constrain(ends[..., : space.size])
    values |= {
        name: np.exp(ends[..., space.size + k]) for k, (name, _) in enumerate(one.model.derived)
    }
    reports = {"time": every.clock.labels(every.times[which]), "cases": every.cases[which]}
    results = _results(
        one, [stack[k] for k in which], reports, values, local, covariance if intervals else None
    )
    yield from ((k, result) for k, result, ok in zip(which, results, sound, strict=True) if ok)


def _results(
    objective: Objective,
    stack: list[Series],
    reports: dict[str, np.ndarray],
    values: dict[str, np.ndarray],
    local: Local,
    covariance: Any,
) -> Iterator[Result]:
    """`values` are indexed by estimate, lower and upper end, and then by series."""
    model, free, evaluation = objective.model, objective.space.slices, local.evaluation
    fixed = {name: np.float64(x) for name, x in objective.fixed.items()}
    known = {name: Estimate(float(x), fixed=True) for name, x in fixed.items()}
    names = [n for n in (*model.parameters(stack[0]), *dict(model.derived)) if n in known | values]
    listed = {name: np.where(np.isfinite(x), x, None).T.tolist() for name, x in values.items()}  # type: ignore[call-overload]
    states = [n for n in (*model.compartments, *dict(model.totals)) if n in evaluation.states]
    betas = np.repeat(values["beta"].T[..., None], evaluation.mean.shape[1], axis=-1)
    fitted = reports | {
        "mean": evaluation.mean,
        "sd": evaluation.variance**0.5,
        "loglik": evaluation.conditional,
    }
    logliks = evaluation.conditional.sum(axis=-1).tolist()
    unit, method, time = stack[0].clock.unit, objective.method.name, {"time": reports["time"]}
    rates = time | dict(zip(("beta", "lower", "upper"), betas.swapaxes(0, 1), strict=True))
    if local.effective is not None:
        effective = local.effective[..., 0].copy()  # a view would keep the slopes alive
        factor = np.nan if covariance is None else effective_band(local.effective, covariance)
        rates |= zip(EFFECTIVE, (effective, effective / factor, effective * factor), strict=True)
    setup, domains = setup_of(model, objective.method), objective.space.description()
    paths = time | {name: evaluation.states[name] for name in states}
    for k, series in enumerate(stack):
        rows = len(series)
        yield Result(
            series=series.name,
            method=method,
            time_unit=unit,
            problems=[Problem(note) for note in series.notes],
            loglik=logliks[k],
            parameters={name: known.get(name) or Estimate(*listed[name][k]) for name in names},
            params=fixed | {name: values[name][0, k] for name in free},
            transmission=Share(rates, k, rows),
            states=Share(paths, k, rows),
            fitted=Share(fitted, k, rows),
            details={"starts": 1, "starts_agreeing": 1},
            setup={
                **setup,
                "series": record(series),
                "free": domains,
                "position": local.position[k],
                "covariance": None if covariance is None else covariance[k],
            },
        )
