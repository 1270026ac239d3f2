"""Keeping a branch a branch under `vmap`."""

import jax.numpy as jnp
from jax import Array
from jax.custom_batching import custom_vmap


@custom_vmap
def largest_in_batch(index: Array) -> Array:
    """The whole number itself or, under `vmap`, the largest in any lane.

    `lax.switch` on an index that differs between lanes runs every branch. On this it runs one.
    """
    return index


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], index: Array) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(index, axis=0) if batched[0] else index), False
