import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import ALPHA, assert_law, assert_mean
from jax.extend.random import threefry_2x32
from scipy import stats

from jsir.numerics import Sampler, _quantiles, as_key, systematic
from jsir.numerics._threefry import signed_tail, threefry

GRID = 1 << 16
# Evenly spaced uniforms through a quantile function give its own distribution to within 1/GRID.
UNIFORMS = (np.arange(GRID) + 0.5) / GRID
TAILS = np.where(UNIFORMS < 0.5, -UNIFORMS, 1 - UNIFORMS).astype(np.float32)
MEANS = np.concatenate([[0], np.logspace(-6, 9, 46), np.linspace(0.5, 12, 24), [4.999, 5.001]])
LANES = 100_000


def distance(draws, law):
    values, counts = np.unique(np.asarray(draws), return_counts=True)
    assert np.all(values == np.round(values))
    own = np.cumsum(counts) / GRID
    every = slice(None, None, 1 + len(values) // 500)  # SciPy is slow at large means
    values, counts, own = values[every], counts[every], own[every]
    at, below = own - law.cdf(values), own - counts / GRID - law.cdf(values - 1)
    return max(np.abs(at).max(), np.abs(below).max()) + 1 / GRID


def test_poisson_distribution_function():
    for mean in MEANS:
        assert distance(_quantiles.poisson(TAILS, np.full(GRID, mean)), stats.poisson(mean)) < 1e-3


@pytest.mark.parametrize("p", [1e-7, 1e-3, 0.03, 0.1, 0.3, 0.5, 0.51, 0.8, 0.99, 1 - 1e-6])
def test_binomial_distribution_function(p):
    sizes = np.concatenate([np.arange(30), np.round(MEANS / min(p, 1 - p))])
    for n in np.unique(sizes[sizes <= 1e10]):
        draws = _quantiles.binomial(TAILS, np.full(GRID, n), np.full(GRID, p))
        assert draws.min() >= 0 and draws.max() <= n
        assert distance(draws, stats.binom(int(n), p)) < 1e-3, n


def test_gamma_distribution_function():
    for shape in _quantiles.GAMMA_LEAST_SHAPE + MEANS:
        draws = _quantiles.gamma([TAILS] * 4, jnp.full(GRID, shape))
        assert np.abs(stats.gamma.cdf(draws, shape) - UNIFORMS).max() < 1e-3


@pytest.mark.parametrize("mean", [1e-7, 1e-5, 1e-3, 0.1])
def test_rare_events_have_the_right_mean_and_variance(mean):
    edges = np.geomspace(1e-4 * mean, 0.5, GRID + 1)
    tails, weights = np.sqrt(edges[1:] * edges[:-1]).astype(np.float32), np.diff(edges)
    weights[0] += edges[0]
    for draws in (
        _quantiles.poisson(tails, np.full(GRID, mean)),
        _quantiles.binomial(tails, np.full(GRID, 1e9), np.full(GRID, mean / 1e9)),
    ):
        assert weights @ draws == pytest.approx(mean, rel=1e-3)
        assert weights @ draws**2 == pytest.approx(mean + mean**2, rel=1e-3)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.optimised
def test_draws_follow_their_laws(exact):
    bias = 0.0 if exact else 1e-3

    @jax.jit
    def draws(key, n, p, shape):
        draw = Sampler(key, LANES, exact=exact)
        return draw.binomial(n, p), draw.poisson(n * p), draw.gamma(shape)

    for k, (n, p, shape) in enumerate(
        [(5, 0.3, 0.05), (40, 0.7, 1), (1e4, 0.002, 7), (1e10, 0.1, 1e6)]
    ):
        binomial, poisson, gamma = draws(as_key(k), float(n), p, float(shape))
        assert_law(binomial, stats.binom(int(n), p).cdf, bias)
        assert_law(poisson, stats.poisson(n * p).cdf, bias)
        assert_law(gamma, stats.gamma(shape).cdf, bias)
        assert_mean((poisson - n * p) ** 2, n * p)
        assert_mean(gamma, shape)


@pytest.mark.parametrize("exact", [False, True])
def test_degenerate_arguments(exact):
    n = np.array([0, 0, 0, 7, 7, 7, 7, 7, 1e10, 1e10])
    p = np.array([0, 0.5, 1, 0, -0.0, 1, 1 + 1e-15, -1e-17, 0, 1])
    draw = Sampler(as_key(0), len(n), exact=exact)
    assert draw.binomial(n, p).tolist() == (n * np.round(p)).tolist()
    for zero in (0.0, -0.0):
        assert not draw.poisson(zero).any() and not draw.gamma(zero).any()


def test_multinomial_shares_out_the_compartment():
    chances = np.array([0.2, 0.0, 0.5, 0.3])
    counts = np.array(jax.jit(lambda k: Sampler(k, LANES).multinomial(30.0, chances))(as_key(2))).T
    assert np.all(counts.sum(axis=1) == 30) and counts.min() == 0
    assert_mean(counts, 30 * chances)
    assert_mean((counts[:, 0] - 6) * (counts[:, 2] - 15), -30 * 0.2 * 0.5)


def test_large_counts_keep_their_last_digit():
    draws = np.asarray(Sampler(as_key(3), LANES).binomial(1e10, 0.4))
    assert_law(draws % 8, lambda k: (k + 1) / 8)


def test_lanes_steps_and_draws_are_independent():
    first, second = Sampler(as_key(1), LANES), Sampler(as_key(1), LANES, step=1)
    a, b, c = (np.asarray(x) - 0.5 for x in (first.uniform(), first.uniform(), second.uniform()))
    for product in (a * b, a * c, a[1:] * a[:-1]):
        assert_mean(product, 0.0)
    assert_law(a + 0.5, lambda u: u)
    assert np.array_equal(Sampler(as_key(1), 10).uniform() - 0.5, a[:10])


def test_the_draws_of_one_lane_are_independent_of_each_other():
    steps = jax.jit(
        jax.vmap(lambda k: (d := Sampler(as_key(4), 2, k), [d.uniform() for _ in "abc"])[1])
    )
    draws = np.stack(steps(np.arange(LANES)), axis=1)  # by step, draw and lane
    a, b = draws[..., 0].ravel(), draws[..., 1].ravel()
    assert_law(a, lambda u: u)
    for x, y in ((a, b), *((a[:-lag], a[lag:]) for lag in (1, 2, 3, 6, 3072))):
        for bits in (32, 2**15):  # the leading ones, and some later ones
            cells = np.floor(x * bits) % 32 * 32 + np.floor(y * bits) % 32
            assert stats.chisquare(np.bincount(cells.astype(int), minlength=1024)).pvalue > ALPHA


@pytest.mark.parametrize("mean", [0.01, 0.99, 7.0])
def test_a_count_does_not_depend_on_the_means_in_other_lanes(mean):
    tails = np.append(np.geomspace(1e-9, 1e-5, 50, dtype=np.float32), TAILS)
    alone = _quantiles.poisson(tails, np.full(len(tails), mean))
    beside = _quantiles.poisson(tails, np.append(np.full(len(tails) - 1, mean), 3.0))
    assert np.array_equal(alone[:-1], beside[:-1])


@pytest.mark.parametrize("shape", [1e-4, 0.3, 2.9])
def test_a_small_gamma_keeps_its_mean(shape):
    """Nearly all of it comes from the first uniforms that lie close to 1."""
    edges = np.geomspace(1e-6 * shape, 0.5, GRID + 1)
    near = np.sqrt(edges[1:] * edges[:-1]).astype(np.float32)
    first, chances = np.append(near, -near), np.tile(np.diff(edges), 2)
    half, one = np.full((2, 2 * GRID), [[0.5], [1e-10]], np.float32)
    draws = _quantiles.gamma([half, first, one, one], np.full(2 * GRID, shape))
    median = stats.gamma.median(shape + 3)
    assert chances @ draws == pytest.approx(median * shape / (1 + shape), rel=1e-3)


def test_threefry_is_the_published_cipher():
    key, counter = jnp.array([123, 2**32 - 5], jnp.uint32), jnp.arange(16, dtype=jnp.uint32)
    ours = threefry(key, counter[:8], counter[8:], rounds=20)
    assert np.array_equal(np.concatenate(ours), threefry_2x32(key, counter))


def test_extreme_bits_give_finite_draws():
    tails = signed_tail(jnp.array([0, 1, 2**31 - 1, 2**31, 2**32 - 1], jnp.uint32))
    for mean in (0.0, 1e-12, 3.0, 1e9):
        draws = _quantiles.poisson(tails, jnp.full(5, mean))
        assert np.all((draws >= 0) & (draws <= mean + 7 * mean**0.5 + 10 * (mean > 1)))


def test_systematic_resampling_matches_a_search():
    random = np.random.default_rng(0)
    for _ in range(20):
        weights, offset = random.gamma(0.3, size=50) * (random.random(50) < 0.6), random.random()
        expected = np.searchsorted(
            np.cumsum(weights) / weights.sum(), (np.arange(50) + offset) / 50
        )
        assert np.array_equal(systematic(jnp.asarray(weights), offset), expected)
