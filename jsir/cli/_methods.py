"""The options that tune a method, and the method that they describe."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated, Any

from .._errors import InputError
from ..data import Clock
from ..likelihoods import FILTERED, LIKELIHOODS, Particle
from ..reconstruction import FC, SI, TSIR, Gradient, S
from ..statespace import ODE, Gillespie, Hazard, PoissonSteps, Renewal, TauLeap
from ..workflow import Auto
from ._options import numbers, option, pick
from ._output import say

FITTING = LIKELIHOODS | {m.name: m for m in (TSIR, Gradient, SI, S, FC)}
PROCESSES: dict[str, Any] = {
    p.name: p for p in (ODE, Gillespie, TauLeap, Hazard, PoissonSteps, Renewal)
}
_OF_FILTER = ("particles", "repeats", "iterations")
_PANEL = "Reconstruction"


@dataclass
class Stepping:
    step: Annotated[str | None, option("Method", "DT", "The stochastic process's step.")] = None
    raw_rates: Annotated[
        bool | None, option("Method", None, "No dwell-time correction.", "--raw-rates")
    ] = None

    exact_draws: Annotated[
        bool | None, option("Method", None, "Slower, exact count samplers.", "--exact-draws")
    ] = None
    lags: Annotated[int | None, option("Method", "N", "The renewal process's history.")] = None

    def arguments(self, clock: Clock) -> dict[str, Any]:
        step = None if self.step is None else clock.duration(self.step, "step")
        return {
            "step": step,
            "raw_rates": self.raw_rates,
            "exact": self.exact_draws,
            "lags": self.lags,
        }


@dataclass
class Filtering:
    particles: Annotated[int | None, option("Method", "N", "2,000, or sample's choice.")] = None
    repeats: Annotated[int | None, option("Method", "N", "Filters to average.")] = None


@dataclass
class Sampling:
    draws: Annotated[int | None, option("Method", "N", "Per chain; 1,000 by default.")] = None
    chains: Annotated[int | None, option("Method", "N", "Chains; 4 by default.")] = None
    warmup: Annotated[int | None, option("Method", "N", "Tuning; 300 iterations by default.")] = (
        None
    )
    acceptance: Annotated[float | None, option("Method", "P", "For NUTS; 0.9 by default.")] = None


@dataclass
class Reconstructing:
    smooth: Annotated[int | None, option(_PANEL, "Q", "Neighbours for loess; 0 for none.")] = None
    regression: Annotated[
        str | None, option(_PANEL, "KIND", "linear, spline, loess, lowess or gaussian.")
    ] = None
    replicates: Annotated[int | None, option(_PANEL, "R", "Of the bootstrap band.")] = None
    varying_rho: Annotated[
        bool | None,
        option(_PANEL, None, "Whether rho changes slowly.", "--varying-rho/--constant-rho"),
    ] = None
    peaks: Annotated[str | None, option(_PANEL, "T,T", "Two peaks in phase, for PTPI.")] = None
    iterates: Annotated[int | None, option(_PANEL, "N", "List PTPI's iterates.")] = None
    delays: Annotated[
        str | None, option(_PANEL, "P,P,...", "Chances of a delay of 0, 1... rows.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        peaks = self.peaks and [time.strip() for time in self.peaks.split(",")]
        return vars(self) | {"peaks": peaks} | numbers("delays", {"delays": self.delays})


def ignored(who: str, **options: object) -> None:
    for name in (name for name, value in options.items() if value is not None):
        say(f"Warning: {who} takes no option `{name}`, so it was ignored.")


def build(option_name: str, name: str, kinds: dict[str, Any], **arguments: Any) -> Any:
    """The method or process of this name, with those of the given arguments that it takes."""
    kind = pick(option_name, name, kinds)
    takes = {field.name for field in dataclasses.fields(kind)}
    given = {key: value for key, value in arguments.items() if value is not None}
    filtering = option_name == "method" and name in FILTERED
    outer = {key: given.pop(key) for key in _OF_FILTER if filtering and key in given}
    others = {key: value for key, value in given.items() if key not in takes}
    ignored(f"The {name} {option_name}", **others)
    built = kind(**{key: value for key, value in given.items() if key in takes})
    return Particle(process=built, **outer) if filtering else built


def for_fitting(name: str, kinds: dict[str, Any], **arguments: Any) -> Any:
    pick("method", name, {Auto.name: Auto, **kinds})
    if name != Auto.name:
        return build("method", name, kinds, **arguments)
    usable = {*_OF_FILTER, *(field.name for field in dataclasses.fields(Hazard))}
    if others := [key for key, x in arguments.items() if x is not None and key not in usable]:
        raise InputError(f"Name a method with option `method` to use option `{others[0]}`.")
    return Auto(build("method", "particle", kinds, **arguments))


def each_with_its_own(names: list[str], **arguments: Any) -> list[Any]:
    """For a comparison, where an option that one method lacks is meant for another."""
    methods = []
    for name in names:
        kind = pick("methods", name, FITTING)
        takes = {field.name for field in dataclasses.fields(kind)}
        takes |= set(_OF_FILTER if name in FILTERED else ())
        methods.append(build("method", name, FITTING, **{k: arguments.get(k) for k in takes}))
    return methods
