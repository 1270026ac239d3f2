"""The options that tune a method, and the method that they describe."""

from collections.abc import Callable, Mapping
from typing import cast

from .._errors import InputError, check_choice
from .._types import T
from ..data import Clock
from ..likelihoods import FILTERED, LIKELIHOODS, Particle
from ..reconstruction import FC, SI, TSIR, Gradient, S
from ..statespace import ODE, Euler, Gillespie, Hazard, PoissonSteps, Process, Renewal, TauLeap
from ..workflow import Auto, Estimator
from ._console import say
from ._options import Reconstructing, Stepping
from ._values import field_names, only_given, pick

FITTING = LIKELIHOODS | {m.name: m for m in (TSIR, Gradient, SI, S, FC)}
PROCESSES = {p.name: p for p in (ODE, Gillespie, TauLeap, Hazard, PoissonSteps, Renewal, Euler)}
_OF_FILTER = ("particles", "repeats", "iterations")


def of_stepping(stepping: Stepping, clock: Clock) -> dict[str, object]:
    step = None if stepping.step is None else clock.duration(stepping.step, "step")
    raw, exact = stepping.raw_rates, stepping.exact_draws
    return {"step": step, "raw_rates": raw, "exact": exact, "lags": stepping.lags}


def of_reconstructing(given: Reconstructing) -> dict[str, object]:
    peaks = given.peaks and [time.strip() for time in given.peaks.split(",")]
    return vars(given) | {"peaks": peaks}


def ignored(who: str, **options: object) -> None:
    for name in only_given(**options):
        say(f"Warning: {who} takes no option `{name}`, so it was ignored.")


def _made(who: str, kind: Callable[..., T], arguments: Mapping[str, object]) -> T:
    """With those of the arguments that it takes, and a warning for each of the others."""
    given, takes = only_given(**arguments), field_names(kind)
    ignored(who, **{key: value for key, value in given.items() if key not in takes})
    return kind(**{key: value for key, value in given.items() if key in takes})


def named_process(name: str, **arguments: object) -> Process:
    return _made(f"The {name} process", pick("process", name, PROCESSES), arguments)


def named_method(name: str, kinds: Mapping[str, type], **arguments: object) -> Estimator:
    """The name of a process stands for the particle filter on it."""
    if getattr(kinds.get(name), "summarises", False):
        own = {key: arguments.pop(key, None) for key in field_names(Hazard)}
        arguments["process"] = Hazard(**only_given(**own))
    outer = {key: arguments.pop(key, None) for key in _OF_FILTER if name in FILTERED}
    made = _made(f"The {name} method", pick("method", name, kinds), arguments)
    return Particle(process=made, **only_given(**outer)) if name in FILTERED else made


def for_fitting(name: str, kinds: Mapping[str, type], **arguments: object) -> Auto | Estimator:
    drift = cast(bool | None, arguments.pop("drift", None))
    check_choice("method", name, [Auto.name, *kinds])
    if name != Auto.name:
        return named_method(name, kinds, **arguments)
    if others := [key for key in only_given(**arguments) if key not in _takes("particle")]:
        raise InputError(f"Name a method with option `method` to use option `{others[0]}`.")
    return Auto(cast(Particle, named_method("particle", kinds, **arguments)), drift)


def with_its_own(name: str, **arguments: object) -> Estimator:
    """For a comparison, where an option that one method lacks is meant for another."""
    return named_method(name, FITTING, **{key: arguments.get(key) for key in _takes(name)})


def _takes(name: str) -> set[str]:
    kind = pick("methods", name, FITTING)
    more = field_names(Hazard) if getattr(kind, "summarises", False) else ()
    return field_names(kind).union(_OF_FILTER if name in FILTERED else more)
