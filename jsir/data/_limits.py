"""How large a table may be. A file at all of these limits at once is read within 3 GB."""

from .._errors import InputError

LIMITS = {
    "bytes": 500_000_000,  # unpacked
    "bytes in one row": 10_000_000,
    "rows": 11_000_000,
    "columns": 20_000,
    "cells": 55_000_000,  # rows times columns
    "different values": 3_000_000,
    "bytes of different values": 100_000_000,
    "series": 150_000,
    "reports": 20_000_000,  # with the absent rows
    "bytes of metadata": 30_000_000,  # of Parquet or a workbook
    "bytes of xls or xlsb": 50_000_000,
    "cells of xls or xlsb": 20_000_000,  # up to the farthest of each sheet
    "sheets": 1_000,
    "merged ranges": 500_000,
    "filled cells": 5_000_000,  # of a workbook
}


def check_limit(name: str, what: str, count: float, advice: str = "split it") -> None:
    if count > LIMITS[what]:
        raise InputError(f"{name} is over the limit of {LIMITS[what]:,} {what}; {advice}.")


def check_shape(name: str, rows: int, columns: int) -> None:
    check_limit(name, "rows", rows)
    check_limit(name, "columns", columns)
    advice = f"it has {rows:,} rows of {columns:,} columns, so split it or remove unused columns"
    check_limit(name, "cells", rows * columns, advice)
