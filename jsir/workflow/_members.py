"""The series of a panel, in stacks that can be fitted again under another prior."""

import abc
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._copies import updated
from .._types import PyTree
from ..estimate import (
    Objective,
    Others,
    Quadratics,
    Site,
    Ties,
    consensus,
    evaluation_stages,
    final_stages,
    panels,
    particles,
    search_stages,
)
from ..likelihoods import Likelihood
from ..numerics import one_off, take
from ._checked import NEED_PARTICLES
from ._groups import Group
from ._optima import conclude
from ._particles import refined, soundness, write_particles
from ._paths import Verdict, fit_paths
from ._variants import first_variant, likeliest, near_path, solved

_loosely = one_off(lambda objective, ties, typical: consensus.loosely(ties, objective, typical))
_placed = one_off(panels.placed)


def on_its_own(group: Group, ties: Ties) -> Group:
    """A prepared group, with the prior for its first fit."""
    if ties.has_weights(group.objectives.space):
        zero = np.zeros(len(group.places))
        group = group.having(group.objectives.starting(smooths=False, smoothness=zero))
        group = group._replace(
            search=group.search._replace(best=group.search.best._replace(smoothness=zero))
        )
    return group.changed(panel=group.map(_loosely, ties, group.search.typical))


@dataclass(frozen=True)
class Members(abc.ABC):
    """Each method gives a copy."""

    group: Group

    tolerance = panels.AGREED
    rounds = consensus.MOST_ROUNDS

    @abc.abstractmethod
    def sites(self) -> Site: ...

    @abc.abstractmethod
    def refitted(self) -> Self: ...

    @abc.abstractmethod
    def write(self, mean: np.ndarray, kind: str) -> "Written":
        """The results, with the shared parameters at the panel's `mean`."""

    def quadratics(self) -> Quadratics:
        raise NotImplementedError

    def refined(self) -> Iterator["Members"]:
        """For a second phase, once the panel has agreed on a cheaper one."""
        yield self

    def take(self, rows: np.ndarray) -> Self:
        return replace(self, group=self.group.take(rows))

    def under(self, priors: Others, count: int) -> Self:
        objectives = panels.with_prior(self.group.objectives, priors)
        panel = updated(objectives.panel_prior, count=np.full(len(self.group.places), float(count)))
        return replace(self, group=self.group.having(updated(objectives, panel=panel)))

    def _silenced(self) -> Objective:
        """The objectives, without the other series."""
        objectives, prior = self.group.objectives, self.group.objectives.panel_prior
        return updated(
            panels.with_prior(
                objectives, Others(prior.centre, 0 * prior.slope, 0 * prior.precision)
            ),
            starts=None,
        )

    def _placed(self, search: PyTree, mean: np.ndarray) -> PyTree:
        return self.group.map(_placed, search, np.tile(mean, (len(self.group.places), 1)))


class Written(NamedTuple):
    verdicts: Mapping[int, Verdict] = {}
    moved: Members | None = None  # if a profile led some series to a higher optimum


@dataclass(frozen=True)
class Optimised(Members):
    """By a smooth likelihood, which may only be the guide for a `method` of particles.

    Unless that is for `every` series, it takes those whose status calls for it.
    """

    method: Likelihood | None
    every: bool

    @staticmethod
    def of(group: Group, method: Likelihood | None, every: bool) -> "Optimised":
        group = group.searched(search_stages(group.objectives, False))
        return Optimised(group._replace(search=panels.unsettled(group.search)), method, every)

    def sites(self) -> Site:
        return self.group.map(consensus.site_of, self.group.search)

    def refitted(self) -> Self:
        return replace(self, group=self.group.searched(final_stages(False)))

    def refined(self) -> Iterator[Members]:
        if self.method is None:
            yield self
            return
        fits = conclude(self.group.apart(), "none")
        each = map(fits.result, range(len(fits.places)))
        needy = np.array([self.every or not x or x.status in NEED_PARTICLES for x in each])
        needy |= ~self.group.search.best.converged
        if not needy.all():
            yield self.take(np.flatnonzero(~needy)) if needy.any() else self
        if needy.any():
            group = self.group.take(np.flatnonzero(needy)).using(self.method)
            group = group.having(group.objectives.starting(unused=frozenset()))
            yield from (Filtered(x, state) for x, state, _ in refined(group, soundness(fits)))

    def write(self, mean: np.ndarray, kind: str) -> Written:
        group = self.group._replace(search=self._placed(self.refitted().group.search, mean))
        search = conclude(group.searched(evaluation_stages(kind != "none")), kind).search
        if np.array_equal(search.best.local.position, group.search.best.local.position):
            return Written()
        return Written(moved=replace(self, group=group._replace(search=panels.unsettled(search))))

    def quadratics(self) -> Quadratics:
        best, objectives = self.group.search.best, self._silenced()
        penalty = best.smoothness[:, None, None] * take(objectives, 0).roughness
        score = best.local.score - (penalty @ best.local.position[..., None])[..., 0]
        information = best.local.information + penalty
        return Quadratics(objectives, best.local.position, score, information, best.smoothness)


