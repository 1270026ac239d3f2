"""Series whose last reports are missing when a forecast is made."""

import numpy as np

from ..data import Series, extended
from ..results import Problem

_ROWS, _DAYS = 3, 14  # the longer is how far a report may be overdue


def _leeway(series: Series) -> float:
    return max(_ROWS * series.interval, _DAYS * series.clock.dates) + series.interval / 2


def in_line(stack: dict[int, Series]) -> dict[int, Series]:
    """A dated series whose last reports are overdue gets blank rows up to the others' end."""
    last = max((x.times[-1] for x in stack.values() if x.clock.dates), default=0.0)

    def lengthened(series: Series) -> Series:
        gap, text = last - series.times[-1], series.clock.text
        if not (series.clock.dates and (rows := round(gap / series.interval))):
            return series
        if gap < _leeway(series) and (longer := extended(series, rows)).times[-1] == last:
            return longer
        cause = f"It ends on {text(series.times[-1])}, and other series on {text(last)}"
        return series.with_notes(*series.notes, f"{cause}, so its forecast is for earlier dates.")

    return {k: lengthened(series) for k, series in stack.items()}


def overdue(given: Series, screened: Series) -> list[Problem]:
    """Screening tells of the rows that it blanks, so those count only if they are many."""
    end, text = given.times[-1], given.clock.text
    latest = np.max(given.times, where=~np.isnan(screened.rough), initial=given.times[0])
    stale = end - latest > _leeway(given)
    if not (stale or np.isnan(given.rough[-1])):
        return []
    message = f"It has no report after {text(latest)}, and the forecast starts after {text(end)}."
    return [Problem(message, "no_recent_reports" if stale else None)]
