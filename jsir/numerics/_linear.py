"""Positive definite matrices.

jaxlib hands a large stack of factorisations to XLA's pool of threads and waits, which never ends
if every thread in the pool does the same. These are safe under any `vmap`: the small ones avoid
LAPACK, and the others give it one matrix at a time.
"""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap

from .._types import Array, Bool, Flag, Matrix, Vector

_FLAT = 1e-13  # of a diagonal entry: the least that a pivot is taken to be


def whiten(matrix: Matrix) -> tuple[Matrix, Flag]:
    """The triangular W for which W matrix Wᵀ = I, and whether the matrix is positive definite.

    This is the inverse of Cholesky's factor. A flat direction gets a vast, finite scale.
    """
    size, least = len(matrix), _FLAT * jnp.maximum(jnp.diag(matrix), 1e-60)

    def eliminate(k: Array, both: Array) -> Array:
        factors = both[:, k] / jnp.maximum(both[k, k], least[k])
        return both - jnp.where((np.arange(size) > k)[:, None], factors[:, None] * both[k], 0.0)

    both = lax.fori_loop(0, size - 1, eliminate, jnp.hstack([matrix, np.eye(size)]))
    pivots = jnp.diag(both[:, :size])
    return both[:, size:] / jnp.sqrt(jnp.maximum(pivots, least))[:, None], jnp.all(pivots > 0)


def solve(matrix: Matrix, right: Vector) -> Vector:
    root = whiten(matrix)[0]
    return jnp.sum(root * jnp.sum(root * right, axis=1, keepdims=True), axis=0)


def solve_large(matrix: Matrix, right: Array) -> Array:
    """For dozens of columns, where `solve` would be slow."""

    def in_turn(_: object, right: Array) -> Array:
        return sequential_vmap(lambda a, b: jnp.linalg.solve(a, b))(matrix, right)

    return lax.custom_linear_solve(lambda x: matrix @ x, right, in_turn, symmetric=True)


def eigenvalues(matrix: Matrix) -> Vector:
    """Without derivatives."""
    return sequential_vmap(lambda a: jnp.linalg.eigvalsh(a))(lax.stop_gradient(matrix))


def steadied(gram: Matrix) -> Matrix:
    """With a small ridge for each column that no row uses, so that it can be inverted."""
    return gram + jnp.diag(jnp.where(jnp.diag(gram) > 0, 0.0, 1e-6))


def restricted(matrix: Matrix, kept: Bool[Array, " free"]) -> Matrix:
    """With the identity in place of the rows and columns that are not kept."""
    return jnp.where(kept[:, None] & kept, matrix, np.eye(len(matrix)))


def invert(matrix: Matrix, kept: Bool[Array, " free"]) -> Matrix:
    """The inverse over the `kept` coordinates, and zero elsewhere."""
    root = whiten(restricted(matrix, kept))[0] * kept
    return root.T @ root
