"""Simulated epidemics and their reports."""

from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pandas as pd
from jax import Array, lax
from numpy.typing import ArrayLike

from .._errors import InputError
from ..data import MAX_CELLS, Clock, Series
from ..models import HEAD_COUNTS, Model, Parameter, Params, is_constant, prepare
from ..numerics import Sampler, as_key, is_traced, kernel, shifted
from ._dynamics import Dynamics, Row
from ._hazard import Hazard
from ._ode import ODE
from ._stochastic import Process, Stepped, Stochastic

_DELAY = {"delay": Parameter(default=0.0)}


class Simulation(eqx.Module):
    """Arrays indexed by replicate and row.

    Attributes:
        cases: The reports.
        counts: The true counts behind them.
        states: Each compartment at the rows' times.
        series: The intervals simulated. `series.with_cases(cases[k])` is replicate k, ready to fit.
    """

    cases: Array
    counts: Array
    states: dict[str, Array]
    series: Series
    _order: tuple[str, ...] = eqx.field(static=True)

    def to_stack(self) -> list[Series]:
        """Each replicate as a series, named by its number (from 1)."""
        cases, with_cases = np.asarray(self.cases), self.series.with_cases
        return [with_cases(row, str(k)) for k, row in enumerate(cases, 1)]

    def to_pandas(self) -> pd.DataFrame:
        """One row for each replicate (from 1) and time."""
        replicates, rows = self.cases.shape
        columns = {"cases": self.cases, **{n: self.states[n] for n in self._order}}
        return pd.DataFrame(
            {
                "replicate": np.repeat(np.arange(1, replicates + 1), rows),
                "time": np.tile(self.series.clock.labels(self.series.times), replicates),
                **{name: np.ravel(values) for name, values in columns.items()},
                "true_count": np.ravel(self.counts),
            }
        )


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
        times: Increasing report times, or a series whose intervals and columns are to be used.
        key: A JAX random key, or a seed.
        process: `Hazard()` unless given; or `ODE()`, `Gillespie()`, `TauLeap()`, `PoissonSteps()`
            or `Renewal()`.
        replicates: How many to simulate.
    """
    series = times if isinstance(times, Series) else _blank(times)
    if not 1 <= replicates <= MAX_CELLS / len(series):
        raise InputError(
            f"Set option `replicates` from 1 to {MAX_CELLS // len(series):,} for this many reports."
        )
    process = process or Hazard()
    if not isinstance(process, Process):
        raise InputError("Give option `process` a process such as jsir.Hazard().")
    model, values = prepare(simulated_model(model, process), params, series)
    process = process.bind(values, series)
    people = values.get("population", series.columns.get("population"))
    if "s0" in values and people is not None and not is_traced((values, people)):
        total = sum(values.get(name, 0.0) for name in HEAD_COUNTS)
        if total > 1.05 * np.ravel(people)[0]:  # s0 is often rounded up to the population
            raise InputError(f"The initial counts add up to {total:g}, more than the population.")
    cases, counts, states, turnover = _simulate(
        model, values, series, process, as_key(key), replicates
    )
    if not is_traced(cases):
        if isinstance(process, Stepped):
            process.check(float(turnover), series)
        if (broken := ~np.isfinite(counts).all(axis=0) | np.isinf(cases).any(axis=0)).any():
            raise InputError(
                f"The simulation broke down at time {series.clock.text(series.times[broken][0])}; "
                f"{process.trouble}."
            )
    order = (*model.compartments, *dict(model.totals))
    return Simulation(cases, counts, states, series, order)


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
    model: Model, params: Params, series: Series, process: Process, key: Array, lanes: int
) -> tuple[Array, Array, dict[str, Array], Array]:
    dynamics = Dynamics(model, params, series, everything=True)
    path_key, report_key = jr.split(key)
    exact, turnover = getattr(process, "exact", False), jnp.zeros(())
    if isinstance(process, Stochastic):
        states, counts = process.paths(dynamics, series, path_key, lanes)
    elif isinstance(process, ODE):
        path = jnp.maximum(process.solve(model, params, series, everything=True), 0.0)
        path = jnp.repeat(path[:, None], lanes, axis=1)
        states, counts = dynamics.named(path), path[..., -1]
    if isinstance(process, Stepped):
        turnover = process.turnover(dynamics, series)
        spoil = jnp.where(process.too_long(turnover), jnp.nan, 0.0)
        states, counts = jax.tree.map(lambda x: x + spoil, (states, counts))
    counts = dynamics.observed(states, counts)

    def report(inputs: tuple[Row, Array, Any]) -> Array:
        row, count, key = inputs
        draw = Sampler(key, lanes, exact=exact)
        return model.errors.sample(draw, count, dynamics.at(row.end, row))

    cases = lax.map(report, (dynamics.rows, counts, jr.split(report_key, len(series))))
    if not is_constant(delay := dynamics.params["delay"], 0):
        rows = jnp.round(delay / series.interval).astype(int)
        cases = jax.vmap(lambda lane: shifted(lane, -rows), 1, 1)(cases)
    return cases.T, counts.T, jax.tree.map(jnp.transpose, dynamics.with_totals(states)), turnover
