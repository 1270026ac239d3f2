"""Drawing from a panel's posterior by Metropolis within Gibbs, at a cost linear in the series.

Given the panel's law, the series are independent, and each accepts its own move. The law then moves
with every series following it, as a normal approximation says it would. Proposals come from that
approximation, corrected in the warm-up. No gradient is needed, so particle filters serve as they do
in particle MCMC.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import jax
import numpy as np

from .._types import Array, PyTree
from ..numerics import as_key, kernel, take
from ._chains import Run, Settings
from ._consensus import Law, Structure
from ._objective import Objective
from ._particle_mcmc import FREEDOM, STAGES, renewed

_SWEEPS = 4  # for each draw; in turn a random walk and an independent draw
_LEAST = 0.1  # precision of a proposal


class Quadratics(NamedTuple):
    """A stack of series of one form, each with its log density about its optimum."""

    objectives: Objective  # whose panel's prior says nothing
    position: np.ndarray
    score: np.ndarray
    information: np.ndarray
    smoothness: np.ndarray

    def near(self, structure: Structure, mean: np.ndarray) -> "Quadratics":
        """With any tied phase in the same season as the panel's."""
        places = self.objectives.panel_prior.ties.places(self.objectives.space)
        position = self.position.copy()
        position[:, places] = structure.near(position[:, places], mean)
        return self._replace(position=position)


@kernel
def _heights(objective: Objective, positions: Array, smoothness: Array, keys: Array) -> Array:
    def one(inputs: tuple[Array, Array]) -> Array:
        return objective.density(inputs[0], smoothness, as_key(inputs[1]))

    return jax.lax.map(one, (positions, keys))


class _Proposal(NamedTuple):
    """A t distribution for each of several things, whose points are by thing and chain."""

    centre: np.ndarray
    covariance: np.ndarray

    def offer(self, x: np.ndarray, independent: bool, random: np.random.Generator) -> tuple:
        """The points offered, and the logarithm of the odds of the way back."""
        root, size = np.linalg.cholesky(self.covariance), x.shape[-1]
        jump = random.normal(size=x.shape) @ root.mT
        if not independent:
            lengths = 2.6 / max(size, 1) ** 0.5 * 3 ** -(random.random((*x.shape[:2], 1)) ** 2)
            return x + lengths * jump, 0.0

        def log_density(x: np.ndarray) -> np.ndarray:
            z = np.linalg.solve(root, (x - self.centre[:, None]).mT)
            return -(FREEDOM + size) / 2 * np.log1p(np.sum(z**2, axis=1) / FREEDOM)

        widths = np.sqrt(random.chisquare(FREEDOM, (*x.shape[:2], 1)) / FREEDOM)
        drawn = self.centre[:, None] + jump / widths
        return drawn, log_density(x) - log_density(drawn)

    def renewed(self, draws: list[np.ndarray]) -> "_Proposal":
        if not self.centre.size:
            return self
        return _Proposal(*renewed(np.stack(draws, axis=2), self.covariance))


