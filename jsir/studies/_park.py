"""Park (2019), Figs. 1 to 6. Time is in generations, which for measles are biweeks."""

from functools import partial
from itertools import compress, product

import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._types import Array, Values
from ..data import Series
from ..estimate import implied
from ..likelihoods import Gaussian, Likelihood, Particle, Profiling, Spectral, Synthetic, Trajectory
from ..models import BetaBinomial, Binomial, Custom, Model, Seasonal, Sinusoid, Terms, prepare, sir
from ..numerics import as_key
from ..reconstruction import SI, TSIR, Gradient, Method
from ..results import Result
from ..statespace import ODE, Gillespie, Renewal, simulate
from ..workflow import Auto, probes_at
from ._study import Panel, Study
from ._tally import Arm, Tally, lasting

# The two epidemics of §2.1.
YEAR = 26
REPORTING = {"rho": 0.7, "theta": 10.0}

OUTBREAK_KNOWN = {"gamma": 1.0, "population": 1e5}
OUTBREAK = OUTBREAK_KNOWN | REPORTING | {"beta": 2.0, "i0": 10.0}
OUTBREAK_TIMES = np.arange(1, 21)

SEASONAL_KNOWN = {"gamma": 1.0, "mu": 1 / (50 * YEAR), "population": 5e6}
SEASONAL = SEASONAL_KNOWN | REPORTING | {"beta": 500 / YEAR, "s0": 2.5e5, "i0": 500.0}
AMPLITUDE = {"amplitude": 0.15}

_KINDS = "prevalence", "mortality", "incidence"
_REGRESSIONS = "spline", "linear", "loess", "lowess", "gaussian"
_TSIR = {"alpha": 0.922, "R0_raw": 3.9, "R0": 2.1}  # the paper's
_DECADE = np.arange(1, 10 * YEAR + 1)
_NINE_YEARS = np.arange(1, 9 * YEAR + 1)


def _reported(seasonal: bool = False, observe: str = "incidence") -> Model:
    shape = Sinusoid(YEAR) if seasonal else None
    return sir(transmission=shape, observe=observe, errors=BetaBinomial())


def park_series(tally: Tally) -> Study:
    """Park's Fig. 1: prevalence fitted as itself, as mortality and as incidence (one run)."""
    for title, seasonal, params, times in (
        ("One outbreak", False, OUTBREAK, OUTBREAK_TIMES),
        ("Recurrent epidemics", True, SEASONAL | AMPLITUDE, _DECADE[: 4 * YEAR]),
    ):
        tally.progress(f"{title}: simulating", 0.0)
        models = {kind: _reported(seasonal, kind) for kind in _KINDS}
        lines = {
            kind: (times, simulate(model, params, times, key=0, process=ODE()).counts[0])
            for kind, model in models.items()
        }
        tally.panels.append(Panel(title, "generation", "true count", lines))
    runs = tally.simulate(_reported(observe="prevalence"), OUTBREAK, OUTBREAK_TIMES, ODE(), 100)
    settings = {"gamma free": {"population": 1e5}, "gamma known": OUTBREAK_KNOWN}
    for setting, fixed in settings.items():
        for kind in tally.wanted(setting, _KINDS):
            arm, options = (setting, kind), {"method": Trajectory(), "fixed": fixed}
            results = tally.fit(arm, runs.to_stack(), lasting(runs), sir(observe=kind), options)
            for name in (name for name in ("beta", "gamma", "rho") if name not in fixed):
                ratios = [r.parameters[name].estimate / OUTBREAK[name] for r in results]
                tally.add(arm, f"median {name} over its truth", ratios, np.median)
    return tally.study("Prevalence mistaken for mortality or incidence (Park 2019, Fig. 1)")


