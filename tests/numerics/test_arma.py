import numpy as np
import pytest
from scipy import linalg, signal

from jsir.numerics import arma_loglik, band_power, bands


@pytest.mark.parametrize("gaps", [[], [0, 7, 8, 39]])
def test_the_arma_likelihood_is_that_of_the_joint_normal(gaps):
    ar = np.convolve([1, -0.9, 0.3], [1, 0, 0, -0.6])
    ma = np.convolve([1, 0.5, -0.2], [1, 0, 0, 0.4])
    x = 3 + np.random.default_rng(0).normal(size=40)
    x[gaps] = np.nan
    response = signal.lfilter(ma, ar, np.eye(1, 2000)[0])
    covariance = linalg.toeplitz([response[k:] @ response[: 2000 - k] for k in range(40)])
    seen = ~np.isnan(x)
    precision, y, n = np.linalg.inv(covariance[np.ix_(seen, seen)]), x[seen], seen.sum()
    y = y - precision.sum(axis=0) @ y / precision.sum()
    expected = np.linalg.slogdet(precision)[1] - n * (np.log(2 * np.pi * y @ precision @ y / n) + 1)
    assert arma_loglik(x, ar, ma) == pytest.approx(expected / 2, abs=1e-8)


@pytest.mark.parametrize("rows", [6, 41, 234, 5000])
def test_each_frequency_is_in_one_band(rows):
    weights = bands(rows)
    assert ((weights > 0).sum(axis=0) == 1).all() and np.allclose(weights.sum(axis=1), 1)


def test_a_wave_has_its_power_in_its_own_band():
    wave = 2 * np.cos(2 * np.pi * 3 * np.arange(234) / 234)
    assert np.allclose(
        band_power(wave[None])[0], 234 * (np.arange(len(bands(234))) == 2), atol=1e-3
    )
