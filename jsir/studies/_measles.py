"""The weekly measles of Jagan et al. (2020), Table 1, and reconstructing many runs of it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from .._types import Params
from ..data import Series
from ..models import Binomial, Sinusoid, sir
from ..numerics import kernel
from ..reconstruction import FC, Method, Reconstruction, reconstruct
from ..statespace import ODE, TauLeap, simulate
from ._tally import Arm, Tally, rrmse

YEAR, ROWS, PEOPLE = 365 / 7, 1042, 1e6
REFERENCE = {"R0": 20.0, "amplitude": 0.08, "gamma": 7 / 13, "mu": 0.04 / YEAR, "rho": 0.25}
REFERENCE["births"] = REFERENCE["mu"] * PEOPLE
NOISES = "no noise", "season", "season and chance", "all noise"
_INPUTS = "gamma", "mu", "births", "population", "s0", "i0", "rho"
_SCALE_UP = 1e4  # times the population, which leaves a hundredth of the demographic noise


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


def measles(tally: Tally, noise: str, size: int, **changes: float) -> Runs:
    """`changes` replace reference values, except that `s0` and `i0` multiply the attractor's."""
    factors = {name: changes.pop(name, 1.0) for name in ("s0", "i0")}
    params = REFERENCE | changes | {"population": PEOPLE}
    params["beta"] = params.pop("R0") * (REFERENCE["gamma"] + REFERENCE["mu"])
    params["rho"] = params["rho"] if noise == "all noise" else 1.0
    params |= {name: x * factors[name] for name, x in _attractor(params).items()}
    scale, given, process = 1.0, params, ODE()
    if noise != "no noise":
        scale, process = _SCALE_UP if noise == "season" else 1.0, TauLeap(persist=True)  # type: ignore[assignment]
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


def rebuild(
    tally: Tally, arm: Arm, runs: Runs, method: Method, **changes: Any
) -> tuple[Any, np.ndarray]:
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
