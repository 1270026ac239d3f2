"""Simulators and likelihoods with several streams."""

import jax
import numpy as np
import pytest
from helpers import Z, assert_mean
from scipy import integrate, stats

import jsir

pytestmark = pytest.mark.filterwarnings("ignore::jsir.ResultWarning")

ROWS, PEOPLE = 24, 1e5
TIMES = np.arange(1, ROWS + 1)
STREAMS = {
    "ended": jsir.Stream("mortality", jsir.Poisson()),
    "ill": jsir.Stream("prevalence"),
    "immune": jsir.Stream("immunity"),
}
MODEL = jsir.sir().replace(streams=STREAMS)
TRUTH = {"beta": 0.9, "gamma": 0.5, "i0": 200.0, "rho": 0.4, "phi": 30.0, "population": PEOPLE}
TRUTH |= {"rho_deaths": 0.05, "phi_deaths": 20.0, "rho_ended": 0.1}
TRUTH |= {"rho_ill": 0.2, "phi_ill": 40.0}
WINDOW, TESTED = np.where(TIMES % 4, 1, 4), np.where(TIMES % 8, 0, 300)
BLANK = (
    jsir.Series(TIMES, np.nan)
    .with_stream("deaths", np.nan, window=WINDOW, delays=[0, 0.25, 0.75])
    .with_stream("ended", np.nan)
    .with_stream("ill", np.nan)
    .with_stream("immune", np.nan, tested=TESTED)
)


def expected():
    """The mean reports by stream, from scipy's solution."""

    def slope(t, x):
        return np.array([-1, 1, 0]) * 0.9 * x[0] * x[1] / PEOPLE + np.array([0, -0.5, 0.5]) * x[1]

    start, times = [PEOPLE - 200, 200, 0], range(ROWS + 1)
    s, i, r = integrate.solve_ivp(slope, (0, ROWS), start, t_eval=times, rtol=1e-11, atol=1e-9).y
    rate = 0.9 * start[0] / PEOPLE
    before = 200 * rate * np.exp(-(rate - 0.5) * np.array([1.5, 0.5]))
    infections = np.append(before, -np.diff(s))
    deaths = np.convolve(np.convolve(infections, [0, 0.25, 0.75], "valid"), np.ones(4))[:ROWS]
    return {
        "": 0.4 * infections[2:],
        "deaths": np.where(WINDOW > 1, 0.05 * deaths, np.nan),
        "ended": 0.1 * np.diff(r),
        "ill": 0.2 * i[1:],
        "immune": np.where(TESTED, TESTED * r[1:] / PEOPLE, np.nan),
    }


@pytest.fixture(scope="module")
def series():
    random, means = np.random.default_rng(1), expected()
    drawn = {name: random.poisson(np.nan_to_num(x)) + 0 * x for name, x in means.items()}
    return BLANK.with_cases(drawn.pop(""), streams=drawn)


def test_the_trajectory_is_that_of_scipy(series):
    means, y = expected(), {name: x.cases for name, x in series.streams.items()}

    def negbin(y, mean, size):
        return stats.nbinom.logpmf(y, size, size / (size + mean))

    terms = [
        negbin(series.cases, means[""], 30),
        negbin(y["deaths"], means["deaths"], 4 * 20),
        stats.poisson.logpmf(y["ended"], means["ended"]),
        negbin(y["ill"], means["ill"], 40),
        stats.binom.logpmf(y["immune"], 300, means["immune"] / 300),
    ]
    found = jsir.evaluate(MODEL, TRUTH, series, method=jsir.Trajectory())
    np.testing.assert_allclose(found.conditional, np.nansum(terms, axis=0), rtol=1e-6)
    np.testing.assert_allclose(found.streams["ended"][0], means["ended"], rtol=1e-6)


@pytest.mark.parametrize(
    "process",
    [
        jsir.ODE(),
        *(
            pytest.param(x, marks=pytest.mark.slow)
            for x in (jsir.Hazard(0.01), jsir.Gillespie(), jsir.TauLeap())
        ),
    ],
)
def test_each_stream_is_simulated_about_its_mean(process):
    runs = jsir.simulate(MODEL, TRUTH, BLANK, key=0, process=process, replicates=300)
    reports = {"": runs.cases, **runs.streams}
    assert runs.states.keys() == {"S", "I", "R"}
    for name, mean in expected().items():
        seen = ~np.isnan(mean)
        assert np.array_equal(np.isnan(reports[name][0]), ~seen)
        # Chance delays an epidemic of 200 first cases, which flattens its mean by about 1%.
        bias = 0.02 * mean[seen] * (not isinstance(process, jsir.ODE))
        assert_mean(np.asarray(reports[name])[:, seen], mean[seen], bias)
    np.testing.assert_array_equal(runs.to_stack()[2].streams["ill"].cases, runs.streams["ill"][2])


