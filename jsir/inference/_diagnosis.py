"""Whether a peak deserves trust: bounds, flat directions, and patterns in the residuals."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..likelihoods import Evaluation
from ..models import Constant
from ..numerics import Z
from ..results import Problem
from ._intervals import invert
from ._objective import Local, Objective, Peak

_FLAT = 1e-4  # information about one coordinate, with all the others known
_VAGUE = 1.0  # standard error of a logarithm: an interval that spans a factor of 50
_UNSEEN = 0.01  # a reporting rate so low that it needs a word
DOUBTFUL = 0.25  # the same, from which a Wald interval is checked by profile

# These can be vague, or vanish, without harm to β or R0.
_VANISHING = {"phi", "theta", "noise", "imports", "e0"}
_ESSENTIAL = {"beta", "gamma", "sigma", "rho", "s0", "alpha"}


class Diagnosis(NamedTuple):
    bounds: dict[int, int]  # coordinate to the side, -1 or 1, on which it has run off
    held: np.ndarray  # coordinates with no curvature to invert
    spreads: dict[int, float]  # standard errors of the logarithms of the essential targets
    problems: list[Problem]

    @property
    def unidentified(self) -> bool:
        return any(problem.status == "not_identified" for problem in self.problems)


def target_names(objective: Objective) -> list[str]:
    """One for each coordinate and each derived quantity."""
    names = []
    for name, place in objective.space.slices.items():
        size = place.stop - place.start
        names += [name] if size == 1 and name != "shape" else [f"{name}[{k}]" for k in range(size)]
    return names + [name for name, _ in objective.model.derived]


def not_identified(names: list[str]) -> Problem:
    message = (
        f"The data do not identify {', '.join(names)}: very different values fit about as well; "
        "set one of them, or give option `generation`."
    )
    return Problem(message, "not_identified")


def _to_log(objective: Objective, u: np.ndarray) -> np.ndarray:
    """What turns each target's standard error into that of a logarithm."""
    factors = np.ones((*u.shape[:-1], u.shape[-1] + len(objective.model.derived)))
    for name, place in objective.space.slices.items():
        if all(limit is not None for limit in objective.space.bounds(name)):
            factors[..., place] = expit(-u[..., place])
    return factors


def diagnose(
    objective: Objective, local: Local, penalty: np.ndarray, typical: np.ndarray
) -> Diagnosis:
    u, information = local.position, local.information + penalty
    names = target_names(objective)
    held = np.diag(information) < _FLAT
    bounds, on_bound, idle = {}, [], []
    for k, name in enumerate(names[: len(u)]):
        limits = objective.space.bounds(name.split("[")[0])
        if held[k] and abs(u[k] - typical[k]) > 3 and limits != (None, None):
            bounds[k] = side = 1 if u[k] > typical[k] else -1
            limit = limits[side > 0]
            where = "infinity" if limit is None else f"{float(limit):.8g}"
            message = f"The estimate of {name} lies on its bound, {where}"
            if name in _VANISHING:
                on_bound.append(Problem(f"{message}: the data do not call for it."))
            else:
                advice = (
                    ", so the model may not suit the data; check the population and what is set."
                )
                on_bound.append(Problem(message + advice, "on_bound"))
        elif held[k]:
            idle.append(name)

    # A ridge may end on a bound, where it would look like a peak: so bounds are released here.
    essential = [k for k, name in enumerate(names) if name in _ESSENTIAL or k >= len(u)]
    kept = ~held | np.isin(np.arange(len(u)), essential)
    covariance = local.target_slopes @ invert(information, kept) @ local.target_slopes.T
    errors = np.sqrt(np.abs(np.diag(covariance))) * _to_log(objective, u)
    spreads = {k: float(errors[k]) for k in essential if np.isfinite(errors[k])}
    vague = [names[k] for k, spread in spreads.items() if spread > _VAGUE]
    problems = [not_identified(vague)] if vague else []
    weak = [
        n for k, n in enumerate(names[: len(u)]) if errors[k] > 3 * _VAGUE and "shape[" not in n
    ]
    if others := [name for name in dict.fromkeys(idle + weak) if name not in vague]:
        known = _VANISHING | {"i0", "phase", "amplitude"}
        status = None if set(others) <= known else "not_identified"
        problems.append(Problem(f"The data say almost nothing about {', '.join(others)}.", status))
    return Diagnosis(bounds, held, spreads, problems + on_bound)


