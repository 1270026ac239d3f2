"""Linear-time operations along a series. Widths and shifts may be traced."""

import jax.numpy as jnp
from equinox.internal import unvmap_any
from jax import lax

from .._types import Array, Float, Index, Mask, Number, Rows, Scalar


def recur(first: Number, keep: Float[Array, " step"], gain: Float[Array, " step"]) -> Rows:
    """x[0] = first, and x[k + 1] = keep[k] x[k] + gain[k]."""

    def step(x: Scalar, terms: tuple[Array, Array]) -> tuple[Array, Array]:
        x = terms[0] * x + terms[1]
        return x, x

    first = jnp.asarray(first, float)
    return jnp.append(first, lax.scan(step, first, (keep, gain))[1])


def shifted(values: Rows | Mask, by: Index, beyond: float = jnp.nan) -> Rows | Mask:
    """Entry k is values[k + by]."""
    n = len(values)
    if isinstance(by, int):
        by = max(-n, min(by, n))
        return lax.pad(values, jnp.asarray(beyond, values.dtype), [(-by, by, 0)])
    padded = jnp.pad(values, n, constant_values=beyond)
    return lax.dynamic_slice_in_dim(padded, n + jnp.clip(by, -n, n), n)


def inside(known: Mask) -> Mask:
    """The entries from the first known one to the last."""
    k = jnp.arange(len(known), dtype=jnp.int32)
    return (k >= jnp.min(jnp.where(known, k, len(k)))) & (k <= jnp.max(jnp.where(known, k, -1)))


def interpolated(x: Rows, y: Rows, known: Mask) -> Rows:
    """Straight lines between the known values, and the nearest one beyond them."""

    def fill() -> Rows:
        n, k = len(x), jnp.arange(len(x), dtype=jnp.int32)
        left = lax.cummax(jnp.where(known, k, -1))
        right = lax.cummin(jnp.where(known, k, n), reverse=True)
        left, right = jnp.where(left < 0, right, left), jnp.where(right == n, left, right)
        share = (x - x[left]) / jnp.where(right > left, x[right] - x[left], jnp.inf)
        return y[left] + share * (y[right] - y[left])

    return lax.cond(unvmap_any(~known.all()), fill, lambda: y)


def moving_sum(values: Rows | Mask, half: Index) -> Rows:
    """Over the `half` entries on either side, or as many as there are."""
    totals, k = jnp.append(0.0, jnp.cumsum(values)), jnp.arange(len(values))
    return totals[jnp.minimum(k + half + 1, len(k))] - totals[jnp.maximum(k - half, 0)]


def moving_max(values: Rows, half: Index) -> Rows:
    """Over the `half` entries on either side, by doubling the radius."""

    def widen(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        radius, top = carry
        by = jnp.minimum(radius + 1, half - radius)
        either = jnp.maximum(shifted(top, by, -jnp.inf), shifted(top, -by, -jnp.inf))
        return radius + by, jnp.maximum(top, either)

    return lax.while_loop(lambda c: c[0] < half, widen, (jnp.zeros_like(half), values))[1]
