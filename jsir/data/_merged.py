"""Merged cells: titles, headers of several rows, labels that span rows, and counts that may not."""

import re
from collections import Counter
from collections.abc import Collection
from itertools import groupby

import numpy as np

from ._cells import is_value, plain, words
from ._names import KNOWN, OF_CASES, POPULATION, TIMES

_NUMBER = re.compile(r"[-+<>≤]? ?(\d[\d ,']*(\.\d*)?|\.\d+)(e[-+]?\d+)?", re.I)


def spread(top: np.ndarray, merges: np.ndarray) -> np.ndarray:
    """The first rows of a sheet, with each merged text in all its cells unless it is a title."""
    filled = top.copy()
    alone = (top != "").sum(axis=1) == 1
    for first, last, left, right in merges[merges[:, 0] < len(top)]:
        if left or right == 1 or not alone[first]:
            filled[first:last, left:right] = top[first, left]
    return filled


def header_rows(filled: np.ndarray, merges: np.ndarray, best: int) -> range:
    """The `best` row, and those that merged cells tie to it."""
    merges = merges[merges[:, 0] < len(filled)]
    first, last, left, right = merges.T
    wide = merges[right - left > 1]
    grouping = {row for row, _, k, end in wide if filled[row, k] and filled[row, end - 1]}
    tied = (first <= best) & (best < last)
    start, stop = first[tied].min(initial=best), last[tied].max(initial=best + 1)
    while start - 1 in grouping:
        start -= 1
    while stop - 1 in grouping and stop < len(filled) and _is_subheading(filled[stop]):
        stop += 1
    return range(start, min(stop, len(filled)))


def _is_subheading(row: np.ndarray) -> bool:
    return not row[0] or not any(map(is_value, row))


def headings(rows: np.ndarray, best: int, names: Collection[str]) -> list[str]:
    """The lowest part of each, after those above it where they are needed to tell what it is."""
    parts = [[text for text, _ in groupby(column) if text] or [""] for column in rows.T]
    lowest, highest = Counter(x[-1] for x in parts), Counter(x[0] for x in parts if len(x) > 1)
    repeated = {x[0] for x in parts if lowest[x[-1]] > 1}

    def heading(k: int) -> str:
        *above, own = parts[k]
        if not above or (plain(own) in names and lowest[own] == 1):
            return own
        if own.isdigit() and not above[-1].isdigit() and is_value(above[-1]):
            return f"{own} {above[-1]}"  # a day of a month
        if above[-1].isdigit() and (own.isdigit() or not is_value(own) or len(own) < 4):
            return f"{above[-1]} {own}"  # a year's month or week
        if highest[above[0]] == 1:  # no group, but a name and its unit or the like
            return rows[best, k] or own
        telling = words(" ".join(above)) & KNOWN and (len(highest) > 1 or plain(own) in KNOWN)
        needed = above[0] in repeated or (telling and not is_value(own) and plain(own) not in TIMES)
        return " ".join(parts[k]) if needed else own

    return list(map(heading, range(len(parts))))


def is_label(heading: str, given: Collection[str]) -> bool:
    """Whether a number in this column can hold for several rows, as a year does."""
    named = words(heading)
    usual = plain(heading) in (*TIMES, *POPULATION) or named & {"year", "yr", "population"}
    return plain(heading) in given or bool(usual and not named & {*OF_CASES, "deaths", "births"})


def fill(
    codes: np.ndarray,
    texts: np.ndarray,
    merges: np.ndarray,
    labels: list[bool],
    marker: int,
) -> None:
    """Copies labels down. Any other number belongs to no one cell, so each gets the `marker`."""
    for first, last, left, right in merges.tolist():
        text = texts[code := codes[first, left]]
        if _NUMBER.fullmatch(text) and not labels[left]:
            codes[first:last, left:right] = marker
        else:
            codes[first:last, left:right] = 0
            codes[first:last, left] = code
