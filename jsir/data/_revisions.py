"""Copies of a series with other rows, counts, or ways of reporting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._copies import updated
from .._errors import InputError
from . import _reporting, _streams
from ._checks import as_column, check_table
from ._laws import Law
from ._reporting import (
    IMPORTED,
    LEAST,
    MOST,
    TESTED,
    WEEKDAY,
    WINDOW,
    Reporting,
)

if TYPE_CHECKING:
    from ._series import Series


@dataclass(frozen=True)
class Text:
    """Left out of comparisons, so that a second series reuses the code compiled for the first."""

    name: str = field(compare=False)
    notes: tuple[str, ...] = field(compare=False)
    request: Reporting | None = field(default=None, compare=False)
    findings: Any = field(default=None, compare=False, repr=False)  # of screening these counts


def revised(
    series: Series,
    cases: np.ndarray,
    columns: Mapping[str, np.ndarray],
    request: Reporting | None,
    findings: Any = None,
) -> Series:
    """With other counts, columns and request, less whatever of them does nothing."""
    kept = _reporting.acting(columns, cases)
    text = Text(series.name, series.notes, None if request == Reporting() else request, findings)
    return updated(series, cases=cases, columns=kept, **_reporting.sizes(kept), _text=text)


def stream_of(series: Series, name: str, counts: np.ndarray, columns: dict) -> Series:
    """On the rows of a series. With no counts, the columns say which reports to simulate."""
    check_table(
        series.times, {"cases": counts}, lambda k: f"time {series.clock.text(series.times[k])}"
    )
    ranged, columns = columns.get(MOST, 0.0) > 0, dict(columns)
    least = np.where(ranged, columns.get(LEAST, 0.0), counts)
    if np.isnan(least).all():
        least[(columns[WINDOW] > 1) | (columns.get(TESTED, 0.0) > 0)] = 0.0
    columns[WINDOW] = _streams.check_windows(least, columns[WINDOW], series)
    if TESTED in columns:
        columns[TESTED] = tested = _streams.check_survey(least, columns[TESTED], series)
        counts = np.where(tested > 0, counts, np.nan)
    bare = updated(series, delays=None, streams={}, _text=Text(name, ()))
    return revised(bare, counts, columns, None)


def with_completeness(series: Series, share: np.ndarray, doubt: np.ndarray) -> Series:
    """`share` and `doubt` are of whole reports."""
    cases, columns = _reporting.incomplete(series, share, doubt)
    request = (series.reporting or Reporting())._replace(late=True)
    return revised(series, cases, series.columns | columns, request)


def some_rows(series: Series, rows: slice) -> Series:
    """It keeps its static fields and its set of columns, and so its compiled code."""
    arrays = {name: vars(series)[name][rows] for name in ("times", "durations", "cases")}
    columns = {name: values[rows] for name, values in series.columns.items()}
    series = _streams.with_streams(series, partial(some_rows, rows=rows))
    return updated(series, **arrays, columns=columns, _text=replace(series._text, findings=None))


def first_rows(series: Series, count: int) -> Series:
    return some_rows(series, slice(count))


def reported(
    whole: Series, delays: Any, late: Any, weekdays: Any, imported: Any, as_of: Any
) -> Series:
    """`Series.with_reporting`, for a series without groups."""
    series, now = whole, whole.times[-1]
    if as_of is not None:
        now = whole.clock.number(as_of, "as_of")
        if not (known := int(np.sum(whole.times <= now + 1e-6 * whole.interval))):
            first = f"the first ends at {whole.clock.text(whole.times[0])}"
            raise InputError(f"No row had ended by option `as_of` ({as_of}); {first}.")
        series = first_rows(whole, known)
    request, columns = whole.reporting or Reporting(), dict(series.columns)
    if delays is not None:
        if laws := _reporting.delay_laws(delays, series):
            _reporting.check_even(series, "delays")
        request = request._replace(delays=laws)
        series = updated(series, delays=_reporting.delay_chances(laws, whole.interval))
    if weekdays is not None:
        request = request._replace(weekdays=_reporting.weekday_request(weekdays, series))
        columns.pop(WEEKDAY, None)
        if isinstance(request.weekdays, tuple):
            factors = np.array(request.weekdays)[_reporting.weekdays_of(series)]
            columns[WEEKDAY] = _reporting.pooled(factors, _reporting.column(series, WINDOW))
    if imported is not None:
        counts = as_column("imported", imported, len(whole))[: len(series)]
        columns[IMPORTED] = _reporting.imported_cases(counts, series)
    series = revised(series, series.cases, columns, request)
    if late is None:
        return series
    _reporting.check_even(series, "late")
    law = Law.of(late, whole.clock, whole.interval, "late")
    ages = now - series.times
    window = _reporting.column(series, WINDOW)
    by_row = _reporting.completeness(law, ages, whole.interval)
    return with_completeness(series, *(_reporting.pooled(x, window) for x in by_row))


def perturbed(series: Series) -> list[tuple[Series, Series]]:
    """With each uncertain number of the delays one standard error below, and above."""
    request = series.reporting or Reporting()

    def moved(laws: tuple[Law, ...]) -> Series:
        sure = tuple(replace(law, mean_error=0.0, sd_error=0.0) for law in laws)
        delays = _reporting.delay_chances(sure, series.interval, len(series.delays))
        text = replace(series._text, request=request._replace(delays=sure))
        return updated(series, delays=delays, _text=text)

    laws = _reporting.perturbed_laws(request.delays)
    pairs = [(moved(low), moved(high)) for low, high in laws]
    for name, stream in series.streams.items():
        change = partial(_streams.attached, series, name)
        pairs += [(change(low), change(high)) for low, high in perturbed(stream)]
    return pairs
