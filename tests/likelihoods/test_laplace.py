"""The Laplace likelihood, and the drift and the delays that the filters share with it."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Z, assert_mean
from scipy import stats

import jsir
from jsir.numerics import Columns, System, dominant_eigenvalue, euler_lotka
from jsir.numerics._kalman import kalman_filter, kalman_smoother

MODEL = jsir.sir(transmission=jsir.Drift())
TRUTH = {"beta": 0.27, "gamma": 0.25, "drift": 0.15, "drift_time": 15.0, "i0": 200.0}
TRUTH |= {"population": 1e6, "rho": 0.5, "phi": 50.0}
DAYS = jsir.Series(np.arange(1, 41), 0, time_unit="day")
WEEKDAYS = 1.25, 1.15, 1.1, 1.1, 1.05, 0.75, 0.6
REPORTED = DAYS.with_reporting(delays="gamma(3d,1.5d)", weekdays=WEEKDAYS, late="gamma(2d,1d)")


def drawn(params, blank, key=1):
    return blank.with_cases(np.asarray(jsir.simulate(MODEL, params, blank, key=key).cases[0]))


@pytest.mark.parametrize("streams", [1, 2, 5])
def test_the_smoother_is_a_regression_on_the_joint_normal_law(streams):
    random, rows, core, live, size = np.random.default_rng(0), 6, 2, 3, 5
    slopes, roots = random.normal(size=(rows, live, size)) / 2, random.normal(size=(rows, live, 2))
    loading, shifts = random.normal(size=(rows * streams, size)), random.normal(size=(rows, live))
    first, data = random.normal(size=(size, 3)), random.normal(size=rows * streams)
    precision = np.tile([1, 2, 0, 3, 1, 4.0], streams)
    system = System(first @ first.T, slopes, roots @ roots.mT, loading, precision)
    columns = Columns(np.zeros((size, 1)), shifts[..., None], data[:, None])
    filtered = kalman_filter(system, columns, core)[1]
    smoothed = kalman_smoother(system, filtered, core)

    # Each state as a linear function of 1 and of all the standard normals.
    state, states = np.pad(first, ((0, 0), (1, 2 * rows))), []
    for k in range(rows):
        new = slopes[k] @ state
        new[:, 0] += shifts[k]
        new[:, 4 + 2 * k : 6 + 2 * k] += roots[k]
        states.append(state := np.vstack([new, state[core : size - 1]]))
    seen, states = precision > 0, np.array(states)
    signal = np.einsum("rs,rsz->rz", loading, states.repeat(streams, axis=0))[seen]
    covariance = signal[:, 1:] @ signal[:, 1:].T + np.diag(1 / precision[seen])
    gain, noise = signal[:, 1:].T @ np.linalg.inv(covariance), states[:, :live, 1:]
    means = states[:, :live, 0] + noise @ gain @ (data[seen] - signal[:, 0])
    np.testing.assert_allclose(smoothed.means[..., 0], means, atol=1e-10)
    spreads = noise @ (np.eye(len(gain)) - gain @ signal[:, 1:]) @ noise.mT
    np.testing.assert_allclose(smoothed.covariances, spreads, atol=1e-10)
    loglik = stats.norm.logpdf(filtered.innovations[seen, 0], 0, filtered.weights[seen] ** -0.5)
    law = stats.multivariate_normal(signal[:, 0], covariance)
    assert loglik.sum() == pytest.approx(law.logpdf(data[seen]))


def test_rates_of_growth():
    seir = np.array([[-0.25, 0.5], [0.25, -0.25]])
    assert dominant_eigenvalue(jnp.array(seir)) == pytest.approx(np.linalg.eigvals(seir).max())
    ages, chances = np.arange(4.0), np.array([0.1, 0.2, 0.4, 0.3])
    for number in 0.3, 1.0, 4.0:
        rate = euler_lotka(jnp.array(number), chances, ages)
        assert number * chances @ np.exp(-rate * ages) == pytest.approx(1)


@pytest.mark.parametrize(
    "process",
    [
        jsir.Hazard(),
        pytest.param(jsir.ODE(), marks=pytest.mark.slow),
        pytest.param(jsir.TauLeap(), marks=pytest.mark.slow),
    ],
)
def test_a_simulated_drift_has_the_matern_covariance(process):
    times = np.arange(1, 11)
    for order, polynomial in {1: [1], 2: [1, 1], 4: [1, 1, 2 / 5, 1 / 15]}.items():
        params = TRUTH | {"drift_order": order + 1e-300, "drift_time": 6.0, "drift": 0.3}
        runs = jsir.simulate(MODEL, params, times, key=0, process=process, replicates=4000)
        x = (2 * order - 1) ** 0.5 * times / 6
        variance = 2 * 0.3**2 * (1 - np.exp(-x) * np.polyval(polynomial[::-1], x))
        assert_mean(runs.states["drift"] ** 2, variance)


def test_reports_are_delayed_weighted_and_incomplete():
    model, params = jsir.sir(errors=jsir.Poisson()), {"beta": 0.4, "gamma": 0.25, "i0": 100.0}
    params |= {"population": 1e13, "rho": 0.5}
    found = jsir.evaluate(model, params, REPORTED, method=jsir.Trajectory())
    # Growth is exponential, before the series too, so a delay is a factor.
    infections = 0.4 * 100 * np.diff(np.exp(0.15 * np.arange(41))) / 0.15
    delayed = infections * (REPORTED.delays @ np.exp(-0.15 * np.arange(len(REPORTED.delays))))
    shares = REPORTED.to_pandas()[["weekday", "complete"]].prod(axis=1)
    np.testing.assert_allclose(found.mean, 0.5 * delayed * shares, rtol=0.15**2 / 12)
    runs = jsir.simulate(model, params, REPORTED, key=0, process=jsir.ODE(), replicates=500)
    assert_mean(runs.cases, found.mean)


def test_it_agrees_with_the_gaussian_filter():
    series = drawn(TRUTH, REPORTED)
    laplace, gaussian = (
        jsir.evaluate(MODEL, TRUTH, series, method=x) for x in (jsir.Laplace(), jsir.Gaussian())
    )
    assert abs(laplace.loglik - gaussian.loglik) < np.sum(1 / laplace.counts)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Counts are too low")
@pytest.mark.parametrize(
    ("blank", "changes"),
    [
        (REPORTED, {}),
        (DAYS, {}),
        (DAYS, {"i0": 15.0, "imports": 1.0}),
        (DAYS.with_reporting(imported=5), {"beta": 0.15}),
    ],
)
def test_it_agrees_with_particles_at_high_counts_and_low(blank, changes):
    series, params = drawn(TRUTH | changes, blank), TRUTH | changes
    particles = jsir.evaluate(MODEL, params, series, method=jsir.Particle(4000, 6), key=0)
    # Each report may differ by about the reciprocal of its true count, which is the next term.
    allowed = Z * particles.error + np.sum(1 / particles.counts)
    for method in jsir.Laplace(), jsir.Gaussian():
        found = jsir.loglik(MODEL, params, series, method=method)
        assert abs(found - particles.loglik) < allowed, method.name


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Laplace(), jsir.Laplace(generation="gamma(4d,2d)")])
def test_gradients_are_exact_in_both_modes(method):
    series, point = drawn(TRUTH, REPORTED), {n: TRUTH[n] for n in ("beta", "drift", "rho", "phi")}

    @jax.jit
    def loglik(free):
        return jsir.loglik(MODEL, TRUTH | free, series, method=method)

    forward, reverse = (jax.jit(mode(loglik))(point) for mode in (jax.jacfwd, jax.grad))
    for name, x in point.items():
        up, down = (float(loglik(point | {name: x * (1 + h)})) for h in (1e-4, -1e-4))
        assert float(reverse[name]) == pytest.approx((up - down) / (2e-4 * x), rel=1e-4, abs=1e-5)
        assert float(forward[name]) == pytest.approx(float(reverse[name]), rel=1e-6)


@pytest.mark.parametrize(
    ("model", "series", "method", "message"),
    [
        (MODEL, DAYS, jsir.Trajectory(), "no drifting β"),
        (MODEL, DAYS, jsir.Laplace(generation="gamma(5d,2d)"), "set gamma to 0.2"),
        (jsir.sir(infectious_stages=2), DAYS, jsir.Laplace(generation="gamma(4d,2d)"), "stages"),
    ],
)
def test_what_a_method_cannot_do_is_refused(model, series, method, message):
    with pytest.raises(jsir.InputError, match=message):
        jsir.loglik(model, TRUTH, series, method=method)
