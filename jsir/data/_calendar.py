"""Dates as people write them, and numbered weeks and months."""

import re
from collections.abc import Sequence
from datetime import date, datetime
from functools import partial
from typing import NamedTuple

import numpy as np
from dateutil import parser

from ._months import MONTHS, is_month

ORDERS = ("dmy", "mdy", "ymd")
WEEK_RULES = {"iso": 0, "mmwr": 6}  # the weekday on which a week begins, from Monday

_CLOCK = r"(?:[T ,]+\d{1,2}:\d\d(?::\d\d(?:\.\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|[-+]\d\d:?\d*)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]? )?"
_MONTH = re.compile(r"(\d{1,2})[-/](\d{4})")
_SHORT_MONTH = re.compile(r"([a-z]{3,9})\.?[- ](\d\d)", re.I | re.A)
_NUMERIC = re.compile(
    rf"{_WEEKDAY}(\d{{1,4}})([-/.]) ?(\d{{1,2}})\2 ?(\d{{1,4}})\.?{_CLOCK}", re.I | re.A
)
_NAMED = re.compile("|".join(MONTHS), re.I | re.A)
_SHORT_NAMED = re.compile(  # a day and a year of two digits, in either order
    rf"{_WEEKDAY}(\d\d?)[-/. ]*([a-z]{{3,9}})[-/., ]*(\d\d?){_CLOCK}", re.I | re.A
)
_SHORT_YEAR = re.compile(r"(\d\d)[-/. ]*([a-z]{3,9})", re.I | re.A)
_NAT = np.datetime64("NaT", "D")
_DAY = np.timedelta64(1, "D")


class Dates(NamedTuple):
    dates: np.ndarray  # NaT where a text is no date
    century: bool  # whether that was guessed
    monthly: bool  # whether no text gave a day


