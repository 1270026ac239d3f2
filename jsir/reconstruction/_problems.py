"""A reconstruction's faults and warnings, in words, each with something to try."""

from collections.abc import Iterator

import numpy as np

from .._types import Params
from ..data import Series
from ..results import Problem
from ._method import Method, Reconstruction, Task, rows_in_generation, rows_in_step
from ._regression import Regressing
from ._setting import is_replenished

_FRAGILE = 0.1  # relative change in s0 for 1% in rho


def _negative(r: Reconstruction, params: Params, series: Series) -> str:
    susceptible = r.states["S"]
    first = series.clock.text(series.times[np.argmax(np.nan_to_num(susceptible, nan=1.0) <= 0)])
    message = f"The susceptibles are negative, first at time {first}, so there is no β(t): "
    if not is_replenished(params, series):
        least = r.parameters["rho"][0] * np.nansum(r.states["infections"]) / r.parameters["s0"][0]
        return message + f"infections outnumber people; give births, or try rho above {least:.3g}."
    if "rho" in params or "rho" in series.columns:
        counts = r.states["infections"] * r.states["rho"]
        supply = np.nansum(np.diff(susceptible) + r.states["infections"][1:])
        rho = r.details.get("balancing_rho", np.nansum(counts[1:]) / supply)
        advice = f"try rho near {rho:.3g}, or leave it unset."
        return f"{message}rho is too low for the births; {advice}"
    name = "s_mean" if "s_mean" in params else "s0"
    least = r.parameters[name][0] - np.nanmin(susceptible)
    return message + f"{name} is too low; set it above {least:.3g}, or try the gaussian method."


def _long_gap(series: Series) -> str:
    seen = np.flatnonzero(~np.isnan(series.cases))
    k = np.argmax(np.diff(seen))
    before, after = (series.clock.text(series.times[row]) for row in seen[k : k + 2])
    gap = f"Nothing is reported between {before} and {after}, so the susceptibles lose their level"
    return f"{gap}; keep one side with option `start` or option `end`, or try the gaussian method."


def _faults(r: Reconstruction, params: Params, series: Series, method: Method) -> Iterator[Problem]:
    """Causes come before their effects, since the first names the status."""
    rho, rows = r.states["rho"], len(series)
    messages = {
        "no_births": lambda: (
            "The series spans years, but nothing replaces the susceptibles; give births, or set mu."
        ),
        "too_many_zeros": lambda: (
            f"{r.details['zeros']} of {rows} reports are zero, too many for the {method.name} "
            "method, which needs unbroken transmission; try the particle method with imports."
        ),
        "too_many_gaps": lambda: (
            f"{r.details['gaps_filled']} of {rows} reports are missing and had to be interpolated; "
            "try the gaussian method, or choose a stretch with option `start` and option `end`."
        ),
        "long_gap": lambda: _long_gap(series),
        "coarse_reports": lambda: (
            f"Reports {series.interval:.3g} apart do not suit this generation interval in the "
            f"{method.name} method; check option `generation`, or try the gaussian method."
        ),
        "no_periodicity": lambda: (
            "The cases show no repeating cycle, so the susceptibles cannot be found from them; "
            "set s0 and rho, keep a stretch with option `start` and option `end`, "
            "or try the trajectory method."
        ),
        "negative_susceptibles": lambda: _negative(r, params, series),
        "unbalanced": lambda: (
            "At this rho the infections do not match the births; try rho near "
            f"{np.nanmean(rho) * np.nansum(r.states['infections']) / r.details['births']:.3g}, "
            "or leave it unset."
        ),
        "rho_above_one": lambda: (
            f"The reporting rate runs from {np.nanmin(rho):.3g} to {np.nanmax(rho):.3g}, outside 0 "
            "to 1: cases do not match births; check that births are for each interval, set rho, "
            "or try option `regression` at linear or the si method."
        ),
        "excess_susceptibles": lambda: (
            f"The susceptibles reach {np.nanmax(r.states['S']):.3g}, more than the population: "
            "rho or s0 is too high, or deaths are missing; try leaving rho and s0 unset."
        ),
        "not_identified": lambda: (
            "The data do not fix the number of susceptibles or all of β(t), so the scale of β "
            "and R0 is unknown; set s0 to about the population over R0, or try the gaussian method."
        ),
        "not_converged": lambda: "The regression did not settle; set s_mean, or try the si method.",
    }
    for status, message in messages.items():
        if r.faults.get(status, False):
            yield Problem(message(), status)


