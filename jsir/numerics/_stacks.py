"""PyTrees whose arrays have a leading axis of series. Their other leaves are common to all."""

from collections.abc import Hashable, Sequence
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, PyTree, T

_ARRAYS = np.ndarray, np.generic, Array


def is_array(leaf: object) -> bool:
    return isinstance(leaf, _ARRAYS)


def form_of(tree: PyTree) -> Hashable:
    """All but the values in its arrays. Trees of one form can be stacked."""
    leaves, structure = jax.tree.flatten(tree)
    return structure, *(x.shape if is_array(x) else x for x in leaves)


def stack_of(trees: Sequence[T]) -> T:
    return jax.tree.map(lambda *x: np.array(x) if is_array(x[0]) else x[0], *trees)


def repeated(tree: T, count: int) -> T:
    return jax.tree.map(lambda x: np.broadcast_to(x, (count, *x.shape)) if is_array(x) else x, tree)


def take(tree: T, index: PyTree) -> T:
    return jax.tree.map(lambda x: x[index] if is_array(x) else x, tree)


def put(tree: T, index: PyTree, values: T) -> T:
    """A copy of NumPy arrays, with these values at the index."""

    def changed(old: np.ndarray, new: np.ndarray) -> np.ndarray:
        old = np.array(old)
        old[index] = new
        return old

    return jax.tree.map(changed, tree, values)


def where(condition: Array, one: T, other: T) -> T:
    return jax.tree.map(partial(jnp.where, condition), one, other)