class _Series:
    """The chains of one stack. Arrays are by series and chain, and a `law` is by chain."""

    def __init__(self, given: Quadratics, structure: Structure, settings: Settings) -> None:
        self.given, self.structure, self.settings = given, structure, settings
        objective = given.objectives
        self.tied = objective.panel_prior.ties.places(objective.space)
        self.pooled = structure.pooling.any(axis=0)
        self.free = np.setdiff1d(np.arange(objective.space.size), self.tied[~self.pooled])
        size, count = len(self.free), len(given.position)
        self.proposal = _Proposal(np.zeros((count, size)), np.tile(np.eye(size), (count, 1, 1)))
        self.positions = self.heights = self.accepted = np.empty(0)

    def _split(self, law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the precision of each tied coordinate, with zero for a shared one's."""
        spreads = self.structure.spreads(law[:, len(self.tied) :], np)
        return law[:, : len(self.tied)], self.pooled / np.where(self.pooled, spreads, 1.0) ** 2

    def normal(self, law: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given the law, the approximate mean of a position, and the root of its precision."""
        given, free, (mean, precision) = self.given, self.free, self._split(law)
        away, pull = np.zeros((2, len(given.position), len(law), given.position.shape[1]))
        away[..., self.tied], pull[..., self.tied] = (
            mean - given.position[:, None, self.tied],
            precision,
        )
        centre = given.position[:, None] + (moved := away * (pull == 0))
        score = given.score[:, None] - moved @ given.information + pull * away
        curvature = given.information[:, None, free[:, None], free]
        curvature = curvature + (pull[..., free, None] + _LEAST) * np.eye(len(free))
        centre[..., free] += np.linalg.solve(curvature, score[..., free, None])[..., 0]
        return centre, np.linalg.cholesky(curvature).mT

    def standardised(self, normal: tuple) -> np.ndarray:
        return (normal[1] @ (self.positions - normal[0])[..., self.free, None])[..., 0]

    def placed(self, normal: tuple, z: np.ndarray) -> np.ndarray:
        positions = normal[0].copy()
        positions[..., self.free] += np.linalg.solve(normal[1], z[..., None])[..., 0]
        return positions

    def evaluated(self, positions: np.ndarray, random: np.random.Generator) -> np.ndarray:
        keys = random.integers(2**32, size=(*positions.shape[:2], 2), dtype=np.uint32)
        given = self.given.objectives, positions, self.given.smoothness, keys
        found = self.settings.runner.map(_heights, *given, lanes=self.given.objectives.method.lanes)
        return np.where(np.isnan(found), -np.inf, found)

    def rest(self, positions: np.ndarray, law: np.ndarray, normal: tuple) -> np.ndarray:
        """The pooled parameters' log density, and the Jacobian of the standardised coordinates."""
        mean, precision = (x[:, self.pooled] for x in self._split(law))
        terms = np.log(precision) - precision * (positions[..., self.tied[self.pooled]] - mean) ** 2
        return terms.sum(axis=-1) / 2 - np.log(np.diagonal(normal[1], 0, -2, -1)).sum(axis=-1)

    def take(self, taken: np.ndarray, positions: np.ndarray, heights: np.ndarray) -> None:
        self.positions = np.where(taken[..., None], positions, self.positions)
        self.heights = np.where(taken, heights, self.heights)

    def move(self, law: np.ndarray, independent: bool, random: np.random.Generator) -> None:
        normal = self.normal(law)
        z, odds = self.proposal.offer(self.standardised(normal), independent, random)
        heights = self.evaluated(positions := self.placed(normal, z), random)
        odds += self.rest(positions, law, normal) - self.rest(self.positions, law, normal)
        self.accepted = _accepts(odds, heights, self.heights, random)
        self.take(self.accepted, positions, heights)


def _accepts(odds: PyTree, new: PyTree, old: PyTree, random: np.random.Generator) -> PyTree:
    with np.errstate(invalid="ignore"):
        return np.log(random.random(np.shape(new))) < odds + new - old


class _Panel:
    """A law is its mean and then its scales."""

    def __init__(
        self, parts: Sequence[Quadratics], structure: Structure, law: Law, settings: Settings
    ) -> None:
        self.structure, self.random = structure, np.random.default_rng(settings.seed)
        self.parts = [_Series(x.near(structure, law.mean), structure, settings) for x in parts]
        self.size = len(law.mean)
        covariance = np.diag(np.append(0 * law.mean, law.errors**2))
        covariance[: self.size, : self.size] = law.covariance
        covariance = np.linalg.inv(np.linalg.inv(covariance) + _LEAST * np.eye(len(covariance)))
        self.proposal = _Proposal(np.append(law.mean, law.scales)[None], covariance[None])
        jumps = self.random.uniform(-2, 2, (settings.chains, len(covariance)))
        self.law = self.proposal.centre + jumps @ np.linalg.cholesky(covariance).T
        for part in self.parts:
            normal = part.normal(self.law)
            part.positions = normal[0]
            part.heights = part.evaluated(part.positions, self.random)

    def _log_prior(self, law: np.ndarray) -> np.ndarray:
        return self.structure.log_prior(law[:, : self.size], law[:, self.size :], np)

    def move_all(self, independent: bool) -> None:
        offered, odds = self.proposal.offer(self.law[None], independent, self.random)
        law, moves = offered[0], []
        odds = np.ravel(odds) + self._log_prior(law) - self._log_prior(self.law)
        for part in self.parts:
            old, new = part.normal(self.law), part.normal(law)
            positions = part.placed(new, part.standardised(old))
            moves.append((positions, part.evaluated(positions, self.random)))
            odds += np.sum(
                part.rest(positions, law, new) - part.rest(part.positions, self.law, old), 0
            )
        before = sum(part.heights.sum(axis=0) for part in self.parts)
        taken = _accepts(odds, sum(x.sum(axis=0) for _, x in moves), before, self.random)
        self.law = np.where(taken[:, None], law, self.law)
        for part, move in zip(self.parts, moves, strict=True):
            part.take(taken, *move)

    def _try(self, places: np.ndarray | int, values: np.ndarray) -> None:
        """For values drawn as if the law had a flat prior."""
        law = self.law.copy()
        law[:, places] = values
        taken = _accepts(0.0, self._log_prior(law), self._log_prior(self.law), self.random)
        self.law = np.where(taken[:, None], law, self.law)

    def move_law(self) -> None:
        """Given the series, and so without any likelihood."""
        tied, random = np.concatenate([x.positions[..., x.tied] for x in self.parts]), self.random
        for k, own in enumerate(self.structure.pooling):
            x, scale = tied[..., own > 0], self.size + k
            error = np.exp(self.law[:, scale, None]) / len(x) ** 0.5
            self._try(places := np.flatnonzero(own), random.normal(x.mean(axis=0), error))
            squares = np.sum((x - self.law[:, places]) ** 2, axis=(0, 2))
            self._try(scale, np.log(squares / random.chisquare(x[:, 0].size, len(squares))) / 2)
        if self.structure.roughness is not None:
            self._try(-1, random.normal(self.law[:, -1]))


def run_panel(
    parts: Sequence[Quadratics], structure: Structure, law: Law, settings: Settings
) -> tuple[np.ndarray, list[list[Run]]]:
    """The law by chain and draw, and each part's runs."""
    settings.report("Compiling the likelihoods", 0.0)
    panel, records = _Panel(parts, structure, law, settings), list[tuple]()
    ends = *np.round(settings.warmup * STAGES).astype(int), settings.warmup + settings.draws
    for first, last in pairwise(ends):
        records = []
        for done in range(first, last):
            for sweep in range(_SWEEPS):
                for part in panel.parts:
                    part.move(panel.law, sweep % 2 == 1, panel.random)
                panel.move_all(sweep % 2 == 1)
                panel.move_law()
            each = [
                (x.positions, x.heights, x.accepted, x.standardised(x.normal(panel.law)))
                for x in panel.parts
            ]
            records.append((panel.law[None], each))
            settings.reached(done + 1)
        if last <= settings.warmup:
            panel.proposal = panel.proposal.renewed([law for law, _ in records])
            for k, part in enumerate(panel.parts):
                part.proposal = part.proposal.renewed([each[k][3] for _, each in records])
    laws, each = jax.tree.map(lambda *x: np.stack(x, axis=2), *records)

    def run(positions: np.ndarray, heights: np.ndarray, accepted: np.ndarray, _: object) -> Run:
        details = {"sampler": "Metropolis within Gibbs", "acceptance_rate": float(accepted.mean())}
        return Run(positions, {"lp": heights, "acceptance_rate": accepted * 1.0}, details, [])

    return laws[0], [[run(*take(x, k)) for k in range(len(x[0]))] for x in each]
