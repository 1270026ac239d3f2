"""Simulated epidemics and their reports."""

from collections.abc import Iterator
from math import ceil
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import InputError, check_range
from .._types import Array, Float, Params
from ..data import MAIN, MAX_CELLS, WINDOW, Clock, Series, by_replicate, every_stream
from ..models import Model, Parameter, Role, check_total, is_constant, prepare
from ..numerics import as_key, is_traced, kernel, shifted
from ._dynamics import ByStream, Dynamics
from ._hazard import Hazard
from ._negative import NEGATIVE_ADVICE, negative_rate
from ._process import MAX_VALUES, Process

_PART = 10_000_000  # numbers in each part of a simulation that is made in parts
_MOST_WEIGHTS = 50_000_000  # of earlier rows in the reports
_WIDEST = 10_000  # numbers in a lane's state, with the longest history and delay
_DELAY = {"delay": Parameter(default=0.0, role=Role.DELAY)}


class Simulation(eqx.Module):
    """Arrays indexed by replicate, row and any group.

    Attributes:
        cases: The reports.
        counts: The true counts behind them, before any delay.
        states: Each compartment at the rows' times, and `drift`, the log of any drift's factor.
        streams: The reports of each further stream.
        series: The intervals simulated. `to_stack` gives the replicates ready to fit.
    """

    cases: Float[Array, "replicate row"]
    counts: Float[Array, "replicate row"]
    states: dict[str, Float[Array, "replicate row"]]
    series: Series
    _order: tuple[str, ...] = eqx.field(static=True)
    streams: dict[str, Float[Array, "replicate row"]] = eqx.field(default_factory=dict)

    def to_stack(self) -> list[Series]:
        """Each replicate as a series, named by its number (from 1)."""
        cases, with_cases = np.asarray(self.cases), self.series.with_cases
        others = {name: np.asarray(x) for name, x in self.streams.items()}
        each = ({name: x[k] for name, x in others.items()} for k in range(len(cases)))
        return [with_cases(cases[k], str(k + 1), streams) for k, streams in enumerate(each)]

    def to_pandas(self) -> pd.DataFrame:
        """One row for each replicate (from 1) and time."""
        states = {name: self.states[name] for name in self._order}
        others = {f"reports_{name}": x for name, x in self.streams.items()}
        arrays = {"cases": self.cases, **others, **states, "true_count": self.counts}
        return by_replicate(self.series.clock.labels(self.series.times), arrays, self.series.groups)


def simulate(
    model: Model,
    params: Params,
    times: Series | ArrayLike,
    *,
    key: Array | int,
    process: Process | None = None,
    replicates: int = 1,
) -> Simulation:
    """Simulate the model and its reports. It works under `jit` and `vmap`.

    A replicate depends on the key and its own index, not on how many there are.

    Args:
        model: The model.
        params: Its parameters. `s0` and `i0` hold one interval before the first time. A `delay`
            moves the reports later by whole rows, and leaves the first ones missing.
        times: Increasing report times, or a series whose intervals, columns, streams, groups
            and way of reporting are to be used.
        key: A JAX random key, or a seed.
        process: `Hazard()` unless given; or `ODE()`, `Gillespie()`, `TauLeap()`, `PoissonSteps()`,
            `Euler()` or `Renewal()`.
        replicates: How many to simulate. With their compartments they may come to 120 million
            numbers.

    Returns:
        The reports, the true counts and the compartments, by replicate and row.

    Examples:
        >>> import jsir
        >>> truth = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
        >>> runs = jsir.simulate(jsir.sir(), truth | {"population": 1e5}, range(1, 21), key=1)
        >>> runs.cases.shape
        (1, 20)
    """
    plan = _Plan.of(model, params, times, key, process, replicates)
    if replicates > (most := plan.held(replicates, MAX_VALUES)):
        raise InputError(
            f"A simulation in memory holds at most {MAX_VALUES:,} numbers, which is {most:,} of "
            "these replicates; lower option `replicates`, or use the command simulate, which "
            "writes them as it goes."
        )
    return plan.run(None, replicates, replicates)


def simulate_in_parts(
    model: Model, params: Params, series: Series, key: int, process: Process, replicates: int
) -> Iterator[Simulation]:
    """The replicates of `simulate`, some at a time. The process has to heed `first_lane`."""
    plan = _Plan.of(model, params, series, key, process, replicates)
    parts = ceil(replicates / max(plan.held(replicates, _PART), 1))
    lanes = ceil(replicates / parts)  # the same in each part, so that it is compiled once
    for first in range(0, replicates, lanes):
        yield plan.run(first, lanes, min(lanes, replicates - first))


