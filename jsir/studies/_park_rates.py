"""Park (2019), Figs. 5 and 6: how well each method estimates β."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._types import Values
from ..estimate import implied
from ..likelihoods import Gaussian, Particle, Trajectory
from ..models import Custom, Seasonal, Sinusoid, Terms, prepare, sir
from ..reconstruction import SI, TSIR, Gradient, Method
from ..statespace import Gillespie, Renewal, simulate
from . import _park as park
from ._study import Panel, Study
from ._tally import Tally, lasting

_TIMES = np.arange(1, 9 * park.YEAR + 1)

# The method, its usual number of runs, and the paper's coverage, bias and RMSE.
_CONSTANT: dict[str, tuple[Any, int, tuple]] = {
    "trajectory": (Trajectory(), 200, (0.81, -0.004, 0.019)),
    "gradient": (Gradient(), 200, (0.74, -0.047, 0.052)),
    "tsir": (TSIR(), 200, (1.0, 0.049, 0.053)),
    "gaussian": (Gaussian(), 200, (None, None, None)),
    "particle": (Particle(), 40, (0.95, 0.003, 0.018)),
    "renewal": (Particle(process=Renewal(0.05)), 10, (0.91, 0.004, 0.018)),
}
_RAW_TSIR = 0.31, 0.749, 0.784

# The same, with the paper's bias and median RRMSE.
_SEASONAL: dict[str, tuple[Any, int, tuple]] = {
    "gaussian": (Gaussian(), 20, (None, None)),
    "gradient": (Gradient(), 100, (-0.076, 0.078)),
    "tsir": (TSIR(), 100, (-0.106, 0.100)),
    "si": (SI(), 20, (None, None)),
    "particle": (Particle(), 4, (-0.002, 0.038)),
    "renewal": (Particle(process=Renewal()), 2, (0.054, 0.066)),
}


def park_constant(tally: Tally) -> Study:
    """Park's Fig. 5: a constant β in one outbreak (100 runs in the paper)."""
    model, params, times = park.reported(), park.OUTBREAK, park.OUTBREAK_TIMES
    size = tally.size(200)
    runs = simulate(model, params, times, key=tally.seed, process=Gillespie(), replicates=size)
    stack, kept = runs.to_stack(), lasting(runs)
    for name in tally.wanted("one outbreak", _CONSTANT):
        (method, usual, paper), fixed = _CONSTANT[name], park.OUTBREAK_KNOWN
        some, arm = stack[: tally.size(usual)], ("one outbreak", name)
        if isinstance(method, Method):  # as in the paper, these are told S and rho
            pairs = zip(some, np.asarray(runs.states["S"]), strict=False)
            some = [series.with_columns(susceptibles=path) for series, path in pairs]
            fixed = fixed | {"rho": park.OUTBREAK["rho"]}
        free = ["generation_variance"] if name == "renewal" else []
        options = {"method": method, "fixed": fixed, "free": free, "seed": tally.seed}
        results = tally.fit(arm, some, kept, sir(), options)
        tally.add_estimates(arm, results, "R0", 2.0, paper, "β", log=True)  # as gamma is 1
        if name == "tsir":
            tally.add_estimates((arm[0], "tsir, raw"), results, "R0_raw", 2.0, _RAW_TSIR, "β", True)
    return tally.study("A constant β (Park 2019, Fig. 5)")


def _angle(t: Array) -> Array:
    return 2 * jnp.pi * t / park.YEAR


def _two_peaks(t: Array, p: Values) -> Array:
    return p["beta"] * (1 + 0.1 * jnp.cos(_angle(t)) + 0.08 * jnp.cos(2 * _angle(t) + 1))


def _summer_dip(t: Array, p: Values) -> Array:
    return p["beta"] * (1.09 - 0.3 * jnp.exp(2 * (jnp.cos(_angle(t) - 3.9) - 1)))


def _trend(t: Array, p: Values) -> Array:
    return p["beta"] * (1 + 0.15 * jnp.cos(_angle(t))) * (0.9 + 0.2 * t / _TIMES[-1])


def _settings() -> dict[str, tuple[Any, dict[str, Any], list[str]]]:
    """The true shape, its parameters, and the methods to try."""
    return {
        "sinusoid": (Sinusoid(park.YEAR), park.AMPLITUDE, list(_SEASONAL)),
        "two peaks": (Custom(_two_peaks, period=park.YEAR), {}, ["gaussian"]),
        "summer dip": (Custom(_summer_dip, period=park.YEAR), {}, ["gaussian"]),
        "school terms": (Terms(park.YEAR), {"shape": [1.0, 0.7]}, ["gaussian", "terms", "si"]),
        "slow trend": (Custom(_trend), {}, ["gaussian", "si"]),
    }


def park_seasonal(tally: Tally) -> Study:
    """Park's Fig. 6: a seasonal β (100 runs), and then other seasons and a trend."""
    for setting, (shape, more, offered) in _settings().items():
        if not (names := tally.wanted(setting, offered)):
            continue
        tally.progress(f"{setting}: simulating", 0.0)
        model, params = park.reported().replace(transmission=shape), park.SEASONAL | more
        ways = {name: _SEASONAL["gaussian" if name == "terms" else name] for name in names}
        size = max(tally.size(usual) for _, usual, _ in ways.values())
        runs = simulate(model, params, _TIMES, key=tally.seed, process=Gillespie(), replicates=size)
        truth = np.asarray(
            implied(*prepare(model, params, runs.series), runs.series, {})[0]["beta"]
        )
        shown = slice(None) if setting == "slow trend" else slice(4 * park.YEAR, 5 * park.YEAR)
        lines = {"truth": (_TIMES[shown], truth[shown])}
        for name, (method, usual, paper) in ways.items():
            fitted = sir(transmission=shape if name == "terms" else Seasonal(park.YEAR))
            options = {"method": method, "fixed": park.SEASONAL_KNOWN, "seed": tally.seed}
            some, arm = runs.to_stack()[: tally.size(usual)], (setting, name)
            if results := tally.fit(arm, some, lasting(runs), fitted, options):
                lines[name] = _TIMES[shown], tally.add_curves(arm, results, truth, paper)[shown]
        tally.panels.append(Panel(f"{setting}: median estimate", "biweek", "β", lines))
    return tally.study("A seasonal β (Park 2019, Fig. 6)")
