"""A process as a smooth map of logarithms and standard normals, from one report to the next.

On this scale an epidemic is nearly linear, and its counts stay positive. The state is a vector:
the logarithms of the compartments, the drivers' states, and then the logarithms of the recent
counts, the newest first. A row gives all but the older counts, which only move along.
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
from ..data import IMPORTED
from ..models import LEVEL, Role, effective, with_role
from ..numerics import Sampler, euler_lotka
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
        fresh: How many counts a row adds to the memory.
        pieces: How many of them make up its count of one observable.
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
        self.dynamics = dynamics
        self._first = dynamics.first_drivers(Normals().sampler)
        flat, self._unravel = ravel_pytree(self._first)
        self.core = len(self.names) + len(flat)
        self.live = self.core + self.fresh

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
        drivers = ravel_pytree(self.dynamics.first_drivers(Normals(z).sampler))[0]
        return jnp.concatenate([_log(people), drivers, _log(memory)])

    def _roles(self, use: Callable[[str, Values, Sampler], object]) -> list[Role]:
        """For each draw of the drivers, the role of the parameter that scales it."""
        dynamics, roles = self.dynamics, []
        p = dynamics.at(dynamics.first.start, dynamics.first)
        for k, driver in dynamics.drivers.items():
            scale = next(iter(driver.parameters().values())).role
            roles += [scale] * draws_in(lambda draw, k=k: use(k, p, draw))  # type: ignore[misc]
        return roles

    @cached_property
    def first_roles(self) -> np.ndarray:
        return np.array(self._roles(lambda k, p, draw: self.dynamics.drivers[k].init(p, draw)), int)

    @cached_property
    def roles(self) -> np.ndarray:
        """Of each draw in a row. Those of counts have `Role.OTHER`."""

        def step(k: str, p: Values, draw: Sampler) -> object:
            return self.dynamics.drivers[k].step(p, self._first.get(k), jnp.ones(()), draw)

        return np.tile(np.array(self._roles(step) + [Role.OTHER] * self.channels, int), self.steps)

    @property
    def level(self) -> int | None:
        """The place of a drift's level in the state."""
        sizes = {k: x.size for k, x in sorted(self._first.items())}
        shown = [k for k in sizes if self.dynamics.drivers[k].shown == LEVEL]
        return len(self.names) + sum(n for k, n in sizes.items() if k < shown[0]) if shown else None

    @property
    def growing(self) -> np.ndarray:
        """Which entries of the state are in proportion to the number infected."""
        people = [name in (*self.infected, *self.dynamics.counters) for name in self.names]
        counts = np.resize(
            [*map(self.dynamics.grows, self.dynamics.model.observables)], self.memory
        )
        return np.array([*people, *[False] * (self.core - len(people)), *counts])

    def parts(self, x: Whole | Live) -> tuple[People, dict[str, Array], Array]:
        """The compartments, the drivers' states and the memory."""
        people = {name: jnp.exp(x[k]) for k, name in enumerate(self.names)}
        return people, self._unravel(x[len(people) : self.core]), jnp.exp(x[self.core :])

    def joined(self, people: People, drivers: dict[str, Array], counts: Array) -> Live:
        sizes = jnp.stack([people[name] for name in self.names])
        return jnp.concatenate([_log(sizes), ravel_pytree(drivers)[0], _log(counts)])

    def after(self, x: Whole, live: Live) -> Whole:
        return jnp.concatenate([live, x[self.core : len(x) - self.fresh]])

    def states(self, live: Live, row: Row) -> People:
        """The compartments, and the level of any drift."""
        people, drivers, _ = self.parts(live)
        return people | self.dynamics.levels(drivers)

    def count(self, live: Live) -> Scalar:
        """The row's own, of what the main stream sees."""
        return jnp.sum(jnp.exp(live[self.core : self.core + self.pieces]))

    def due(self, x: Whole, row: Row) -> Float[Array, " stream"]:
        """The counts behind the row's reports."""

        def of(stream: str) -> Scalar:
            weights = jnp.ones(1) if (own := row.of(stream).weights) is None else own
            weights = jnp.repeat(weights, self.pieces)
            swing = self.dynamics.swing(self.parts(x)[1], stream)
            return weights @ jnp.exp(x[self.core : self.core + len(weights)] + swing) + _LEAST

        return jnp.stack([of(stream) for stream in self.dynamics.streams])


