import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import SEASONAL, Z, assert_mean, simulated
from scipy import stats

import jsir

MODEL = jsir.sir(transmission=jsir.Sinusoid(52.0))
KNOWN = {"gamma": 0.5, "population": 2e4, "mu": 1 / (52 * 55)}
TOWN = KNOWN | {"beta": 10.0, "amplitude": 0.2, "phase": 5.0, "s0": 1e3, "i0": 1.0, "rho": 0.5}
TOWN |= {"phi": 5.0, "noise": 0.3, "imports": 0.1}


def test_each_report_is_negative_binomial_about_its_prediction():
    cases = np.array([0, 2, 1, 0, np.nan, 0, 0, 1, 3, 9])
    series = jsir.Series(range(1, 11), cases)
    found = jsir.evaluate(MODEL, TOWN, series, method=jsir.Branching(0.5))
    mean, variance = np.asarray(found.mean), np.asarray(found.variance)
    expected = stats.nbinom.logpmf(cases, mean**2 / (variance - mean), mean / variance)
    assert np.allclose(found.conditional, np.nan_to_num(expected))
    assert found.states["I"][6] < found.states["I"][2] < found.states["I"][9]


@pytest.mark.slow
def test_it_is_near_the_particle_filter_through_fade_outs():
    series = simulated(MODEL, TOWN, 1040, process=jsir.Hazard(0.5))
    exact = jsir.evaluate(
        MODEL, TOWN, series, method=jsir.Particle(10_000, 5, jsir.Hazard(0.5)), key=0
    )
    value = jsir.loglik(MODEL, TOWN, series, method=jsir.Branching(0.5))
    assert np.mean(series.cases == 0) > 0.5
    # What `auto` allows between the Gaussian filter and particles.
    assert abs(value - exact.loglik) < 2 + 0.005 * len(series) + Z * exact.error


@pytest.mark.slow
def test_its_score_for_the_visitors_averages_zero():
    runs = jsir.simulate(
        MODEL, TOWN, range(1, 1041), key=1, process=jsir.Hazard(0.5), replicates=100
    )

    def loglik(x, cases):
        params, series = TOWN | {"imports": jnp.exp(x)}, runs.series.with_cases(cases)
        return jsir.loglik(MODEL, params, series, method=jsir.Branching(0.5))

    assert_mean(jax.jit(jax.vmap(jax.jacfwd(loglik), (None, 0)))(np.log(0.1), runs.cases), 0.0)


@pytest.mark.slow
def test_it_agrees_with_the_gaussian_filter_where_counts_are_ample():
    model = jsir.sir(transmission=jsir.Sinusoid(26))
    series = simulated(model, SEASONAL, 234)
    known = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}
    fits = [
        jsir.fit(model, series, fixed=known, method=x) for x in (jsir.Gaussian(), jsir.Branching())
    ]
    (r0, lower, upper, _), other = (fit.parameters["R0"] for fit in fits)
    assert abs(other.estimate - r0) < (upper - lower) / 3.92


@pytest.mark.slow
def test_the_default_method_fits_a_small_town():
    fit = jsir.fit(MODEL, simulated(MODEL, TOWN, 520), fixed=KNOWN)
    assert (fit.method, fit.status) == ("branching", "ok")
    for name in ("beta", "rho", "imports"):
        estimate, lower, upper, _ = fit.parameters[name]
        assert abs(np.log(estimate / TOWN[name])) < Z * np.log(upper / lower) / 3.92
    assert jsir.forecast(fit, 4).forecast["upper"].notna().all()
