"""Line lists, in which a row is one case."""

import re
from dataclasses import replace

import numpy as np

from .._errors import InputError
from ._calendar import read_dates
from ._cells import is_missing
from ._reporting import IMPORTED
from ._rows import Rows
from ._table import Table

_YES = {"1", "yes", "y", "true", "imported", "import", "travel"}
_NO = {"0", "no", "n", "false", "local", "domestic", "indigenous"}


def refuse_several_dates(table: Table) -> None:
    """Those of birth, onset and report give very different series."""

    def has_dates(name: str) -> bool:
        texts = [text for text in table.first_texts(name, 20) if not is_missing(text)]
        readings = (read_dates(texts, order).dates for order in ("dmy", "mdy") if texts)
        return any(np.mean(~np.isnat(dates)) > 0.5 for dates in readings)

    named = r"(?<![a-z])(date|dob|dt)|date$"
    dated = [
        x
        for x in table.cells
        if has_dates(x) or (re.search(named, x, re.I) and table.is_numeric(x))
    ]
    if len(dated) > 1:
        cause = f"{table.name} has several dates for a case ({', '.join(dated[:9])})"
        raise InputError(f"{cause}; name the one to count by with option `time`.")


def undated(table: Table, columns: tuple[str, ...]) -> np.ndarray:
    """Which of the kept rows have a blank for their time."""

    def blanks(name: str) -> np.ndarray:
        codes, texts = table.distinct(name)
        return np.array(list(map(is_missing, texts)))[codes]

    return table.once(("undated", columns), lambda: np.any([*map(blanks, columns)], 0))[table.kept]


def imported_flags(table: Table, name: str) -> np.ndarray:
    codes, texts = table.distinct(name)
    words = [text.casefold() for text in texts]
    flags = np.array([1 if x in _YES else 0 if x in _NO or is_missing(x) else -1 for x in words])
    found = flags[codes[table.kept]]
    table.refuse(name, found < 0, "does not say whether the case was imported; write yes or no")
    return found.astype(float)


def counted(rows: Rows) -> Rows:
    """A row for each time. Other columns keep their first value at that time."""
    starts = np.flatnonzero(np.diff(rows.times, prepend=-np.inf) > 0)
    summed, imported = rows[starts], rows.cases * rows.columns.get(IMPORTED, 0.0)
    if IMPORTED in rows.columns:
        summed = replace(
            summed, columns=summed.columns | {IMPORTED: np.add.reduceat(imported, starts)}
        )
    return summed.having(np.add.reduceat(rows.cases - imported, starts))
