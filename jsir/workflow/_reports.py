"""How the cases were reported: what screening finds before a fit, and the nowcast after it."""

from collections.abc import Iterable, Mapping
from itertools import starmap
from typing import NamedTuple

import numpy as np
from scipy.stats import nbinom

from .._copies import updated
from ..data import (
    COMPLETE,
    LEAST,
    MOST,
    PUBLISHED,
    WEEKDAY,
    WINDOW,
    Screening,
    Series,
    check_counts,
    leading_zeros,
    screened,
    some_rows,
)
from ..models import Model, Role, is_standard
from ..results import Problem, Result
from ._choice import Choice, Given, is_recurrent
from ._groups import Context
from ._plan import Planner

# With any of these set or freed, the user has said how the outbreak begins.
_BEGINNING = {Role.INFECTIOUS, Role.EXPOSED, Role.IMPORTS, Role.WEIGHTS}


class Findings(NamedTuple):
    screening: Screening
    skipped: int  # rows before the outbreak


def examined(model: Model, series: Series, given: Given) -> Findings:
    """What the counts show of how they were reported, and of when the outbreak begins."""
    counts_flow = any(flow.name == model.observe for flow in model.flows)
    screening = screened(series) if counts_flow else Screening(series, [], {})
    skipped = leading_zeros(series := screening.series)
    if not skipped or not is_standard(model) or given.on & _BEGINNING or given.replenished:
        return Findings(screening, 0)
    if is_recurrent(model, series, given) and series.durations.sum() > 2 * (series.clock.year or 0):
        return Findings(screening, 0)
    time = series.clock.text(series.times[skipped])
    cause = f"The first {skipped} rows seem to be zeros from before the infection arrived"
    message = f"{cause}, so the fit begins at {time}; to keep them, set i0 or imports."
    problems, details = [*screening.problems, (message, None)], {"skipped_rows": skipped}
    return Findings(Screening(series, problems, screening.details | details), skipped)


def _for_kernels(series: Series, skipped: int) -> Series:
    """With one of few sets of columns, as each set is compiled anew."""
    columns = {name: x for name, x in series.columns.items() if name != PUBLISHED}
    if WINDOW in columns:
        columns.setdefault(WEEKDAY, np.ones(len(series)))
    return some_rows(updated(series, columns=dict(sorted(columns.items()))), slice(skipped, None))


def prepared_stack(
    context: Context, planner: Planner, choices: Mapping[int, Choice]
) -> tuple[Context, dict[int, Findings]]:
    """With the series as the likelihoods are to see them, and what was found in each."""
    stack, found = list(context.stack), {}

    def prepare(k: int) -> None:
        check_counts(series := stack[k])
        if getattr(choices[k].method, "takes_reporting", False):
            screening, skipped = findings = examined(planner.model, series, planner.given(series))
            if screening.problems or screening.details or not series.is_plain:
                found[k], series = findings, _for_kernels(screening.series, skipped)
        stack[k] = planner.as_modelled(series, choices[k], stack[k])

    context.each(choices, prepare)
    return context._replace(stack=stack), found


def with_findings(context: Context, places: Iterable[int], found: Mapping[int, Findings]) -> None:
    """Adds them to the outcomes."""
    for k in found.keys() & places:
        if not isinstance(fit := context.outcomes.get(k), Result):
            continue
        (whole, problems, details), skipped = found[k]
        fit.details.update(details)
        if fitted := fit.columns("fitted"):
            fitted |= _as_published(series := some_rows(whole, slice(skipped, None)))
            if COMPLETE in series.columns:
                fitted |= _nowcast(series, fitted["mean"], fitted["sd"])
        # What is wrong with the data explains what is wrong with the fit.
        fit = updated(fit, problems=[*starmap(Problem, problems), *fit.problems], fitted=fitted)
        context.outcomes[k] = _from_first_row(fit, whole, skipped) if skipped and fitted else fit


def _as_published(series: Series) -> dict[str, np.ndarray]:
    columns = series.columns
    found = {"published": columns[PUBLISHED]} if PUBLISHED in columns else {}
    for name, key in (("least", LEAST), ("most", MOST)) if MOST in columns else ():
        found[name] = np.where(columns[MOST] > 0, columns[key], np.nan)
    return found


def _from_first_row(fit: Result, whole: Series, skipped: int) -> Result:
    """With the rows before the outbreak. Only a constant β says what R would have been in them."""
    before = some_rows(whole, slice(skipped))
    known = {"time": before.clock.labels(before.times), "cases": before.cases}
    known |= _as_published(before) | dict.fromkeys(("mean", "sd", "loglik"), np.zeros(skipped))
    beta, tables = fit.columns("transmission")["beta"], {}
    for name in ("transmission", "states", "fitted"):
        held = name == "transmission" and np.ptp(beta) <= 1e-9 * beta[0]
        tables[name] = {
            key: np.append(known.get(key, np.full(skipped, x[0] if held else np.nan)), x)
            for key, x in fit.columns(name).items()
        }
    return updated(fit, **tables)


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