@dataclass(frozen=True)
class Filtered(Members):
    """By particles."""

    state: PyTree

    rounds = panels.PARTICLE_ROUNDS

    def take(self, rows: np.ndarray) -> Self:
        return replace(super().take(rows), state=take(self.state, rows))

    def sites(self) -> Site:
        sites = self.group.map(consensus.site_of, self.state.search)
        return sites._replace(settled=sites.settled | True)  # as each has its score

    def refitted(self) -> Self:
        state = self.group.map(particles.resumed, self.state)
        return replace(
            self, state=self.group.run(particles.ascent_stages(self.group.objectives), state)[0]
        )

    def write(self, mean: np.ndarray, kind: str) -> Written:
        state = self.state._replace(search=self._placed(self.state.search, mean))
        state = state._replace(lost=state.lost + np.nan)
        write_particles(self.group, *self.group.run([particles.EVALUATE], state), kind)
        return Written()


@dataclass(frozen=True)
class Hidden(Members):
    """By the Laplace likelihood, at one variant of each series' drift."""

    found: PyTree  # by series, and one variant
    open: tuple[bool, bool]  # whether the evidence is to judge a season, and a drift

    tolerance = 0.02  # as the search for a path stops sooner

    @staticmethod
    def of(group: Group, open: tuple[bool, bool]) -> "Hidden":
        return Hidden(group, first_variant(group), open)

    def take(self, rows: np.ndarray) -> Self:
        return replace(super().take(rows), found=take(self.found, rows))

    def _own(self, places: np.ndarray) -> Site:
        """The quadratic in these coordinates. At an optimum, its score balances the prior's."""
        best, prior = take(self.found, np.s_[:, 0]), self.group.objectives.panel_prior
        space = self.group.objectives.space
        picks = np.eye(space.size)[prior.ties.places(space)]
        away = prior.away(space, best.variant.position)
        score = ((prior.precision @ away[..., None])[..., 0] - prior.slope) @ picks[:, places]
        free = ~best.variant.pinned[:, places]
        both = free[:, None] & free[..., None] & (best.evidence > -np.inf)[:, None, None]
        covariance = np.where(
            both, best.covariance[:, places[:, None], places], np.eye(len(places))
        )
        information = (
            np.linalg.inv(covariance) - picks[:, places].T @ prior.precision @ picks[:, places]
        )
        values, axes = np.linalg.eigh(information * both)
        information = axes * np.maximum(values, 0.0)[:, None] @ axes.mT
        position = np.where(
            best.evidence[:, None] > -np.inf, best.variant.position[:, places], np.nan
        )
        return Site(position, score * free, information, best.converged)

    def sites(self) -> Site:
        objectives = self.group.objectives
        return self._own(objectives.panel_prior.ties.places(objectives.space))

    def refitted(self) -> Self:
        return replace(self, found=solved(self.group, self.found.variant))

    def refined(self) -> Iterator[Members]:
        yield replace(self, found=take(likeliest(self.group), np.s_[:, None]))

    def write(self, mean: np.ndarray, kind: str) -> Written:
        return Written(fit_paths(self.group, *self.open, kind))

    def quadratics(self) -> Quadratics:
        variant = take(self.found.variant, np.s_[:, 0])
        site = self._own(np.arange(variant.position.shape[1]))
        information = site.information + 4.0 * variant.pinned[:, None] * np.eye(len(site.score.T))
        objectives = near_path(self.group.having(self._silenced()), variant).objectives
        return Quadratics(objectives, site.position, site.score, information, variant.smoothness)
