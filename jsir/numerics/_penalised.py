"""Penalised least squares, with the penalty's weight by restricted maximum likelihood."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_factor, cho_solve

from .._types import Count, Design, Matrix, Rows, Scalar, Vector
from ._search import minimise


class Regression(NamedTuple):
    coefficients: Vector
    inverse: Matrix  # of the penalised normal matrix
    weight: Scalar
    freedom: Scalar  # effective parameters
    variance: Scalar  # of the residuals


def steadied(gram: Matrix) -> Matrix:
    """With a small ridge for each column that no row uses, so that it can be inverted."""
    return gram + jnp.diag(jnp.where(jnp.diag(gram) > 0, 0.0, 1e-6))


def regress(design: Design, y: Rows, rows: Count, penalty: np.ndarray | None) -> Regression:
    """`rows` counts the rows that are not zeroed. `penalty` covers the leading columns."""
    gram, right, size = design.T @ design, design.T @ y, design.shape[1]
    weight, matrix = jnp.zeros(()), steadied(gram)
    if penalty is not None:
        rank, penalty = np.linalg.matrix_rank(penalty), np.pad(penalty, (0, size - len(penalty)))
        scale = jnp.trace(gram * (penalty != 0)) / np.trace(penalty)

        def criterion(log_weight: Scalar) -> Scalar:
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
