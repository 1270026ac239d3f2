"""Running the search for a group's optima, and the public objective that it is made of."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .._copies import updated
from .._types import Params
from ..data import Series
from ..estimate import Objective, begin, default_priors, find_optimum, guided, search_stages
from ..likelihoods import Likelihood
from ..models import Model
from ..numerics import stack_of, take
from ._choice import Auto
from ._groups import Context, Group, for_each_group
from ._plan import Planner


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


def objective(
    model: Model,
    series: Series,
    *,
    method: Auto | Likelihood | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    start: Params | None = None,
    generation: float | str | None = None,
    priors: Mapping[str, object] | None = None,
    smoothness: float | None = None,
    starts: int | None = None,
    seed: int = 0,
) -> Objective:
    """The function that `fit` maximises or `sample` draws from, for your own JAX code.

    This call checks the input, and frees the same parameters as `fit`. It cannot be traced, but all
    that it returns can. What it settles from this series, such as the shape of β(t) and the length
    of a step, holds for any other counts. Unlike `fit`, it does not screen the reports.

    Args:
        model: The model.
        series: The reports.
        method: A likelihood; the one that `Auto()` begins with unless given.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate.
        start: Values of free parameters to try, besides those found from the data.
        generation: The mean generation interval, such as "13d", or its law.
        priors: As for `sample`. If given, even empty, the objective is a log posterior density,
            and the other free parameters get their default priors.
        smoothness: The weight of a spline's roughness penalty. Unless given, this call fits the
            series to choose it, and `maximise` chooses it again for other counts.
        starts: From how many starting points `maximise` searches, as for `fit`.
        seed: Of the particles, and of the starts for a model's own parameters.

    Returns:
        A function of the unconstrained parameters, with a `start` and the maps to and from them.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> known = {"gamma": 1.0, "population": 1e5}
        >>> series, method = jsir.Series(range(1, 13), cases), jsir.Trajectory()
        >>> jsir.objective(jsir.sir(), series, fixed=known, method=method)
        Objective(trajectory, free: beta, i0, rho, phi)
    """
    options = {name: x for name, x in locals().items() if name != "series"}
    choice = (planner := Planner(**options)).choice(series)
    context, parts = (
        Context([series := planner.as_modelled(series, choice, series)], {}),
        list[Group](),
    )
    plan, laws = planner.for_fit(series, choice), planner.priors
    for_each_group(context, [0], lambda _: plan, lambda x: parts.extend(prepared(x, laws)))
    if isinstance(error := context.outcomes.get(0), Exception):
        raise error
    made = take(parts[0].objectives, 0)
    made = updated(made, method=made.method.for_any_counts(plan.objective.method))
    if not made.options.smooths:
        return made
    best = find_optimum(guided(made) if made.method.random else made, curvature=False).best
    return made.starting(smoothness=best.smoothness, guides=best.local.position[None])
