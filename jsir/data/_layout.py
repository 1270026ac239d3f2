"""Which column of a table is which."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from . import _names
from ._cells import plain, words
from ._table import Options, Table
from ._times import Times, read_times, time_column


def spare_columns(table: Table, used: Collection[object]) -> list[str]:
    """The numeric columns that have no usual meaning."""
    names = [name for name in table.cells if name not in used and plain(name) not in _names.KNOWN]
    return [name for name in names if not name.startswith("column ") and table.is_numeric(name)]


@dataclass(frozen=True)
class Layout:
    times: Times
    columns: dict[str, str]  # by role: cases, and others such as births and population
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


def _times(table: Table, o: Options) -> Times:
    if o.time is None:
        bounds = [str(bound) for bound in (o.start, o.end) if bound is not None]
        numeric = any(re.fullmatch(r"\d{1,3}(\.\d*)?", bound) for bound in bounds)
        found = table.require("time", time_column(table, numeric))
    else:
        found = table.find("time", None, [o.time]) or table.require("time", o.time.split(",")[-1])
    return read_times(table, o.time, found, o.date_order, o.weeks)


def _find_counts(
    table: Table, given: str | None, used: Collection[object], guess: bool
) -> tuple[str, list[str], list[str]]:
    """The column, others that it might be, and a note. With `guess`, the first will do."""
    if given is not None:
        return table.require("cases", given), [], []
    if found := table.find("cases", None, (*_names.CASES, *_names.TOTALS)):
        others = [name for name in table.cells if name != found and plain(name) in _names.CASES]
        return found, others, _note(found, others) if others else []
    spare = spare_columns(table, used)
    likely = [name for name in spare if words(name) & _names.OF_CASES]
    if not likely and (found := table.find("cases", None, _names.DEATHS)):
        return found, spare, _note(found, spare) if spare else []
    if not (spare := likely or spare) or (len(spare) > 1 and not guess):
        wide = ", or give option `by` any name if each is a series" * (len(spare) > 1)
        has = f"{table.name} has {table.listing}"
        raise InputError(f"Name the column of counts with option `cases`{wide}; {has}.")
    found, *others = spare
    return found, others, [] if others or plain(found) in _names.PREVALENCE else _note(found, [])


def _note(name: str, others: list[str]) -> list[str]:
    rather = f", and not '{others[0]}'" if others else ""
    return [f"Column '{name}' was taken for the counts{rather} (option `cases`)."]


def _refuse_split_numbers(table: Table, name: str) -> None:
    """An unquoted 1,200 leaves 1 as the count, and 200 in the next column if that is empty."""
    after = list(table.cells)[list(table.cells).index(name) + 1 :]
    if table.separator != "," or not after or plain(after[0]) in _names.KNOWN:
        return
    codes, texts = table.distinct(after[0])
    if any(text.isdigit() and len(text) != 3 for text in texts):
        return
    split = np.array([bool(re.fullmatch(r"\d{3}", text)) for text in texts])[codes]
    if split.any() and not split.all():
        counts = np.nan_to_num(table.parsed(name, whole=True))
        if counts.max() < 1000 and 100 + 10 * np.median(counts[split]) < counts[~split].max():
            cause = f"seems to go on in column '{after[0]}'; remove the thousands separators"
            table.refuse(name, split, cause)


def find_layout(table: Table, o: Options, keys: list, supplied: Collection, guess: bool) -> Layout:
    """A second file has `supplied` some columns."""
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
    cases, others, notes = _find_counts(table, o.cases, used, guess)
    _refuse_split_numbers(table, cases)
    name = times.columns[-1]
    opens = dated and (plain(name) in _names.STARTS or words(name) & _names.OF_STARTS)
    marks = "end" if times.durations is not None else o.time_marks or ("start" if opens else "end")
    roles = {role: name for role, name in {"cases": cases, **columns}.items() if name}
    return Layout(times, roles, covariates, marks, others, (*times.notes, *notes))


def grouping_column(table: Table, layout: Layout, entries: np.ndarray) -> str | None:
    """A column that tells apart the series of a table whose `entries`, such as times, repeat."""
    times = np.unique(entries[table.kept], return_inverse=True)[1]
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
