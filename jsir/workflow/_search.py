"""Running the search for a group's optima, and the public objective that it is made of."""

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from .._errors import InputError
from .._types import Params
from ..data import Series
from ..estimate import (
    Objective,
    Search,
    Tables,
    begin,
    default_prior,
    find_optimum,
    guided,
    run_stacked,
    search_stages,
)
from ..estimate.priors import Prior, as_prior
from ..likelihoods import Likelihood
from ..models import Model, Role
from ..numerics import stack_of, take
from ._choice import Auto
from ._groups import Group, bound, for_each_group
from ._plan import Planner, listed
from ._progress import Context


def guide_of(group: Group) -> Group:
    return group._replace(objectives=guided(group.objectives))


def _with_guides(context: Context, group: Group) -> Group:
    """With the optimum of a smoother likelihood among the starts."""
    guides = np.full((group.places.max() + 1, 1, group.objectives.space.size), np.nan)
    apart = context.part(0.0, 0.0, "Gaussian filter: ")._replace(outcomes={})
    for part, search, _ in optimised(apart, guide_of(group), curvature=False):
        guides[part.places, 0] = search.best.local.position
    return group._replace(objectives=group.objectives.starting(guides=guides[group.places]))


def _with_priors(group: Group, typical: np.ndarray, stated: Mapping[str, Prior]) -> Group:
    def priors(one: Objective, point: np.ndarray) -> dict[str, Prior]:
        names = [name for name, d in one.space.domains.items() if d.role is not Role.WEIGHTS]
        cycle = one.model.shape.cycle()
        return {n: stated.get(n) or default_prior(n, one.space, point, cycle) for n in names}

    return group.changed(
        priors=stack_of([priors(take(group.objectives, k), u) for k, u in enumerate(typical)])
    )


def prepared(
    context: Context, group: Group, priors: Mapping[str, Prior] | None = None
) -> Iterator[tuple[Group, Search]]:
    """The parts of a group that can be searched together, each with its starts."""
    method = group.objectives.method
    if group.objectives.options.recurrent and method.guide and not method.random:
        group = _with_guides(context, group)
    context.report("Finding starting values", 0.0)
    search = group.map(context, begin)
    if priors is not None:
        group = _with_priors(group, search.typical, priors)
    for part, rows in bound(context, group, search.points[:, 0]):
        yield part, take(search, rows)


def optimised(
    context: Context, group: Group, curvature: bool, priors: Mapping[str, Prior] | None = None
) -> Iterator[tuple[Group, Search, Tables]]:
    for part, search in prepared(context, group, priors):
        stages = search_stages(part.objectives, curvature)
        search, tables = run_stacked(
            stages, part.objectives, search, context.runner, context.report
        )
        yield part, search, take(tables, np.s_[:, 0])


def stated_priors(priors: Mapping[str, object]) -> dict[str, Prior]:
    return {name: as_prior(name, prior) for name, prior in priors.items()}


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
    of a step, holds for any other counts.

    Args:
        model: The model.
        series: The reports.
        method: A likelihood; the one that `Auto()` begins with unless given.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate.
        start: Values of free parameters to try, besides those found from the data.
        generation: The mean generation interval, such as "13d".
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
    if smoothness is not None and not 0 < smoothness < np.inf:
        raise InputError(f"Set option `smoothness` to a positive number, not to {smoothness}.")
    stated = None if priors is None else stated_priors(priors)
    options = generation, start or {}, starts, seed, stated, smoothness
    planner = Planner(
        model, method or Auto(), fixed or {}, [*listed(free), *(stated or ())], *options
    )
    context, parts = Context.alone(None), list[tuple[Group, Search]]()
    plans = {0: planner.for_fit(series, planner.choice(series))}
    for_each_group(
        context, {0: series}, plans, lambda x: parts.extend(prepared(context, x, stated))
    )
    if not parts:
        context.only()
    made = take(parts[0][0].objectives, 0)
    if not made.options.smooths:
        return made
    best = find_optimum(guided(made) if made.method.random else made, curvature=False).best
    return made.starting(smoothness=best.smoothness, guides=best.local.position[None])
