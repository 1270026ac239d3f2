"""Jagan et al. (2020), Figs. 1 to 9: the FC, S and SI methods, and peak-to-peak iteration."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Params
from ..data import Series
from ..models import Binomial, Sinusoid, sir
from ..numerics import Loess, kernel
from ..reconstruction import FC, SI, Method, Reconstruction, S, reconstruct
from ..statespace import ODE, Process, TauLeap, simulate
from ._study import Panel, Study
from ._tally import Arm, Tally, rrmse

# The weekly measles of Table 1.
YEAR, ROWS, PEOPLE = 365 / 7, 1042, 1e6
REFERENCE = {"R0": 20.0, "amplitude": 0.08, "gamma": 7 / 13, "mu": 0.04 / YEAR, "rho": 0.25}
REFERENCE["births"] = REFERENCE["mu"] * PEOPLE
_INPUTS = "gamma", "mu", "births", "population", "s0", "i0", "rho"
_SCALE_UP = 1e4  # times the population, which leaves a hundredth of the demographic noise

_YEARS = np.arange(ROWS + 1) / YEAR
_KINDS: dict[str, type[FC | S | SI]] = {"fc": FC, "s": S, "si": SI}
_BEST_Q = {"s": 65, "si": 53}
_QS = np.arange(11, 111, 2)
_FACTORS = 0.25, 0.5, 2.0, 4.0

_NOISE_FREE = {"fc": 0.3355, "s": 0.0240, "si": 0.0021}
_THREE_YEARS = {
    "no noise": {"s": 0.0239, "si": 0.0021},
    "season": {"s": 0.0375, "si": 0.0153},
    "season and chance": {"s": 0.1126, "si": 0.0494},
    "all noise": {"s": 0.1432, "si": 0.0591},
}
_SMOOTHED = 0.03  # for any rho above 0.2


class Runs(NamedTuple):
    cases: np.ndarray  # by run and week; week 0 only holds the start
    beta: np.ndarray
    inputs: dict[str, float]  # the true values of what the methods are told


def _attractor(params: dict[str, float]) -> dict[str, float]:
    """The state after 2,000 years, from the equilibrium without seasons (eq. 32)."""
    leaving = params["gamma"] + params["mu"]
    s0 = min(PEOPLE * leaving / params["beta"], PEOPLE)
    start = {"s0": s0, "i0": max((params["births"] - params["mu"] * s0) / leaving, 1.0)}
    start["imports"] = 1e-6  # or deep troughs would fall below the solver's tolerance
    model, times = sir(transmission=Sinusoid(YEAR), errors=Binomial()), np.arange(1, 2001) * YEAR
    states = simulate(model, params | start, times, key=0, process=ODE()).states
    return {"s0": float(states["S"][0, -1]), "i0": max(float(states["I"][0, -1]), 1.0)}


def _measles(tally: Tally, noise: str, size: int, **changes: float) -> Runs:
    """`changes` replace reference values, except that `s0` and `i0` multiply the attractor's."""
    factors = {name: changes.pop(name, 1.0) for name in ("s0", "i0")}
    params = REFERENCE | changes | {"population": PEOPLE}
    params["beta"] = params.pop("R0") * (REFERENCE["gamma"] + REFERENCE["mu"])
    params["rho"] = params["rho"] if noise == "all noise" else 1.0
    params |= {name: x * factors[name] for name, x in _attractor(params).items()}
    process: Process = ODE()
    scale, given = 1.0, params
    if noise != "no noise":
        scale, process = _SCALE_UP if noise == "season" else 1.0, TauLeap(persist=True)
        counts = {name: scale * params[name] for name in ("population", "births", "s0", "i0")}
        given = params | counts | {"phase_noise": 0.5}
    model, times = sir(transmission=Sinusoid(YEAR), errors=Binomial()), np.arange(ROWS + 1.0)
    runs = simulate(model, given, times[1:], key=tally.seed, process=process, replicates=size)
    cases = np.asarray(runs.cases if noise == "all noise" else runs.counts) / scale
    beta = params["beta"] * (1 + params["amplitude"] * np.cos(2 * np.pi * times / YEAR))
    return Runs(np.insert(cases, 0, np.nan, axis=1), beta, {name: params[name] for name in _INPUTS})


@kernel
def _each(method: Method, params: Params, series: Series, cases: Array) -> Reconstruction:
    def one(counts: Array) -> Reconstruction:
        return reconstruct(sir(), params, series.with_cases(counts), method=method)

    return lax.map(one, cases)


