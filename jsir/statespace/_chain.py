"""A process as a smooth map of logarithms and standard normals, from one report to the next.

On this scale an epidemic is nearly linear, and its counts stay positive. The state is a vector:
the logarithms of the compartments, the drivers' states, and then the logarithms of the recent
counts, the newest first. A row gives all but the older counts, which only move along. With groups,
each of these has an entry for every group.
"""

import abc
from collections.abc import Callable
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.flatten_util import ravel_pytree

from .._types import Array, Float, PyTree, Scalar, Values
from ..models import LEVEL, Role
from ..numerics import Sampler
from ._dynamics import Dynamics
from ._hazard import Hazard
from ._normal import Normals, draws_in
from ._state import People, Row

Whole = Float[Array, " state"]
Live = Float[Array, " live"]
Draws = Float[Array, " draw"]

_LEAST = 1e-9  # people, so that an empty compartment has a logarithm


def _log(count: Array) -> Array:
    return jnp.log(jnp.maximum(count, 0.0) + _LEAST)


class Chain(abc.ABC):
    """Built while tracing.

    Attributes:
        names: The compartments in the state.
        steps: In a row.
        fresh: How many entries a row adds to the memory.
        pieces: How many counts make up a row's count of one observable.
        memory: How many it holds.
        channels: The number of draws of counts in a step.
        infected: The compartments that grow with the epidemic.
    """

    names: tuple[str, ...]
    steps: int
    fresh: int
    pieces: int = 1
    memory: int
    channels: int
    infected: list[str]

    def __init__(self, dynamics: Dynamics) -> None:
        self.dynamics, self.groups = dynamics, dynamics.groups
        self._first = dynamics.first_drivers(self.normals().sampler)
        flat, self._unravel = ravel_pytree(self._first)
        self.people = len(self.names) * self.groups.size
        self.core = self.people + len(flat)
        self.live = self.core + self.fresh

    def normals(self, z: Draws | None = None) -> Normals:
        return Normals(z, self.groups.shape)

    @property
    def rows(self) -> tuple[Row, PyTree]:
        """Each row, with whatever else `move` needs of it."""
        return self.dynamics.rows, None

    @abc.abstractmethod
    def start(self) -> tuple[Array, Array]:
        """The compartments and the memory when the first interval opens."""

    @abc.abstractmethod
    def move(self, x: Whole, z: Draws, inputs: tuple[Row, PyTree]) -> Live: ...

    @abc.abstractmethod
    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar: ...

    def first(self, z: Draws) -> Whole:
        people, memory = self.start()
        drivers = ravel_pytree(self.dynamics.first_drivers(self.normals(z).sampler))[0]
        return jnp.concatenate([_log(people), drivers, _log(memory.ravel())])

    def _roles(self, use: Callable[[str, Values, Sampler], object]) -> list[Role]:
        """For each draw of the drivers, the role of the parameter that scales it."""
        dynamics, roles = self.dynamics, []
        p = dynamics.at(dynamics.first.start, dynamics.first)
        for k, driver in dynamics.drivers.items():
            scale = next(iter(driver.parameters().values())).role
            roles += [scale] * draws_in(lambda draw, k=k: use(k, p, draw), self.groups.shape)  # type: ignore[misc]
        return roles

    @cached_property
    def first_roles(self) -> np.ndarray:
        return np.array(self._roles(lambda k, p, draw: self.dynamics.drivers[k].init(p, draw)), int)

    @cached_property
    def roles(self) -> np.ndarray:
        """Of each draw in a row. Those of counts have `Role.OTHER`."""

        def step(k: str, p: Values, draw: Sampler) -> object:
            return self.dynamics.drivers[k].step(p, self._first.get(k), jnp.ones(()), draw)

        counts = [Role.OTHER] * self.channels * self.groups.size
        return np.tile(np.array(self._roles(step) + counts, int), self.steps)

    @property
    def level(self) -> int | None:
        """The place of a drift's level in the state, if it has just one."""
        sizes = {k: x.size for k, x in sorted(self._first.items())}
        shown = [
            k
            for k, x in self._first.items()
            if self.dynamics.drivers[k].shown == LEVEL and x.ndim == 1
        ]
        return self.people + sum(n for k, n in sizes.items() if k < shown[0]) if shown else None

    @property
    def growing(self) -> np.ndarray:
        """Which live entries are in proportion to the number infected in each group."""
        people = [name in (*self.infected, *self.dynamics.counters) for name in self.names]
        grows = [*map(self.dynamics.grows, self.dynamics.model.observables)]
        counts, own = np.resize(grows, self.fresh // self.groups.size), np.eye(self.groups.size)
        drivers = np.zeros((len(own), self.core - self.people))
        return np.hstack([np.kron(people, own), drivers, np.kron(counts, own)])

    def parts(self, x: Whole | Live) -> tuple[People, dict[str, Array], Array]:
        """The compartments, the drivers' states and the memory."""
        people = {name: jnp.exp(self.groups.part(x, k)) for k, name in enumerate(self.names)}
        memory = self.groups.split(jnp.exp(x[self.core :]))
        return people, self._unravel(x[self.people : self.core]), memory

    def joined(self, people: People, drivers: dict[str, Array], counts: Array) -> Live:
        sizes = self.groups.flat([people[name] for name in self.names])
        return jnp.concatenate([_log(sizes), ravel_pytree(drivers)[0], _log(counts.ravel())])

    def after(self, x: Whole, live: Live) -> Whole:
        return jnp.concatenate([live, x[self.core : len(x) - self.fresh]])

    def states(self, live: Live, row: Row) -> People:
        """The compartments, and the level of any drift."""
        people, drivers, _ = self.parts(live)
        return people | self.dynamics.levels(drivers)

    def count(self, live: Live) -> Scalar:
        """The row's own, of what the main stream sees."""
        return jnp.sum(jnp.exp(self.groups.split(live[self.core :])[: self.pieces]), axis=0)

    def due(self, x: Whole, row: Row) -> Float[Array, "stream ..."]:
        """The counts behind the row's reports."""

        def of(stream: str) -> Scalar:
            weights = jnp.ones(1) if (own := row.of(stream).weights) is None else own
            weights = jnp.repeat(weights, self.pieces, axis=-1)
            swing = self.dynamics.swing(self.parts(x)[1], stream)
            counts = jnp.exp(self.groups.split(x[self.core :])[: weights.shape[-1]] + swing)
            return jnp.sum(weights * counts.T, axis=-1) + _LEAST

        return jnp.stack([of(stream) for stream in self.dynamics.streams])


class Compartments(Chain):
    """The hazard process, with normal draws in place of its binomial ones."""

    def __init__(self, dynamics: Dynamics, process: Hazard) -> None:
        self.process, self.names, self.infected = process, dynamics.compartments, dynamics.infected
        self.steps, self.channels = process.most_steps(dynamics.series), len(dynamics.channels)
        self.channels += len(dynamics.model.noises)
        self.fresh = len(dynamics.model.observables) * dynamics.groups.size
        self.memory = dynamics.lags * dynamics.groups.size + self.fresh
        super().__init__(dynamics)

    def start(self) -> tuple[Array, Array]:
        earlier = self.dynamics.first_earlier() if self.dynamics.lags else jnp.zeros(0)
        return self.dynamics.initial(), jnp.append(earlier, np.ones(self.fresh))  # never read

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        return dynamics.growth(row, people, p)

    def move(self, x: Whole, z: Draws, inputs: tuple[Row, PyTree]) -> Live:
        dynamics, groups, row = self.dynamics, self.groups, inputs[0]
        steps = self.process.steps(dynamics.series, row)
        dt, k = row.duration / steps, jnp.arange(self.steps)

        def step(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
            (t, used, beta, z), people = inputs, dynamics.named(state)
            p, draw = dynamics.at(t, row) | {"beta": beta}, self.normals(z)
            before = self._unravel(state[self.people : self.core])
            drivers, factor = dynamics.drive(t, p, before, dt, draw.sampler)
            values = dynamics.noisy(t, people, dynamics.scaled(p, factor), dt, draw.sampler)
            rates = dynamics.rates(t, people, values, checked=False)
            chances = self.process.chances(dynamics, rates, dt)
            means = dynamics.in_total(chances, people)
            kept = [
                1 - x if c.source else 1.0 for c, x in zip(dynamics.channels, chances, strict=True)
            ]
            moves = [draw.count(mean, mean * x) for mean, x in zip(means, kept, strict=True)]
            people, tally = dynamics.moved(people, groups.part(state[self.core :], 0), moves)
            sizes = groups.flat([people[name] for name in self.names])
            parts = sizes, ravel_pytree(drivers)[0], tally.ravel()
            return jnp.where(used, jnp.concatenate(parts), state), None

        times = row.start + jnp.minimum(k, steps - 1) * dt
        betas = jax.vmap(lambda t: jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float))(times)
        by_step = times, k < steps, betas, z.reshape(self.steps, -1)
        return self.closed(lax.scan(step, self.opened(x), by_step)[0])

    def opened(self, x: Whole) -> Array:
        """The people, the drivers' states and the tally as a row begins, without logarithms."""
        size, each = self.people, self.groups.size
        kept = np.repeat([name not in self.dynamics.counters for name in self.names], each)
        people = jnp.exp(x[:size]) if kept.all() else jnp.exp(x[:size]) * kept
        return jnp.concatenate([people, x[size : self.core], jnp.zeros(each)])

    def closed(self, last: Array) -> Live:
        """From the same at its end."""
        named = self.dynamics.named(last)
        counts = jnp.stack(self.dynamics.counts(named, self.groups.part(last[self.core :], 0)))
        return self.joined(named, self._unravel(last[self.people : self.core]), counts)
