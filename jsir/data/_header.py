"""Finding the table among the titles, units, totals and notes around it."""

import re
from collections.abc import Collection
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._errors import InputError
from ._cells import is_missing, is_value, plain, words
from ._names import KNOWN
from ._source import Grid

_SEARCHED = 50  # rows that are not empty
_SPACES = " \t\xa0\u200b\ufeff"
_TOTAL = re.compile(r"(grand |sub)?totals?( cases| deaths| count)?:?|sum", re.I)
_NOTE = re.compile(r"(source|note|data)s?\b.*:|[*†‡]|\(?\d[.)] \D+$", re.I)
RIVAL_SHEET = "though another has such columns too (option `sheet`)."


def _stripped(frame: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for k in range(frame.shape[1]):
        codes, texts = frame.iloc[:, k].factorize()
        tidy = [normalize("NFC", text.strip(_SPACES)) for text in texts]
        columns[k] = np.array([*tidy, ""], object)[codes]
    cells = pd.DataFrame(columns, frame.index, dtype=object).set_axis(frame.columns, axis=1)
    return cells[(cells.to_numpy() != "").any(axis=1)]


def _is_wordy(row: np.ndarray) -> bool:
    return not any(map(is_value, row))


def _rank(rows: np.ndarray, widest: int, names: Collection[str]) -> tuple:
    """Of the first of these rows, as a header."""
    filled, known = rows[0][rows[0] != ""], {*KNOWN, *names}
    named = 2 * len(set(map(plain, filled)) & known) or any(words(x) & known for x in filled)
    wide, wordy = len(filled) >= max(widest / 2, min(widest, 2)), _is_wordy(filled)
    heads = not all(map(_is_wordy, rows[1:]))
    return wide, heads, named - (named > 0 and not wordy), wordy, len(filled)


def _without_footer(cells: pd.DataFrame) -> pd.DataFrame:
    def is_total(row: np.ndarray) -> bool:
        return any(map(_TOTAL.fullmatch, row))

    rows = cells.tail(_SEARCHED).to_numpy()
    end = len(rows)
    while end and (_is_wordy(rows[end - 1]) or _is_note(rows[end - 1])):
        end -= 1
    if end > 1 and is_total(rows[end - 1]) and not any(map(is_total, rows[: end - 1])):
        end -= 1
    return cells.iloc[: len(cells) - len(rows) + end]


def _is_note(row: np.ndarray) -> bool:
    alone = not is_value(row[0]) and not is_missing(row[0]) and not any(row[1:])
    return alone or bool(_NOTE.match(row[0]))


def _without_subtotals(cells: pd.DataFrame, remarks: list[str]) -> pd.DataFrame:
    """Rows that have "Total" in a column of times or numbers."""
    totals = np.zeros(len(cells), bool)
    for k in range(min(cells.shape[1], _SEARCHED)):
        codes, texts = cells.iloc[:, k].factorize()
        marked = np.array([text[:1].isalpha() and bool(_TOTAL.fullmatch(text)) for text in texts])
        if marked.any() and np.mean(list(map(is_value, texts[:200]))) > 0.5:
            totals |= marked[codes]
    if totals.any():
        remarks.append(f"{totals.sum()} rows of totals were skipped.")
    return cells[~totals]


def find_table(grid: Grid, names: Collection[str], remarks: list[str]) -> pd.DataFrame:
    """The rows under the header that has most of these `names` and of the usual ones."""
    sheets = {title: cells for title, x in grid.sheets.items() if len(cells := _stripped(x))}
    if not sheets:
        raise InputError(f"{grid.name} has no rows; export it again.")
    if grid.headed:
        return sheets[""]
    ranked, unit = [], "line" if grid.separator else "row"
    for title, cells in sheets.items():
        top = cells.head(_SEARCHED).to_numpy()
        widest = int(np.median((top != "").sum(axis=1)[len(top) // 2 :]))
        ranked += [(_rank(top[k : k + 4], widest, names), title, k) for k in range(len(top))]
    best, title, k = max(ranked, key=lambda entry: entry[0])
    cells, header = sheets[title], sheets[title].iloc[k].to_numpy()
    if all(is_value(text) or is_missing(text) for text in header[header != ""]) and header[0]:
        raise InputError(f"{grid.name} has no header; add a first row such as date,cases.")
    if len(sheets) > 1:
        tied = any(rank[:4] == best[:4] and other != title for rank, other, _ in ranked)
        ending = f", {RIVAL_SHEET}" if tied else " (option `sheet`)."
        remarks.append(f"Of {len(sheets)} sheets, '{title}' was read{ending}")
    body = cells.iloc[k + 1 :]
    if len(body) > 1 and _is_wordy(body.iloc[0].to_numpy()):  # units
        body = body.iloc[1:]
    body = _without_subtotals(_without_footer(body), remarks)
    if body.empty:
        raise InputError(f"{grid.name} has no rows below its header.")
    outside = np.delete(cells.index, k)
    if len(outside := outside[(outside < body.index[0]) | (outside > body.index[-1])]):
        skipped = ", ".join(map(str, outside))
        remarks.append(f"Titles, units or notes were skipped: {unit} {skipped}.")
    width = np.flatnonzero(header != "")[-1] + 1
    beyond = (body.iloc[:, width:].to_numpy() != "").any(axis=1)
    if grid.separator and beyond.any():
        raise InputError(
            f"Line {body.index[np.argmax(beyond)]} of {grid.name} has more cells than the header; "
            "name each column, and put quotation marks round a cell that holds the separator."
        )
    return body.iloc[:, :width].set_axis(list(header[:width]), axis=1)
