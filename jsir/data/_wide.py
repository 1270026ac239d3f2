"""Tables with a column for each series or for each time, made long."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from . import _names
from ._calendar import month_numbers
from ._cells import is_value
from ._faults import is_fault
from ._grid import categories, frame_of
from ._layout import spare_columns
from ._limits import check_shape
from ._months import in_english
from ._table import Table
from ._times import time_column, year_column


def _melted(table: Table, spread: list[str], key: str) -> Table:
    """The columns of a table as it was loaded share their categories."""
    cells = table.cells
    is_spread = cells.columns.isin(spread)
    kept, copies = np.flatnonzero(~is_spread & (cells.columns != key)), int(is_spread.sum())
    check_shape(f"{table.name}, with a row for each count,", len(cells) * copies, len(kept) + 2)
    arrays = [column.array for _, column in cells.items()]
    codes = [np.tile(arrays[k].codes, copies) for k in kept]
    codes.append(np.concatenate([arrays[k].codes for k in np.flatnonzero(is_spread)]))
    *labels, counts = (pd.Categorical.from_codes(x, dtype=arrays[0].dtype) for x in codes)
    order, headings = pd.factorize(cells.columns[is_spread].to_numpy(object))
    keys = pd.Categorical.from_codes(order, dtype=categories(headings)).repeat(len(cells))
    names, rows = [*cells.columns[kept], key, "cases"], np.tile(cells.index, copies)
    long = frame_of([*labels, keys, counts], names, rows)
    return replace(table.with_cells(long), spread=("cases", key))


def _month_columns(table: Table) -> list[str]:
    """Those of a table with a row for each year."""
    if not 12 < table.cells.shape[1] < 24 or not year_column(table):
        return []
    numbers = month_numbers(in_english(list(table.cells), bare=True).texts, exact=True)
    return list(table.cells.columns[numbers > 0]) if len(set(numbers[numbers > 0])) == 12 else []


def long_form(table: Table, time: str | None, cases: str | None, keys: Collection[str]) -> Table:
    """With a row for each time and series. One of the `keys` may name the series in columns."""
    if cases or table.find("cases", None, (*_names.CASES, *_names.TOTALS, *_names.DEATHS)):
        return table
    dated = [name for name in table.cells if is_value(name) and not name.startswith("column ")]
    dated += filter(is_fault, table.cells)
    if len(dated) > table.cells.shape[1] / 2 and not time and not time_column(table):
        table.remarks.append(f"Its {len(dated):,} columns from {dated[0]} on are times.")
        return _melted(table, dated, "time")
    absent = [key for key in keys if not table.find("by", None, [key])]
    if not time and not absent and (months := _month_columns(table)):
        table.remarks.append(f"Its columns from {months[0]} on are months.")
        return _melted(table, months, "month")
    names = [time, *time.split(",")] if time else [time_column(table) or ""]
    named = (table.find("time", None, [name]) for name in (*names, "month") if name)
    parts = [name for name in {*named, year_column(table)} if name]
    spread = spare_columns(table, parts) if absent and parts else []
    codes = pd.DataFrame({name: table.coded(name)[0] for name in parts if spread})
    if len(spread) > 1 and codes.duplicated().mean() < 0.5:
        table.remarks.append(f"Its {len(spread):,} columns from {spread[0]} on are series.")
        return _melted(table, spread, absent[0])
    return table
