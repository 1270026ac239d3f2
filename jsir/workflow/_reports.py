"""How the cases were reported: what screening finds before a fit, and the nowcast after it."""

from collections.abc import Iterable, Mapping

import numpy as np
from scipy.stats import nbinom

from .._copies import updated
from ..data import COMPLETE, PUBLISHED, Screening, Series, check_counts, screened
from ..results import Problem, Result
from ._choice import Choice
from ._groups import Context
from ._plan import Planner


def prepared_stack(
    context: Context, planner: Planner, choices: Mapping[int, Choice]
) -> tuple[Context, dict[int, Screening]]:
    """With the series as the likelihoods are to see them, and what was found in each."""
    stack, found, model = list(context.stack), {}, planner.model
    counts_flow = any(flow.name == model.observe for flow in model.flows)

    def prepare(k: int) -> None:
        check_counts(stack[k])
        if counts_flow and getattr(choices[k].method, "takes_reporting", False):
            screening = screened(stack[k])
            if screening.problems or screening.details:
                found[k] = screening
            stack[k] = screening.series
        stack[k] = planner.as_modelled(stack[k], choices[k], context.stack[k])

    context.each(choices, prepare)
    return context._replace(stack=stack), found


def with_findings(context: Context, places: Iterable[int], found: Mapping[int, Screening]) -> None:
    """Adds them to the outcomes."""
    for k in places:
        series, fit = context.stack[k], context.outcomes.get(k)
        if not isinstance(fit, Result) or (series.is_plain and k not in found):
            continue
        problems = [Problem(*problem) for problem in found[k].problems] if k in found else []
        fit.details.update(found[k].details if k in found else {})
        if (fitted := fit.columns("fitted")) and PUBLISHED in series.columns:
            fitted["published"] = series.columns[PUBLISHED]
        if fitted and COMPLETE in series.columns:
            fitted |= _nowcast(series, fitted["mean"], fitted["sd"])
        # What is wrong with the data explains what is wrong with the fit.
        context.outcomes[k] = updated(fit, problems=[*problems, *fit.problems], fitted=fitted)


def _nowcast(series: Series, mean: np.ndarray, sd: np.ndarray) -> dict[str, np.ndarray]:
    """What each count will be once it is complete.

    A row's rate is gamma-distributed as the earlier reports predict it, and is updated by the cases
    so far. Those to come are then negative binomial.
    """
    share, seen = np.maximum(series.columns[COMPLETE], 1e-9), ~np.isnan(series.cases)
    known, mean = np.nan_to_num(series.cases), np.maximum(mean, 1e-30)
    size = np.clip(mean**2 / np.maximum(sd**2 - mean, 1e-300), 1e-3, 1e9)
    whole = mean / share * (size + known) / (size + seen * mean)
    left, size = whole * (1 - seen * share), size + known
    chance = size / (size + np.maximum(left, 1e-12 * size))
    ends = nbinom.ppf([[0.025], [0.975]], size, chance) + np.minimum(left, 0.0)
    blank = np.where(seen | (share < 1), 0.0, np.nan)
    names = "nowcast", "nowcast_lower", "nowcast_upper"
    return dict(zip(names, known + np.vstack([left, ends]) + blank, strict=True))
