"""The renewal equation as a chain."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, PyTree, Scalar, Values
from ..data import IMPORTED
from ..models import LEVEL, Role, effective, with_role
from ..numerics import dominant_eigenvalue, euler_lotka
from ._chain import Chain, Draws, Live, Whole
from ._dynamics import Dynamics
from ._state import People, Row

_AT_ONCE = 8  # generations within one step


class Generations(Chain):
    """The renewal equation of `sir()`, with `chances` of a generation of 0, 1, 2... steps.

    The infections of a step are Poisson with the mean R Σ chances[j] i[-j], where i has the
    imported cases too. Before the series they grew at the rate that the first R implies. With
    groups, R is the next-generation matrix.
    """

    def __init__(self, dynamics: Dynamics, chances: Array, steps: int) -> None:
        self.chances, self.names, self.infected, self.channels = chances, ("S",), [], 1
        self.steps = self.pieces = steps
        self._remembered = max(len(chances) - 1, steps * (dynamics.lags + 1))
        self.fresh, self.memory = (n * dynamics.groups.size for n in (steps, self._remembered))
        self.dt = dynamics.series.interval / steps
        super().__init__(dynamics)

    @property
    def rows(self) -> tuple[Row, Array]:
        """With the imported cases that are infecting in each step."""
        rows, shape = self.dynamics.rows, (-1, self.steps, *self.groups.shape)
        if IMPORTED not in rows.after:
            return rows, jnp.zeros((len(rows.start), *shape[1:]))
        rates = jax.vmap(lambda row: self.dynamics.imported(self.dynamics.at(row.end, row)))(rows)
        steps = np.arange(len(rates) * self.steps)[:, None] - np.arange(len(self.chances))
        arrivals = rates[np.maximum(steps, 0) // self.steps] * self.dt
        return rows, jnp.tensordot(arrivals, self.chances, (1, 0)).reshape(shape)

    def _offspring(self, people: People, p: Values) -> Array:
        """The infections from one case: in each group from one of each, if there are groups."""
        number = jnp.asarray(effective(self.dynamics.model, p, people, 1.0))
        if not self.groups:
            return number
        return (number * self.groups.contacts)[:, None] * self.groups.mixing(p)

    def _number(self, people: People, p: Values) -> Scalar:
        offspring = self._offspring(people, p)
        return dominant_eigenvalue(offspring) if self.groups else offspring

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        ages = jnp.arange(len(self.chances)) * self.dt
        return euler_lotka(self._number(people, p), self.chances, ages)

    def start(self) -> tuple[Array, Array]:
        dynamics, row = self.dynamics, self.dynamics.first
        p, people = dynamics.at(row.start, row), dynamics.named(dynamics.initial())
        ages = (jnp.arange(self._remembered) + 0.5) * self.dt
        shares = dynamics.before_start(self.growth(dynamics, row, people, p), ages)
        rate = self._number(people, p) * self._removal(p) * people["I"]
        return people["S"].ravel(), jnp.multiply.outer(shares, rate * self.dt)

    def _removal(self, p: Values) -> Scalar:
        names = with_role(self.dynamics.domains, Role.REMOVAL, Role.DEATH)
        return jnp.asarray(sum(p[name] for name in names))

    def states(self, live: Live, row: Row) -> People:
        """I is what would give these infections in SIR."""
        people = super().states(live, row)
        p = self.dynamics.scaled(self.dynamics.at(row.end, row), jnp.exp(people.get(LEVEL, 0.0)))
        rate = self._number(people, p) * self._removal(p)
        return people | {"I": self.parts(live)[2][0] / (rate * self.dt)}

    def move(self, x: Whole, z: Draws, inputs: tuple[Row, PyTree]) -> Live:
        dynamics, (row, imported) = self.dynamics, inputs
        dt, (people, drivers, memory) = row.duration / self.steps, self.parts(x)

        def step(carry: tuple, inputs: tuple[Array, ...]) -> tuple[tuple, None]:
            (left, before, memory), (t, imported, z) = carry, inputs
            p, draw = dynamics.at(t, row), self.normals(z)
            after, factor = dynamics.drive(t, p, before, dt, draw.sampler)
            ends = (dynamics.levels(states).get(LEVEL, 0.0) for states in (before, after))
            halfway = jnp.exp((next(ends) - next(ends)) / 2)  # as `factor` holds at the step's end
            offspring = self._offspring(
                {"S": left}, dynamics.scaled(dynamics.scaled(p, factor), halfway)
            )
            force = self.chances[1:] @ memory[: len(self.chances) - 1] + imported
            force += p["imports"] * self._removal(p) * dt
            mean = _within_step(offspring, self.chances[0], force, left)
            new = draw.count(mean, mean * (1 - mean / left))
            left += (
                p["births"] - p["mu"] * left + p["waning"] * (p["population"] - left)
            ) * dt - new
            return (left, after, jnp.concatenate([new[None], memory[:-1]])), None

        times = row.start + (jnp.arange(self.steps) + 0.5) * dt
        by_step = times, imported, z.reshape(self.steps, -1)
        (left, drivers, memory), _ = lax.scan(step, (people["S"], drivers, memory), by_step)
        return self.joined({"S": left}, drivers, memory[: self.steps])


def _within_step(offspring: Array, at_once: Scalar, force: Array, susceptible: Array) -> Array:
    """The mean infections, with those that they cause in the same step, and among those left."""
    times = jnp.matmul if offspring.ndim else jnp.multiply
    direct = every = times(offspring, force)
    for _ in range(_AT_ONCE - 1):  # 1/(1 - x), without its pole
        every = direct + at_once * times(offspring, every)
    share, chain = every / susceptible, every / (direct + 1e-100)
    return susceptible * share / (1 + share * chain / 2 + share**2)
