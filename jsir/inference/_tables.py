"""From parameters and an evaluated likelihood to a `Result`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..data import Series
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
from ..processes import Dynamics, Row
from ..results import Estimate, Problem, Result, over_cycles
from ._plan import fix_generation, with_short_step
from ._progress import Progress

_JUST_BEFORE = 1e-7  # of a row: a step in β belongs to the report that it ends


def beta_at_rows(model: Model, params: Params, series: Series) -> Array:
    dynamics = Dynamics(model, params, series)
    shift = _JUST_BEFORE if len(model.transmission.discontinuities()) else 0.0

    def at(row: Row) -> Array:
        return jnp.asarray(dynamics.at(row.end - shift * row.duration, row).get("beta", jnp.nan))

    return jax.vmap(at)(dynamics.rows)


@one_off
def implied(model: Model, params: Params, series: Series) -> tuple[Array, dict[str, Any]]:
    """β at each row, and the values that follow from the parameters, such as R0."""
    dynamics = Dynamics(model, params, series)
    p = dynamics.at(dynamics.first.start, dynamics.first, mean_beta_over=series)
    values = {name: p[name] for name in ("mu",) if "births" in series.columns and name in p}
    values |= {name: function(p) for name, function in model.derived}
    return beta_at_rows(model, params, series), values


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
    beta, following = jax.device_get(implied(model, params, series))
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
        transmission=time | {"beta": beta, "lower": np.nan * beta, "upper": np.nan * beta},
        season=over_cycles(series, beta, period),
        states=time | {n: evaluation.states[n] for n in order if n in evaluation.states},
        fitted=time | fitted,
        details=details,
    )
