"""The weight of a spline's roughness penalty, by marginal likelihood."""

import jax.numpy as jnp
import numpy as np

from .._types import Scalar
from ..numerics import minimise, whiten
from ._objective import Local


def best_smoothness(local: Local, roughness: np.ndarray) -> Scalar:
    """Maximises Laplace's approximation, taking the log-likelihood as quadratic about `local`."""
    rank, u = np.linalg.matrix_rank(roughness), local.position
    information = local.information + 1e-6 * np.eye(len(roughness))

    def cost(log_weight: Scalar) -> Scalar:
        penalty = jnp.exp(log_weight) * roughness
        root = whiten(information + penalty)[0]
        gain = jnp.sum((root @ (local.score - penalty @ u)) ** 2) - u @ penalty @ u
        return -2 * jnp.sum(jnp.log(jnp.diag(root))) - rank * log_weight - gain

    return jnp.exp(minimise(cost, np.log(1e-2), np.log(1e7), rounds=6))
