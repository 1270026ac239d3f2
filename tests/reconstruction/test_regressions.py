"""TSIR and gradient matching, on epidemics whose truth is known."""

import json
import re

import jax
import numpy as np
import pytest
from helpers import OUTBREAK, SEASONAL, Z, assert_coverage, assert_mean, reconstruct_each, simulated
from numpy.testing import assert_allclose

import jsir
from jsir.estimate._starts import reconstructed

ROWS, PEOPLE, LEVEL = 520, 4e6, 2e5
SEASON = 21.0 * (1 + 0.25 * np.cos(2 * np.pi * np.arange(ROWS) / 26))
KNOWN = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}


def generations(season=SEASON, alpha=0.97, seed=0):
    """Infections and susceptibles from the TSIR model itself, with log-normal noise."""
    random, infected, susceptible = np.random.default_rng(seed), [3000.0], [LEVEL]
    for beta in season[:-1]:
        mean = 1.25 * beta / PEOPLE * susceptible[-1] * infected[-1] ** alpha
        infected.append(mean * np.exp(random.normal(0, 0.05)))
        susceptible.append(susceptible[-1] + 3000 - infected[-1])
    return np.array(infected), np.array(susceptible)


def biweekly(cases):
    return jsir.Series(np.arange(ROWS), cases, births=3000, population=PEOPLE)


def within(fit, name, truth):
    value, lower, upper, _ = fit.parameters[name]
    return abs(value - truth) < Z * (upper - lower) / 3.92


@pytest.fixture(scope="module")
def fit():
    model = jsir.sir(transmission=jsir.Seasonal(26))
    return jsir.fit(model, biweekly(0.4 * generations()[0]), method=jsir.TSIR("linear"))


def test_tsir_recovers_its_own_model(fit):
    assert fit.status == "ok" and within(fit, "alpha", 0.97) and within(fit, "rho", 0.4)
    assert within(fit, "s_mean", generations()[1].mean())
    assert np.corrcoef(fit.transmission["beta"], SEASON)[0, 1] > 0.99


def test_the_correction_of_r0_is_parks(fit):
    usual, alpha = fit.states["I"].mean(), fit.parameters["alpha"].estimate
    hazards = -PEOPLE / usual * np.log1p(-fit.transmission["beta"] * usual**alpha / PEOPLE)
    assert fit.parameters["R0"].estimate == pytest.approx(hazards.mean(), rel=1e-9)
    assert fit.parameters["R0_raw"].estimate == pytest.approx(fit.transmission["beta"].mean())


def test_simulation_has_the_stated_moments(fit):
    def paths(noise, **options):
        table = jsir.simulate_tsir(fit, process=noise, **options)
        return table["I"].to_numpy().reshape(-1, ROWS)

    table = fit.details["generations"]
    mean = table["per_pair"] * table["S"] * table["I"] ** fit.parameters["alpha"].estimate
    assert_allclose(paths("deterministic", one_step=True)[0, 1:], mean[:-1])
    assert_allclose(paths("deterministic")[0] * table["rho"], fit.fitted["forward"])
    for noise, extra in (("poisson", 0 * mean), ("negbin", mean**2 / table["I"])):
        errors = (paths(noise, one_step=True, replicates=200)[:, 1:] - mean[:-1].to_numpy()).T
        scaled = errors / np.sqrt(mean + extra)[:-1].to_numpy()[:, None]
        assert_mean(scaled.ravel(), 0)
        assert_mean(scaled.ravel() ** 2, 1)


def test_finer_reports_are_summed_and_terms_are_found():
    terms = jsir.Terms(26)
    season = np.asarray(terms(np.arange(ROWS), {"beta": 21.0, "shape": np.array([1.0, 0.7])}))
    infected = generations(season)[0]
    halves = jsir.Series(
        np.arange(2 * ROWS - 1) / 2, np.repeat(infected / 4, 2)[1:], births=1500, population=PEOPLE
    )
    model, method = jsir.sir(transmission=terms), jsir.TSIR("linear")
    fine = jsir.fit(model, halves, method=method, generation=1, fixed={"alpha": 0.97})
    assert len(fine.details["generations"]) == ROWS and fine.parameters["alpha"].fixed
    beta = fine.transmission["beta"]
    assert beta.min() / beta.max() == pytest.approx(0.7, rel=Z * 0.05 * np.sqrt(1 / 120 + 1 / 400))


def test_a_batch_gives_what_each_series_gives_alone(fit):
    model, series = jsir.sir(transmission=jsir.Seasonal(26)), biweekly(1.0)
    cases = np.stack([0.4 * generations()[0], 2 * generations(seed=1)[0], np.full(ROWS, np.nan)])

    batch = reconstruct_each(model, {}, series, jsir.TSIR("linear"), cases)
    assert_allclose(batch.beta[0], fit.transmission["beta"], rtol=1e-4)
    assert batch.ok.tolist() == [True, False, False] and batch.faults["rho_above_one"][1]


