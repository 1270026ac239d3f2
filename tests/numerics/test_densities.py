import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import interpolate, stats

from jsir import numerics

Y = np.array([0.0, 1, 2, 7, 50, 1234])[:, None]


def test_densities_match_scipy():
    mean, n = np.array([1e-8, 0.3, 12.0, 5e4]), np.array([0.0, 7, 60, 1e5])
    close = {"rtol": 1e-9, "atol": 1e-9}
    np.testing.assert_allclose(
        numerics.poisson_logpmf(Y, mean), stats.poisson.logpmf(Y, mean), **close
    )
    for size in (0.01, 1.0, 30.0):
        expected = stats.nbinom.logpmf(Y, size, size / (size + mean))
        np.testing.assert_allclose(numerics.negbin_logpmf(Y, mean, size), expected, rtol=1e-6)
    for p in (0.0, 0.2, 1.0):
        np.testing.assert_allclose(
            numerics.binomial_logpmf(Y, n, p), stats.binom.logpmf(Y, n, p), **close
        )
    np.testing.assert_allclose(
        numerics.betabinomial_logpmf(Y, n, 0.7, 10.0), stats.betabinom.logpmf(Y, n, 7, 3), **close
    )


@pytest.mark.parametrize("size", [1e12, 1e15, 1e30])
def test_vanishing_dispersion_keeps_its_digits(size):
    np.testing.assert_allclose(
        numerics.negbin_logpmf(Y, 40.0, size), stats.poisson.logpmf(Y, 40.0), atol=1e-5
    )
    np.testing.assert_allclose(
        numerics.betabinomial_logpmf(Y, 2000.0, 0.3, size),
        stats.binom.logpmf(Y, 2000, 0.3),
        atol=1e-5,
    )


def test_gradient_at_a_zero_count_with_zero_mean():
    assert jax.grad(numerics.poisson_logpmf, 1)(0.0, 0.0) == -1
    assert jax.grad(numerics.negbin_logpmf, 1)(0.0, 0.0, 5.0) == pytest.approx(-1)


def test_cyclic_spline_matches_scipy():
    coefficients, x = np.random.default_rng(0).random(7), np.linspace(-3, 20, 101)
    spline = interpolate.BSpline(np.arange(-9, 30) - 2, coefficients[np.arange(-9, 26) % 7], 3)
    np.testing.assert_allclose(numerics.cubic_spline(jnp.asarray(coefficients), x), spline(x))


def test_penalty_sums_squared_second_differences():
    b = np.random.default_rng(1).random(6)
    assert b @ numerics.difference_penalty(6, False) @ b == pytest.approx(
        np.sum(np.diff(b, 2) ** 2)
    )
    wrapped = np.roll(b, 1) - 2 * b + np.roll(b, -1)
    assert b @ numerics.difference_penalty(6, True) @ b == pytest.approx(wrapped @ wrapped)
