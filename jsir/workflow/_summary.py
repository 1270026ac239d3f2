"""From draws on the unconstrained scale to a `Result`."""

from collections.abc import Collection

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy.special import logsumexp

from .._copies import updated
from .._types import Array
from ..estimate import Objective, Run, implied, predict, prior_marginals, residual_correlation
from ..likelihoods import Evaluation, smoother_for
from ..models import ESSENTIAL, Role, Space, labels_of, with_role
from ..numerics import key_words, one_off, repeated, take
from ..results import EFFECTIVE, GROWTH, Problem, as_tree
from ._by_group import in_columns
from ._checks import alpha_evidence, conflicts, convergence, misfits, prior_problems
from ._groups import Group
from ._results import results_of, without_interval

_AT_ONCE = 64  # draws to predict from
_MOST_PREDICTED = 2_000_000  # draws times rows; beyond it the draws are thinned
_DATA = "time", "cases", "reports_", "tested_"  # among the columns of `fitted`
_REPEATS = 32  # of the particle filter, for the log-likelihood


def highest_density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shortest interval that holds 95% along the first axis."""
    ordered = np.sort(draws, axis=0)
    reach = min(int(0.95 * len(draws)), len(draws) - 1)
    first = np.argmin(ordered[reach:] - ordered[: len(draws) - reach], axis=0)[None]
    lower, upper = (np.take_along_axis(ordered, first + k, axis=0)[0] for k in (0, reach))
    return lower, upper


def _band(draws: np.ndarray) -> np.ndarray:
    """The mean and the interval, as for a stack of one."""
    return np.stack([draws.mean(axis=0), *highest_density(draws)])[None]


@one_off
def _at_means(posterior: Objective, u: Array, best: Evaluation) -> tuple[dict, Array]:
    values = implied(posterior.model, posterior.params(u), posterior.series, best.states)[1]
    return values, residual_correlation(best, posterior.series)


def _predicted(group: Group, positions: np.ndarray, seed: int) -> tuple:
    parts, key = [], key_words(seed ^ 1)[None]
    first, smoother = take(group.objectives, 0), None
    if first.model.drifts or first.method.hidden_path:
        smoother = repeated(smoother_for(first.method, group.series(0)), 1)
    kernel = predict.optimised if first.method.random else predict
    for done in range(0, len(positions), _AT_ONCE):
        group.context.report("Predicting the reports", done / len(positions))
        some = np.resize(positions[done : done + _AT_ONCE], (1, _AT_ONCE, positions.shape[1]))
        parts.append(group.map(kernel, smoother, some, key, np.array([done]), lanes=1))
    return jax.tree.map(lambda *x: np.concatenate(x, axis=1)[0, : len(positions)], *parts)


@one_off
def _natural(posterior: Objective, positions: Array) -> dict[str, Array]:
    def one(u: Array) -> dict[str, Array]:
        derived = jnp.exp(posterior.targets(u)[len(u) :])
        names = dict(posterior.model.derived)
        return posterior.space.constrain(u) | dict(zip(names, derived, strict=True))

    return jax.vmap(jax.vmap(one))(positions)


def _columns(draws: dict[str, np.ndarray], space: Space) -> dict[str, np.ndarray]:
    """A vector's elements each on their own."""
    columns: dict[str, np.ndarray] = {}
    for name, x in draws.items():
        labels = labels_of(name, space.domains.get(name), x.shape[-1]) if x.ndim > 2 else []
        columns |= {label: x[..., k] for k, label in enumerate(labels)} or {name: x}
    return columns


def _within_one_season(space: Space, period: float, name: str, positions: np.ndarray) -> np.ndarray:
    """Whole seasons taken off each phase, so that the draws gather about their circular mean."""
    k, positions = space.slices[name].start, positions.copy()
    turn = period / float(space.constrain(np.ones(space.size))[name])
    middle = np.angle(np.exp(2j * np.pi * positions[..., k] / turn).mean()) * turn / (2 * np.pi)
    positions[..., k] -= turn * np.round((positions[..., k] - middle) / turn)
    return positions


def _against_priors(group: Group, flat: np.ndarray, scalars: dict, stated: Collection) -> tuple:
    """Each spread as a share of its prior's, conflicts with the priors, and further details."""
    posterior, pulled, details = take(group.objectives, 0), list[Problem](), {}
    space, laws = posterior.space, posterior.priors or {}
    priors = list(zip(*take(group.map(prior_marginals, flat[None]), 0), strict=True))
    single = {name: place.start for name, place in space.slices.items() if name in scalars}
    ranks = {name: np.interp(flat[:, k], *priors[k]) for name, k in single.items()}
    for name, x in ranks.items():
        level = laws[name].family == "uniform" or name not in stated
        essential = space.domains[name].role in ESSENTIAL
        pulled += conflicts(name, scalars[name], space.bounds(name), x, level, essential)
    for name in with_role(space.domains, Role.EXPONENT):
        one = space.unconstrain(space.constrain(flat[0]) | {name: 1.0})[k := single[name]]
        below = float(np.mean(scalars[name] < 1))
        details["alpha_evidence"] = alpha_evidence(flat[:, k], float(one), below, priors[k])
    return {name: float(x.std() * 12**0.5) for name, x in ranks.items()}, pulled, details


