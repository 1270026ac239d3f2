"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010)."""

import dataclasses
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple

import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from ..inference import Progress
from ..numerics import as_key, kernel
from ..results import Problem
from ._chains import Run, Settings, Start, block, run_blocks, stage
from ._posterior import Posterior

_PROPOSALS = 4  # for each draw; in turn a random walk and an independent draw
_FREEDOM = 5  # of the independent proposal's t distribution
_PILOT, _FEWEST, _MOST = 256, 128, 32_768  # particles
_VARIANCE = 1.0  # of the log-likelihood, near which the cost of an effective draw is least
_NOISY, _HOPELESS = 3.0, 12.0
_STAGES = np.array([0, 0.1, 0.25, 0.5, 1.0])  # of the warm-up; the proposal is renewed after each


class _Proposal(NamedTuple):
    centre: Any
    root: Any
    reach: Any  # 0 to stand still and only evaluate
    independent: Any


@kernel
def _advance(
    posterior: Posterior,
    penalty: Array,
    proposal: _Proposal,
    key: Array,
    chains: tuple[Array, Array],
    span: Array,
) -> tuple[tuple[Array, Array], Any]:
    count, size = chains[0].shape
    inverse = jnp.linalg.inv(proposal.root)

    def log_proposal(u: Array) -> Array:
        distance = jnp.sum((inverse @ (u - proposal.centre)) ** 2)
        return -(_FREEDOM + size) / 2 * jnp.log1p(distance / _FREEDOM)

    def attempt(chain: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple[Any, Any]:
        (u, height), (key, independent) = chain, inputs
        normal_key, uniform_key, filter_key = jr.split(key, 3)
        z, (length, coin) = jr.normal(normal_key, (size + _FREEDOM,)), jr.uniform(uniform_key, (2,))
        jump = proposal.root @ z[:size]
        walked = u + proposal.reach * 2.6 / size**0.5 * 3 ** -(length**2) * jump
        drawn = proposal.centre + jump / jnp.sqrt(jnp.mean(z[size:] ** 2))
        offer = jnp.where(independent, drawn, walked)
        offered = posterior.log_density(offer, penalty, filter_key)
        odds = offered - height + independent * (log_proposal(u) - log_proposal(offer))
        taken = jnp.log(coin) < odds
        chain = jnp.where(taken, offer, u), jnp.where(taken, offered, height)
        return chain, (taken, offered)

    def draw(inputs: tuple[tuple[Array, Array], Array]) -> tuple[Any, Any]:
        turns = proposal.independent & (np.arange(_PROPOSALS) % 2 == 1)
        chain, (taken, offered) = lax.scan(
            attempt, inputs[0], (jr.split(inputs[1], _PROPOSALS), turns)
        )
        record = {"position": chain[0], "lp": chain[1], "acceptance_rate": taken.mean(dtype=float)}
        return chain, record | {"offered": offered}

    def iterate(chains: tuple[Array, Array], k: Array) -> tuple[Any, Any]:
        # One chain after another: the particles fill the processor, and keep their branches.
        return lax.map(draw, (chains, jr.split(jr.fold_in(key, k), count)))

    return block(iterate, chains, span)


class _Sampler:
    def __init__(self, posterior: Posterior, penalty: np.ndarray, settings: Settings) -> None:
        self.posterior, self.penalty, self.chains = posterior, penalty, settings.chains
        self.random = np.random.default_rng(settings.seed)

    def run(self, proposal: _Proposal, state: Any, iterations: range, report: Any) -> Any:
        key = as_key(int(self.random.integers(2**63)))
        proposal = _Proposal(*map(np.asarray, proposal))
        advance = partial(_advance, self.posterior, self.penalty, proposal, key)
        return run_blocks(advance, state, iterations, report)

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every chain at one point, ready to take its first finite offer."""
        return np.tile(u, (self.chains, 1)), np.full(self.chains, -np.inf)

    def heights(self, u: np.ndarray, filters: int) -> np.ndarray:
        still = _Proposal(u, np.eye(len(u)), 0.0, False)
        rounds = range(-(-filters // (self.chains * _PROPOSALS)))
        offered = self.run(still, self.at(u), rounds, lambda done: None)[1]["offered"]
        return np.nan_to_num(offered.ravel(), nan=-np.inf, neginf=-np.inf)

    def variance(self, u: np.ndarray) -> float:
        heights = self.heights(u, 48)
        finite = heights[np.isfinite(heights)]
        if len(finite) < 0.7 * len(heights):
            return np.inf
        return float(finite.var(ddof=1) + len(heights) / len(finite) - 1)

    def resize(self, particles: int) -> None:
        method = dataclasses.replace(self.posterior.method, particles=particles)
        self.posterior = dataclasses.replace(self.posterior, method=method)

    def choose_particles(self, u: np.ndarray, most: int) -> None:
        """A power of two, changed only for a clear gain, since each size is compiled anew."""
        for _ in range(4):
            now = self.posterior.method.size
            wanted = np.clip(now * min(self.variance(u) / _VARIANCE, 8), _FEWEST, most)
            if now / 3 < wanted <= 1.4 * now:
                return
            self.resize(2 ** int(np.ceil(np.log2(wanted) - 0.3)))


def run_particle_mcmc(
    posterior: Posterior, start: Start, settings: Settings, report: Progress
) -> Run:
    report("Compiling the particle filter", 0.0)
    sampler, tuning = _Sampler(posterior, start.penalty, settings), not posterior.method.particles
    if tuning:
        sampler.resize(_PILOT)
    centre = max(start.centres, key=lambda u: np.max(sampler.heights(u, 1)))
    if tuning:
        report("Choosing the number of particles", 0.0)
        sampler.choose_particles(centre, _MOST // 8)  # the start may be far from the posterior

    def progress(done: int) -> None:
        report(*stage(done, settings))

    state, covariance = sampler.at(centre), start.root @ start.root.T
    for number, ends in enumerate(pairwise(np.round(settings.warmup * _STAGES).astype(int))):
        proposal = _Proposal(centre, np.linalg.cholesky(covariance), 1.0, number > 0)
        state, records = sampler.run(proposal, state, range(*ends), progress)
        recent = records["position"][:, (ends[1] - ends[0]) // 4 :].reshape(-1, len(centre))
        # The old covariance counts for two moves in each dimension, and shrinks if none is made.
        moves = len(np.unique(recent, axis=0)) / 3
        seen = np.atleast_2d(np.cov(recent.T, bias=True))
        kept = min(2 * len(centre) / (moves + 2 * len(centre)), 0.5)
        centre, covariance = recent.mean(axis=0), kept * covariance + (1 - kept) * seen
        if tuning and number == len(_STAGES) - 3:
            sampler.choose_particles(centre, _MOST)
            state = state[0], sampler.at(centre)[1]  # a noisier filter's lucky value would stick

    proposal = _Proposal(centre, np.linalg.cholesky(covariance), 1.0, True)
    every = range(settings.warmup, settings.warmup + settings.draws)
    stats = sampler.run(proposal, state, every, progress)[1]
    particles, variance = sampler.posterior.method.size, sampler.variance(centre)
    problems, broken = [], np.isnan(stats.pop("offered")).mean()
    if not np.isfinite(stats["lp"]).all():
        message = (
            "Every particle failed wherever a chain went; try more particles, other starts, "
            "or imports if the epidemic dies out."
        )
        problems.append(Problem(message, "particles_failed"))
    elif variance > _NOISY:
        message = (
            f"With {particles:,} particles the log-likelihood has a variance of {variance:.2g}, "
            "so chains stick; raise option `particles`."
        )
        problems.append(Problem(message, "too_few_particles" if variance > _HOPELESS else None))
    if broken > 0.01:
        message = (
            f"The filter broke down at {broken:.0%} of the proposals, which cuts the posterior "
            "short; shorten option `step`, raise option `lags`, or give firmer priors."
        )
        problems.append(Problem(message, "numerical_failure" if broken > 0.05 else None))
    details = {
        "sampler": "particle marginal Metropolis-Hastings",
        "particles": particles,
        "loglik_variance": variance,
        "acceptance_rate": float(stats["acceptance_rate"].mean()),
    }
    return Run(stats.pop("position"), stats, details, problems)
