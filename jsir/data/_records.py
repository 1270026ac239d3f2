"""A series as a result keeps it, and with the rows that a forecast adds."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._copies import updated
from . import _reporting
from ._calendar import month_ends
from ._clock import DAYS, Clock
from ._groups import with_members
from ._reporting import Reporting
from ._revisions import Text
from ._series import Series, tidy
from ._streams import with_streams


def record(series: Series) -> dict[str, Any]:
    """All but the name and, without groups, the main counts, in arrays and plain values."""
    fields = {name: vars(series)[name] for name in ("times", "columns", "interval")}
    if series.delays is not None:
        fields["delays"] = series.delays
    if series.reporting is not None:
        fields["reporting"] = series.reporting.record()
    if series.streams:
        fields["streams"] = {n: record(x) | {"cases": x.cases} for n, x in series.streams.items()}
    if series.groups:
        fields |= {name: vars(series)[name] for name in ("groups", "contacts", "cases")}
    return fields | {"start": series.start, "clock": vars(series.clock)}


def from_record(saved: Mapping[str, Any], cases: ArrayLike, name: str) -> Series:
    times = np.asarray(saved["times"], float)
    durations = np.diff(times, prepend=saved["start"])
    columns = {key: np.asarray(values, float) for key, values in saved["columns"].items()}
    streams = {n: from_record(x, x["cases"], n) for n, x in saved.get("streams", {}).items()}
    return updated(
        Series([1.0, 2.0], 0),
        times=times,
        durations=durations,
        cases=np.asarray(saved.get("cases", cases), float),
        columns=columns,
        delays=np.asarray(saved["delays"], float) if "delays" in saved else None,
        streams=streams,
        contacts=None if saved.get("contacts") is None else np.asarray(saved["contacts"], float),
        groups=tuple(saved.get("groups", ())),
        clock=Clock(**saved["clock"]),
        interval=saved["interval"],
        longest=tidy(durations.max()),
        **_reporting.sizes(columns),
        _text=Text(name, (), Reporting.of(saved["reporting"]) if "reporting" in saved else None),
    )


def _months_in_a_row(series: Series) -> int:
    """Zero unless the rows follow the calendar's months, as quarters and years do too."""
    if not series.clock.dates or series.interval < 28:
        return 0
    days = series.clock.labels(series.times[-4:])
    aligned = not np.ptp(days - days.astype("datetime64[M]")) or np.all(days == month_ends(days)[0])
    uneven = series.interval <= 31 and np.ptp(series.durations) > 0
    return round(12 * series.interval / DAYS["year"]) if aligned or uneven else 0


def _next_times(series: Series, steps: int) -> np.ndarray:
    ahead, last = np.arange(1, steps + 1), series.times[-1]
    if not (months := _months_in_a_row(series)):
        return last + series.interval * ahead
    day = series.clock.labels(series.times[-1:])
    month = day.astype("datetime64[M]")
    later = month + (months * ahead).astype("timedelta64[M]")
    ends = month_ends(later)[0]
    same = later.astype(day.dtype) + (day - month.astype(day.dtype))
    return (ends if day == month_ends(day)[0] else np.minimum(same, ends)).astype(float)


def extended(series: Series, steps: int) -> Series:
    """With more missing reports. Births keep their recent rate, and the rest their value."""
    if series.groups:
        return with_members(series, lambda group: extended(group, steps))
    times = np.append(series.times, _next_times(series, steps))
    columns = {name: np.pad(x, (0, steps), "edge") for name, x in series.columns.items()}
    if "births" in columns:
        recent = series.times > series.times[-1] - (series.clock.year or 26 * series.interval)
        rate = series.columns["births"][recent].sum() / series.durations[recent].sum()
        columns["births"][-steps:] = rate * np.diff(times)[-steps:]
    for name, ahead in _reporting.future(series, steps).items():
        columns[name][len(series) :] = ahead
    cases = np.append(series.cases, np.full(steps, np.nan))
    saved = record(with_streams(series, lambda stream: extended(stream, steps)))
    return from_record(saved | {"times": times, "columns": columns}, cases, series.name)