def summarise(group: Group, run: Run, stated: Collection[str], seed: int) -> None:
    """For a group of one. `stated` names the priors that the user gave."""
    if random := group.objectives.method.random:
        group = group.having(group.objectives.with_method(particles=run.details["particles"]))
    posterior, series, positions = take(group.objectives, 0), group.series(0), run.positions
    space, period, cases = posterior.space, posterior.model.shape.cycle() or 0.0, series.cases
    phases = [x for x in with_role(space.domains, Role.PHASE) if period and x not in stated]
    for name in (phases := [name for name in phases if space.bounds(name) == (None, None)]):
        positions = _within_one_season(space, period, name, positions)
    chains, count, size = positions.shape
    natural = take(group.map(_natural, positions[None]), 0)
    moving = [name for name, _ in posterior.model.derived if np.ptp(natural[name]) > 0]
    draws = {name: natural[name] for name in (*space.slices, *moving)}
    shown = {n: x for n, x in draws.items() if n not in with_role(space.domains, Role.WEIGHTS)}
    means = {name: draws[name].mean(axis=(0, 1)) for name in space.slices}
    scalars = {name: x.ravel() for name, x in _columns(shown, space).items()}

    kept = range(0, count, -(-chains * count * cases.size // _MOST_PREDICTED))
    flat, centre = positions.reshape(-1, size), space.unconstrain(means)
    repeats, thinned = _REPEATS if random else 1, positions[:, kept].reshape(-1, size)
    points = [flat[np.argmax(run.stats["lp"])], *[centre] * repeats, thinned]
    predictions = _predicted(group, np.vstack(points), seed)
    evaluations, curves, replicas = take(predictions, slice(1 + repeats, None))
    logliks, replicas = predictions[0].loglik[1 : 1 + repeats], replicas[:, : len(series)]

    # The mean can lie off a curved ridge, so the likelihood's own doubts are from the best draw.
    best = updated(take(predictions[0], slice(1)), ess=None)
    following, correlation = group.map(_at_means, centre[None], best)
    states = {name: x.mean(axis=0, keepdims=True) for name, x in evaluations.states.items()}
    large = evaluations.approximated
    large = None if large is None else large.any(axis=0, keepdims=True)
    best = updated(best, states=states, approximated=large)
    values = {name: without_interval(x) for name, x in following.items()}
    values |= {name: _band(x.reshape(-1, *x.shape[2:])) for name, x in shown.items()}
    rates: dict[str, np.ndarray] = {}
    for names in (
        ("beta", "lower", "upper"),
        EFFECTIVE,
        GROWTH,
        ("count", "count_lower", "count_upper"),
        ("share", "share_lower", "share_upper"),
    ):
        if names[0] in curves:
            rates |= zip(names, _band(curves[names[0]]).swapaxes(0, 1), strict=True)
    if "effective" in curves:
        rates["above_one"] = np.mean(curves["effective"] > 1, axis=0, keepdims=True)

    if run.smoothness is not None:
        draws.setdefault("smoothness", run.smoothness)
        run.details["smoothness"] = float(np.median(run.smoothness))
    table, mixing = convergence(_columns(draws, space))
    spreads, pulled, more = _against_priors(group, flat, scalars, stated)
    spreads |= {name: float(scalars[name].std() * 12**0.5 / period) for name in phases}
    priors = {name: str((posterior.priors or {})[name]) for name in space.slices if name in shown}
    details = {
        "chains": chains,
        "draws": count,
        "priors": priors | dict.fromkeys(phases, "flat round the season"),
        "default_priors": [name for name in priors if name not in stated],
        "diagnostics": table,
        "posterior_sd": {name: float(x.std()) for name, x in scalars.items()},
        "spread_over_prior": spreads,
        "correlations": pd.DataFrame(scalars).corr().to_dict(),
        "mean_squared_prediction_error": float(np.nanmean((replicas - cases) ** 2)),
    }
    if random and np.isfinite(logliks.max()):
        shares = np.exp(logliks - logliks.max())
        details["loglik_se"] = float(shares.std(ddof=1) / shares.mean() / repeats**0.5)
        details["repeats"] = repeats
    ends = np.quantile(predictions[2][1 + repeats :], [0.025, 0.975], axis=0)
    low, high = ends[:, : len(series)]
    band = {"mean": replicas.mean(axis=0), "sd": replicas.std(axis=0), "lower": low, "upper": high}
    for name, (mean, variance) in (evaluations.streams or {}).items():
        sd = np.sqrt(variance.mean(axis=0) + mean.var(axis=0))
        band |= {f"mean_{name}": mean.mean(axis=0)[: len(series)], f"sd_{name}": sd[: len(series)]}
    band = in_columns(band, series)
    if series.groups:
        totals = replicas.sum(axis=-1)
        band |= zip(("lower", "upper"), np.quantile(totals, [0.025, 0.975], axis=0), strict=True)
    free = {name: x[None] for name, x in means.items()}
    estimated = dict.fromkeys(moving, np.array(True))
    pointwise = evaluations.conditional[:, : len(series)]
    by_chain = [x.reshape(chains, len(kept), *x.shape[1:]) for x in (replicas, pointwise)]
    for _, bare, _ in results_of(group, best, rates, free, values, estimated):
        group.context.outcomes[group.places[0]] = updated(
            bare,
            problems=[
                *group.problems,
                *(problem for problem in bare.problems if problem.status),
                *pulled,
                *run.problems,
                *mixing,
                *prior_problems(spreads, scalars, stated, space),
                *misfits(group, best, correlation, ends)[0],
                *(problem for problem in bare.problems if not problem.status),
            ],
            loglik=float(logsumexp(logliks) - np.log(repeats)),
            fitted={n: x for n, x in bare.columns("fitted").items() if n.startswith(_DATA)} | band,
            details=bare.details | run.details | more | details,
            setup=bare.setup | space.description(),
            draws=as_tree(series, draws, run.stats, kept, *by_chain),
        )
