"""Maximum likelihood for a likelihood without noise, from starting values to a `Result`."""

import dataclasses
from typing import Any

import numpy as np

from ..likelihoods import Evaluation, Gaussian, Trajectory, problems
from ..models import Space, prepare
from ..results import EFFECTIVE, Estimate, Problem, Result
from ._diagnosis import diagnose, residual_problems, rival_problems, size_problems
from ._intervals import BetterPeak
from ._objective import ROUGH, Local, Objective, Peak
from ._plan import Plan, with_short_step
from ._progress import Progress, part_of, silent
from ._rates import effective_band
from ._smoothness import FIRST_WEIGHT, smooth, smoothness_details
from ._starts import candidates, with_noise_swapped
from ._tables import describe
from ._uncertainty import Uncertainty, assess, band

_SAME_PEAK = 0.01  # in log-likelihood
_RESTARTS = 5
# These explain a search that never ends, or ends on a bound, so they name the status.
_ROOT_CAUSES = ("no_births", "particles_failed", "low_counts", "not_identified")


def maximise(plan: Plan, intervals: str, starts: int, seed: int, report: Progress) -> Result:
    space = Space(plan.free, plan.population)
    typical, points = candidates(plan, space, seed)
    objective = make_objective(plan, space, points[0])
    peaks, weight = find_peaks(plan, objective, points, starts, seed, part_of(report, 0, 0.8))
    peak = peaks[0]
    if peak.height == -np.inf:
        return failure(plan, objective, peak.local.evaluation)
    details: dict[str, Any] = {
        "starts": len(peaks),
        "starts_agreeing": sum(bool(other.height > peak.height - _SAME_PEAK) for other in peaks),
    }
    roughness = space.penalty(plan.model.transmission.penalty())
    penalty = weight * roughness

    for attempt in range(_RESTARTS + 1):
        diagnosis = diagnose(objective, peak.local, penalty, typical)
        kind = intervals if attempt < _RESTARTS else "none"
        try:
            finish = part_of(report, 0.8, 1.0)
            uncertainty = assess(objective, peak, penalty, diagnosis, typical, kind, finish)
            break
        except BetterPeak as better:
            peak = objective.climb(better.position, penalty)

    details |= smoothness_details(space, peak.local, roughness, weight, diagnosis.held)
    found = [*plan.problems, *diagnosis.problems, *uncertainty.problems]
    if not peak.converged or attempt == _RESTARTS:
        message = (
            "The search stopped before it reached a peak; try other starts, or set a parameter."
        )
        found.append(Problem(message, "not_converged"))
    if all(problem.status != "not_identified" for problem in found):
        found += rival_problems(objective, peaks)
    return conclude(objective, peak.local, uncertainty, found, details)


def make_objective(plan: Plan, space: Space, point: np.ndarray) -> Objective:
    params = plan.fixed | space.constrain(point)
    _, checked = prepare(plan.model, params, plan.series)
    method = with_short_step(plan.method, plan.model, params, plan.series)
    return Objective(plan.model, plan.series, method, space, {n: checked[n] for n in plan.fixed})


def find_peaks(
    plan: Plan,
    objective: Objective,
    points: list[np.ndarray],
    starts: int,
    seed: int,
    report: Progress,
) -> tuple[list[Peak], float]:
    """The peaks found, the best first, and the weight of any spline's penalty.

    Only the best is climbed to its top under that weight. The others keep their distance below it.
    """
    if plan.recurrent and isinstance(objective.method, Trajectory):
        points = points + _from_filter(plan, objective.space, seed, report)
    roughness = objective.space.penalty(plan.model.transmission.penalty())
    peaks = _search(objective, points, FIRST_WEIGHT * roughness, starts, bool(plan.start), report)
    best, weight = peaks[0], FIRST_WEIGHT * bool(roughness.any())
    if best.height == -np.inf:
        return peaks, weight
    if weight:
        report("Choosing the smoothness", 0.9)
        best, weight = smooth(objective, best, roughness)
    best = objective.climb(best.local.position, weight * roughness)
    gain = best.height - peaks[0].height
    return [best, *(peak._replace(height=peak.height + gain) for peak in peaks[1:])], weight


