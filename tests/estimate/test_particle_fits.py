import json
import runpy
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import (
    OUTBREAK,
    SEASONAL,
    Z,
    assert_coverage,
    assert_mean,
    exact_hazard_loglik,
    simulated,
)

import jsir
from jsir.estimate import adjusted

TINY = {"beta": 2.0, "gamma": 0.8, "i0": 2.0, "rho": 0.6, "population": 12.0}
TINY_CASES = np.array([1.0, 2.0, np.nan, 1.0, 0.0, 0.0])
HE = Path(__file__).parents[2] / "examples/he_measles.py"


def park(model, params, rows, key=4):
    """Gillespie's epidemics with beta-binomial reports, as in his studies."""
    params = {name: x for name, x in params.items() if name != "phi"} | {"theta": 10}
    return simulated(model.replace(errors=jsir.BetaBinomial()), params, rows, key, jsir.Gillespie())


def near(fit, name, truth):
    value, lower, upper = np.log(fit.parameters[name][:3])
    return abs(value - np.log(truth)) < Z * (upper - lower) / 3.92


@pytest.mark.parametrize(
    ("memory", "bias"), [pytest.param(1.0, 0.0, marks=pytest.mark.slow), (0.8, 0.05)]
)
@pytest.mark.optimised
def test_the_mean_gradient_is_the_exact_score(memory, bias):
    """`bias` is in units of the score's own size, the root of the information, which is about 1."""
    names, series = ("beta", "gamma", "rho"), jsir.Series(np.arange(1, 7), TINY_CASES)
    method = jsir.Particle(5000, process=jsir.Hazard(0.25), memory=memory)

    def moved(x):
        return TINY | {name: TINY[name] * (1 + x[k]) for k, name in enumerate(names)}

    def loglik(x, key):
        model = jsir.sir(errors=jsir.Binomial())
        return jsir.loglik(model, moved(x), series, method=method, key=key)

    gradient = jax.jit(jax.grad(loglik))
    exact = [
        np.diff([exact_hazard_loglik(moved(h * axis), TINY_CASES, 4, False) for h in (-1e-5, 1e-5)])
        for axis in np.eye(3)
    ]
    assert_mean(
        [gradient(np.zeros(3), jax.random.key(k)) for k in range(100)], np.ravel(exact) / 2e-5, bias
    )


def test_a_fraction_of_a_first_case_costs_its_logarithm():
    def loglik(i0):
        method, series = jsir.Particle(20_000), jsir.Series([1, 2], [3, 4])
        return jsir.loglik(
            jsir.sir(), TINY | {"i0": i0, "phi": 5, "population": 1e5}, series, method=method, key=0
        )

    assert jax.grad(loglik)(0.4) == pytest.approx(1 / 0.4, rel=Z * np.sqrt(1.5 / 20_000))


def test_an_adjusted_profile_covers_despite_its_noise():
    random, x, hits = np.random.default_rng(0), np.linspace(-4, 4, 15), []
    assert adjusted.interval(x, -(x**2) / 2) == pytest.approx((-1.96, 1.96), abs=0.02)
    for peak in random.normal(size=150):
        lower, upper = adjusted.interval(x + peak, random.normal(-(x**2) / 2, 1.0))
        hits.append(lower < 0 < upper)
    assert_coverage(hits)


@pytest.fixture(scope="module")
def outbreak():
    return park(jsir.sir(), OUTBREAK, 20)


@pytest.mark.parametrize("kind", ["wald", pytest.param("profile", marks=pytest.mark.slow)])
def test_the_command_recovers_beta(command, csv, outbreak, kind):
    path = csv("time,cases\n" + "".join(f"{k + 1},{y}\n" for k, y in enumerate(outbreak.cases)))
    options = "--method particle --population 1e5 --generation 1 --particles 500 --json"
    status, text, _ = command(f"fit {path} {options} --intervals {kind} --set rho=0.7")
    (result,) = json.loads(text)["results"]
    beta, details = result["parameters"]["beta"], result["details"]
    assert (status, result["method"], result["status"]) == (0, "particle", "ok")
    assert abs(beta["estimate"] - 2) < Z * (beta["upper"] - beta["lower"]) / 3.92 < 0.3
    assert 0 < details["loglik_se"] < 0.3 and ("profiles" in details) == (kind == "profile")
    assert set(details["trace"]["stage"]) == {"iterated filtering", "gradient"}


@pytest.mark.slow
def test_the_renewal_fit_recovers_beta(outbreak):
    method, fixed = jsir.Particle(process=jsir.Renewal()), {"population": 1e5}
    for free in ([], ["generation_variance"]):
        fit = jsir.fit(jsir.sir(), outbreak, method=method, fixed=fixed, free=free, generation=1)
        assert (fit.method, fit.status) == ("renewal", "ok") and near(fit, "beta", 2)


@pytest.mark.slow
def test_a_gaussian_fit_that_runs_away_does_not_stop_the_renewal_fit(shared):
    path = shared("cold_tristan_da_cunha_1967.csv")
    series = jsir.read(path, cases="new_infections", population=300)
    # The likelihood rises until the history is too short, and some searches end beyond that.
    for seed in range(8):
        method = jsir.Particle(500, process=jsir.Renewal())
        fit = jsir.fit(jsir.sir(), series, method=method, seed=seed)
        assert np.isfinite(fit.loglik) and not fit.details["gaussian_start"]
        assert fit.status != "ok"


@pytest.mark.slow
def test_the_season_is_recovered():
    series = park(jsir.sir(transmission=jsir.Sinusoid(26)), SEASONAL, 234)
    known = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}
    model = jsir.sir(transmission=jsir.Seasonal(26))
    fit = jsir.fit(model, series, method=jsir.Particle(), fixed=known)
    table = fit.transmission
    truth = SEASONAL["beta"] * (1 + 0.15 * np.cos(2 * np.pi * table["time"] / 26))
    errors = 1.96 * np.log(table["beta"] / truth) / np.log(table["upper"] / table["beta"])
    assert fit.status == "ok" and np.abs(errors).max() < Z
    assert np.corrcoef(table["beta"], truth)[0, 1] > 0.95 and fit.details["smoothness"] > 1


@pytest.mark.slow
def test_a_small_town_with_fade_outs():
    known = {"gamma": 1.0, "mu": 0.03 / 26, "population": 3e4, "noise": 0.0}
    truth = known | {"beta": 15.0, "s0": 2000, "i0": 3, "imports": 0.1, "rho": 0.5, "phi": 10}
    model = jsir.sir(transmission=jsir.Constant())
    series = simulated(model, truth, 400)
    series = jsir.Series(series.times * 2, series.cases, time_unit="week")
    known = known | {"gamma": 0.5, "mu": known["mu"] / 2}
    fit = jsir.fit(model, series, method=jsir.Particle(), fixed=known, free=["imports"])
    assert fit.status == "ok" and not fit.details["gaussian_start"]
    assert near(fit, "beta", 7.5) and near(fit, "imports", 0.1) and near(fit, "rho", 0.5)


@pytest.mark.filterwarnings("ignore::jsir.ResultWarning")
@pytest.mark.parametrize(
    "town",
    ["Halesworth", *(pytest.param(t, marks=pytest.mark.slow) for t in ("London", "Bristol"))],
)
@pytest.mark.optimised
def test_he_et_als_likelihoods(town):
    example = runpy.run_path(str(HE))
    found = example["evaluate"](town, *([3000, 3] if town == "Halesworth" else []))
    assert found.loglik == pytest.approx(example["PUBLISHED"][town], abs=5)
