"""Checking a reconstruction's input, running it, and turning its arrays into a `Result`."""

from collections.abc import Iterable
from functools import cache
from math import inf, isfinite
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._copies import updated
from .._errors import InputError, choices
from .._types import ArrayLike, Key, Params
from ..data import COMPLETE, IMPORTED, WEEKDAY, WINDOW, Series, check_counts
from ..models import STANDARD, Model, Parameter, Seasonal, check_names, check_value, stages
from ..numerics import Kernel, as_key, is_traced, kernel, one_off
from ..results import EFFECTIVE, Estimate, Problem, Result, over_cycles
from ._jagan import SI
from ._method import Method, Reconstruction, Task
from ._problems import problems
from ._regression import Regressing
from ._setting import Setting, is_replenished

_DOMAINS = STANDARD | {"delay": Parameter(), "s_mean": Parameter()}
_NEUTRAL = ("alpha", "imports", "waning", "noise")  # at their defaults they ask for nothing
_SEASONAL = Seasonal()
_LEAST_ROWS = 8
_SHORT = 5000  # rows, up to which the compiler is the longer wait

_index = cache(pd.Index)

Columns = dict[str, Any]  # NumPy arrays, which a `Reconstruction` declares as JAX's


def _checked_params(model: Model, params: Params, series: Series, method: Method) -> Params:
    latent, _ = stages(model)
    takes = [name for name in method.takes if latent or name not in ("sigma", "e0")]
    values: dict[str, ArrayLike] = {}
    check_names(params.keys() & series.columns.keys(), _DOMAINS, series)
    for name, value in params.items():
        if name not in takes:
            neutral = name in _NEUTRAL and not is_traced(value)
            if neutral and np.all(value == _DOMAINS[name].default):
                continue
            raise method.error(f"takes no parameter '{name}'; {choices(name, takes)}")
        values[name] = value = check_value(name, value, _DOMAINS[name])
        if not is_traced(value) and value == 0:
            if name in ("gamma", "sigma", "rho", "s0", "s_mean"):
                raise InputError(f"Parameter {name} must be above 0 for the {method.name} method.")
            values[name] = 0.0
    known = {*values, *series.columns}
    if latent and "sigma" not in known:
        raise InputError("No value is set for sigma.")
    rho = series.columns.get("rho")
    if rho is not None and not is_traced(rho) and not np.all((rho > 0) & (rho <= 1)):
        raise InputError("Every value in the column rho must be above 0 and at most 1.")
    if "rho" not in known and not is_replenished(values, series):
        cause = f"Without births the {method.name} method cannot find rho"
        raise InputError(f"{cause}; give option `births`, set rho, or use the trajectory method.")
    if "population" not in known:
        closed = not is_replenished(values, series) and known & {"s0", "s_mean", "susceptibles"}
        if "waning" in known or not (closed or "births" in known):
            raise InputError("The population is not known; give it with option `population`.")
    return values


def _undistorted(series: Series, method: Method) -> tuple[Series, Method]:
    """Weekdays and lateness are divided out of the counts, and the method undoes the delays.

    A range stands as its middle, and a report of several rows is shared equally among them.
    """
    if series.groups and isinstance(method, Method):
        raise method.error("has no groups; use a likelihood method.")
    if series.streams and isinstance(method, Method):
        raise method.error("takes one column of counts; leave out the further streams.")
    if series.is_plain or not isinstance(method, Method):
        return series, method
    if IMPORTED in series.columns or (series.widest > 1 and is_traced(series.cases)):
        raise method.error("takes no imported cases or traced sums; use a likelihood method.")
    if series.delays is not None:
        if method.delays is not None or is_traced(series.delays):
            raise InputError("Give the delays once, and untraced: to the series or to the method.")
        method = updated(method, delays=tuple(np.trim_zeros(series.delays, "b").tolist()))
    cases = series.rough / series.columns.get(WEEKDAY, 1.0) / series.columns.get(COMPLETE, 1.0)
    for k in np.flatnonzero(series.columns[WINDOW] > 1) if series.widest > 1 else ():
        rows = int(series.columns[WINDOW][k])
        cases[k + 1 - rows : k + 1] = cases[k] / rows
    columns = {name: x for name, x in series.columns.items() if not name.startswith("report.")}
    return updated(series, cases=cases, columns=columns, delays=None, widest=1, broadest=0), method


