"""The flows, and the reports that are drawn from them."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Lanes, Params, PyTree, Scalar, T, Values
from ..data import DOUBT, MAIN, TESTED, WINDOW, Series, every_stream
from ..models import SHARE_LEVEL, Model
from ..numerics import Sampler, take
from ._flows import Flows
from ._observation import Observation
from ._state import People, Row, State
from ._windows import weights_by_stream

_MOST_EARLIER = 3.0  # the logarithm of how far counts before the series may exceed its first

ByStream = dict[str, Array]


class Dynamics(Flows):
    """A model with its parameters and series. It is built while tracing.

    A row has a true count of each of the model's `observables`. Each stream's report is drawn about
    a weighted sum of those and of earlier ones, which is said to be `due`.

    Attributes:
        streams: Their names, the main one first.
        lags: How many earlier counts a report can depend on.
    """

    def __init__(self, model: Model, params: Params, series: Series, whole: bool = False) -> None:
        super().__init__(model, params, series, whole)
        weights, rows = weights_by_stream(model, series), self.rows
        self.streams, self._width = tuple(every_stream(series)), len(model.observables)
        self.lags = 0 if not weights else weights[MAIN].shape[-1] - self._width

        def own(name: str, stream: Series) -> Row:
            columns = {key: jnp.asarray(x) for key, x in stream.columns.items()}
            return Row(*rows[:2], {}, columns, jnp.asarray(stream.cases), weights[name])

        streams = {name: own(name, stream) for name, stream in series.streams.items()}
        self.rows = rows._replace(weights=weights.get(MAIN), streams=streams or None)
        self.first = jax.tree.map(lambda x: x[0], self.rows) if weights else self.first

    def observation(self, row: Row, stream: str = MAIN, group: Array | None = None) -> Observation:
        p, law = self.groups.values(self.at(row.end, row), group), self.model.errors
        columns, report = row.of(stream).after, row.of(stream).report
        if self.groups:
            columns, report = take((columns, report), group)
        if stream != MAIN:
            declared = self.model.streams[stream]
            p, law = declared.view(p | {TESTED: 0.0} | columns), declared.law
        if (size := law.dispersion) and columns.keys() & {WINDOW, DOUBT}:
            # A sum of rows scatters less than one.
            p[size] = 1 / (1 / (p[size] * columns.get(WINDOW, 1.0)) + columns.get(DOUBT, 0.0))
        return Observation.of(law, p, report, every_stream(self.series)[stream].broadest)

    def observing(self, function: Callable[..., T], row: Row, stream: str, *values: PyTree) -> T:
        """`function(observation, *values)` for each group."""
        return self.groups.map(
            lambda k, *x: function(self.observation(row, stream, k), *x), *values
        )

    def for_each_report(self, function: Callable[..., PyTree], *values: Array) -> PyTree:
        """`function(observation, *values)`. All arrays run through rows, streams and groups."""
        tables = [x.reshape(len(self.series), -1, *self.groups.shape) for x in values]

        def in_row(row: Row, *values: Array) -> PyTree:
            each = enumerate(self.streams)
            found = [self.observing(function, row, s, *(x[k] for x in values)) for k, s in each]
            return jax.tree.map(lambda *x: jnp.stack(x), *found)

        return jax.tree.map(jnp.ravel, jax.vmap(in_row)(self.rows, *tables))

    def counts(self, people: People, tally: Array) -> list[Array]:
        """The row's true count of each observable."""
        return [self.observed(people, tally, name) for name in self.model.observables]

    def grows(self, observable: str) -> bool:
        """Whether it is in proportion to the number infected."""
        parts = self._parts(observable)
        return self.model.is_flow(observable) or not set(parts).isdisjoint(self.infected)

    def before_start(self, growth: Scalar, ages: Array) -> Array:
        """Counts at these times before the series, over that at its start."""
        return jnp.exp(jnp.minimum(-growth * ages, _MOST_EARLIER))

    def first_earlier(self) -> Array:
        """The true counts before the first row, newest first. They grew as they do at its start."""
        row, interval, names = self.first, self.series.interval, self.model.observables

        def counts(p: Values, sizes: Array) -> Array:
            people = self.named(sizes)
            events = [total * interval for total in self.totals(row.start, people, p)]
            moved, tally = self.moved(people, jnp.zeros(self.groups.shape), events)
            now = self.counts(people | {name: moved[name] for name in self.counters}, tally)
            growth = self.growth(row._replace(duration=0 * row.duration), people, p)
            rows = np.arange(self.lags // self._width)
            ages = [(rows + self.model.is_flow(x) / 2) * interval * self.grows(x) for x in names]
            shares = self.before_start(growth, jnp.asarray(np.transpose(ages)))
            earlier = jnp.stack(now) * (shares[..., None] if self.groups else shares)
            return earlier.reshape(-1, *self.groups.shape)

        p, sizes = self.at(row.start, row), self.initial()
        if sizes.ndim == 1:
            return counts(p, sizes)
        return jax.vmap(lambda k: counts(self.in_lane(p, k), sizes[k]), 0, -1)(
            jnp.arange(len(sizes))
        )

    def swing(self, drivers: Mapping[str, Array], stream: str) -> Array | int:
        """The logarithm of the drivers' factor on a stream's reports."""
        own = (k for k, d in self.drivers.items() if d.of_reports and d.stream == stream)
        return sum(self.in_every_group(drivers)[k][0] for k in own)

    def due(self, row: Row, state: State, stream: str = MAIN) -> Lanes:
        """The count behind this row's report."""
        counts, weights = self.counts(state.people, state.tally), row.of(stream).weights
        if weights is None:
            return counts[0]

        def weighed(weights: Array, counts: list[Array], earlier: Array | None) -> Lanes:
            before = 0.0 if earlier is None or not self.lags else weights[self._width :] @ earlier
            return jnp.asarray(sum(weights[k] * count for k, count in enumerate(counts)) + before)

        each = jax.vmap(weighed, (0, 0, 1)) if self.groups else weighed
        due = each(weights, counts, state.earlier)
        return due * jnp.exp(self.swing(state.drivers, stream))

    def remembered(self, state: State) -> State:
        """At the end of a row, with its counts among the earlier ones."""
        if state.earlier is None:
            return state
        counts = jnp.stack(self.counts(state.people, state.tally))
        return state._replace(earlier=jnp.concatenate([counts, state.earlier[: -self._width]]))

    def due_by_row(
        self, rows: Row, states: People, tallies: Array, earlier: Array | None = None
    ) -> ByStream:
        """`due` for paths, by row and any lanes. Without `earlier` they begin the series."""
        counts, width = self.counts(states, tallies), self._width
        if rows.weights is None:
            return {MAIN: counts[0]}
        if earlier is None:
            first = self.first_earlier() if self.lags else jnp.zeros((0, *self.groups.shape))
            earlier = jnp.multiply.outer(first, jnp.ones(counts[0].shape[first.ndim :]))
        lags = self.lags // width

        def due(stream: str) -> Array:
            k = self.model.observables.index(self.model.seen_by(stream))
            every = jnp.concatenate([earlier[k::width][::-1], counts[k]])
            weights = jnp.asarray(rows.of(stream).weights)[..., k::width]

            def add(total: Array, lag: Array) -> tuple[Array, None]:
                moved = jax.lax.dynamic_slice_in_dim(every, lags - lag, len(total))
                return total + (moved.T * weights[..., lag].T).T, None

            total = jax.lax.scan(add, jnp.zeros_like(counts[k]), jnp.arange(lags + 1))[0]
            drifts = stream == self.model.drifting_stream and SHARE_LEVEL in states
            return total * jnp.exp(states[SHARE_LEVEL]) if drifts else total

        return {stream: due(stream) for stream in self.streams}

    def reports(self, rows: Row, due: ByStream, key: Array, exact: bool = False) -> ByStream:
        """Random reports, given the counts behind them, by row and lane."""

        def report(inputs: tuple[Row, ByStream, Array]) -> ByStream:
            (row, due, key), found = inputs, {}
            for k, stream in enumerate(self.streams):

                def sample(
                    group: Array | None, due: Lanes, k: int = k, name: str = stream
                ) -> Lanes:
                    step = k if group is None else k + group * len(self.streams)
                    draw = Sampler(key, len(due), step, exact, self.first_lane)
                    return self.observation(row, name, group).sample(draw, due)

                found[stream] = self.spoiled(self.groups.map(sample, due[stream]), [due[stream]])
            return found

        return jax.lax.map(report, (rows, due, jax.random.split(key, len(due[MAIN]))))