def _rebuild(
    tally: Tally, arm: Arm, runs: Runs, method: Method, **changes: float | None
) -> tuple[Reconstruction, np.ndarray]:
    """Each run's reconstruction and its RRMSE. An input that is changed to `None` is estimated."""
    tally.progress(f"{', '.join(arm)}: reconstructing", 0.0)
    inputs = {name: np.array(x, float) for name, x in (runs.inputs | changes).items() if x}
    if isinstance(method, FC):  # its step is compiled in
        inputs["gamma"] = inputs["gamma"].item()
    series = Series(np.arange(len(runs.beta)), np.nan, time_unit="week")
    found = jax.device_get(_each(method, inputs, series, runs.cases))
    statuses = np.select(list(found.faults.values()), list(found.faults), "ok")
    tally.count(arm, statuses.tolist(), np.isfinite(found.beta).any(axis=1))
    return found, rrmse(found.beta, runs.beta)


def _method(name: str, smooth: int | None = 0, **options: Any) -> FC | S | SI:
    return _KINDS[name](smooth=smooth, replicates=0, **options)


@kernel
def _errors_by_q(raw: Array, truth: Array) -> Array:
    def error(values: Array, q: Array) -> Array:
        defined = jnp.isfinite(values)
        smooth = Loess(jnp.arange(len(values), dtype=float), defined, q, int(_QS[-1]))(values)
        return jnp.sqrt(jnp.mean((smooth - truth) ** 2, where=defined)) / truth.mean()

    return lax.map(lambda values: lax.map(partial(error, values), _QS), raw)


def _plot_errors(tally: Tally, title: str, axis: str, points: dict[str, list]) -> None:
    lines = {label: tuple(np.transpose(pairs)) for label, pairs in points.items()}
    tally.panels.append(Panel(title, axis, "median RRMSE", lines, log="xy"))


def _unsmoothed(tally: Tally, years: int, noise: str, papers: dict, title: str | None) -> None:
    """`papers` has each method's published error. With a title, the first run is plotted."""
    if not (names := tally.wanted(setting := f"{years} years, {noise}", papers)):
        return
    runs = _measles(tally, noise, 1 if noise == "no noise" else tally.size(50))
    times = _YEARS[years >= _YEARS]
    runs = Runs(runs.cases[:, : len(times)], runs.beta[: len(times)], runs.inputs)
    lines: dict[str, tuple] = {"truth": (times, runs.beta)}
    for name in names:
        found, errors = _rebuild(tally, (setting, name), runs, _method(name))
        tally.add((setting, name), "median RRMSE", errors, np.median, papers[name])
        lines[name] = times, found.beta[0]
    if title:
        tally.panels.append(Panel(title, "year", "β per week", lines))


