"""Choosing a method from the data alone."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._copies import updated
from ..data import IMPORTED, Series, check_counts, is_survey, total
from ..results import Problem
from ._given import Given, first_population
from ._parameters import Role

_FEW, _MANY = 5, 200  # cases in a report
_FADE_OUT = 3  # reports without a case
_LOW = 0.15  # a share of the reports: those without a case, or with few
_SLOW = 200  # reports, beyond which a particle fit takes minutes and is noisy
_LONG = 2500  # reports, beyond which one season is too simple and a filter too slow
SHORT = 30  # reports, in which a drift that leaves no misfit could not be seen
_NO_PEOPLE = "Without option `population`, a fall in R(t) is not split into immunity and control."
_OF_SI = {"gamma", "mu", "rho", "s0", "delay", "population", "births", "i0", "e0", "sigma"}
_OF_SI |= {"waning"}  # the parameters that the si method takes
_EVERYONE = 1e15  # a population that no epidemic depletes


class Advice(NamedTuple):
    method: str
    reason: str
    free: Sequence[str] = ()  # what the data call for, beyond the defaults
    problems: Sequence[Problem] = ()


def _level(series: Series) -> np.ndarray:
    window, seen = np.ones(max(1, min(5, len(series) // 20))), ~np.isnan(series.rough)
    totals = np.convolve(np.where(seen, series.rough, 0), window)[: len(seen)]
    counts = np.convolve(seen, window)[: len(seen)]
    return totals[counts > 0] / counts[counts > 0]


def _waves(level: np.ndarray) -> int:
    """How many times the counts rise from a low level to a high one."""
    top = np.quantile(level, 0.95)
    side = np.where(level > 0.5 * top, 1, np.where(level <= 0.25 * top, -1, 0))
    return int(np.sum(np.diff(side[side != 0], prepend=-1) > 0))


def _peaks(level: np.ndarray) -> int:
    """Those of any height that stand twice as high as their troughs."""
    from scipy.signal import find_peaks  # slow to import

    return len(find_peaks(np.log(np.pad(level, 1) + _FEW), prominence=np.log(2))[0])


def is_recurrent(series: Series, given: Given) -> bool:
    cycle, series = given.model.cycle or series.clock.year, total(series)
    if cycle is None:
        return (given.replenished or len(series) > 100) and _waves(_level(series)) >= 3
    if float(series.durations.sum()) <= 1.9 * series.clock.duration(cycle, "period"):
        return False
    if "births" in series.columns or _waves(level := _level(series)) >= 2:
        return True
    if not given.replenished:
        return _peaks(level) >= 3
    bell = _peaks(level) == 1 and max(level[0], level[-1]) < 0.05 * level.max()
    return not bell or bool(given.model.cycle)


def _fade_outs(series: Series) -> int:
    """How often the cases stop for several reports and then return."""
    reports = series.rough[~np.isnan(series.rough)]
    return int(np.sum(np.diff(np.flatnonzero(reports > 0)) > _FADE_OUT))


def without_depletion(series: Series, has_rho: bool) -> Series:
    """Depletion is then part of β(t). Unless rho is known, the reports stand for the infections."""
    ones = np.ones(len(series))
    columns = ({} if has_rho else {"rho": ones}) | series.columns | {"population": _EVERYONE * ones}
    return updated(series, columns=columns)


def has_no_depletion(series: Series) -> bool:
    return "population" in series.columns and series.columns["population"].item(0) == _EVERYONE


def needs_no_population(series: Series, given: Given) -> bool:
    """Whether a drift has to stand for depletion too: nothing says how immunity comes and goes."""
    if not given.model.standard or given.replenished or Role.SUSCEPTIBLE in given.on:
        return False
    if series.groups or any(map(is_survey, series.streams.values())):
        return False
    people = first_population(given.fixed, series)
    return not people or np.nansum(series.rough) > people / 2 or is_recurrent(series, given)


def advise(series: Series, given: Given, any_kind: bool, weighs: bool, stepped: bool) -> Advice:
    """The method to begin with. Unless of `any_kind`, it is a likelihood.

    With `weighs` the evidence is to say if β drifts, and with `stepped` the user has tuned a step.
    """
    check_counts(series)
    model = given.model
    if "removals" in series.columns:
        return Advice("exact", "The removals are given, so the exact method was chosen.")
    if model.drifts or "drift" in (*given.fixed, *given.free):
        return Advice("laplace", "β drifts, so the laplace method was chosen.")
    if model.share_drifts:
        return Advice("laplace", "A reported share drifts, so the laplace method was chosen.")
    if given.law:
        why = "The generation interval is given as a law"
        return Advice("laplace", f"{why}, so the laplace method was chosen.")
    recurrent = is_recurrent(series, given)
    if weighs and given.knows_generation and needs_no_population(series, given):
        if recurrent and Role.REPORTING in given.unset:
            why = "The cases come in waves, and no births explain them"
            return Advice("laplace", f"{why}, so the laplace method was chosen.")
        if not recurrent and len(series) > SHORT and not first_population(given.fixed, series):
            why = "The population is not known, so the laplace method was chosen."
            return Advice("laplace", why, problems=[Problem(_NO_PEOPLE)])
    alone, series = not (series.groups or series.streams), total(series)
    if not recurrent:
        return _for_outbreak(series, stepped or Role.NOISE in given.on)
    fixed, free = given.fixed, given.free
    plain = not free and not model.shaped and fixed.keys() <= _OF_SI
    plain &= IMPORTED not in series.columns and alone
    if any_kind and plain and "births" in series.columns and model.can_be_reconstructed:
        if Role.POPULATION not in given.on:
            why = "The epidemics recur, and births are known but not the population"
            return Advice("si", f"{why}, so the si method was chosen.")
        if len(series) > _LONG and "gamma" in fixed and np.mean(series.rough == 0) < 0.1:
            why = f"The epidemics recur through {len(series):,} reports, too many for one season"
            return Advice("si", f"{why}, so the si method was chosen.")
    return _for_recurrence(series, given)


def _filter(few: bool, why: str) -> tuple[str, str]:
    if few:
        return "particle", f"{why}, so the particle filter was chosen."
    return "gaussian", f"{why}, so the Gaussian filter was chosen."


def _for_outbreak(series: Series, noisy: bool) -> Advice:
    reports = series.rough[~np.isnan(series.rough)]
    least = reports[: np.argmax(reports) + 1].min()
    if not noisy:
        why = None
        if np.any(reports % 1 > 0):
            why = "whose counts are not whole people"
        elif least >= _MANY:
            why = f"with {least:,.0f} cases or more up to its peak, too many for chance to matter"
        if why:
            reason = f"This is one outbreak {why}, so trajectory matching was chosen."
            return Advice("trajectory", reason)
    if few := bool(np.median(reports) < _FEW):
        why = f"This is one outbreak, with under {_FEW} cases in most reports"
    else:
        why = "This is one outbreak, in which chance shapes the early growth"
    return Advice(*_filter(few, why))


def _for_recurrence(series: Series, given: Given) -> Advice:
    unset, gaps = given.unset, _fade_outs(series)
    few, freed, problems = bool(np.mean(series.rough == 0) > _LOW), [], []
    why = "The epidemics recur with " + ("no case in many reports" if few else "ample counts")
    if gaps:
        why = f"The epidemics recur and fade out {gaps} times" + ", with ample counts" * (not few)
    method, reason = _filter(few, why)
    if len(series) > _SLOW and np.mean(series.rough < _FEW) > _LOW:
        why = f"The epidemics recur through {len(series):,} reports, many with under {_FEW} cases"
        why += f", and fade out {gaps} times" * bool(gaps)
        method, reason = "branching", f"{why}, so the branching filter was chosen."
    if gaps and Role.IMPORTS in unset:
        freed = [unset[Role.IMPORTS]]
        reason = f"{reason} To end the fade-outs, {unset[Role.IMPORTS]} is estimated."
    if {Role.BIRTHS, Role.DEATH} <= unset.keys() and not given.replenished:
        freed.append(unset[Role.DEATH])
        message = f"The births are not known, so their rate {freed[-1]} is estimated"
        if Role.REPORTING not in unset and "rho" not in given.free:
            problems.append(Problem(f"{message}; R0 rests on it and on rho."))
        else:
            advice = "only the shape of β(t) can be trusted; give births, or set mu or waning."
            problems.append(Problem(f"{message}, and {advice}", "no_births"))
    return Advice(method, reason, freed, problems)
