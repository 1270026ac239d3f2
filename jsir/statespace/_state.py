"""What is hidden, and the intervals through which it advances."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from .._types import Array, Float, Int, Lanes, Scalar
from ..data import MAIN

People = dict[str, Array]  # by compartment
COUNTER = "events."  # before a flow's name: its events since the last report, among the people


class Row(NamedTuple):
    """One reporting interval, with the series' columns at its two ends. `report` may be NaN."""

    start: Scalar
    duration: Scalar
    before: dict[str, Scalar]
    after: dict[str, Scalar]
    report: Scalar
    weights: Float[Array, " lag"] | None = None  # of the counts behind the report; its own first
    streams: dict[str, "Row"] | None = None  # the further ones, each with its own columns

    @property
    def end(self) -> Scalar:
        return self.start + self.duration

    def of(self, stream: str) -> "Row":
        return self if stream == MAIN else (self.streams or {})[stream]


class State(NamedTuple):
    """The hidden state of many particles or replicates. Every array has the lanes last.

    Attributes:
        people: The size of each compartment.
        tally: The events in the observed flow since the last report.
        drivers: The state of each driver that has one.
        memory: The recent infections, for a process that needs them.
        score: If present, draws have derivatives, and their score is added here.
        earlier: The true counts of the last rows, the newest first, if later reports need them.
    """

    people: People
    tally: Lanes
    drivers: dict[str, Array]
    memory: Float[Array, "lag lane"] | None = None
    score: Lanes | None = None
    earlier: Float[Array, "lag lane"] | None = None

    @staticmethod
    def of(people: People) -> "State":
        return State(people, jnp.zeros_like(next(iter(people.values()))), {})

    def reported(self) -> "State":
        """With the tally and the counters begun anew."""
        counters = {n: jnp.zeros_like(x) for n, x in self.people.items() if n.startswith(COUNTER)}
        return self._replace(tally=jnp.zeros_like(self.tally), people=self.people | counters)

    def take(self, lanes: Int[Array, " lane"]) -> "State":
        return jax.tree.map(lambda x: x[..., lanes], self).reported()
