"""Maximum likelihood with the particle filter: a start, iterated filtering, and then gradients."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
import pandas as pd

from .._errors import InputError
from ..likelihoods import Evaluation, Particle, pool
from ..models import Space
from ..numerics import Z, one_off
from ..results import Problem, Result
from ._adjusted import adjusted_interval, trace_profile
from ._ascent import Noisy, Summit
from ._diagnosis import Diagnosis, diagnose, not_identified, target_names
from ._intervals import invert
from ._iterated import iterate
from ._maximise import conclude, failure, make_objective, maximise
from ._plan import Plan
from ._progress import Progress, part_of
from ._smoothness import FIRST_WEIGHT, best_weight, smoothness_details
from ._starts import candidates
from ._uncertainty import (
    Uncertainty,
    natural,
    profile_problems,
    profile_table,
    reported_targets,
    unmeasured,
    widening,
)

_FEW_PASSES, _MANY_PASSES = 2, 60
_WIDE, _NARROW = 0.4, 0.03  # how far a parameter wanders in the first and last of many passes
_LEAST_REPEATS = 6
_NOISY, _HOPELESS = 1.5, 6.0  # standard deviations of one filter's log-likelihood

_pool = one_off(pool)


def _guide(plan: Plan, guess: dict[str, Any], starts: int, seed: int, report: Progress) -> Result:
    """The Gaussian filter's fit, which knows nothing of the parameters that a process adds."""
    assert isinstance(plan.method, Particle)
    own = {name: domain for name, domain in plan.free.items() if name not in plan.added}
    if not own:
        return Result("", "", None, [])
    fixed = plan.fixed | {name: guess[name] for name in plan.free.keys() - own.keys()}
    start = {name: value for name, value in plan.start.items() if name in own}
    simpler = dataclasses.replace(
        plan, method=plan.method.guide, free=own, fixed=fixed, start=start
    )
    return maximise(simpler, "none", max(starts // 2, 1), seed, report)


def _walks(noisy: Noisy, u: np.ndarray, penalty: np.ndarray, sound: bool) -> list[np.ndarray]:
    """The root of the random walk's covariance in each pass."""
    passes = noisy.objective.method.iterations
    if passes is None:
        passes = _FEW_PASSES if sound else _MANY_PASSES
    root: np.ndarray = np.eye(len(u))
    sizes = np.geomspace(_WIDE, _NARROW, passes)
    if sound and passes and np.isfinite(information := noisy.local(u)[0].information).all():
        # Near the peak the walk can follow the likelihood's ridges, by about a standard error.
        root, sizes = np.linalg.inv(information + penalty + root), np.geomspace(1.0, 0.3, passes)
        root = np.linalg.cholesky((root + root.T) / 2)
    elif place := noisy.objective.space.slices.get("shape"):
        root[place] /= 2
    return [size * root for size in sizes]


def maximise_with_particles(
    plan: Plan,
    intervals: str,
    starts: int,
    seed: int,
    report: Progress,
    guide: Result | None = None,
) -> Result:
    """`guide` is the Gaussian filter's fit, if there is one already."""
    space = Space(plan.free, plan.population)
    typical, points = candidates(plan, space, seed)
    if guide is None:
        first = part_of(report, 0.0, 0.25, "Gaussian filter: ")
        guide = _guide(plan, space.constrain(points[0]), starts, seed, first)
    guided = [space.unconstrain(guide.params)] if guide.params else []
    # A value that an unsound fit left on a bound could not come back from there.
    sound = guide.status in ("ok", "on_bound")
    reach = 15 if sound else 3
    guided = [np.clip(u, typical - reach, typical + reach) for u in guided if not np.isnan(u).any()]
    objective = make_objective(plan, space, [*guided[:sound], *points][0])
    noisy, roughness = Noisy(objective, seed), space.penalty(plan.model.transmission.penalty())
    weight = guide.details.get("smoothness", FIRST_WEIGHT)

    report("Compiling the particle filter", 0.25)
    if sound := sound and bool(guided):
        gap = noisy.height(guided[0], 0 * roughness) - (guide.loglik or 0.0)
        sound = abs(gap) < 3 + 0.01 * len(plan.series)
    if sound:
        start = guided[0]
        noisy.economise()
    else:
        weight, inner = FIRST_WEIGHT, [np.clip(u, typical - 3, typical + 3) for u in guided]
        start = max([*inner, *points], key=lambda u: noisy.height(u, weight * roughness))
    penalty = weight * roughness

    visited, walks = [start], _walks(noisy, start, penalty, sound)
    for done, (u, loglik) in enumerate(iterate(objective, start, walks, penalty, noisy.keys)):
        report(
            f"Iterated filtering, pass {done + 1} of {len(walks)}", 0.3 + 0.3 * done / len(walks)
        )
        noisy.trace.append(("iterated filtering", u, loglik))
        visited[1:] = [u]
    best = max(visited, key=lambda u: noisy.height(u, penalty, 1 if sound else 3))

    def ascend(u: np.ndarray) -> Summit | None:
        return noisy.ascend(
            u, penalty, 4 if sound else 8, lambda k: report(f"Gradient step {k + 1}", 0.6 + k / 200)
        )

    summit = ascend(best)
    for _ in range(3 if roughness.any() and not sound else 0):
        if summit is None or 0.6 < (better := best_weight(summit.local, roughness)) / weight < 1.6:
            break
        weight, penalty = better, better * roughness
        summit = ascend(summit.local.position)
    if summit is None:
        return failure(plan, objective, noisy.evaluate(best))

    report("Evaluating the likelihood", 0.8)
    repeats = max(objective.method.repeats, _LEAST_REPEATS)
    runs = [noisy.evaluate(summit.local.position) for _ in range(repeats)]
    found = [*plan.problems, *_search_problems(noisy, summit, best, penalty, runs)]
    local = summit.local._replace(
        evaluation=jax.device_get(_pool(jax.tree.map(lambda *x: np.stack(x), *runs)))
    )
    diagnosis = diagnose(objective, local, penalty, typical)
    details = smoothness_details(space, local, roughness, weight, diagnosis.held)
    uncertainty = _assess(noisy, summit, penalty, diagnosis, intervals, report)
    found += [*diagnosis.problems, *uncertainty.problems]
    more = {"repeats": repeats, "gaussian_start": sound, "trace": _trace(noisy)}
    return conclude(objective, local, uncertainty, found, details | more)


def _trace(noisy: Noisy) -> pd.DataFrame:
    rows = []
    for stage, u, loglik in noisy.trace:
        values = {n: float(x) for n, x in noisy.objective.space.constrain(u).items() if x.ndim == 0}
        rows.append({"stage": stage, "loglik": loglik} | values)
    return pd.DataFrame(rows)


def _search_problems(
    noisy: Noisy, summit: Summit, earlier: np.ndarray, penalty: np.ndarray, runs: list[Evaluation]
) -> Iterator[Problem]:
    logliks, u = np.array([run.conditional.sum() for run in runs]), summit.local.position
    try:
        noisy.objective.method.process.bind(noisy.objective.params(u), noisy.objective.series)
    except InputError as error:  # the estimate has outgrown the step or history chosen at the start
        yield Problem(str(error), "numerical_failure")
    if not np.isfinite(logliks).any():
        return  # the evaluation's own problems name the cause
    particles = noisy.objective.method.size
    spread = logliks.std(ddof=1) if np.isfinite(logliks).all() else np.inf
    if spread > _NOISY:
        wanted = float(f"{particles * min(spread**2, 25):.1g}")
        what = f"varies by {spread:.2g}" if np.isfinite(spread) else "is sometimes -inf"
        yield Problem(
            f"With {particles:,} particles one filter's log-likelihood {what}; "
            f"raise option `particles` to about {wanted:.0f}.",
            "too_few_particles" if spread > _HOPELESS else None,
        )
    lost = noisy.height(earlier, penalty, 3) - (logliks.mean() - u @ penalty @ u / 2)
    if not summit.converged or lost > 1 + 3 * spread:
        yield Problem(
            "The search did not settle on a peak; see the trace, and raise option `iterations` "
            "or option `particles`.",
            "not_converged",
        )


def _assess(
    noisy: Noisy,
    summit: Summit,
    penalty: np.ndarray,
    diagnosis: Diagnosis,
    kind: str,
    report: Progress,
) -> Uncertainty:
    objective, local = noisy.objective, summit.local
    names, targets = target_names(objective), reported_targets(objective, local)
    intervals: dict[str, Any] = unmeasured(objective, local)
    if kind == "none" or (diagnosis.unidentified and kind == "wald"):
        return Uncertainty(intervals, None, [], {})
    kept = ~diagnosis.held
    statistical = invert(local.information + penalty, kept)
    covariance = statistical * widening(objective, local, statistical) ** 2
    covariance, profiles, broken = covariance + summit.noise * np.outer(kept, kept), {}, []
    for done, k in enumerate(targets):
        slope = local.target_slopes[k]
        if not slope[kept].any():
            if side := diagnosis.bounds.get(k):
                bound = natural(objective, local.position, k, side * np.inf)
                intervals[names[k]] = (None, bound) if side > 0 else (bound, None)
            continue
        ends = local.targets[k] + Z * np.sqrt(slope @ covariance @ slope) * np.array([-1, 1])
        if kind == "profile":
            report(f"Profiling {names[k]}", 0.8 + 0.2 * done / len(targets))
            steady = invert(local.information + penalty + 0.05 * np.eye(len(kept)), kept)
            profile = trace_profile(noisy, local, penalty, steady, k)
            profiles[names[k]] = profile_table(objective, local.position, k, *profile)
            ends = np.array(adjusted_interval(profile))
            broken += [names[k]] if not np.isfinite(ends).all() else []
            ends[np.isinf(ends)] = np.nan
        intervals[names[k]] = tuple(natural(objective, local.position, k, end) for end in ends)
    problems = profile_problems(broken)
    if flat := [name for name in broken if names.index(name) in diagnosis.spreads]:
        problems.append(not_identified(flat))
    return Uncertainty(intervals, covariance, problems, profiles)
