"""Finding the table among the titles, units, totals and notes around it."""

import re
from collections.abc import Collection
from unicodedata import normalize

import numpy as np
import pandas as pd

from .._errors import InputError
from ._cells import is_missing, is_value, plain
from ._names import KNOWN
from ._source import Grid

_SEARCHED = 50  # rows that are not empty
_SPACES = " \t\xa0\u200b\ufeff"
_TOTAL = re.compile(r"(grand )?totals?:?|sum", re.I)


def _stripped(frame: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for k in range(frame.shape[1]):
        codes, texts = frame.iloc[:, k].factorize()
        columns[k] = np.array(
            [*(normalize("NFC", text.strip(_SPACES)) for text in texts), ""], object
        )[codes]
    cells = pd.DataFrame(columns, frame.index, dtype=object).set_axis(frame.columns, axis=1)
    return cells[(cells.to_numpy() != "").any(axis=1)]


def _is_wordy(row: np.ndarray) -> bool:
    return not any(map(is_value, row))


def _rank(row: np.ndarray, widest: int, names: Collection[str]) -> tuple:
    filled = row[row != ""]
    named = len(set(map(plain, filled)) & {*KNOWN, *names})
    return len(filled) >= max(widest / 2, min(widest, 2)), named, _is_wordy(filled), len(filled)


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
    return not is_value(row[0]) and not is_missing(row[0]) and not any(row[1:])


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
        ranked += [(_rank(row, widest, names), title, k) for k, row in enumerate(top)]
    _, title, k = max(ranked, key=lambda entry: entry[0])
    cells, header = sheets[title], sheets[title].iloc[k].to_numpy()
    if all(is_value(text) or is_missing(text) for text in header[header != ""]) and header[0]:
        raise InputError(f"{grid.name} has no header; add a first row such as date,cases.")
    if len(sheets) > 1:
        remarks.append(f"Of its {len(sheets)} sheets, '{title}' was read (option `sheet`).")
    body = cells.iloc[k + 1 :]
    if len(body) > 1 and _is_wordy(body.iloc[0].to_numpy()):  # units
        body = body.iloc[1:]
    body = _without_footer(body)
    if body.empty:
        raise InputError(f"{grid.name} has no rows below its header.")
    outside = np.delete(cells.index, k)
    if len(outside := outside[(outside < body.index[0]) | (outside > body.index[-1])]):
        remarks.append(
            f"Titles, units or notes were skipped: {unit} {', '.join(map(str, outside))}."
        )
    width = np.flatnonzero(header != "")[-1] + 1
    beyond = (body.iloc[:, width:].to_numpy() != "").any(axis=1)
    if grid.separator and beyond.any():
        raise InputError(
            f"Line {body.index[np.argmax(beyond)]} of {grid.name} has more cells than the header; "
            "name each column, and put quotation marks round a cell that holds the separator."
        )
    return body.iloc[:, :width].set_axis(list(header[:width]), axis=1)