def problems(r: Reconstruction, task: Task) -> list[Problem]:
    method, model, params, series = task[:4]
    found, details = list(_faults(r, params, series, method)), r.details
    if not found and not np.isfinite(r.beta).any():
        message = "Too few successive reports have cases to give β(t); try the trajectory method."
        found.append(Problem(message, "failed"))
    notes, kinds = [], {"zeros_filled": "zeros", "gaps_filled": "missing reports"}
    if filled := [f"{int(details[key])} {what}" for key, what in kinds.items() if details.get(key)]:
        notes.append(f"{' and '.join(filled)} were filled by interpolation.")
    if "R0" not in r.parameters:
        notes.append("With no population, β is per pair of people, and R0 is unknown.")
    if "gamma" not in params:
        notes.append("With no option `generation`, each report is taken to last one generation.")
    if details.get("rho_varies", False):
        low, high = np.nanmin(r.states["rho"]), np.nanmax(r.states["rho"])
        notes.append(
            f"A constant rho makes the susceptibles drift, so it varies, from {low:.3g} to "
            f"{high:.3g}; slow changes in β cannot be told from it."
        )
    if "widened" in details:
        own, other = details["s_mean_by_regression"], details["s_mean_by_growth"]
        if own[1] > other[2] or own[2] < other[1]:
            notes.append(
                f"The regression puts the susceptibles at {own[0]:,.0f}, but at {other[0]:,.0f} "
                "once slow changes are left out, so the intervals span both; rho or the births may "
                "drift from what it assumes, which the si method allows for."
            )
    if "by_ptpi" in details and not details["by_ptpi"]:
        cause = "Too few susceptibles die for PTPI to converge"
        notes.append(f"{cause}, so s0 is from the growth rates.")
    elif "by_ptpi" in details and (s0 := r.parameters["s0"][0]) > 0:
        change = details["s0_if_rho_1_percent_higher"] / s0 - 1
        if change > _FRAGILE:
            notes.append(
                f"PTPI is fragile here: 1% more in rho raises s0 by {change:.0%}, and lowers R0 "
                "to match; unless rho is known that well, leave it unset."
            )
    if method.name == "fc" and is_replenished(params, series):
        notes.append("The fc method leaves out deaths, so S drifts up and β down; si does not.")
    if model.observe != "infection" and "delay" not in params and method.delays is None:
        notes.append("As delay is not set, it is the model's mean time from infection to report.")
    if method.name in ("tsir", "fc"):
        ratio = rows_in_generation(params, series) / rows_in_step(params, series)
        if abs(np.log(ratio)) > 0.12:
            cause = f"The generation is {ratio:.2f} of this method's step, which it takes for one"
            notes.append(f"{cause}; that biases β and R0, so compare with the si method.")
    if "alpha" in r.parameters and abs((alpha := r.parameters["alpha"][0]) - 1) > 0.1:
        notes.append(f"As alpha is {alpha:.2f}, β is not on the scale of other methods; R0 is.")
    if isinstance(method, Regressing) and "i0" in params and is_replenished(params, series):
        notes.append(f"With births, the {method.name} method makes no use of i0.")
    if 0 < params.get("delay", 0) < series.interval / 2:
        notes.append("The delay is under half a report, so it was rounded to none.")
    if (r.beta <= 0).any():
        notes.append("Smoothing took β below zero near wild raw values; raise option `smooth`.")
    return [*found, *map(Problem, notes), *(Problem(*x) for x in series.problems)]
