"""Adaptive tau-leaping, after Cao, Gillespie and Petzold (2006), doi:10.1063/1.2159468."""

from functools import reduce
from itertools import accumulate
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._errors import check_range
from .._types import Array, Lanes
from ..numerics import Sampler
from ._dynamics import Dynamics
from ._events import Continuous, Environment
from ._poisson import capped
from ._state import People, Row

_MAX_LEAPS = 1_000_000  # in one row


class TauLeap(Continuous):
    """Leaps over many events at once, with the rates of the leap's midpoint.

    In a leap of length τ, a flow with the rate r per head moves Poisson(r n τ) of the n people in
    its source. The rule for τ is that of Cao, Gillespie and Petzold (2006), doi:10.1063/1.2159468.

    A leap is as long as it can be while no compartment is expected to change by more than the share
    `tolerance`, no one's chance of leaving exceeds twice that, and it spans at most twice that
    share of a report. Flows into or out of a compartment of under 1/`tolerance` people are
    simulated one event at a time. No count is ever negative.

    Args:
        tolerance: Smaller is slower, and nearer to `Gillespie`.
        persist: Prevent fade-out: the last infectious person neither recovers nor dies.
    """

    name: ClassVar[str] = "tau-leap"
    tolerance: float = eqx.field(static=True, default=0.05)

    def __check_init__(self) -> None:
        check_range("tolerance", self.tolerance, 1e-4, 0.25)

    def _longest(self, dynamics: Dynamics, state: People, leaping: list[Lanes]) -> Array:
        """Cao's bounds on the mean and variance of each change, and one that keeps leaps stable."""
        paces = []
        for name, changes in zip(dynamics.compartments, dynamics.stoichiometry(), strict=False):
            if name in dynamics.counters:  # on which no rate depends
                continue
            allowed = jnp.maximum(self.tolerance * state[name], 1.0)
            drift, spread, exits = (
                sum((c * a for c, a in zip(weights, leaping, strict=True) if c), 0.0)
                for weights in (changes, np.abs(changes), changes < 0)
            )
            pace = jnp.maximum(jnp.abs(drift), exits / 2)
            paces.append(jnp.maximum(pace, spread / allowed) / allowed)
        return 1 / reduce(jnp.maximum, paces)

    def run(
        self, dynamics: Dynamics, row: Row, people: People, environment: Environment, key: Array
    ) -> tuple[People, Lanes]:
        propensities = self.propensities(dynamics, row)
        at_midpoint = self.propensities(dynamics, row, checked=False)
        zeros = jnp.zeros_like(people[dynamics.compartments[0]])
        Carry = tuple[Array, Array, People, Array]

        def leap(carry: Carry) -> Carry:
            k, left, state, count = carry
            draw, t = Sampler(key, len(zeros), k, first_lane=dynamics.first_lane), row.end - left
            few = {name: x * self.tolerance < 1 for name, x in state.items()}
            ends = ((c.source or "", c.target or "") for c in dynamics.channels)
            singly = [few.get(source, False) | few.get(target, False) for source, target in ends]
            now = propensities(t, state, environment)
            leaping = [jnp.where(s, 0.0, a) for s, a in zip(singly, now, strict=True)]
            single = (a - b for a, b in zip(now, leaping, strict=True))
            edges: list = list(accumulate(single, initial=0.0))
            longest = self._longest(dynamics, state, leaping)
            longest = jnp.minimum(longest, jnp.minimum(left, 2 * self.tolerance * row.duration))
            wait = -jnp.log(draw.uniform()) / jnp.abs(edges[-1])
            sound = reduce(jnp.logical_and, [a >= 0 for a in now]) & (longest > 1e-12 * left)
            tau = jnp.where(sound | (left == 0), jnp.minimum(wait, longest), jnp.nan)
            pick = jnp.where(wait < longest, draw.uniform() * edges[-1], -1.0)

            halfway = dynamics.moved(state, count, [a * tau / 2 for a in leaping])[0]
            middle = at_midpoint(t + tau / 2, halfway, environment)
            moves = [
                draw.poisson(jnp.where(singly[j], 0.0, jnp.maximum(middle[j], 0.0)) * tau)
                + ((edges[j] <= pick) & (pick < edges[j + 1]))
                for j in range(len(now))
            ]
            spare = dynamics.infectious if self.persist else ()
            # Where leaps are drawn, one person is held back, so that none can end the epidemic.
            held = {name: jnp.where(few[name], state[name], state[name] - 1) for name in spare}
            moves = capped(dynamics, state | held, moves)
            return k + 1, left - tau, *dynamics.moved(state, count, moves)

        def unfinished(carry: Carry) -> Array:
            return jnp.any(carry[1] > 0) & (carry[0] < _MAX_LEAPS)

        start = jnp.int32(0), zeros + row.duration, people, zeros
        _, left, people, count = lax.while_loop(unfinished, leap, start)
        spoil = jnp.where(left == 0, 0.0, jnp.nan)
        return {name: x + spoil for name, x in people.items()}, count + spoil
