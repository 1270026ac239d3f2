"""A panel as a pure function, and the way to its optimum."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax

from .._copies import updated
from .._errors import InputError
from .._types import Array, ArrayLike, Flag, Params, PyTree, Scalar
from ..numerics import as_key, kernel, take
from . import _consensus as consensus
from . import _particles as particles
from ._consensus import Law, Others, Scales, Site, Structure
from ._objective import Objective
from ._search import Search, begin, evaluation_stages, final_stages, search_stages
from ._stages import Stage, run_traced
from ._ties import PanelPrior, Tied, Ties

MEAN, SPREAD, SMOOTHNESS = "{}_mean", "{}_spread", "smoothness"
AGREED = 1e-4  # in squared standard errors
PARTICLE_ROUNDS, NOISY = 3, 1.0  # their noise leaves about a standard error in each coordinate
_each = eqx.filter_vmap


class Point(NamedTuple):
    positions: Array  # by series
    mean: Tied
    scales: Scales


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class PanelObjective:
    """The objective of several series with shared or pooled parameters. `jsir.objective` makes one.

    It has the methods of `Objective`. In a point `u`, a shared parameter has one value, and any
    other has a first axis of series. For a pooled `beta`, that holds standard normal deviations,
    `beta_mean` their law's mean and `beta_spread` the logarithm of its standard deviation. Tied
    weights add the logarithm of their `smoothness`.
    """

    parts: tuple[Objective, ...]  # each a stack of the series that have the same form
    places: tuple[tuple[int, ...], ...] = field(metadata={"static": True})
    ties: Ties = field(metadata={"static": True})

    def __call__(self, u: Params, key: Array | int | None = None) -> Scalar:
        """The sum of the series' objectives, with the log density of the pooled parameters' laws.

        Args:
            u: The free parameters, unconstrained.
            key: For a particle filter; the objective's seed unless given.

        Returns:
            The value. Its cost is linear in the series.
        """
        self._check(u)
        return _value(self, dict(u), self.first.options.key if key is None else as_key(key))

    def __len__(self) -> int:
        return sum(map(len, self.places))

    def __repr__(self) -> str:
        tied = {"shared": self.ties.shared, "pooled": self.ties.pooled}
        names = "".join(f", {kind}: {', '.join(x)}" for kind, x in tied.items() if x)
        return f"PanelObjective({self.first.method.name}, {len(self)} series{names})"

    @property
    def start(self) -> dict[str, Array]:
        """From the starting points that each series suggests, unconstrained."""
        return self.split(_start(self))

    def constrain(self, u: Params) -> dict[str, Array]:
        """The parameters on their natural scale, each with a first axis of series.

        Args:
            u: The free parameters, unconstrained.
        """
        self._check(u)
        found = self.each(Objective.params, self.joined(u).positions)
        return {name: jnp.broadcast_to(x, jnp.shape(x) or len(self)) for name, x in found.items()}

    def unconstrain(self, params: Params) -> dict[str, Array]:
        """The point `u` for these parameters, with the laws that suit their pooled values.

        Args:
            params: Each free parameter on its natural scale, for every series or one for all.
        """
        domains = self.first.space.domains
        if missing := [name for name in domains if name not in params]:
            raise InputError(f"No value is given for {', '.join(missing)}.")
        values = {n: jnp.broadcast_to(params[n], (len(self), *d.shape)) for n, d in domains.items()}
        return self.split(self.about(self.each(lambda x, p: x.space.unconstrain(p), values)))

    def with_cases(self, cases: ArrayLike, streams: Params | None = None) -> "PanelObjective":
        """The same problem for other counts. They are not checked, and so may be traced.

        Args:
            cases: By series and row, with NaN for a missing one. A shorter series keeps its rows.
            streams: The same for further streams, by name.
        """
        if np.shape(cases) != (shape := (len(self), *self.parts[0].series.cases.shape[1:])):
            raise InputError(f"The counts need the shape {shape}, not {np.shape(cases)}.")

        def changed(part: Objective, places: tuple[int, ...]) -> Objective:
            own = jax.tree.map(lambda x: jnp.asarray(x)[np.array(places)], (cases, streams))
            padding = part.series.cases.ndim - 2  # the axes after the rows
            kept = part.series.unpadded.reshape(*part.series.times.shape, *[1] * padding)
            return part.with_cases(*jax.tree.map(lambda x: jnp.where(kept, x, jnp.nan), own))

        return updated(self, parts=tuple(map(changed, self.parts, self.places)))

    @property
    def first(self) -> Objective:
        return take(self.parts[0], 0)

    @property
    def structure(self) -> Structure:
        return Structure.of(self.ties, self.first)

    def gathered(self, found: list) -> PyTree:
        """By series, from by part."""
        order = np.argsort(np.concatenate(self.places))

        def whole(*x: PyTree) -> PyTree:
            return jnp.concatenate(x)[order] if eqx.is_array(x[0]) else x[0]

        return jax.tree.map(whole, *found)

    def each(self, function: Callable, *values: PyTree, in_turn: bool = False) -> PyTree:
        """`function(objective, *values)` for each series. All the values are by series."""

        def over(part: Objective, places: tuple[int, ...]) -> PyTree:
            arrays, rest = eqx.partition((part, *take(values, np.array(places))), eqx.is_array)
            if not in_turn:
                return _each(function)(*eqx.combine(arrays, rest))
            return lax.map(lambda x: function(*eqx.combine(x, rest)), arrays)

        return self.gathered([*map(over, self.parts, self.places)])

    def about(self, positions: Array) -> Point:
        """With the law that these positions suggest."""
        tied, size = positions[:, self.ties.places(self.first.space)], len(self)
        sites = Site(tied, 0 * tied, jnp.zeros((size, tied.shape[1], tied.shape[1])))
        law = consensus.first_law(self.structure, sites)[0]
        return self.point(positions, law)

    def point(self, positions: Array, law: Law) -> Point:
        places = self.ties.places(self.first.space)
        tied = self.structure.near(positions[:, places], law.mean)
        return Point(positions.at[:, places].set(tied), law.mean, law.scales)

    def _check(self, u: Params) -> None:
        space, structure = self.first.space, self.structure
        sizes = (len(self), space.size), structure.pooling.shape[1], structure.scales
        shapes = jax.eval_shape(self.split, Point._make(map(np.zeros, sizes)))
        if {n: jnp.shape(x) for n, x in u.items()} != {n: x.shape for n, x in shapes.items()}:
            raise InputError("Give a point with the names and shapes of the objective's `start`.")

    def joined(self, u: Mapping[str, Array]) -> Point:
        ties, values = self.ties, {}
        for name in self.first.space.slices:
            x = jnp.asarray(u[name], float)
            if name in ties.pooled:
                x = u[MEAN.format(name)] + jnp.exp(u[SPREAD.format(name)]) * x
            shared = name in ties.shared
            values[name] = (
                jnp.tile(x.ravel(), (len(self), 1)) if shared else x.reshape(len(self), -1)
            )
        means = [jnp.ravel(u[x]) for x in (*ties.shared, *map(MEAN.format, ties.pooled))]
        scales = [*map(SPREAD.format, ties.pooled), SMOOTHNESS][: self.structure.scales]
        logs = jnp.array([u[name] for name in scales], float)
        return Point(jnp.hstack(list(values.values())), jnp.concatenate(means), logs)

    def split(self, point: Point) -> dict[str, Array]:
        first = self.first
        u = jax.vmap(first.split)(point.positions)
        means = updated(first, space=self.ties.of(first.space)).split(point.mean)
        u |= {name: means[name] for name in self.ties.shared}
        for name, spread in zip(self.ties.pooled, point.scales, strict=False):
            u[name] = (u[name] - means[name]) / jnp.exp(spread)
            u |= {MEAN.format(name): means[name], SPREAD.format(name): spread}
        return u | ({} if self.structure.roughness is None else {SMOOTHNESS: point.scales[-1]})


@kernel
def _value(panel: PanelObjective, u: dict[str, Array], key: Array) -> Scalar:
    def density(objective: Objective, position: Array, key: Array) -> Scalar:
        return objective.density(position, objective.options.smoothness, key)

    point, keys = panel.joined(u), jr.split(as_key(key), len(panel))
    heights = panel.each(density, point.positions, keys, in_turn=panel.first.method.lanes == 1)
    deviations = sum(jnp.sum(u[name] ** 2) for name in panel.ties.pooled)
    return heights.sum() - deviations / 2 + panel.structure.log_prior(point.mean, point.scales)


@kernel
def _start(panel: PanelObjective) -> Point:
    return panel.about(panel.each(lambda x: x.joined(x.start), in_turn=True))


def with_prior(objective: Objective, prior: Others) -> Objective:
    """The `prior` is one that the consensus gave this series, or a stack of them."""
    return updated(objective, panel=updated(objective.panel_prior, **prior._asdict()))


def untied(ties: Ties, objective: Objective, count: int) -> PanelPrior:
    """The prior that says nothing."""
    turns = Structure.of(ties, objective).turns
    zeros: PyTree = np.zeros((len(turns), len(turns)))
    return PanelPrior(ties, zeros[0, 0] + count, turns, zeros[0], zeros[0], zeros)


def placed(objective: Objective, search: Search, mean: Tied) -> Search:
    """With the shared coordinates at exactly the panel's values."""
    ties, u = objective.panel_prior.ties, search.best.local.position
    if ties.shared:
        places = Ties(ties.shared).places(objective.space)
        u = u.at[places].set(mean[: len(places)])
    local = search.best.local._replace(position=u, targets=objective.targets(u))
    return search._replace(best=search.best._replace(local=local))


