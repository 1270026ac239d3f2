"""What a table's time column, or its year and week, mean."""

import re
from typing import NamedTuple

import numpy as np

from .._errors import InputError, check_choice
from . import _calendar, _names
from ._calendar import ORDERS, WEEK_RULES, from_parts, week_ends
from ._cells import is_value, plain, words
from ._faults import is_fault
from ._mistaken import refuse_coded, refuse_stray, refuse_swapped
from ._months import in_english
from ._table import Table

Text = str | None  # of an option
_WEEK = re.compile(r"(\d{4})\s*([-/_ ]?\s*(?:w|wk|week)\s*|[-/_ ]|)(\d{1,2})", re.I)
_HOUR = re.compile(r"\d\d?:\d\d")
_OF_DATES = {"date", "week", "month", "ending", "from", *_names.OF_STARTS}
_UNITS = {"day": "day", "days": "day", "weeks": "week", "year": "year"}
_UNITS |= dict.fromkeys(_names.WEEKS, "week")


class Times(NamedTuple):
    """For every row of a table."""

    columns: tuple[str, ...]  # the last is named in messages
    values: np.ndarray  # numbers or dates, with NaN or NaT where a row has none
    kind: str  # in words
    expected: str = "a date such as 2020-03-31"
    durations: np.ndarray | None = None  # where the rows are whole weeks or months
    unit: str | None = None
    notes: tuple[str, ...] = ()


def time_column(table: Table, numeric: bool = False) -> str | None:
    """By its name, or else by its dates. One that is `numeric` may be asked for."""
    usual = [name for name in _names.TIMES if name != "date" or not numeric]
    named = [name for name in table.cells if re.search(r"(?<![a-z])date|date$", name, re.I)]
    found = table.find("time", None, usual)
    first = table.first_texts(found, 1)[0] if found else ""
    wordy = not is_value(first) and not is_fault(first)
    if found and plain(found) in ("time", "day") and (wordy or _HOUR.match(first)):
        found = None  # the names of weekdays, or times of day
    if found is None or plain(found) in _names.YEARS:
        weekly = (x for x in table.cells if words(x) & {"week", "day", "cases"} == {"week"})
        found = next(weekly, found)
    if found and (numeric or not named or plain(found) in ("time", "date", *_names.STARTS)):
        return found
    for name in (*named, *([found] if found else table.cells)):
        if name == found or (name in named and not found) or _has_dates(table, name):
            return name
    return table.find("time", None, _names.TIMES)


def _has_dates(table: Table, name: str) -> bool:
    texts = table.first_texts(name, 20)
    if all(text.isdigit() or not text for text in texts):
        return False
    texts, unclear = in_english(texts)
    return bool(unclear or np.mean(~np.isnat(_calendar.read_dates(texts, "dmy").dates)) > 0.3)


def _in_english(table: Table, name: str, bare: bool = False) -> list[str]:
    """The column's different texts."""
    codes, texts = table.distinct(name)
    texts, unclear = in_english(texts, bare)
    if unclear:
        raise table.fault(name, codes == unclear[0], f"is {unclear[1]}; write the month's number")
    return texts


def year_column(table: Table) -> str | None:
    if found := table.find("time", None, _names.YEARS):
        return found
    found = table.with_word("year", "yr")
    return found if found and np.all(np.abs(table.parsed(found) - 1750) < 750) else None


def read_times(table: Table, given: Text, found: str, order: Text, weeks: Text) -> Times:
    """`table` has every row. `found` is the column, and `given` the user's words for it."""
    check_choice("date_order", order, ORDERS)
    check_choice("weeks", weeks, WEEK_RULES)
    key, texts = plain(found), table.distinct(found)[1]
    if pair := "," in (given or "") and plain(given or "") != key:
        year: str | None = table.require("time", str(given).partition(",")[0])
    else:
        year = year_column(table)
        year = None if year is None or (given and len(table.distinct(year)[1]) == 1) else year
    if year and year != found and (times := _within_years(table, year, found, weeks, pair)):
        return times
    if pair:
        cause = f"Column '{found}' has no weeks or months of the year"
        raise InputError(f"{cause}; check option `time`.")
    matches = map(_WEEK.fullmatch, texts[:200])
    bare = "week" in key or bool(weeks)  # then 202005 is a week too
    if np.mean([bool(m and (m[2] or (bare and len(m[3]) == 2))) for m in matches]) > 0.5:
        return _numbered(table, found, weeks)
    if table.is_numeric(found):
        return _numeric(table, found)
    return _dated(table, found, order)


def _names_months(table: Table, name: str) -> bool:
    """By its heading, or else by its words."""
    if "month" in words(name) or table.is_numeric(name):
        return "month" in words(name)
    texts, unclear = in_english(table.first_texts(name, 20), bare=True)
    return bool(unclear or np.mean(_calendar.month_numbers(texts, exact=True) > 0) > 0.5)


def _numbers_within_years(table: Table, name: str) -> np.ndarray:
    """Which may be written as W05 or as Jan."""
    if table.is_numeric(name):
        return table.parsed(name)
    codes, texts = table.distinct(name)
    if _names_months(table, name):
        return _calendar.month_numbers(_in_english(table, name, bare=True))[codes]
    matches = (re.fullmatch(r"(?:w|wk|week) ?(\d\d?)", text, re.I) for text in texts)
    return np.array([m[1] if m else np.nan for m in matches], float)[codes]