def _smoothing(tally: Tally) -> None:
    week = np.floor(_YEARS % 1 * 52).astype(int)
    curves, cycles = dict[str, list[tuple[float, float]]](), dict[str, tuple]()

    def cycle(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return np.arange(52), np.array([np.nanmean(values[..., week == k]) for k in range(52)])

    for rho in (0.01, 0.05, 0.25, 1.0):
        if not (names := tally.wanted(setting := f"20 years, rho {rho:g}", _BEST_Q)):
            continue
        runs, usual = _measles(tally, "all noise", tally.size(50), rho=rho), rho == REFERENCE["rho"]
        for name in names:
            arm, paper = (setting, name), _SMOOTHED if rho > 0.2 else None
            found, chosen = _rebuild(tally, arm, runs, _method(name, None))
            raw = np.asarray(found.transmission["raw"])
            by_q = np.asarray(_errors_by_q(raw, runs.beta))
            for measure, errors, published in (
                ("raw", rrmse(raw, runs.beta), None),
                ("at the best q", by_q.min(axis=1), paper),
                ("at jsir's own q", chosen, None),
            ):
                value = tally.add(arm, f"median RRMSE {measure}", errors, np.median, published)
                curves.setdefault(f"{name}, {measure}", []).append((rho, value))
            best = _QS[by_q.argmin(axis=1)]
            tally.add(arm, "median best q", best, np.median, _BEST_Q[name] if usual else None)
            if usual:
                cycles |= {"truth": cycle(runs.beta), name: cycle(raw)}
    tally.panels.append(Panel("The mean season (Fig. 3)", "week", "β per week", cycles))
    _plot_errors(tally, "Smoothing (Fig. 4)", "rho", curves)


def jagan_noise(tally: Tally) -> Study:
    """Jagan's Figs. 1 to 4: noise, averaging and smoothing (up to 100 runs)."""
    _unsmoothed(tally, 20, "no noise", _NOISE_FREE, "Without noise (Fig. 1)")
    for noise, papers in _THREE_YEARS.items():
        title = "With all noise (Fig. 2)" if noise == "all noise" else None
        _unsmoothed(tally, 3, noise, papers, title)
    _smoothing(tally)
    return tally.study("Noise and smoothing (Jagan et al. 2020, Figs. 1 to 4)")


def _sweep(tally: Tally, title: str, axis: str, grid: dict[str, dict[float, dict]]) -> None:
    """`grid` has the changes of the truth, for each line and each place along it."""
    curves: dict[str, dict[str, list]] = {name: {} for name in _BEST_Q}
    for line, places in grid.items():
        for x, changes in places.items():
            if not (names := tally.wanted(setting := f"{line}, {axis} {x:g}", _BEST_Q)):
                continue
            runs = _measles(tally, "all noise", tally.size(16), **changes)
            for name in names:
                errors = _rebuild(tally, (setting, name), runs, _method(name, _BEST_Q[name]))[1]
                value = tally.add((setting, name), "median RRMSE", errors, np.median)
                curves[name].setdefault(line, []).append((x, value))
    for name, points in curves.items():
        _plot_errors(tally, f"{title}: {name}", axis, points)


def _wrong_inputs(tally: Tally) -> None:
    runs, lines = _measles(tally, "all noise", tally.size(16)), dict[str, list]()
    late = runs._replace(cases=np.concatenate([runs.cases[:, [0, 1, 1]], runs.cases[:, 1:-2]], 1))
    truth = runs.inputs | {"delay": 2.0}
    for name in ("s0", "i0", "gamma", "mu", "births", "rho", "delay"):
        near = (2**-0.1, 2**0.1) if name in ("births", "rho") else ()
        for factor in sorted((1.0, *_FACTORS, *near)):
            if tally.wanted(setting := f"given {name} × {factor:.3g}", ["si"]):
                arm, given = (setting, "si"), {"delay": 2.0, name: factor * truth[name]}
                errors = _rebuild(tally, arm, late, _method("si", _BEST_Q["si"]), **given)[1]
                value = tally.add(arm, "median RRMSE", errors, np.median)
                lines.setdefault(name, []).append((factor, value))
    _plot_errors(tally, "Wrong inputs (Fig. 7)", "factor", lines)


def jagan_sensitivity(tally: Tally) -> Study:
    """Jagan's Figs. 5 to 7, on a coarser grid: true values and wrong inputs (1,000 runs)."""
    forcing = {
        f"amplitude {a:g}": {r0: {"R0": r0, "amplitude": a} for r0 in (2.0, 4, 8, 14, 20, 26, 32)}
        for a in (0.0, 0.08, 0.2)
    }
    _sweep(tally, "R0 and amplitude (Fig. 5)", "R0", forcing)
    scaled = {
        f"true {name}": {x: {name: x * REFERENCE.get(name, 1.0)} for x in _FACTORS}
        for name in ("s0", "i0", "gamma", "mu", "births", "rho")
    }
    _sweep(tally, "Other true values (Fig. 6)", "factor", scaled)
    _wrong_inputs(tally)
    return tally.study("Sensitivity (Jagan et al. 2020, Figs. 5 to 7)")


def jagan_ptpi(tally: Tally) -> Study:
    """Jagan's Figs. 8 and 9: the initial susceptibles by peak-to-peak iteration (1,000 runs)."""
    runs, steps = _measles(tally, "all noise", tally.size(200)), np.arange(11)
    truth, ratios, betas = runs.inputs["s0"], {}, dict[str, tuple]()
    for factor in (0.25, 4.0):
        if not tally.wanted(setting := f"first guess × {factor:g}", ["si"]):
            continue
        arm, method = (setting, "si"), _method("si", 53, iterates=10, first_guess=factor * truth)
        found, errors = _rebuild(tally, arm, runs, method, s0=None)
        s0, details = found.parameters["s0"][:, 0], found.details
        for level, paper in ((5, -11.9), (50, 0.9), (95, 12.5)):
            measure = f"% error in s0, percentile {level}"
            tally.add(arm, measure, 100 * (s0 / truth - 1), partial(np.percentile, q=level), paper)
        tally.add(arm, "median RRMSE", errors, np.median)
        # What is left of the error at the first peak was larger at the start, before deaths.
        left = details["iterates"] - details["s_at_first_peak"][:, None]
        iterates = s0[:, None] + left * np.exp(REFERENCE["mu"] * details["peak_rows"][:, :1])
        for level in (5, 50, 95):
            ratios[f"× {factor:g}, {level}%"] = steps, np.percentile(iterates / truth, level, 0)
        guess = setting, "si, without PTPI"
        without, errors = _rebuild(tally, guess, runs, _method("si", 53), s0=factor * truth)
        tally.add(guess, "median RRMSE", errors, np.median)
        betas |= {"truth": (_YEARS, runs.beta), "after PTPI": (_YEARS, found.beta[0])}
        betas[f"s0 × {factor:g}"] = _YEARS, without.beta[0]
    tally.panels.append(Panel("The first run (Fig. 8)", "year", "β per week", betas, log="y"))
    tally.panels.append(Panel("Convergence (Fig. 9)", "iteration", "s0 over truth", ratios, "y"))
    return tally.study("Peak-to-peak iteration (Jagan et al. 2020, Figs. 8 and 9)")
