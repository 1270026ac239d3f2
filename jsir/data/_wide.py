"""Tables with a column for each series or for each time, made long."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from . import _names
from ._cells import is_value
from ._layout import spare_columns
from ._table import Table
from ._times import time_column, year_column


def _melted(table: Table, spread: list[str], key: str) -> Table:
    is_spread = table.cells.columns.isin(spread)
    kept, values = table.cells.loc[:, ~is_spread], table.cells.loc[:, is_spread]
    long = pd.concat([kept] * values.shape[1])
    long[key] = np.repeat(values.columns.to_numpy(object), len(kept))
    long["cases"] = values.to_numpy().T.ravel()
    return table.with_cells(long)


def long_form(table: Table, time: str | None, cases: str | None, keys: Collection[str]) -> Table:
    """With a row for each time and series. One of the `keys` may name the series in columns."""
    if cases or table.find("cases", None, (*_names.CASES, *_names.TOTALS, *_names.DEATHS)):
        return table
    dated = [name for name in table.cells if is_value(name) and not name.startswith("column ")]
    if len(dated) > table.cells.shape[1] / 2 and not time and not time_column(table):
        table.remarks.append(f"Its {len(dated):,} columns from {dated[0]} on are times.")
        return _melted(table, dated, "time")
    absent = [key for key in keys if not table.find("by", None, [key])]
    names = [time, *time.split(",")] if time else [time_column(table) or ""]
    named = (table.find("time", None, [name]) for name in (*names, "month") if name)
    parts = [name for name in {*named, year_column(table)} if name]
    spread = spare_columns(table, parts) if absent and parts else []
    if len(spread) > 1 and table.cells[parts].duplicated().mean() < 0.5:
        table.remarks.append(f"Its {len(spread):,} columns from {spread[0]} on are series.")
        return _melted(table, spread, absent[0])
    return table
