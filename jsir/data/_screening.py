"""What a series' counts show of how they were reported."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ._backlogs import backlogs, outliers
from ._carried import Stretch, closed_days, empty_runs
from ._clock import DAYS
from ._ends import is_partial, unfinished_zeros
from ._lateness import late_rows
from ._reporting import (
    COMPLETE,
    DOUBT,
    MOST,
    PUBLISHED,
    WEEKDAY,
    WINDOW,
    Reporting,
    column,
    is_daily,
    pooled,
    unpooled,
    weekdays_of,
)
from ._revisions import revised
from ._rolling import rolling_window
from ._rows import listed
from ._series import Series
from ._trend import Reports
from ._weekdays import weekday_factors

_FEWEST_ROWS = 14
_FEWEST_REPORTS = 8
_ROUNDS = 12
_POOLED = {"zeros": "carried", "outliers": "backlogs"}  # what they are if their cases are kept


class Screening(NamedTuple):
    series: Series
    problems: list[tuple[str, str | None]]  # each a message, and the status that it calls for
    details: dict[str, Any]


def screened(series: Series) -> Screening:
    """Allows for weekdays, pools carried rows and backlogs, and blanks outliers.

    Every row is kept. Of rows longer than a week, only the last are looked at.
    """
    if (findings := series._text.findings) is not None:
        return Screening(series, list(findings[0]), dict(findings[1]))
    request, unit = series.reporting or Reporting(), series.clock.unit
    days = series.interval * DAYS[unit or "day"]
    # A table of removals is a full record of an outbreak, and not surveillance.
    suited = bool(unit) and "removals" not in series.columns
    # Over years, rows of a fortnight or a month have sharp seasonal falls.
    suited &= days < 8 or len(series) * days < 2 * DAYS["year"]
    if not (0.9 < days < 32 and (suited or request.weekdays is True)):
        return Screening(series, [], {})
    if (
        suited
        and days < 8
        and series.widest == 1
        and (window := rolling_window(series.cases, days < 2))
    ):
        cause = f"Each count seems to be the sum or the mean of several rows, most likely {window}"
        message = f"{cause}; if so, say how many with option `window`."
        return Screening(series, [(message, "unclear_counts")], {"window": window})

    draft = _Draft(series, request, days)
    if (len(series) < _FEWEST_ROWS or days >= 8) and request.weekdays is not True:
        draft.check_end()
        return draft.finished()
    if draft.daily:
        draft.apply("zeros", closed_days(draft.cases, draft.free(), draft.shares))
    draft.learn_weekdays()
    for _ in range(_ROUNDS if suited and len(series) >= _FEWEST_ROWS else 0):
        if not draft.mend():
            break
        draft.learn_weekdays()
    if suited:
        draft.check_end()
    return draft.finished()


class _Draft:
    """The counts as they are mended, with factors for each row alone."""

    def __init__(self, series: Series, request: Reporting, days: float) -> None:
        self.series, self.request, self.days = series, request, days
        self.daily = is_daily(series)
        self.cases, self.window = np.array(series.cases), column(series, WINDOW).copy()
        self.complete, self.doubt, self.weekday = (
            unpooled(series.columns[name], self.window)
            if name in series.columns
            else column(series, name)
            for name in (COMPLETE, DOUBT, WEEKDAY)
        )
        self.shares = np.maximum(self.complete * series.durations / series.interval, 1e-6)
        # No law of lateness is exact.
        self.unsure = self.doubt + (0.25 * np.log(np.maximum(self.complete, 1e-6))) ** 2
        self.suppressed = column(series, MOST) > 0
        self.may_be_late = not (request.late or COMPLETE in series.columns or self.suppressed[-1])
        self.weeks: np.ndarray | None = None
        self.found: dict[str, list[Stretch]] = {}
        self.late = 0  # how many of the last reports look incomplete

    def reports(self, weekday: np.ndarray | float) -> Reports:
        return Reports.of(self.cases, self.window, self.shares * weekday, self.unsure, self.days)

    def free(self) -> np.ndarray:
        """The rows that are in no pooled report."""
        opens = np.arange(len(self.window)) - self.window + 1
        inside = np.minimum.accumulate(opens[::-1])[::-1][1:] <= np.arange(len(opens) - 1)
        return (self.window == 1) & ~np.append(inside, False) & ~self.suppressed

    def apply(self, kind: str, stretches: list[Stretch]) -> bool:
        for stretch in stretches:
            rows = slice(stretch.first, stretch.last + 1)
            total = np.nansum(self.cases[rows])
            self.cases[rows], self.window[rows] = np.nan, 1
            if stretch.pooled:
                self.cases[stretch.last] = total
                self.window[stretch.last] = stretch.last - stretch.first + 1
            self.found.setdefault(_POOLED[kind] if stretch.pooled else kind, []).append(stretch)
        return bool(stretches)

    def learn_weekdays(self) -> None:
        if not self.daily or self.request.weekdays not in (None, True):
            return
        days = weekdays_of(self.series)[0] + np.arange(len(self.cases))
        reports = self.reports(1.0)
        reports = reports[: len(reports) - self.late]
        self.weeks = weekday_factors(reports, days, forced=bool(self.request.weekdays))
        self.weekday = np.ones(len(days)) if self.weeks is None else self.weeks.ravel()[days]

    def mend(self) -> bool:
        """Deals with one kind of fault, and says whether there was any."""
        reports = self.reports(self.weekday)
        if len(reports) < _FEWEST_REPORTS:
            return False
        empty = empty_runs(reports)
        if self.apply("zeros", [stretch for stretch in empty if stretch.pooled]):
            return True
        was, self.late = self.late, 0
        if self.may_be_late and not empty:
            self.late = late_rows(reports)
        if self.late and len(reports := reports[: -self.late]) < _FEWEST_REPORTS:
            return False
        lone = [x for x in empty if x.first == x.last < reports.rows[-1]]
        return (
            self.apply("outliers", backlogs(reports))
            or self.apply("outliers", lone)
            or self.apply("zeros", empty)
            or self.apply("outliers", outliers(reports))
            or bool(self.late and not was)
        )

    def check_end(self) -> None:
        """By the last few reports alone, which is all that a short series has."""
        if self.late or not self.may_be_late or len(reports := self.reports(self.weekday)) < 4:
            return
        if zeros := unfinished_zeros(reports):
            self.apply("zeros", [Stretch(reports.first[-zeros], reports.rows[-1], False)])
            reports = reports[:-zeros]
        self.late = int(reports.window[-1] * self.days > 2 and is_partial(reports))

    def stands(self, stretch: Stretch) -> bool:
        """A pooled report may since have become part of a longer one."""
        return not stretch.pooled or self.window[stretch.last] == stretch.last - stretch.first + 1

    def finished(self) -> Screening:
        series, text = self.series, self.series.clock.text
        if not (self.found or self.late or self.weeks is not None or WEEKDAY in series.columns):
            return Screening(series, [], {})
        found = {
            kind: standing
            for kind, stretches in self.found.items()
            if (standing := sorted(filter(self.stands, stretches)))
        }

        def time(row: int) -> str:
            return text(series.times[row])

        problems: list[tuple[str, str | None]] = [
            (_MESSAGES[kind](stretches, time), None) for kind, stretches in found.items()
        ]
        details: dict[str, Any] = {
            kind: [_plain(series, row) for x in stretches for row in _named(x)]
            for kind, stretches in found.items()
        }
        if self.late:
            rows = np.flatnonzero(~np.isnan(self.cases))[-self.late :]
            problems.append((_late(rows, time), "incomplete_rows"))
            details["incomplete"] = [_plain(series, row) for row in rows]
        if self.weeks is not None:
            first, last = self.weeks[[0, -1]].round(4).tolist()
            details["weekdays"] = {"first": first, "last": last}
        factors = {WEEKDAY: self.weekday, COMPLETE: self.complete, DOUBT: self.doubt}
        columns = series.columns | {WINDOW: self.window}
        columns |= {name: _means(values, self.window) for name, values in factors.items()}
        columns.setdefault(PUBLISHED, series.cases)
        series = revised(series, self.cases, columns, series.reporting, (problems, details))
        return Screening(series, list(problems), dict(details))


def _means(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    return pooled(values, window).round(12)  # so that a mean of ones is 1


def _named(stretch: Stretch) -> range:
    """The row that holds the pooled cases, or those that became missing."""
    return range(stretch.last if stretch.pooled else stretch.first, stretch.last + 1)


def _plain(series: Series, row: int) -> str | float:
    time = series.times[row]
    return series.clock.text(time) if series.clock.dates else float(time)


Time = Callable[[int], str]


def _span(first: int, last: int, time: Time) -> str:
    return time(first) if first == last else f"{time(first)} to {time(last)}"


def _carried(stretches: list[Stretch], time: Time) -> str:
    where = listed([time(x.last) for x in stretches])
    which = "The report at {} seems" if len(stretches) == 1 else "The reports at {} seem"
    return (
        f"{which.format(where)} to hold cases carried from empty rows just before, "
        "which were pooled into the report and not taken for rows without cases."
    )


def _zeros(stretches: list[Stretch], time: Time) -> str:
    where = listed([_span(x.first, x.last, time) for x in stretches])
    return (
        f"The zeros at {where} seem to stand for no report, and no later row holds their cases, "
        "so they were taken as missing."
    )


def _backlogs(stretches: list[Stretch], time: Time) -> str:
    where = listed([f"{time(x.last)} (held up from {time(x.first)})" for x in stretches])
    return (
        f"A backlog seems to have been published at {where}, so "
        f"{'each was' if len(stretches) > 1 else 'it was'} pooled with the low rows before it."
    )


def _outliers(stretches: list[Stretch], time: Time) -> str:
    where = listed([time(x.last) for x in stretches])
    if len(stretches) == 1:
        return f"The count at {where} is an outlier, far from those beside it, and was left out."
    return f"The counts at {where} are outliers, far from those beside them, and were left out."


def _late(rows: np.ndarray, time: Time) -> str:
    which = "row looks" if len(rows) == 1 else f"{len(rows)} rows look"
    return (
        f"The last {which} incomplete ({_span(rows[0], rows[-1], time)}): the counts fall far "
        "below their trend. The fall may be lateness, or a period that has not ended; give its "
        "law with option `late`, or cut it off with option `end`."
    )


_MESSAGES = {"carried": _carried, "zeros": _zeros, "backlogs": _backlogs, "outliers": _outliers}
