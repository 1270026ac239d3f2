"""Which column of a table is which."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from . import _names
from ._cells import plain, words
from ._counts import find_counts, refuse_spilt
from ._table import Table
from ._times import Times, read_times, time_column


@dataclass(frozen=True)
class Layout:
    times: Times
    columns: dict[str, str]  # by role: cases, and any of births, removals, population and duration
    covariates: dict[str, str]
    marks: str
    others: list[str]  # numeric columns that might be the cases, where those were a guess
    notes: tuple[str, ...]
    cumulative: bool = False

    @property
    def observed(self) -> str:
        """What the name of the counts says that they are."""
        name = plain(self.columns["cases"])
        if name in _names.DEATHS or "deaths" in words(self.columns["cases"]):
            return "mortality"
        return "prevalence" if name in _names.PREVALENCE else "incidence"


def _times(table: Table, o: Any) -> Times:
    if o.time is None:
        bounds = [str(bound) for bound in (o.start, o.end) if bound is not None]
        numeric = any(re.fullmatch(r"\d{1,3}(\.\d*)?", bound) for bound in bounds)
        found = table.require("time", time_column(table, numeric))
    else:
        found = table.find("time", None, [o.time]) or table.require("time", o.time.split(",")[-1])
    return read_times(table, o.time, found, o.date_order, o.weeks)


def find_layout(
    table: Table, o: Any, keys: list[str], supplied: Collection[str], guess: bool
) -> Layout:
    """`o` has the options of `read`. A second file has `supplied` some columns."""
    times = _times(table, o)
    dated = times.values.dtype.kind == "M" and times.durations is None
    columns = {
        "births": table.find("births", o.births, () if "births" in supplied else _names.BIRTHS),
        "removals": table.find("removals", o.removals),
        "duration": table.find("duration", o.duration, _names.DURATIONS if dated else ()),
    }
    if isinstance(o.population, str | None):
        usual = () if "population" in supplied else _names.POPULATION
        columns["population"] = table.find("population", o.population, usual)
    elif not 0 < o.population < np.inf:
        raise InputError(f"The value of option `population` must be positive, not {o.population}.")
    covariates = {name: table.require("covariates", name) for name in o.covariates}
    grouping = [table.find("by", None, [key]) for key in keys]
    used = [*times.columns, *columns.values(), *covariates.values(), *grouping]
    cases, others, notes = find_counts(table, o.cases, used, guess)
    refuse_spilt(table, cases)
    name = times.columns[-1]
    opens = dated and (plain(name) in _names.STARTS or words(name) & _names.OF_STARTS)
    marks = "end" if times.durations is not None else o.time_marks or ("start" if opens else "end")
    roles = {role: name for role, name in {"cases": cases, **columns}.items() if name}
    return Layout(times, roles, covariates, marks, others, (*times.notes, *notes))


def grouping_column(table: Table, layout: Layout) -> str | None:
    """A column that tells apart the series of a table whose times repeat."""
    times = np.unique(layout.times.values[table.kept], return_inverse=True)[1]
    repeats, used = len(times) - times.max() - 1, {*layout.times.columns, *layout.columns.values()}
    if repeats < 2:
        return None
    for name in sorted((name for name in table.cells if name not in used), key=table.is_numeric):
        if table.is_numeric(name) and repeats < 0.3 * len(times):
            break  # numbers would tell a few rows apart by chance
        codes = table.distinct(name)[0][table.kept]
        left = len(times) - len(np.unique(codes * len(times) + times))
        if left < repeats / 10 and len(np.unique(codes)) <= len(times) / 2:
            return name
    return None