def _prepare(model: Model, params: Params, series: Series, method: Method) -> tuple:
    if not isinstance(method, Method):
        raise InputError("Give option `method` a reconstruction method such as jsir.SI().")
    latent, infectious = stages(model)
    if (latent or len(infectious) > 1) and not isinstance(method, SI):
        raise method.error("has no stages; use the sir model, or method si.")
    if model.observe not in ("infection", "onset", "removal"):
        raise method.error("needs new cases or deaths for option `observe`.")
    if len(series) < max(_LEAST_ROWS, len(method.delays or ())):
        raise InputError(f"{len(series)} reports are too few for the {method.name} method.")
    if not is_traced(series.cases):
        check_counts(series)
    if model.drifts:
        raise method.error("has no drifting β; leave out option `transmission`.")
    values = _checked_params(model, params, series, method)
    if isinstance(method, Regressing) and model.transmission is None:
        year = series.clock.year or 0.0
        if is_replenished(values, series) and len(series) * series.interval > 1.9 * year:
            model = model.with_transmission(_SEASONAL)
    model = model.bind(series)
    return model, values, method.bind(model, values, series)


def _run(method: Method, model: Model, params: Params, series: Series, key: Key) -> Reconstruction:
    setting = Setting(model, params, series, method.delays)
    r = method(setting, as_key(key))
    given = {"mu": setting.mean(setting.mu), "delay": setting.delay}
    r.details["defaults"] = {name: jnp.asarray(value) for name, value in given.items()}
    return r


_run_fast, _run_soon = kernel(_run), one_off(_run)


def reconstruct(
    model: Model, params: Params, series: Series, *, method: Method, key: Key | int = 0
) -> Reconstruction:
    """The arrays behind `fit` for a reconstruction method. It works under `jit` and `vmap`.

    It raises no warnings, so check `ok` or `faults`. Unlike `fit`, it cannot leave out blank
    rows at the ends of the series, so they are a fault.

    Args:
        model: `sir()`, or for `SI` also `seir()`.
        params: The parameters that are known. `s0` and `i0` hold at the first row.
        series: The reports.
        method: `SI()`, `S()`, `FC()`, `TSIR()` or `Gradient()`.
        key: A JAX random key or a seed, for the bootstrap.

    Returns:
        β(t), the states and the estimates, with the faults that were found.

    Examples:
        >>> import jsir
        >>> params = {"gamma": 1 / 13, "rho": 0.5, "s0": 2e5}
        >>> method = jsir.SI(smooth=0, replicates=0)
        >>> found = jsir.reconstruct(jsir.sir(), params, jsir.measles(), method=method)
        >>> found.beta.shape, bool(found.ok)
        ((1095,), True)
    """
    series, method = _undistorted(series, method)
    model, values, method = _prepare(model, params, series, method)
    return _run_fast(method, model, values, series, as_key(key))


def _estimates(r: Reconstruction, task: Task, intervals: bool) -> dict[str, Estimate]:
    found, params, series = {}, task.params, task.series
    for name, triple in r.parameters.items():
        value, *ends = triple.tolist()
        fixed = name in params or name in series.columns
        open_ = fixed or not intervals or ends[0] == ends[1]
        lower, upper = (None if open_ or not 0 <= end < inf else end for end in ends)
        if isfinite(value):
            found[name] = Estimate(float(params.get(name, value)), lower, upper, fixed)
    given = {name: x for name, x in r.details["defaults"].items() if x} | dict(params)
    found = {name: Estimate(float(x), fixed=True) for name, x in given.items()} | found
    order = [*_DOMAINS, "R0", "R0_raw"]
    return {name: found[name] for name in order if name in found}


def _effective(r: Reconstruction, series: Series, params: Params) -> Columns:
    """The reproduction number. The level of S cancels in it, so the band omits its variance."""
    if "R0" not in r.parameters:
        return {}
    people = series.columns.get("population", params.get("population"))
    names = ["beta", "lower", "upper"]
    if "corrected" in r.transmission:
        names = ["corrected", "corrected_lower", "corrected_upper"]
    (beta, lower, upper), (r0, low, high) = (r.transmission[n] for n in names), r.parameters["R0"]
    with np.errstate(all="ignore"):
        per_beta = r.details["step"] if "step" in r.details else r0 / r.parameters["beta"][0]
        effective = beta * per_beta * r.states["S"] / people
        widened = r.details.get("widened", 1.0)
        level = np.log(high / low / widened) * (r.parameters["s0"][1] < r.parameters["s0"][2])
        factor = np.exp(np.sqrt(np.log(upper / lower / widened) ** 2 - level**2) / 2)
        band = effective / factor, effective * factor
    return dict(zip(EFFECTIVE, (effective, *band), strict=True))


