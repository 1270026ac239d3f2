"""The SI, S and FC methods, on epidemics whose truth is known."""

import re

import jax
import numpy as np
import pytest
from helpers import Z, assert_mean, reconstruct_each
from numpy.testing import assert_allclose

import jsir

YEAR, ROWS = 365 / 7, 1042  # the paper's reference case, in weeks
KNOWN = {"gamma": 7 / 13, "mu": 0.04 / YEAR, "population": 1e6}
START = {"s0": 53958.3135, "i0": 1405.9018}
TRUTH = KNOWN | START | {"beta": 20 * (7 / 13 + 0.04 / YEAR), "amplitude": 0.08}
TIMES = np.arange(ROWS + 1.0)
BETA = TRUTH["beta"] * (1 + 0.08 * np.cos(2 * np.pi * TIMES / YEAR))
RAW = {"smooth": 0, "replicates": 0}


def epidemics(rho=1.0, process=None, replicates=1, model=jsir.sir, more=None, **options):
    model = model(transmission=jsir.Sinusoid(YEAR), errors=jsir.Binomial(), **options)
    params = TRUTH | {"rho": rho} | (more or {})
    return jsir.simulate(model, params, TIMES[1:], key=3, process=process, replicates=replicates)


def weekly(cases):
    return jsir.Series(TIMES, np.append(np.nan, cases), time_unit="week")


def rrmse(beta):
    used = np.isfinite(beta)
    return np.sqrt(np.mean((beta - BETA)[used] ** 2)) / BETA[used].mean()


@pytest.fixture(scope="module")
def exact():
    return weekly(epidemics(process=jsir.ODE()).counts[0])


@pytest.fixture(scope="module")
def noisy():
    return epidemics(0.25, jsir.Hazard(0.02), 12, more={"imports": 0.01})


def rebuild(series, method=None, model=None, cases=None, **changes):
    given = START | {"rho": 1.0} | changes
    params = KNOWN | {name: np.array(x, float) for name, x in given.items() if x is not None}
    batch = series.cases[None] if cases is None else np.insert(cases, 0, np.nan, axis=1)
    found = reconstruct_each(model or jsir.sir(), params, series, method or jsir.SI(**RAW), batch)
    return jax.tree.map(lambda x: np.array(x)[0 if cases is None else ...], found)


@pytest.mark.parametrize(
    ("kind", "published", "within"),
    [(jsir.FC, 0.3355, 2e-3), (jsir.S, 0.0240, 5e-5), (jsir.SI, 0.0021, 5e-5)],
)
def test_the_papers_noise_free_errors(exact, kind, published, within):
    assert rrmse(rebuild(exact, kind(**RAW)).beta) == pytest.approx(published, abs=within)


def test_wrong_inputs_propagate_as_in_equations_40_to_42(exact):
    mu, leaving, base = KNOWN["mu"], KNOWN["gamma"] + KNOWN["mu"], rebuild(exact).states
    fading = ((1 - mu / 2) / (1 + mu / 2)) ** TIMES
    error = rebuild(exact, s0=3 * START["s0"]).states["S"] - base["S"]
    assert_allclose(error, 2 * START["s0"] * fading, rtol=1e-9)
    error = rebuild(exact, i0=3 * START["i0"]).states["I"] - base["I"]
    expected = 2 * START["i0"] * ((1 - leaving / 2) / (1 + leaving / 2)) ** TIMES
    assert_allclose(error, expected, atol=1e-8)
    error = rebuild(exact, births=1.5 * mu * 1e6).states["S"] - base["S"]
    assert_allclose(error, 0.5 * 1e6 * (1 - fading), rtol=1e-9, atol=1e-8)


def test_ptpi_finds_s0_and_equation_60_finds_rho(exact):
    found = rebuild(exact, s0=None, i0=None)
    # A peak is known to half a week, in which S moves by under 1%.
    assert found.ok and found.parameters["s0"][0] == pytest.approx(START["s0"], rel=0.05)
    assert found.details["epidemic_period"] / YEAR == pytest.approx(1, abs=0.01)
    assert found.details["crude_rho"] == pytest.approx(1, abs=0.01)


def test_stages_and_waning_are_followed():
    stages, more = {"latent_stages": 2, "infectious_stages": 3}, {"sigma": 0.6, "waning": 1e-4}
    run = epidemics(process=jsir.ODE(), model=jsir.seir, more=more | {"e0": 1200.0}, **stages)
    found = rebuild(weekly(run.counts[0]), model=jsir.seir(**stages), e0=1200.0, **more)
    assert rrmse(np.where(TIMES < 12, np.nan, found.beta)) < 0.01


def test_deaths_and_delays_are_moved_back(exact):
    deaths = weekly(epidemics(process=jsir.ODE(), observe="mortality").counts[0])
    assert rrmse(rebuild(deaths, model=jsir.sir(observe="mortality")).beta) < 0.02
    late = exact.with_cases(np.append([np.nan] * 3, exact.cases[:-3]))
    assert_allclose(rebuild(late, delay=3).beta[1:-4], rebuild(exact).beta[1:-4], rtol=1e-9)

    chances = [0.1, 0.2, 0.3, 0.2, 0.1, 0.05, 0.05]
    blurred = exact.with_cases(np.convolve(exact.cases, chances)[: len(exact)])
    undone = rebuild(blurred, jsir.SI(**RAW, delays=chances)).states["infections"]
    # It stops at a misfit of Poisson's size.
    assert np.mean((undone - exact.cases)[10:-10] ** 2 / exact.cases[10:-10]) < 2


