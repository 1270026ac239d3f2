"""Yearly births and population, spread over a series' intervals."""

import numpy as np

from .._errors import InputError
from ._names import BIRTHS, POPULATION, YEARS
from ._series import Series
from ._table import Table


def add_demography(series: Series, table: Table) -> Series:
    """Births fall evenly within each calendar year. The population is that of mid-year."""
    clock = series.clock
    if not (clock.dates or clock.decimal_years):
        raise InputError("Times must be dates or decimal years to use option `demography`.")
    year_column = table.find("demography", None, YEARS)
    found = {
        "births": table.find("births", None, BIRTHS),
        "population": table.find("population", None, POPULATION),
    }
    if year_column is None or not any(found.values()):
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
        if column is None:
            continue
        if key in series.columns:
            raise InputError(f"The {key} come from option `demography` and elsewhere; give one.")
        values = table.numbers(column, whole=key == "population")[order]
        if (wrong := ~(np.isfinite(values) & (values >= 0))).any():
            place = table.place(order[np.argmax(wrong)])
            raise InputError(f"The {key} in {place} of {table.name} cannot be used; fill it in.")
        if key == "population":
            columns[key] = np.interp(series.times, (bounds[1:] + bounds[:-1]) / 2, values)
        else:
            wider = np.concatenate([[bounds[0] - slack], bounds[1:-1], [bounds[-1] + slack]])
            totals = np.append(0, np.cumsum(values / np.diff(bounds) * np.diff(wider)))
            columns[key] = np.diff(np.interp(edges, wider, totals))
    return series.with_columns(**columns)