def _search(
    objective: Objective,
    points: list[np.ndarray],
    penalty: np.ndarray,
    starts: int,
    keep_first: bool,
    report: Progress,
) -> list[Peak]:
    """The peaks above the most promising points, highest first."""
    report("Compiling", 0.0)
    heights = []
    for done, point in enumerate(points):
        heights.append(objective.at(point, penalty).height)
        report("Trying starting values", 0.3 + 0.1 * done / len(points))
    order = [int(k) for k in np.argsort(np.negative(heights), kind="stable")]
    chosen = list(dict.fromkeys([0] * keep_first + order))[:starts]
    peaks = []
    for done, k in enumerate(chosen):
        report(f"Climbing from start {done + 1} of {len(chosen)}", 0.4 + 0.4 * done / len(chosen))
        peaks.append(objective.climb(points[k], penalty, tolerance=ROUGH))
    best = max(peaks, key=lambda peak: float(peak.height))
    if (swapped := with_noise_swapped(objective.space, best.local.position)) is not None:
        report("Trying the other source of noise", 0.8)
        peaks.append(objective.climb(swapped, penalty, tolerance=ROUGH))
    return sorted(peaks, key=lambda peak: -peak.height)


def _from_filter(plan: Plan, space: Space, seed: int, report: Progress) -> list[np.ndarray]:
    """A long trajectory's likelihood has many peaks. The filter's has few, and lies near."""
    report("Finding starting values with the Gaussian filter", 0.0)
    quiet = {"noise": 0.0} if "noise" in plan.model.parameters(plan.series) else {}
    filtered = dataclasses.replace(plan, method=Gaussian(), fixed=plan.fixed | quiet)
    guide = maximise(filtered, "none", 2, seed, silent)
    point = space.unconstrain(guide.params) if guide.params else np.array(np.nan)
    return [point] if np.isfinite(point).all() else []


def failure(plan: Plan, objective: Objective, evaluation: Evaluation) -> Result:
    causes = problems(evaluation, plan.model, plan.series, objective.method)
    message = "No starting value gave a finite likelihood; check what is set, or give starts."
    found = [Problem(message, "failed"), *causes, *map(Problem, plan.series.notes)]
    return Result(plan.series.name, plan.method.name, plan.series.clock.unit, found)


def conclude(
    objective: Objective,
    local: Local,
    uncertainty: Uncertainty,
    found: list[Problem],
    details: dict[str, Any],
) -> Result:
    params, intervals = objective.params(local.position), dict(uncertainty.intervals)
    if "phase" in intervals and (period := objective.model.transmission.cycle()):
        turns = period * np.round(params["phase"] / period)
        params["phase"] = params["phase"] - turns
        lower, upper = (None if end is None else float(end - turns) for end in intervals["phase"])
        intervals["phase"] = lower, upper
    bare = describe(objective.model, params, objective.series, objective.method, local.evaluation)
    transmission, covariance = bare.transmission, uncertainty.covariance
    if covariance is not None:
        beta, factor = transmission["beta"], band(objective, local.position, covariance)
        transmission = transmission.assign(lower=beta / factor, upper=beta * factor)
        if local.effective is not None:
            factor = effective_band(local.effective, covariance)
            transmission[EFFECTIVE[1]] = transmission[EFFECTIVE[0]] / factor
            transmission[EFFECTIVE[2]] = transmission[EFFECTIVE[0]] * factor
    if uncertainty.profiles:
        details = details | {"profiles": uncertainty.profiles}
    found = [*found, *size_problems(objective, local)]
    found += residual_problems(local.evaluation, np.asarray(objective.series.cases))
    estimated = {"position": local.position, "covariance": covariance}
    return dataclasses.replace(
        bare,
        problems=sorted([*found, *bare.problems], key=lambda p: p.status not in _ROOT_CAUSES),
        parameters={
            name: Estimate(value.estimate, *intervals[name]) if name in intervals else value
            for name, value in bare.parameters.items()
        },
        transmission=transmission,
        details=bare.details | details,
        setup=bare.setup | {"free": objective.space.description()} | estimated,
    )
