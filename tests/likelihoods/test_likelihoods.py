import warnings

import jax
import numpy as np
import pytest
from helpers import OUTBREAK, SEASONAL, Z, assert_mean, exact_hazard_loglik, simulated
from scipy import stats
from scipy.special import logsumexp

import jsir
from jsir.data._stacks import padded
from jsir.statespace import Dynamics

pytestmark = pytest.mark.filterwarnings("ignore:Counts are too low")
LARGE = OUTBREAK | {"i0": 300.0}


@pytest.fixture(scope="module")
def outbreak():
    series = simulated(jsir.sir(), LARGE, 12)
    return series.with_cases(np.where(series.times == 4, np.nan, series.cases))


@pytest.mark.parametrize(
    ("raw", "exact"),
    [(False, False), (True, False), pytest.param(True, True, marks=pytest.mark.slow)],
)
def test_particle_filter_is_unbiased_in_a_small_population(raw, exact):
    p = {"beta": 2.0, "gamma": 0.8, "i0": 2.0, "rho": 0.6, "population": 14.0}
    cases = np.array([2, 3, np.nan, 1, 0])
    series, model = jsir.Series(np.arange(1, 6), cases), jsir.sir(errors=jsir.Binomial())
    method = jsir.Particle(100, process=jsir.Hazard(0.25, raw, exact=exact))
    keys = jax.random.split(jax.random.key(0), 3000)
    values = jax.vmap(lambda key: jsir.loglik(model, p, series, method=method, key=key))(keys)
    assert_mean(np.exp(values - exact_hazard_loglik(p, cases, 4, raw)), 1.0)


def test_trajectory_is_the_density_about_the_ode(outbreak):
    counts = jsir.simulate(jsir.sir(), LARGE, outbreak, key=0, process=jsir.ODE()).counts[0]
    expected = np.nansum(stats.nbinom.logpmf(outbreak.cases, 10, 10 / (10 + 0.7 * counts)))
    value = jsir.loglik(jsir.sir(), LARGE, outbreak, method=jsir.Trajectory())
    assert value == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (jsir.sir(), {"phi": 50.0, "noise": 0.05}),
        (jsir.sir(errors=jsir.Poisson(), observe="prevalence"), {"rho": 0.02}),
        (jsir.sir(errors=jsir.Binomial(), observe="mortality"), {"rho": 0.05}),
        (jsir.seir(errors=jsir.BetaBinomial()), {"theta": 100.0, "sigma": 2.0, "waning": 0.1}),
    ],
)
def test_gaussian_filter_follows_the_particle_filter(model, changes):
    p = {name: value for name, value in LARGE.items() if name != "phi"} | changes
    times = np.array([1, 2, 2.5, 4, 5, 6, 7.2, 8, 9, 10])
    run = jsir.simulate(model, p, times, key=2)
    series = run.series.with_cases(run.cases[0])
    particle = jsir.evaluate(model, p, series, method=jsir.Particle(5000, repeats=8), key=0)
    gaussian = jsir.evaluate(model, p, series, method=jsir.Gaussian())
    # 0.1 allows for the approximation itself: a fifth of what is promised on long series.
    assert abs(gaussian.loglik - particle.loglik) < 0.1 + Z * particle.error
    np.testing.assert_allclose(gaussian.states["I"], particle.states["I"], rtol=0.01)


@pytest.mark.parametrize("method", [jsir.Trajectory(rtol=1e-11), jsir.Gaussian()])
def test_gradients_match_finite_differences(outbreak, method):
    p = LARGE | {"mu": 0.01, "alpha": 0.99, "imports": 2.0, "noise": 0.1, "s0": 9.9e4}
    model = jsir.sir(transmission=jsir.Seasonal(10, knots=4))

    def loglik(logs):
        params = {name: x * jax.numpy.exp(logs[k]) for k, (name, x) in enumerate(p.items())}
        return jsir.loglik(
            model, params | {"shape": jax.numpy.exp(logs[-4:])}, outbreak, method=method
        )

    at, steps = np.zeros(len(p) + 4), 1e-5 * np.eye(len(p) + 4)
    values = jax.jit(jax.vmap(loglik))(np.concatenate([steps, -steps]))
    differences = (values[: len(at)] - values[len(at) :]) / 2e-5
    for mode in (jax.grad, jax.jacfwd):
        np.testing.assert_allclose(jax.jit(mode(loglik))(at), differences, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("method", [jsir.Trajectory(), jsir.Gaussian(), jsir.Particle(200)])
def test_a_bad_lane_fails_alone(outbreak, method):
    def loglik(beta, cases):
        params, series = LARGE | {"beta": beta}, outbreak.with_cases(cases)
        return jsir.loglik(jsir.sir(), params, series, method=method, key=1)

    batched = jax.jit(jax.vmap(loglik))
    arguments = np.array([2.0, np.nan, 0.0]), np.tile(outbreak.cases, (3, 1))
    values = batched(*arguments)
    assert abs(values[0] - loglik(2.0, outbreak.cases)) < 1e-6
    assert np.isnan(values[1]) and values[2] == -np.inf
    assert "callback" not in batched.lower(*arguments).as_text()


def test_when_every_particle_fails_the_time_is_named():
    series = jsir.Series([1, 2, 3], [1, 900, 0])
    p = {"beta": 1.0, "gamma": 1.0, "i0": 5.0, "rho": 0.5, "population": 1000.0}
    with pytest.warns(jsir.ResultWarning, match="Every particle failed .* 900 at time 2"):
        e = jsir.evaluate(
            jsir.sir(errors=jsir.Binomial()), p, series, method=jsir.Particle(), key=0
        )
    assert e.loglik == -np.inf and e.ess[1] == 0 and np.isfinite(e.conditional[::2]).all()


def test_missing_reports_drop_out(outbreak):
    e = jsir.evaluate(jsir.sir(), LARGE, outbreak, method=jsir.Particle(200), key=1)
    assert e.conditional[3] == 0 and e.ess[3] == 200 and np.all(e.ess <= 200)


def test_gaussian_filter_warns_of_low_counts():
    p, series = OUTBREAK | {"beta": 1.0, "i0": 5.0}, jsir.Series(np.arange(1, 13), 3)
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises(jsir.ResultWarning, match="too low"),
    ):
        jsir.loglik(jsir.sir(), p, series, method=jsir.Gaussian())


