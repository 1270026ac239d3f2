"""How the infected multiply: the rate of growth, and the next-generation matrix of groups."""

from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Float, Scalar, Values
from ..numerics import dominant_eigenvalue
from ._state import People

if TYPE_CHECKING:
    from ._flows import Flows

Slopes = Float[Array, "infected group infected*group"]  # the change in each, for one more of each


def _events(flows: "Flows", t: Scalar, people: People, p: Values) -> Array:
    """For one more in each entry of the infected, the further events by channel and group."""
    infected, groups = flows.infected, flows.groups
    level = jnp.maximum(sum(people[name] for name in infected if name in flows.infectious), 1.0)
    # They are taken from those who only dilute them, so that a force of I / N keeps its N.
    others = [
        x for x in flows.compartments if x in flows.model.diluting - {*infected, *flows.susceptible}
    ][-1:]
    before = sum(people[name] for name in infected)

    def totals(seed: Array) -> Array:
        seeds = groups.split(seed) * level
        seeded = people | dict(zip(infected, seeds, strict=True))
        seeded |= {name: people[name] + before - seeds.sum(axis=0) for name in others}
        return groups.flat(flows.totals(t, seeded, p, checked=False)).reshape(-1, groups.size)

    size = len(infected) * groups.size
    seeds, levels = jnp.eye(size + 1, size), jnp.tile(level, len(infected))[:, None, None]
    found = jax.vmap(totals)(seeds)  # the last with nobody infected
    events = (found[:-1] - found[-1]) / levels
    if not groups:
        return events
    # If a force is not linear, the groups' parts in it do not add up. This makes them.
    sizes = jnp.stack([jnp.maximum(people[name], 0.0) + 1e-3 for name in infected])
    joint = (sizes / sizes[np.isin(infected, list(flows.infectious))].sum(axis=0)).ravel()
    summed = jnp.sum(events * levels * joint[:, None, None], axis=0)
    some = jnp.abs(summed) > 1e-100
    return events * jnp.where(some, (totals(joint) - found[-1]) / jnp.where(some, summed, 1.0), 1.0)


def _changes(flows: "Flows") -> np.ndarray:
    return flows.stoichiometry()[[flows.compartments.index(name) for name in flows.infected]]


def _slopes(changes: np.ndarray, events: Array) -> Slopes:
    return jnp.sum(changes[:, :, None, None] * jnp.moveaxis(events, 0, -1), axis=1)


def growth(flows: "Flows", t: Scalar, people: People, p: Values) -> Scalar:
    if not flows.infected:
        return jnp.zeros(())
    events = _events(flows, t, people, p)
    return dominant_eigenvalue(_slopes(_changes(flows), events).reshape(len(events), -1))


def reproduction(flows: "Flows", t: Scalar, people: People, p: Values) -> Scalar:
    """The spectral radius of F V⁻¹ (van den Driessche and Watmough 2002).

    F has the new infections, and V all other movement, which stays within a group.
    """
    changes, events = _changes(flows), _events(flows, t, people, p)
    new = np.maximum(changes, 0) * [any(map(flows.infects, c.flows)) for c in flows.channels]
    entries, size, groups = np.flatnonzero(new.any(axis=1)), len(changes), flows.groups.size
    leaving = _slopes(new - changes, events).reshape(size, groups, size, groups)
    stays = _solved(jnp.diagonal(leaving, axis1=1, axis2=3), np.eye(size)[:, entries, None])
    infections = _slopes(new[entries], events).reshape(-1, size, 1, groups)
    return dominant_eigenvalue(jnp.sum(infections * stays, axis=1).reshape(len(infections), -1))


def _solved(matrices: Array, right: np.ndarray) -> Array:
    """By elimination, for each group along the last axis. V needs no pivoting."""
    size = len(matrices)

    def eliminate(k: Array, both: Array) -> Array:
        row = both[k] / both[k, k]
        return (both - both[:, k, None] * row).at[k].set(row)

    both = jnp.concatenate([matrices, right + 0 * matrices[:, :1]], axis=1)
    return jax.lax.fori_loop(0, size, eliminate, both)[:, size:]
