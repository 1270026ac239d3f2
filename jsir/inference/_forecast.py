"""Onward from the filtered state, under parameters drawn from a fit."""

import dataclasses
from numbers import Integral
from typing import Any

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from .._errors import InputError
from ..data import Series, extended, from_record
from ..likelihoods import Exact, Likelihood, Particle, Trajectory, run_checked
from ..models import Model, Params, Space, described_model, prepare
from ..numerics import Sampler, as_key, kernel
from ..statespace import Dynamics, Row, State
from ..results import Problem, Result
from ._plan import first_population
from ._progress import Progress, silent
from ._setup import method_of

_LEVELS = {"lower": 2.5, "q10": 10, "q25": 25, "median": 50, "q75": 75, "q90": 90, "upper": 97.5}
_SCATTER = {"phi": -1.0, "theta": -1.0, "noise": 0.5}  # how each goes with the variance
_AT_ONCE, _PATHS = 20, 10  # parameter draws in a call, and paths from each
_MOST_STEPS, _MOST_DRAWS = 10_000, 100_000
_MOST_VALUES = 100_000_000


@kernel
def _paths(
    method: Any, model: Model, fixed: Params, drawn: Params, past: Series, whole: Series, key: Array
) -> tuple[Array, Array]:
    """For each draw, its log-likelihood and its reports by step and path."""

    def one(inputs: tuple[Params, Array]) -> tuple[Array, Array]:
        params, (first, moves, reports) = {**fixed, **inputs[0]}, jr.split(inputs[1], 3)
        dynamics = Dynamics(model, params, whole)
        rows = jax.tree.map(lambda x: x[len(past) :], dynamics.rows)
        steps = len(whole) - len(past)

        def advance(state: State, inputs: tuple[Row, Array]) -> tuple[State, Array]:
            state, count = method.process.advance(dynamics, whole, inputs[0], state, inputs[1])
            return state, dynamics.observed(state, count)

        def report(inputs: tuple[Row, Array, Array]) -> Array:
            row, count, key = inputs
            return model.errors.sample(Sampler(key, _PATHS), count, dynamics.at(row.end, row))

        if isinstance(method, Trajectory):
            e = method(model, params, whole)
            loglik, counts = e.loglik, jnp.tile(e.counts[len(past) :, None], _PATHS)
        else:
            loglik, state = method.last_state(model, params, past, first, _PATHS)
            counts = lax.scan(advance, state, (rows, jr.split(moves, steps)))[1]
        return loglik, lax.map(report, (rows, counts, jr.split(reports, steps)))

    return lax.map(one, (drawn, jr.split(key, _AT_ONCE)))


def _drawn(fit: Result, space: Space, count: int, seed: int) -> dict[str, np.ndarray]:
    """From the posterior, or else from the normal law behind the Wald intervals."""
    random = np.random.default_rng(seed)
    if fit.draws is not None:
        draws = {name: fit.draws["posterior"][name].values for name in space.slices}
        chain, draw = (random.integers(n, size=count) for n in next(iter(draws.values())).shape[:2])
        return {name: x[chain, draw] for name, x in draws.items()}
    if "diagnostics" in fit.details:
        raise InputError("The posterior draws are absent; give the folder that has posterior.nc.")
    if fit.setup.get("covariance") is None:
        return {}
    # Maximum likelihood makes the scatter too small, by the share of the reports that it used up.
    reports = np.sum(~np.isnan(fit.columns("fitted")["cases"]))
    scatter = space.slices.keys() & _SCATTER.keys()
    more = max(reports / max(reports - space.size + 1, 3), 1.0) if scatter else 1.0
    wider = more if fit.method == Trajectory.name else 1.0  # a filter's covariance has it already
    variances, axes = np.linalg.eigh(wider * np.array(fit.setup["covariance"], float))
    z = random.normal(size=(count, space.size)) * np.sqrt(np.maximum(variances, 0.0))
    drawn = space.constrain(np.array(fit.setup["position"]) + np.clip(z @ axes.T, -30, 30))
    return drawn | {name: drawn[name] * more ** _SCATTER[name] for name in scatter}


