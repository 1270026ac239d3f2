"""A model's flows with its parameters and series, reduced to what has to be computed."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._types import Array, ArrayLike, Params, Rows, Scalar, T, Values
from ..data import IMPORTED, Series
from ..models import (
    LEVEL,
    Flow,
    Model,
    Recorder,
    Role,
    effective,
    is_constant,
    signed_flows,
)
from ..numerics import Sampler
from . import _growth
from ._conditions import Conditions
from ._negative import SOUND, is_negative, sound_rows
from ._state import COUNTER, People, Row

_JUST_BEFORE = 1e-7  # of a row: a step in β belongs to the report that it ends

Growth = Callable[[Any, Row, People, Values], Scalar]


class Channel(NamedTuple):
    """Flows that nothing tells apart, and that can therefore share one draw."""

    source: str | None
    target: str | None
    counted: bool
    counters: tuple[str, ...]  # that it adds to
    flows: tuple[Flow, ...]


class Flows(Conditions):
    """Built while tracing. It leaves out flows whose rate is a constant zero and, unless
    `whole` is asked for, compartments that cannot affect the reports, such as R in SIR.

    Attributes:
        compartments: The names of those that are kept, and then of the `counters`.
        counters: For each flow that only further streams see, the events since the last report.
        channels: The flows that are kept, each with a `source` and a `target`.
        signed: The flows whose rate could be negative.
    """

    def __init__(self, model: Model, params: Params, series: Series, whole: bool = False) -> None:
        super().__init__(model, params, series)
        self._totals, self.whole = dict(model.totals), whole
        self._reads: dict[int, tuple[set[str], bool]] = {}
        self._noisy = set[str]()  # the compartments that the noises' intensities read
        self._turning = set[int]()  # the flows that read a normal noise
        jax.eval_shape(self._probe)
        live = [flow for flow in model.flows if id(flow) in self._reads]
        self._infections = [f for f in live if f.source and f.target and self._reads[id(f)][1]]
        if IMPORTED in series.columns:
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
        if self.groups:
            self._check_mixing(live)
        checked = self._reads.keys() - self._turning
        self.signed = [flow for flow in signed_flows(model, series) if id(flow) in checked]
        if self.signed:
            self.rows.before[SOUND] = self.rows.after[SOUND] = sound_rows(self)
            self.first = jax.tree.map(lambda x: x[0], self.rows)

    def _check_mixing(self, live: list[Flow]) -> None:
        if not self._infections or not self.infected:
            cause = "The groups have nothing to mix, as no flow depends on β and the infectious"
            raise InputError(f'{cause}; name the flow of infections "infection".')
        if any(self._reads[id(flow)][1] and not self.infects(flow) for flow in live):
            cause = "With groups, a flow that depends on β must go from one compartment to another"
            raise InputError(f"{cause}, at a rate per head.")

    def turns(self, flow: Flow) -> bool:
        """Whether a normal noise may turn it round."""
        return id(flow) in self._turning

    def infects(self, flow: Flow) -> bool:
        return any(flow is other for other in self._infections)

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
        p = self.groups.values(self.at(self.first.start, self.first), 0)
        named = self.groups and not self.model.uses_beta
        for flow in self.model.flows:
            x = Recorder(self.with_totals(dict.fromkeys(self.model.compartments, jnp.ones(()))))
            values = Recorder(p)
            if not is_constant(flow.rate(self.first.start, x, values), 0):
                parts = {part for name in x.read for part in self._parts(name)}
                if any(z.is_signed and name in values.read for name, z in self.model.noises):
                    self._turning.add(id(flow))
                infects = flow.name == "infection" if named else "beta" in values.read
                self._reads[id(flow)] = parts, infects
        for _, noise in self.model.noises:
            x = Recorder(self.with_totals(dict.fromkeys(self.model.compartments, jnp.ones(()))))
            noise.size(self.first.start, x, p)
            self._noisy |= {part for name in x.read for part in self._parts(name)}

    def _needed(self, live: list[Flow]) -> set[str]:
        seen = self.model.observables
        needed = {part for x in seen if not self.model.is_flow(x) for part in self._parts(x)}
        needed |= self._noisy
        for _ in range(len(self.model.compartments) + 1):
            for flow in live:
                if flow.name in seen or needed & {flow.source, flow.target}:
                    needed |= self._reads[id(flow)][0] | ({flow.source} if flow.source else set())
        return needed or {self.model.compartments[0]}  # as a state takes its shape from them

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
        read = {name for f in driven for name in self._reads[id(f)][0] if name != f.source}
        return read - self.model.diluting

    @property
    def susceptible(self) -> list[str]:
        return [str(flow.source) for flow in self._infections]

    @property
    def infected(self) -> list[str]:
        """The infectious compartments, and those on the way to them."""
        found = self.infectious - (susceptible := set(self.susceptible))
        for _ in self.compartments:
            found |= {c.source or "" for c in self.channels if c.target in found} - susceptible
        return [name for name in self.compartments if name in found]

    def growth(self, row: Row, people: People, p: Values) -> Scalar:
        """The rate at which the infected would multiply, if all else stayed as it is."""
        return _growth.growth(self, row.end, people, p)

    def noisy(self, t: Scalar, people: People, p: Values, dt: Scalar, draw: Sampler) -> Values:
        """With the model's noises drawn for one step."""
        drawn, some = {}, next(iter(people.values()))
        for name, noise in self.model.noises:
            size = self.groups.each(
                lambda p, x, noise=noise: noise.size(t, self.with_totals(x), p), p, people
            )
            drawn[name] = noise.drawn(draw, self.groups.like(size, some) / jnp.sqrt(dt))
        return {**p, **drawn}

    def derived(self) -> dict[str, Scalar]:
        """The model's derived quantities, such as R0."""
        p = self.at(self.first.start, self.first, mean_beta=True)

        def value(name: str, function: Callable[[Values], Array]) -> Array:
            if not (self.groups and name == "R0"):
                return self.groups.average(self.groups.each(function, p), p)
            everyone = "S" if "S" in self.susceptible else self.susceptible[0]
            people = {x: p["population"] * (x == everyone) for x in self.compartments}
            return _growth.reproduction(self, self.first.start, people, p)

        return {name: jnp.asarray(value(name, f), float) for name, f in self.model.derived}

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
        found = {"beta": self.groups.average(jnp.asarray(p.get("beta", jnp.nan)), p)}
        if self.groups:
            own = {
                name: people.get(name, jnp.zeros(self.groups.shape)) for name in self.compartments
            }
            found["effective"] = _growth.reproduction(self, row.end, own, p)
        elif (
            number := effective(self.model, p, people, self.by_role(Role.EXPONENT, 1.0))
        ) is not None:
            found["effective"] = number
        if growth and self.infected and people.keys() >= set(self.compartments):
            found["growth"] = growth(self, row, people, p)
        return found

    def with_totals(self, people: Mapping[str, Array]) -> People:
        whole = {n: parts for n, parts in self._totals.items() if set(parts) <= people.keys()}
        sums = {n: reduce(add, (people[k] for k in parts)) for n, parts in whole.items()}
        return {**people, **sums}

    def initial(self) -> Array:
        """The compartments' sizes when the first interval opens: a flat state, after any lanes."""

        def sizes(p: Values) -> Array:
            given = self.model.initial(p)
            return jnp.array([given.get(name, 0.0) for name in self.compartments], float)

        found = self.groups.each(
            partial(self.in_lanes, sizes), self.at(self.first.start, self.first)
        ).T
        return found.reshape(*found.shape[:-2], -1) if self.groups else found

    def named(self, vector: Array | np.ndarray) -> People:
        """The compartments in a flat state, or in the last axis of an array."""
        return {name: self.groups.part(vector, k) for k, name in enumerate(self.compartments)}

    def rates(
        self, t: Scalar, people: People, p: Values, checked: bool = True, drawn: bool = False
    ) -> list[Array]:
        """Each channel's rate: per head, or in total for one that comes from outside.

        A negative rate makes it NaN. For a state that is only tried, and so not `checked`, a
        negative rate counts as zero. A `drawn` state has no solver's error.

        An infection sees its group as if made up of the people whom it meets, and β times the
        number of its contacts.
        """

        def rate(flow: Flow, people: People, p: Values) -> ArrayLike:
            value = flow.rate(t, self.with_totals(people), p)
            if not any(flow is other for other in self.signed):
                return value + p[SOUND] if self.signed else value
            value = jnp.where(jnp.less(value, 0), 0.0, value) + p[SOUND]
            return jnp.where(
                checked and is_negative(self, flow, t, people, p, drawn), jnp.nan, value
            )

        def in_group(
            p: Values, people: People, mixing: tuple[People, Scalar] | None
        ) -> list[Array]:
            def own(flow: Flow) -> ArrayLike:
                if mixing is None or not self.infects(flow):
                    return rate(flow, people, p)
                if self.model.uses_beta:
                    return rate(flow, mixing[0], {**p, "beta": p["beta"] * mixing[1]})
                return rate(flow, mixing[0], p) * mixing[1]

            return [jnp.asarray(sum(map(own, c.flows)), float) for c in self.channels]

        mixing = (self.groups.met(people, p), self.groups.contacts) if self.groups else None
        some = next(iter(people.values()))
        return [self.groups.like(x, some) for x in self.groups.each(in_group, p, people, mixing)]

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
