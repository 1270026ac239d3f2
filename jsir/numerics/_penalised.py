"""Penalised least squares, with the penalty's weight by restricted maximum likelihood."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import cho_factor, cho_solve

from ._search import minimise


class Regression(NamedTuple):
    coefficients: Array
    inverse: Array  # of the penalised normal matrix
    weight: Array
    freedom: Array  # effective parameters
    variance: Array  # of the residuals


def steadied(gram: Array) -> Array:
    """With a column that no row uses made harmless."""
    return gram + jnp.diag(jnp.where(jnp.diag(gram) > 0, 0.0, 1e-6))


def regress(design: Array, y: Array, rows: Array, penalty: np.ndarray | None) -> Regression:
    """`rows` counts the rows that are not zeroed. `penalty` covers the leading columns."""
    gram, right, size = design.T @ design, design.T @ y, design.shape[1]
    weight, matrix = jnp.zeros(()), steadied(gram)
    if penalty is not None:
        rank, penalty = np.linalg.matrix_rank(penalty), np.pad(penalty, (0, size - len(penalty)))
        scale = jnp.trace(gram * (penalty != 0)) / np.trace(penalty)

        def criterion(log_weight: Array) -> Array:
            factor = cho_factor(gram + scale * jnp.exp(log_weight) * penalty)
            b = cho_solve(factor, right)
            misfit = jnp.sum((y - design @ b) ** 2) + scale * jnp.exp(log_weight) * b @ penalty @ b
            log_determinant = 2 * jnp.sum(jnp.log(jnp.diag(factor[0])))
            return (rows - size + rank) * jnp.log(misfit) + log_determinant - rank * log_weight

        weight = scale * jnp.exp(minimise(criterion, -14.0, 14.0, rounds=6))
        matrix = gram + weight * penalty
    inverse = jnp.linalg.inv(matrix)
    b, freedom = inverse @ right, jnp.sum(inverse * gram)
    variance = jnp.sum((y - design @ b) ** 2) / (rows - freedom)
    return Regression(b, inverse, weight, freedom, variance)