class Compartments(Chain):
    """The hazard process, with normal draws in place of its binomial ones."""

    def __init__(self, dynamics: Dynamics, process: Hazard) -> None:
        self.process, self.names, self.infected = process, dynamics.compartments, dynamics.infected
        self.steps, self.channels = process.most_steps(dynamics.series), len(dynamics.channels)
        self.fresh = len(dynamics.model.observables)
        self.memory = dynamics.lags + self.fresh
        super().__init__(dynamics)

    def start(self) -> tuple[Array, Array]:
        earlier = self.dynamics.first_earlier() if self.dynamics.lags else jnp.zeros(0)
        return self.dynamics.initial(), jnp.append(earlier, np.ones(self.fresh))  # never read

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        return dynamics.growth(row, people, p)

    def move(self, x: Whole, z: Draws, inputs: tuple[Row, PyTree]) -> Live:
        dynamics, row = self.dynamics, inputs[0]
        steps = self.process.steps(dynamics.series, row)
        dt, k = row.duration / steps, jnp.arange(self.steps)

        def step(state: Array, inputs: tuple[Array, ...]) -> tuple[Array, None]:
            (t, used, beta, z), people = inputs, dynamics.named(state)
            p, draw = dynamics.at(t, row) | {"beta": beta}, Normals(z)
            drivers, factor = dynamics.drive(
                t, p, self._unravel(state[len(people) : -1]), dt, draw.sampler
            )
            rates = dynamics.rates(t, people, dynamics.scaled(p, factor), checked=False)
            chances = self.process.chances(dynamics, rates, dt)
            means = dynamics.in_total(chances, people)
            kept = [
                1 - x if c.source else 1.0 for c, x in zip(dynamics.channels, chances, strict=True)
            ]
            moves = [draw.count(mean, mean * x) for mean, x in zip(means, kept, strict=True)]
            people, tally = dynamics.moved(people, state[-1], moves)
            parts = (
                jnp.stack([people[name] for name in self.names]),
                ravel_pytree(drivers)[0],
                tally[None],
            )
            return jnp.where(used, jnp.concatenate(parts), state), None

        times, size = row.start + jnp.minimum(k, steps - 1) * dt, len(self.names)
        betas = jax.vmap(lambda t: jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float))(times)
        kept = np.array([name not in dynamics.counters for name in self.names])
        people = jnp.exp(x[:size]) if kept.all() else jnp.exp(x[:size]) * kept
        first = jnp.concatenate([people, x[size : self.core], jnp.zeros(1)])
        last = lax.scan(step, first, (times, k < steps, betas, z.reshape(self.steps, -1)))[0]
        counts = jnp.stack(dynamics.counts(named := dynamics.named(last), last[-1]))
        return self.joined(named, self._unravel(last[size:-1]), counts)


