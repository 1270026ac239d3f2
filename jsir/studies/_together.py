"""Series that are fitted together: age groups that mix, and outbreaks that are pooled."""

import jax
import numpy as np

from ..data import Series, total
from ..likelihoods import Gaussian
from ..models import Constant, sir
from ..numerics import as_key
from ..results import Result
from ..statespace import Hazard, simulate
from ._study import Panel, Study
from ._tally import Arm, Tally, rms

_RUNS = 50
_PEOPLE = {"children": 2e5, "adults": 4e5, "elderly": 2.5e5}
_CONTACTS = np.array([[9.0, 3.0, 1.0], [1.5, 6.0, 1.0], [0.8, 1.6, 3.0]])
_R0, _DAYS = 2.0, 70
_BY_AGE: dict = {
    "gamma": 0.25,
    "i0": np.array([20.0, 10, 5]),
    "rho": np.array([0.2, 0.4, 0.6]),
    "phi": 30.0,
}
_OUTBREAKS, _SPREAD, _WEEKS = 60, 0.1, 25
_SMALL = {"gamma": 0.5, "rho": 0.5, "phi": 20.0}
_SIZES = (300, 4), (2000, 8)  # the people, and those infectious at first


def age_groups(tally: Tally) -> Study:
    """R0 from three age groups that mix and report unequally, and from their total (50 runs)."""
    if methods := tally.wanted("", ["auto", "gaussian", "total"]):
        days = np.arange(1, _DAYS + 1)
        each = [Series(days, 0, population=x, name=n, time_unit="day") for n, x in _PEOPLE.items()]
        beta = _R0 * _BY_AGE["gamma"] / np.abs(np.linalg.eigvals(_CONTACTS)).max()
        blank, model = Series.of_groups(each, _CONTACTS), sir(transmission=Constant())
        stack = tally.simulate(model, _BY_AGE | {"beta": beta}, blank, Hazard(), _RUNS).to_stack()
    for method in methods:
        own = [*map(total, stack)] if method == "total" else stack
        options = {"generation": "4d"} | ({} if method == "auto" else {"method": Gaussian()})
        fitted = sir() if method == "auto" else model
        results = tally.fit(arm := ("", method), own, np.ones(len(own), bool), fitted, options)
        tally.add_estimates(arm, results, "R0", _R0)
        errors = np.array([r.parameters["R0"].estimate / _R0 - 1 for r in results])
        tally.add(arm, "R0 within 3%", np.abs(errors) < 0.03)
    return tally.study("Three age groups")


def _outbreaks(
    seed: int, run: int, people: int, first_cases: int
) -> tuple[np.ndarray, list[Series]]:
    """Each one's β, and its reports."""
    first, second = jax.random.split(jax.random.fold_in(as_key(seed), run))
    betas = np.exp(_SPREAD * np.asarray(jax.random.normal(first, (_OUTBREAKS,))))
    weeks, model = np.arange(1, _WEEKS + 1), sir(transmission=Constant())
    keys = jax.random.split(second, _OUTBREAKS)
    truth = _SMALL | {"population": people, "i0": first_cases}
    each = zip(betas, keys, strict=True)
    runs = (simulate(model, truth | {"beta": beta}, weeks, key=key) for beta, key in each)
    return betas, [
        Series(weeks, x.cases[0], population=people, name=str(k)) for k, x in enumerate(runs)
    ]


def _judged(results: list[Result], betas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors of log β, and whether each interval covers it."""
    estimate, lower, upper = np.array([r.parameters["beta"][:3] for r in results], float).T
    truth = betas[[int(r.series) for r in results]]
    return np.log(estimate / truth), (lower <= truth) & (truth <= upper)


def pooled_outbreaks(tally: Tally) -> Study:
    """β in 60 small outbreaks, alone, pooled, and also sharing rho and phi (50 panels)."""
    arms: dict[str, dict] = {"alone": {}, "pooled": {"pool": "beta"}}
    arms["shared"] = arms["pooled"] | {"share": ("rho", "phi")}
    for people, first_cases in _SIZES:
        methods = tally.wanted(setting := f"{people:,} people", arms)
        runs = range(tally.size(_RUNS) * bool(methods))
        panels = [_outbreaks(tally.seed, run, people, first_cases) for run in runs]
        known = {"method": Gaussian(), "fixed": {"gamma": _SMALL["gamma"]}}
        lines = {x: _fitted(tally, (setting, x), panels, known | arms[x]) for x in methods}
        tally.panels.append(Panel(setting, "percentile", "error of log β", lines))
    return tally.study("Sixty small outbreaks")


def _fitted(tally: Tally, arm: Arm, panels: list[tuple], options: dict) -> tuple:
    """Scores the fits of these panels, and gives the percentiles of their errors."""
    # An outbreak that died out at once says next to nothing of its β.
    kept = [
        [x for x in stack if x.cases.sum() > 0.05 * x.columns["population"][0]]
        for _, stack in panels
    ]
    fits = tally.fit_each(
        arm, kept, len(panels) * _OUTBREAKS, sir(transmission=Constant()), options
    )
    found = [_judged(x, betas) for x, (betas, _) in zip(fits, panels, strict=True)]
    tally.add(arm, "RMSE of log beta", [rms(errors, 0) for errors, _ in found], rms)
    tally.add(arm, "bias of log beta", [errors.mean() for errors, _ in found])
    tally.add(arm, "coverage of beta", [covered.mean() for _, covered in found])
    if "pool" in options:
        firsts = [next(r for r in results if "panel" in r.details) for results in fits]
        tally.add_estimates(arm, firsts, "beta_mean", 1.0)
        tally.add_estimates(arm, firsts, "beta_spread", _SPREAD)
    errors = np.sort(np.concatenate([errors for errors, _ in found]))
    return np.linspace(0, 100, len(errors)), errors
