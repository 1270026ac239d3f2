"""What the processes in continuous time share: the drivers, and Jagan's options."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr

from .._errors import InputError
from .._types import Array, Lanes, PyTree, Scalar
from ..models import Model, Parameter, Role, is_constant
from ..numerics import Sampler
from ._dynamics import Dynamics
from ._process import Process
from ._state import People, Row, State

_SHIFT = "phase"  # among the drivers: of the season at the last report, in units of time
_PHASE_NOISE = {"phase_noise": Parameter(default=0.0, role=Role.PHASE_NOISE)}
_PARTS = 10  # of a row, in each of which the drivers are constant


class Environment(NamedTuple):
    """What sets each lane's β apart during a row. `None` stands for nothing."""

    shifts: tuple[Lanes, Lanes] | None  # of the season, at the two ends
    factor: Lanes | None


class Continuous(Process):
    persist: bool = eqx.field(static=True, default=False, kw_only=True)

    @abc.abstractmethod
    def run(
        self, dynamics: Dynamics, row: Row, people: People, environment: Environment, key: Array
    ) -> tuple[People, Lanes]:
        """The compartments at the end of `row`, and the observed flow's events during it."""

    def adapt(self, model: Model) -> Model:
        return model.with_parameters(_PHASE_NOISE)

    def initial(self, dynamics: Dynamics, key: Array, lanes: int, scoring: bool = False) -> State:
        if self.persist and not dynamics.infectious:
            raise InputError("No compartment drives transmission, so leave out option `persist`.")
        state = super().initial(dynamics, key, lanes)
        if is_constant(dynamics.by_role(Role.PHASE_NOISE, 0.0), 0):
            return state
        return state._replace(drivers=state.drivers | {_SHIFT: _shift(dynamics, key, lanes)})

    def advance(self, dynamics: Dynamics, row: Row, state: State, key: Array) -> State:
        lanes, shifts = len(state.tally), None
        if _SHIFT in state.drivers:
            shifts = state.drivers[_SHIFT], _shift(dynamics, key, lanes)
            state = state._replace(drivers=state.drivers | {_SHIFT: shifts[1]})
        if not dynamics.drivers:
            people, events = self.run(dynamics, row, state.people, Environment(shifts, None), key)
            return state._replace(people=people, tally=events)

        def through_part(k: Array, state: State) -> State:
            dt, (noise_key, run_key) = row.duration / _PARTS, jr.split(jr.fold_in(key, k + 2))
            part = Row(t := row.start + k * dt, dt, *_ends(k, row.before, row.after), row.report)
            p, draw = (
                dynamics.at(t, part),
                Sampler(noise_key, lanes, first_lane=dynamics.first_lane),
            )
            drivers, factor = dynamics.drive(t, p, state.drivers, dt, draw)
            environment = Environment(shifts and _ends(k, *shifts), factor)
            people, events = self.run(dynamics, part, state.people, environment, run_key)
            return state._replace(people=people, tally=state.tally + events, drivers=drivers)

        return jax.lax.fori_loop(0, _PARTS, through_part, state)

    def propensities(
        self, dynamics: Dynamics, row: Row, checked: bool = True
    ) -> Callable[..., list[Lanes]]:
        """Each channel's events per unit of time, from each lane's time, people and environment."""

        def in_lane(t: Scalar, people: People, environment: Environment) -> list[Array]:
            p = dynamics.at(t, row)
            if (shifts := environment.shifts) is not None:
                shift = shifts[0] + (t - row.start) / row.duration * (shifts[1] - shifts[0])
                p["beta"] = dynamics.at(t + shift, row)["beta"]
            totals = dynamics.totals(t, people, dynamics.scaled(p, environment.factor), checked)
            return self.spared(dynamics, people, totals)

        return jax.vmap(in_lane)

    def spared(self, dynamics: Dynamics, people: People, totals: list[Array]) -> list[Array]:
        """With `persist`, the last infectious person cannot leave."""
        kept = dynamics.infectious if self.persist else set()
        last = sum(people[name] for name in sorted(kept)) <= 1
        return [
            jnp.where(last, 0.0, total) if c.source in kept and c.target not in kept else total
            for c, total in zip(dynamics.channels, totals, strict=True)
        ]


def _ends(k: Array, before: PyTree, after: PyTree) -> tuple[PyTree, PyTree]:
    """At the two ends of part k, what changes linearly over the row."""

    def at(j: Array) -> PyTree:
        return jax.tree.map(lambda a, b: a + j / _PARTS * (b - a), before, after)

    return at(k), at(k + 1)


def _shift(dynamics: Dynamics, key: Array, lanes: int) -> Lanes:
    if (period := dynamics.model.shape.cycle()) is None:
        raise InputError("Only a β(t) with a season can have phase_noise.")
    draw = Sampler(jr.fold_in(key, 1), lanes, first_lane=dynamics.first_lane)
    angle = dynamics.by_role(Role.PHASE_NOISE, 0.0) * draw.normal()
    return angle * period / (2 * jnp.pi)