def _check(fit: Result, steps: int, draws: int) -> None:
    if not isinstance(fit, Result):
        raise InputError("Give forecast one result, such as jsir.load(folder)[0].")
    for name, value, most in (("steps", steps, _MOST_STEPS), ("draws", draws, _MOST_DRAWS)):
        if not isinstance(value, Integral) or value not in range(1, most + 1):
            raise InputError(
                f"Set option `{name}` to a whole number from 1 to {most:,}, not to {value}."
            )
    if steps * draws * _PATHS > _MOST_VALUES:
        raise InputError("The forecast would be too large; lower option `steps` or option `draws`.")
    if not fit.parameters:
        raise InputError(f"The fit has no estimates to forecast from (status {fit.status}).")
    if not fit.setup:
        raise InputError(
            f"The {fit.method} method has no model of the reports to forecast from; "
            "fit with option `method` at gaussian or particle."
        )


def forecast(
    fit: Result,
    steps: int,
    *,
    draws: int = 200,
    model: Model | None = None,
    method: Likelihood | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """The fit with a `forecast`: the mean and quantiles of each of the next reports.

    Each draw of the parameters is filtered through the data, and ten paths go on from its last
    state. `lower` and `upper` hold 95%. Births keep the last year's rate, and other columns and a
    free spline their last values.

    Args:
        fit: From `fit` or `sample` with a likelihood method, or from `load`.
        steps: How many reports ahead.
        draws: Of the parameters.
        model: The one fitted, if it has code of your own, which is never saved.
        method: Likewise.
    """
    _check(fit, steps, draws)
    key, report = as_key(seed), progress or silent
    report("Compiling the forecast", 0.0)
    own = model is not None or method is not None
    if method is not None and getattr(method, "name", None) != fit.method:
        raise InputError(f"The fit is by the {fit.method} method; leave out option `method`.")
    method = method or method_of(fit.method, fit.setup["method"])
    model = method.adapt(described_model(fit.setup["model"], model))
    past = from_record(fit.setup["series"], fit.columns("fitted")["cases"], fit.series)
    whole, params = extended(past, steps), dict(fit.params)
    if isinstance(method, Exact):
        reported = np.sum(~np.isnan(past.cases))  # only its last rows can be blank
        past = jax.tree.map(lambda x: x[:reported], past)
    if "mu" in fit.parameters:  # or it would follow from the longer columns
        params["mu"] = fit.parameters["mu"].estimate
    top, _, method = run_checked(model, params, past, method, key)
    noise = fit.details.get("loglik_se", 1.0) * np.sqrt(fit.details.get("repeats", 1))
    noise *= isinstance(method, Particle)  # the standard deviation of one filter
    if own and fit.loglik is not None and abs(top - fit.loglik) > 1e-3 + 8 * noise + noise**2:
        raise InputError("This is not the model that was fitted; check option `model`.")
    model, params = prepare(model, params, past)

    space = Space.described(fit.setup.get("free", []), first_population(params, past))
    count = -(-draws // _AT_ONCE) * _AT_ONCE
    drawn, parts, problems = _drawn(fit, space, count, seed), [], list(fit.problems)
    if not drawn and space.size:
        problems.append(Problem("The fit has no intervals, so the forecast is too narrow."))
    for done in range(0, count, _AT_ONCE):
        some = {name: x[done : done + _AT_ONCE] for name, x in drawn.items()}
        parts.append(
            jax.device_get(_paths(method, model, params, some, past, whole, jr.fold_in(key, done)))
        )
        report(f"Forecasting, draw {done + _AT_ONCE} of {count}", (done + _AT_ONCE) / count)
    logliks, cases = (np.concatenate(x) for x in zip(*parts, strict=True))

    # A normal law strays from a ridge that bends, to where the data rule the parameters out.
    usable = np.isfinite(logliks) & np.isfinite(cases).all(axis=(1, 2))
    best = np.max(logliks, where=usable, initial=-np.inf)
    usable &= logliks > best - 12 - 2 * space.size - 3 * noise
    if (share := usable.mean()) < 0.8:
        message = (
            f"Only {share:.0%} of the parameter draws suit the data, so the forecast's spread is "
            "rough; forecast from a posterior, which the command sample gives."
        )
        problems.append(Problem(message, "few_usable_draws" if share < 0.2 else None))
    cases = cases[usable, -steps:] if usable.any() else np.full((1, steps, 1), np.nan)
    quantiles = np.percentile(cases, list(_LEVELS.values()), axis=(0, 2), method="inverted_cdf")
    table = {"time": whole.clock.labels(whole.times[-steps:]), "mean": cases.mean(axis=(0, 2))}
    table |= zip(_LEVELS, quantiles, strict=True)
    return dataclasses.replace(fit, forecast=table, problems=list(dict.fromkeys(problems)))
