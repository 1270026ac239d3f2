"""How infections become reports: the columns that say so, and the user's request.

A report's mean is WEEKDAY * COMPLETE * (the delayed infections, summed over its WINDOW).
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import InputError
from ._clock import DAYS
from ._laws import Law, is_law, summed

if TYPE_CHECKING:
    from ._series import Series

WEEKDAY = "report.weekday"  # a factor on the mean; over a week it averages 1
COMPLETE = "report.complete"  # the share of the report that is in the file so far
DOUBT = "report.doubt"  # the squared coefficient of variation of that share
WINDOW = "report.window"  # how many rows the report sums: its own and those just before
IMPORTED = "report.imported"  # cases infected elsewhere
PUBLISHED = "report.published"  # the count in the file, if `cases` were changed
LEAST, MOST = "report.least", "report.most"  # the range of a suppressed count, whose `cases` is NaN
TESTED = "report.tested"  # the people in a survey, whose positives are the counts
BROADEST = 100  # counts in such a range

# The value at which each column does nothing.
NEUTRAL = {WEEKDAY: 1.0, COMPLETE: 1.0, DOUBT: 0.0, WINDOW: 1.0, IMPORTED: 0.0, PUBLISHED: np.nan}
NEUTRAL |= {LEAST: 0.0, MOST: 0.0, TESTED: 0.0}

_BARELY_BEGUN = 0.02  # a row that is less complete says more about the law than about the cases
_UNEVEN = 0.15  # of the usual interval, which lets months through


class Unclear(str):
    """A note on counts that may not mean what they were taken for, and so give a fit a status."""


class Reporting(NamedTuple):
    """What was asked for, beyond what the columns hold."""

    delays: tuple[Law, ...] = ()
    weekdays: bool | tuple[float, ...] | None = None
    late: bool = False  # whether lateness was stated or learnt, even if no row is incomplete

    def record(self) -> dict[str, Any]:
        return self._asdict() | {"delays": [vars(law) for law in self.delays]}

    @staticmethod
    def of(saved: Mapping[str, Any]) -> "Reporting":
        days = saved["weekdays"]
        laws = tuple(Law(**fields) for fields in saved["delays"])
        return Reporting(laws, tuple(days) if np.ndim(days) else days, saved["late"])


def column(series: "Series", name: str) -> np.ndarray:
    """A reserved column, whether the series has it or not."""
    found = series.columns.get(name)
    return np.full(len(series), NEUTRAL[name]) if found is None else found


def acting(columns: Mapping[str, np.ndarray], cases: np.ndarray) -> dict[str, np.ndarray]:
    """Without the reserved columns that do nothing, so that a plain series costs no more."""

    def acts(name: str, values: np.ndarray) -> bool:
        if name == PUBLISHED:
            return not np.array_equal(values, cases, equal_nan=True)
        name, values = (MOST, columns[MOST]) if name == LEAST else (name, values)
        return name not in NEUTRAL or bool(np.any(values != NEUTRAL[name]))

    return {name: values for name, values in columns.items() if acts(name, values)}


def sizes(columns: Mapping[str, np.ndarray]) -> dict[str, int]:
    """The static fields of a series with these columns, in few sizes so that fits share code."""
    rows = int(columns[WINDOW].max()) if WINDOW in columns else 1
    counts = np.max(columns[MOST] - columns[LEAST]) + 1 if MOST in columns else 0
    return {
        "widest": 1 if rows == 1 else max(1 << (rows - 1).bit_length(), 4),
        "broadest": next(size for size in (0, 5, 11, 25, BROADEST) if size >= counts),
    }


def rough(cases: Any, columns: Mapping[str, Any]) -> Any:
    """The counts, with the middle of its range for one that is suppressed. They may be traced."""
    if MOST not in columns:
        return cases
    xp = (cases + columns[MOST]).__array_namespace__()
    return xp.where(
        xp.isnan(cases) & (columns[MOST] > 0), (columns[LEAST] + columns[MOST]) // 2, cases
    )


def pooled(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Each row's own factor, or the mean over its window."""
    sums, rows = np.append(0.0, np.cumsum(values)), np.arange(1, len(values) + 1)
    return np.where(window > 1, (sums[rows] - sums[rows - window.astype(int)]) / window, values)


def unpooled(values: np.ndarray, window: np.ndarray) -> np.ndarray:
    """The inverse of `pooled`."""
    return values + window * (values - pooled(values, window))


def is_daily(series: "Series") -> bool:
    """Without a unit of time, whether rows are one apart, and so could be days."""
    day = 1 / DAYS[series.clock.unit or "day"]
    return abs(series.interval / day - 1) < 0.02 and series.longest < 1.5 * day


