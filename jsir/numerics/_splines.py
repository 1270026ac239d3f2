"""Cubic B-splines on evenly spaced knots."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float


def cubic_spline(
    coefficients: Float[Array, " knot"], x: Float[Array, "*at"]
) -> Float[Array, "*at"]:
    """The spline at `x`, in knot spacings. Coefficient k peaks at x = k, and indices wrap round."""
    left = jnp.floor(x)
    u = x - left
    v = 1 - u
    weights = (v**3, 4 + u * u * (3 * u - 6), 4 + v * v * (3 * v - 6), u**3)
    index = left.astype(jnp.int32) - 1
    terms = [w * coefficients[(index + j) % len(coefficients)] for j, w in enumerate(weights)]
    return (terms[0] + terms[1] + terms[2] + terms[3]) / 6


def difference_penalty(size: int, cyclic: bool) -> np.ndarray:
    """The matrix P for which b'Pb sums the squared second differences of b."""
    eye = np.eye(size)
    differences = np.diff(np.vstack([eye, eye[:2]]) if cyclic else eye, n=2, axis=0)
    return differences.T @ differences
