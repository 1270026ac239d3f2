"""Branch-free quantile functions: the fast samplers, as functions of one signed tail probability.

Deviations from the mean are float32, which doubles the vector width. Means stay float64, so counts
are whole numbers far beyond 2**24. Logarithms and exponentials are short polynomials, valid on
just the range needed: XLA's general ones took half the time of a draw.
"""

from collections.abc import Sequence
from functools import partial, reduce
from math import factorial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax

from .._types import Array

SMALL_MEAN = 5.0  # below it the mass function is summed; above it the expansion is within 3e-4
GAMMA_LEAST_SHAPE = 3  # from here on the gamma expansion is within 4e-4
_TERMS = 18  # a Poisson count of mean 5 passes this with probability 1e-6

# Least-squares fits: log2(1 + x)/x on [0, 1], and z against sqrt(-log2(tail)).
_LOG2 = (1.44224522, -0.711935535, 0.423686901, -0.202917773, 0.0489383462)
_NORMAL = (
    *(-2.32133488, 3.28917896, -1.49372824, 0.700225407),
    *(-0.208239494, 0.0374799533, -0.00370266972, 0.000153476872),
)


def polynomial(coefficients: Sequence[float], x: Array) -> Array:
    """By Estrin's scheme. These kernels wait on latency, and Horner's rule is one long chain."""
    terms: list[Any] = list(coefficients)
    while len(terms) > 1:
        pairs = [a + b * x for a, b in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = pairs + terms[2 * len(pairs) :], x * x
    return terms[0]


def upper_tail(tail: Array) -> Array:
    """The probability above the draw."""
    return jnp.where(tail > 0, tail, 1 + tail)


def log_uniform(tail: Array) -> Array:
    """The logarithm of a uniform draw, with its digits kept near 1. `log1p` is not vectorised."""
    s = tail / (2 + tail)
    near_one = 2 * s * polynomial([1 / (2 * k + 1) for k in range(7)], s * s)
    return jnp.where(tail > 0, jnp.log(jnp.abs(tail)), near_one)


def normal(tail: Array) -> Array:
    """Standard normal quantile, within 2e-5 in probability."""
    bits = lax.bitcast_convert_type(jnp.abs(tail), jnp.int32)
    fraction = (bits & 0x7FFFFF).astype(jnp.float32) * 2.0**-23
    minus_log2 = (127 - (bits >> 23)).astype(jnp.float32) - fraction * polynomial(_LOG2, fraction)
    z = polynomial(_NORMAL, jnp.sqrt(minus_log2))
    return jnp.where(tail > 0, z, -z)


def _expansion(tail: Array, mean: Array, p: Array) -> Array:
    """The d for which floor(mean + d) is the binomial quantile, by third-order Cornish-Fisher.

    `p` is at most 1/2, and 0 gives the Poisson quantile.
    """
    z = normal(tail)
    zz, pq, skew = z * z, p * (1 - p), 1 - 2 * p
    sd = jnp.sqrt(mean * (1 - p))
    inverse = 1 / sd
    first = (2 + 2 * p + skew * zz) * (1 / 6)
    second = z * (14 * pq - 2 - (1 + 2 * pq) * zz) * (1 / 72)
    third = skew * (2 + pq) * ((3 * zz + 7) * zz - 16) * (1 / 1620)
    return sd * z + first + inverse * (second + inverse * third)


def _sequential_search(tail: Array, mean: Array, p: Array) -> Array:
    """The same for means below `SMALL_MEAN`, by inversion with a sequential search.

    Masses are relative to that of zero, and the search tracks the upper tail, so that rare events
    keep their digits.
    """
    half = 1 / (2 - p)
    # -log P(0) = -n log(1 - p), by the series of atanh(p/(2 - p)).
    exponent = 2 * mean * half * polynomial([1 / (2 * k + 1) for k in range(7)], (p * half) ** 2)
    eighth = exponent * (1 / 8)
    above = eighth * polynomial([1 / factorial(k + 1) for k in range(9)], eighth)
    for _ in range(3):  # expm1(2x) from expm1(x)
        above = above * (above + 2)
    rest = above - upper_tail(tail) * (1 + above)
    inverse_q = 1 / (1 - p)
    odds, top = p * inverse_q, (mean + p) * inverse_q
    mass, count = jnp.ones_like(mean), jnp.zeros_like(rest)
    for k in range(1, _TERMS + 1):
        count = count + (rest > 0)
        mass = mass * (top * (1 / k) - odds)
        rest = rest - mass
    return count + (0.5 - mean)


def _deviation(tail: Array, mean: Array, signed_p: Array, search: bool) -> Array:
    """For the rarer outcome, whose chance is negative if it is failure rather than success."""
    p = jnp.abs(signed_p)
    d = _expansion(tail, mean, p)
    if search:
        d = jnp.where(mean < SMALL_MEAN, _sequential_search(tail, mean, p), d)
    least, most = 0.5 - mean, mean / p + (0.5 - mean)
    d = jnp.where(d < least, least, jnp.where(d > most, most, d))
    return jnp.where(signed_p < 0, 1 - d, d)


def _any_small(mean: Array) -> Array:
    """XLA's reductions are not vectorised, so most of this one is done elementwise."""
    mean = mean.ravel()
    width = -(-len(mean) // 16)
    starts = [min(k, len(mean) - width) for k in range(0, len(mean), width)]
    return jnp.any(reduce(jnp.logical_or, [mean[k : k + width] < SMALL_MEAN for k in starts]))


def _count(tail: Array, mean: Array, rarer_mean: Array, signed_p: Array) -> Array:
    """The search is skipped when no lane needs it.

    The conditional is also where XLA stops fusing. That keeps it from repeating the draw in each
    consumer, and keeps float64 out of the kernel, which would halve its vector width.
    """
    branches = partial(_deviation, search=True), partial(_deviation, search=False)
    return jnp.floor(mean + lax.cond(_any_small(rarer_mean), *branches, tail, rarer_mean, signed_p))


@jax.jit
def poisson(tail: Array, mean: Array) -> Array:
    return _count(tail, mean, mean.astype(jnp.float32), jnp.zeros((), jnp.float32))


@jax.jit
def binomial(tail: Array, n: Array, p: Array) -> Array:
    p = jnp.where(p > 1, 1.0, jnp.where(p < 0, 0.0, p))
    signed_p = jnp.where(p > 0.5, p - 1, p).astype(jnp.float32)
    return _count(tail, n * p, n.astype(jnp.float32) * jnp.abs(signed_p), signed_p)


def large_gamma(tail: Array, shape: Array) -> Array:
    """Gamma quantile for shapes of `GAMMA_LEAST_SHAPE` and more, by Cornish-Fisher."""
    z = normal(tail)
    zz, sd = z * z, jnp.sqrt(shape.astype(jnp.float32))
    inverse = 1 / sd
    second = z * (zz - 7) * (1 / 36)
    third = polynomial((16 / 810, -7 / 810, -3 / 810), zz)
    fourth = z * polynomial((-433 / 38880, 256 / 38880, 9 / 38880), zz)
    higher = inverse * (second + inverse * (third + inverse * fourth))
    return jnp.maximum(shape + (sd * z + (zz - 1) * (1 / 3) + higher), 1e-2 * shape)
