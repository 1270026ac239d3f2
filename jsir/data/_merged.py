"""Merged cells: titles, headers of several rows, labels that span rows, and counts that may not."""

from collections import Counter
from collections.abc import Collection
from itertools import groupby

import numpy as np

from ._cells import is_value, numbers, plain, words
from ._names import KNOWN, OF_CASES, POPULATION, TIMES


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
        if above[-1].isdigit() and (own.isdigit() or not is_value(own)):
            return f"{above[-1]}{'-' if own.isdigit() else ' '}{own}"  # a year's month or week
        if highest[above[0]] == 1:  # no group, but a name and its unit or the like
            return rows[best, k] or own
        telling = words(" ".join(above)) & KNOWN and (len(highest) > 1 or plain(own) in KNOWN)
        needed = above[0] in repeated or (telling and not is_value(own) and plain(own) not in TIMES)
        return " ".join(parts[k]) if needed else own

    return list(map(heading, range(len(parts))))


def is_label(heading: str, given: Collection[str]) -> bool:
    """Whether a number in this column can hold for several rows, as a year does."""
    name, named = plain(heading), words(heading)
    if name in given or name in (*TIMES, *POPULATION):
        return True
    brief = name.isalpha() and len(named) == 2 and len(named & KNOWN) == 1  # as "Report year" is
    return brief and bool(named & {"year", "population"}) and not named & OF_CASES


def fill(
    codes: np.ndarray,
    texts: np.ndarray,
    merges: np.ndarray,
    labels: list[bool],
    marker: int,
) -> None:
    """Copies labels down. Any other number belongs to no one cell, so each gets the `marker`."""
    anchors = codes[merges[:, 0], merges[:, 2]]
    shown = [text.lstrip("<>≤≥= ") for text in texts[anchors]]
    numeric = ~np.isnan(np.fmax(numbers(shown, "."), numbers(shown, ",")))
    for (first, last, left, right), code, number in zip(merges, anchors, numeric, strict=True):
        if number and not labels[left]:
            codes[first:last, left:right] = marker
        else:
            codes[first:last, left:right] = 0
            codes[first:last, left] = code
