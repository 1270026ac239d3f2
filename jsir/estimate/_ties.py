"""What ties the series of a panel together, and what that comes to for one of them."""

from dataclasses import dataclass

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._types import Array, Float, Matrix, Module, Number, PyTree, Scalar, Vector
from ..models import Role, Space

Tied = Float[Array, " tied"]  # the coordinates of the shared parameters, and then of the pooled
TiedMatrix = Float[Array, "tied tied"]


def wrapped(x: PyTree, turns: PyTree) -> PyTree:
    """Less whole `turns`, for the coordinates that go round. The others have a turn of zero."""
    return x - turns * (x / (turns + (turns == 0))).round()


@dataclass(frozen=True)
class Ties:
    """The names of the parameters that have one value, and of those drawn from one law."""

    shared: tuple[str, ...] = ()
    pooled: tuple[str, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        return *self.shared, *self.pooled

    def __bool__(self) -> bool:
        return bool(self.names)

    def places(self, space: Space) -> np.ndarray:
        """Of the tied coordinates, in a position."""
        return np.r_[*(space.slices[name] for name in self.names)]

    def of(self, space: Space) -> Space:
        """The tied part of a space."""
        tied = Space({name: space.domains[name] for name in self.names}, None)
        return updated(tied, population=space.population)

    def has_weights(self, space: Space) -> bool:
        return any(space.domains[name].role is Role.WEIGHTS for name in self.names)


class PanelPrior(Module):
    """What the other series say of one's tied coordinates, as a quadratic log density.

    With it, a series' own optimum and curvature are those of the whole panel. So the cost is
    linear in the series, and each is fitted by the stages that fit one alone.

    Attributes:
        count: Of the series. Each bears that share of any other prior on a tied parameter.
        turns: As for `wrapped`.
        centre: Where `slope` is taken.
    """

    ties: Ties = eqx.field(static=True)
    count: Number
    turns: Tied
    centre: Tied
    slope: Tied
    precision: TiedMatrix

    def _picks(self, space: Space) -> np.ndarray:
        return np.eye(space.size)[self.ties.places(space)]

    def away(self, space: Space, position: PyTree) -> PyTree:
        return wrapped(position[..., self.ties.places(space)] - self.centre, self.turns)

    def curvature(self, space: Space) -> Matrix:
        return self._picks(space).T @ self.precision @ self._picks(space)

    def log_density(self, space: Space, position: Vector) -> Scalar:
        away = self.away(space, position)
        return away @ (self.slope - self.precision @ away / 2)

    def score(self, space: Space, position: Vector) -> Vector:
        return (self.slope - self.precision @ self.away(space, position)) @ self._picks(space)

    def portions(self, space: Space) -> Vector:
        return jnp.where(self._picks(space).any(axis=0), 1 / jnp.asarray(self.count), 1.0)
