"""The public way into every method of estimation."""

from collections import defaultdict
from collections.abc import Iterable
from functools import partial

import numpy as np

from .._errors import InputError, check_choice
from .._types import Params, Progress, PyTree
from ..data import Series, stacked
from ..likelihoods import ABC, Likelihood
from ..models import Model
from ..numerics import form_of, repeated, stack_of, take
from ..outline import has_no_depletion
from ..reconstruction import Method, Task, describe, plan, reconstruction_kernel
from ..results import Result
from ._checked import check
from ._choice import Auto, Choice
from ._groups import Context, alike, alone, rounded
from ._hidden import fit_hidden, simpler_fits, to_weigh, with_verdict
from ._maxima import maximised
from ._panel import refuse_ties
from ._panel_fits import fit_panel
from ._plan import Planner
from ._reports import prepared_stack, with_findings
from ._uncertain import widen
from ._words import only_ratios

_INTERVALS = ("wald", "profile", "none")
_UNWEIGHED = "β was taken as constant, as these few reports show no misfit."
_UNKNOWN = "β was taken as constant, as a drift needs a known generation interval."
_NO_DEPLETION = "No population is used, so any depletion of the susceptibles is part of β(t)."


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
    share: Iterable[str] = (),
    pool: Iterable[str] = (),
    progress: Progress | None = None,
) -> Result:
    """Estimate β(t), R0 and the other parameters by maximum likelihood or reconstruction.

    For a likelihood, every parameter without a default is estimated unless it is fixed. So is `s0`
    where there are births, and `noise` when a filter meets recurrent epidemics. A spline
    is penalised for roughness, with a weight chosen by marginal likelihood. Check `status` before
    using the estimates.

    Args:
        model: If it names no shape of β(t), that is constant for a single outbreak and seasonal
            for recurrent ones; `Auto()` and `Laplace()` add a drift if the evidence calls for one.
        series: The reports. For a likelihood, daily and weekly ones are first screened for
            weekday effects, carried rows, backlogs and outliers.
        method: `Auto()` unless given. `Trajectory()` leaves out chance, `Gaussian()` approximates
            it, and `Particle()` is right at any count. `Exact()` needs every case to be reported.
            `Laplace()` is for a drifting β, and integrates over weak priors. `Branching()` is for
            long series that fade out, and `Profiling()` for an ODE that is only roughly right.
            `Synthetic()` and `Spectral()` match summaries of simulations.
            `SI()`, `S()`, `FC()`, `TSIR()` and `Gradient()` reconstruct β(t) without a likelihood.
        fixed: Parameters whose values are known.
        free: Names of further parameters to estimate, such as "alpha" or "imports".
        start: Values of free parameters to try, besides those found from the data.
        generation: The mean generation interval, such as "13d". In SIR it fixes `gamma` at its
            reciprocal; in SEIR it fixes whichever of `sigma` and `gamma` is not already fixed.
            A law such as "gamma(8d,4d)" gives the renewal equation, and with a drift needs no
            population.
        intervals: "wald", "profile" or "none". A particle fit's profiles allow for its noise.
        starts: From how many of the best starting points to optimise. Unless given there are four,
            or one for a plain outbreak whose first optimum shows no doubt.
        seed: Of the particles, the bootstrap, and the starts for a model's own parameters.
        share: For a `Batch`, the parameters that have one value in all its series. An initial count
            is then the same share of each population.
        pool: Likewise, those whose values are drawn from one law. It is normal on their
            unconstrained scale, and results give its mean and spread.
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
    refuse_ties(share, pool)
    return alone(fit_stack, **locals(), rows=rounded(len(series.times)))


def fit_stack(context: Context, intervals: str, **options: PyTree) -> None:
    """`fit` for each series."""
    check_choice("intervals", intervals or "", _INTERVALS)
    planner = Planner(**options)
    if getattr(planner.method, "summarises", False):
        if (name := planner.method.name) == ABC.name:
            raise InputError(
                "The abc method gives a posterior; use sample, or the synthetic method."
            )
        if intervals == "profile":
            raise InputError(f"The {name} method has no profiles; leave out option `intervals`.")
    _fit(context, planner, intervals)
    if intervals != "none":
        allow_for_laws(context, planner)


def allow_for_laws(context: Context, planner: Planner) -> None:
    """Widens the outcomes' intervals for any standard errors in the laws."""

    def refit(other: Context, law: object) -> None:
        _fit(other, planner.changed(generation=law, priors=None), "wald")

    widen(context, planner.generation, refit, bool(planner.ties))


