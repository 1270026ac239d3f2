"""From draws on the unconstrained scale to a `Result`."""

import dataclasses
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from scipy.special import logsumexp

from ..inference import Progress, describe, residual_problems
from ..likelihoods import Particle
from ..numerics import one_off
from ..results import EFFECTIVE, Estimate, Problem, Result, over_cycles
from ._chains import Run
from ._checks import alpha_evidence, conflicts, convergence, misfit, prior_problems
from ._posterior import Posterior, marginal_priors
from ._predictive import predict
from ._tree import as_tree

_MOST_PREDICTED = 2_000_000  # draws times rows; beyond it the draws are thinned
_REPEATS = 32  # of the particle filter, for the log-likelihood


def highest_density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds 95% along the first axis."""
    ordered = np.sort(draws, axis=0)
    reach = min(int(0.95 * len(draws)), len(draws) - 1)
    first = np.argmin(ordered[reach:] - ordered[: len(draws) - reach], axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, first + k, axis=0)[0] for k in (0, reach))
    return lower, upper


def _band(draws: np.ndarray) -> tuple[np.ndarray, ...]:
    return draws.mean(axis=0), *highest_density(draws)


@one_off
def _natural(posterior: Posterior, positions: Array) -> dict[str, Array]:
    def one(u: Array) -> dict[str, Array]:
        derived = jnp.exp(posterior.targets(u)[len(u) :])
        names = dict(posterior.model.derived)
        return posterior.space.constrain(u) | dict(zip(names, derived, strict=True))

    return jax.vmap(jax.vmap(one))(positions)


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
    k, positions = space.slices["phase"].start, positions.copy()
    turn = period / float(space.constrain(np.ones(space.size))["phase"])
    middle = np.angle(np.exp(2j * np.pi * positions[..., k] / turn).mean()) * turn / (2 * np.pi)
    positions[..., k] -= turn * np.round((positions[..., k] - middle) / turn)
    return positions


def _against_priors(
    posterior: Posterior,
    flat: np.ndarray,
    scalars: dict[str, np.ndarray],
    means: dict[str, np.ndarray],
    stated: Collection[str],
) -> tuple[dict[str, float], list[Problem], dict[str, Any]]:
    """Each spread as a share of its prior's, conflicts with the priors, and further details."""
    space, pulled, details = posterior.space, list[Problem](), {}
    priors = marginal_priors(posterior, flat.mean(axis=0), flat.std(axis=0))
    single = {name: place.start for name, place in space.slices.items() if name in scalars}
    ranks = {name: np.interp(flat[:, k], *priors[k]) for name, k in single.items()}
    for name, x in ranks.items():
        level = posterior.priors[name].family == "uniform" or name not in stated
        pulled += conflicts(name, scalars[name], space.bounds(name), x, level)
    if (k := single.get("alpha")) is not None:
        one = space.unconstrain(means | {"alpha": 1.0})[k]
        below = float(np.mean(scalars["alpha"] < 1))
        details["alpha_evidence"] = alpha_evidence(flat[:, k], one, below, priors[k])
    return {name: float(x.std() * 12**0.5) for name, x in ranks.items()}, pulled, details


def summarise(
    posterior: Posterior,
    run: Run,
    stated: Collection[str],
    found: list[Problem],
    seed: int,
    report: Progress,
) -> Result:
    """`stated` names the priors that the user gave."""
    space, series, positions = posterior.space, posterior.series, run.positions
    wrapped = "phase" in space.slices.keys() - stated and space.bounds("phase") == (None, None)
    wrapped = wrapped and bool(posterior.model.transmission.cycle())
    if wrapped:
        positions = _within_one_season(posterior, positions)
    chains, count, size = positions.shape
    natural = jax.device_get(_natural(posterior, positions))
    moving = [name for name, _ in posterior.model.derived if np.ptp(natural[name]) > 0]
    draws = {name: natural[name] for name in (*space.slices, *moving)}
    means = {name: draws[name].mean(axis=(0, 1)) for name in space.slices}
    columns = _columns(draws)
    scalars = {name: x.ravel() for name, x in columns.items() if not name.startswith("shape[")}

    kept = np.arange(0, count, -(-chains * count * len(series) // _MOST_PREDICTED))
    flat = positions.reshape(-1, size)
    best = flat[np.argmax(run.stats["lp"])]
    repeats = _REPEATS if isinstance(posterior.method, Particle) else 1
    points = [best, *[space.unconstrain(means)] * repeats, positions[:, kept].reshape(-1, size)]
    predictions = predict(posterior, np.vstack(points), seed, report)
    evaluations, (betas, effective), replicas = jax.tree.map(
        lambda x: x[1 + repeats :], predictions
    )
    logliks = predictions[0].conditional[1 : 1 + repeats].sum(axis=1)

    # The mean can lie off a curved ridge, so the likelihood's own doubts are from the best draw.
    at_best = dataclasses.replace(jax.tree.map(lambda x: x[0], predictions[0]), ess=None)
    if evaluations.approximated is not None:
        at_best = dataclasses.replace(at_best, approximated=evaluations.approximated.any(axis=0))
    bare = describe(posterior.model, posterior.fixed | means, series, posterior.method, at_best)

    table, mixing = convergence(columns)
    spreads, pulled, more = _against_priors(posterior, flat, scalars, means, stated)
    if wrapped:
        spreads["phase"] = float(scalars["phase"].std() * 12**0.5 / bare.details["period"])
    cases = np.asarray(series.cases)
    details: dict[str, Any] = (
        run.details
        | more
        | {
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
    )
    if repeats > 1 and np.isfinite(logliks.max()):
        shares = np.exp(logliks - logliks.max())
        details["loglik_se"] = float(shares.std(ddof=1) / shares.mean() / repeats**0.5)
        details["repeats"] = repeats
    if wrapped:
        details["priors"]["phase"] = "flat round the season"

    rates = dict(zip(("beta", "lower", "upper"), _band(betas), strict=True))
    if effective is not None:
        rates |= zip(EFFECTIVE, _band(effective), strict=True)
    low, high = np.quantile(replicas, [0.025, 0.975], axis=0)
    band = {"mean": replicas.mean(axis=0), "sd": replicas.std(axis=0), "lower": low, "upper": high}
    states = {name: x.mean(axis=0) for name, x in evaluations.states.items()}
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
            *pulled,
            *run.problems,
            *mixing,
            *prior_problems(spreads, scalars, stated),
            *misfit(cases, low, high),
            *residual_problems(at_best, cases),
            *(problem for problem in bare.problems if not problem.status),
        ],
        loglik=float(logsumexp(logliks) - np.log(repeats)),
        parameters=bare.parameters | estimates,
        transmission=bare.transmission.assign(**rates),
        season=over_cycles(series, betas.mean(axis=0), bare.details.get("period")),
        states=bare.states.assign(**states),
        fitted=bare.fitted[["time", "cases"]].assign(**band),
        details=bare.details | details,
        setup=bare.setup | {"free": space.description()},
        draws=as_tree(series, draws, run.stats, replicas.reshape(chains, len(kept), -1), kept),
    )