@pytest.mark.slow
@pytest.mark.parametrize("drifting", [False, True, "ended"])
def test_the_filters_agree(series, drifting):
    model = MODEL.replace(drifting_share=drifting)
    params = TRUTH | {"noise": 0.05} | ({"share_drift": 0.04} if drifting else {})
    particle = jsir.evaluate(model, params, series, method=jsir.Particle(5000, repeats=8), key=0)
    for method in (jsir.Gaussian(), jsir.Laplace()):
        found = jsir.evaluate(model, params, series, method=method)
        # Their own error, as in the tests of one stream, is under 0.01 a report.
        assert abs(found.loglik - particle.loglik) < Z * particle.error + 0.01 * 81
        for name, (mean, variance) in particle.moments.items():
            assert np.all(np.abs(found.moments[name][0] - mean) < 0.25 * np.sqrt(variance))


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Gaussian(), jsir.Laplace(), jsir.Particle(500)])
def test_a_stream_without_reports_changes_nothing(series, method):
    alone = jsir.Series(TIMES, series.cases)
    both = alone.with_stream("ended", np.nan, delays=[0.5, 0.5])
    params = {name: x for name, x in TRUTH.items() if "_" not in name}
    model = jsir.sir().replace(streams={"ended": STREAMS["ended"]})
    one = jsir.loglik(jsir.sir(), params, alone, method=method, key=0)
    two = jsir.loglik(model, params | {"rho_ended": 0.1}, both, method=method, key=0)
    assert two == pytest.approx(float(one), abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Trajectory(), jsir.Gaussian(), jsir.Laplace()])
def test_gradients_are_the_slopes_of_the_likelihood(series, method):
    names = "beta", "rho_deaths", "rho_ended", "phi_ill"

    @jax.jit
    def loglik(logs):
        changed = {name: TRUTH[name] * jax.numpy.exp(logs[k]) for k, name in enumerate(names)}
        return jsir.loglik(MODEL, TRUTH | changed, series, method=method)

    slopes = [(loglik(step) - loglik(-step)) / 2e-4 for step in 1e-4 * np.eye(4)]
    np.testing.assert_allclose(jax.grad(loglik)(np.zeros(4)), slopes, rtol=1e-3)


@pytest.mark.parametrize(
    ("model", "change", "method", "words"),
    [
        (jsir.sir(), None, jsir.Gaussian(), "which compartment the survey 'immune'"),
        (MODEL, "deaths", jsir.Gaussian(), "no report can be a sum"),
        (MODEL, "absent", jsir.Gaussian(), "data have none so named"),
        (MODEL, None, jsir.Laplace(generation="gamma(2,1)"), "reports are of infections"),
        (MODEL.replace(drifting_share=True), None, jsir.Trajectory(), "no drifting share"),
    ],
)
def test_what_is_refused(series, model, change, method, words):
    if change:
        model = model.replace(streams=STREAMS | {change: jsir.Stream("I")})
    with pytest.raises(jsir.InputError, match=words):
        jsir.fit(model, series, fixed={"gamma": 0.5, "population": PEOPLE}, method=method)


@pytest.mark.parametrize("method", [jsir.Exact(), jsir.SI(), jsir.TSIR()])
def test_a_method_for_one_column_says_so(series, method):
    both = jsir.Series(TIMES, series.cases).with_stream("deaths", 3.0)
    with pytest.raises(jsir.InputError, match="takes one column"):
        jsir.fit(jsir.sir(), both, fixed={"gamma": 0.5, "population": PEOPLE}, method=method)


def test_one_column_cannot_show_a_drifting_share(series):
    model, alone = jsir.sir().replace(drifting_share=True), jsir.Series(TIMES, series.cases)
    with pytest.raises(jsir.InputError, match="add a stream"):
        jsir.fit(model, alone, fixed={"gamma": 0.5, "population": PEOPLE})
