"""Exact draws, one lane at a time, in float64.

`jax.random.poisson` rounds to float32, and `jax.random.binomial` freezes its Stirling correction
at k = 9 and can hang, so neither serves as the standard that the fast samplers are held to.
"""

import jax.numpy as jnp
import jax.random as jr
from jax import lax

from .._types import Array, Key, Scalar
from ._densities import log_rising

_REJECTION_MEAN = 10.0


def _by_inversion(key: Key, n: Scalar, p: Scalar) -> Scalar:
    log_none = n * jnp.log1p(-p)

    def advance(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        k, mass, rest = state
        mass = mass * (n - k) / (k + 1) * p / (1 - p)
        return k + 1, mass, rest - mass

    start = (jnp.zeros(()), jnp.exp(log_none), -jnp.expm1(log_none) - jr.uniform(key))
    return lax.while_loop(lambda s: (s[2] > 0) & (s[1] > 0) & (s[0] < n), advance, start)[0]


def _by_rejection(key: Key, n: Scalar, p: Scalar) -> Scalar:
    """Hörmann's transformed rejection (1993, doi:10.1080/00949659308811496)."""
    sd = jnp.sqrt(n * p * (1 - p))
    b = 1.15 + 2.53 * sd
    a = -0.0873 + 0.0248 * b + 0.01 * p
    mode = jnp.floor((n + 1) * p)

    def attempt(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        key, now = jr.split(state[0])
        u, v = jr.uniform(now, (2,))
        edge = 0.5 - jnp.abs(u - 0.5)
        k = jnp.floor((2 * a / edge + b) * (u - 0.5) + n * p + 0.5)
        low, apart = jnp.minimum(k, mode), jnp.abs(k - mode)
        log_choices = log_rising(n - low - apart + 1, apart) - log_rising(low + 1, apart)
        log_ratio = jnp.sign(k - mode) * (log_choices + apart * jnp.log(p / (1 - p)))
        log_height = jnp.log(v * (2.83 + 5.1 / b) * sd / (a / edge**2 + b))
        return key, k, (k >= 0) & (k <= n) & (log_height <= log_ratio)

    return lax.while_loop(lambda s: ~s[2], attempt, (key, mode, jnp.array(False)))[1]


def binomial(key: Key, n: Scalar, p: Scalar) -> Scalar:
    """Each method gets harmless inputs where the other is used, so both end."""
    flip, p = p > 0.5, jnp.maximum(jnp.minimum(p, 1 - p), 0.0)
    mean = n * p
    small, large = mean < _REJECTION_MEAN, (mean >= _REJECTION_MEAN) & jnp.isfinite(mean)
    few = _by_inversion(key, jnp.where(small, n, 0.0), p)
    many = _by_rejection(key, jnp.where(large, n, 100.0), jnp.where(large, p, 0.5))
    k = jnp.where(small, few, jnp.where(large, many, jnp.nan))
    return jnp.where(flip, n - k, k)


def poisson(key: Key, mean: Scalar) -> Scalar:
    """Given the time of arrival n + 1, the first n arrivals of a Poisson process are uniform.

    With this n, that time is beyond twice the mean except with a probability under 1e-20.
    """
    time_key, count_key = jr.split(key)
    n = jnp.ceil(3 * mean) + 200
    return binomial(count_key, n, mean / gamma(time_key, n + 1))


def gamma(key: Key, shape: Scalar) -> Scalar:
    usable = (shape > 0) & jnp.isfinite(shape)
    return jnp.where(usable, jr.gamma(key, jnp.where(usable, shape, 1.0)), shape)
