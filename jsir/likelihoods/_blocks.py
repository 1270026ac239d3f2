"""Blocks of groups, whose particles are resampled apart (Rebeschini and van Handel 2015)."""

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array

_FEW = 4  # groups, which one block can serve without bias
_WEAK = 0.2  # the share of a block's contacts that may be outside it


def blocks_for(contacts: np.ndarray) -> tuple[int, ...]:
    """A label for each group. Blocks are merged until each keeps most contacts to itself."""
    labels = np.arange(len(contacts)) * (len(contacts) > _FEW)
    shares = contacts / contacts.sum(axis=1, keepdims=True)
    while True:
        outside = shares * (labels[:, None] != labels)
        if outside.sum(axis=1).max() <= _WEAK:
            return tuple(np.unique(labels, return_inverse=True)[1].tolist())
        group = np.argmax(outside.sum(axis=1))
        labels[labels == np.argmax(np.bincount(labels, outside[group]))] = labels[group]


def within(labels: tuple[int, ...], x: Array) -> Array:
    """For each group, the sum over its block."""
    if (count := max(labels) + 1) == len(labels):
        return x
    if count == 1:
        return jnp.broadcast_to(x.sum(axis=0), x.shape)
    return jax.ops.segment_sum(x, np.array(labels), count)[np.array(labels)]


def sizes(labels: tuple[int, ...]) -> np.ndarray:
    """For each group, how many its block has."""
    return np.bincount(labels)[np.array(labels)]