def weekdays_of(series: "Series") -> np.ndarray:
    """For daily rows: 0 on Mondays, or without dates on the first row."""
    first = int(np.floor(series.times[0])) + 3 if series.clock.dates else 0
    return (first + np.arange(len(series))) % 7


def check_even(series: "Series", option: str) -> None:
    if (uneven := np.abs(series.durations / series.interval - 1) > _UNEVEN).any():
        k = int(np.argmax(uneven))
        raise InputError(
            f"Rows must be of about one length for option `{option}`, but that at time "
            f"{series.clock.text(series.times[k])} lasts {series.durations[k]:.6g} and most last "
            f"{series.interval:.6g}; cut it off with option `start` or option `end`."
        )


def delay_laws(given: Any, series: "Series") -> tuple[Law, ...]:
    several = isinstance(given, list | tuple) and all(
        isinstance(x, str) or is_law(x) for x in given
    )
    laws = given if several else [given]
    return tuple(Law.of(law, series.clock, series.interval, "delays") for law in laws)


def perturbed_laws(laws: tuple[Law, ...]) -> list[list[tuple[Law, ...]]]:
    return [
        [(*laws[:k], moved, *laws[k + 1 :]) for moved in pair]
        for k, law in enumerate(laws)
        for pair in law.perturbed()
    ]


def delay_chances(laws: tuple[Law, ...], interval: float, least: int = 0) -> np.ndarray | None:
    """With room for the perturbed laws, and in few lengths, so that fits share compiled code."""
    if not any(law.mean for law in laws):
        return None
    chances = summed(laws, interval)
    others = (len(summed(moved, interval)) for pair in perturbed_laws(laws) for moved in pair)
    length = max(len(chances), least, *others)
    return np.pad(chances, (0, length + -length % 4 - len(chances)))


def weekday_request(given: Any, series: "Series") -> bool | tuple[float, ...]:
    request: bool | tuple[float, ...]
    if isinstance(given, bool | np.bool_):
        request = bool(given)
    else:
        try:
            factors = np.array(given, float)
        except (TypeError, ValueError):
            factors = np.empty(0)
        if factors.shape != (7,) or not np.all((factors > 0) & (factors < np.inf)):
            wanted = "True, False or seven positive factors from Monday"
            raise InputError(f"Give option `weekdays` {wanted}, not {given!r}.")
        request = tuple((factors / factors.mean()).tolist())
    if request and not is_daily(series):
        raise InputError("Only a series with a row for each day can take option `weekdays`.")
    return request


def imported_cases(given: np.ndarray, series: "Series") -> np.ndarray:
    if (wrong := (given < 0) | np.isinf(given)).any():
        time = series.clock.text(series.times[np.argmax(wrong)])
        raise InputError(f"The imported cases at time {time} are no count; correct or blank them.")
    return np.nan_to_num(given)


def completeness(law: Law, ages: np.ndarray, interval: float) -> tuple[np.ndarray, np.ndarray]:
    """The share of a row that is in at each age, and the doubt about it."""
    share, variance = law.within(ages, interval), np.zeros(len(ages))
    for below, above in law.perturbed():
        variance += (above.within(ages, interval) - below.within(ages, interval)) ** 2 / 4
    done = share > 0.9995
    doubt = variance / np.maximum(share, _BARELY_BEGUN) ** 2
    return np.where(done, 1.0, share), np.where(done, 0.0, doubt)


def incomplete(
    series: "Series", share: np.ndarray, doubt: np.ndarray
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The cases and the columns of a series whose reports are only so complete."""
    share = np.maximum(share, 1e-6)  # so that its logarithm is finite
    cases = np.where(share < _BARELY_BEGUN, np.nan, series.cases)
    published = series.columns.get(PUBLISHED, series.cases)
    return cases, {COMPLETE: share, DOUBT: doubt, PUBLISHED: published}


def future(series: "Series", steps: int) -> dict[str, np.ndarray]:
    """The reserved columns of rows to come, which are complete and not pooled."""
    ahead = {name: np.full(steps, x) for name, x in NEUTRAL.items() if name in series.columns}
    if IMPORTED in ahead:
        fortnight = 14 / DAYS[series.clock.unit or "day"] / series.interval
        ahead[IMPORTED][:] = series.columns[IMPORTED][-max(round(fortnight), 4) :].mean()
    if WEEKDAY in ahead:
        days, request = weekdays_of(series), (series.reporting or Reporting()).weekdays
        week = np.array(request) if isinstance(request, tuple) else np.ones(7)
        week[days[-7:]] = unpooled(series.columns[WEEKDAY], column(series, WINDOW))[-7:]
        ahead[WEEKDAY] = week[(days[-1] + 1 + np.arange(steps)) % 7]
    return ahead
