"""Sequential approximate Bayesian computation. Only its simulations run in JAX."""

from typing import NamedTuple

import jax
import numpy as np

from .._errors import InputError
from .._types import Array, Float, Scalar
from ..likelihoods import Summarised
from ..numerics import as_key, kernel, key_words, repeated
from ..results import Problem
from ._chains import Run, Settings
from ._matching import DIED_OUT, misfit, summaries_at
from ._objective import Objective

_KEPT = 0.1  # of a round's simulations
_FREEDOM = 7  # of the proposal's t distribution
_FIRST, _WIDER = (
    3.0,
    1.6,
)  # the proposal's scale over the spread of the guide's, or the last round's
_MOST_ROUNDS = 20  # of adapting, and again of drawing
_STEADY = 0.3  # the share of effective draws that adapting needs, and tempers its weights to get


@kernel
def _simulate(posterior: Objective, positions: Float[Array, "free lane"], key: Array) -> Summarised:
    return summaries_at(posterior, positions, as_key(key))


@kernel
def _log_priors(
    posterior: Objective, smoothness: Scalar, draws: Float[Array, "draw free"]
) -> Array:
    return jax.vmap(lambda u: posterior.log_priors(u).sum() - posterior.penalty(u, smoothness))(
        draws
    )


class _Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray

    def draw(self, random: np.random.Generator, *shape: int) -> np.ndarray:
        z = random.standard_normal((*shape, len(self.centre)))
        z /= np.sqrt(random.chisquare(_FREEDOM, (*shape, 1)) / _FREEDOM)
        return self.centre + z @ self.root.T

    def distances(self, points: np.ndarray) -> np.ndarray:
        return np.sum(np.linalg.solve(self.root, (points - self.centre).T) ** 2, axis=0)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        return -(_FREEDOM + len(self.centre)) / 2 * np.log1p(self.distances(points) / _FREEDOM)

    def is_near(self, other: "_Proposal") -> bool:
        scales = np.linalg.svd(np.linalg.solve(self.root, other.root), compute_uv=False)
        return bool(self.distances(other.centre) < 0.02 * len(scales) and np.all(scales < 1.25))


def _residuals(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The intercepts of a regression, which are its values where x is zero, and its residuals."""
    design = np.column_stack([np.ones(len(x)), x])
    coefficients = np.linalg.lstsq(design, y, rcond=1e-8)[0]
    return coefficients[0], y - design @ coefficients


def adjusted(positions: np.ndarray, gaps: np.ndarray) -> tuple[np.ndarray, float]:
    """Draws from the posterior that has the proposal as its prior, and the data's p-value.

    `gaps` are the simulations' summaries less the data's.
    """
    gaps = gaps / (gaps.std(axis=0) + 1e-12)
    expected, errors = _residuals(gaps, positions)
    whitening = np.linalg.inv(np.linalg.cholesky(np.atleast_2d(np.cov(errors.T))))
    distances = np.sum(((positions - errors - expected) @ whitening.T) ** 2, axis=1)
    near = np.sort(np.argsort(distances)[: max(int(_KEPT * len(gaps)), 10 * gaps.shape[1])])
    expected, errors = _residuals(gaps[near], positions[near])
    both = np.vstack([0 * gaps[0], gaps[near]])
    leverages = np.sum(np.linalg.qr(np.column_stack([np.ones(len(both)), both]))[0] ** 2, axis=1)
    return expected + errors, float(np.mean(leverages >= leverages[0]))


def _weights(logs: np.ndarray) -> tuple[np.ndarray, float]:
    """With the effective number of draws."""
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    return weights, 1 / (weights @ weights)


def _following(draws: np.ndarray, logs: np.ndarray) -> _Proposal:
    for power in 0.7 ** np.arange(30):
        weights, effective = _weights(power * logs)
        if effective > _STEADY * len(logs):
            break
    covariance = np.atleast_2d(np.cov(draws.T, aweights=weights))
    return _Proposal(weights @ draws, _WIDER * np.linalg.cholesky(covariance))


def run_abc(
    posterior: Objective,
    centre: np.ndarray,
    root: np.ndarray,
    smoothness: float,
    settings: Settings,
) -> Run:
    """For one series, from a normal approximation to its posterior."""
    chains, lanes, random = (
        settings.chains,
        posterior.synthetic.simulations,
        np.random.default_rng(settings.seed),
    )
    given, rounds = (posterior, np.asarray(smoothness)), 0

    def simulated(proposal: _Proposal) -> tuple[np.ndarray, np.ndarray]:
        nonlocal rounds
        rounds += 1
        settings.report(f"Simulating, round {rounds}", rounds / (rounds + 4))
        positions = proposal.draw(random, chains, lanes)
        keys = np.array([key_words(settings.seed, rounds, k) for k in range(chains)])
        runner = settings.runner.spread(chains)
        found = runner.map(_simulate, repeated(posterior, chains), positions.mT, keys)
        if found.kept.sum() < 10 * (found.observed.shape[1] + len(centre)):
            raise InputError(DIED_OUT)
        return positions[found.kept], (found.simulated.mT - found.observed[0])[found.kept]

    def weighted(proposal: _Proposal, found: list[tuple]) -> tuple[np.ndarray, np.ndarray, float]:
        draws, tail = adjusted(*map(np.concatenate, zip(*found, strict=True)))
        padded = np.resize(draws, (1 << len(draws).bit_length(), len(centre)))  # compiled seldom
        logs = np.asarray(_log_priors(*given, padded))[: len(draws)] - proposal.log_density(draws)
        logs = np.nan_to_num(logs, nan=-1e300, neginf=-1e300)
        # A draw that the regression has thrown far out would otherwise take all the weight.
        return draws, np.minimum(logs, np.quantile(logs, 0.99)), tail

    proposal, problems = _Proposal(centre, _FIRST * root), []
    for _ in range(_MOST_ROUNDS):
        last, proposal = proposal, _following(*weighted(proposal, [simulated(proposal)])[:2])
        if last.is_near(proposal) and proposal.is_near(last):
            break
    else:
        advice = "raise option `simulations`, or set a parameter"
        problems.append(Problem(f"The proposals did not settle; {advice}.", "not_converged"))
    found, wanted = list[tuple](), chains * settings.draws
    for _ in range(_MOST_ROUNDS):
        found.append(simulated(proposal))
        draws, logs, tail = weighted(proposal, found)
        weights, effective = _weights(logs)
        if effective > wanted / 2:
            break
    problems += misfit(tail)
    # A draw's repeats stay side by side, so that the usual diagnostics count them as one.
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(wanted) + random.random()) / wanted)
    draws = draws[np.minimum(chosen, len(draws) - 1)]
    heights = proposal.log_density(draws).reshape(chains, -1)
    details = {"rounds": rounds, "simulations": rounds * chains * lanes, "p_value": tail}
    return Run(draws.reshape(chains, -1, len(centre)), {"lp": heights}, details, problems)
