"""Yearly births and population, spread over a series' intervals."""

from collections.abc import Mapping

import numpy as np

from .._errors import InputError
from ._names import BIRTHS, POPULATION, YEARS
from ._series import Series
from ._table import Table


def yearly_columns(table: Table) -> dict[str, str]:
    found = {
        key: table.find(key, None, usual) or table.with_word(*usual)
        for key, usual in (("births", BIRTHS), ("population", POPULATION))
    }
    return {key: column for key, column in found.items() if column}


def _own_rows(table: Table, where: Mapping[str, object]) -> tuple[Table, list[str]]:
    """Those of one series, by a column of the same name or else one that holds its value."""
    shared = {}
    for key, value in where.items():
        holding = (x for x in table.cells if str(value) in table.distinct(x)[1])
        column = table.find("where", None, [key])
        if column := column or next((x for x in holding if not table.is_numeric(x)), None):
            shared[column] = value
    if shared or not where:
        return table.where(shared), []
    return table, [f"{table.name} has no column '{next(iter(where))}', so all of it was used."]


def add_demography(series: Series, table: Table, where: Mapping[str, object]) -> Series:
    """Births fall evenly within each calendar year. The population is that of mid-year."""
    clock = series.clock
    if not (clock.dates or clock.decimal_years):
        raise InputError("Times must be dates or decimal years to use option `demography`.")
    table, notes = _own_rows(table, where)
    found = yearly_columns(table)
    year_column = table.find("demography", None, YEARS) or table.with_word("year")
    if year_column is None or not found:
        raise InputError(f"{table.name} needs a year column, and births or population.")
    years = table.numbers(year_column, whole=True)
    order = np.argsort(years)
    first, last = (clock.year_of(t) for t in (series.start, series.times[-1]))
    near = ~((years[order] < first - 1) | (years[order] > last + 1))  # other years may have gaps
    order = order[near] if near.any() else order
    years = years[order]
    if (broken := np.diff(years, prepend=np.floor(years[0]) - 1) != 1).any():
        place = table.place(order[np.argmax(broken)])
        raise InputError(f"{table.name} must have one row for each year; see {place}.")

    bounds = clock.new_years(np.append(years, years[-1] + 1))
    edges = np.append(series.start, series.times)
    slack = series.longest  # a week may straddle New Year
    if edges[0] < bounds[0] - slack or edges[-1] > bounds[-1] + slack:
        raise InputError(
            f"{table.name} covers {years[0]:.0f} to {years[-1]:.0f}, but the series runs from "
            f"{clock.text(edges[1])} to {clock.text(edges[-1])}; "
            "cut it with option `start` and option `end`."
        )
    columns = {}
    for key, column in found.items():
        if key in series.columns:
            raise InputError(f"The {key} come from option `demography` and elsewhere; give one.")
        values = table.values(key, column)[order]
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            place = table.place(order[np.argmax(wrong)])
            raise InputError(f"The {key} in {place} of {table.name} cannot be used; fill it in.")
        if key == "population":
            columns[key] = np.interp(series.times, (bounds[1:] + bounds[:-1]) / 2, values)
        else:
            wider = np.concatenate([[bounds[0] - slack], bounds[1:-1], [bounds[-1] + slack]])
            totals = np.append(0, np.cumsum(values / np.diff(bounds) * np.diff(wider)))
            columns[key] = np.diff(np.interp(edges, wider, totals))
    if not {"births"} & {*columns, *series.columns} and table.cells.shape[1] > 2 + len(where):
        notes.append(f"No column of {table.name} was taken for births; name one births.")
    return series.with_columns(**columns).with_notes(*notes)