def _reported_rows(series: Series) -> slice:
    """From the first report to the last. The first row only holds the start, so it may be blank."""
    seen = np.flatnonzero(~np.isnan(series.cases))
    return slice(seen[0] * (seen[0] > 1), seen[-1] + 1) if len(seen) else slice(0, len(series))


def plan(model: Model, params: Params, free: Iterable[str], series: Series, method: Method) -> Task:
    """Check one series' input and bind the model and method to it. Nothing is compiled or run."""
    whole, (series, method) = series, _undistorted(series, method)
    if (rows := _reported_rows(series)).stop - rows.start < len(whole):
        series = jax.tree.map(lambda x: x[rows], series)
    model, params, method = _prepare(model, params, series, method)
    for name in free:
        if name in params:
            raise InputError(f"Parameter {name} is both set and free; choose one.")
        if name not in method.finds:
            raise method.error(f"cannot estimate '{name}'; {choices(name, method.finds)}")
    return Task(method, model, params, series, whole, rows)


def reconstruction_kernel(rows: int) -> Kernel[Reconstruction]:
    """The kernel of (method, model, params, series, key), for series padded to `rows`."""
    return _run_soon if rows <= _SHORT else _run_fast


def _head(table: Columns, rows: int) -> Columns:
    return {name: x[:rows] for name, x in table.items()}


def _on_every_row(task: Task, times: np.ndarray, columns: Columns) -> Columns:
    """A table of the whole series, which is NaN in the blank rows at its ends."""
    if len(task.series) < len(times):
        block = np.full((len(columns), len(times)), np.nan)
        block[:, task.rows] = list(columns.values())
        columns = dict(zip(columns, block, strict=True))
    return {"time": times} | columns


def _frame(table: Columns) -> pd.DataFrame:
    """`pd.DataFrame(table)` in half the time, of which most goes on indexing the names."""
    frame = pd.DataFrame({k: x.copy() for k, x in enumerate(table.values())}, copy=False)
    frame.columns = _index(tuple(table)).view()
    return frame


def describe(task: Task, r: Reconstruction, intervals: bool) -> Result:
    """The result for one series, from its reconstruction in NumPy arrays, which may be padded."""
    method, model, params, series, whole, rows = task
    n, times = len(series), whole.clock.labels(whole.times)
    r = updated(r, transmission=_head(r.transmission, n), states=_head(r.states, n))
    labels, parameters = times[rows], _estimates(r, task, intervals)
    details = {name: x[()] for name, x in r.details.items() if not isinstance(x, dict)}
    if "peak_rows" in details:
        details["peaks"] = labels[details.pop("peak_rows")]
    fitted = {"time": labels, "cases": series.cases}
    if (table := r.details.get("generations")) is not None and "alpha" in parameters:
        steps = table["row"].searchsorted(n)
        table, predicted = _head(table, steps), _head(r.details["predicted"], steps)
        ends = {"time": labels[table.pop("row")]}
        details["generations"] = _frame(ends | table)
        fitted = ends | {"cases": table["cases"]} | {k: predicted[k] for k in ("mean", "forward")}

    transmission: Columns = {name: r.transmission[name] for name in ("beta", "lower", "upper")}
    transmission |= r.transmission | _effective(r, series, params)
    if not intervals:
        bands = [name for name in transmission if name.endswith(("lower", "upper"))]
        transmission |= dict.fromkeys(bands, np.full(n, np.nan))
    order = [*model.compartments, *dict(model.totals), "infections", "rho"]
    states = {name: r.states[name] for name in order if name in r.states}
    period = model.shape.cycle()
    if "raw" in r.transmission:  # β(t) has no shape, so its season may be that of the calendar
        period = period or series.clock.year
    if period:
        details["period"] = period
    found = problems(r, task)
    if blank := len(whole) - n:
        start = series.clock.text(series.times[0])
        note = f"{blank} blank rows at the ends were left out; s0 is at time {start}."
        found.append(Problem(note))
    return Result(
        series=series.name,
        method=method.name,
        time_unit=series.clock.unit,
        problems=found,
        parameters=parameters,
        params={name: e.estimate for name, e in parameters.items() if name in _DOMAINS},
        transmission=_on_every_row(task, times, transmission),
        season=over_cycles(series, r.transmission.get("raw", r.beta), period),
        states=_on_every_row(task, times, states),
        fitted=fitted,
        details=details,
    )
