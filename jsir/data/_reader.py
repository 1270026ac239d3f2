"""From a CSV file to a `Series`."""

import re
from collections.abc import Mapping, Sequence
from inspect import signature
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from ._clock import DAYS
from ._demography import BIRTHS, POPULATION, add_demography
from ._series import Series, Unreadable
from ._table import Table

_OF_FILES = ("path", "where", "demography")
_TIMES = ("time", "date", "day", "week", "t", "year")
_CASES = ("cases", "count", "counts", "reports", "incidence", "new_cases", "deaths")


def read(
    path: str | PathLike[str],
    *,
    time: str | None = None,
    cases: str | None = None,
    births: str | None = None,
    removals: str | None = None,
    population: str | float | None = None,
    covariates: Sequence[str] = (),
    demography: str | PathLike[str] | None = None,
    where: Mapping[str, object] | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    time_unit: str | None = None,
    duration: str | None = None,
    time_marks: str = "end",
) -> Series:
    """Read one series from a CSV file with a header. Columns with usual names are found unasked.

    Args:
        path: The file. A blank cell or NA is a missing report.
        time: The column of numbers, decimal years or ISO dates.
        cases: The column of counts.
        births: The column of births during each row's interval.
        removals: The column of recoveries and deaths in each interval, for the exact method.
        population: A column, or one number.
        covariates: Further columns for a model's rates to read.
        demography: A second file, with a row of births and population for each year.
        where: Keep only the rows with these values, such as `{"town": "London"}`.
        start: The first time to keep.
        end: The last time to keep.
        time_unit: "day", "week" or "year". A time column with such a name needs none.
        duration: The column of each record's length, where they differ.
        time_marks: "start" if times open their intervals.
    """
    options = {name: value for name, value in locals().items() if name not in _OF_FILES}
    where, yearly = where or {}, demography and Table.load(demography)
    name = " ".join(map(str, where.values())) or Path(path).stem
    return _series(Table.load(path).where(where), name, yearly, where, **options)


def read_stack(path: str | PathLike[str], by: str, **options: Any) -> list[Series | Unreadable]:
    """Read a series for each value in the column `by`, for a `Batch`. Options are those of `read`.

    A series with a fault in its rows keeps its place, and its result names the fault. A file of
    `demography` may have the column too.
    """
    bound = signature(read).bind(path, **options)
    bound.apply_defaults()
    _, where, demography = (bound.arguments.pop(name) for name in _OF_FILES)
    table, yearly = Table.load(path).where(where or {}), demography and Table.load(demography)
    stack: list[Any] = []
    for name, rows in table.split(table.require("by", by)).items():
        try:
            stack.append(
                _series(rows, name, yearly, {**(where or {}), by: name}, **bound.arguments)
            )
        except InputError as error:
            stack.append(Unreadable(name, str(error)))
    if all(isinstance(series, Unreadable) for series in stack):
        raise InputError(stack[0].reason)
    return stack


def _series(
    table: Table,
    name: str,
    yearly: Any,
    where: Mapping[str, object],
    *,
    time: str | None,
    cases: str | None,
    births: str | None,
    removals: str | None,
    population: str | float | None,
    covariates: Sequence[str],
    start: str | float | None,
    end: str | float | None,
    time_unit: str | None,
    duration: str | None,
    time_marks: str,
) -> Series:
    time = table.require("time", time, _TIMES)
    if start is not None or end is not None:
        table = _between(table, time, start, end)
    times = table.times(time)
    if time_unit is None and times.dtype.kind == "f" and time.lower() in DAYS:
        time_unit = time.lower()

    def column(option: str, given: str | None, usual: Sequence[str] = ()) -> np.ndarray | None:
        name = table.find(option, given, () if yearly else usual)
        return None if name is None else table.numbers(name)

    people: float | np.ndarray | None
    if population is None or isinstance(population, str):
        people = column("population", population, POPULATION)
    elif not 0 < (people := float(population)) < np.inf:
        raise InputError(f"The value of option `population` must be positive, not {population}.")
    series = Series(
        times,
        table.numbers(table.require("cases", cases, _CASES)),
        population=people,
        births=column("births", births, BIRTHS),
        removals=column("removals", removals),
        covariates={name: table.numbers(table.require("covariates", name)) for name in covariates},
        duration=column("duration", duration),
        time_marks=time_marks,
        time_unit=time_unit,
        name=name,
        lines=table.lines,
    )
    if not yearly:
        return series
    shared = {key: value for key, value in where.items() if yearly.find("where", None, [key])}
    return add_demography(series, yearly.where(shared))


def _between(table: Table, time: str, start: str | float | None, end: str | float | None) -> Table:
    times = table.times(time)
    keep = np.ones(len(times), bool)
    dated = times.dtype.kind == "M"
    for option, bound in (("start", start), ("end", end)):
        if bound is None:
            continue
        try:
            if dated and not re.fullmatch(r"\d{4}(-\d\d){0,2}", str(bound)):
                raise ValueError(bound)
            limit = np.datetime64(str(bound)) if dated else float(bound)
        except ValueError:
            kind = "a date such as 2020-03-31" if dated else "a number"
            raise InputError(
                f"Give option `{option}` {kind}, like column '{time}', not '{bound}'."
            ) from None
        # At the bound's own precision, so that an end of 1950 keeps all of that year.
        coarse = times.astype(np.asarray(limit).dtype)
        keep &= coarse >= limit if option == "start" else coarse <= limit
    if not keep.any():
        raise InputError(
            f"No row lies between option `start` and option `end`; "
            f"times run from {times.min()} to {times.max()}."
        )
    return table.rows(keep)
