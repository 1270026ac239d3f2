"""From a group's arrays to a `Result` for each series."""

from collections.abc import Iterator, Mapping
from functools import partial
from itertools import starmap

import jax
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Params
from ..data import TESTED, is_survey, record
from ..likelihoods import Evaluation, negative_rate_in, saved_settings
from ..models import (
    LEVEL,
    SHARE_LEVEL,
    Parameter,
    Role,
    description_of,
    labels_of,
    signed_flows,
    with_role,
)
from ..numerics import is_array, take
from ..outline import has_no_depletion
from ..results import EFFECTIVE, GROWTH, Estimate, Problem, Result, Share, over_cycles
from ._by_group import in_columns
from ._groups import Group

Arrays = Mapping[str, np.ndarray]  # with the series along the first axis


def _estimates(
    name: str, values: np.ndarray, fixed: np.ndarray | np.bool_, domain: Parameter | None = None
) -> dict[str, list]:
    """`values` are by series, then estimate, lower and upper end, and then any element."""
    if values.ndim > 2:
        labels = enumerate(labels_of(name, domain, values.shape[2]))
        return {label: _estimates(label, values[..., k], fixed)[label] for k, label in labels}
    fixed = np.broadcast_to(fixed, len(values))
    ends = np.where(np.isfinite(values[:, 1:]) & ~fixed[:, None], values[:, 1:], None)  # type: ignore[call-overload]
    return {name: list(map(Estimate, values[:, 0].tolist(), *ends.T.tolist(), fixed.tolist()))}


def without_interval(values: np.ndarray) -> np.ndarray:
    return np.stack([values, values * np.nan, values * np.nan], axis=1)


def _own(evaluation: Evaluation, arrays: Arrays, k: int, rows: int) -> Evaluation:
    """One series' part. `jax.tree.map` would take longer than the rest of its result."""
    parts = {name: x[k, :rows] if x.ndim > 1 else x[k] for name, x in arrays.items()}
    return updated(evaluation, **parts, states=Share(vars(evaluation)["states"], k, rows))


def negative_rate_at(group: Group, row: int, free: Params, key: Array | int = 0) -> str | None:
    """In words, any negative rate of one series, at these values of the free parameters."""
    one = take(group.objectives, row)
    values = one.known | {name: np.asarray(x) for name, x in free.items()}
    return negative_rate_in(one.method, one.model, values, group.series(row), key)


def results_of(
    group: Group,
    run: Evaluation,
    rates: Arrays,
    free: Arrays,
    values: Arrays,
    moving: Arrays,
    key: Array | int = 0,
) -> Iterator[tuple[int, Result, list[Problem]]]:
    """Each row with its result, which is put among the outcomes, and that result's own problems.

    Args:
        rates: The columns of `transmission`.
        free: The estimates of the free parameters.
        values: Those, and what follows from them, with their intervals.
        moving: For the latter, whether the free parameters change them.
        key: That of the evaluation, if it is random.
    """
    objectives, first, count = group.objectives, take(group.objectives, 0), len(group.places)
    model, method, domains = first.model, first.method, first.model.parameters(first.series)
    fixed = {name: np.asarray(x, float)[()] for name, x in first.known.items()}
    estimates: dict[str, list[Estimate]] = {}
    for name in [*domains, *dict(model.derived)]:
        if name in fixed and name not in with_role(domains, Role.WEIGHTS):
            given = _estimates(
                name, without_interval(np.asarray(fixed[name])[None]), np.True_, domains.get(name)
            )
            estimates |= {label: x * count for label, x in given.items()}
        elif name in values:
            estimates |= _estimates(
                name, values[name], ~moving.get(name, np.bool_(name in free)), domains.get(name)
            )

    time = {"time": objectives.series.clock.labels(objectives.series.times)}
    blank, names = np.broadcast_to(np.nan, run.conditional.shape), ["beta", "lower", "upper"]
    names += EFFECTIVE if "effective" in rates else []
    names += [*GROWTH] * ("growth" in rates) + ["above_one"] * ("effective" in rates)
    order = [*model.compartments, *dict(model.totals), LEVEL, SHARE_LEVEL]
    order = [n for n in order if n != "S" or not has_no_depletion(first.series)]
    states: dict = time | {n: run.states[n] for n in order if n in run.states}
    states |= {name: x for name, x in rates.items() if name.startswith(("count", "share"))}
    if "count" not in states and (first.series.delays is not None or first.series.streams):
        states["count"] = run.counts
    rates = time | {name: rates.get(name, blank) for name in names}
    fitted: dict = time | {"cases": objectives.series.cases, "mean": run.mean}
    fitted |= {"sd": np.sqrt(np.maximum(run.variance, 0.0)), "loglik": run.conditional}
    fitted |= {} if run.ess is None else {"ess": run.ess}
    for name, (mean, variance) in (run.streams or {}).items():
        stream, sd = objectives.series.streams[name], np.sqrt(np.maximum(variance, 0.0))
        fitted |= {f"reports_{name}": stream.cases, f"mean_{name}": mean, f"sd_{name}": sd}
        fitted |= {f"tested_{name}": stream.columns[TESTED]} if is_survey(stream) else {}
    states, fitted = (in_columns(table, objectives.series) for table in (states, fitted))
    varies = any(map(is_array, jax.tree.leaves(model)))
    setup = {"model": description_of(model), "method": saved_settings(method)}
    common, signed = method.details(first.series), signed_flows(model, first.series)

    logliks, arrays = run.loglik.tolist(), {n: x for n, x in vars(run).items() if is_array(x)}
    for k, place in enumerate(group.places.tolist()):
        rows = len(series := group.context.stack[place])
        own = _own(run, arrays, k, rows)
        if varies:
            model = take(objectives.model, k)
            setup = setup | {"model": description_of(model)}
        estimate = {name: x[k] for name, x in free.items()}
        negative = partial(negative_rate_at, group, k, estimate, key) if signed else None
        try:
            problems = method.problems(own, model, series, negative)
            problems += starmap(Problem, series.problems)
        except InputError as error:
            group.context.outcomes[place] = error
            continue
        details: dict = {"period": period} if (period := model.shape.cycle()) else {}
        if own.approximated is not None:
            details["approximated_rows"] = int(own.approximated.sum())
        details |= common | ({} if own.error is None else {"loglik_se": float(own.error)})
        if not np.isfinite(logliks[k]):
            details["failed_at"] = time["time"][k, np.argmin(np.isfinite(own.conditional))]
        group.context.outcomes[place] = result = Result(
            series=series.name,
            method=method.name,
            time_unit=series.clock.unit,
            problems=problems,
            loglik=logliks[k],
            parameters={name: x[k] for name, x in estimates.items()},
            params=fixed | estimate,
            transmission=Share(rates, k, rows),
            season=over_cycles(series, rates["beta"][k, :rows], period) if period else None,
            states=Share(states, k, rows),
            fitted=Share(fitted, k, rows),
            details=details,
            setup=setup | {"series": record(series)},
        )
        yield k, result, problems
