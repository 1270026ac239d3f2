"""From what each series says of a panel's tied coordinates, to their law and each series' prior.

A series' log-likelihood is taken as quadratic about its present optimum, with its own parameters
profiled out. A round is then one Newton step on the panel's block-arrow system. The spreads of the
pooled parameters, and the smoothness of tied weights, maximise the restricted likelihood.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Float, PyTree, Scalar
from ..models import Role, with_role
from ..numerics import brief, invert, minimise, one_off, whiten
from ._diagnosis import FLAT
from ._objective import Objective
from ._search import Search
from ._smoothness import PRIOR
from ._starts import FIRST_SMOOTHNESS
from ._ties import PanelPrior, Tied, TiedMatrix, Ties, wrapped

Scales = Float[Array, " scale"]  # the logarithms of each pooled spread, and then of any smoothness

MOST_ROUNDS = 40
_LONGEST = 1.0  # step in a round
_RIDGE = 1e-6
_LOOSE = 3.0  # the standard deviation that keeps a series on its own from running off


class Structure(NamedTuple):
    pooling: PyTree  # by pooled parameter and tied coordinate, whether it is one of its own
    roughness: PyTree  # the matrix of the penalty on tied weights, if there is one
    rank: PyTree  # of that
    turns: PyTree  # by tied coordinate, a whole season if it is a phase, and otherwise zero

    @staticmethod
    def of(ties: Ties, objective: Objective) -> "Structure":
        space = ties.of(objective.space)
        pooling = np.zeros((len(ties.pooled), space.size))
        for k, name in enumerate(ties.pooled):
            pooling[k, space.slices[name]] = 1.0
        roughness = space.penalty(objective.model.shape.penalty())
        rank = np.array(np.linalg.matrix_rank(roughness), float)
        turns, season = np.zeros(space.size), objective.model.shape.cycle() or 0.0
        for name in with_role(space.domains, Role.PHASE):
            if space.bounds(name) == (None, None):
                turns[space.slices[name]] = season / space.unit(name)
        return Structure(pooling, roughness if rank else None, rank, turns)

    def near(self, positions: PyTree, mean: PyTree) -> PyTree:
        return mean + wrapped(positions - mean, self.turns)

    def gathered(self, positions: Array) -> Array:
        """With each phase about the circular mean of the series."""
        turns = self.turns + (self.turns == 0)
        middle = jnp.angle(jnp.nansum(jnp.exp(2j * np.pi * positions / turns), axis=0))
        return self.near(positions, middle * self.turns / (2 * np.pi))

    @property
    def scales(self) -> int:
        return len(self.pooling) + (self.roughness is not None)

    def spreads(self, scales: PyTree, xp: PyTree = jnp) -> PyTree:
        """By tied coordinate. A shared one has zero."""
        return xp.exp(scales[..., : len(self.pooling)]) @ self.pooling

    def log_prior(self, mean: PyTree, scales: PyTree, xp: PyTree = jnp) -> PyTree:
        """Each spread is half-Cauchy. On this scale that also keeps its estimate off zero."""
        logs = scales[..., : len(self.pooling)]
        height = xp.sum(logs - xp.logaddexp(0.0, 2 * logs), axis=-1)
        if self.roughness is None:
            return height
        weight, rough = scales[..., -1], xp.sum(mean @ self.roughness * mean, axis=-1)
        vague = ((weight - PRIOR[0]) / PRIOR[1]) ** 2
        return height + (self.rank * weight - xp.exp(weight) * rough - vague) / 2

    def penalty(self, scales: Scales) -> TiedMatrix:
        size = self.pooling.shape[1]
        rough = 0.0 if self.roughness is None else jnp.exp(scales[-1]) * self.roughness
        return rough + _RIDGE * jnp.eye(size)


class Site(NamedTuple):
    """One series' quadratic, without the panel's prior. With NaN in it, it counts for nothing."""

    position: PyTree  # in JAX or NumPy, for one series or a stack
    score: PyTree
    information: PyTree
    settled: PyTree = True  # whether its search converged


class Others(NamedTuple):
    """What the other series say to each: the arrays of its `PanelPrior`."""

    centre: PyTree
    slope: PyTree
    precision: PyTree


class Law(NamedTuple):
    """Of the tied coordinates over a panel."""

    mean: PyTree
    scales: Scales
    covariance: TiedMatrix  # of the mean
    errors: Scales
    step: Tied  # the last
    pace: Scalar
    distance: Scalar  # from agreement, in squared standard errors
    lapses: PyTree  # by series, the rounds in which its search did not converge

    @property
    def heeded(self) -> PyTree:
        """A search that keeps stopping short, as at a kink, says nothing true of the slope."""
        return self.lapses < 2


def loosely(ties: Ties, objective: Objective, typical: Array) -> PanelPrior:
    """For a series' first fit, on its own."""
    structure, centre = Structure.of(ties, objective), typical[ties.places(objective.space)]
    penalty = structure.penalty(jnp.full(1, np.log(FIRST_SMOOTHNESS)))
    precision = penalty + jnp.eye(len(centre)) / _LOOSE**2
    return PanelPrior(ties, jnp.ones(()), structure.turns, centre, -penalty @ centre, precision)


