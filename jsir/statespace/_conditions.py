"""What the flows read at each time: the parameters, the series' columns, β and its drivers."""

import copy
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any, Self

import jax
import jax.numpy as jnp

from .._types import Array, Lanes, Params, Scalar, Values
from ..data import IMPORTED, Series, total
from ..models import (
    ROW,
    ByGroup,
    Model,
    Role,
    complete,
    with_role,
)
from ..numerics import Sampler
from ._groups import Groups
from ._negative import SOUND
from ._state import Row
from ._windows import arrivals

PATH = "drift.path"  # a column that gives the level of a drift


class Conditions:
    """Built while tracing.

    Attributes:
        rows: The series' intervals, as one `Row` of arrays.
        drivers: The random factors on β that are switched on.
        groups: Their axis, if the series has any.
        first_lane: The index of the first replicate, if a simulation is made in parts.
    """

    first_lane: Array | None = None

    def __init__(self, model: Model, params: Params, series: Series) -> None:
        self.model, self.series, self.domains = model, series, model.parameters(series)
        self.given, self._by_lane = params, dict[str, Array]()
        self.params = complete(model, params, series)
        by_group = (name for name, domain in self.domains.items() if isinstance(domain, ByGroup))
        self._own = {*by_group, *series.columns, SOUND}  # before `at` has filled in the rest
        self._derived = [name for name, value in self.params.items() if callable(value)]
        self.groups = Groups(series, {*self._own, *self._derived, *dict(model.noises), "beta"})
        after = {name: jnp.asarray(values) for name, values in series.columns.items()}
        before = {name: jnp.concatenate([x[:1], x[:-1]]) for name, x in after.items()}
        lengths = series.durations[:, None] if self.groups else series.durations
        if "births" in after:
            before["births"] = after["births"] = after["births"] / lengths
        if IMPORTED in after:
            before[IMPORTED] = after[IMPORTED] = arrivals(series) / lengths
        if PATH in after:
            before[PATH] = before[PATH].at[0].set(0.0)
        starts, durations = map(jnp.asarray, (series.times - series.durations, series.durations))
        self.rows = Row(starts, durations, before, after, jnp.asarray(series.cases))
        self.first = jax.tree.map(lambda x: x[0], self.rows)
        known, drivers = self.params | self.first.before, model.active_drivers()
        self.drivers = {str(k): d for k, d in enumerate(drivers) if not d.is_off(known)}

    def by_role(self, role: Role, otherwise: float) -> Array | float:
        """The value of the parameter with this role."""
        return next((self.params[name] for name in with_role(self.domains, role)), otherwise)

    def at(self, t: Scalar, row: Row, mean_beta: bool = False) -> dict[str, Array]:
        """Parameters and columns at a time within `row`."""
        share = (t - row.start) / row.duration
        p = self.params | {k: a + share * (row.after[k] - a) for k, a in row.before.items()}
        p[ROW] = self.series.interval
        p |= {name: noise.mean for name, noise in self.model.noises}
        constants = {}  # which have to stay Python's numbers, to switch flows off

        def following(p: Values) -> dict[str, Array]:
            found = self._following(t, dict(p), mean_beta)
            constants.update({k: x for k, x in found.items() if isinstance(x, int | float)})
            return found

        return p | self.groups.each(following, p, own=self._own) | constants

    def _following(self, t: Scalar, p: dict[str, Array], mean_beta: bool) -> dict[str, Array]:
        """Of one group, the defaults that depend on other values, and β."""
        for name in self._derived:
            p[name] = self.params[name](p)
        if self.model.uses_beta:
            shape = self.model.shape
            beta = partial(shape.mean, total(self.series)) if mean_beta else partial(shape.value, t)
            p["beta"] = self.in_lanes(beta, p)
            if PATH in p:
                p["beta"] *= jnp.exp(p[PATH])
            if SOUND in p:  # for the methods that read β and not the flows
                p["beta"] += p[SOUND]
        return {name: p[name] for name in (*self._derived, *["beta"] * self.model.uses_beta)}

    def with_lanes(self, params: Mapping[str, Array]) -> Self:
        """A copy in which these parameters have a value for each lane, along their last axis."""
        changed = copy.copy(self)
        changed.params, changed._by_lane = self.params | dict(params), dict(params)
        return changed

    def in_lanes(self, function: Callable[[Values], Array], p: Values) -> Array:
        """`function(p)` for a function that may not be elementwise, with any lanes last."""
        if not self._by_lane:
            return function(p)
        names = [*self._by_lane, *(name for name in self._derived if jnp.ndim(p[name]))]
        each = jax.vmap(lambda own: jnp.asarray(function({**p, **own})), -1, -1)
        return each({name: p[name] for name in names})

    def in_lane(self, p: Values, lane: Array) -> dict[str, Array]:
        """One lane's values, if the parameters have lanes."""
        following = (name for name in (*self._derived, "beta") if name in p)
        by_lane = [name for name in following if jnp.ndim(p[name]) > len(self.groups.shape)]
        return {**p, **{name: p[name][..., lane] for name in (*self._by_lane, *by_lane)}}

    def is_common(self, key: str) -> bool:
        """Whether the state of this driver is one for all the groups, and so has no such axis."""
        return bool(self.groups) and not self.model.is_by_group(self.drivers[key])

    def _draws_for(self, key: str, draw: Sampler) -> Sampler:
        return self.groups.common(draw) if self.is_common(key) else draw

    def first_drivers(self, draw: Sampler) -> dict[str, Lanes]:
        p, each = self.at(self.first.start, self.first), self.drivers.items()
        return {k: x for k, d in each if (x := d.init(p, self._draws_for(k, draw))) is not None}

    def stepped(self, key: str, p: Values, state: Lanes | None, dt: Scalar, draw: Sampler) -> Any:
        """A driver's state a step later. One that keeps none is drawn for each group."""
        draw = draw if state is None else self._draws_for(key, draw)
        return self.drivers[key].step(p, state, dt, draw)

    def drive(
        self, t: Scalar, p: Values, states: dict[str, Lanes], dt: Scalar, draw: Sampler
    ) -> tuple[dict[str, Lanes], Lanes | None]:
        """The drivers' states a step later, and the product of their values if there are any."""
        moved = {k: self.stepped(k, p, states.get(k), dt, draw) for k in self.drivers}
        kept = {k: jnp.asarray(moved.get(k, x)) for k, x in states.items()}
        moved |= self.in_every_group(kept)
        values = [d.value(t, p, moved[k]) for k, d in self.drivers.items() if not d.of_reports]
        return kept, reduce(jnp.multiply, values) if values else None

    def in_every_group(self, states: Mapping[str, Array]) -> dict[str, Array]:
        """The drivers' states, each with the second axis for any groups."""

        def spread(x: Array) -> Array:
            return jnp.broadcast_to(x[:, None], (len(x), self.groups.count, *x.shape[1:]))

        return {k: spread(x) if self.groups and self.is_common(k) else x for k, x in states.items()}

    def levels(self, drivers: Mapping[str, Array]) -> dict[str, Array]:
        """What the states show of the drivers."""
        states = self.in_every_group(drivers)
        return {name: states[k][0] for name, k in self.shown.items() if k in states}

    @property
    def shown(self) -> dict[str, str]:
        return {driver.shown: k for k, driver in self.drivers.items() if driver.shown}

    def scaled(self, p: Values, factor: Array | None) -> Values:
        """With β times this factor."""
        return p if factor is None else {**p, "beta": self.groups.like(p["beta"], factor) * factor}
