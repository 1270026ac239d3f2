"""Each kind of table for many results as one long table, a part at a time."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ._csv import Columns
from ._result import Estimate, Result, uncached

_MOST_RESULTS, _MOST_ROWS = 512, 20_000  # in a part


def _length(table: Columns) -> int:
    return len(next(iter(table.values()), ()))


def in_parts(results: Iterable[Result], table: str) -> Iterator[list[tuple[Result, Columns]]]:
    """The results with this table of each, in runs that take little memory."""
    part, rows = list[tuple[Result, Columns]](), 0
    for result in uncached(results):
        part.append((result, columns := result.columns(table)))
        rows += _length(columns)
        if len(part) == _MOST_RESULTS or rows >= _MOST_ROWS:
            yield part
            part, rows = [], 0
    if part:
        yield part


def _labels(results: Sequence[Result], rows: Sequence[int]) -> dict[str, np.ndarray]:
    labels = np.array([(r.series, r.method, r.status) for r in results], object)
    return dict(zip(("series", "method", "status"), np.repeat(labels.T, rows, axis=1), strict=True))


def parameters_table(results: Sequence[Result]) -> Iterator[Columns]:
    """A series without estimates still has a row, for its status."""
    blank = {None: (None,) * len(Estimate._fields)}
    for first in range(0, len(results), _MOST_RESULTS):
        part = list(uncached(results[first : first + _MOST_RESULTS]))
        found = [result.parameters or blank for result in part]
        rows = [(name, *value) for parameters in found for name, value in parameters.items()]
        columns = _labels(part, list(map(len, found)))
        for name, values in zip(
            ("parameter", *Estimate._fields), zip(*rows, strict=True), strict=True
        ):
            columns[name] = np.array(values, object if name in ("parameter", "fixed") else float)
        yield columns


def _joined(
    columns: Sequence[np.ndarray | None], rows: Sequence[int], kinds: set[str]
) -> np.ndarray:
    """`None` stands for a series that lacks the column. As in JSON, infinities are blank."""
    if kinds <= set("fiub"):
        blank = np.array(np.nan)
    elif kinds == {"M"}:
        blank = np.array("NaT", "datetime64[D]")
    else:  # such as dates for one series and numbers for another
        blank, columns = np.array(None), [x if x is None else x.astype(str) for x in columns]
    filled = [blank.repeat(n) if x is None else x for x, n in zip(columns, rows, strict=True)]
    whole = np.concatenate(filled, dtype=blank.dtype)
    return np.where(np.isinf(whole), blank, whole) if blank.dtype == float else whole


def long_table(results: Sequence[Result], table: str) -> Iterator[Columns]:
    """Every part has all the columns of any series. A series without the table still has a row."""
    kinds: dict[str, set[str]] = {}
    layouts = (tuple((n, x.dtype.kind) for n, x in r.columns(table).items()) for r in results)
    for layout in dict.fromkeys(layouts):
        for name, kind in layout:
            kinds.setdefault(name, set()).add(kind)
    for part in in_parts(results, table):
        tables = [columns if _length(columns) else {} for _, columns in part]
        rows = [_length(columns) or 1 for columns in tables]
        yield _labels([result for result, _ in part], rows) | {
            name: _joined([columns.get(name) for columns in tables], rows, kinds[name])
            for name in kinds
        }
