"""The discrete-time process of Ganyani et al. (2018), doi:10.1002/sim.7935."""

from typing import ClassVar

import jax.numpy as jnp
from jax import Array

from ..numerics import Sampler
from ._dynamics import Dynamics, State
from ._stochastic import Stepped


class PoissonSteps(Stepped):
    """In each step every flow is Poisson, but no more leave a compartment than it held.

    Args:
        step: The longest step; the usual reporting interval unless given.
        exact: Use exact draws in place of the fast ones.
    """

    name: ClassVar[str] = "poisson"
    steps_per_report: ClassVar[int] = 1

    def moves(
        self, dynamics: Dynamics, draw: Sampler, rates: list[Array], dt: Array, state: State
    ) -> list[Array]:
        means = [total * dt for total in dynamics.in_total(rates, state)]
        return capped(dynamics, state, [draw.poisson(jnp.where(m < 0, jnp.nan, m)) for m in means])


def capped(dynamics: Dynamics, state: State, moves: list[Array]) -> list[Array]:
    """Exits are served in their order until the compartment is empty."""
    moves = list(moves)
    for name in dynamics.compartments:
        left = state[name]
        for k in dynamics.exits(name):
            moves[k] = jnp.minimum(moves[k], left)
            left = left - moves[k]
    return moves
