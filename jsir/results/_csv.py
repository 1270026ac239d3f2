"""Tables as CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain

import numpy as np
import orjson
import pandas as pd

Columns = Mapping[str, np.ndarray]

# A spreadsheet that splits on another separator ignores our quotes, and may trim spaces.
_FORMULA = re.compile(
    r"""(?:^|(?<=[,;|\t\r\n]))(?=[ "\xa0]*[-=+@\uff0d\uff1d\uff0b\uff20])|^(?=[\t\r])"""
)
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')


def without_formulas(text: str) -> str:
    """With an apostrophe wherever a spreadsheet could see a formula begin."""
    return _FORMULA.sub("'", text)


def _text_cell(text: str) -> str:
    text = without_formulas(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(column: np.ndarray) -> list[str]:
    """What is undefined is blank."""
    if column.dtype.kind in "fiu":  # orjson writes the shortest exact digits, faster than repr
        text = orjson.dumps(np.ascontiguousarray(column), option=orjson.OPT_SERIALIZE_NUMPY)
        cells = text[1:-1].decode().replace("null", "").split(",")
        for k in np.flatnonzero(np.isinf(column)):
            cells[k] = str(column[k])
        return cells
    codes, values = pd.factorize(column)
    if values.dtype.kind == "M":
        values = values.astype("datetime64[D]")
    cells = [_text_cell(x) if isinstance(x, str) else str(x) for x in values]
    return np.array([*cells, ""], object)[codes].tolist()


def csv_text(parts: Iterable[Columns | pd.DataFrame]) -> Iterator[str]:
    """One table, from parts that have the same columns. Its lines end in a line feed."""
    for k, part in enumerate(parts):
        columns = [np.asarray(part[name]) for name in part]
        header = [] if k else [[_text_cell(str(name)) for name in part]]
        rows = zip(*map(_cells, columns), strict=True) if columns and len(columns[0]) else ()
        yield "\n".join([*map(",".join, chain(header, rows)), ""])
