"""The discrete-time process of Ganyani et al. (2018), doi:10.1002/sim.7935."""

from typing import ClassVar

import jax.numpy as jnp

from .._types import Lanes, Scalar
from ..numerics import Sampler
from ._dynamics import Dynamics
from ._process import Stepped
from ._state import People


class PoissonSteps(Stepped):
    """In each step every flow is Poisson, but no more leave a compartment than it held.

    A flow with the rate r per head moves Poisson(r n dt) of the n people in its source (Ganyani
    et al. 2018, doi:10.1002/sim.7935).

    Args:
        step: The longest step; the usual reporting interval unless given.
        exact: Use exact draws in place of the fast ones.
    """

    name: ClassVar[str] = "poisson"
    steps_per_report: ClassVar[int] = 1

    def moves(
        self, dynamics: Dynamics, draw: Sampler, rates: list[Lanes], dt: Scalar, people: People
    ) -> list[Lanes]:
        means = [total * dt for total in dynamics.in_total(rates, people)]
        return capped(dynamics, people, [draw.poisson(jnp.where(m < 0, jnp.nan, m)) for m in means])


def capped(dynamics: Dynamics, people: People, moves: list[Lanes]) -> list[Lanes]:
    """Exits are served in their order until the compartment is empty."""
    moves = list(moves)
    for name in dynamics.compartments:
        left = people[name]
        for k in dynamics.exits(name):
            moves[k] = jnp.minimum(moves[k], left)
            left = left - moves[k]
    return moves
