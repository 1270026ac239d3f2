"""Systematic resampling in linear time."""

import jax.numpy as jnp
from jax import Array
from jaxtyping import Int

from .._types import Lanes, Scalar


def systematic(weights: Lanes, offset: Scalar) -> Int[Array, " lane"]:
    """The parents of the points (k + offset)/n, for unnormalised weights and an offset in [0, 1).

    Each particle marks the first point beyond its share, and a running total of the marks gives
    the parents. A binary search for each point costs several times as much.
    """
    n = len(weights)
    totals = jnp.cumsum(weights)
    beyond = jnp.ceil(totals * (n / totals[-1]) - offset).astype(jnp.int32)
    marks = jnp.zeros(n, jnp.int32).at[beyond[:-1]].add(1, mode="drop")
    return jnp.cumsum(marks, dtype=jnp.int32)
