"""Least squares: means, lines, and cubic B-splines with a penalty."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._types import Array, Count, Design, Float, Mask, Matrix, Rows, Scalar, Vector
from ._linear import solve_large, steadied, whiten
from ._search import minimise


def mean_of_defined(values: Rows, weights: Rows | Mask | float = 1.0) -> Scalar:
    defined = jnp.isfinite(values)
    weights = jnp.where(defined, weights, 0.0)
    return jnp.sum(weights * jnp.where(defined, values, 0.0)) / jnp.sum(weights)


def detrended(values: Rows, kept: Mask) -> Rows:
    """The `kept` values less their least-squares line, and zero for the others."""
    k = jnp.arange(len(values))
    k, values = (jnp.where(kept, x - jnp.mean(x, where=kept), 0.0) for x in (k, values))
    return values - k * (k @ values) / (k @ k)


def cubic_spline(weights: Float[Array, " knot"], x: Float[Array, "*at"]) -> Float[Array, "*at"]:
    """The spline at `x`, in knot spacings. Weight k peaks at x = k, and indices wrap round."""
    left = jnp.floor(x)
    u = x - left
    v = 1 - u
    bases = (v**3, 4 + u * u * (3 * u - 6), 4 + v * v * (3 * v - 6), u**3)
    index = left.astype(jnp.int32) - 1
    terms = [basis * weights[(index + j) % len(weights)] for j, basis in enumerate(bases)]
    return (terms[0] + terms[1] + terms[2] + terms[3]) / 6


def difference_penalty(size: int, cyclic: bool) -> np.ndarray:
    """The matrix P for which b'Pb sums the squared second differences of b."""
    eye = np.eye(size)
    differences = np.diff(np.vstack([eye, eye[:2]]) if cyclic else eye, n=2, axis=0)
    return differences.T @ differences


class Regression(NamedTuple):
    coefficients: Vector
    inverse: Matrix  # of the penalised normal matrix
    weight: Scalar
    freedom: Scalar  # effective parameters
    variance: Scalar  # of the residuals


def regress(design: Design, y: Rows, rows: Count, penalty: np.ndarray | None) -> Regression:
    """With the penalty's weight by restricted maximum likelihood.

    `rows` counts the rows that are not zeroed. `penalty` covers the leading columns.
    """
    gram, right, size = design.T @ design, design.T @ y, design.shape[1]
    weight, matrix = jnp.zeros(()), steadied(gram)
    if penalty is not None:
        rank, penalty = np.linalg.matrix_rank(penalty), np.pad(penalty, (0, size - len(penalty)))
        scale = jnp.trace(gram * (penalty != 0)) / np.trace(penalty)

        def criterion(log_weight: Scalar) -> Scalar:
            root = whiten(gram + scale * jnp.exp(log_weight) * penalty)[0]
            b = root.T @ (root @ right)
            misfit = jnp.sum((y - design @ b) ** 2) + scale * jnp.exp(log_weight) * b @ penalty @ b
            log_determinant = -2 * jnp.sum(jnp.log(jnp.diag(root)))
            return (rows - size + rank) * jnp.log(misfit) + log_determinant - rank * log_weight

        weight = scale * jnp.exp(minimise(criterion, -14.0, 14.0, rounds=6))
        matrix = gram + weight * penalty
    inverse = solve_large(matrix, jnp.eye(size))
    b, freedom = inverse @ right, jnp.sum(inverse * gram)
    variance = jnp.sum((y - design @ b) ** 2) / (rows - freedom)
    return Regression(b, inverse, weight, freedom, variance)