def park_susceptibles(tally: Tally) -> Study:
    """Park's Figs. 2 and 3: reporting and susceptibles from cumulative births (one run)."""
    years, mu = _DECADE / YEAR, SEASONAL["mu"]
    params = SEASONAL | AMPLITUDE
    params = {name: x for name, x in params.items() if name not in ("population", "rho")}
    for growth, rise in product((0.0, 0.01), (0.0, 0.03)):
        setting = f"{'growing' if growth else 'steady'} N, {'rising' if rise else 'steady'} rho"
        if not (names := tally.wanted(setting, _REGRESSIONS[: 1 if growth or rise else None])):
            continue
        people, rho = 5e6 * np.exp(growth * years), 0.7 + rise * (years - 5)
        blank = Series(_DECADE, 0, population=people, births=(mu + growth / YEAR) * people)
        series = blank.with_columns(rho=rho)
        runs = tally.simulate(_reported(seasonal=True), params, series, ODE(), 100)
        stack, truth = [blank.with_cases(row) for row in runs.cases], np.array(runs.states["S"][0])
        deviation = truth - truth.mean()
        reporting, susceptible = {"truth": (years, rho)}, {"truth": (years, deviation)}
        for name in names:
            arm, model = (setting, name), sir(transmission=Seasonal(YEAR))
            options = {"method": TSIR(name), "fixed": {"gamma": 1.0, "mu": mu}}
            if not (results := tally.fit(arm, stack, lasting(runs), model, options)):
                continue
            rates, paths = (np.array([r.states[key] for r in results]) for key in ("rho", "S"))
            paths -= paths.mean(axis=1, keepdims=True)
            tally.add(arm, "RMSE of rho(t)", np.mean((rates - rho) ** 2, axis=1) ** 0.5)
            missed = (paths - deviation).std(axis=1) / deviation.std()
            tally.add(arm, "RMSE of S less its mean, over its spread", missed)
            reporting[name], susceptible[name] = (years, rates[0]), (years, paths[0])
        tally.panels.append(Panel(f"{setting}: first run", "year", "rho", reporting))
        tally.panels.append(Panel(f"{setting}: first run", "year", "S less its mean", susceptible))
    return tally.study("Susceptible reconstruction (Park 2019, Figs. 2 and 3)")


def _pooled(key: str, counts: np.ndarray, left: np.ndarray, runs: np.ndarray, axis: int) -> float:
    """From one regression through all these runs, as in the paper."""
    counts, left, people = counts[runs.astype(int)], left[runs.astype(int)], 1e5
    going = (counts[:, :-1] > 0) & (counts[:, 1:] > 0)
    before, chance = counts[:, :-1][going], (counts[:, 1:] / left[:, :-1])[going]
    alpha, level = np.polyfit(np.log(before), np.log(chance), 1)
    r0 = -people / before.mean() * np.log1p(-np.exp(level) * before.mean() ** alpha)
    return {"alpha": alpha, "R0_raw": people * np.exp(level), "R0": r0}[key]


def park_density(tally: Tally) -> Study:
    """Park's Fig. 4: TSIR's exponent, and the correction of its R0 (100 runs)."""
    people = OUTBREAK["population"]
    params = {name: x for name, x in OUTBREAK.items() if name != "theta"} | {"rho": 1.0}
    runs = tally.simulate(sir(errors=Binomial()), params, OUTBREAK_TIMES, Gillespie(), 100)
    kept, paths = lasting(runs), np.asarray(runs.states["S"])
    stack = [s.with_columns(susceptibles=x) for s, x in zip(runs.to_stack(), paths, strict=True)]
    for name in tally.wanted("every case reported", ["tsir"]):
        arm, fixed = ("every case reported", name), OUTBREAK_KNOWN | {"rho": 1.0}
        results = tally.fit(arm, stack, kept, sir(), {"method": TSIR(), "fixed": fixed})
        for key in _TSIR:
            tally.add(arm, f"mean {key}", [r.parameters[key].estimate for r in results])
        counts, ill, left = (np.asarray(x)[kept] for x in (runs.counts, runs.states["I"], paths))
        indices, pooled = range(len(counts)), {}
        for key, paper in _TSIR.items():
            statistic = partial(_pooled, key, counts, left)
            pooled[key] = tally.add(arm, f"pooled {key}", indices, statistic, paper)
        alpha, raw = pooled["alpha"], pooled["R0_raw"]
        going = (counts[:, :-1] > 0) & (counts[:, 1:] > 0)
        after, before, ill, left = (
            x[going] for x in (counts[:, 1:], counts[:, :-1], ill[:, :-1], left[:, :-1])
        )
        grid, dots = np.linspace(0, before.max(initial=1.0)), ("simulated",)
        hazard = {"hazard": (grid, -np.expm1(-2 * grid / people))}
        power = {"TSIR": (grid, raw * grid**alpha / people)}
        for x, label, lines in ((ill, "prevalence", hazard), (before, "incidence", hazard | power)):
            lines = {"simulated": (x, after / left)} | lines
            tally.panels.append(Panel("Chance of infection", label, "chance", lines, dots=dots))
        ends = np.array([0, people])
        lines = {"simulated": (left, after / before**alpha), "TSIR": (ends, raw * ends / people)}
        tally.panels.append(Panel("Growth", "S", "next incidence / last^alpha", lines, dots=dots))
    return tally.study("Density dependence (Park 2019, Fig. 4)")


