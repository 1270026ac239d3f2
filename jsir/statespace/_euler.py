"""Compartments in real numbers, whose only randomness is the model's own noise."""

from typing import ClassVar

import jax.numpy as jnp

from .._types import Array, Lanes, Scalar
from ..numerics import Sampler
from ._dynamics import Dynamics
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

    def is_coarse(self, turnover: float) -> bool:
        """A stay of exactly one step is the mark of a model in discrete time."""
        return super().is_coarse(turnover) and abs(turnover - 1) > 1e-6

    def moves(
        self, dynamics: Dynamics, draw: Sampler, rates: list[Lanes], dt: Scalar, people: People
    ) -> list[Lanes]:
        # Shares are capped, and not counts, as most are one number for all the lanes.
        shares, spare = [rate * dt for rate in rates], {}
        turning = [any(map(dynamics.turns, c.flows)) for c in dynamics.channels]
        for name in dynamics.compartments:
            left: Array | float = 1.0
            for k in dynamics.exits(name):
                shares[k] = jnp.minimum(shares[k], left)
                left -= jnp.maximum(shares[k], 0.0) if turning[k] else shares[k]
            spare[name] = left * people[name]
        moves = dynamics.in_total(shares, people)
        for k, channel in enumerate(dynamics.channels):
            if turning[k] and channel.target:  # from what the target's own exits leave
                moves[k] = jnp.maximum(moves[k], -spare[channel.target])
                spare[channel.target] += jnp.minimum(moves[k], 0.0)
        return moves

    def advance(self, dynamics: Dynamics, row: Row, state: State, key: Array) -> State:
        state = super().advance(dynamics, row, state, key)
        people = {name: jnp.maximum(x, 0.0) for name, x in state.people.items()}
        return state._replace(people=people, tally=jnp.maximum(state.tally, 0.0))
