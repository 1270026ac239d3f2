"""Particle marginal Metropolis-Hastings (Andrieu, Doucet and Holenstein 2010)."""

import dataclasses
from itertools import pairwise
from typing import NamedTuple

import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax

from .._types import Array, Ends
from ..numerics import as_key, kernel, put, repeated, take, whiten
from ..results import Problem
from ._chains import Run, Settings, Start, block, run_blocks
from ._coordinates import Coordinates
from ._objective import Objective

_PROPOSALS = 4  # for each draw; in turn a random walk and an independent draw
FREEDOM = 5  # of the independent proposal's t distribution
_PILOT, _FEWEST, _MOST = 256, 128, 32_768  # particles
_VARIANCE = 1.0  # of the log-likelihood, near which the cost of an effective draw is least
_NOISY, _HOPELESS = 3.0, 12.0
_STARTS, _FIRST_SIZE, _CHAINS, _SECOND_SIZE, _CHECK = range(5)  # each has keys of its own
Among = np.ndarray | bool  # which series
STAGES = np.array([0, 0.1, 0.25, 0.5, 1.0])  # of the warm-up; the proposal is renewed after each


class _Proposal(NamedTuple):
    centre: np.ndarray
    root: np.ndarray
    reach: np.ndarray  # 0 to stand still and only evaluate
    independent: np.ndarray


@kernel
def _advance(common: tuple, key: Array, chain: tuple[Array, Array], span: Ends) -> tuple:
    (posterior, coordinates, proposal), size = common, len(chain[0])
    inverse = whiten(proposal.root @ proposal.root.T)[0]

    def log_proposal(u: Array) -> Array:
        distance = jnp.sum((inverse @ (u - proposal.centre)) ** 2)
        return -(FREEDOM + size) / 2 * jnp.log1p(distance / FREEDOM)

    def attempt(chain: tuple[Array, Array], inputs: tuple[Array, Array]) -> tuple:
        (u, height), (key, independent) = chain, inputs
        normal_key, uniform_key, filter_key = jr.split(key, 3)
        z, (length, coin) = jr.normal(normal_key, (size + FREEDOM,)), jr.uniform(uniform_key, (2,))
        jump = proposal.root @ z[:size]
        walked = u + proposal.reach * 2.6 / size**0.5 * 3 ** -(length**2) * jump
        drawn = proposal.centre + jump / jnp.sqrt(jnp.mean(z[size:] ** 2))
        offer = jnp.where(independent, drawn, walked)
        offered = coordinates.log_density(posterior, offer, filter_key)
        odds = offered - height + independent * (log_proposal(u) - log_proposal(offer))
        taken = jnp.log(coin) < odds
        chain = jnp.where(taken, offer, u), jnp.where(taken, offered, height)
        return chain, (taken, offered)

    def draw(chain: tuple[Array, Array], k: Array) -> tuple:
        turns = proposal.independent & (np.arange(_PROPOSALS) % 2 == 1)
        keys = jr.split(jr.fold_in(as_key(key), k), _PROPOSALS)
        found: tuple = lax.scan(attempt, chain, (keys, turns))
        chain, (taken, offered) = found
        record = {"position": chain[0], "lp": chain[1], "acceptance_rate": taken.mean(dtype=float)}
        return chain, record | {"offered": offered}

    return block(draw, chain, span)


