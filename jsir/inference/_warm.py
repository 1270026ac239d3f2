"""Starting values from the SI reconstruction."""

from typing import Any

import jax
import numpy as np

from .._errors import InputError
from ..models import Periods, Seasonal, Sinusoid, Smooth, Terms
from ..numerics import one_off
from ..reconstruction import SI, reconstruct
from ._plan import Plan

_RAW = SI(smooth=0, replicates=0, varying_rho=False)
_KNOWN = ("gamma", "sigma", "mu", "waning", "births", "population", "rho", "s0")
_RIDGE = 0.05  # of one row's weight: keeps a coefficient that no row informs near the mean

_reconstruct = one_off(lambda *arguments: reconstruct(*arguments, method=_RAW))
_basis = one_off(lambda shape, series: shape.basis(series.times))


def warm_start(plan: Plan, guess: dict[str, Any]) -> dict[str, Any] | None:
    """`guess` with what the SI method finds, or `None` where that method has nothing to add."""
    shape, series = plan.model.transmission, plan.series
    if not (plan.recurrent or isinstance(shape, Smooth)):
        return None
    guessed = ["gamma", "sigma", "mu", "waning"] + ([] if plan.recurrent else ["rho"])
    known = {name: guess[name] for name in guessed if name in plan.free and name in guess}
    known |= {name: plan.fixed[name] for name in _KNOWN if name in plan.fixed}
    # Zeros stay Python numbers, which switch their flows off.
    known = {name: np.asarray(value) if value else 0.0 for name, value in known.items()}
    try:
        found = jax.device_get(_reconstruct(plan.model, known, series))
    except InputError:  # a user's own model, prevalence, or too little known
        return None
    used = np.isfinite(found.beta)
    if used.sum() < 5:
        return None
    start: dict[str, Any] = {
        name: found.parameters[name][0] for name in ("beta", "rho", "s0", "i0")
    }
    if not all(value > 0 for value in start.values()):
        return None

    times, relative = series.times[used], found.beta[used] / start["beta"]
    roots = np.sqrt(np.minimum(np.nan_to_num(series.cases[used]) / 50, 1.0))
    if isinstance(shape, Sinusoid):
        angles = 2 * np.pi * times / shape.period
        wave = 2 * np.average((relative - 1) * np.exp(1j * angles), weights=roots**2 + 1e-9)
        start |= {"amplitude": abs(wave), "phase": np.angle(wave) * shape.period / (2 * np.pi)}
    elif isinstance(shape, Seasonal | Smooth | Periods | Terms):
        design = np.asarray(_basis(shape, series))[used] * roots[:, None]
        normal = design.T @ design + _RIDGE * np.eye(design.shape[1])
        if (penalty := shape.penalty()) is not None:
            normal += penalty
        start["shape"] = np.exp(np.linalg.solve(normal, design.T @ (roots * np.log(relative))))
    return guess | start
