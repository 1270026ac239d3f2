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
import numpy as np
from jax import lax

from .._types import Array

SMALL_MEAN = 5.0  # below it the mass function is summed; above it the expansion is within 3e-4
GAMMA_LEAST_SHAPE = 3  # from here on the gamma expansion is within 4e-4
_RARE_MEAN, _RARE_TERMS = 1.0, 9  # as below, with probability 1e-7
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


def _log_uniform(tail: Array) -> Array:
    """The logarithm of a uniform draw, with its digits kept near 1. `log1p` is slower."""
    near_one = -tail * polynomial((1, 1 / 2, 1 / 3), tail)
    return jnp.where((tail > 0) & (tail < 0.01), near_one, jnp.log(upper_tail(-tail)))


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


def _sequential_search(tail: Array, mean: Array, p: Array, terms: int) -> Array:
    """The same for means below `SMALL_MEAN`, by inversion with a sequential search.

    Masses are relative to that of zero, and the search tracks the upper tail, so that rare events
    keep their digits.
    """
    both = 1 / ((2 - p) * (1 - p))
    half, inverse_q = both * (1 - p), both * (2 - p)
    # -log P(0) = -n log(1 - p), by the series of atanh(p/(2 - p)).
    exponent = 2 * mean * half * polynomial([1 / (2 * k + 1) for k in range(7)], (p * half) ** 2)
    eighth = exponent * (1 / 8)
    above = eighth * polynomial([1 / factorial(k + 1) for k in range(9)], eighth)
    for _ in range(3):  # expm1(2x) from expm1(x)
        above = above * (above + 2)
    rest = above - upper_tail(tail) * (1 + above)
    odds, top = p * inverse_q, (mean + p) * inverse_q
    mass, count = jnp.ones_like(mean), jnp.full(rest.shape, terms, jnp.int32)
    for k in range(1, terms + 1):
        count += lax.bitcast_convert_type(rest, jnp.int32) >> 31  # its sign
        mass = mass * (top * (1 / k) - odds)
        rest = rest - mass
    count = jnp.where(mean < _RARE_MEAN, jnp.minimum(count, _RARE_TERMS), count)
    return count.astype(jnp.float32) + (0.5 - mean)


def _deviation(tail: Array, mean: Array, signed_p: Array, terms: int) -> Array:
    """For the rarer outcome, whose chance is negative if it is failure rather than success."""
    p = jnp.abs(signed_p)
    d = _sequential_search(tail, mean, p, terms) if terms else _expansion(tail, mean, p)
    if terms == _TERMS:
        d = jnp.where(mean < SMALL_MEAN, d, _expansion(tail, mean, p))
    least, most = 0.5 - mean, mean / p + (0.5 - mean)
    d = jnp.where(d < least, least, jnp.where(d > most, most, d))
    return jnp.where(signed_p < 0, 1 - d, d)


def _kinds(mean: Array) -> Array:
    """1 if any mean is small, plus 2 if any is not rare.

    XLA's reductions are not vectorised, so most of this one is done elementwise.
    """
    mean = mean.ravel()
    width = -(-len(mean) // 16)
    parts = [mean[k:][:width] for k in np.minimum(range(0, len(mean), width), len(mean) - width)]
    kinds = [(x < SMALL_MEAN) + 2 * (~(x < _RARE_MEAN)).astype(jnp.int32) for x in parts]
    return jnp.bitwise_or.reduce(reduce(jnp.bitwise_or, kinds))


def _count(tail: Array, mean: Array, rarer_mean: Array, signed_p: Array) -> Array:
    """The search is skipped when no lane needs it, and cut short when all events are rare.

    The conditional is also where XLA stops fusing. That keeps it from repeating the draw in each
    consumer, and keeps float64 out of the kernel, which would halve its vector width.
    """
    branches = [partial(_deviation, terms=terms) for terms in (_RARE_TERMS, 0, _TERMS)]
    return jnp.floor(
        mean + lax.switch(_kinds(rarer_mean) - 1, branches, tail, rarer_mean, signed_p)
    )


@jax.jit
def poisson(tail: Array, mean: Array) -> Array:
    return _count(tail, mean, mean.astype(jnp.float32), jnp.zeros((), jnp.float32))


@jax.jit
def binomial(tail: Array, n: Array, p: Array) -> Array:
    p = jnp.where(p > 1, 1.0, jnp.where(p < 0, 0.0, p))
    signed_p = jnp.where(p > 0.5, p - 1, p).astype(jnp.float32)
    return _count(tail, n * p, n.astype(jnp.float32) * jnp.abs(signed_p), signed_p)


def _gamma_deviation(tail: Array, shape: Array) -> Array:
    """A gamma quantile less its shape, from `GAMMA_LEAST_SHAPE` on, by Cornish-Fisher."""
    z = normal(tail)
    zz, sd = z * z, jnp.sqrt(shape)
    inverse = 1 / sd
    second = z * (zz - 7) * (1 / 36)
    third = polynomial((16 / 810, -7 / 810, -3 / 810), zz)
    fourth = z * polynomial((-433 / 38880, 256 / 38880, 9 / 38880), zz)
    higher = inverse * (second + inverse * (third + inverse * fourth))
    return jnp.maximum(sd * z + (zz - 1) * (1 / 3) + higher, -0.99 * shape)


@jax.jit
def gamma(tails: Sequence[Array], shape: Array) -> Array:
    """From one tail, and `GAMMA_LEAST_SHAPE` more that serve a smaller shape.

    Gamma(a) = Gamma(a + 1) U^(1/a) is exact, so raising the shape adds no error. The factor is
    kept as its eighth root, which float32 can hold.
    """
    small = shape < GAMMA_LEAST_SHAPE
    raised = shape + GAMMA_LEAST_SHAPE * small

    def parts(any_small: bool) -> tuple[Array, Array]:
        deviation = _gamma_deviation(tails[0], raised.astype(jnp.float32))
        if not any_small:
            return deviation, jnp.ones_like(deviation)
        powers = [(0.125 / jnp.abs(shape + k)).astype(jnp.float32) for k in range(len(tails) - 1)]
        log = sum(_log_uniform(tail) * x for tail, x in zip(tails[1:], powers, strict=True))
        return deviation, jnp.where(small, jnp.exp(log), 1.0)

    deviation, root = lax.cond(small.any(), partial(parts, True), partial(parts, False))
    return (raised + deviation) * root.astype(jnp.float64) ** 8
