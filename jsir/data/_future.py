"""A series' intervals and columns, carried on."""

import numpy as np

from ._calendar import month_ends
from ._series import Series, from_record, record


def _next_times(series: Series, steps: int) -> np.ndarray:
    ahead, last = np.arange(1, steps + 1), series.times[-1]
    if not (series.clock.dates and 28 <= series.interval <= 31 and np.ptp(series.durations) > 0):
        return last + series.interval * ahead
    day = series.clock.labels(series.times[-1:])
    month = day.astype("datetime64[M]")
    later = month + ahead.astype("timedelta64[M]")
    ends = month_ends(later)[0]
    same = later.astype(day.dtype) + (day - month.astype(day.dtype))
    return (ends if day == month_ends(day)[0] else np.minimum(same, ends)).astype(float)


def extended(series: Series, steps: int) -> Series:
    """With more missing reports. Births keep their recent rate, and the rest their value."""
    times = np.append(series.times, _next_times(series, steps))
    columns = {name: np.pad(x, (0, steps), "edge") for name, x in series.columns.items()}
    if "births" in columns:
        recent = series.times > series.times[-1] - (series.clock.year or 26 * series.interval)
        rate = series.columns["births"][recent].sum() / series.durations[recent].sum()
        columns["births"][-steps:] = rate * np.diff(times)[-steps:]
    cases = np.append(series.cases, np.full(steps, np.nan))
    return from_record(record(series) | {"times": times, "columns": columns}, cases, series.name)
