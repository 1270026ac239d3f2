"""Compartments in real numbers, whose only randomness is the model's own noise."""

from typing import ClassVar

import jax.numpy as jnp

from .._types import Array, Lanes, Scalar
from ..numerics import Sampler
from ._dynamics import Dynamics
from ._poisson import capped
from ._process import Stepped
from ._state import People, Row, State


class Euler(Stepped):
    """The Euler-Maruyama scheme: in a step, a flow with the rate r per head moves r n dt people.

    There is no demographic noise, so it suits large populations whose model has `noises`, or the
    parameter `noise`. A normal noise may turn a flow round. No flow takes more than there is.

    Args:
        step: The longest step; a tenth of the usual reporting interval unless given.
        exact: Use exact draws in place of the fast ones.
    """

    name: ClassVar[str] = "euler"
    reverses: ClassVar[bool] = True

    def rounded(self, sizes: Array, draw: Sampler, scoring: bool) -> tuple[Array, float]:
        return sizes, 0.0

    def too_long(self, turnover: Scalar | float) -> Array | bool:
        return turnover > 1 + 1e-6  # a stay of just one step is usual, and times are rounded

    def moves(
        self, dynamics: Dynamics, draw: Sampler, rates: list[Lanes], dt: Scalar, people: People
    ) -> list[Lanes]:
        moves = [total * dt for total in dynamics.in_total(rates, people)]
        if any(noise.is_signed for _, noise in dynamics.model.noises):
            each = zip(moves, dynamics.channels, strict=True)
            moves = [jnp.maximum(x, -people[c.target]) if c.target else x for x, c in each]
        return capped(dynamics, people, moves)

    def advance(self, dynamics: Dynamics, row: Row, state: State, key: Array) -> State:
        state = super().advance(dynamics, row, state, key)
        people = {name: jnp.maximum(x, 0.0) for name, x in state.people.items()}
        return state._replace(people=people, tally=jnp.maximum(state.tally, 0.0))