class _Plan(NamedTuple):
    """The checked arguments of a simulation."""

    model: Model
    params: Params
    series: Series
    process: Process
    key: Array

    @staticmethod
    def of(
        model: Model,
        params: Params,
        times: Series | ArrayLike,
        key: Array | int,
        process: Process | None,
        replicates: int,
    ) -> "_Plan":
        series = times if isinstance(times, Series) else _blank(times)
        for name in model.streams.keys() - series.streams.keys():
            series = series.with_stream(name, np.nan)
        check_size(series, replicates)
        process = process or Hazard()
        if not isinstance(process, Process):
            raise InputError("Give option `process` a process such as jsir.Hazard().")
        model, values = prepare(simulated_model(model, process), params, series)
        process.check_model(model, series)
        process = process.bind(values, series)
        check_total(model, values, series)
        return _Plan(model, values, series, process, as_key(key))

    def held(self, replicates: int, values: int) -> int:
        """How many of these replicates come to no more than so many numbers."""
        model, params, series, process, _ = self
        columns = 2 + len(model.compartments) + len(model.totals) + model.drifts
        columns += 2 * len(series.streams)
        each, values = columns * series.cases.size, values - _weights(series)
        if (
            replicates * (each + _WIDEST * max(len(series.groups), 1)) <= values
        ):  # which spares tracing the state
            return replicates
        width = eqx.filter_eval_shape(lambda: process.width(Dynamics(model, params, series, True)))
        return min(replicates, values // (each + width))

    def run(self, first: int | None, lanes: int, kept: int) -> Simulation:
        """The first `kept` of these lanes."""
        model, params, series, process, key = self
        start = None if first is None else np.array(first, np.uint32)
        reports, counts, states, turnover = _simulate(*self, lanes, start)
        if kept < lanes:
            reports, counts, states = jax.tree.map(lambda x: x[:kept], (reports, counts, states))
        cases = reports.pop(MAIN)
        if not is_traced(cases):
            process.check(float(turnover), series)
            if (broken := ~np.isfinite(counts) | np.isinf(cases)).any():
                row, which = np.argwhere(broken.swapaxes(0, 1))[0, :2]
                lane = np.array((first or 0) + which, np.uint32)

                def alone(params: Params) -> Array:
                    return _simulate(model, params, series, process, key, 1, lane)[1]

                if cause := negative_rate(model, params, series, alone):
                    raise InputError(f"{cause}; {NEGATIVE_ADVICE}.")
                time = series.clock.text(series.times[row])
                raise InputError(f"The simulation broke down at time {time}; {process.trouble}.")
        order = tuple(dict.fromkeys([*model.compartments, *dict(model.totals), *states]))
        return Simulation(cases, counts, states, series, order, reports)


def check_size(series: Series, replicates: int) -> None:
    if replicates > (most := MAX_CELLS // series.cases.size):
        cause = f"A simulation has at most {MAX_CELLS:,} reports"
        raise InputError(f"{cause}; lower option `replicates` to {most:,}.")
    check_range("replicates", replicates, 1, most)
    if _weights(series) > _MOST_WEIGHTS:
        cause = f"The rows times the rows that a delay spans may be at most {_MOST_WEIGHTS:,}"
        raise InputError(f"{cause}; simulate fewer rows, or shorten option `delays`.")


def _weights(series: Series) -> int:
    each = every_stream(series).values()
    spans = [x.widest - 1 + (0 if x.delays is None else len(x.delays)) for x in each]
    return series.cases.size * len(spans) * max(spans)


def simulated_model(model: Model, process: Process) -> Model:
    """The model with the parameters that only a simulation has."""
    return process.adapt(model).with_parameters(_DELAY)


def _blank(times: ArrayLike) -> Series:
    _, numbers = Clock.of(times, None)
    if numbers.ndim != 1 or not len(numbers) or not np.all(np.diff(numbers) > 0):
        raise InputError("The times to simulate must be a list that increases.")
    gaps = np.diff(numbers)
    return Series(times, np.nan, duration=np.append(gaps[0] if len(gaps) else 1.0, gaps))


@kernel
def _simulate(
    model: Model,
    params: Params,
    series: Series,
    process: Process,
    key: Array,
    lanes: int,
    first_lane: Array | None,
) -> tuple[ByStream, Array, dict[str, Array], Array]:
    dynamics = Dynamics(model, params, series, whole=True)
    dynamics.first_lane = first_lane
    path_key, report_key = jax.random.split(key)
    turnover = process.turnover(dynamics)
    spoil = jnp.where(process.too_long(turnover), jnp.nan, 0.0)
    people, tallies = jax.tree.map(lambda x: x + spoil, process.paths(dynamics, path_key, lanes))
    counts = dynamics.observed(people, tallies)
    due = dynamics.due_by_row(dynamics.rows, people, tallies)
    reports = dynamics.reports(dynamics.rows, due, report_key, getattr(process, "exact", False))
    for name, stream in every_stream(series).items():
        if WINDOW in stream.columns:  # a row that a later report sums has none of its own
            first = jnp.arange(len(series)) + 1 - stream.columns[WINDOW].T
            opens = jax.lax.cummin(first, axis=first.ndim - 1, reverse=True)[..., 1:]
            summed = (
                jnp.zeros(first.shape, bool).at[..., :-1].set(opens <= jnp.arange(len(series) - 1))
            )
            reports[name] = jnp.where(summed.T[..., None], jnp.nan, reports[name])
    if not is_constant(delay := dynamics.by_role(Role.DELAY, 0.0), 0):
        rows = jnp.round(delay / series.interval).astype(int)
        moved = jax.vmap(lambda x: shifted(x, -rows), 1, 1)(reports[MAIN].reshape(len(series), -1))
        reports[MAIN] = moved.reshape(counts.shape)
    states = dynamics.with_totals({n: x for n, x in people.items() if n not in dynamics.counters})
    reports, counts, states = jax.tree.map(
        lambda x: jnp.moveaxis(x, -1, 0), (reports, counts, states)
    )
    return reports, counts, states, turnover
