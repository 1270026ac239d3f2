"""Which column of a table is which."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import InputError
from . import _names
from ._cells import plain
from ._table import Table
from ._times import Times, read_times, time_column
from ._wide import spare_columns


@dataclass(frozen=True)
class Layout:
    times: Times
    columns: dict[str, str]  # by role: cases, and any of births, removals, population and duration
    covariates: dict[str, str]
    marks: str
    cumulative: bool
    others: list[str]  # numeric columns that might be the cases, where those were a guess

    @property
    def observed(self) -> str:
        """What the name of the counts says that they are."""
        name = plain(self.columns["cases"])
        if name in _names.DEATHS:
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


def find_layout(table: Table, o: Any, keys: list[str], guess: bool) -> Layout:
    """`o` has the options of `read`. With `guess`, the first of several counts will do."""
    times, yearly = _times(table, o), o.demography is not None
    dated = times.values.dtype.kind == "M" and times.durations is None
    columns = {
        "births": table.find("births", o.births, () if yearly else _names.BIRTHS),
        "removals": table.find("removals", o.removals),
        "duration": table.find("duration", o.duration, _names.DURATIONS if dated else ()),
    }
    if isinstance(o.population, str | None):
        usual = () if yearly else _names.POPULATION
        columns["population"] = table.find("population", o.population, usual)
    elif not 0 < o.population < np.inf:
        raise InputError(f"The value of option `population` must be positive, not {o.population}.")
    covariates = {name: table.require("covariates", name) for name in o.covariates}
    cases = table.find("cases", o.cases, (*_names.CASES, *_names.TOTALS, *_names.DEATHS))
    others: list[str] = []
    if cases is None:
        grouping = [table.find("by", None, [key]) for key in keys]
        spare = spare_columns(
            table, [*times.columns, *columns.values(), *covariates.values(), *grouping]
        )
        if not spare or (len(spare) > 1 and not guess):
            wide = ", or give option `by` any name if each is a series" * (len(spare) > 1)
            raise InputError(
                f"Name the column of counts with option `cases`{wide}; "
                f"{table.name} has {table.listing}."
            )
        cases, *others = spare
        if not (others or plain(cases) in _names.PREVALENCE):
            note = f"Column '{cases}' was taken for the counts (option `cases`)."
            times = times._replace(notes=(*times.notes, note))
    opens = dated and plain(times.columns[-1]) in _names.STARTS
    marks = "end" if times.durations is not None else o.time_marks or ("start" if opens else "end")
    cumulative = _are_totals(table, cases, times) if o.cumulative is None else o.cumulative
    roles = {role: name for role, name in {"cases": cases, **columns}.items() if name}
    return Layout(times, roles, covariates, marks, cumulative, others)


def _are_totals(table: Table, name: str, times: Times) -> bool:
    """By their name. A "total" may be over places and not over time, so it must also rise."""
    if not plain(name).startswith("total"):
        return bool(re.search("^cum|cumulative", plain(name)))
    values = table.parsed(name, whole=True)
    orders = values, values[np.argsort(times.values, kind="stable")]
    return any(np.mean(np.diff(x) < 0) < 0.05 for x in orders)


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