def rival_problems(objective: Objective, peaks: list[Peak]) -> list[Problem]:
    """An interval describes one peak, so another that the data cannot reject must be named."""
    names, best = target_names(objective), peaks[0]
    watched = [k for k, name in enumerate(names) if name in ("beta", "gamma", "rho", "R0")]
    for peak in peaks[1:]:
        # Near a bound, a great distance on the unconstrained scale is none on the natural one.
        scale = np.maximum(*(_to_log(objective, p.local.position) for p in (peak, best)))
        apart = (np.abs(peak.local.targets - best.local.targets) * scale)[watched]
        if peak.converged and best.height - peak.height < Z**2 / 2 and np.any(apart > 0.2):
            params = objective.space.constrain(peak.local.position)
            values = ", ".join(f"{n} {params[n]:.3g}" for n in params if n in _ESSENTIAL)
            message = (
                f"Another peak ({values}) fits nearly as well, {best.height - peak.height:.2g} "
                "lower in log-likelihood; the intervals may leave it out."
            )
            return [Problem(message)]
    return []


def _residual_correlation(fitted: Evaluation, cases: np.ndarray) -> np.ndarray:
    """Between successive reports, or zero if it is too low to matter."""
    residuals = np.clip((cases - fitted.mean) / np.sqrt(np.maximum(fitted.variance, 1e-12)), -4, 4)
    products = residuals[..., 1:] * residuals[..., :-1]
    pairs, seen = (np.maximum(np.sum(~np.isnan(x), axis=-1), 1) for x in (products, residuals))
    variance = np.maximum(np.nansum(residuals**2, axis=-1) / seen, 0.05)
    correlation = np.nansum(products, axis=-1) / pairs / variance
    return correlation * ((pairs >= 10) & (correlation >= np.maximum(0.4, 3 / np.sqrt(pairs))))


def is_plain(objective: Objective, local: Local, cases: np.ndarray) -> np.ndarray:
    """For each of a stack of peaks, whether nothing would be said of it, nor any profile traced."""
    names, size = target_names(objective), local.position.shape[-1]
    firm = np.linalg.eigvalsh(local.information).min(axis=-1) > _FLAT
    covariance = np.linalg.inv(np.where(firm[:, None, None], local.information, np.eye(size)))
    errors = np.sqrt(np.sum(local.target_slopes @ covariance * local.target_slopes, axis=-1))
    firm &= np.all(errors <= 3 * _VAGUE, axis=-1)
    errors *= _to_log(objective, local.position)
    most = [DOUBTFUL if n in _ESSENTIAL or k >= size else np.inf for k, n in enumerate(names)]
    if place := objective.space.slices.get("rho"):
        firm &= expit(local.position[:, place.start]) >= _UNSEEN
    return (
        firm
        & np.all(errors <= most, axis=-1)
        & (_residual_correlation(local.evaluation, cases) == 0)
    )


def residual_problems(fitted: Evaluation, cases: np.ndarray) -> list[Problem]:
    """Intervals assume that what the model leaves unexplained has no pattern."""
    if not (correlation := _residual_correlation(fitted, cases)):
        return []
    message = (
        f"Successive residuals are correlated ({correlation:.2f}), so the model misses part of the "
        "pattern and the intervals are too narrow; try another shape of β(t), or process noise."
    )
    return [Problem(message)]


def size_problems(objective: Objective, local: Local) -> list[Problem]:
    """With a constant β only immunity ends an outbreak, so a small one is taken to be vast."""
    rho = objective.params(local.position).get("rho", 1.0)
    closed = "s0" not in objective.space.slices and "births" not in objective.series.columns
    constant = isinstance(objective.model.transmission, Constant)
    if not (closed and constant and "rho" in objective.space.slices and rho < _UNSEEN):
        return []
    message = (
        f"The fit implies {1 / rho:,.0f} cases for each one reported. If the outbreak was ended by "
        "control and not by immunity, set rho, and set option `transmission` to smooth."
    )
    return [Problem(message)]
