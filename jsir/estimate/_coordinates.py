"""The coordinates in which chains move. They keep the posterior, and make it nearer normal."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._types import Array, PyTree, Scalar, Vector
from ._objective import Objective
from ._smoothness import Smoothing, smoothness_prior

_BEND = 0.32  # sinh(bend v)/bend is then near logistic, for a normal v
_STRAIGHT = 1e-6
_WIDE = 0.8  # a standard deviation on the logit scale; a uniform law has 1.8


class Coordinates(NamedTuple):
    """Under a uniform prior and weak data a logit has long tails, which `bends` shorten."""

    bends: PyTree
    smoothing: Smoothing | None = None

    @staticmethod
    def for_spreads(posterior: Objective, sds: np.ndarray) -> "Coordinates":
        uniform = np.zeros(posterior.space.size, bool)
        for name, prior in (posterior.priors or {}).items():
            uniform[posterior.space.slices[name]] = prior.family == "uniform"
        return Coordinates(np.where(uniform & (sds > _WIDE), _BEND, _STRAIGHT))

    def bent(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """These coordinates at the first smoothness, and their slopes."""
        scaled = self.bends * positions
        return np.arcsinh(scaled) / self.bends, 1 / np.hypot(1, scaled)

    def unpacked(self, x: PyTree, xp: PyTree = np) -> tuple:
        """The position, the smoothness, and the log Jacobian. `x` may have leading axes."""
        weight, volume = None, 0.0
        if self.smoothing is not None:
            x, weight, curvatures = self.smoothing.unpacked(x)
            volume = -xp.log(curvatures).sum(axis=-1) / 2
        volume += xp.log(xp.cosh(self.bends * x)).sum(axis=-1)
        return xp.sinh(self.bends * x) / self.bends, weight, volume

    def log_density(self, posterior: Objective, x: Vector, key: Array | None = None) -> Scalar:
        position, weight, volume = self.unpacked(x, jnp)
        if weight is None:
            return posterior.density(position, jnp.zeros(()), key) + volume
        height = posterior.density(position, weight, key) + volume
        return height + smoothness_prior(posterior, weight, jnp)
