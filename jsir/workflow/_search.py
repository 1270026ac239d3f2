"""Running the search for a group's optima."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..estimate import begin, default_priors, guided, search_stages
from ..numerics import stack_of, take
from ._groups import Group


def guide_of(group: Group) -> Group:
    return group.having(guided(group.objectives))


def prepared(group: Group, priors: Mapping | None = None) -> Iterator[Group]:
    """The parts of a group that can be searched together, each with its starts and any priors."""
    objectives, method = group.objectives, group.objectives.method
    if objectives.options.recurrent and method.guide and not method.random:
        guides = np.full((len(group.context.stack), 1, objectives.space.size), np.nan)
        for part in optimised(guide_of(group).during(0, 0, "Gaussian filter: ").apart(), False):
            guides[part.places, 0] = part.search.best.local.position
        group = group.having(objectives.starting(guides=guides[group.places]))
    group.context.report("Finding starting values", 0.0)
    group = group._replace(search=(search := group.map(begin)))
    if priors is not None:
        rows = {place: k for k, place in enumerate(group.places.tolist())}

        def defaults(place: int) -> dict:
            return default_priors(*take((objectives, search.typical), rows[place]), priors)

        if not (each := group.context.each(rows, defaults)):
            return iter(())
        laws = stack_of(list(each.values()))
        group = group.take([rows[place] for place in each]).changed(priors=laws)
    return group.bound(group.search.points[:, 0])


def optimised(group: Group, curvature: bool, priors: Mapping | None = None) -> Iterator[Group]:
    for part in prepared(group, priors):
        yield part.searched(search_stages(part.objectives, curvature))
