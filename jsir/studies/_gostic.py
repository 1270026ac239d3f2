"""A changing reproduction number, as in Gostic et al. (2020), doi:10.1371/journal.pcbi.1008409."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._types import Array, Values
from ..data import Series
from ..models import Custom, seir, sir
from ..results import EFFECTIVE, Result
from ..statespace import Hazard, Simulation
from ._study import Panel, Study
from ._tally import Arm, Tally, lasting, rms

GENERATION, DELAY = "gamma(8d,5.66d)", "gamma(8d,4d)"
WEEKDAYS = 1.25, 1.15, 1.1, 1.1, 1.05, 0.75, 0.6
TRUTH = {"sigma": 0.25, "gamma": 0.25, "i0": 60.0, "rho": 0.3, "phi": 50.0, "population": 2e6}
_STREAMS = {
    "rho_admissions": 0.03,
    "phi_admissions": 100.0,
    "rho_deaths": 0.008,
    "phi_deaths": 100.0,
}
_DAYS, _RUNS = 150, 50
_DOUBLING = 70, 84  # the days between which testing doubles
_JUDGED, _LAST = slice(30, 136), slice(-14, None)


def _lockdown(t: Array, p: Values) -> Array:
    return jnp.interp(t, jnp.array([60.0, 67, 90, 97]), jnp.array([2, 0.8, 0.8, 1.15])) / 4


def _waves(t: Array, p: Values) -> Array:
    return (1.25 + 0.9 * jnp.exp(-t / 35) + 0.4 * jnp.sin(2 * jnp.pi * t / 70)) / 4


def _step(t: Array, p: Values) -> Array:
    return jnp.where(t < 70, 1.7, 0.85) / 4


def _constant(t: Array, p: Values) -> Array:
    return 1.8 / 4 + 0 * t


SHAPES: dict[str, Callable] = {"lockdown": _lockdown, "waves": _waves, "step": _step}


def epidemics(
    tally: Tally, shape: Callable, delayed: bool
) -> tuple[Simulation, list[Series], np.ndarray]:
    """The runs, what a user would know of each, and the true R(t)."""
    times = np.arange(1, _DAYS + 1)
    blank = Series(times, 0, time_unit="day").with_reporting(delays=DELAY if delayed else None)
    reported = blank.with_reporting(weekdays=WEEKDAYS) if delayed else blank
    runs = tally.simulate(seir(transmission=Custom(shape)), TRUTH, reported, Hazard(), _RUNS)
    stack = [blank.with_cases(row, str(k)) for k, row in enumerate(np.asarray(runs.cases), 1)]
    share = np.asarray(runs.states["S"]) / TRUTH["population"]
    return runs, stack, 4 * np.asarray(shape(times - 1e-9, {})) * share


def _judge(tally: Tally, arm: Arm, results: list[Result], truths: np.ndarray) -> Panel:
    truth = truths[[int(r.series) - 1 for r in results]]
    tables = [[r.columns("transmission")[name] for name in EFFECTIVE] for r in results]
    estimate, lower, upper = np.swapaxes(tables, 0, 1)
    covered = (lower <= truth) & (truth <= upper)
    tally.add(arm, "RMSE of R(t)", rms((estimate - truth)[:, _JUDGED], 1), rms)
    tally.add(arm, "coverage of R(t)", covered[:, _JUDGED].mean(axis=1))
    tally.add(arm, "coverage in the last 14 days", covered[:, _LAST].mean(axis=1))
    constant = np.array([r.details.get("transmission") == "constant" for r in results])
    tally.add(arm, "share taken as constant", constant)
    days, names = np.arange(1, _DAYS + 1), ("truth", "estimate", "lower", "upper")
    lines = {
        name: (days, x[0]) for name, x in zip(names, (truth, estimate, lower, upper), strict=True)
    }
    return Panel(f"{arm[0]}: first run", "day", "R(t)", lines)


def gostic_drift(tally: Tally) -> Study:
    """R(t) through a lockdown, waves and a step, with and without delays (50 runs)."""
    settings: list[tuple] = [
        (name, x, delayed, {}) for delayed in (False, True) for name, x in SHAPES.items()
    ]
    # Only with the population can depletion be told from a fall in β.
    settings.append(("constant", _constant, False, {"population": TRUTH["population"]}))
    for name, shape, delayed, fixed in settings:
        if tally.wanted(setting := name + ", delayed" * delayed, ["auto"]):
            tally.progress(f"{setting}: simulating", 0.0)
            runs, stack, truths = epidemics(tally, shape, delayed)
            options = {"generation": GENERATION, "fixed": fixed}
            if results := tally.fit((setting, "auto"), stack, lasting(runs), sir(), options):
                tally.panels.append(_judge(tally, (setting, "auto"), results, truths))
    return tally.study("A changing reproduction number (Gostic et al. 2020)")


def _with_streams(tally: Tally, shape: Callable, share: np.ndarray) -> tuple:
    """As `epidemics`, with daily admissions and weekly deaths beside the cases."""
    times = np.arange(1, _DAYS + 1)
    blank = Series(times, 0, time_unit="day").with_reporting(delays=DELAY)
    blank = blank.with_stream("admissions", np.nan, delays="gamma(10d,4d)")
    weekly = np.where(times % 7, 1, 7)
    blank = blank.with_stream("deaths", np.nan, delays="gamma(20d,8d)", window=weekly)
    reported = blank.with_reporting(weekdays=WEEKDAYS).with_columns(rho=share)
    truth = {name: x for name, x in TRUTH.items() if name != "rho"} | _STREAMS
    runs = tally.simulate(seir(transmission=Custom(shape)), truth, reported, Hazard(), _RUNS)
    stack = []
    for run in runs.to_stack():
        others = {name: stream.cases for name, stream in run.streams.items()}
        others["deaths"] = np.where(weekly > 1, others["deaths"], np.nan)
        stack.append(blank.with_cases(run.cases, run.name, others))
    left = np.asarray(runs.states["S"]) / TRUTH["population"]
    return runs, stack, 4 * np.asarray(shape(times - 1e-9, {})) * left


def gostic_streams(tally: Tally) -> Study:
    """R(t) from cases alone, and with admissions and deaths, also as testing doubles (50 runs)."""
    times = np.arange(1, _DAYS + 1)
    settings = {
        "lockdown": (_lockdown, np.full(_DAYS, TRUTH["rho"])),
        "waves, testing doubles": (_waves, np.interp(times, _DOUBLING, [0.2, 0.4])),
    }
    for setting, (shape, share) in settings.items():
        if not (methods := tally.wanted(setting, ["cases", "streams"])):
            continue
        tally.progress(f"{setting}: simulating", 0.0)
        runs, stack, truths = _with_streams(tally, shape, share)
        doubles = bool(np.ptp(share))
        arms = {"cases": ([updated(series, streams={}) for series in stack], sir())}
        arms["streams"] = stack, sir().replace(drifting_share=doubles)
        for method, (own, model) in ((name, arms[name]) for name in methods):
            arm, options = (setting, method), {"generation": GENERATION}
            if results := tally.fit(arm, own, lasting(runs), model, options):
                tally.panels.append(_judge(tally, arm, results, truths))
                if doubles:
                    _judge_doubling(tally, arm, results, truths)
    return tally.study("Admissions and deaths beside the cases")


def _judge_doubling(tally: Tally, arm: Arm, results: list[Result], truths: np.ndarray) -> None:
    """On the days of the infections that are reported as testing grows."""
    days = slice(*(day - 8 for day in _DOUBLING))
    tables = [[r.columns("transmission")[name][days] for name in EFFECTIVE] for r in results]
    estimate, lower, upper = np.swapaxes(tables, 0, 1)
    truth = truths[[int(r.series) - 1 for r in results], days]
    tally.add(arm, "bias of R(t) as testing grows", (estimate - truth).mean(axis=1))
    tally.add(arm, "coverage as testing grows", ((lower <= truth) & (truth <= upper)).mean(axis=1))
