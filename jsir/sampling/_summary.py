"""From draws on the unconstrained scale to a `Result`."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
import pandas as pd
from jax import Array, lax

from ..inference import Progress, beta_at_rows, describe
from ..likelihoods import Evaluation, Particle, Trajectory
from ..numerics import Sampler, as_key, kernel, one_off
from ..processes import Dynamics, Row
from ..results import Estimate, Problem, Result, over_cycles
from ._chains import Run
from ._checks import alpha_evidence, convergence, narrowing, prior_problems
from ._posterior import Posterior, marginal_priors

_MOST_PREDICTED = 2_000_000  # draws times rows; beyond it the draws are thinned
_AT_ONCE = 64  # draws


def highest_density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds 95% along the first axis."""
    ordered = np.sort(draws, axis=0)
    reach = min(int(0.95 * len(draws)), len(draws) - 1)
    first = np.argmin(ordered[reach:] - ordered[: len(draws) - reach], axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, first + k, axis=0)[0] for k in (0, reach))
    return lower, upper


@one_off
def _natural(posterior: Posterior, positions: Array) -> dict[str, Array]:
    def one(u: Array) -> dict[str, Array]:
        derived = jnp.exp(posterior.targets(u)[len(u) :])
        names = dict(posterior.model.derived)
        return posterior.space.constrain(u) | dict(zip(names, derived, strict=True))

    return jax.vmap(jax.vmap(one))(positions)


def _replicate(posterior: Posterior, params: Any, e: Evaluation, key: Array) -> Array:
    """New reports. A filter's follow from the earlier ones, with its two moments."""
    model, series = posterior.model, posterior.series
    if isinstance(posterior.method, Trajectory):
        dynamics = Dynamics(model, params, series)

        def report(row: Row, count: Array, k: Array) -> Array:
            draw = Sampler(jr.fold_in(key, k), 1)
            return model.errors.sample(draw, count[None], dynamics.at(row.end, row))[0]

        return jax.vmap(report)(dynamics.rows, e.counts, jnp.arange(len(series)))
    draw, excess = Sampler(key, len(series)), e.variance - e.mean
    size = jnp.clip(e.mean**2 / jnp.maximum(excess, 1e-30), 1e-6, 1e12)
    wide = draw.poisson(e.mean / size * draw.gamma(size))
    narrow = draw.round(jnp.maximum(e.mean + jnp.sqrt(e.variance) * draw.normal(), 0.0))
    return jnp.where(excess > -0.01 * e.mean, wide, narrow)


@kernel
def _predict(posterior: Posterior, positions: Array, key: Array, offset: Array) -> Any:
    particles = isinstance(posterior.method, Particle)

    def one(inputs: tuple[Array, Array]) -> Any:
        params, keys = posterior.params(inputs[0]), jr.split(jr.fold_in(key, inputs[1]))
        given = posterior.model, params, posterior.series
        e = posterior.method(*given, keys[0]) if particles else posterior.method(*given)
        return e, beta_at_rows(*given), _replicate(posterior, params, e, keys[1])

    inputs = positions, offset + jnp.arange(len(positions))
    return lax.map(one, inputs, batch_size=None if particles else 8)


def _predictions(posterior: Posterior, positions: np.ndarray, seed: int, report: Progress) -> Any:
    parts, key = [], as_key(seed ^ 1)
    for done in range(0, len(positions), _AT_ONCE):
        report("Predicting the reports", done / len(positions))
        some = np.resize(positions[done : done + _AT_ONCE], (_AT_ONCE, positions.shape[1]))
        parts.append(jax.device_get(_predict(posterior, some, key, np.array(done))))
    return jax.tree.map(lambda *x: np.concatenate(x)[: len(positions)], *parts)