def _within_years(table: Table, year: str, name: str, weeks: Text, pair: bool) -> Times | None:
    """A `pair` that the user named is a year and a week, if it cannot be a month."""
    years, values, key = table.parsed(year), _numbers_within_years(table, name), plain(name)
    if len(known := np.sort(values[np.isfinite(values)])) < len(values) / 2:
        return None
    typos = len(known) // 100 + (len(known) > 3)  # which are refused by their rows
    top, month = known[-1 - typos], table.find("time", None, ("month",))
    if key == "day":
        if not month or top > 31:
            return None
        dates = from_parts(years, _numbers_within_years(table, month), values)
        return Times((year, month, name), dates, "dates", "a day of that month")
    if top <= 12 and _names_months(table, name):
        return _months((year, name), from_parts(years, values, np.array(1)))
    if key == "biweek" and top <= 26:
        return Times((year, name), years + (values - 1) / 26, "biweeks", "a number", unit="year")
    weekly = "week" in key or key == "wk" or weeks or (pair and top > 12)
    return _weeks((year, name), years, values, weeks) if weekly and top <= 53 else None


def _months(columns: tuple[str, ...], dates: np.ndarray) -> Times:
    ends, lengths = _calendar.month_ends(dates)
    return Times(columns, ends, "months, marked by their last day", "a month", lengths)


def _weeks(columns: tuple, years: np.ndarray, numbers: np.ndarray, rule: Text) -> Times:
    """Unless the user or a name says, the rule is the one under which the weeks run unbroken."""
    names = plain("".join(columns))
    rule = rule or ("iso" if "iso" in names else "mmwr" if "mmwr" in names else None)
    rules = [rule] if rule else ["mmwr", "iso"] if "epi" in names else ["iso", "mmwr"]
    ends = {name: week_ends(years, numbers, name) for name in rules}

    def faults(name: str) -> tuple[int, int]:
        known = np.unique(ends[name][~np.isnat(ends[name])])
        return int(np.isnat(ends[name]).sum()), int(np.sum(np.diff(known).astype(int) > 7))

    chosen, notes = min(rules, key=faults), []
    if len(rules) > 1 and faults(rules[0]) == faults(rules[1]):
        shifts = (ends["iso"] - ends["mmwr"])[~np.isnat(ends["iso"] - ends["mmwr"])]
        if len(np.unique(shifts)) > 1:
            notes.append(f"Weeks were taken as {chosen.upper()} weeks; check option `weeks`.")
    kind = f"{chosen.upper()} weeks, marked by their last day (option `weeks`)"
    expected = f"an {chosen.upper()} week of that year; correct it, or give option `weeks`"
    return Times(columns, ends[chosen], kind, expected, np.full(len(years), 7.0), None, (*notes,))


def _numbered(table: Table, name: str, weeks: str | None) -> Times:
    """Such as 2020-W05, or 2020-05, which is a month unless something shows it to be a week."""
    codes, texts = table.distinct(name)
    matches = [_WEEK.fullmatch(text) for text in texts]
    years, numbers = np.array([(m[1], m[3]) if m else (np.nan,) * 2 for m in matches], float).T
    lettered = any("w" in text.lower() for text in (name, *texts[:9]))
    if weeks or lettered or np.sum(numbers > 12) > 1:
        return _weeks((name,), years[codes], numbers[codes], weeks)
    return _months((name,), from_parts(years, numbers, np.array(1))[codes])


def _numeric(table: Table, name: str) -> Times:
    values, key = table.parsed(name), plain(name)
    known = values[np.isfinite(values)]
    low, high = known.min(initial=np.inf), known.max(initial=0.0)
    if 1000_00_00 < low <= high < 2200_00_00 and not np.any(known % 1):
        dates = from_parts(values // 10_000, values // 100 % 100, values % 100)
        if np.isnat(dates).mean() < 0.1:
            return Times((name,), dates, "dates")
    if ("date" in key or words(name) & _OF_DATES) and 5000 < low <= high < 80_000:
        days = np.floor(np.where(np.isfinite(values), values, np.nan)).astype("timedelta64[D]")
        return Times(
            (name,), np.datetime64(table.serial_zero) + days, "a spreadsheet's serial dates"
        )
    refuse_coded(table, name, values)
    expected = "a time; write a number or a date such as 2020-03-31"
    return Times((name,), values, "numbers", expected, unit=_UNITS.get(key))


def _dated(table: Table, name: str, order: str | None) -> Times:
    codes, texts = table.distinct(name)[0], _in_english(table, name)
    orders = [order] if order else _calendar.plausible_orders(texts)
    readings = {order: _calendar.read_dates(texts, order) for order in orders}
    faults = {order: int(np.isnat(reading.dates).sum()) for order, reading in readings.items()}
    tied = [order for order in orders if faults[order] == min(faults.values())]
    best, *rivals = tied
    dates, century, monthly = readings[best]
    for rival in rivals:
        differs = ((dates != readings[rival].dates) & ~np.isnat(dates))[codes]
        other = "year" if rival == "ymd" else "month"
        advice = f"set option `date_order` to {best} or {rival}"
        table.refuse(name, differs, f"may have the day or the {other} first; {advice}")
    for rival in set(orders) - set(tied):
        refuse_stray(table, name, dates, readings[rival].dates)
    refuse_swapped(table, name, dates)
    known = dates[~np.isnat(dates)]
    if plain(name) == "month" and len(known) and np.all(known == known.astype("datetime64[M]")):
        monthly = True
    if monthly:
        return _months((name,), dates[codes])
    notes, known = [], known.astype("datetime64[Y]")
    if century and len(known):
        notes.append(f"Years with two digits were read as {known.min()} to {known.max()}.")
    kind = {"dmy": "dates, day first", "mdy": "dates, month first"}.get(best, "dates")
    return Times((name,), dates[codes], kind if len(orders) > 1 else "dates", notes=(*notes,))