@dataclasses.dataclass
class _Sampler:
    """The chains of a stack, in which each series may have its own number of particles."""

    posteriors: Objective
    coordinates: Coordinates
    particles: np.ndarray
    settings: Settings

    def run(
        self, use: tuple, proposal: _Proposal, chains: tuple, iterations: range, among: Among = True
    ) -> tuple:
        """`use` picks the key. Its answer for a series not `among` these means nothing."""
        found, count = None, len(self.particles)
        report = self.settings.reached if use[0] == _CHAINS else lambda done: None
        for size in np.unique(self.particles[np.broadcast_to(among, count)]):
            rows = np.flatnonzero((self.particles == size) & among)
            common = self.posteriors.with_method(particles=int(size)), self.coordinates, proposal
            advance = self.settings.stepper(_advance, take(common, rows), *use)
            part = run_blocks(advance, take(chains, rows), iterations, report)
            found = put(found or take(part, np.zeros(count, int)), rows, part)
        return found or ()

    def at(self, u: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every chain at one point, ready to take its first finite offer."""
        chains = self.settings.chains
        return np.repeat(u[:, None], chains, axis=1), np.full((len(u), chains), -np.inf)

    def heights(self, use: tuple, u: np.ndarray, filters: int, among: Among = True) -> np.ndarray:
        eye, zero = repeated((np.eye(u.shape[1]), np.zeros(())), len(u))
        still = _Proposal(u, eye, zero, zero > 0)
        rounds = range(-(-filters // (self.settings.chains * _PROPOSALS)))
        offered = self.run(use, still, self.at(u), rounds, among)[1]["offered"]
        return np.nan_to_num(offered.reshape(len(u), -1), nan=-np.inf, neginf=-np.inf)

    def variance(self, use: tuple, u: np.ndarray, among: Among = True) -> np.ndarray:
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
            sizes = 2 ** np.ceil(np.log2(wanted) - 0.3)
            self.particles = np.where(changing, sizes, now).astype(int)


def renewed(positions: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The old covariance counts for two moves in each dimension, and shrinks if none is made."""
    count, _, iterations, size = positions.shape
    recent = positions[:, :, iterations // 4 :].reshape(count, -1, size)
    moves = (1 + np.count_nonzero(np.diff(np.sort(recent[..., 0])), axis=1)) / 3
    centre = recent.mean(axis=1)
    seen = (recent - centre[:, None]).mT @ (recent - centre[:, None]) / recent.shape[1]
    kept = np.minimum(2 * size / (moves + 2 * size), 0.5)[:, None, None]
    return centre, kept * covariance + (1 - kept) * seen


def run_particle_mcmc(posteriors: Objective, start: Start, settings: Settings) -> list[Run]:
    settings.report("Compiling the particle filter", 0.0)
    given, count = posteriors.particle.particles, len(start.root)
    sizes, offered = np.full(count, given or _PILOT), enumerate(start.centres.swapaxes(0, 1))
    sampler = _Sampler(posteriors, start.coordinates, sizes, settings)
    tops = [sampler.heights((_STARTS, k), u, 1).max(axis=1) for k, u in offered]
    centre = start.centres[np.arange(count), np.argmax(tops, axis=0)]
    if not given:
        settings.report("Choosing the number of particles", 0.0)
        sampler.choose_particles(_FIRST_SIZE, centre, _MOST // 8)  # the start may be far off

    chains, covariance = sampler.at(centre), start.root @ start.root.mT
    ends = *np.round(settings.warmup * STAGES).astype(int), settings.warmup + settings.draws
    for number, span in enumerate(pairwise(ends)):
        root, independent = np.linalg.cholesky(covariance), np.full(count, number > 0)
        proposal = _Proposal(centre, root, np.ones(count), independent)
        chains, records = sampler.run((_CHAINS, number), proposal, chains, range(*span))
        if span[1] <= settings.warmup:
            centre, covariance = renewed(records["position"], covariance)
        if not given and number == len(STAGES) - 3:
            sampler.choose_particles(_SECOND_SIZE, centre, _MOST)
            chains = chains[0], sampler.at(centre)[1]  # a noisier filter's lucky value would stick
    variances, sizes = sampler.variance((_CHECK,), centre).tolist(), sampler.particles
    return [_checked(take(records, k), int(sizes[k]), variances[k]) for k in range(count)]


def _checked(stats: dict[str, np.ndarray], particles: int, variance: float) -> Run:
    problems, broken = [], np.isnan(stats.pop("offered")).mean()
    if not np.isfinite(stats["lp"]).all():
        advice = "try more particles, other starts, or imports if the epidemic dies out"
        message = f"Every particle failed wherever a chain went; {advice}."
        problems.append(Problem(message, "particles_failed"))
    elif variance > _NOISY:
        cause = f"With {particles:,} particles the log-likelihood has a variance of {variance:.2g}"
        message = f"{cause}, so chains stick; raise option `particles`."
        problems.append(Problem(message, "too_few_particles" if variance > _HOPELESS else None))
    if broken > 0.01:
        cause = f"The filter broke down at {broken:.0%} of the proposals"
        advice = "shorten option `step`, raise option `lags`, or give firmer priors"
        message = f"{cause}, which cuts the posterior short; {advice}."
        problems.append(Problem(message, "numerical_failure" if broken > 0.05 else None))
    details = {"sampler": "particle marginal Metropolis-Hastings", "particles": particles}
    rate = float(stats["acceptance_rate"].mean())
    details |= {"loglik_variance": variance, "acceptance_rate": rate}
    return Run(stats.pop("position"), stats, details, problems)