class Generations(Chain):
    """The renewal equation of `sir()`, with `chances` of a generation of 0, 1, 2... steps.

    The infections of a step are Poisson with the mean R Σ chances[j] i[-j], where i has the
    imported cases too. Before the series they grew at the rate that the first R implies.
    """

    def __init__(self, dynamics: Dynamics, chances: Array, steps: int) -> None:
        self.chances, self.names, self.infected, self.channels = chances, ("S",), [], 1
        self.steps = self.fresh = self.pieces = steps
        self.memory = max(len(chances) - 1, steps * (dynamics.lags + 1))
        self.dt = dynamics.series.interval / steps
        super().__init__(dynamics)

    @property
    def rows(self) -> tuple[Row, Array]:
        """With the imported cases that are infecting in each step."""
        rows = self.dynamics.rows
        if IMPORTED not in rows.after:
            return rows, jnp.zeros((len(rows.start), self.steps))
        rates = jax.vmap(lambda row: self.dynamics.imported(self.dynamics.at(row.end, row)))(rows)
        arrivals = jnp.pad(
            jnp.repeat(rates * self.dt, self.steps), (len(self.chances) - 1, 0), "edge"
        )
        places = np.arange(len(rates) * self.steps)[:, None] + np.arange(len(self.chances))
        return rows, (arrivals[places] @ self.chances[::-1]).reshape(-1, self.steps)

    def _number(self, people: People, p: Values) -> Scalar:
        return jnp.asarray(effective(self.dynamics.model, p, people, 1.0))

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        ages = jnp.arange(len(self.chances)) * self.dt
        return euler_lotka(self._number(people, p), self.chances, ages)

    def start(self) -> tuple[Array, Array]:
        dynamics, row = self.dynamics, self.dynamics.first
        p, people = dynamics.at(row.start, row), dynamics.named(dynamics.initial())
        growth, ages = (
            self.growth(dynamics, row, people, p),
            (jnp.arange(self.memory) + 0.5) * self.dt,
        )
        rate = self._number(people, p) * self._removal(p) * people["I"]
        return people["S"][None], rate * self.dt * dynamics.before_start(growth, ages)

    def _removal(self, p: Values) -> Scalar:
        names = with_role(self.dynamics.domains, Role.REMOVAL, Role.DEATH)
        return jnp.asarray(sum(p[name] for name in names))

    def states(self, live: Live, row: Row) -> People:
        """I is what would give these infections in SIR."""
        people = super().states(live, row)
        p = self.dynamics.scaled(self.dynamics.at(row.end, row), jnp.exp(people.get(LEVEL, 0.0)))
        rate = self._number(people, p) * self._removal(p)
        return people | {"I": jnp.exp(live[self.core]) / (rate * self.dt)}

    def move(self, x: Whole, z: Draws, inputs: tuple[Row, PyTree]) -> Live:
        dynamics, (row, imported) = self.dynamics, inputs
        dt, (people, drivers, memory) = row.duration / self.steps, self.parts(x)

        def step(carry: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, None]:
            (left, before, memory), (t, imported, z) = carry, inputs
            p, draw = dynamics.at(t, row), Normals(z)
            after, factor = dynamics.drive(t, p, before, dt, draw.sampler)
            ends = (dynamics.levels(states).get(LEVEL, 0.0) for states in (before, after))
            halfway = jnp.exp((next(ends) - next(ends)) / 2)  # as `factor` holds at the step's end
            number = self._number({"S": left}, dynamics.scaled(p, factor)) * halfway
            force = self.chances[1:] @ memory[: len(self.chances) - 1] + imported
            force += p["imports"] * self._removal(p) * dt
            mean = _within_step(number, self.chances[0], force, left)
            new = draw.count(mean, mean * (1 - mean / left))
            left += (
                p["births"] - p["mu"] * left + p["waning"] * (p["population"] - left)
            ) * dt - new
            return (left, after, jnp.append(new, memory[:-1])), None

        times = row.start + (jnp.arange(self.steps) + 0.5) * dt
        by_step = times, imported, z.reshape(self.steps, -1)
        (left, drivers, memory), _ = lax.scan(step, (people["S"], drivers, memory), by_step)
        return self.joined({"S": left}, drivers, memory[: self.steps])


def _within_step(number: Scalar, at_once: Scalar, force: Scalar, susceptible: Scalar) -> Scalar:
    """The mean infections, with those that they cause in the same step, and among those left."""
    chain = sum((number * at_once) ** k for k in range(8))  # 1/(1 - x), without its pole
    share = number * force * chain / susceptible
    return susceptible * share / (1 + share * chain / 2 + share**2)
