"""The manual's own law, shape, process and likelihood, under each method."""

import re
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Z, assert_mean, simulated
from scipy import integrate, stats

import jsir
from jsir.models import Driver

PAGE = {"__name__": "extending"}
for block in re.findall(
    r"```python\n(.*?)```", (Path(__file__).parents[1] / "docs/extending.md").read_text(), re.S
):
    exec(block, PAGE)
MODEL, TRUTH = PAGE["model"], PAGE["truth"] | {"population": 1e6}
KNOWN = {name: TRUTH[name] for name in ("gamma", "rho", "population")}
pytestmark = pytest.mark.filterwarnings("ignore::jsir.ResultWarning")


@pytest.fixture(scope="module")
def series():
    return simulated(MODEL, TRUTH, 24)


def beta(t):
    return TRUTH["beta"] * (1 - TRUTH["cut"] / (1 + np.exp(12 - t)))


def test_the_trajectory_is_that_of_scipy(series):
    def slope(t, x):
        return np.array([-1, 1]) * beta(t) * x[0] * x[1] / 1e6 - [0, 0.4 * x[1]]

    path = integrate.solve_ivp(slope, (0, 24), [1e6 - 50, 50], t_eval=range(25), rtol=1e-11).y[0]
    expected = stats.nbinom.logpmf(series.cases, -0.6 * np.diff(path) / 9, 0.1).sum()
    found = jsir.loglik(MODEL, TRUTH, series, method=jsir.Trajectory())
    assert found == pytest.approx(expected, rel=1e-5)


def test_the_filters_agree(series):
    gaussian = jsir.loglik(MODEL, TRUTH, series, method=jsir.Gaussian())
    particle = jsir.evaluate(MODEL, TRUTH, series, method=jsir.Particle(2000, repeats=8), key=0)
    # The Gaussian filter's own error, as in the tests of the built-in laws, is under 0.01 a report.
    assert abs(gaussian - particle.loglik) < Z * particle.error + 0.01 * len(series)


def test_the_exact_method_follows_the_shape():
    cases, removals = np.array([30, 50, 41]), np.array([20, 22, 30])
    series = jsir.Series([11, 12, 13], cases, removals=removals)
    params = {name: x for name, x in TRUTH.items() if name not in ("rho", "excess")}
    ill, well = (
        50 + np.cumsum(cases - removals) - cases + removals,
        1e6 - 50 - np.cumsum(cases) + cases,
    )
    expected = stats.poisson.logpmf(cases, beta(series.times - 1) * well * ill / 1e6)
    expected += stats.poisson.logpmf(removals, 0.4 * ill)
    assert jsir.loglik(MODEL, params, series, method=jsir.Exact()) == pytest.approx(expected.sum())


@pytest.mark.parametrize(
    "method",
    [
        jsir.Gaussian(),
        *(
            pytest.param(method, marks=pytest.mark.slow)
            for method in (jsir.Particle(500), jsir.Particle(500, process=PAGE["OneByOne"]()))
        ),
    ],
)
def test_a_fit_recovers_the_intervention(series, method):
    fit = jsir.fit(MODEL, series, fixed=KNOWN, method=method)
    estimate, lower, upper, _ = fit.parameters["cut"]
    assert fit.status == "ok" and abs(estimate - 0.5) < Z * (upper - lower) / 3.92 < 0.25


@pytest.mark.slow
def test_a_likelihood_of_ones_own_is_fitted():
    series = simulated(MODEL, TRUTH, 24, process=jsir.ODE())
    fit = jsir.fit(MODEL, series, fixed=KNOWN, method=PAGE["FixedSteps"]())
    estimate, lower, upper, _ = fit.parameters["cut"]
    assert (fit.method, fit.status) == ("euler", "ok")
    # Euler steps of a tenth err by about the growth in half a step, which is 2%.
    assert abs(estimate - 0.5) < Z * (upper - lower) / 3.92 + 0.01
    with pytest.raises(jsir.InputError, match="code of your own"):
        jsir.forecast(fit, 3, model=MODEL)


class Walk(Driver):
    """A random walk in log β."""

    def parameters(self):
        return {"wander": jsir.Parameter()}

    def init(self, p, draw):
        return 0.0 * draw.uniform()

    def step(self, p, state, dt, draw):
        return state + p["wander"] * jnp.sqrt(dt) * draw.normal()

    def value(self, t, p, state):
        return jnp.exp(state)


@pytest.mark.parametrize("process", [PAGE["OneByOne"](), jsir.TauLeap()])
def test_a_driver_keeps_its_state_from_row_to_row(process):
    flow = jsir.Flow(None, "I", lambda t, x, p: p["beta"], "infection")
    model = jsir.Model([flow], lambda p: {"I": 1e9}, errors=jsir.Poisson()).with_driver(Walk())
    params = {"beta": 1e6, "wander": 0.2, "rho": 1.0}
    runs = jsir.simulate(model, params, range(1, 6), key=0, process=process, replicates=2000)
    # Each of a row's ten steps has the variance 0.04 t at its end, and so the mean exp(0.02 t).
    expected = np.exp(0.02 * np.arange(1, 51) / 10).reshape(5, 10).mean(axis=1)
    assert_mean(runs.counts / 1e6, expected)
    with pytest.raises(jsir.InputError, match="normal or gamma draws"):
        jax.eval_shape(lambda: jsir.loglik(model, params, runs.series, method=jsir.Gaussian()))
