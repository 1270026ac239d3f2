import jax
import numpy as np
import pytest
from helpers import poisson_sir_loglik
from scipy import stats

import jsir

GROWTH = [4, 5, 5, 7, 9, 10, 4, 13, 9, 20, 18, 30]
PARAMS = {"beta": 1.2, "alpha": 0.8, "gamma": 0.25, "i0": 1, "population": 5000.0}


def series_of(cases, **columns):
    return jsir.Series(np.arange(1, len(cases) + 1), cases, **columns)


def loglik(params, series, method=None):
    return jsir.loglik(jsir.sir(), params, series, method=method or jsir.Exact())


@pytest.mark.filterwarnings("ignore:The infectious period")
@pytest.mark.parametrize(
    "changes",
    [{}, {"gamma": 1e-4}, {"gamma": 0.97}, {"gamma": 3.0}, {"beta": 0.02}, {"beta": 9.0, "i0": 3}],
)
@pytest.mark.parametrize("cases", [GROWTH, [30, 60, 30, 9, 1, 0, 0, 0, 1, 0, 0, 0]])
def test_the_sum_is_that_over_every_state(cases, changes):
    p = PARAMS | changes
    assert loglik(p, series_of(cases)) == pytest.approx(poisson_sir_loglik(p, cases), abs=1e-8)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The infectious period")
@pytest.mark.parametrize("gamma", [1e-5, 0.003, 0.02, 0.3, 1.5])
def test_the_widest_band_keeps_its_digits(gamma):
    cases = np.random.default_rng(0).poisson(16, 60)
    p = PARAMS | {"gamma": gamma, "alpha": 0.3, "beta": 16 / min(16 / gamma, 400) ** 0.3, "i0": 20}
    assert loglik(p, series_of(cases)) == pytest.approx(poisson_sir_loglik(p, cases), abs=1e-7)


def test_gradients_in_both_modes():
    series, p = series_of(GROWTH), {"beta": 1.2, "alpha": 0.8, "gamma": 0.25, "i0": 2.3}
    function = jax.jit(lambda p: loglik(PARAMS | p, series, jsir.Exact(160)))
    for slopes in (jax.jit(jax.grad(function))(p), jax.jit(jax.jacfwd(function))(p)):
        for name, x in p.items():
            step = function(p | {name: x + 1e-6}) - function(p | {name: x - 1e-6})
            assert slopes[name] == pytest.approx(float(step) / 2e-6, rel=1e-5)


def test_large_counts_pass_to_a_gaussian_and_back():
    cases = np.array([5, 9, 17, 30, 52, 70, 66, 41, 22, 10, 5, 2, 1, 0, 0, 0])
    p = PARAMS | {"beta": 1.6, "alpha": 1.0, "gamma": 0.6, "i0": 4, "population": 370.0}
    with pytest.warns(jsir.ResultWarning, match="Gaussian approximation"):
        found = jsir.evaluate(jsir.sir(), p, series_of(cases), method=jsir.Exact(64))
    assert found.approximated[5] and not found.approximated[::15].any()
    assert found.loglik == pytest.approx(poisson_sir_loglik(p, cases), abs=0.15)


def test_an_illness_shorter_than_a_row_is_not_ok():
    fixed = {"i0": 1, "population": 5000, "gamma": 2.3}
    assert (
        jsir.fit(jsir.sir(), series_of(GROWTH), method=jsir.Exact(), fixed=fixed).status
        == "coarse_reports"
    )


def test_seen_removals_are_capped_by_those_infectious():
    series = series_of([2, 1, 0, 0], removals=[0, 2, 2, 0])
    infectious, susceptible = np.array([1, 3, 2]), 4999 - np.array([0, 2, 3])
    expected = stats.poisson.logpmf([2, 1, 0], 1.2 * susceptible * infectious**0.8 / 5000).sum()
    expected += stats.poisson.logpmf([0, 2], [0.25, 0.75]).sum() + stats.poisson.logsf(1, 0.5)
    assert loglik(PARAMS, series) == pytest.approx(expected, abs=1e-10)
    with pytest.warns(jsir.ResultWarning, match="at time 2"):
        assert loglik(PARAMS, series_of([2, 1, 0, 0], removals=[0, 4, 0, 0])) == -np.inf