@one_off
def site_of(objective: Objective, search: Search) -> Site:
    best, places = search.best, objective.panel_prior.ties.places(objective.space)
    u, penalty = best.local.position, best.smoothness * objective.roughness
    score, information = best.local.score - penalty @ u, best.local.information + penalty
    own = (jnp.diag(information) > FLAT / 100).at[places].set(False)
    follows = information[places] @ invert(
        information + jnp.diag(_RIDGE + 1e-9 * jnp.diag(information)), own
    )
    score, information = (
        score[places] - follows @ score,
        information[places] - follows @ information,
    )
    position = jnp.where(best.height > -jnp.inf, u[places], jnp.nan)
    information = (information[:, places] + information[:, places].T) / 2
    return Site(position, score, information, best.converged)


def _cleaned(sites: Site, mean: Tied, heeded: Array) -> Site:
    """With their scores at this point, and with zeros for those that do not count."""
    score = sites.score + jnp.einsum("kij,kj->ki", sites.information, sites.position - mean)
    used = jnp.isfinite(score.sum(axis=1)) & heeded
    information = jnp.where(used[:, None, None], sites.information, 0.0)
    position = jnp.where(used[:, None], sites.position, mean)
    return Site(position, jnp.where(used[:, None], score, 0.0), information)


def _blurred(
    spreads: Tied, score: Tied, information: TiedMatrix
) -> tuple[Tied, TiedMatrix, Scalar]:
    """A quadratic once its argument has normal noise added, with what its height gains."""
    root = whiten(jnp.eye(len(score)) + spreads[:, None] * information * spreads)[0]
    along, across = root @ (spreads * score), root @ (spreads[:, None] * information)
    height = along @ along / 2 + jnp.sum(jnp.log(jnp.diag(root)))
    return score - along @ across, information - across.T @ across, height


def _of_mean(structure: Structure, sites: Site, scales: Scales) -> tuple[Array, Array, Array]:
    """Each series' quadratic in the law's mean."""
    if not len(structure.pooling):
        return sites.score, sites.information, jnp.zeros(1)
    return jax.vmap(_blurred, (None, 0, 0))(structure.spreads(scales), *sites[1:3])


@brief
def first_law(structure: Structure, sites: Site) -> tuple[Law, Others]:
    """The medians of the series on their own, and a prior for each that draws it there."""
    sites = sites._replace(position=structure.gathered(sites.position))
    mean = jnp.nanmedian(sites.position, axis=0)
    apart = 1.48 * jnp.nanmedian(jnp.abs(sites.position - mean), axis=0)
    logs = jnp.log(jnp.maximum(structure.pooling @ apart / structure.pooling.sum(axis=1), 0.05))
    scales = jnp.append(logs, jnp.full(structure.scales - len(logs), np.log(FIRST_SMOOTHNESS)))
    count, spreads = len(sites.score), structure.spreads(scales)
    every = count * jnp.nanmedian(sites.information, axis=0)
    precision = jnp.diag(jnp.where(spreads > 0, spreads**-2, jnp.abs(jnp.diag(every)) + 1))
    far, lapses = jnp.array(np.inf, float), jnp.zeros(count, int)
    law = Law(mean, scales, precision, scales, 0 * mean, jnp.ones(()), far, lapses)
    each = (jnp.broadcast_to(x, (count, *x.shape)) for x in (mean, 0 * mean, precision))
    return law, Others._make(each)