# The method, its usual number of runs, and the paper's coverage, bias and RMSE.
_CONSTANT: dict[str, tuple[Auto | Likelihood | Method, int, tuple]] = {
    "auto": (Auto(), 200, (None, None, None)),
    "trajectory": (Trajectory(), 200, (0.81, -0.004, 0.019)),
    "gradient": (Gradient(), 200, (0.74, -0.047, 0.052)),
    "tsir": (TSIR(), 200, (1.0, 0.049, 0.053)),
    "gaussian": (Gaussian(), 200, (None, None, None)),
    "particle": (Particle(), 40, (0.95, 0.003, 0.018)),
    "renewal": (Particle(process=Renewal(0.05)), 10, (0.91, 0.004, 0.018)),
}
_RAW_TSIR = 0.31, 0.749, 0.784

# The same, with the paper's bias and median RRMSE.
_SEASONAL: dict[str, tuple[Auto | Likelihood | Method, int, tuple]] = {
    "auto": (Auto(drift=True), 20, (None, None)),
    "gaussian": (Gaussian(), 20, (None, None)),
    "profiling": (Profiling(), 20, (None, None)),
    "spectral": (Spectral(), 40, (None, None)),
    "synthetic": (Synthetic(), 40, (None, None)),
    "gradient": (Gradient(), 100, (-0.076, 0.078)),
    "tsir": (TSIR(), 100, (-0.106, 0.100)),
    "si": (SI(), 20, (None, None)),
    "particle": (Particle(), 4, (-0.002, 0.038)),
    "renewal": (Particle(process=Renewal()), 2, (0.054, 0.066)),
}


def park_constant(tally: Tally) -> Study:
    """Park's Fig. 5: a constant β in one outbreak (100 runs in the paper)."""
    runs = tally.simulate(_reported(), OUTBREAK, OUTBREAK_TIMES, Gillespie(), 200)
    stack, kept = runs.to_stack(), lasting(runs)
    for name in tally.wanted("one outbreak", _CONSTANT):
        (method, usual, paper), fixed = _CONSTANT[name], OUTBREAK_KNOWN
        some, arm = stack[: tally.size(usual)], ("one outbreak", name)
        if isinstance(method, Method):  # as in the paper, these are told S and rho
            pairs = zip(some, np.asarray(runs.states["S"]), strict=False)
            some = [series.with_columns(susceptibles=path) for series, path in pairs]
            fixed = fixed | {"rho": OUTBREAK["rho"]}
        free = ["generation_variance"] if name == "renewal" else []
        options = {"method": method, "fixed": fixed, "free": free, "seed": tally.seed}
        results = tally.fit(arm, some, kept, sir(), options)
        tally.add_estimates(arm, results, "R0", 2.0, paper, "β", log=True)  # as gamma is 1
        if name == "tsir":
            tally.add_estimates((arm[0], "tsir, raw"), results, "R0_raw", 2.0, _RAW_TSIR, "β", True)
    return tally.study("A constant β (Park 2019, Fig. 5)")


def _angle(t: Array) -> Array:
    return 2 * jnp.pi * t / YEAR


def _two_peaks(t: Array, p: Values) -> Array:
    return p["beta"] * (1 + 0.1 * jnp.cos(_angle(t)) + 0.08 * jnp.cos(2 * _angle(t) + 1))