def test_a_varying_rho_is_used_if_given_and_found_if_not(exact):
    rho = np.linspace(0.2, 0.5, len(exact))
    series = exact.with_cases(exact.cases * rho)
    assert rrmse(rebuild(series.with_columns(rho=rho), rho=None).beta) < 0.0025
    found = rebuild(series, rho=None)
    assert found.details["rho_varies"]
    inner = slice(round(4 * YEAR), -round(4 * YEAR))  # where the window is whole
    assert_allclose(found.states["rho"][inner], rho[inner], rtol=0.02)


def test_zeros_and_gaps_are_filled_and_counted(exact):
    cases = np.array(exact.cases)
    cases[[100, 300]], cases[500:503] = 0, np.nan
    fixed = KNOWN | START | {"rho": 1}
    model = jsir.sir(transmission=jsir.Seasonal(YEAR))
    fit = jsir.fit(model, weekly(cases[1:]), method=jsir.SI(**RAW), fixed=fixed)
    assert fit.status == "ok" and rrmse(fit.transmission["beta"]) < 0.004
    assert "2 zeros and 3 missing reports were filled by interpolation." in fit.warnings
    season = fit.season
    wave = TRUTH["beta"] * (1 + 0.08 * np.cos(2 * np.pi * season["time"] / YEAR))
    assert_allclose(season["mean"], wave, rtol=0.005)
    assert (season["variance"] < (0.01 * wave) ** 2).all()


def test_blank_ends_are_left_out(exact):
    def fit(series):
        return jsir.fit(jsir.sir(), series, method=jsir.SI(**RAW), fixed=KNOWN | {"rho": 1})

    padded = fit(
        jsir.Series(
            np.arange(-20, ROWS + 30),
            np.pad(exact.cases[1:], (21, 29), constant_values=np.nan),
            time_unit="week",
        )
    )
    bare = fit(jsir.Series(TIMES[1:], exact.cases[1:], time_unit="week"))
    assert padded.parameters == bare.parameters and "50 blank rows" in padded.warnings[-1]
    assert_allclose(padded.transmission["beta"][21:-29], bare.transmission["beta"])


@pytest.mark.slow
def test_smoothing_and_its_band_under_noise(exact, noisy):
    found = rebuild(exact, jsir.SI(replicates=60), cases=noisy.cases, rho=0.25)
    table = found.transmission
    assert found.ok.all() and np.median([rrmse(beta) for beta in table["beta"]]) < 0.03
    inside = (table["lower"] <= BETA) & (table["upper"] >= BETA)
    assert_mean(inside[:, 1:-1].mean(axis=1), 0.95, bias=0.03)  # the band omits smoothing's bias


def test_rho_and_s0_are_found_together(exact, noisy):
    found = rebuild(exact, cases=noisy.cases, rho=None, s0=None, i0=None)
    for name, truth in (("rho", 0.25), ("s0", START["s0"])):
        value, lower, upper = np.log(found.parameters[name]).T
        assert np.nanmax(np.abs(value - np.log(truth)) / (upper - lower) * 3.92) < Z, name
    assert found.ok.any()  # in the others, the years are too much alike


def test_each_failure_names_its_cause(exact):
    def outcome(cases, **fixed):
        method = jsir.SI(**RAW)
        fit = jsir.fit(jsir.sir(), weekly(cases), method=method, fixed=KNOWN | fixed)
        return fit.status, fit.warnings[0]

    cases, random = exact.cases[1:], np.random.default_rng(0)
    status, advice = outcome(cases / 2, rho=0.4)
    assert status == "negative_susceptibles"
    assert float(re.search(r"try rho near ([\d.]+),", advice)[1]) == pytest.approx(0.5, rel=0.01)
    assert outcome(cases * 2)[0] == "rho_above_one"
    assert outcome(random.poisson(300, ROWS))[0] == "no_periodicity"
    assert outcome(random.poisson(cases / 700))[0] == "too_many_zeros"
    assert outcome(np.where(random.uniform(size=ROWS) < 0.4, np.nan, cases))[0] == "too_many_gaps"
    assert outcome(np.where(np.abs(TIMES[1:] - 500) < 26, np.nan, cases))[0] == "long_gap"
    assert outcome(random.poisson(cases / 2))[0] == "not_identified"  # every year is alike
    assert outcome(cases, mu=0, rho=1)[0] == "no_births"
    assert outcome(cases, gamma=5.0)[0] == "coarse_reports"


@pytest.mark.parametrize(
    ("method", "options", "words"),
    [
        (jsir.SI(), {"fixed": {"population": 1e6, "mu": 1e-3}}, "generation"),
        (jsir.SI(), {"fixed": {"gamma": 1, "population": 1e6}}, "cannot find rho"),
        (jsir.SI(smooth=3), {"fixed": KNOWN}, "smooth"),
        (jsir.SI(), {"fixed": KNOWN, "free": "alpha"}, "cannot estimate 'alpha'"),
        (jsir.S(), {"fixed": KNOWN | {"waning": 0.1}}, "no parameter 'waning'"),
        (jsir.SI(peaks=(50, 20)), {"fixed": KNOWN}, "earlier first"),
        (jsir.SI(peaks=(50, 5000)), {"fixed": KNOWN}, "within the series"),
        (jsir.TSIR("splines"), {"fixed": KNOWN}, "did you mean 'spline'"),
    ],
)
def test_bad_input_is_refused(exact, method, options, words):
    with pytest.raises(jsir.InputError, match=words):
        jsir.fit(jsir.sir(), exact, method=method, **options)
