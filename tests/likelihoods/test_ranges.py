"""A suppressed count's likelihood is the sum of those of the counts that it may be."""

from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import Z
from scipy import stats
from scipy.special import logsumexp

import jsir
from jsir.data import LEAST, MOST
from jsir.statespace import Observation

PARAMS = {"beta": 1.6, "gamma": 1.0, "i0": 6.0, "rho": 0.5, "phi": 8.0, "population": 2000.0}
RANGE = {"rho": 0.5, "phi": 8.0, LEAST: 1.0, MOST: 4.0}


def series_of(*counts):
    return jsir.read(pd.DataFrame({"time": np.arange(len(counts)) + 1, "cases": counts}))


def observed(report=np.nan, law=None):
    return Observation.of(law or jsir.NegativeBinomial(), RANGE, jnp.array(report), 5)


def test_the_sum_over_a_range_and_what_it_reveals():
    counts = np.array([1e-3, 3.0, 40.0])
    chances = stats.nbinom.pmf(np.arange(1, 5)[:, None], 8, 8 / (8 + counts / 2))
    np.testing.assert_allclose(jax.jit(observed().log_prob)(counts), np.log(chances.sum(0)))
    exact = stats.nbinom.logpmf(7, 8, 8 / (8 + counts / 2))
    np.testing.assert_allclose(jax.jit(observed(7.0).log_prob)(counts), exact)
    # A Poisson mean's logarithm is its natural parameter, so these are the exact derivatives.
    poisson = observed(law=jsir.Poisson())
    slope = jax.grad(lambda x: poisson.log_prob(jnp.exp(x)))
    found = jax.jit(lambda x: (*poisson.revealed(jnp.exp(x), 3.0), slope(x), jax.grad(slope)(x)))
    mean, share, score, bend = found(np.log(6.0))
    np.testing.assert_allclose([mean - 3, -3 * share], [score, bend])


def test_a_range_from_zero_has_a_slope_where_there_is_no_case():
    def log_prob(rho):
        p = RANGE | {LEAST: 0.0, "rho": rho}
        return Observation.of(jsir.Poisson(), p, jnp.array(np.nan), 5).log_prob(jnp.zeros(()))

    np.testing.assert_allclose(jax.jit(jax.value_and_grad(log_prob))(0.5), 0, atol=1e-12)


@pytest.mark.parametrize(("mean", "variance"), [(0.1, 0.1), (5.0, 9.0), (30.0, 200.0)])
def test_conditioning_on_a_range_matches_quadrature(mean, variance):
    spread = np.log1p(variance / mean**2)
    z = np.linspace(-9, 9, 4001)
    counts = mean * np.exp(np.sqrt(spread) * z - spread / 2)
    chances = stats.nbinom.pmf(np.arange(1, 5)[:, None], 8, 8 / (8 + counts / 2)).sum(0)
    weights = chances * stats.norm.pdf(z) * (z[1] - z[0])
    after = np.average(counts, weights=weights)
    wanted = np.log(weights.sum()), after, np.average((counts - after) ** 2, weights=weights)
    np.testing.assert_allclose(conditioned(mean, variance), wanted, rtol=0.01)


@jax.jit
def conditioned(mean, variance):
    return observed().condition(mean, variance)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "error"),
    # The Gaussian filter and Laplace's method are approximate at such counts, by about this much.
    [(jsir.Trajectory(), 1e-9), (jsir.Gaussian(), 0.05), (jsir.Laplace(), 0.2)],
)
@pytest.mark.filterwarnings("ignore::jsir.ResultWarning")
def test_each_likelihood_sums_over_the_ranges(method, error):
    def loglik(*counts):
        return jsir.loglik(jsir.sir(), PARAMS, series_of(*counts, 14, 25, 40), method=method)

    every = [loglik(a, b) for a, b in product(range(5), range(1, 10))]
    assert loglik("<5", "1-9") == pytest.approx(logsumexp(every), abs=error)


@pytest.mark.slow
def test_the_particle_filter_gives_the_chance_of_the_ranges():
    runs = np.asarray(jsir.simulate(jsir.sir(), PARAMS, [1, 2, 3], replicates=200_000, key=1).cases)
    chance = np.mean((runs[:, 0] < 5) & (runs[:, 1] == 6) & (runs[:, 2] >= 1) & (runs[:, 2] <= 9))
    found = jsir.loglik(
        jsir.sir(), PARAMS, series_of("<5", 6, "1-9"), method=jsir.Particle(200_000), key=2
    )
    assert abs(found - np.log(chance)) < Z * np.sqrt(2 / (200_000 * chance))
