"""The public way into every method of estimation."""

from collections.abc import Iterable

import numpy as np

from .._errors import check_choice
from .._types import Params, Progress, PyTree
from ..data import Series, stacked
from ..likelihoods import Likelihood
from ..models import Model
from ..numerics import form_of, repeated, stack_of, take
from ..reconstruction import Method, Task, describe, plan, reconstruction_kernel
from ..results import Result
from ._checked import check
from ._choice import Auto
from ._groups import Context, Group, alike, alone, for_each_group
from ._optima import conclude
from ._particles import fit_with_particles, soundness
from ._plan import Planner
from ._search import guide_of, optimised

_INTERVALS = ("wald", "profile", "none")


def fit(
    model: Model,
    series: Series,
    *,
    method: Auto | Likelihood | Method | None = None,
    fixed: Params | None = None,
    free: Iterable[str] = (),
    start: Params | None = None,
    generation: float | str | None = None,
    intervals: str = "wald",
    starts: int | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Estimate β(t), R0 and the other parameters by maximum likelihood or reconstruction.

    For a likelihood, every parameter without a default is estimated unless it is fixed. So is `s0`
    where there are births, and `noise` when a filter meets recurrent epidemics. A spline
    is penalised for roughness, with a weight chosen by marginal likelihood. Check `status` before
    using the estimates.

    Args:
        model: If it names no shape of β(t), that is constant for a single outbreak and seasonal
            for recurrent ones.
        series: The reports.
        method: `Auto()` unless given. `Trajectory()` leaves out chance, `Gaussian()` approximates
            it, and `Particle()` is right at any count. `Exact()` needs every case to be reported.
            `SI()`, `S()`, `FC()`, `TSIR()` and `Gradient()` reconstruct β(t) without a likelihood.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate, such as "alpha" or "imports".
        start: Values of free parameters to try, besides those found from the data.
        generation: The mean generation interval, such as "13d". In SIR it fixes `gamma` at its
            reciprocal; in SEIR it fixes whichever of `sigma` and `gamma` is not already fixed.
        intervals: "wald", "profile" or "none". A particle fit's profiles allow for its noise.
        starts: From how many of the best starting points to optimise. Unless given there are four,
            or one for a plain outbreak whose first optimum shows no doubt.
        seed: Of the particles, the bootstrap, and the starts for a model's own parameters.
        progress: Called with what is being done and the share that is finished.

    Returns:
        The estimates with their intervals, β(t), the fitted reports, and a status.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900]
        >>> known = {"gamma": 1.0, "population": 1e5}
        >>> series, method = jsir.Series(range(1, 13), cases), jsir.Trajectory()
        >>> fit = jsir.fit(jsir.sir(), series, fixed=known, method=method)
        >>> fit.status, round(fit.parameters["R0"].estimate, 1)
        ('ok', 2.0)
    """
    return alone(fit_stack, **locals())


def fit_stack(context: Context, intervals: str, **options: PyTree) -> None:
    """`fit` for each series."""
    check_choice("intervals", intervals or "", _INTERVALS)
    planner, stack, said = Planner(**options), context.stack, dict[int, str]()
    auto = planner.method if isinstance(planner.method, Auto) else None
    choices = context.each(range(len(stack)), lambda k: planner.choice(stack[k], any_kind=True))

    def task(k: int) -> Task:
        given = planner.given(stack[k])
        return plan(planner.model, given.fixed, given.free, stack[k], direct[k])

    def work(group: Group) -> None:
        method = take(group.objectives.method, 0)
        if method.random:
            for part in optimised(guide_of(group).during(0, 0.25, "Gaussian filter: "), False):
                sound = soundness(conclude(part.apart(), "none"))
                part = part._replace(context=context)
                part = part.having(part.objectives.starting(unused=frozenset()))
                fit_with_particles(part.using(method).during(0.25, 1), sound, intervals)
            return
        checked = auto is not None and method.name == auto.gaussian.name
        share = 0.5 if checked else 0.8
        for part in optimised(group.during(0, share), intervals != "none"):
            part = conclude(part._replace(context=context).during(share, 1), intervals)
            if auto and checked:
                said.update(check(part, auto.particle, intervals))

    direct = {k: x.method for k, x in choices.items() if isinstance(x.method, Method)}
    _reconstruct(context, context.each(direct, task), planner.key, intervals != "none")
    others = (k for k in choices if k not in direct)
    for_each_group(context, others, lambda k: planner.for_fit(stack[k], choices[k]), work)
    for k, outcome in context.outcomes.items() if auto else ():
        if isinstance(outcome, Result):
            outcome.details["choice"] = f"{choices[k].reason} {said.get(k, '')}".strip()


def _reconstruct(context: Context, tasks: dict[int, Task], key: np.ndarray, bands: bool) -> None:
    def form(task: Task) -> tuple:
        series = task.series
        return form_of(task[:3]), series.clock, series.interval, series.longest, *series.columns

    for places in alike({place: form(task) for place, task in tasks.items()}):
        context.report("Compiling and reconstructing", 0.0)
        own = [tasks[k] for k in places]
        rows = max(context.rows, *(len(task.series) for task in own))
        given = *stack_of([task[:3] for task in own]), stacked([task.series for task in own], rows)
        found = context.runner.map(reconstruction_kernel(rows), *given, repeated(key, len(own)))
        for row, place in enumerate(places):
            context.outcomes[place] = describe(own[row], take(found, row), bands)