def from_parts(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaT for a day that does not exist. NumPy's dates reach before 1677, unlike nanoseconds."""
    year, month, day = np.nan_to_num(np.broadcast_arrays(year, month, day), posinf=0, neginf=0)
    valid = (year >= 1) & (year <= 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("datetime64[M]")
    dates = months.astype("datetime64[D]") + np.where(valid, day - 1, 0).astype(int) * _DAY
    return np.where(valid & (dates.astype("datetime64[M]") == months), dates, _NAT)


def month_ends(dates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The last day of each date's month, and the month's length."""
    months = dates.astype("datetime64[M]")
    following = (months + np.timedelta64(1, "M")).astype("datetime64[D]")
    return following - _DAY, (following - months) / _DAY


def week_ends(year: np.ndarray, week: np.ndarray, rule: str) -> np.ndarray:
    """Each week's last day, or NaT. Under both rules, week 1 is the one that holds 4 January."""

    def first_day(year: np.ndarray) -> np.ndarray:
        fourth = from_parts(year, np.array(1), np.array(4))
        weekday = fourth.astype(int) + 3  # day 0 was a Thursday
        return fourth - (weekday - WEEK_RULES[rule]) % 7 * _DAY

    valid = (week >= 1) & (week <= 53) & (np.nan_to_num(week, posinf=0, neginf=0) % 1 == 0)
    ends = first_day(year) + (7 * np.where(valid, week, 0).astype(int) - 1) * _DAY
    return np.where(valid & (ends < first_day(year + 1)), ends, _NAT)


def _in_words(text: str) -> tuple[int, int, int]:
    """The day is 0 if there is none. dateutil fills in what is absent, so it is asked twice."""
    parse = partial(parser.parse, text, dayfirst=not text[:4].isdigit(), ignoretz=True)
    try:
        one, other = parse(default=datetime(2000, 1, 1)), parse(default=datetime(2004, 1, 2))
    except (ValueError, ArithmeticError):
        return -1, 0, 0
    if one.year != other.year or (re.search(r"\b\d{4}\b", text) and str(one.year) not in text):
        return -1, 0, 0
    year = one.year if str(one.year) in text else one.year % 100
    return year, one.month, one.day * (one.day == other.day)


def _named_parts(text: str, order: str) -> tuple[int, int, int]:
    if order == "ymd" and (match := _SHORT_YEAR.fullmatch(text)) and is_month(match[2]):
        return int(match[1]), _month(match[2]), 0
    if not ((match := _SHORT_NAMED.fullmatch(text)) and is_month(match[2])):
        return _in_words(text)
    year, day = (match[1], match[3]) if order == "ymd" else (match[3], match[1])
    return (int(year), _month(match[2]), int(day)) if len(year) == 2 and int(day) else (-1, 0, 0)


def _month(name: str) -> int:
    """By the first letters of its English name, or 0."""
    return MONTHS.index(name[:3].lower()) + 1 if name[:3].lower() in MONTHS else 0


def _parts(text: str, order: str) -> tuple[int, int, int]:
    if match := _MONTH.fullmatch(text):
        return int(match[2]), int(match[1]), 0
    if not (match := _NUMERIC.fullmatch(text)):
        return _named_parts(text, order) if len(text) < 50 and _NAMED.search(text) else (-1, 0, 0)
    given = match[1], match[3], match[4]
    year, month, day = (given[("ymd" if len(given[0]) > 2 else order).index(x)] for x in "ymd")
    return (int(year), int(month), int(day)) if len(year) in (2, 4) and int(day) else (-1, 0, 0)


def _with_century(years: np.ndarray) -> np.ndarray:
    """As one unbroken stretch, which ends as late as it can without passing this year."""
    seen = np.unique(years)
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    latest = date.today().year - (date.today().year - last) % 100
    return latest - (last - years) % 100


def month_numbers(texts: Sequence[str], exact: bool = False) -> np.ndarray:
    """From English names, which may be misspelt unless `exact`, with NaN for anything else."""
    names = (text.removesuffix(".") for text in texts)
    known = is_month if exact else str.isalpha
    return np.array([(known(name) and _month(name)) or np.nan for name in names], float)


def _short_months(texts: Sequence[str]) -> np.ndarray | None:
    """Jan-20 is a month if the others follow it month by month, and else a day with no year."""
    if len(texts) < 2 or not all(
        (m := _SHORT_MONTH.fullmatch(x)) and is_month(m[1]) for x in texts
    ):
        return None
    year, month = np.array([(int(text[-2:]), _month(text)) for text in texts]).T
    monthly = np.median(np.diff(np.sort(12 * year + month))) == 1
    return np.array([year, month, 0 * year], int) if monthly else None


def read_dates(texts: Sequence[str], order: str) -> Dates:
    if (parts := _short_months(texts)) is None:
        parts = np.array([_parts(text, order) for text in texts], int).reshape(-1, 3).T
    year, month, day = parts
    if (short := (year >= 0) & (year < 100)).any():
        year[short] = _with_century(year[short])
    monthly = bool((year > 0).any() and not day[year > 0].any())
    return Dates(from_parts(year, month, day + monthly), bool(short.any()), monthly)


def _run_evenly(texts: Sequence[str], order: str) -> bool:
    dates = read_dates(texts, order).dates
    gaps = np.diff(np.unique(dates[~np.isnat(dates)])).astype(int)
    return bool(len(gaps) >= max(len(texts) - 2, 1) and gaps.max() <= 4 * gaps.min() < 4 * 365)


def _named_orders(texts: Sequence[str]) -> list[str]:
    """20-Mar-05 has its day first, unless the dates would lie far closer with the year first."""
    if len(texts := list(filter(_SHORT_NAMED.fullmatch, texts))) < 2:
        return ["dmy"]
    usual, other = (read_dates(texts, order).dates for order in ("dmy", "ymd"))
    yearly = all(re.match(r"0?1\W*jan|31\W*dec", text, re.I) for text in texts)
    if yearly or np.isnat(other).any():
        return ["dmy"]
    return ["dmy", "ymd"] if np.isnat(usual).any() or 5 * np.ptp(other) < np.ptp(usual) else ["dmy"]


def plausible_orders(texts: Sequence[str]) -> list[str]:
    matches = [m for m in map(_NUMERIC.fullmatch, texts) if m and len(m[1]) <= 2]
    if not matches:
        return _named_orders(texts)
    dotted = matches[0][2] == "." and all(int(m[3]) <= 12 for m in matches)
    orders = ["dmy"] if dotted else ["dmy", "mdy"]  # dots never have the month first
    if len(matches[0][4]) > 2:
        return orders
    # A year of two digits may be first, which shows in whether the dates run evenly.
    first, last = _run_evenly(texts, "ymd"), any(_run_evenly(texts, order) for order in orders)
    if first and not last:
        return ["ymd"]
    return orders + ["ymd"] * (matches[0][2] == "-" and first == last)