def _fit(context: Context, planner: Planner, kind: str) -> None:
    auto, stack = planner.method if isinstance(planner.method, Auto) else None, context.stack
    choices = context.each(range(len(stack)), lambda k: planner.choice(stack[k], not planner.ties))

    def task(k: int) -> Task:
        if (given := planner.given(stack[k])).law:
            raise direct[k].error("takes only the mean generation interval, such as 5d.")
        return plan(planner.model, given.fixed, given.free, stack[k], direct[k])

    direct = {k: x.method for k, x in choices.items() if isinstance(x.method, Method)}
    if direct and planner.ties:
        raise InputError("Only a likelihood can share or pool parameters; change option `method`.")
    _reconstruct(context, context.each(direct, task), planner.key, kind != "none")
    others = {k: x for k, x in choices.items() if k not in direct}
    context, findings = prepared_stack(context, planner, others)
    others = {k: x for k, x in others.items() if k not in context.outcomes}
    by_itself = partial(_by_likelihood, context, kind=kind)
    said = (
        fit_panel(context, planner, others, kind, by_itself)
        if planner.ties
        else by_itself(planner, others)
    )
    choices |= others
    with_findings(context, others, findings)
    for k, outcome in context.outcomes.items():
        if isinstance(outcome, Result) and (auto or any(said.get(k, ()))):
            outcome.details["choice"] = " ".join(
                filter(None, [choices[k].reason, *said.get(k, ())])
            )


def _by_likelihood(
    context: Context, planner: Planner, choices: dict[int, Choice], kind: str
) -> dict[int, list[str]]:
    """It gives what is to be said of each choice."""
    auto, stack = planner.method if isinstance(planner.method, Auto) else None, context.stack
    hidden = {k: x for k, x in choices.items() if getattr(x.method, "hidden_path", False)}
    plain = {k: x for k, x in choices.items() if k not in hidden}
    unchecked = maximised(context, planner, plain, kind)
    starts, verdicts, said = simpler_fits(context, planner, hidden), {}, defaultdict(list)
    if auto and planner.weighs:
        doubted = to_weigh(context, planner, plain)
        for k in plain.keys() - doubted.keys():
            if isinstance(fit := context.outcomes[k], Result) and "period" not in fit.details:
                known = planner.given(stack[k]).knows_generation
                if getattr(
                    plain[k].method, "takes_reporting", False
                ):  # or else it never is weighed
                    said[k].append(_UNWEIGHED if known else _UNKNOWN)
        rivals = context._replace(outcomes={})
        verdicts = fit_hidden(rivals, planner, doubted, context.outcomes, kind)
        for k, verdict in list(verdicts.items()):
            rival = rivals.outcomes[k]
            if not (isinstance(rival, Result) and rival.parameters):
                del verdicts[k]
            elif verdict.richer:
                context.outcomes[k] = rival
                choices[k] = choices[k]._replace(reason="")
    verdicts |= fit_hidden(context, planner, hidden, starts, kind)
    for part in unchecked if auto else ():
        rows = [
            j
            for j, k in enumerate(part.places.tolist())
            if k not in verdicts or not verdicts[k].richer
        ]
        if rows and auto:
            for k, text in check(part.take(rows), auto.particle, kind).items():
                said[k].append(text)
    for k, verdict in verdicts.items():
        if isinstance(outcome := context.outcomes[k], Result):
            context.outcomes[k] = with_verdict(outcome, verdict)
            said[k] += [verdict.reason] + [_NO_DEPLETION] * has_no_depletion(stack[k])
            shares = [x for name in stack[k].streams if (x := f"rho_{name}") in outcome.parameters]
            if shares and has_no_depletion(stack[k]) and "rho" not in planner.fixed:
                said[k].append(only_ratios(shares))
    return said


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
