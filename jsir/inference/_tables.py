"""From parameters and an evaluated likelihood to a `Result`."""

from typing import Any

import jax
import numpy as np
from jax import Array

from ..data import ByRow, Series, record
from ..likelihoods import (
    Evaluation,
    Gaussian,
    Likelihood,
    Particle,
    check_likelihood,
    problems,
    run_checked,
)
from ..models import Model, Params, prepare
from ..numerics import one_off
from ..results import EFFECTIVE, Estimate, Problem, Result, over_cycles
from ._plan import fix_generation, with_short_step
from ._progress import Progress
from ._rates import effective_at_rows, implied
from ._setup import setup_of


@one_off
def _implied(model: Model, params: Params, series: Series, states: ByRow) -> tuple[Any, ...]:
    return *implied(model, params, series), effective_at_rows(model, params, series, states.arrays)


def describe_loglik(
    model: Model,
    series: Series,
    *,
    params: Params,
    method: Likelihood,
    generation: float | str | None = None,
    key: Array | int = 0,
    progress: Progress,
) -> Result:
    """`loglik` as a `Result`, which holds the doubts that `loglik` would raise as warnings."""
    check_likelihood(method)
    model = method.adapt(model)
    params = fix_generation(model, params, series, generation)
    method = with_short_step(method, model, params, series)
    progress("Compiling and running", 0.0)
    return describe(
        model, params, series, method, run_checked(model, params, series, method, key)[1]
    )


def describe(
    model: Model, params: Params, series: Series, method: Likelihood, evaluation: Evaluation
) -> Result:
    """The result for parameters that are all given, and so have no intervals."""
    model, params = prepare(method.adapt(model), params, series)
    given = model, params, series, ByRow(evaluation.states)
    beta, following, effective = jax.device_get(_implied(*given))
    evaluation, derived = jax.device_get(evaluation), dict(model.derived)
    values = following | params
    parameters = {}
    for name in [*model.parameters(series), *derived]:
        if name in values and name != "shape":
            value = np.asarray(values[name], float)
            labels = [f"{name}[{k}]" for k in range(value.size)] if value.ndim else [name]
            for label, x in zip(labels, value.ravel(), strict=True):
                parameters[label] = Estimate(float(x), fixed=True)

    time = {"time": series.clock.labels(series.times)}
    order = [*model.compartments, *dict(model.totals)]
    fitted = {
        "cases": np.asarray(series.cases),
        "mean": evaluation.mean,
        "sd": np.sqrt(np.maximum(evaluation.variance, 0.0)),
        "loglik": evaluation.conditional,
    }
    rates = {"beta": beta, "lower": np.nan * beta, "upper": np.nan * beta}
    if effective is not None:
        rates |= dict(zip(EFFECTIVE, (effective, np.nan * beta, np.nan * beta), strict=True))
    details: dict[str, Any] = {}
    if period := model.transmission.cycle():
        details["period"] = period
    if evaluation.approximated is not None:
        details["approximated_rows"] = int(evaluation.approximated.sum())
    if isinstance(method, Gaussian | Particle):
        details["step"] = method.process.length(series)
    if isinstance(method, Particle):
        fitted["ess"] = evaluation.ess
        details |= {"particles": method.size, "repeats": method.repeats}
        if evaluation.error is not None:
            details["loglik_se"] = float(evaluation.error)
    if (failed := ~np.isfinite(evaluation.conditional)).any():
        details["failed_at"] = time["time"][np.argmax(failed)]
    return Result(
        series=series.name,
        method=method.name,
        time_unit=series.clock.unit,
        problems=[*problems(evaluation, model, series, method), *map(Problem, series.notes)],
        loglik=float(evaluation.loglik),
        parameters=parameters,
        params={name: np.asarray(value, float)[()] for name, value in params.items()},
        transmission=time | rates,
        season=over_cycles(series, beta, period),
        states=time | {n: evaluation.states[n] for n in order if n in evaluation.states},
        fitted=time | fitted,
        details=details,
        setup=setup_of(model, method) | {"series": record(series)},
    )