def outbreaks(replicates):
    model = jsir.sir(errors=jsir.BetaBinomial())
    params = {name: value for name, value in OUTBREAK.items() if name != "phi"} | {"theta": 10}
    process = jsir.Hazard(0.005)
    return jsir.simulate(model, params, range(1, 21), key=2, process=process, replicates=replicates)


def test_one_outbreak_with_known_susceptibles():
    run = outbreaks(400)
    series = run.series.with_cases(run.cases[0]).with_columns(susceptibles=run.states["S"][0])
    fixed = {"rho": 0.7, "population": 1e5}
    fit = jsir.fit(jsir.sir(), series, method=jsir.TSIR(), fixed=fixed, generation=1)
    assert_allclose(fit.states["S"], run.states["S"][0])
    assert fit.status == "ok" and within(fit, "R0", 2)
    assert fit.parameters["R0_raw"].estimate > fit.parameters["R0"].estimate


def test_gradient_matching_has_honest_intervals():
    run, known = outbreaks(400), {"gamma": 1, "rho": 0.7, "population": 1e5}

    found = reconstruct_each(jsir.sir(), known, run.series, jsir.Gradient(), run.cases)
    value, lower, upper = np.asarray(found.parameters["beta"])[found.ok].T
    assert found.ok.mean() > 0.97
    # Park's version has a bias of -0.047 and a coverage of 74%.
    assert_mean(np.log(value / 2), 0, bias=0.005)
    assert_coverage((lower < 2) & (upper > 2))


@pytest.fixture(scope="module")
def seasonal():
    return simulated(jsir.sir(transmission=jsir.Sinusoid(26)), SEASONAL | {"phi": 50}, 390)


def test_gradient_matching_finds_a_season_unaided(seasonal):
    model = jsir.sir(transmission=jsir.Seasonal(26))
    fit = jsir.fit(model, seasonal, method=jsir.Gradient("linear"), fixed=KNOWN)
    assert fit.status == "ok" and within(fit, "beta", SEASONAL["beta"])
    assert (
        np.corrcoef(fit.transmission["beta"], np.cos(2 * np.pi * seasonal.times / 26))[0, 1] > 0.9
    )


def test_a_known_rho_does_not_make_the_susceptibles_drift(seasonal):
    model, method = jsir.sir(transmission=jsir.Seasonal(26)), jsir.TSIR()
    fit, wrong = (
        jsir.fit(model, seasonal, method=method, fixed=KNOWN | {"rho": x}) for x in (0.7, 0.4)
    )
    assert fit.status == "ok" and within(fit, "R0", SEASONAL["beta"])
    assert wrong.status == "unbalanced" and "try rho near 0.6" in wrong.warnings[0]


def test_likelihood_fits_start_from_the_reconstruction(seasonal):
    model = jsir.sir(transmission=jsir.Sinusoid(26))
    objective = jsir.objective(model, seasonal, method=jsir.Gaussian(), fixed=KNOWN)
    start = jax.jit(reconstructed)(objective, {})
    assert abs(start[jsir.Role.PHASE]) < 2 and 0.1 < start[jsir.Role.AMPLITUDE] < 0.2
    assert start[jsir.Role.TRANSMISSION] == pytest.approx(SEASONAL["beta"], rel=0.3)


@pytest.mark.parametrize("method", ["si", "tsir"])
def test_the_command(command, csv, tmp_path, method):
    rows = "".join(f"{k},{0.4 * n:.0f},3000\n" for k, n in enumerate(generations()[0]))
    path, out = csv("time,cases,births\n" + rows), tmp_path / "out"
    options = "--population 4e6 --generation 1 --set mu=0 --period 26 --json --out"
    status, text, _ = command(f"fit {path} --method {method} {options}", out)
    (result,) = json.loads(text)["results"]
    assert (status, result["status"], result["loglik"]) == (0, "ok", None)
    assert result["parameters"]["rho"]["estimate"] == pytest.approx(0.4, rel=0.03)
    assert len(result["transmission"]["beta"]) == len(result["states"]["S"]) == ROWS
    assert (out / "fit.png").exists()


@pytest.mark.parametrize("regression", ["spline", "gaussian"])
def test_a_batch_hands_lapack_one_matrix_at_a_time(regression):
    """Two stacks at once would wait for each other on two cores, for ever."""
    model, series = jsir.sir(transmission=jsir.Seasonal(26)), biweekly(generations()[0])

    def one(cases):
        method = jsir.TSIR(regression)
        return jsir.reconstruct(model, {}, series.with_cases(cases), method=method)

    text = jax.jit(jax.vmap(one)).lower(np.tile(series.cases, (3, 1))).as_text()
    assert set(re.findall(r'@lapack.*?num_batch_dims = "(\d)"', text)) == {"0"}