def unsettled(search: Search) -> Search:
    """Ready for another prior, under which the other optima mean nothing."""
    rivals = search.rivals._replace(converged=search.rivals.converged & False)
    return search._replace(settled=search.settled & False, rivals=rivals)


class Agreed(NamedTuple):
    point: Point
    law: Law
    loglik: Scalar
    converged: Flag


@kernel
def agree(panel: PanelObjective, guides: PanelObjective, start: Array | None) -> Agreed:
    """The optimum. `guides` has the likelihood that leads there, and `start` has positions."""
    structure, ties = panel.structure, panel.ties

    def alone(objective: Objective, u: Array | None) -> Search:
        search = begin(objective, u)
        objective = updated(objective, panel=consensus.loosely(ties, objective, search.typical))
        return unsettled(run_traced(search_stages(objective, False), objective, search))

    def staged(of: PanelObjective, stages: Callable, priors: Others, states: PyTree) -> PyTree:
        def one(objective: Objective, prior: Others, state: PyTree) -> PyTree:
            objective = with_prior(objective, prior)
            own: list[Stage] = stages(objective)
            return run_traced(own, objective, state)

        return of.each(one, priors, states, in_turn=of.first.method.random)

    def improve(carry: tuple) -> tuple:
        k, law, priors, _, searches = carry
        searches = staged(guides, lambda _: final_stages(False), priors, searches)
        sites = guides.each(consensus.site_of, searches)
        return k + 1, *consensus.next_law(structure, law, sites), searches

    def unfinished(carry: tuple) -> Flag:
        return (carry[0] < consensus.MOST_ROUNDS) & (carry[1].distance > AGREED)

    searches = guides.each(alone, start)
    law, priors = consensus.first_law(structure, guides.each(consensus.site_of, searches))
    _, law, priors, last, searches = lax.while_loop(
        unfinished, improve, (0, law, priors, priors, searches)
    )
    converged, means = law.distance <= AGREED, jnp.tile(law.mean, (len(panel), 1))
    if not panel.first.method.random:
        searches = staged(
            panel, lambda _: evaluation_stages(False), last, panel.each(placed, searches, means)
        )
        priors_of = panel.each(lambda x, s: x.log_priors(s.best.local.position).sum(), searches)
        logliks = searches.best.local.loglik - priors_of
    else:

        def refine(carry: tuple, _: None) -> tuple[tuple, None]:
            law, priors, states = carry
            states = staged(
                panel, particles.ascent_stages, priors, panel.each(particles.resumed, states)
            )
            sites = panel.each(consensus.site_of, states.search)
            sites = sites._replace(settled=sites.settled | True)  # as each has its score
            return (*consensus.next_law(structure, law, sites)[:2], states), None

        states = panel.each(particles.begin, searches, searches.best.converged)
        (law, _, states), _ = lax.scan(refine, (law, priors, states), length=PARTICLE_ROUNDS)
        searches = panel.each(placed, states.search, jnp.tile(law.mean, (len(panel), 1)))
        states = staged(
            panel,
            lambda _: [particles.EVALUATE],
            last,
            states._replace(search=searches, lost=states.lost + jnp.nan),
        )
        converged &= law.distance < NOISY * len(law.mean)
        logliks = jax.nn.logsumexp(states.logliks, axis=1) - np.log(states.logliks.shape[1])
    converged &= searches.best.converged.all() & jnp.isfinite(logliks.sum())
    point = panel.point(searches.best.local.position, law)
    return Agreed(point, law, logliks.sum(), converged)
