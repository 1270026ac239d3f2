"""The weight λ of a spline's roughness penalty, as one more coordinate for a sampler.

Drawn as they are, log λ and the spline's weights form a funnel. So the other coordinates are
shifted and scaled with λ, as they would be if the log-likelihood were quadratic. That leaves the
posterior as it is, and nearly normal whether the data say much of the shape or little.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from .._types import PyTree
from ..models import Role
from ._objective import WEIGHTS_SD, Objective
from ._starts import FIRST_SMOOTHNESS

PRIOR = np.log(FIRST_SMOOTHNESS), 4.0  # of log λ; so the roughness is as vague as other scales
_GRID = PRIOR[0] + PRIOR[1] * np.linspace(-5, 5, 401)


class Smoothing(NamedTuple):
    """The penalised optimum, with the axes along which its curvature is I and the roughness D.

    A point x has the position as it would be at `weight`, and last log(λ / `weight`).
    """

    weight: PyTree
    optimum: PyTree
    axes: PyTree
    inverse: PyTree  # of the axes
    roughness: PyTree  # the diagonal of D

    @staticmethod
    def at(optimum: np.ndarray, root: np.ndarray, weight: float, matrix: np.ndarray) -> "Smoothing":
        """`root` is that of the covariance, and `matrix` that of the penalty."""
        roughness, turn = np.linalg.eigh(root.T @ matrix @ root)
        roughness = np.clip(roughness, 0, (1 - 1e-9) / weight)
        return Smoothing(
            np.array(weight), optimum, root @ turn, np.linalg.inv(root @ turn), roughness
        )

    def unpacked(self, x: PyTree) -> tuple:
        """The position, λ, and the curvature along each axis. `x` may have leading axes."""
        weight = self.weight * np.e ** x[..., -1]
        added = (weight - self.weight)[..., None] * self.roughness
        offset = (x[..., :-1] - self.optimum) @ self.inverse.T / (1 + added) ** 0.5
        offset -= self.inverse @ self.optimum * added / (1 + added)
        return self.optimum + offset @ self.axes.T, weight, 1 + added

    def moments(self, posterior: Objective) -> tuple[float, float]:
        """The mean and standard deviation of the last coordinate, by Laplace's approximation."""
        added = (np.exp(_GRID) - self.weight)[:, None] * self.roughness
        losses = np.log1p(added) + (self.inverse @ self.optimum) ** 2 * added / (1 + added)
        chances = softmax(smoothness_prior(posterior, np.exp(_GRID), np) - losses.sum(axis=1) / 2)
        mean = chances @ _GRID
        return mean - np.log(self.weight), max(np.sqrt(chances @ (_GRID - mean) ** 2), 0.1)


def smoothness_prior(posterior: Objective, weight: PyTree, xp: PyTree) -> PyTree:
    """Of log λ, with the part of the weights' normalising constant that depends on it."""
    own = posterior.space.having(Role.WEIGHTS)
    spectrum = np.maximum(np.linalg.eigvalsh(posterior.roughness[np.ix_(own, own)]), 0.0)
    volume = xp.log1p(weight[..., None] * spectrum * WEIGHTS_SD**2).sum(axis=-1)
    return (volume - ((xp.log(weight) - PRIOR[0]) / PRIOR[1]) ** 2) / 2