def _columns(draws: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A vector's elements each on their own."""
    columns: dict[str, np.ndarray] = {}
    for name, x in draws.items():
        columns |= (
            {f"{name}[{k}]": x[..., k] for k in range(x.shape[2])} if x.ndim > 2 else {name: x}
        )
    return columns


def _within_one_season(posterior: Posterior, positions: np.ndarray) -> np.ndarray:
    """Whole seasons taken off each phase, so that the draws gather about their circular mean."""
    space, period = posterior.space, posterior.model.transmission.cycle()
    if not period or "phase" not in space.slices or space.bounds("phase") != (None, None):
        return positions
    k, positions = space.slices["phase"].start, positions.copy()
    turn = period / float(space.constrain(np.ones(space.size))["phase"])
    middle = np.angle(np.exp(2j * np.pi * positions[..., k] / turn).mean()) * turn / (2 * np.pi)
    positions[..., k] -= turn * np.round((positions[..., k] - middle) / turn)
    return positions


def summarise(
    posterior: Posterior,
    run: Run,
    stated: Collection[str],
    found: list[Problem],
    seed: int,
    report: Progress,
) -> Result:
    """`stated` names the priors that the user gave."""
    import xarray as xr  # slow to import

    space, series, positions = posterior.space, posterior.series, run.positions
    if "phase" not in stated:
        positions = _within_one_season(posterior, positions)
    chains, count, size = positions.shape
    natural = jax.device_get(_natural(posterior, positions))
    moving = [name for name, _ in posterior.model.derived if np.ptp(natural[name]) > 0]
    draws = {name: natural[name] for name in (*space.slices, *moving)}
    means = {name: draws[name].mean(axis=(0, 1)) for name in space.slices}
    columns = _columns(draws)
    scalars = {name: x.ravel() for name, x in columns.items() if not name.startswith("shape[")}

    kept = np.arange(0, count, -(-chains * count * len(series) // _MOST_PREDICTED))
    best = positions.reshape(-1, size)[np.argmax(run.stats["lp"])]
    points = np.vstack([space.unconstrain(means), best, positions[:, kept].reshape(-1, size)])
    evaluations, betas, replicas = _predictions(posterior, points, seed, report)
    betas, replicas = betas[2:], replicas[2:]

    # The mean can lie off a curved ridge, so the likelihood's own doubts are from the best draw.
    at_best = dataclasses.replace(jax.tree.map(lambda x: x[1], evaluations), ess=None)
    if evaluations.approximated is not None:
        at_best = dataclasses.replace(at_best, approximated=evaluations.approximated.any(axis=0))
    bare = describe(posterior.model, posterior.fixed | means, series, posterior.method, at_best)

    table, mixing = convergence(columns)
    flat = positions.reshape(-1, size)
    priors = marginal_priors(posterior, flat.mean(axis=0), flat.std(axis=0))
    single = {name: place.start for name, place in space.slices.items() if name in scalars}
    spreads = {name: narrowing(flat[:, k], priors[k]) for name, k in single.items()}
    if "phase" in spreads and "phase" not in stated and (period := bare.details.get("period")):
        spreads["phase"] = float(scalars["phase"].std() * 12**0.5 / period)
    cases = np.asarray(series.cases)
    details: dict[str, Any] = run.details | {
        "chains": chains,
        "draws": count,
        "priors": {name: str(prior) for name, prior in posterior.priors.items()},
        "default_priors": [name for name in posterior.priors if name not in stated],
        "diagnostics": table,
        "posterior_sd": {name: float(x.std()) for name, x in scalars.items()},
        "spread_over_prior": spreads,
        "correlations": pd.DataFrame(scalars).corr().to_dict(),
        "mean_squared_prediction_error": float(np.nanmean((replicas - cases) ** 2)),
    }
    if "alpha" in single:
        k = single["alpha"]
        one = space.unconstrain(means | {"alpha": 1.0})[k]
        details["alpha_evidence"] = alpha_evidence(flat[:, k], one, priors[k])
        details["alpha_evidence"]["probability_below_1"] = float(np.mean(scalars["alpha"] < 1))

    labels = series.clock.labels(series.times)
    time = {"time": labels.astype(str) if series.clock.dates else labels}
    place = {"chain": np.arange(chains), "draw": np.arange(count)}

    def group(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        axes = {name: ("chain", "draw", f"{name}_dim")[: x.ndim] for name, x in arrays.items()}
        inner = {f"{name}_dim": np.arange(x.shape[2]) for name, x in arrays.items() if x.ndim > 2}
        return xr.Dataset({name: (axes[name], x) for name, x in arrays.items()}, place | inner)

    predicted = {"cases": (("chain", "draw", "time"), replicas.reshape(chains, len(kept), -1))}
    groups = {
        "posterior": group(draws).assign_attrs(inference_library="jsir"),
        "sample_stats": group(run.stats),
        "posterior_predictive": xr.Dataset(predicted, place | time | {"draw": kept}),
        "observed_data": xr.Dataset({"cases": ("time", cases)}, time),
    }
    lower, upper = highest_density(betas)
    low, high = np.quantile(replicas, [0.025, 0.975], axis=0)
    band = {"mean": replicas.mean(axis=0), "sd": replicas.std(axis=0), "lower": low, "upper": high}
    states = {name: np.nanmean(x[2:], axis=0) for name, x in evaluations.states.items()}
    estimates = {
        name: Estimate(float(x.mean()), float(low), float(high))
        for name, x in scalars.items()
        for low, high in [highest_density(x)]
    }
    return dataclasses.replace(
        bare,
        problems=[
            *found,
            *(problem for problem in bare.problems if problem.status),
            *run.problems,
            *mixing,
            *prior_problems(spreads, scalars, stated),
            *(problem for problem in bare.problems if not problem.status),
        ],
        loglik=float(evaluations.conditional[0].sum()),
        parameters=bare.parameters | estimates,
        transmission=bare.transmission.assign(beta=betas.mean(axis=0), lower=lower, upper=upper),
        season=over_cycles(series, betas.mean(axis=0), bare.details.get("period")),
        states=bare.states.assign(**states),
        fitted=bare.fitted[["time", "cases"]].assign(**band),
        details=bare.details | details,
        draws=xr.DataTree.from_dict(groups),
    )
