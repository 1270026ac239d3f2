"""Choosing a method from the data alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Params
from ..data import IMPORTED, Law, Series, check_counts
from ..likelihoods import Exact, Laplace, Likelihood, Particle, Trajectory
from ..models import Constant, Model, Role, first_population, is_standard
from ..reconstruction import SI, Method
from ..results import Problem
from ..statespace import Hazard

_FEW, _MANY = 5, 200  # cases in a report
_FADE_OUT = 3  # reports without a case
_LONG = 2500  # reports, beyond which one season is too simple and a filter too slow
SHORT = 30  # reports, in which a drift that leaves no misfit could not be seen
_NO_PEOPLE = "Without option `population`, a fall in R(t) is not split into immunity and control."
_STAYS = Role.REMOVAL, Role.LATENCY
_EVERYONE = 1e15  # a population that no epidemic depletes
_TRAJECTORY, _EXACT, _SI = Trajectory(), Exact(), SI()
Estimator = Likelihood | Method


@dataclass(frozen=True)
class Auto:
    """Chooses a method from the data, and gives its reasons as `details["choice"]`.

    It weighs a constant or seasonal β against a drifting one by their evidence. A Gaussian fit is
    checked by the particle filter, which takes over if the two disagree.

    Args:
        particle: The filter for that check and for any particle fit. Its step is also the
            Gaussian filter's.
        drift: Whether to weigh a drift on top of the model's shape of β(t). Unless given, that is
            done if the model names no shape.
    """

    name: ClassVar[str] = "auto"
    particle: Particle = field(default_factory=Particle)
    drift: bool | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.particle, Particle) or type(self.particle.process) is not Hazard:
            raise InputError("Give option `particle` a jsir.Particle() on the hazard process.")

    @cached_property
    def gaussian(self) -> Likelihood:
        return self.particle.guide

    @cached_property
    def laplace(self) -> Laplace:
        return Laplace(self.particle.guide.step, self.particle.guide.raw_rates)

    def weighs(self, model: Model) -> bool:
        """Whether the evidence is to say if β drifts."""
        asked = model.transmission is None if self.drift is None else self.drift
        return asked and model.uses_beta and not model.drifts


class Given(NamedTuple):
    """The parameters that the user set and freed, and the roles that are thereby switched on."""

    fixed: Params
    free: list[str]
    on: set[Role]
    unset: dict[Role, str]  # of the other parameters
    law: Law | None = None  # of the generation interval

    @staticmethod
    def of(model: Model, series: Series, fixed: Params, free: list[str]) -> "Given":
        bare = updated(series, columns={})
        domains = model.with_transmission(Constant()).parameters(bare)
        on = {*free, *series.columns, *(name for name, value in fixed.items() if np.any(value))}
        unset = {d.role: n for n, d in domains.items() if n not in {*fixed, *free, *series.columns}}
        roles = {domain.role for name, domain in domains.items() if name in on}
        return Given(fixed, free, roles | ({Role.BIRTHS} if "births" in on else set()), unset)

    @property
    def knows_generation(self) -> bool:
        return self.unset.keys().isdisjoint(_STAYS)

    @property
    def replenished(self) -> bool:
        return not self.on.isdisjoint((Role.BIRTHS, Role.DEATH, Role.WANING))


class Choice(NamedTuple):
    method: Estimator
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


def is_recurrent(model: Model, series: Series, given: Given) -> bool:
    cycle = (model.transmission and model.transmission.cycle()) or series.clock.year
    if cycle is None:
        return (given.replenished or len(series) > 100) and _waves(_level(series)) >= 3
    if float(series.durations.sum()) <= 1.9 * series.clock.duration(cycle, "period"):
        return False
    if "births" in series.columns or _waves(level := _level(series)) >= 2:
        return True
    if not given.replenished:
        return _peaks(level) >= 3
    bell = _peaks(level) == 1 and max(level[0], level[-1]) < 0.05 * level.max()
    return not bell or bool(model.transmission and model.transmission.cycle())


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
    return "population" in series.columns and bool(series.columns["population"][0] == _EVERYONE)


def needs_no_population(model: Model, series: Series, given: Given) -> bool:
    """Whether a drift has to stand for depletion too: nothing says how immunity comes and goes."""
    if not is_standard(model) or given.replenished or Role.SUSCEPTIBLE in given.on:
        return False
    people = first_population(given.fixed, series)
    return not people or np.nansum(series.rough) > people / 2 or is_recurrent(model, series, given)


def can_reconstruct(model: Model) -> bool:
    return is_standard(model) and model.observe in ("infection", "onset", "removal")


def choose(auto: Auto, model: Model, series: Series, given: Given, any_kind: bool) -> Choice:
    """The method to begin with. Unless of `any_kind`, it is a likelihood."""
    check_counts(series)
    if "removals" in series.columns:
        return Choice(_EXACT, "The removals are given, so the exact method was chosen.")
    if model.drifts or "drift" in (*given.fixed, *given.free):
        return Choice(auto.laplace, "β drifts, so the laplace method was chosen.")
    if given.law:
        why = "The generation interval is given as a law"
        return Choice(auto.laplace, f"{why}, so the laplace method was chosen.")
    recurrent = is_recurrent(model, series, given)
    if auto.weighs(model) and given.knows_generation and needs_no_population(model, series, given):
        if recurrent and Role.REPORTING in given.unset:
            why = "The cases come in waves, and no births explain them"
            return Choice(auto.laplace, f"{why}, so the laplace method was chosen.")
        if not recurrent and len(series) > SHORT and not first_population(given.fixed, series):
            why = "The population is not known, so the laplace method was chosen."
            return Choice(auto.laplace, why, problems=[Problem(_NO_PEOPLE)])
    if not recurrent:
        return _for_outbreak(auto, series, Role.NOISE in given.on)
    fixed, free = given.fixed, given.free
    plain = not free and model.transmission is None and fixed.keys() <= set(SI.takes)
    plain &= IMPORTED not in series.columns
    if any_kind and plain and "births" in series.columns and can_reconstruct(model):
        if Role.POPULATION not in given.on:
            why = "The epidemics recur, and births are known but not the population"
            return Choice(_SI, f"{why}, so the si method was chosen.")
        if len(series) > _LONG and "gamma" in fixed and np.mean(series.rough == 0) < 0.1:
            why = f"The epidemics recur through {len(series):,} reports, too many for one season"
            return Choice(_SI, f"{why}, so the si method was chosen.")
    return _for_recurrence(auto, series, given)


def _filter(auto: Auto, few: bool, why: str) -> tuple[Likelihood, str]:
    if few:
        return auto.particle, f"{why}, so the particle filter was chosen."
    return auto.gaussian, f"{why}, so the Gaussian filter was chosen."


def _for_outbreak(auto: Auto, series: Series, noisy: bool) -> Choice:
    reports, process = series.rough[~np.isnan(series.rough)], auto.particle.process
    least = reports[: np.argmax(reports) + 1].min()
    if not (noisy or process.step or process.settings()["raw_rates"]):
        why = None
        if np.any(reports % 1 > 0):
            why = "whose counts are not whole people"
        elif least >= _MANY:
            why = f"with {least:,.0f} cases or more up to its peak, too many for chance to matter"
        if why:
            reason = f"This is one outbreak {why}, so trajectory matching was chosen."
            return Choice(_TRAJECTORY, reason)
    if few := bool(np.median(reports) < _FEW):
        why = f"This is one outbreak, with under {_FEW} cases in most reports"
    else:
        why = "This is one outbreak, in which chance shapes the early growth"
    return Choice(*_filter(auto, few, why))


def _for_recurrence(auto: Auto, series: Series, given: Given) -> Choice:
    unset, gaps = given.unset, _fade_outs(series)
    few, freed, problems = bool(np.mean(series.rough == 0) > 0.15), [], []
    why = "The epidemics recur with " + ("no case in many reports" if few else "ample counts")
    if gaps:
        why = f"The epidemics recur and fade out {gaps} times" + ", with ample counts" * (not few)
    method, reason = _filter(auto, few, why)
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
    return Choice(method, reason, freed, problems)
