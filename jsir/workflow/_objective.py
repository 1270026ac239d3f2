"""The public way into the pure layer."""

from collections.abc import Iterable, Mapping, Sequence

from .._copies import updated
from .._errors import InputError
from .._types import Params
from ..data import Series
from ..estimate import (
    Objective,
    PanelObjective,
    find_optimum,
    guided,
)
from ..likelihoods import Likelihood
from ..models import Model
from ..numerics import take
from ._choice import Auto
from ._groups import Context, Group, for_each_group
from ._panel_fits import panel_objective
from ._plan import Planner
from ._search import prepared


def objective(
    model: Model,
    series: Series | Sequence[Series],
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
    share: Iterable[str] = (),
    pool: Iterable[str] = (),
) -> Objective | PanelObjective:
    """The function that `fit` maximises or `sample` draws from, for your own JAX code.

    This call checks the input, and frees the same parameters as `fit`. It cannot be traced, but all
    that it returns can. What it settles from this series, such as the shape of β(t) and the length
    of a step, holds for any other counts. Unlike `fit`, it does not screen the reports.

    Args:
        model: The model.
        series: The reports, or for a panel a list of them.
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
        share: The parameters that have one value in all the series of a panel.
        pool: Those whose values are drawn from one law.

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
    if (planner := Planner(**options)).ties:
        return panel_objective(planner, series if isinstance(series, Sequence) else [series])
    if isinstance(series, Sequence):
        raise InputError("Give one series, or say what ties these with option `share` or `pool`.")
    choice = planner.choice(series)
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
