"""Log mass functions with every constant, accurate and differentiable out to their limits."""

import jax
import jax.numpy as jnp

from .._types import Array, ArrayLike

Z = 1.959963984540054  # half a 95% interval, in standard errors
_SHIFT = 8


def _stirling_tail(x: Array) -> Array:
    r = 1 / (x * x)
    return (1 / 12 - (1 / 360 - (1 / 1260 - (1 / 1680 - r / 1188) * r) * r) * r) / x


@jax.jit  # so that it is traced once
def log_rising(x: ArrayLike, k: ArrayLike) -> Array:
    """log Γ(x + k) - log Γ(x), for x > 0 and k >= 0.

    Two `gammaln` calls would cancel when x is large. Here x is shifted up to where Stirling's
    series holds to 1e-13, and the difference is taken term by term.
    """
    x, k = jnp.asarray(x, jnp.float64), jnp.asarray(k, jnp.float64)
    shift = 1 + k / x
    for j in range(1, _SHIFT):
        shift = shift * (1 + k / (x + j))
    x = x + _SHIFT
    main = (x - 0.5) * jnp.log1p(k / x) + k * (jnp.log(x + k) - 1)
    return main + _stirling_tail(x + k) - _stirling_tail(x) - jnp.log(shift)


def _xlogy(x: Array, y: Array) -> Array:
    """x log y, with value and gradient zero where x is zero."""
    return x * jnp.log(jnp.where(x == 0, 1.0, y))


def _log_choose(n: Array, y: Array) -> Array:
    return log_rising(n - y + 1, y) - log_rising(1.0, y)


def poisson_logpmf(y: Array, mean: Array) -> Array:
    return _xlogy(y, mean) - mean - log_rising(1.0, y)


def negbin_logpmf(y: Array, mean: Array, size: Array) -> Array:
    """The variance is mean + mean²/size."""
    constant = log_rising(size, y) - y * jnp.log(size) - log_rising(1.0, y)
    return _xlogy(y, mean) - (y + size) * jnp.log1p(mean / size) + constant


def binomial_logpmf(y: Array, n: Array, p: Array) -> Array:
    """`n` need not be whole. Where it is below `y` the result is -inf."""
    enough = jnp.maximum(n, y)
    value = _log_choose(enough, y) + _xlogy(y, p) + _xlogy(enough - y, 1 - p)
    return jnp.where(n < y, -jnp.inf, value)


def betabinomial_logpmf(y: Array, n: Array, p: Array, theta: Array) -> Array:
    """Binomial with its probability drawn from Beta(theta p, theta (1 - p))."""
    enough = jnp.maximum(n, y)
    a, b = jnp.maximum(theta * p, 1e-100), jnp.maximum(theta * (1 - p), 1e-100)
    numerator = _log_choose(enough, y) + log_rising(a, y) + log_rising(b, enough - y)
    impossible = (n < y) | ((p == 0) & (y > 0)) | ((p == 1) & (n > y))
    return jnp.where(impossible, -jnp.inf, numerator - log_rising(theta, enough))
