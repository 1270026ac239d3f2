"""A model with its parameters and series, reduced to what has to be computed."""

import copy
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..data import Series
from ..models import Flow, Model, Params, Recorder, Values, complete, is_constant

State = dict[str, Array]


class Row(NamedTuple):
    """One reporting interval, with the series' columns at its two ends."""

    start: Array
    duration: Array
    before: dict[str, Array]
    after: dict[str, Array]

    @property
    def end(self) -> Array:
        return self.start + self.duration


class Channel(NamedTuple):
    """Flows that nothing tells apart, and that can therefore share one draw."""

    source: str | None
    target: str | None
    counted: bool
    flows: tuple[Flow, ...]


class Dynamics:
    """Built while tracing. It leaves out flows whose rate is a constant zero and, unless
    `everything` is asked for, compartments that cannot affect the reports, such as R in SIR.
    """

    def __init__(
        self, model: Model, params: Params, series: Series, everything: bool = False
    ) -> None:
        self.model = model
        self.params = complete(model, params, series)
        after = {name: jnp.asarray(values) for name, values in series.columns.items()}
        before = {name: jnp.concatenate([x[:1], x[:-1]]) for name, x in after.items()}
        if "births" in after:
            before["births"] = after["births"] = after["births"] / series.durations
        starts = jnp.asarray(series.times - series.durations)
        self.rows = Row(starts, jnp.asarray(series.durations), before, after)
        self.first = jax.tree.map(lambda x: x[0], self.rows)

        self._totals, self._by_lane = dict(model.totals), dict[str, Array]()
        self._reads: dict[int, tuple[set[str], bool]] = {}
        jax.eval_shape(self._probe)
        live = [flow for flow in model.flows if id(flow) in self._reads]
        self.counts_flow = any(flow.name == model.observe for flow in model.flows)
        needed = set(model.compartments) if everything else self._needed(live)
        self.compartments = tuple(name for name in model.compartments if name in needed)

        grouped: dict[tuple[str | None, str | None, bool], list[Flow]] = {}
        for flow in live:
            target, counted = flow.target if flow.target in needed else None, self._counted(flow)
            if flow.source in needed or target or counted:
                grouped.setdefault((flow.source, target, counted), []).append(flow)
        self.channels = [Channel(*key, tuple(flows)) for key, flows in grouped.items()]

    def _counted(self, flow: Flow) -> bool:
        return flow.name == self.model.observe

    def _parts(self, name: str) -> tuple[str, ...]:
        return self._totals.get(name, (name,))

    def _probe(self) -> None:
        p = self.at(self.first.start, self.first)
        for flow in self.model.flows:
            x = Recorder(self.with_totals(dict.fromkeys(self.model.compartments, jnp.ones(()))))
            values = Recorder(p)
            if not is_constant(flow.rate(self.first.start, x, values), 0):
                parts = {part for name in x.read for part in self._parts(name)}
                self._reads[id(flow)] = (parts, "beta" in values.read)

    def _needed(self, live: list[Flow]) -> set[str]:
        needed = set() if self.counts_flow else set(self._parts(self.model.observe))
        for _ in range(len(self.model.compartments) + 1):
            for flow in live:
                if self._counted(flow) or needed & {flow.source, flow.target}:
                    needed |= self._reads[id(flow)][0] | ({flow.source} if flow.source else set())
        return needed

    def exits(self, name: str) -> list[int]:
        """The indices of the channels out of a compartment."""
        return [k for k, channel in enumerate(self.channels) if channel.source == name]

    def is_timed(self, name: str) -> bool:
        """Whether time spent in this compartment depends on neither the state nor β."""
        flows = [flow for k in self.exits(name) for flow in self.channels[k].flows]
        return all(self._reads[id(flow)] == (set(), False) for flow in flows)

    @property
    def infectious(self) -> set[str]:
        """The compartments that drive a flow which depends on β."""
        driven = [f for f in self.model.flows if self._reads.get(id(f), ((), False))[1]]
        return {name for f in driven for name in self._reads[id(f)][0] if name != f.source}

    @property
    def noise(self) -> Any:
        """The intensity of environmental noise, or `None` if there is none."""
        noise = self.params.get("noise", 0.0)
        return None if is_constant(noise, 0) else noise

    def at(self, t: Array, row: Row, mean_beta_over: Series | None = None) -> dict[str, Any]:
        """Parameters and columns at a time within `row`."""
        share = (t - row.start) / row.duration
        p = self.params | {k: a + share * (row.after[k] - a) for k, a in row.before.items()}
        for name, value in self.params.items():
            if callable(value):
                p[name] = value(p)
        if "noise" in p:  # which marks the models that use β
            shape, over = self.model.transmission, mean_beta_over
            p["beta"] = self.in_lanes(lambda q: shape.mean(over, q) if over else shape(t, q), p)
        return p

    def with_lanes(self, params: Mapping[str, Array]) -> "Dynamics":
        """A copy in which these parameters have a value for each lane, along their last axis."""
        changed = copy.copy(self)
        changed.params, changed._by_lane = self.params | dict(params), dict(params)
        return changed

    def in_lanes(self, function: Callable[[Values], Any], p: Values) -> Any:
        """`function(p)` for a function that may not be elementwise, with any lanes last."""
        if not self._by_lane:
            return function(p)
        derived = [name for name, value in self.params.items() if callable(value)]
        names = [*self._by_lane, *(name for name in derived if jnp.ndim(p[name]))]
        each = jax.vmap(lambda own: jnp.asarray(function({**p, **own})), -1, -1)
        return each({name: p[name] for name in names})

    def with_totals(self, state: Mapping[str, Array]) -> State:
        whole = {n: parts for n, parts in self._totals.items() if set(parts) <= state.keys()}
        sums: dict[str, Any] = {n: sum(state[k] for k in parts) for n, parts in whole.items()}
        return {**state, **sums}

    def initial(self) -> Array:
        """The compartments' sizes when the first interval opens."""

        def sizes(p: Values) -> Array:
            given = self.model.initial(p)
            return jnp.array([given.get(name, 0.0) for name in self.compartments], float)

        return self.in_lanes(sizes, self.at(self.first.start, self.first)).T

    def named(self, vector: Any) -> State:
        """The compartments in a vector, or in the last axis of an array."""
        return {name: vector[..., k] for k, name in enumerate(self.compartments)}

    def rates(self, t: Array, state: State, p: Values) -> list[Array]:
        """Each channel's rate: per head, or in total for one that comes from outside."""
        x = self.with_totals(state)
        return [
            jnp.asarray(sum(flow.rate(t, x, p) for flow in channel.flows), float)
            for channel in self.channels
        ]

    def totals(self, t: Array, state: State, p: Values) -> list[Array]:
        """Each channel's events per unit of time."""
        return self.in_total(self.rates(t, state, p), state)

    def in_total(self, rates: list[Array], state: State) -> list[Array]:
        pairs = zip(self.channels, rates, strict=True)
        return [rate * state[c.source] if c.source else rate for c, rate in pairs]

    def moved(self, state: State, count: Array, moves: list[Array]) -> tuple[State, Array]:
        """The state and the observed count after so many events in each channel."""
        state = dict(state)
        for channel, moved in zip(self.channels, moves, strict=True):
            if channel.source:
                state[channel.source] -= moved
            if channel.target:
                state[channel.target] += moved
            if channel.counted:
                count += moved
        return state, count

    def stoichiometry(self) -> np.ndarray:
        """What one event in each channel adds to the compartments and, last, to the count."""
        rows = [
            [(c.target == name) - (c.source == name) for c in self.channels]
            for name in self.compartments
        ]
        return np.array([*rows, [c.counted for c in self.channels]], float)

    def observed(self, state: State, count: Any) -> Array:
        """The true count behind a report."""
        return count if self.counts_flow else self.with_totals(state)[self.model.observe]
