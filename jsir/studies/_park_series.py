"""Park (2019), Figs. 1 to 4: what is observed, the susceptibles, and density dependence."""

from functools import partial
from itertools import product

import numpy as np

from ..data import Series
from ..likelihoods import Trajectory
from ..models import Binomial, Seasonal, sir
from ..reconstruction import TSIR
from ..statespace import ODE, Gillespie, simulate
from . import _park as park
from ._study import Panel, Study
from ._tally import Tally, lasting

_KINDS = "prevalence", "mortality", "incidence"
_REGRESSIONS = "spline", "linear", "loess", "lowess", "gaussian"
_TSIR = {"alpha": 0.922, "R0_raw": 3.9, "R0": 2.1}  # the paper's
_DECADE = np.arange(1, 10 * park.YEAR + 1)


def park_series(tally: Tally) -> Study:
    """Park's Fig. 1: prevalence fitted as itself, as mortality and as incidence (one run)."""
    for title, seasonal, params, times in (
        ("One outbreak", False, park.OUTBREAK, park.OUTBREAK_TIMES),
        ("Recurrent epidemics", True, park.SEASONAL | park.AMPLITUDE, _DECADE[: 4 * park.YEAR]),
    ):
        tally.progress(f"{title}: simulating", 0.0)
        models = {kind: park.reported(seasonal, kind) for kind in _KINDS}
        lines = {
            kind: (times, simulate(model, params, times, key=0, process=ODE()).counts[0])
            for kind, model in models.items()
        }
        tally.panels.append(Panel(title, "generation", "true count", lines))
    model, size = park.reported(observe="prevalence"), tally.size(100)
    runs = simulate(
        model, park.OUTBREAK, park.OUTBREAK_TIMES, key=tally.seed, process=ODE(), replicates=size
    )
    settings = {"gamma free": {"population": 1e5}, "gamma known": park.OUTBREAK_KNOWN}
    for setting, fixed in settings.items():
        for kind in tally.wanted(setting, _KINDS):
            arm, options = (setting, kind), {"method": Trajectory(), "fixed": fixed}
            results = tally.fit(arm, runs.to_stack(), lasting(runs), sir(observe=kind), options)
            for name in (name for name in ("beta", "gamma", "rho") if name not in fixed):
                ratios = [r.parameters[name].estimate / park.OUTBREAK[name] for r in results]
                tally.add(arm, f"median {name} over its truth", ratios, np.median)
    return tally.study("Prevalence mistaken for mortality or incidence (Park 2019, Fig. 1)")


def park_susceptibles(tally: Tally) -> Study:
    """Park's Figs. 2 and 3: reporting and susceptibles from cumulative births (one run)."""
    years, mu = _DECADE / park.YEAR, park.SEASONAL["mu"]
    params = park.SEASONAL | park.AMPLITUDE
    params = {name: x for name, x in params.items() if name not in ("population", "rho")}
    for growth, rise in product((0.0, 0.01), (0.0, 0.03)):
        setting = f"{'growing' if growth else 'steady'} N, {'rising' if rise else 'steady'} rho"
        if not (names := tally.wanted(setting, _REGRESSIONS[: 1 if growth or rise else None])):
            continue
        people, rho = 5e6 * np.exp(growth * years), 0.7 + rise * (years - 5)
        blank = Series(_DECADE, 0, population=people, births=(mu + growth / park.YEAR) * people)
        model, size = park.reported(seasonal=True), tally.size(100)
        series = blank.with_columns(rho=rho)
        runs = simulate(model, params, series, key=tally.seed, process=ODE(), replicates=size)
        stack, truth = [blank.with_cases(row) for row in runs.cases], np.array(runs.states["S"][0])
        deviation = truth - truth.mean()
        reporting, susceptible = {"truth": (years, rho)}, {"truth": (years, deviation)}
        for name in names:
            arm, model = (setting, name), sir(transmission=Seasonal(park.YEAR))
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
    people, times, size = park.OUTBREAK["population"], park.OUTBREAK_TIMES, tally.size(100)
    params = {name: x for name, x in park.OUTBREAK.items() if name != "theta"} | {"rho": 1.0}
    model = sir(errors=Binomial())
    runs = simulate(model, params, times, key=tally.seed, process=Gillespie(), replicates=size)
    kept, paths = lasting(runs), np.asarray(runs.states["S"])
    stack = [s.with_columns(susceptibles=x) for s, x in zip(runs.to_stack(), paths, strict=True)]
    for name in tally.wanted("every case reported", ["tsir"]):
        arm, fixed = ("every case reported", name), park.OUTBREAK_KNOWN | {"rho": 1.0}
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
