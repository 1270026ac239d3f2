"""Exact simulation, one event at a time."""

from functools import partial
from itertools import accumulate
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Lanes
from ..numerics import lane_indices, offspring, threefry
from ._dynamics import Dynamics
from ._events import Continuous, Environment
from ._state import People, Row

_MAX_EVENTS = 1e8  # for one replicate in one row
_PROBES = 257  # times in a row at which the rates are compared
_BLOCK = 512  # lanes that run together
_ROUND = 32  # events between checks for the end
_BELOW_ONE = 2.0**-31 * (1 - 2.0**-23)  # scales 31 bits so that float32 cannot round them up to 1

Carry = tuple[Array, People, Array]  # time in the row, compartments, and the observed count


class Gillespie(Continuous):
    """The continuous-time Markov chain itself (Gillespie 1976).

    Each flow has the propensity a = r n, for its rate r per head and the n people in its source.
    The wait for the next event is exponential with the rate Σa, and the event belongs to each flow
    with probability a / Σa.

    Rates that change with time are handled exactly by thinning: events are proposed at each rate's
    greatest value in the row, and kept in proportion to its true value. If a rate is ever found
    above that bound, the replicate fails.

    Args:
        persist: Prevent fade-out: the last infectious person neither recovers nor dies.
    """

    name: ClassVar[str] = "gillespie"
    trouble: ClassVar[str] = (
        "check for a rate that is negative or undefined, or that spikes within a report, "
        "and use tau-leap for over 100 million events in a report"
    )

    def run(
        self, dynamics: Dynamics, row: Row, people: People, environment: Environment, key: Array
    ) -> tuple[People, Lanes]:
        lanes = len(people[dynamics.compartments[0]])
        ceilings = _ceilings(dynamics, row, environment)
        propensities = self.propensities(dynamics, row)

        def bounds(state: People, environment: Environment) -> list[Lanes]:
            scaled = [(t, dynamics.scaled(p, environment.factor), m) for t, p, m in ceilings]
            totals = [
                m * dynamics.totals(t, state, p, checked=False)[k]
                for k, (t, p, m) in enumerate(scaled)
            ]
            return self.spared(dynamics, state, totals)

        def block(inputs: tuple[Array, People, Environment]) -> tuple[People, Lanes]:
            ids, state, environment = inputs

            def event(seeds: tuple[Array, Array], place: Array, carry: Carry) -> Carry:
                (t, state, count), (wait, pick) = carry, (offspring(x, place) for x in seeds)
                wait = -jnp.log(((wait & 0x7FFFFFFF).astype(jnp.float32) + 0.5) * _BELOW_ONE)
                most = bounds(state, environment)
                edges: list = list(accumulate(most, initial=0.0))
                possible = edges[-1] < _MAX_EVENTS / row.duration
                for bound in most:
                    possible &= bound >= 0
                if dynamics.signed:  # where nothing can happen, no event would show the rates
                    now = row.start + jnp.minimum(t, row.duration)
                    t = dynamics.spoiled(t, propensities(now, state, environment))
                t = jnp.where(possible, t, jnp.nan) + wait / edges[-1]
                true = propensities(row.start + jnp.minimum(t, row.duration), state, environment)
                pick = (pick.astype(float) + (2.0**31 + 0.5)) * 2.0**-32 * edges[-1]
                chosen = jnp.zeros(())
                for k, rate in enumerate(true):
                    accepted = (edges[k] <= pick) & (pick < edges[k] + rate)
                    chosen = jnp.where(accepted, (k + 1) ** 2, chosen)
                for rate, bound in zip(true, most, strict=True):
                    chosen = jnp.where((rate >= 0) & (rate <= bound * (1 + 1e-9)), chosen, jnp.nan)
                # The root makes XLA store the choice, and not repeat it for each compartment.
                chosen = jnp.sqrt(jnp.where(t < row.duration, chosen, 0.0).astype(jnp.float32))
                moves = [(chosen == k + 1).astype(float) for k in range(len(true))]
                return t, *dynamics.moved(state, count + 0 * chosen, moves)

            def round_(carry: tuple[Array, Carry]) -> tuple[Array, Carry]:
                done, progress = carry
                each = partial(event, threefry(jax.random.key_data(key), ids, done))
                return done + 1, lax.fori_loop(jnp.uint32(0), jnp.uint32(_ROUND), each, progress)

            def unfinished(carry: tuple[Array, Carry]) -> Array:
                return jnp.any(carry[1][0] < row.duration)

            start = jnp.uint32(0), (jnp.zeros(len(ids)), state, jnp.zeros(len(ids)))
            t, state, count = lax.while_loop(unfinished, round_, start)[1]
            failed = jnp.isnan(t + count)
            return jax.tree.map(lambda x: jnp.where(failed, jnp.nan, x), (state, count))

        ids = lane_indices(lanes, dynamics.first_lane)
        if lanes <= _BLOCK:
            return block((ids, people, environment))
        # Lanes wait for the busiest in their block, so those that are alike go together.
        order = jnp.argsort(jnp.broadcast_to(sum(bounds(people, environment)), (lanes,)))
        order = jnp.pad(order, (-lanes % _BLOCK, 0), "edge").reshape(-1, _BLOCK)
        done = lax.map(block, jax.tree.map(lambda x: x[order], (ids, people, environment)))
        return jax.tree.map(lambda x: jnp.zeros(lanes).at[order].set(x), done)


def _ceilings(dynamics: Dynamics, row: Row, environment: Environment) -> list[tuple]:
    """For each channel, the time and parameters at which its rate peaks, and a factor of safety."""
    state = dynamics.named(jnp.maximum(dynamics.initial(), 1.0))
    shares = np.linspace(1e-9, 1 - 1e-9, _PROBES)
    times, top = row.start + shares * row.duration, {}
    period = dynamics.model.shape.cycle()
    if period and environment.shifts is not None:  # any time of the season can be reached
        season = jax.vmap(lambda t: dynamics.at(t, row)["beta"])(row.start + shares * period)
        top = {"beta": season.max() + jnp.abs(jnp.diff(season)).max()}
    ceilings = []
    probed = jax.vmap(lambda t: dynamics.rates(t, state, dynamics.at(t, row) | top, checked=False))
    for rates in probed(times):
        t = times[jnp.argmax(rates)]
        margin = 1 + jnp.abs(jnp.diff(rates)).max() / jnp.maximum(rates.max(), 1e-300)
        ceilings.append((t, dynamics.at(t, row) | top, margin))
    return ceilings
