"""Rates of exponential growth, and the quantiles of a mixture."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Float, Scalar

Components = Float[Array, "component ..."]

_FUSED = 8  # the size up to which a sum is faster than a library's matrix product


def dominant_eigenvalue(rates: Float[Array, "n n"]) -> Scalar:
    """Of a matrix that has no negative entry off its diagonal, by repeated squaring."""
    if len(rates) == 1:
        return rates[0, 0]

    def square(power: Array, _: None) -> tuple[Array, None]:
        power = power @ power if len(power) > _FUSED else jnp.sum(power[:, :, None] * power, axis=1)
        return power / power.sum(), None

    fixed = lax.stop_gradient(rates)
    first = jnp.eye(len(rates)) + fixed / (jnp.abs(fixed).max() * 1.1 + 1e-300)
    # A high power is the product of the two eigenvectors, and so also gives the derivatives.
    power = lax.scan(square, first, length=12)[0]
    return jnp.sum(rates * power.T) / jnp.trace(power)


def euler_lotka(number: Scalar, chances: Array, ages: Array) -> Scalar:
    """The r for which number × Σ chances exp(-r ages) = 1, by Newton's method on its logarithm."""
    logs, target = jnp.log(jnp.maximum(chances, 1e-300)), jnp.log(jnp.maximum(number, 1e-6))
    target = jnp.minimum(target, -0.1 - jnp.where(ages[0] > 0, -jnp.inf, logs[0]))  # or no root

    def improve(r: Scalar, _: None) -> tuple[Scalar, None]:
        tilted = logs - r * ages
        return r + (target + jax.nn.logsumexp(tilted)) / (jax.nn.softmax(tilted) @ ages), None

    return lax.scan(improve, target / (chances @ ages), length=6)[0]


def mixture_cdf(x: Array | float, weights: Array, means: Components, sds: Components) -> Array:
    """Of a mixture of normal laws."""
    return jnp.tensordot(weights, jax.scipy.special.ndtr((x - means) / jnp.maximum(sds, 1e-12)), 1)


def mixture_quantile(level: Scalar, weights: Array, means: Components, sds: Components) -> Array:
    """By bisection between the quantiles of the components that have any weight."""
    each, used = (
        means + jax.scipy.special.ndtri(level) * sds,
        (weights > 1e-6).reshape(-1, *[1] * (means.ndim - 1)),
    )
    ends = (
        each.min(axis=0, where=used, initial=np.inf),
        each.max(axis=0, where=used, initial=-np.inf),
    )

    def halve(_: int, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        below = mixture_cdf(middle, weights, means, sds) < level
        return jnp.where(below, middle, ends[0]), jnp.where(below, ends[1], middle)

    lower, upper = lax.fori_loop(0, 12, halve, ends)
    return (lower + upper) / 2