def _best_scales(structure: Structure, sites: Site, law: Law) -> tuple[Scales, Scales]:
    """One at a time, and not far from the last; and their standard errors."""

    def cost(scales: Scales) -> Scalar:
        scores, information, heights = _of_mean(structure, sites, scales)
        penalty = structure.penalty(scales)
        root = whiten(information.sum(axis=0) + penalty)[0]
        gain = jnp.sum((root @ (scores.sum(axis=0) - penalty @ law.mean)) ** 2) / 2
        volume = jnp.sum(jnp.log(jnp.diag(root)))
        return -(heights.sum() + gain + volume + structure.log_prior(law.mean, scales))

    def improve(scales: Scales, k: Array) -> tuple[Scales, Scalar]:
        def along(x: Scalar) -> Scalar:
            return cost(scales.at[k].set(x))

        best = minimise(along, scales[k] - 2 * _LONGEST, scales[k] + 2 * _LONGEST, 4)
        bend = jax.lax.map(along, best + jnp.array([-0.1, 0, 0.1])) @ jnp.array([100.0, -200, 100])
        return scales.at[k].set(best), jnp.maximum(bend, 0.1) ** -0.5

    if not structure.scales:
        return law.scales, law.errors
    return jax.lax.scan(improve, law.scales, jnp.arange(structure.scales))


@brief
def next_law(structure: Structure, law: Law, sites: Site) -> tuple[Law, Others, Others]:
    """The law after a round, and each series' prior: for the next round, and as it stands.

    The first has a damping that keeps the step short. It vanishes as the series agree.
    """
    lapsed = ~sites.settled & jnp.any(sites.settled & law.heeded)
    law = law._replace(lapses=law.lapses + lapsed)
    sites = sites._replace(position=structure.near(sites.position, law.mean))
    sites = _cleaned(sites, law.mean, law.heeded & ~lapsed)
    scales, errors = _best_scales(structure, sites, law)
    scales = law.scales + law.pace * (scales - law.scales)
    scores, information, _ = _of_mean(structure, sites, scales)
    penalty, spreads = structure.penalty(scales), structure.spreads(scales)
    score = scores.sum(axis=0) - penalty @ law.mean + _RIDGE * law.mean
    curvature, every = information.sum(axis=0) + penalty, jnp.ones(len(score), bool)
    damping = jnp.diag(jnp.abs(score) / _LONGEST + 1e-3)
    step = invert(curvature + damping, every) @ score
    # Kesten's rule, as the expected information may be far below the observed.
    turned = step @ curvature @ law.step < -0.3 * law.step @ curvature @ law.step
    pace = jnp.clip(law.pace * jnp.where(turned, 0.5, 1.2), 0.05, 1.0)
    damping += (1 / pace - 1) * (curvature + damping)

    def priors(more: TiedMatrix) -> Others:
        others = score - scores, curvature + more - information
        found = jax.vmap(_blurred, (None, 0, 0))(spreads, *others)[:2]
        return Others(jnp.broadcast_to(law.mean, scores.shape), *found)

    astray = (sites.position - law.mean) * (spreads == 0)
    distance = jnp.max(jnp.sum(astray @ curvature * astray, axis=1)) + step @ score
    distance += jnp.sum(((scales - law.scales) / (law.pace * errors)) ** 2) / 10
    mean, covariance = wrapped(law.mean + pace * step, structure.turns), invert(curvature, every)
    after = Law(
        mean,
        scales,
        covariance,
        errors,
        step,
        pace,
        distance + lapsed @ law.heeded,
        law.lapses,
    )
    return after, priors(damping), priors(0 * damping)
