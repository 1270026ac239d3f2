"""Finding the table among the titles, units, totals and notes around it."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from . import _cells, _merged
from ._cells import is_missing, plain, words
from ._faults import MERGED, is_fault
from ._grid import Grid, Sheet, categories, frame_of
from ._names import KNOWN

_SEARCHED = 50  # rows that are not empty
_SCANNED = 2_000  # columns that show what a row is
_TOTAL = re.compile(r"(grand |sub)?totals?( cases| deaths| count)?:?|sum", re.I)
_NOTE = re.compile(r"(source|note|data)s?\b.*:|[*†‡]|\(?\d[.)] \D+$", re.I)
RIVAL_SHEET = "though another has such columns too (option `sheet`)."


class _Header(NamedTuple):
    rank: tuple
    title: str
    row: int  # of the sheet


def _is_value(text: str) -> bool:
    return _cells.is_value(text) or is_fault(text)


def _is_wordy(row: np.ndarray) -> bool:
    return not any(map(_is_value, filter(None, row[:_SCANNED])))


def _any_filled(codes: np.ndarray) -> np.ndarray:
    return np.asarray(codes.any(axis=1))


def _filled_rows(codes: np.ndarray) -> np.ndarray:
    return np.flatnonzero(_any_filled(codes)).astype(np.int32)


def _rank(rows: np.ndarray, widest: int, names: Collection[str]) -> tuple:
    """Of the first of these rows, as a header."""
    filled, known = rows[0][rows[0] != ""], {*KNOWN, *names}
    first = set(filled[:_SCANNED])
    named = 2 * len(set(map(plain, first)) & known) or any(words(x) & known for x in first)
    wide, wordy = len(filled) >= max(widest / 2, min(widest, 2)), _is_wordy(filled)
    heads = not all(map(_is_wordy, rows[1:]))
    return wide, heads, named - (named > 0 and not wordy), wordy, len(filled)


def _top(sheet: Sheet, texts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The texts of the first `rows`. Only a sheet with no empty rows has merged cells."""
    return _merged.spread(texts[sheet.codes[rows[:_SEARCHED]]], sheet.merges)


