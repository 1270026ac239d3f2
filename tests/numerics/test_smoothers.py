import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jsir import numerics

interpolated, moving_max, moving_sum = (
    jax.jit(f) for f in (numerics.interpolated, numerics.moving_max, numerics.moving_sum)
)


@numerics.one_off
def loess(x, y, q, width, at=None, slope=False):
    smoother = numerics.Loess(x, ~jnp.isnan(y), q, width)
    return smoother(y) if at is None else smoother.weights(at, slope)(smoother.pack(y))


def plain_loess(x, y, q, at):
    fits = []
    for x0 in at:
        u = np.abs(x - x0) / np.sort(np.abs(x - x0))[q - 1]
        fits.append(np.polyfit(x - x0, y, 2, w=np.maximum(1 - u**3, 0) ** 1.5))
    return np.array(fits)


@pytest.mark.parametrize("q", [6, 17, 60])
def test_loess_is_weighted_least_squares_on_the_defined_points(q):
    random = np.random.default_rng(q)
    # Uneven, then evenly spaced at two steps, with gaps in the first two stretches.
    x = np.cumsum([*random.uniform(0.2, 2, 150), *[0.5] * 150, *[3.0] * 100])
    y, defined = random.normal(size=400), random.uniform(size=400) > 0.2 * (np.arange(400) < 180)
    _, slopes, values = plain_loess(x[defined], y[defined], q, x).T
    y = np.where(defined, y, jnp.nan)
    for at, expected in ((None, values), (x, slopes)):
        np.testing.assert_allclose(loess(x, y, np.array(q), 60, at, True), expected, atol=1e-8)


@pytest.mark.parametrize(("name", "wobble"), [("regular", 0), ("irregular", 0.4)])
def test_loess_matches_r(reference, name, wobble):
    expected, k = reference("smoothers")["results"]["loess"][name], np.arange(209.0)
    x = k + wobble * np.sin(1.7 * k)
    y = 1 + 0.08 * np.cos(2 * np.pi * x / 52) + 0.05 * np.sin(0.7 * k**2)
    for at, key in ((None, "fitted"), (jnp.array(expected["x_new"]), "predicted")):
        fitted = loess(x, y, 53, 53, at)
        np.testing.assert_allclose(fitted, expected[key], rtol=0, atol=1e-10)


@given(st.lists(st.integers(-9, 9), min_size=12, max_size=12), st.integers(0, 14))
def test_moving_windows_and_interpolation(values, half):
    y, x = np.array(values, float), np.arange(12.0) ** 1.5
    windows = [y[max(k - half, 0) : k + half + 1] for k in range(12)]
    assert moving_sum(y, half).tolist() == [w.sum() for w in windows]
    assert moving_max(y, half).tolist() == [w.max() for w in windows]
    if (known := y > 0).any():
        filled = interpolated(x, y, known)
        np.testing.assert_allclose(filled, np.interp(x, x[known], y[known]))