def test_a_fit_with_removals_has_the_closed_form():
    cases, removals = np.array(GROWTH), np.array([0, 1, 2, 2, 3, 5, 6, 4, 7, 9, 8, 14])
    fixed = {"population": 5000, "i0": 3}
    fit = jsir.fit(jsir.sir(), series_of(cases, removals=removals), fixed=fixed)
    infectious = 3 + np.cumsum(cases - removals) - (cases - removals)
    exposure = infectious * (4997 - np.cumsum(cases) + cases) / 5000
    assert (fit.method, fit.status) == ("exact", "ok") and "rho" not in fit.parameters
    assert fit.params["beta"] == pytest.approx(cases.sum() / exposure.sum(), rel=1e-5)
    gamma = fit.parameters["gamma"]
    assert gamma.estimate == pytest.approx(removals.sum() / infectious.sum(), rel=1e-5)
    assert np.log(gamma.upper / gamma.estimate) == pytest.approx(1.96 / removals.sum() ** 0.5, 1e-3)


@pytest.mark.parametrize(
    ("cases", "columns", "changes", "message"),
    [
        ([1, np.nan, 3], {}, {}, "no missing count.*time 2"),
        ([1, 2.5, 3], {}, {}, "whole number of cases"),
        ([1, 2, 3], {"removals": [0, np.nan, 1]}, {}, "whole number of removals"),
        ([1, 2, 3], {"births": 1}, {}, "no births"),
        ([1, 2, 3], {}, {"waning": 0.1}, "no waning"),
        ([1, 2, 3], {}, {"rho": 0.5}, "no parameter 'rho'"),
    ],
)
def test_what_the_model_cannot_hold_is_refused(cases, columns, changes, message):
    with pytest.raises(jsir.InputError, match=message):
        loglik(PARAMS | changes, series_of(cases, **columns))


def reference_series(shared, case):
    columns = {}
    if case["removals"] == "observed":
        columns = {"cases": "new_infections", "removals": "new_recoveries"}
    start, end = case["days"]
    path = shared(case["data"])
    return jsir.read(path, time="day", start=start, end=end, population=case["N"], **columns)


def test_reference_log_likelihoods(shared, reference):
    for case in reference("growth_scaling")["cases"].values():
        point = case["loglik_check_points"][1]  # in the paper's symbols
        p = {"beta": point["beta"], "alpha": point["gamma"], "gamma": point["alpha"], "i0": 1}
        assert loglik(p, reference_series(shared, case)) == pytest.approx(point["loglik"], abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bilinear", "nonlinear"])
def test_reference_posteriors(shared, reference, kind):
    for case in reference("growth_scaling")["cases"].values():
        prior = dict(case["alpha_prior"])
        priors = {"gamma": getattr(jsir.priors, prior.pop("distribution"))(**prior)}
        priors |= dict.fromkeys(["beta", "alpha"][: 1 + (kind == "nonlinear")], "uniform(0.1,10)")
        draws = 8000 if case["removals"] == "observed" else 2000
        series, options = reference_series(shared, case), {"fixed": {"i0": 1}, "draws": draws}
        found = jsir.sample(jsir.sir(), series, method=jsir.Exact(), priors=priors, **options)
        assert found.status == "ok" and found.details["diagnostics"]["ess_bulk"].min() > 2000
        for symbol, expected in case["reference"][kind].items():
            mean, *ends, _ = found.parameters[
                {"gamma": "alpha", "alpha": "gamma"}.get(symbol, symbol)
            ]
            assert mean == pytest.approx(expected["mean"], abs=0.1 * expected["sd"])
            assert ends == pytest.approx(expected["hpd95"], abs=0.3 * expected["sd"])
        if case["removals"] == "latent":
            assert any("gamma merely repeats its prior" in text for text in found.warnings)


@pytest.mark.slow
def test_all_of_san_francisco_is_finite(shared):
    series = jsir.read(shared("flu_san_francisco_1918.csv"), population=550_000)
    options = {"method": jsir.Exact(), "fixed": {"i0": 1, "gamma": 0.25}, "free": ["alpha"]}
    fit = jsir.fit(jsir.sir(), series, **options)
    found = jsir.sample(jsir.sir(), series, start=fit, draws=200, warmup=100, **options)
    for result in (fit, found):
        assert np.isfinite(result.loglik) and "Gaussian approximation" in " ".join(result.warnings)
    assert (
        found.parameters["R0"].lower < fit.parameters["R0"].estimate < found.parameters["R0"].upper
    )
