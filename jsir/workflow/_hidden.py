"""When a fit has a hidden path, and how the evidence for one meets the simpler fit."""

from collections.abc import Mapping

import numpy as np

from .._copies import updated
from ..data import Series
from ..estimate import Objective
from ..likelihoods import Gaussian
from ..models import Drift, Role, Seasonal, is_standard
from ..numerics import take
from ..outline import SHORT, has_no_depletion, is_recurrent
from ..results import EFFECTIVE, GROWTH, Result
from ._choice import Auto, Choice
from ._groups import Context, Group, for_each_group, part_of
from ._maxima import maximised
from ._paths import Verdict, fit_paths
from ._plan import Planner

_UNSEEN = 0.05  # a reporting rate so low that depletion may stand in for a fall in β
_OF_PATHS = "drift", "serial"
_OF_FADE_OUTS = "particle", "branching"
_DOUBTED = ("misfit", "on_bound", "failed", "not_converged")


def to_weigh(
    context: Context, planner: Planner, choices: Mapping[int, Choice]
) -> dict[int, Choice]:
    """The Laplace fits whose evidence could overturn these simpler ones."""
    auto = planner.method
    assert isinstance(auto, Auto)

    def is_worth_it(series: Series, fit: Result, choice: Choice) -> bool:
        if not planner.given(series).knows_generation or not choice.method.takes_reporting:  # type: ignore[union-attr]
            return False
        if "period" in fit.details and (choice.method.name in _OF_FADE_OUTS or choice.free):
            return False  # a hidden path cannot fade out
        vast = (rho := fit.parameters.get("rho")) and not rho.fixed and rho.estimate < _UNSEEN
        return len(series) > SHORT or bool(vast) or any(p.status in _DOUBTED for p in fit.problems)

    fits = {k: fit for k in choices if isinstance(fit := context.outcomes[k], Result)}
    worth = (k for k, fit in fits.items() if is_worth_it(context.stack[k], fit, choices[k]))
    return {k: choices[k]._replace(method=auto.laplace) for k in worth}


def simpler_fits(context: Context, planner: Planner, choices: Mapping[int, Choice]) -> dict:
    """Gaussian fits without the drift, where the counts alone give too poor a start."""
    model, stack, method = planner.model, context.stack, Gaussian()

    def is_hard(k: int) -> bool:
        recurrent = is_recurrent(stack[k], planner.given(stack[k]))
        return (recurrent or not is_standard(model)) and not has_no_depletion(stack[k])

    if not (hard := {k: x._replace(method=method) for k, x in choices.items() if is_hard(k)}):
        return {}
    if isinstance(shape := model.transmission, Drift):
        base = (
            updated(shape.base, knots=Seasonal().knots)
            if type(shape.base) is Seasonal
            else shape.base
        )
        model = model.with_transmission(base)
    if model.by_group:
        model = updated(model, by_group=tuple(x for x in model.by_group if x not in _OF_PATHS))
    first = stack[next(iter(hard))]
    fixed = {
        name: x for name, x in planner.given(first).fixed.items() if not name.startswith("drift")
    }
    free = [name for name in planner.free if name != "drift"]
    start = {name: x for name, x in planner.start.items() if name != "drift"}
    simpler = planner.changed(
        model=model, fixed=fixed, free=free, start=start, generation=None, priors=None
    )
    apart = context._replace(outcomes={}, report=part_of(context.report, 0, 0, "Without a drift: "))
    maximised(apart, simpler.changed(method=method), hard, "none")
    return apart.outcomes


def _guide(objective: Objective, fit: Result | Exception | None) -> np.ndarray:
    """A simpler fit's estimates as a position, with NaN for those that it lacks."""
    params, values = fit.params if isinstance(fit, Result) else {}, {}
    for name, domain in objective.space.domains.items():
        value = np.asarray(params.get(name, np.full(domain.shape, np.nan)))
        if domain.role is Role.WEIGHTS and value.shape != domain.shape:  # a season's other knots
            ours, theirs = (np.arange(n) / n for n in (domain.size or 1, len(value)))
            value = np.interp(ours, theirs, value, period=1.0)
        values[name] = np.broadcast_to(value, domain.shape)
    position = objective.space.unconstrain(values)
    return np.where(np.isfinite(position), position, np.nan)


def guided_by(group: Group, fits: Mapping[int, Result | Exception]) -> Group:
    guides = [
        _guide(take(group.objectives, k), fits.get(place))
        for k, place in enumerate(group.places.tolist())
    ]
    return group.having(group.objectives.starting(guides=np.array(guides)[:, None]))


def fit_hidden(
    context: Context, planner: Planner, choices: Mapping[int, Choice], simpler: Mapping, kind: str
) -> dict[int, Verdict]:
    """Laplace fits of the series that have these choices, from any `simpler` fits of them."""
    verdicts, stack = dict[int, Verdict](), context.stack

    def work(group: Group) -> None:
        for part in guided_by(group, simpler).ready():
            verdicts.update(
                fit_paths(part, planner.model.transmission is None, planner.weighs, kind)
            )

    for_each_group(context, choices, lambda k: planner.for_fit(stack[k], choices[k]), work)
    return verdicts


def with_verdict(fit: Result, verdict: Verdict) -> Result:
    """With the evidence. A fit without a drift has its bands widened to allow for one."""
    fit.details.update(verdict.details)
    table = fit.columns("transmission")
    if "evidence" not in verdict.details or "drift" in verdict.details["transmission"] or not table:
        return fit
    bands = [EFFECTIVE[1:], GROWTH[1:]] + [("lower", "upper")] * ("period" in fit.details)
    for lower, upper in (ends for ends in bands if ends[0] in table and ends[0] in verdict.bands):
        table[lower] = np.minimum(table[lower], np.fmin(table[lower], verdict.bands[lower]))
        table[upper] = np.maximum(table[upper], np.fmax(table[upper], verdict.bands[upper]))
    if "above_one" in table:  # whichever is the less sure
        ours, theirs = table["above_one"], verdict.bands["above_one"]
        table["above_one"] = np.where(np.abs(theirs - 0.5) < np.abs(ours - 0.5), theirs, ours)
    return updated(fit, transmission=table)
