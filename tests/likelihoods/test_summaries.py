"""Synthetic likelihood, spectral matching and ABC."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import OUTBREAK, SEASONAL, Z, assert_mean, simulated
from scipy import stats

import jsir
from jsir.data import MAIN
from jsir.estimate._abc import adjusted
from jsir.likelihoods import Column, columns_of, lasting

KNOWN = {"gamma": 1.0, "population": 1e5}
SERIES = simulated(jsir.sir(), OUTBREAK, 20)
WAVES = jsir.sir(transmission=jsir.Sinusoid(26))
OF_WAVES = {name: SEASONAL[name] for name in ("gamma", "mu", "population", "rho")}


def _two(cases):
    return jnp.stack([jnp.log1p(jnp.nansum(cases)), jnp.log1p(jnp.nansum(cases[:8]))])


def test_the_value_is_the_normal_density_of_the_lasting_runs():
    params, cases = OUTBREAK | {"i0": 3.0}, SERIES.cases.copy()
    cases[9] = np.nan
    runs = np.array(jsir.simulate(jsir.sir(), params, SERIES, key=5, replicates=20_000).cases)
    runs[:, 9] = np.nan
    last = np.flatnonzero(cases > 0)[-1]
    kept = np.nansum(runs, axis=1) >= 0.1 * np.nansum(cases)
    kept &= np.nansum(runs[:, int(np.ceil(0.75 * last)) :], axis=1) > 0
    found = np.array(jax.vmap(_two)(runs[kept]))
    law = stats.multivariate_normal(found.mean(axis=0), np.cov(found.T))
    method, series = jsir.Synthetic(_two, 2000), SERIES.with_cases(cases)
    values = [jsir.loglik(jsir.sir(), params, series, method=method, key=k) for k in range(12)]
    assert 0.05 < 1 - kept.mean() < 0.3
    own_error = Z * np.std(values) * (2000 / len(runs)) ** 0.5
    assert_mean(values, law.logpdf(_two(cases)) + np.log(kept.mean()), bias=own_error)


def test_a_run_that_dies_out_long_before_the_data_is_set_apart():
    counts = np.array([[5, 9, 9, 4], [5, 9, 9, 4], [9, 90, 0, 0], [0, 0, 0, 1]], float).T
    assert lasting([Column(jnp.array(counts), np.ones(4, bool))]).tolist() == [1, 1, 0, 0]


def test_the_regression_of_abc_gives_a_normal_models_posterior():
    random = np.random.default_rng(0)
    positions = 2 * random.normal(size=(40_000, 1))
    gaps = np.column_stack([positions + random.normal(size=(40_000, 2)), random.random(40_000)])
    draws, tail = adjusted(positions, gaps - [1.0, 2.0, 0.5])
    variance = 1 / (1 / 4 + 2)
    # Three slopes are estimated too, which at most doubles the error of the mean.
    assert abs(draws.mean() - 3 * variance) < 2 * Z * (variance / len(draws)) ** 0.5
    assert draws.var() == pytest.approx(variance, rel=Z * (2 / len(draws)) ** 0.5)
    assert tail > 0.05 > 0.005 > adjusted(positions, gaps - [-4.0, 4.0, 0.5])[1]


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (jsir.fit, {"method": jsir.ABC()}, "use sample"),
        (jsir.fit, {"method": jsir.Spectral(), "intervals": "profile"}, "no profiles"),
        (jsir.sample, {"method": jsir.Synthetic()}, "to abc"),
        (jsir.fit, {"method": jsir.Synthetic(simulations=10**6)}, "lower option `simulations`"),
    ],
)
def test_misuse_is_refused(function, options, message):
    with pytest.raises(jsir.InputError, match=message):
        function(jsir.sir(), SERIES, fixed=KNOWN, **options)


@pytest.mark.parametrize(
    ("summaries", "message"),
    [
        (lambda y: np.log(np.array(y)), "not NumPy"),
        (lambda y: None, "to a vector"),
        (jnp.log, "not finite"),
    ],
)
def test_a_mistake_in_the_users_summaries_is_named(summaries, message):
    series = jsir.Series(range(1, 7), [0, 3, 9, 20, 40, 90])
    with pytest.raises(jsir.InputError, match=message):
        jsir.loglik(jsir.sir(), OUTBREAK, series, method=jsir.Synthetic(summaries), key=0)


def test_simulations_are_suppressed_as_the_data_are(csv):
    series = jsir.read(csv("day,cases\n1,<5\n2,7\n3,12\n4,0\n5,<5\n6,\n7,9\n"))
    reports = {MAIN: jnp.array([[9.0], [3], [4], [1], [5], [2], [0]])}
    (column,) = columns_of(series, reports, 7)
    middle = series.rough[0]
    assert column.counts[:, 0].tolist() == [middle, 7, 12, 0, middle, 0, 9]
    assert column.counts[:, 1].tolist() == [9, middle, middle, middle, 5, 0, 0]


def test_a_gradient_is_refused_and_not_zero():
    def loglik(beta):
        params = OUTBREAK | {"beta": beta}
        return jsir.loglik(jsir.sir(), params, SERIES, method=jsir.Synthetic(), key=0)

    with pytest.raises(jsir.InputError, match="no gradient"):
        jax.eval_shape(jax.grad(loglik), 2.0)


def _assert_recovers(fit, truth, *names):
    assert fit.status == "ok", fit.warnings
    for name in names:
        estimate, lower, upper, _ = fit.parameters[name]
        assert abs(np.log(estimate / truth[name])) < Z * np.log(upper / lower) / 3.92


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Synthetic(), jsir.Spectral()], ids=lambda x: x.name)
def test_a_season_is_recovered_saved_and_forecast(method, tmp_path):
    fit = jsir.fit(WAVES, simulated(WAVES, SEASONAL, 234), fixed=OF_WAVES, method=method)
    _assert_recovers(fit, SEASONAL, "beta", "amplitude", "phi")
    fit.save(tmp_path)
    (saved,) = jsir.load(tmp_path)
    assert jsir.forecast(saved, 3).forecast["median"].gt(0).all()
    assert ("spectrum" in saved.details) == (method.name == "spectral")


@pytest.mark.slow
def test_the_search_finds_the_optimum_without_the_filters_help():
    series = simulated(WAVES, SEASONAL, 234)
    objective = jsir.objective(WAVES, series, fixed=OF_WAVES, method=jsir.Synthetic())
    near = jsir.maximise(objective)
    start = objective.unconstrain(near.params | {"beta": 25.0, "s0": 1.9e5, "amplitude": 0.08})
    guide = jsir.estimate.begin(objective, objective.joined(start))
    stages, state = jsir.estimate.matching.STAGES, jsir.estimate.matching.begin(objective, guide)
    far = jsir.estimate._stages.run(stages, objective, state).search
    gap = far.best.local.position - objective.joined(near.position)
    assert near.converged and far.best.converged and gap @ far.curvature @ gap < len(gap)


@pytest.mark.slow
def test_a_model_without_a_season_fails_the_spectral_test():
    constant = jsir.sir(transmission=jsir.Constant())
    series = simulated(WAVES, SEASONAL, 234)
    fit = jsir.fit(constant, series, fixed=OF_WAVES | {"noise": 0.0}, method=jsir.Spectral())
    assert fit.status != "ok" and fit.details["p_value"] < 0.005


@pytest.mark.slow
def test_abc_agrees_with_nuts_on_a_small_outbreak():
    known = {"gamma": 1.0, "population": 3000.0, "phi": 20.0}
    series = simulated(jsir.sir(), known | {"beta": 2.0, "i0": 10.0, "rho": 0.6}, 15)
    abc, nuts = (
        jsir.sample(jsir.sir(), series, fixed=known, method=x)
        for x in (jsir.ABC(), jsir.Gaussian())
    )
    assert (abc.method, abc.status, nuts.status) == ("abc", "ok", "ok")
    sizes = [x.details["diagnostics"].set_index("parameter")["ess_bulk"] for x in (abc, nuts)]
    for name in ("beta", "rho", "i0"):
        ours, theirs = (np.log(x.draws["posterior"][name].values) for x in (abc, nuts))
        error = np.hypot(*(size[name] ** -0.5 for size in sizes))
        # Summaries that keep nine tenths of the information let the mean move a third of an sd.
        assert abs(ours.mean() - theirs.mean()) < (Z * error + 1 / 3) * theirs.std()
        assert abs(np.log(ours.std() / theirs.std())) < Z * error + np.log(1 / 0.9) / 2


@pytest.mark.slow
def test_the_command_takes_own_summaries_in_a_batch(command, csv, tmp_path):
    runs = jsir.simulate(jsir.sir(), OUTBREAK, range(1, 21), key=1, replicates=3).to_pandas()
    path = csv(runs[["replicate", "time", "cases"]][:-3].to_csv(index=False))
    (tmp_path / "own.py").write_text(
        "import jax.numpy as jnp\n"
        "def some(y): return jnp.log1p(jnp.array([x.sum() for x in (y[:4], y[4:8], y[-7:], y)]))\n"
        "def one(y): return y.sum()\n"
    )
    options = "fit --by replicate --population 1e5 --generation 1 --set phi=10 --method synthetic"

    def run(name):
        return command(options, "--json", "--summaries", f"{tmp_path}/own.py:{name}", path)

    for result in json.loads(run("some")[1])["results"]:
        beta = result["parameters"]["beta"]
        assert abs(beta["estimate"] - 2) < Z * (beta["upper"] - beta["lower"]) / 3.92
    assert "too few to estimate 3" in run("one")[2]


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Synthetic(), jsir.Profiling()], ids=lambda x: x.name)
def test_streams_and_delays_are_fitted(method):
    blank = SERIES.with_reporting(delays="0.5,0.3,0.2").with_stream("deaths", np.nan)
    truth = OUTBREAK | {"rho_deaths": 0.05, "phi_deaths": 50.0, "i0": 30.0}
    (series,) = jsir.simulate(jsir.sir(), truth, blank, key=2).to_stack()
    fit = jsir.fit(jsir.sir(), series, fixed=KNOWN | {"phi_deaths": 50.0}, method=method)
    _assert_recovers(fit, truth, "beta", "rho_deaths")
