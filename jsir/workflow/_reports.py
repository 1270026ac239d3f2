"""How the cases were reported: what screening finds before a fit, and the nowcast after it."""

from collections.abc import Iterable, Mapping
from itertools import starmap

import numpy as np

from .._copies import updated
from ..data import (
    COMPLETE,
    LEAST,
    MOST,
    PUBLISHED,
    WEEKDAY,
    WINDOW,
    Series,
    check_counts,
    some_rows,
    with_streams,
)
from ..outline import Findings, examined
from ..results import Problem, Result
from ._by_group import by_group, in_columns
from ._choice import Choice
from ._groups import Context
from ._plan import Planner


def _for_kernels(series: Series, skipped: int) -> Series:
    """With one of few sets of columns, as each set is compiled anew."""
    columns = {name: x for name, x in series.columns.items() if name != PUBLISHED}
    if WINDOW in columns:
        columns.setdefault(WEEKDAY, np.ones(series.cases.shape))
    series = with_streams(series, lambda stream: _for_kernels(stream, 0))
    return some_rows(updated(series, columns=dict(sorted(columns.items()))), slice(skipped, None))


def prepared_stack(
    context: Context, planner: Planner, choices: Mapping[int, Choice]
) -> tuple[Context, dict[int, Findings]]:
    """With the series as the likelihoods are to see them, and what was found in each."""
    stack, found = list(context.stack), {}

    def prepare(k: int) -> None:
        check_counts(series := stack[k])
        if getattr(choices[k].method, "takes_reporting", False):
            screening, skipped = findings = examined(series, planner.given(series))
            if screening.problems or screening.details or series.streams or not series.is_plain:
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
            more = _as_published(series := some_rows(whole, slice(skipped, None)))
            if COMPLETE in series.columns:
                more |= _nowcast(series, *(by_group(fitted, x, series) for x in ("mean", "sd")))
            fitted |= in_columns(more, series)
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
    known |= {f"reports_{name}": x.cases for name, x in before.streams.items()}
    known |= _as_published(before) | dict.fromkeys(("mean", "sd"), np.zeros(before.cases.shape))
    known = in_columns(known, before) | {"loglik": np.zeros(skipped)}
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
    from scipy.stats import nbinom  # slow to import

    share, seen = np.maximum(series.columns[COMPLETE], 1e-9), ~np.isnan(series.cases)
    known, mean = np.nan_to_num(series.cases), np.maximum(mean, 1e-30)
    size = np.clip(mean**2 / np.maximum(sd**2 - mean, 1e-300), 1e-3, 1e9)
    whole = mean / share * (size + known) / (size + seen * mean)
    left, size = whole * (1 - seen * share), size + known
    chance = size / (size + np.maximum(left, 1e-12 * size))
    ends = [nbinom.ppf(level, size, chance) + np.minimum(left, 0.0) for level in (0.025, 0.975)]
    blank = np.where(seen | (share < 1), 0.0, np.nan)
    names = "nowcast", "nowcast_lower", "nowcast_upper"
    return dict(zip(names, known + np.array([left, *ends]) + blank, strict=True))
