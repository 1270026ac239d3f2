"""Intervals for a fit's parameters, and the band for its β(t)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import stdtrit

from ..likelihoods import Trajectory
from ..numerics import Z, one_off
from ..results import Problem
from ._diagnosis import DOUBTFUL, Diagnosis, not_identified, target_names
from ._intervals import curvature, profile_end
from ._objective import Local, Objective, Peak
from ._rates import beta_at_rows

Interval = tuple[float | None, float | None]


class Uncertainty(NamedTuple):
    intervals: dict[str, Interval]  # for each target that the free parameters move
    covariance: np.ndarray | None  # on the unconstrained scale
    problems: list[Problem]
    profiles: dict[str, pd.DataFrame]


@one_off
def _log_beta_slopes(objective: Objective, u: Array) -> Array:
    def log_beta(u: Array) -> Array:
        return jnp.log(beta_at_rows(objective.model, objective.params(u), objective.series))

    return jax.jacfwd(log_beta)(u)


def natural(objective: Objective, u: np.ndarray, target: int, value: float) -> float | None:
    with np.errstate(over="ignore"):
        if target >= len(u):
            natural = np.exp(value)
        else:
            name, place = next(x for x in objective.space.slices.items() if target < x[1].stop)
            moved = objective.space.constrain(np.where(np.arange(len(u)) == target, value, u))
            natural = np.ravel(moved[name])[target - place.start]
    return float(natural) if np.isfinite(natural) else None


def reported_targets(objective: Objective, local: Local) -> list[int]:
    """Those that get an interval."""
    moving, names = np.abs(local.target_slopes).sum(axis=1) > 0, target_names(objective)
    return [k for k, name in enumerate(names) if moving[k] and not name.startswith("shape[")]


def profile_table(
    objective: Objective, u: np.ndarray, target: int, values: np.ndarray, heights: np.ndarray
) -> pd.DataFrame:
    order = np.argsort(values)
    places = np.array([natural(objective, u, target, x) for x in values[order]], float)
    return pd.DataFrame({"value": places, "loglik": heights[order]})


def widening(objective: Objective, local: Local, covariance: np.ndarray) -> float:
    """The factor on a filter's standard errors for a scatter that few reports estimate.

    As in a regression, the variance is divided by n - p and not n, and Student's t replaces the
    normal. A trajectory's intervals stay those that other software gives.
    """
    scatter = objective.space.slices.keys() & {"phi", "theta", "noise"}
    if not scatter or isinstance(objective.method, Trajectory):
        return 1.0
    reports = np.sum(~np.isnan(objective.series.cases))
    fitted = np.clip(np.sum(covariance * local.information) - 1, 0, len(covariance) - 1)
    freedom = max(reports - fitted, 3.0)
    return float(stdtrit(freedom, 0.975) / Z * np.sqrt(max(reports / freedom, 1.0)))


def band(objective: Objective, u: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The factor between β(t) and either edge of its band."""
    slopes = np.asarray(_log_beta_slopes(objective, u))
    with np.errstate(over="ignore"):
        return np.exp(Z * np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=1))))


def unmeasured(objective: Objective, local: Local) -> dict[str, Interval]:
    names = target_names(objective)
    return {names[k]: (None, None) for k in reported_targets(objective, local)}


def profile_problems(broken: list[str]) -> list[Problem]:
    message = f"The profile of {', '.join(broken)} could not be followed to its end."
    return [Problem(message)] if broken else []


def assess(
    objective: Objective,
    peak: Peak,
    penalty: np.ndarray,
    diagnosis: Diagnosis,
    typical: np.ndarray,
    kind: str,
    report: Callable[[str, float], None],
) -> Uncertainty:
    """Wald intervals, except that a parameter on a bound has only a profile interval."""
    local, names = peak.local, target_names(objective)
    targets, intervals = reported_targets(objective, local), unmeasured(objective, local)
    lost = diagnosis.unidentified
    if kind == "none" or (lost and kind == "wald"):
        return Uncertainty(intervals, None, [], {})

    report("Measuring the curvature", 0.0)
    covariance, is_maximum = curvature(objective, peak, penalty, ~diagnosis.held)
    wider = widening(objective, local, covariance)
    problems, unbounded, skewed, broken = [], [], [], []
    if not (is_maximum or lost):
        message = "The likelihood does not curve down in every direction here; try other starts."
        problems.append(Problem(message, "not_converged"))

    points, profiles = list[tuple[float, float]](), {}

    def profile(k: int, side: int) -> float:
        given = objective, peak, penalty, k, side
        if k not in diagnosis.bounds:
            return profile_end(*given, covariance + np.diag(diagnosis.held), points)
        if side == diagnosis.bounds[k]:
            return side * np.inf
        return profile_end(*given, covariance, points, origin=typical[k])

    for done, k in enumerate(targets):
        name, slope = names[k], local.target_slopes[k]
        reach = Z * np.sqrt(slope @ covariance @ slope) * np.array([-1, 1])
        ends = local.targets[k] + wider * reach
        flat = k < len(local.position) and diagnosis.held[k]
        if kind == "profile" or flat or diagnosis.spreads.get(k, 0) > DOUBTFUL:
            report(f"Profiling {name}", done / len(targets))
            points[:] = [(local.targets[k], peak.height)]
            traced = np.array([profile(k, -1), profile(k, 1)])
            limits = [natural(objective, local.position, k, end) for end in traced]
            profiles[name] = profile_table(objective, local.position, k, *np.transpose(points))
            if np.isnan(traced).any():
                broken.append(name)
            elif k in diagnosis.spreads and (limits[0] == 0 or limits[1] is None):
                unbounded.append(name)
            elif (
                kind == "wald"
                and not flat
                and np.any(np.abs(traced - local.targets[k] - reach) > 0.5)
            ):
                skewed.append(name)
            if kind == "profile" or flat or name in unbounded:
                ends = traced
        lower, upper = (natural(objective, local.position, k, end) for end in ends)
        intervals[name] = lower, upper

    if unbounded and not lost:
        problems.append(not_identified(unbounded))
    if skewed:
        message = (
            f"The Wald intervals of {', '.join(skewed)} are poor; "
            "set option `intervals` to profile."
        )
        problems.append(Problem(message))
    problems += profile_problems(broken)
    return Uncertainty(
        intervals, None if lost or unbounded else wider**2 * covariance, problems, profiles
    )