def _summer_dip(t: Array, p: Values) -> Array:
    return p["beta"] * (1.09 - 0.3 * jnp.exp(2 * (jnp.cos(_angle(t) - 3.9) - 1)))


def _trend(t: Array, p: Values) -> Array:
    return p["beta"] * (1 + 0.15 * jnp.cos(_angle(t))) * (0.9 + 0.2 * t / _NINE_YEARS[-1])


# The true shape, its parameters, and the methods to try.
_SHAPES: dict[str, tuple[Sinusoid | Custom | Terms, dict, list[str]]] = {
    "sinusoid": (Sinusoid(YEAR), AMPLITUDE, list(_SEASONAL)),
    "two peaks": (Custom(_two_peaks, period=YEAR), {}, ["gaussian"]),
    "summer dip": (Custom(_summer_dip, period=YEAR), {}, ["gaussian"]),
    "school terms": (Terms(YEAR), {"shape": [1.0, 0.7]}, ["auto", "gaussian", "terms", "si"]),
    "slow trend": (Custom(_trend), {}, ["auto", "gaussian", "si"]),
}


def _add_summaries(tally: Tally, arm: Arm, results: list[Result]) -> None:
    ratios = np.array([r.parameters["beta"].estimate / SEASONAL["beta"] for r in results])
    tally.add_estimates(arm, results, "beta", SEASONAL["beta"], label="mean β", log=True)
    tally.add(arm, "largest error in mean β", np.abs(ratios - 1), np.max)
    tally.add(arm, "fits rejected at 5%", [r.details["p_value"] <= 0.05 for r in results])


def _add_spectral_test(tally: Tally, arm: Arm, model: Model, params: dict) -> None:
    """Runs of the exact process, each tested against the hazard process at the true values."""
    tally.progress("Testing spectra", 0.0)
    runs = tally.simulate(model, params, _NINE_YEARS, Gillespie(), 400)
    given, keys = prepare(model, params, runs.series), jr.split(as_key(tally.seed), len(runs.cases))
    each = compress(zip(runs.to_stack(), keys, strict=True), lasting(runs))
    tests = [probes_at(Spectral(), *given, *run, 500)["spectrum_p_value"] for run in each]
    tally.add(arm, "true models rejected at 5%", np.array(tests) <= 0.05)


def park_seasonal(tally: Tally) -> Study:
    """Park's Fig. 6: a seasonal β (100 runs), and then other seasons and a trend."""
    for setting, (shape, more, offered) in _SHAPES.items():
        if not (names := tally.wanted(setting, offered)):
            continue
        tally.progress(f"{setting}: simulating", 0.0)
        model, params = _reported().replace(transmission=shape), SEASONAL | more
        ways = {name: _SEASONAL["gaussian" if name == "terms" else name] for name in names}
        most = max(usual for _, usual, _ in ways.values())
        runs = tally.simulate(model, params, _NINE_YEARS, Gillespie(), most)
        rates, _ = implied(*prepare(model, params, runs.series), runs.series, {})
        truth = np.asarray(rates["beta"])
        shown = slice(None) if setting == "slow trend" else slice(4 * YEAR, 5 * YEAR)
        lines = {"truth": (_NINE_YEARS[shown], truth[shown])}
        for name, (method, usual, paper) in ways.items():
            fitted = sir(transmission=shape if name == "terms" else Seasonal(YEAR))
            options = {"method": method, "fixed": SEASONAL_KNOWN, "seed": tally.seed}
            if summarises := getattr(method, "summarises", False):  # these are told more
                fitted, options["fixed"] = sir(transmission=shape), SEASONAL_KNOWN | {"rho": 0.7}
            some, arm = runs.to_stack()[: tally.size(usual)], (setting, name)
            if results := tally.fit(arm, some, lasting(runs), fitted, options):
                if summarises:
                    _add_summaries(tally, arm, results)
                median = tally.add_curves(arm, results, truth, paper)
                lines[name] = _NINE_YEARS[shown], median[shown]
        if "spectral" in names:
            _add_spectral_test(tally, (setting, "spectral"), model, params)
        tally.panels.append(Panel(f"{setting}: median estimate", "biweek", "β", lines))
    return tally.study("A seasonal β (Park 2019, Fig. 6)")