def test_a_declared_model_equals_the_built_in_one(outbreak):
    model = jsir.Model(
        [
            jsir.Flow("S", "I", lambda t, x, p: p["beta"] / p["population"] * x["I"], "infection"),
            jsir.Flow("I", "R", lambda t, x, p: p["gamma"]),
        ],
        lambda p: {"S": p["population"] - p["i0"], "I": p["i0"]},
    )
    own, given = (
        jsir.loglik(m, LARGE, outbreak, method=jsir.Particle(200), key=1)
        for m in (model, jsir.sir())
    )
    assert abs(own - given) < 1e-9


@pytest.mark.filterwarnings("ignore:The effective sample size")
@pytest.mark.parametrize("name", ["seasonal", "outbreak"])
@pytest.mark.optimised
def test_filters_match_pomp(shared, reference, name):
    case = reference("particle")["cases"][name]
    series, p = jsir.read(shared(case["data"])), case["parameters"]
    model = jsir.sir(transmission=jsir.Sinusoid(26) if "amplitude" in p else None)
    method = jsir.Particle(2000, repeats=10, process=jsir.Hazard(0.1, raw_rates=True))
    e = jsir.evaluate(model, p, series, method=method, key=0)
    assert e.loglik == pytest.approx(case["loglik"], abs=Z * np.hypot(e.error, case["se"]))
    gaussian = jsir.loglik(model, p, series, method=jsir.Gaussian(0.1, raw_rates=True))
    assert gaussian == pytest.approx(case["loglik"], abs=0.5)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The effective sample size")
def test_fast_and_exact_draws_give_one_likelihood():
    model = jsir.sir(transmission=jsir.Sinusoid(26))
    series = simulated(model, SEASONAL, 100)
    pooled = []
    for exact in (False, True):
        method = jsir.Particle(1000, process=jsir.Hazard(exact=exact))
        values = np.array(
            [jsir.loglik(model, SEASONAL, series, method=method, key=k) for k in range(20)]
        )
        pooled.append((logsumexp(values), values.std(ddof=1) / np.sqrt(20)))
    (fast, fast_error), (slow, slow_error) = pooled
    assert fast == pytest.approx(slow, abs=Z * np.hypot(fast_error, slow_error))


def test_a_trajectory_is_the_same_beside_one_that_runs_out_of_steps():
    series, method = simulated(jsir.sir(), OUTBREAK, 8), jsir.Trajectory(max_steps=100)

    def loglik(beta):
        return jsir.loglik(jsir.sir(), OUTBREAK | {"beta": beta}, series, method=method)

    betas = np.array([2.0, 5000.0, 4.0])
    together, apart = (
        jax.jit(jax.vmap(loglik))(betas),
        jax.jit(lambda x: jax.lax.map(loglik, x))(betas),
    )
    assert np.isnan(together).tolist() == [False, True, False]
    np.testing.assert_allclose(together, apart, rtol=1e-10)


@pytest.mark.parametrize("process", [jsir.Hazard(0.25), jsir.Renewal(0.25, lags=40)])
def test_padded_rows_leave_a_particle_filter_and_its_slopes_finite(process):
    series = padded(jsir.Series([1, 2, 3], [14, 35, 90]), 5)
    method = jsir.Particle(50, process=process)

    def filtered(noise):
        dynamics = Dynamics(method.adapt(jsir.sir()), OUTBREAK | {"noise": noise}, series)
        found = method.differentiably(dynamics, jax.random.key(0))
        return found.conditional, found.mean, found.states["I"]

    values, slopes = jax.jit(lambda x: jax.jvp(filtered, (x,), (1.0,)))(0.1)
    assert np.isfinite([values, slopes]).all() and not values[0][3:].any()
