"""The matrix of contacts between groups, and the groups that it names."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError, choices
from ._cells import ambiguous, decimal_marks, numbers
from ._groups import joined, on_common_rows
from ._source import load
from ._table import folded

if TYPE_CHECKING:
    from ._series import Series

MOST_GROUPS = 500
_ASKEW = 3.0  # how many times nearer to reciprocal the transpose has to be for a note


def grouped(stack: Sequence["Series"], contacts: Any, name: str) -> "Series":
    """`contacts` is a file or data frame that names the groups, or an array in their order."""
    if contacts is None:
        raise InputError(
            "Say how the groups meet with option `contacts`: a matrix that names them."
        )
    names, notes = [series.name for series in stack], []
    if len(set(map(folded, names))) < len(names):
        raise InputError("Two groups have the same name; give each series a name of its own.")
    for series in stack:
        if series.groups or "population" not in series.columns:
            cause = "has groups itself" if series.groups else "has no population"
            advice = "give option `population` a column, or values such as young=2e5,old=4e5"
            raise InputError(f"Group '{series.name}' {cause}; {advice}.")
    if isinstance(contacts, str | PathLike | pd.DataFrame) or hasattr(contacts, "read"):
        table = contacts if isinstance(contacts, pd.DataFrame) else read_contacts(contacts)
        table = _labelled(table)
        if sums := [x for x in stack if folded(x.name) not in table and _is_sum(x, stack)]:
            stack, names = [x for x in stack if x is not sums[0]], [*names]
            names.remove(sums[0].name)
            notes.append(f"'{sums[0].name}' is the sum of the other groups, so it was left out.")
        _check_names(table, names)
        stack = sorted(stack, key=lambda x: table.columns.get_loc(folded(x.name)))
        names, contacts = [x.name for x in stack], table.loc[table.columns].to_numpy()
    if not 2 <= len(stack) <= MOST_GROUPS:
        raise InputError(f"There must be from 2 to {MOST_GROUPS} groups, not {len(stack)}.")
    matrix = _checked(contacts, names)
    series = joined(on_common_rows(stack), matrix, name)
    return series.with_notes(*notes, *_askew(matrix, series.columns["population"][0]))


def read_contacts(source: Any) -> pd.DataFrame:
    """The file's first row and column name the groups."""
    grid = load(source, None, None)
    sheet = next(iter(grid.sheets.values()))
    cells = grid.texts[sheet.codes[sheet.codes.any(axis=1)][:, sheet.codes.any(axis=0)]]
    head, body = (sheet.header, cells) if sheet.header else (cells[:1].ravel().tolist(), cells[1:])
    if min(body.shape) < 2:
        raise InputError(
            f"{grid.name} holds no matrix of contacts, with the groups' names around it."
        )
    names = head[1:] if head[-1] else head[:-1]  # R leaves the corner out
    texts = body[:, 1:].ravel().tolist()
    marks, unclear = [*decimal_marks(texts).values()], ambiguous(texts)
    if unclear and not marks and ("," in unclear[0] or grid.separator == ";"):
        cause = f"'{unclear[0]}' in {grid.name} may have decimals or thousands"
        raise InputError(f"{cause}; write the contacts without separators of thousands.")
    mark = max(marks, key=marks.count, default=".")
    if np.isnan(values := numbers(texts, mark).reshape(len(body), -1)).any():
        row, column = np.argwhere(np.isnan(values))[0]
        cause = f"In {grid.name}, the contacts of '{body[row, 0]}' with '{names[column]}'"
        raise InputError(f"{cause} are no number; correct that cell.")
    return pd.DataFrame(values, body[:, 0], names)


def _labelled(table: pd.DataFrame) -> pd.DataFrame:
    """With the names in one spelling. The first column may still hold those of the rows."""
    if table.shape[1] == len(table) + 1:
        table = table.set_index(table.columns[0])
    elif isinstance(table.index, pd.RangeIndex) and len(table) == table.shape[1]:
        table = table.set_axis(table.columns)
    rows, columns = ([folded(str(x)) for x in axis] for axis in table.axes)
    for side, names in (("row", rows), ("column", columns)):
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(f"The contacts have more than one {side} for '{twice[0]}'; keep one.")
    if alone := [x for x in (*rows, *columns) if (x in rows) != (x in columns)]:
        has, lacks = ("row", "column") if alone[0] in rows else ("column", "row")
        cause = f"The contacts have a {has} for '{alone[0]}' but no {lacks}"
        raise InputError(f"{cause}; name the same groups in the first row and the first column.")
    return table.set_axis(rows).set_axis(columns, axis=1)


def _is_sum(series: "Series", stack: Sequence["Series"]) -> bool:
    others = sum(x.columns["population"][0] for x in stack if x is not series)
    return len(stack) > 2 and abs(series.columns["population"][0] / others - 1) < 0.002


def _check_names(table: pd.DataFrame, names: list[str]) -> None:
    keys = [*map(folded, names)]
    for name, key in zip(names, keys, strict=True):
        if key not in table:
            advice = choices(key, [x for x in table if x not in keys] or list(table))
            raise InputError(f"The data have a group '{name}' that the contacts lack; {advice}")
    if unused := [name for name in table if name not in keys]:
        cause = f"The contacts have a group '{unused[0]}' that the data lack"
        raise InputError(f"{cause}; give it rows, whose counts may be blank, or take it out.")


def _checked(contacts: Any, names: list[str]) -> np.ndarray:
    try:
        matrix = np.array(contacts, float)
    except (TypeError, ValueError):
        raise InputError("The contacts must be a square table of numbers.") from None
    if matrix.shape != (size := len(names), size):
        raise InputError(f"{size} groups need {size} by {size} contacts, not {matrix.shape}.")
    if len(wrong := np.argwhere(~np.isfinite(matrix) | (matrix < 0))):
        one, other = (names[k] for k in wrong[0])
        cause = f"The contacts of '{one}' with '{other}' are {matrix[*wrong[0]]:g}"
        raise InputError(f"{cause}; give a number that is zero or more.")
    if not (meets := matrix.any(axis=1)).all():
        cause = f"Group '{names[np.argmin(meets)]}' has no contacts, so nobody could infect it"
        raise InputError(f"{cause}; correct its row.")
    return matrix


def _askew(matrix: np.ndarray, people: np.ndarray) -> list[str]:
    """Two groups have the same number of meetings with each other, whichever counts them."""

    def imbalance(matrix: np.ndarray) -> float:
        meetings = people[:, None] * matrix
        return float(np.mean(np.abs(meetings - meetings.T) / (meetings + meetings.T + 1e-300)))

    if imbalance(matrix) < max(_ASKEW * imbalance(matrix.T), 0.02):
        return []
    cause = "The contacts balance far better with their rows and columns swapped"
    return [f"{cause}; a cell should be the contacts of one person of its row with its column."]
