"""What advances the state: the base of every process, and of those that move in equal steps."""

import abc
from collections.abc import Callable
from functools import partial
from math import ceil
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax

from .._errors import InputError
from .._types import Array, Key, Lanes, Module, Params, Scalar, Values
from ..data import Series
from ..models import Model
from ..numerics import Sampler, ScoringSampler, Streams, slope_only
from ._dynamics import Dynamics
from ._state import People, Row, State

MAX_STEPS = 100_000  # in one reporting interval
MAX_VALUES = 120_000_000  # held at once by all the lanes, which then need under 3 GB
FINE = 0.25  # the r dt up to which a step counts as short
SLACK = 0.01  # of a step: rounding in the times must not add one


class Process(Module):
    """The base of the processes. Subclass it, with a `name` and `advance`, for your own.

    A process moves many lanes at once. A lane's path depends only on the key and its index.
    """

    name: ClassVar[str]
    takes_groups: ClassVar[bool] = False
    takes_noises: ClassVar[bool] = False  # a model's own
    reverses: ClassVar[bool] = False  # whether a normal noise may turn a flow round
    trouble: ClassVar[str] = "check for a rate that is negative, undefined or extremely fast"

    def advance(self, dynamics: Dynamics, row: Row, state: State, key: Array) -> State:
        """The state at the end of `row`, with the observed flow's events added to its tally."""
        raise NotImplementedError

    def adapt(self, model: Model) -> Model:
        """The model with the parameters that this process adds."""
        return model

    def bind(self, params: Params, series: Series, turnover: float | None = None) -> Self:
        """A copy with the sizes that depend on the data filled in.

        Given the `turnover`, it may also choose a step that is short enough.
        """
        return self

    def check_model(self, model: Model, series: Series) -> None:
        """Refuses what it would otherwise ignore."""
        if series.groups and not self.takes_groups:
            raise InputError(f"The {self.name} process has no groups; use the hazard process.")
        for name, noise in model.noises:
            if not self.takes_noises or (noise.is_signed and not self.reverses):
                cause = f"The {self.name} process cannot have the {noise.law} noise '{name}'"
                raise InputError(
                    f"{cause}; use the {'euler' if noise.is_signed else 'hazard'} process."
                )

    def initial(self, dynamics: Dynamics, key: Array, lanes: int, scoring: bool = False) -> State:
        sizes, groups = dynamics.initial(), dynamics.groups
        draw = Sampler(key, shape := (*groups.shape, lanes), first_lane=dynamics.first_lane)
        if groups:  # by group, any lane, and compartment
            sizes = jnp.moveaxis(sizes.reshape(-1, len(dynamics.compartments), groups.count), -1, 0)
        sizes, score = self.rounded(sizes, draw, scoring)
        sizes = jnp.broadcast_to(sizes, (*shape, sizes.shape[-1]))
        state = State.of({name: sizes[..., k] for k, name in enumerate(dynamics.compartments)})
        if dynamics.lags:
            earlier = dynamics.first_earlier().reshape(dynamics.lags, *groups.shape, -1)
            state = state._replace(earlier=jnp.broadcast_to(earlier, (dynamics.lags, *shape)))
        state = state._replace(drivers=dynamics.first_drivers(draw))
        return state._replace(score=state.tally + score) if scoring else state

    def rounded(self, sizes: Array, draw: Sampler, scoring: bool) -> tuple[Array, Array | float]:
        """Whole numbers with the right means, and their score. A whole total stays exact."""
        fixed = lax.stop_gradient(sizes)
        part, offset = fixed % 1, draw.uniform()[..., None]
        extra = jnp.diff(jnp.floor(jnp.cumsum(part, axis=-1) + offset), prepend=0.0)
        whole = jnp.floor(fixed) + extra
        if not scoring:
            return whole, 0.0
        # As in `ScoringSampler`: among a few people, one more is no small shift.
        spread, change = part * (1 - part), slope_only(sizes)
        few = (fixed < 5) & (spread > 1e-3)
        score = jnp.where(few, (extra - part) / jnp.maximum(spread, 1e-3), 0.0) * change
        return whole + ~few * change, score.sum(axis=-1)

    def width(self, dynamics: Dynamics) -> int:
        """About how many numbers each lane holds as it advances."""
        state = jax.eval_shape(lambda: self.initial(dynamics, jax.random.key(0), 1))
        return (
            sum(x.size for x in jax.tree.leaves(state))
            + len(dynamics.channels) * dynamics.groups.size
        )

    def paths(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[People, Array]:
        """The compartments with the level of any drift, and the tally, by row and lane."""
        first, rest = jax.random.split(key)
        return self.onward(dynamics, dynamics.rows, self.initial(dynamics, first, lanes), rest)

    def onward(self, dynamics: Dynamics, rows: Row, state: State, key: Key) -> tuple[People, Array]:
        """`paths` through these rows, from this state."""

        def report(state: State, inputs: tuple[Row, Array]) -> tuple[State, tuple[People, Lanes]]:
            state = self.advance(dynamics, inputs[0], state, inputs[1])
            return state.reported(), (state.people | dynamics.levels(state.drivers), state.tally)

        keys = jax.random.split(key, len(rows.start))
        return lax.scan(report, state._replace(earlier=None), (rows, keys))[1]

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        """The rate at which cases multiply at the end of `row`."""
        return dynamics.growth(row, people, p)

    def turnover(self, dynamics: Dynamics) -> Scalar:
        """The largest exit rate times the step, where there are steps."""
        return jnp.zeros(())

    def too_long(self, turnover: Scalar | float) -> Array | bool:
        """Whether no step of this length can give each stay its mean."""
        return turnover > 1 + 1e-9

    def check(self, turnover: float, series: Series) -> None:
        """Refuses a step that is too long."""


class Stepped(Process):
    """The base of processes with equal steps in each row, and rates held during a step.

    Subclass it, with a `name` and `moves`, for a process that `Particle` can filter too.

    Args:
        step: The longest step; the usual interval over `steps_per_report` unless given.
        exact: Use exact draws in place of the fast ones.
    """

    takes_groups: ClassVar[bool] = True
    takes_noises: ClassVar[bool] = True
    steps_per_report: ClassVar[int] = 10
    step: float | None = eqx.field(static=True, default=None)
    exact: bool = eqx.field(static=True, default=False, kw_only=True)

    @abc.abstractmethod
    def moves(
        self, dynamics: Dynamics, draw: Sampler, rates: list[Lanes], dt: Scalar, people: People
    ) -> list[Lanes]:
        """How many take each of `dynamics.channels` in one step, given its rate per head."""

    def settings(self) -> dict:
        """The arguments that a saved fit keeps."""
        return {"step": self.step}

    def length(self, series: Series) -> float:
        if self.step is None:
            return series.interval / self.steps_per_report
        step = series.clock.duration(self.step, "step")
        if series.longest / step > MAX_STEPS:
            cause = f"A report would take over {MAX_STEPS:,} steps"
            raise InputError(f"{cause}; lengthen option `step`.")
        return step

    def most_steps(self, series: Series) -> int:
        return max(1, ceil(series.longest / self.length(series) - SLACK / 2))

    def steps(self, series: Series, row: Row) -> Array:
        count = jnp.ceil(row.duration / self.length(series) - SLACK)
        return jnp.maximum(count, 1).astype(jnp.int32)

    def turnover(self, dynamics: Dynamics) -> Scalar:
        """Of the stays whose length depends on neither the state nor β."""

        def in_row(row: Row) -> Scalar:
            people = dynamics.named(dynamics.initial())
            rates = dynamics.rates(row.start, people, dynamics.at(row.start, row), checked=False)
            timed = [name for name in dynamics.compartments if dynamics.is_timed(name)]
            totals = [jnp.asarray(sum(rates[k] for k in dynamics.exits(name))) for name in timed]
            dt = row.duration / self.steps(dynamics.series, row)
            return jnp.max(dynamics.groups.flat([jnp.zeros(()), *totals])) * dt

        return lax.stop_gradient(jnp.max(jax.vmap(in_row)(dynamics.rows)))

    def is_coarse(self, turnover: float) -> bool:
        return turnover > 2 * FINE

    def shorter(self, turnover: float, series: Series) -> float:
        """A step that keeps r dt within `FINE` and divides the usual interval."""
        step = min(self.length(series), series.interval)
        return series.interval / ceil(series.interval / step * max(turnover / FINE, 1) - SLACK)

    def check(self, turnover: float, series: Series) -> None:
        if self.too_long(turnover):
            raise InputError(
                "The step is longer than the mean stay in a compartment; "
                f"set option `step` to {self.shorter(turnover, series):.3g} or less."
            )

    def advance(self, dynamics: Dynamics, row: Row, state: State, key: Array) -> State:
        def step(streams: Streams, k: Array, state: State) -> State:
            return self.one_step(dynamics, row, streams, k, state, state.people)[0]

        return self.through(dynamics, row, step, state, key)

    def through(
        self, dynamics: Dynamics, row: Row, step: Callable, state: State, key: Array
    ) -> State:
        """The state after each `step` of a row. A negative rate spoils the tally, and then all."""
        step = partial(step, Streams.of(key, state.tally.shape, dynamics.first_lane))
        state = lax.fori_loop(jnp.int32(0), self.steps(dynamics.series, row), step, state)
        return state._replace(people=dynamics.spoiled(state.people, [state.tally]))

    def one_step(
        self,
        dynamics: Dynamics,
        row: Row,
        key: Key | Streams,
        k: Array,
        state: State,
        mixing: People,
    ) -> tuple[State, list[Lanes]]:
        """The state after step k, and its moves. The rates see the compartments as `mixing`."""
        kind = Sampler if state.score is None else ScoringSampler
        draw = kind(key, state.tally.shape, k, self.exact, dynamics.first_lane)
        dt = row.duration / self.steps(dynamics.series, row)
        p = dynamics.at(t := row.start + k * dt, row)
        drivers, factor = dynamics.drive(t, p, state.drivers, dt, draw)
        values = dynamics.noisy(t, state.people, dynamics.scaled(p, factor), dt, draw)
        rates = dynamics.rates(t, mixing, values, drawn=True)
        moves = self.moves(dynamics, draw, rates, dt, state.people)
        people, tally = dynamics.moved(state.people, state.tally, moves)
        tally = dynamics.spoiled(tally, rates)
        score = None if state.score is None else state.score + getattr(draw, "score", 0.0)
        return state._replace(people=people, tally=tally, drivers=drivers, score=score), moves
