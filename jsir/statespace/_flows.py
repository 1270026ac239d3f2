"""A model's flows with its parameters and series, reduced to what has to be computed."""

import copy
from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._types import Array, ArrayLike, Lanes, Params, Rows, Scalar, T, Values
from ..data import IMPORTED, Series
from ..models import (
    LEVEL,
    ROW,
    Flow,
    Model,
    Recorder,
    Role,
    complete,
    effective,
    is_constant,
    signed_flows,
    with_role,
)
from ..numerics import Sampler, dominant_eigenvalue
from ._negative import SOUND, is_negative, sound_rows
from ._state import COUNTER, People, Row
from ._windows import arrivals

_JUST_BEFORE = 1e-7  # of a row: a step in β belongs to the report that it ends
PATH = "drift.path"  # a column that gives the level of a drift

Growth = Callable[[Any, Row, People, Values], Scalar]


class Channel(NamedTuple):
    """Flows that nothing tells apart, and that can therefore share one draw."""

    source: str | None
    target: str | None
    counted: bool
    counters: tuple[str, ...]  # that it adds to
    flows: tuple[Flow, ...]


class Flows:
    """Built while tracing. It leaves out flows whose rate is a constant zero and, unless
    `whole` is asked for, compartments that cannot affect the reports, such as R in SIR.

    Attributes:
        rows: The series' intervals, as one `Row` of arrays.
        compartments: The names of those that are kept, and then of the `counters`.
        counters: For each flow that only further streams see, the events since the last report.
        channels: The flows that are kept, each with a `source` and a `target`.
        drivers: The random factors on β that are switched on.
        signed: The flows whose rate could be negative.
        first_lane: The index of the first replicate, if a simulation is made in parts.
    """

    first_lane: Array | None = None

    def __init__(self, model: Model, params: Params, series: Series, whole: bool = False) -> None:
        self.model, self.series, self.domains = model, series, model.parameters(series)
        self.given, self.whole = params, whole
        self.params = complete(model, params, series)
        after = {name: jnp.asarray(values) for name, values in series.columns.items()}
        before = {name: jnp.concatenate([x[:1], x[:-1]]) for name, x in after.items()}
        if "births" in after:
            before["births"] = after["births"] = after["births"] / series.durations
        if IMPORTED in after:
            before[IMPORTED] = after[IMPORTED] = arrivals(series) / series.durations
        if PATH in after:
            before[PATH] = before[PATH].at[0].set(0.0)
        starts, durations = map(jnp.asarray, (series.times - series.durations, series.durations))
        self.rows = Row(starts, durations, before, after, jnp.asarray(series.cases))
        self.first = jax.tree.map(lambda x: x[0], self.rows)
        known, drivers = self.params | self.first.before, model.active_drivers()
        self.drivers = {str(k): d for k, d in enumerate(drivers) if not d.is_off(known)}

        self._totals, self._by_lane = dict(model.totals), dict[str, Array]()
        self._reads: dict[int, tuple[set[str], bool]] = {}
        jax.eval_shape(self._probe)
        live = [flow for flow in model.flows if id(flow) in self._reads]
        self._infections = [f for f in live if f.source and f.target and self._reads[id(f)][1]]
        if IMPORTED in after:
            live.append(self._importing())
        self.counts_flow = model.is_flow(model.observe)
        needed = set(model.compartments) if whole else self._needed(live)
        self.counters = tuple(COUNTER + x for x in model.observables[1:] if model.is_flow(x))
        self.compartments = (*(x for x in model.compartments if x in needed), *self.counters)

        grouped: dict[tuple, list[Flow]] = {}
        for flow in live:
            target = flow.target if flow.target in needed else None
            if flow.source in needed or target or flow.name in model.observables:
                counters = tuple(x for x in self.counters if x == f"{COUNTER}{flow.name}")
                key = flow.source, target, flow.name == model.observe, counters
                grouped.setdefault(key, []).append(flow)
        self.channels = [Channel._make([*key, tuple(flows)]) for key, flows in grouped.items()]
        self.signed = [flow for flow in signed_flows(model, series) if id(flow) in self._reads]
        if self.signed:
            before[SOUND] = after[SOUND] = sound_rows(self)
            self.first = jax.tree.map(lambda x: x[0], self.rows)

    def _importing(self) -> Flow:
        """Imported cases are newly infected, and are reported as often as the local ones."""
        if not self._infections:
            raise InputError("No flow depends on β, so leave out option `imported`.")
        flow = Flow(None, self._infections[0].target, lambda t, x, p: self.imported(p))
        self._reads[id(flow)] = set(), False
        return flow

    def imported(self, p: Values) -> Scalar:
        """The rate at which infected people arrive."""
        return p[IMPORTED] / self.model.errors.mean(jnp.ones(()), p)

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
        seen = self.model.observables
        needed = {part for x in seen if not self.model.is_flow(x) for part in self._parts(x)}
        for _ in range(len(self.model.compartments) + 1):
            for flow in live:
                if flow.name in seen or needed & {flow.source, flow.target}:
                    needed |= self._reads[id(flow)][0] | ({flow.source} if flow.source else set())
        return needed

    def exits(self, name: str | None) -> list[int]:
        """The indices of the channels out of a compartment, or for `None` from outside."""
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
    def infected(self) -> list[str]:
        """The infectious compartments, and those on the way to them."""
        susceptible = {flow.source for flow in self._infections}
        found = self.infectious - susceptible
        for _ in self.compartments:
            found |= {c.source or "" for c in self.channels if c.target in found} - susceptible
        return [name for name in self.compartments if name in found]

    def growth(self, row: Row, people: People, p: Values) -> Scalar:
        """The rate at which the infected would multiply, if all else stayed as it is."""
        if not (infected := self.infected):
            return jnp.zeros(())
        level = jnp.maximum(sum(people[name] for name in infected if name in self.infectious), 1.0)
        changes = self.stoichiometry()[[self.compartments.index(name) for name in infected]]

        def slope(only: str | None) -> Array:
            seeded = people | {n: level * (n == only) for n in infected}
            totals = self.totals(row.end, seeded, p, checked=False)
            return jnp.asarray(sum(changes[:, k] * total for k, total in enumerate(totals)))

        return dominant_eigenvalue(jnp.stack([slope(n) - slope(None) for n in infected], 1) / level)

    def by_role(self, role: Role, otherwise: float) -> Array | float:
        """The value of the parameter with this role."""
        return next((self.params[name] for name in with_role(self.domains, role)), otherwise)

    def at(self, t: Scalar, row: Row, mean_beta: bool = False) -> dict[str, Array]:
        """Parameters and columns at a time within `row`."""
        share = (t - row.start) / row.duration
        p = self.params | {k: a + share * (row.after[k] - a) for k, a in row.before.items()}
        p[ROW] = self.series.interval
        for name, value in self.params.items():
            if callable(value):
                p[name] = value(p)
        if self.model.uses_beta:
            shape = self.model.shape
            beta = partial(shape.mean, self.series) if mean_beta else partial(shape.value, t)
            p["beta"] = self.in_lanes(beta, p)
            if PATH in p:
                p["beta"] *= jnp.exp(p[PATH])
            if SOUND in p:  # for the methods that read β and not the flows
                p["beta"] += p[SOUND]
        return p

    def first_drivers(self, draw: Sampler) -> dict[str, Lanes]:
        p = self.at(self.first.start, self.first)
        return {k: x for k, d in self.drivers.items() if (x := d.init(p, draw)) is not None}

    def drive(
        self, t: Scalar, p: Values, states: dict[str, Lanes], dt: Scalar, draw: Sampler
    ) -> tuple[dict[str, Lanes], Lanes | None]:
        """The drivers' states a step later, and the product of their values if there are any."""
        moved = {k: d.step(p, states.get(k), dt, draw) for k, d in self.drivers.items()}
        values = [d.value(t, p, moved[k]) for k, d in self.drivers.items() if not d.of_reports]
        kept = {k: jnp.asarray(moved.get(k, x)) for k, x in states.items()}
        return kept, reduce(jnp.multiply, values) if values else None

    def levels(self, drivers: Mapping[str, Array]) -> dict[str, Array]:
        """What the states show of the drivers."""
        return {d.shown: drivers[k][0] for k, d in self.drivers.items() if d.shown and k in drivers}

    @staticmethod
    def scaled(p: Values, factor: Array | None) -> Values:
        """With β times this factor."""
        return p if factor is None else {**p, "beta": p["beta"] * factor}

    def derived(self) -> dict[str, Scalar]:
        """The model's derived quantities, such as R0."""
        p = self.at(self.first.start, self.first, mean_beta=True)
        return {name: jnp.asarray(function(p), float) for name, function in self.model.derived}

    def transmission(self, people: People, growth: Growth | None = None) -> dict[str, Rows]:
        """`transmission_at` for each row."""
        return jax.vmap(partial(self.transmission_at, growth=growth))(self.rows, people)

    def transmission_at(
        self, row: Row, people: People, growth: Growth | None = None
    ) -> dict[str, Scalar]:
        """`beta` at the row's end, any `effective` reproduction number, and `growth` if asked for.

        The states may have the level of a drift.
        """
        shift = _JUST_BEFORE if len(self.model.shape.discontinuities()) else 0.0
        p: Values = self.at(row.end - shift * row.duration, row)
        if LEVEL in people and LEVEL not in self.model.compartments and "beta" in p:
            p = self.scaled(p, jnp.exp(people[LEVEL]))
        found = {"beta": jnp.asarray(p.get("beta", jnp.nan))}
        if (
            number := effective(self.model, p, people, self.by_role(Role.EXPONENT, 1.0))
        ) is not None:
            found["effective"] = number
        if growth and self.infected and people.keys() >= set(self.compartments):
            found["growth"] = growth(self, row, people, p)
        return found

    def with_lanes(self, params: Mapping[str, Array]) -> Self:
        """A copy in which these parameters have a value for each lane, along their last axis."""
        changed = copy.copy(self)
        changed.params, changed._by_lane = self.params | dict(params), dict(params)
        return changed

    def in_lanes(self, function: Callable[[Values], Array], p: Values) -> Array:
        """`function(p)` for a function that may not be elementwise, with any lanes last."""
        if not self._by_lane:
            return function(p)
        derived = [name for name, value in self.params.items() if callable(value)]
        names = [*self._by_lane, *(name for name in derived if jnp.ndim(p[name]))]
        each = jax.vmap(lambda own: jnp.asarray(function({**p, **own})), -1, -1)
        return each({name: p[name] for name in names})

    def with_totals(self, people: Mapping[str, Array]) -> People:
        whole = {n: parts for n, parts in self._totals.items() if set(parts) <= people.keys()}
        sums = {n: reduce(add, (people[k] for k in parts)) for n, parts in whole.items()}
        return {**people, **sums}

    def initial(self) -> Array:
        """The compartments' sizes when the first interval opens."""

        def sizes(p: Values) -> Array:
            given = self.model.initial(p)
            return jnp.array([given.get(name, 0.0) for name in self.compartments], float)

        return self.in_lanes(sizes, self.at(self.first.start, self.first)).T

    def named(self, vector: Array | np.ndarray) -> People:
        """The compartments in a vector, or in the last axis of an array."""
        return {name: cast(Array, vector[..., k]) for k, name in enumerate(self.compartments)}

    def rates(
        self, t: Scalar, people: People, p: Values, checked: bool = True, drawn: bool = False
    ) -> list[Array]:
        """Each channel's rate: per head, or in total for one that comes from outside.

        A negative rate makes it NaN. For a state that is only tried, and so not `checked`, a
        negative rate counts as zero. A `drawn` state has no solver's error.
        """
        x = self.with_totals(people)

        def rate(flow: Flow) -> ArrayLike:
            value = flow.rate(t, x, p)
            if not any(flow is other for other in self.signed):
                return value + p[SOUND] if self.signed else value
            value = jnp.where(jnp.less(value, 0), 0.0, value) + p[SOUND]
            return jnp.where(
                checked and is_negative(self, flow, t, people, p, drawn), jnp.nan, value
            )

        return [jnp.asarray(sum(map(rate, c.flows)), float) for c in self.channels]

    def totals(self, t: Scalar, people: People, p: Values, checked: bool = True) -> list[Array]:
        """Each channel's events per unit of time."""
        return self.in_total(self.rates(t, people, p, checked), people)

    def spoiled(self, tree: T, causes: Iterable[Array]) -> T:
        """With NaN wherever one of the causes has it, which a draw or a density could hide."""
        if not self.signed:
            return tree
        spoil = jnp.where(jnp.isnan(sum(causes)), jnp.nan, 0.0)
        return jax.tree.map(lambda x: x + spoil, tree)

    def in_total(self, rates: list[Array], people: People) -> list[Array]:
        pairs = zip(self.channels, rates, strict=True)
        return [rate * people[c.source] if c.source else rate for c, rate in pairs]

    def moved(self, people: People, tally: Array, moves: list[Array]) -> tuple[People, Array]:
        """The compartments and the tally after so many events in each channel."""
        people = dict(people)
        for channel, moved in zip(self.channels, moves, strict=True):
            if channel.source:
                people[channel.source] -= moved
            if channel.target:
                people[channel.target] += moved
            if channel.counted:
                tally += moved
            for name in channel.counters:
                people[name] += moved
        return people, tally

    def stoichiometry(self) -> np.ndarray:
        """What one event in each channel adds to the compartments and, last, to the tally."""
        rows = [
            [(c.target == x or x in c.counters) - (c.source == x) for c in self.channels]
            for x in self.compartments
        ]
        return np.array([*rows, [c.counted for c in self.channels]], float)

    def observed(self, people: People, tally: Array, name: str | None = None) -> Array:
        """The true count of a row: the events in a flow, or the size of a compartment.

        It is of the model's `observe` unless another of its `observables` is named.
        """
        if not self.model.is_flow(name := name or self.model.observe):
            return self.with_totals(people)[name]
        return tally if name == self.model.observe else people[COUNTER + name]
