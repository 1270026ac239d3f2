"""Counts that are suppressed, and written as a range such as <5 or 1-4."""

import re
from typing import NamedTuple

import numpy as np

from ._cells import is_missing, normalised
from ._reporting import BROADEST, LEAST, MOST
from ._table import Table

_N = r"(\d{1,9})(?:[.,]0)?"
_BELOW = re.compile(rf"n? ?(?:(<=|=<|≤|≦|⩽|up to|at most)|<|under|below|(?:less|fewer) than) ?{_N}")
_BETWEEN = re.compile(rf"{_N} ?(?:-|–|—|−|to|\.\.|~) ?{_N}")
_ABOVE = re.compile(r"(>|≥|over|more than).*\d|\d+ ?\+")
_HIDDEN = re.compile(r"\*+|[sxc†‡^]|supp.*|masked|redacted|censored|confidential")
_SOME_ZEROS = 0.1  # for each suppressed cell; fewer may be days without a report


class _Column(NamedTuple):
    """By distinct text."""

    least: np.ndarray
    most: np.ndarray  # NaN if it is no range
    causes: dict[int, str]  # for refusing it


def _tidy(text: str) -> str:
    text = " ".join(normalised(text).casefold().split()).strip("[]()")
    return text.rstrip("* ") or text


def _bounds(text: str, lowest: int) -> tuple[int, int] | None:
    if match := _BELOW.fullmatch(text):
        most = int(match[2]) - (match[1] is None)
        return (min(lowest, most), most) if most >= 0 else None
    match = _BETWEEN.fullmatch(text)
    return (int(match[1]), int(match[2])) if match and int(match[1]) <= int(match[2]) else None


def _cause(text: str) -> str:
    if _ABOVE.match(text):
        return "has no upper end; write a range such as 100-150, or blank it"
    if _HIDDEN.fullmatch(text):
        return "is no number; if it hides a small count, write its range, such as <5, or blank it"
    return "is no number; correct or blank it"


def _parsed(table: Table, name: str, zeros_absent: bool) -> _Column:
    """Where zeros are written out, or left out, <5 means 1 to 4."""
    (codes, texts), values = table.distinct(name), table.whole.parsed(name, whole=True)
    least, most, causes = np.zeros(len(texts)), np.full(len(texts), np.nan), {}
    odd = [k for k in np.unique(codes[np.isnan(values)]) if not is_missing(texts[k])]
    lowest = int(zeros_absent or np.sum(values == 0) > _SOME_ZEROS * np.isin(codes, odd).sum())
    for k in odd:
        if (bounds := _bounds(text := _tidy(texts[k]), lowest)) is None:
            causes[k] = _cause(text)
        elif bounds[1] - bounds[0] >= BROADEST:
            causes[k] = f"spans over {BROADEST} counts, too many to sum over; blank it"
        else:
            least[k], most[k] = bounds
    return _Column(least, most, causes)


def counts_in(
    table: Table, name: str, zeros_absent: bool = False
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The kept rows' counts, with NaN for a range; and the columns that hold any ranges."""
    values = table.parsed(name, whole=True)
    if not np.isnan(values).any():
        return values, {}
    column = table.once(("ranges", name), lambda: _parsed(table, name, zeros_absent))
    codes = table.distinct(name)[0][table.kept]
    if column.causes and (wrong := np.isin(codes, list(column.causes))).any():
        raise table.fault(name, wrong, column.causes[codes[np.argmax(wrong)]])
    least, most = column.least[codes], column.most[codes]
    ranged = most > least
    ranges = {LEAST: least * ranged, MOST: np.where(ranged, most, 0.0)} if ranged.any() else {}
    return np.where(most == least, most, values), ranges


def note_on(ranges: dict[str, np.ndarray]) -> str:
    rows = np.flatnonzero(ranges[MOST])
    first = f"{ranges[LEAST][rows[0]]:.0f} to {ranges[MOST][rows[0]]:.0f}"
    which = "One count is" if len(rows) == 1 else f"{len(rows):,} counts are"
    return f"{which} suppressed to a range, such as {first}; a likelihood sums over each range."
