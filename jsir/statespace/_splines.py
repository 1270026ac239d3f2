"""The compartments as splines that nearly solve the ODE, from one report to the next."""

from functools import cached_property
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, PyTree
from ..models import Role
from ._chain import Compartments, Draws, Live, Whole
from ._hazard import Hazard
from ._state import Row

DISCREPANCY = "discrepancy"
_SWEEPS = 4  # each raises the order of a piece by one, up to collocation's own order of 4
# Gauss's two nodes in a piece, and the integrals up to each of the line through both.
_NODES = 0.5 + np.array([-1, 1]) / 12**0.5
_INTEGRALS = 0.25 + np.array([[0, -1], [1, 0]]) / 12**0.5


class Knots(Hazard):
    """Only the length of its steps is used, as that of the splines' pieces."""

    steps_per_report: ClassVar[int] = 3


class Splines(Compartments):
    """Each piece is quadratic, and is known by its first value and its residuals.

    A residual is the share by which a flow departs from its rate at the piece's two nodes. The
    draws are these residuals, scaled so that their sum of squares is the penalty.
    """

    @cached_property
    def roles(self) -> np.ndarray:
        return np.full(self.steps * len(self.dynamics.channels) * self.groups.size, Role.NOISE)

    def move(self, x: Whole, z: Draws, inputs: tuple[Row, PyTree]) -> Live:
        dynamics, groups, row = self.dynamics, self.groups, inputs[0]
        pieces, k = self.process.steps(dynamics.series, row), jnp.arange(self.steps)
        length = row.duration / pieces
        scale = dynamics.params[DISCREPANCY] * jnp.sqrt(dynamics.series.interval / length)

        def slope(t: Array, beta: Array, state: Array, factors: Array) -> Array:
            people, p = dynamics.named(state), dynamics.at(t, row) | {"beta": beta}
            flows = [*map(jnp.multiply, dynamics.totals(t, people, p, checked=False), factors)]
            nothing = jnp.zeros(groups.shape)
            change, tally = dynamics.moved(dict.fromkeys(people, nothing), nothing, flows)
            return groups.flat([*(change[name] for name in self.names), tally])

        def piece(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
            times, betas, z, used = inputs
            factors = 1 + scale * z.reshape(-1, *groups.shape)

            def sweep(slopes: Array, _: None) -> tuple[Array, None]:
                at_nodes = state + length * jnp.sum(_INTEGRALS[..., None] * slopes, axis=1)
                return jax.vmap(slope, (0, 0, 0, None))(times, betas, at_nodes, factors), None

            slopes = lax.scan(sweep, jnp.zeros((2, len(state))), length=_SWEEPS)[0]
            return state + used * length * slopes.mean(axis=0), None

        def beta_at(t: Array) -> Array:
            return jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float)

        times = row.start + (jnp.minimum(k, pieces - 1)[:, None] + _NODES) * length
        by_piece = times, jax.vmap(jax.vmap(beta_at))(times), z.reshape(self.steps, -1), k < pieces
        return self.closed(lax.scan(piece, self.opened(x), by_piece)[0])
