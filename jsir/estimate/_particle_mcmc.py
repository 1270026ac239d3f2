"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010)."""

import dataclasses
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from .._types import Progress, Scalar
from ..numerics import Runner, as_key, kernel, key_words, put, repeated, take
from ..results import Problem
from ._chains import Run, Settings, Start, block, run_blocks, stage
from ._objective import Objective

_PROPOSALS = 4  # for each draw; in turn a random walk and an independent draw
_FREEDOM = 5  # of the independent proposal's t distribution
_PILOT, _FEWEST, _MOST = 256, 128, 32_768  # particles
_VARIANCE = 1.0  # of the log-likelihood, near which the cost of an effective draw is least
_NOISY, _HOPELESS = 3.0, 12.0
_STAGES = np.array([0, 0.1, 0.25, 0.5, 1.0])  # of the warm-up; the proposal is renewed after each


class _Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray
    reach: np.ndarray  # 0 to stand still and only evaluate
    independent: np.ndarray


@kernel
def _advance(
    posterior: Objective,
    smoothness: Scalar,
    proposal: _Proposal,
    key: Array,
    chains: tuple[Array, Array],
    span: Array,
) -> tuple:
    count, size = chains[0].shape
    inverse = jnp.linalg.inv(proposal.root)

    def log_proposal(u: Array) -> Array:
        distance = jnp.sum((inverse @ (u - proposal.centre)) ** 2)
        return -(_FREEDOM + size) / 2 * jnp.log1p(distance / _FREEDOM)

    def attempt(chain: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple:
        (u, height), (key, independent) = chain, inputs
        normal_key, uniform_key, filter_key = jr.split(key, 3)
        z, (length, coin) = jr.normal(normal_key, (size + _FREEDOM,)), jr.uniform(uniform_key, (2,))
        jump = proposal.root @ z[:size]
        walked = u + proposal.reach * 2.6 / size**0.5 * 3 ** -(length**2) * jump
        drawn = proposal.centre + jump / jnp.sqrt(jnp.mean(z[size:] ** 2))
        offer = jnp.where(independent, drawn, walked)
        offered = posterior.density(offer, smoothness, filter_key)
        odds = offered - height + independent * (log_proposal(u) - log_proposal(offer))
        taken = jnp.log(coin) < odds
        chain = jnp.where(taken, offer, u), jnp.where(taken, offered, height)
        return chain, (taken, offered)

    def draw(inputs: tuple[tuple[Array, Array], Array]) -> tuple:
        turns = proposal.independent & (np.arange(_PROPOSALS) % 2 == 1)
        found: tuple = lax.scan(attempt, inputs[0], (jr.split(inputs[1], _PROPOSALS), turns))
        chain, (taken, offered) = found
        record = {"position": chain[0], "lp": chain[1], "acceptance_rate": taken.mean(dtype=float)}
        return chain, record | {"offered": offered}

    def iterate(chains: tuple[Array, Array], k: Array) -> tuple:
        # One chain after another: the particles fill the processor, and keep their branches.
        return lax.map(draw, (chains, jr.split(jr.fold_in(as_key(key), k), count)))

    return block(iterate, chains, span)


@dataclasses.dataclass
class _Sampler:
    """The chains of a stack, in which each series may have its own number of particles."""

    posteriors: Objective
    smoothness: Array
    particles: np.ndarray
    settings: Settings
    runner: Runner

    def run(
        self,
        use: tuple[int, ...],
        proposal: _Proposal,
        chains: tuple,
        iterations: range,
        report: Callable[[int], None] = lambda done: None,
        among: np.ndarray | bool = True,
    ) -> tuple:
        """`use` picks the key. Its answer for a series not `among` these means nothing."""
        found, count = None, len(self.particles)
        keys = repeated(key_words(self.settings.seed, *use), count)
        for size in np.unique(self.particles[np.broadcast_to(among, count)]):
            rows = np.flatnonzero((self.particles == size) & among)
            given = (
                self.posteriors.with_method(particles=int(size)),
                self.smoothness,
                proposal,
                keys,
            )
            advance = partial(self.runner.map, _advance, *take(given, rows))
            part = run_blocks(advance, take(chains, rows), iterations, report)
            found = put(found or take(part, np.zeros(count, int)), rows, part)
        return found or ()

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every chain at one point, ready to take its first finite offer."""
        chains = self.settings.chains
        return np.repeat(u[:, None], chains, axis=1), np.full((len(u), chains), -np.inf)

    def heights(
        self, use: tuple, u: np.ndarray, filters: int, among: np.ndarray | bool = True
    ) -> np.ndarray:
        still = _Proposal(
            u, *repeated((np.eye(u.shape[1]), np.array(0.0), np.array(False)), len(u))
        )
        rounds = range(-(-filters // (self.settings.chains * _PROPOSALS)))
        offered = self.run(use, still, self.at(u), rounds, among=among)[1]["offered"]
        return np.nan_to_num(offered.reshape(len(u), -1), nan=-np.inf, neginf=-np.inf)

    def variance(self, use: tuple, u: np.ndarray, among: np.ndarray | bool = True) -> np.ndarray:
        heights = np.ma.masked_invalid(self.heights(use, u, 48, among))
        finite = heights.count(axis=1) / heights.shape[1]
        variances = heights.var(axis=1, ddof=1) + 1 / np.maximum(finite, 0.7) - 1
        return np.where(finite < 0.7, np.inf, variances.filled(np.inf))

    def choose_particles(self, use: int, u: np.ndarray, most: int) -> None:
        """A power of two, changed only for a clear gain, since each size is compiled anew."""
        changing = np.ones(len(u), bool)
        for turn in range(4):
            now, variance = self.particles, self.variance((use, turn), u, changing)
            wanted = np.clip(now * np.minimum(variance / _VARIANCE, 8), _FEWEST, most)
            if not (changing := changing & ~((now / 3 < wanted) & (wanted <= 1.4 * now))).any():
                return
            self.particles = np.where(changing, 2 ** np.ceil(np.log2(wanted) - 0.3), now).astype(
                int
            )


def _renewed(positions: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The old covariance counts for two moves in each dimension, and shrinks if none is made."""
    count, _, iterations, size = positions.shape
    recent = positions[:, :, iterations // 4 :].reshape(count, -1, size)
    moves = (1 + np.count_nonzero(np.diff(np.sort(recent[..., 0])), axis=1)) / 3
    centre = recent.mean(axis=1)
    seen = (recent - centre[:, None]).mT @ (recent - centre[:, None]) / recent.shape[1]
    kept = np.minimum(2 * size / (moves + 2 * size), 0.5)[:, None, None]
    return centre, kept * covariance + (1 - kept) * seen


def run_particle_mcmc(
    posteriors: Objective, start: Start, settings: Settings, runner: Runner, report: Progress
) -> list[Run]:
    report("Compiling the particle filter", 0.0)
    given, count = posteriors.particle.particles, len(start.root)
    sampler = _Sampler(
        posteriors, start.smoothness, np.full(count, given or _PILOT), settings, runner
    )
    tops = [
        sampler.heights((0, k), u, 1).max(axis=1)
        for k, u in enumerate(start.centres.swapaxes(0, 1))
    ]
    centre = start.centres[np.arange(count), np.argmax(tops, axis=0)]
    if not given:
        report("Choosing the number of particles", 0.0)
        sampler.choose_particles(1, centre, _MOST // 8)  # the start may be far from the posterior

    chains, covariance = sampler.at(centre), start.root @ start.root.mT
    ends = *np.round(settings.warmup * _STAGES).astype(int), settings.warmup + settings.draws
    for number, span in enumerate(pairwise(ends)):
        root, independent = np.linalg.cholesky(covariance), np.full(count, number > 0)
        proposal = _Proposal(centre, root, np.ones(count), independent)
        chains, records = sampler.run(
            (2, number), proposal, chains, range(*span), lambda done: report(*stage(done, settings))
        )
        if span[1] <= settings.warmup:
            centre, covariance = _renewed(records["position"], covariance)
        if not given and number == len(_STAGES) - 3:
            sampler.choose_particles(3, centre, _MOST)
            chains = chains[0], sampler.at(centre)[1]  # a noisier filter's lucky value would stick
    tuning = zip(sampler.particles.tolist(), sampler.variance((4,), centre).tolist(), strict=True)
    return [_checked(take(records, k), *pair) for k, pair in enumerate(tuning)]


def _checked(stats: dict[str, np.ndarray], particles: int, variance: float) -> Run:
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