def _candidates(title: str, top: np.ndarray, names: Collection[str]) -> list[_Header]:
    widest = int(np.median((top != "").sum(axis=1)[len(top) // 2 :]))
    return [_Header(_rank(top[k : k + 4], widest, names), title, k) for k in range(len(top))]


def _footer(tail: np.ndarray) -> int:
    """How many of these last rows are notes or a total."""

    def is_total(row: np.ndarray) -> bool:
        return any(map(_TOTAL.fullmatch, row[:_SCANNED]))

    end = len(tail)
    while end and (_is_wordy(tail[end - 1]) or _is_note(tail[end - 1])):
        end -= 1
    if end > 1 and is_total(tail[end - 1]) and not any(map(is_total, tail[: end - 1])):
        end -= 1
    return len(tail) - end


def _is_note(row: np.ndarray) -> bool:
    alone = not _is_value(row[0]) and not is_missing(row[0]) and not any(row[1:])
    return alone or bool(_NOTE.match(row[0]))


def _subtotals(codes: np.ndarray, texts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Which of the `rows` have "Total" in a column of times or numbers."""
    marked = np.fromiter((x[:1].isalpha() and bool(_TOTAL.fullmatch(x)) for x in texts), bool)
    totals = np.zeros(len(rows), bool)
    for column in codes.T[:_SEARCHED] if marked.any() else ():
        cells = column[rows]
        if marked[cells].any() and np.mean([*map(_is_value, texts[pd.unique(cells)[:200]])]) > 0.5:
            totals |= marked[cells]
    return totals


def _body(codes: np.ndarray, texts: np.ndarray, rows: np.ndarray, remarks: list[str]) -> np.ndarray:
    """Of the `rows` below the header."""
    if len(rows) > 1 and _is_wordy(texts[codes[rows[0]]]):  # units
        rows = rows[1:]
    rows = rows[: len(rows) - _footer(texts[codes[rows[-_SEARCHED:]]])]
    if (totals := _subtotals(codes, texts, rows)).any():
        remarks.append(f"{totals.sum()} rows of totals were skipped.")
    return rows[~totals]


def _frame(sheet: Sheet, texts: np.ndarray, rows: np.ndarray, header: list[str]) -> pd.DataFrame:
    kind = categories(texts)
    cells = (sheet.codes[:, k][rows] for k in range(len(header)))
    columns = (pd.Categorical.from_codes(codes, dtype=kind, validate=False) for codes in cells)
    names = [" ".join(x.split()) or f"column {sheet.columns[k]}" for k, x in enumerate(header)]
    return frame_of(columns, names, sheet.rows[rows])


def _best_header(
    grid: Grid, filled: dict[str, np.ndarray], names: Collection[str], remarks: list[str]
) -> _Header:
    ranked = []
    for title, rows in filled.items():
        ranked += _candidates(title, _top(grid.sheets[title], grid.texts, rows), names)
    best = max(ranked, key=lambda header: header.rank)
    if len(filled) > 1:
        tied = any(x.rank[:4] == best.rank[:4] and x.title != best.title for x in ranked)
        ending = f", {RIVAL_SHEET}" if tied else " (option `sheet`)."
        remarks.append(f"Of {len(filled)} sheets, '{best.title}' was read{ending}")
    return best


def _unmerged(
    sheet: Sheet, texts: np.ndarray, header: list[str], first: int, labels: Collection[str]
) -> np.ndarray:
    """Fills in the merged cells from the `first` row on, and gives the texts that this needs."""
    if not len(merges := sheet.merges[sheet.merges[:, 0] >= first]):
        return texts
    texts = texts if (texts == MERGED).any() else np.append(texts, MERGED)
    labelling = [_merged.is_label(heading, labels) for heading in header]
    _merged.fill(sheet.codes, texts, merges, labelling, int(np.argmax(texts == MERGED)))
    return texts


def find_table(
    grid: Grid, names: Collection[str], labels: Collection[str], remarks: list[str]
) -> pd.DataFrame:
    """The rows under the header that has most of these `names` and of the usual ones.

    `labels` are the names of columns that hold no counts.
    """
    filled = {title: x for title in grid.sheets if len(x := _filled_rows(grid.sheets[title].codes))}
    if not filled:
        raise InputError(f"{grid.name} has no rows; export it again.")
    if "" in filled and (header := grid.sheets[""].header) is not None:
        return _frame(grid.sheets[""], grid.texts, filled[""], header)
    _, title, k = _best_header(grid, filled, names, remarks)
    sheet, rows = grid.sheets[title], filled[title]
    top = _top(sheet, grid.texts, rows)
    heads = _merged.header_rows(top, sheet.merges, k)
    header = _merged.headings(top[heads], k - heads.start, names)
    if header[0] and all(_cells.is_value(text) or is_missing(text) for text in header):
        raise InputError(f"{grid.name} has no header; add a first row such as date,cases.")
    texts = _unmerged(sheet, grid.texts, header, heads.stop, labels)
    width, below = max(j for j, text in enumerate(header, 1) if text), rows[heads.stop :]
    if not grid.separator:  # a cell beside a sheet's table is no part of it
        below = below[_any_filled(sheet.codes[:, :width])[below]]
    if not len(body := _body(sheet.codes, texts, below, remarks)):
        raise InputError(f"{grid.name} has no rows below its header.")
    outside = np.delete(rows, heads)
    if len(outside := sheet.rows[outside[(outside < body[0]) | (outside > body[-1])]]):
        skipped = ", ".join(map(str, outside[: 2 * _SEARCHED]))
        unit = "line" if grid.separator else "row"
        remarks.append(f"Titles, units or notes were skipped: {unit} {skipped}.")
    if grid.separator and (beyond := _any_filled(sheet.codes[:, width:])[body]).any():
        raise InputError(
            f"Line {sheet.rows[body[np.argmax(beyond)]]} of {grid.name} has more cells than the "
            "header; name each column, and put quotation marks round a cell that holds the "
            "separator."
        )
    return _frame(sheet, texts, body, header[:width])
