"""What the numbers on the time axis mean."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, check_choice

DAYS = {"day": 1.0, "week": 7.0, "year": 365.2425}
_DURATION = re.compile(
    r"\s*([\d.]+(?:e[-+]?\d+)?)\s*(?:(d)(?:ays?)?|(w)(?:eeks?)?|(y)(?:ears?)?)?\s*"
)


@dataclass(frozen=True)
class Clock:
    """The unit of time, if known, and whether times are dates (in days since 1970-01-01).

    On both calendar clocks, dates and decimal years, a year begins where time is a whole number
    of years, so a season taken as time modulo the year follows the calendar.
    """

    unit: str | None = None
    dates: bool = False
    decimal_years: bool = False

    @staticmethod
    def of(times: ArrayLike, unit: str | None) -> tuple["Clock", np.ndarray]:
        """The clock that suits `times`, and the times as numbers on it."""
        check_choice("time_unit", unit, DAYS)
        values = np.asarray(times)
        if values.dtype.kind in "iuf":
            numbers = values.astype(float)
            years = numbers.size > 1 and numbers.min() > 1000 and numbers.max() < 2500
            fractional = years and np.median(np.abs(np.diff(numbers))) < 0.6
            if years and (unit == "year" or (unit is None and fractional)):
                return Clock("year", decimal_years=True), numbers
            return Clock(unit), numbers
        if unit not in (None, "day"):
            raise InputError(f"Dates count in days, so leave out option `time_unit` ({unit}).")
        try:
            stamps = values.astype("datetime64[s]")
        except (TypeError, ValueError):
            raise InputError("Times must be numbers or dates such as 2020-03-31.") from None
        return Clock("day", dates=True), (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "D")

    @property
    def year(self) -> float | None:
        return None if self.unit is None else DAYS["year"] / DAYS[self.unit]

    def duration(self, value: float | str, option: str) -> float:
        """A length of time on this clock, from a number or from text such as "13d" or "2w"."""
        match = _DURATION.fullmatch(str(value).lower())
        try:
            length = float(match[1]) if match else 0.0
        except ValueError:
            length = 0.0
        if not (match and 0 < length < np.inf):
            wanted = "a positive length of time, such as 1.5, 13d, 2w or 1y"
            raise InputError(f"The value of option `{option}` must be {wanted}, not '{value}'.")
        unit = next((u for u in DAYS if u[0] in match.groups()), None)
        if unit is None:
            return length
        if self.unit is None:
            raise InputError(
                f"'{value}' for option `{option}` cannot be converted, as the unit of time is "
                "not known; name it with option `time_unit`."
            )
        return length * DAYS[unit] / DAYS[self.unit]

    def number(self, time: object, option: str) -> float:
        """A time as the user gives it, on this clock."""
        try:
            if self.dates and not isinstance(time, int | float):
                return float(np.datetime64(str(time), "D").astype(float))
            return float(str(time))
        except ValueError:
            kind = "dates such as 2020-03-31" if self.dates else "numbers"
            raise InputError(f"Give option `{option}` {kind}, not '{time}'.") from None

    def labels(self, times: ArrayLike) -> np.ndarray:
        """Times as the user gave them: dates or numbers."""
        times = np.asarray(times, float)
        if not self.dates:
            return times
        stamps = np.round(times * 86400).astype("int64").astype("datetime64[s]")
        return stamps.astype("datetime64[D]")

    def text(self, time: float) -> str:
        return str(self.labels(time)) if self.dates else f"{time:.10g}"

    def year_of(self, time: float) -> int:
        return int(time) if self.decimal_years else int(str(self.labels(time))[:-6])

    def new_years(self, years: np.ndarray) -> np.ndarray:
        """The times at which these calendar years begin."""
        if self.decimal_years:
            return years.astype(float)
        starts = (years.astype(int) - 1970).astype("datetime64[Y]")
        return starts.astype("datetime64[D]").astype(float)
