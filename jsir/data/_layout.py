"""Which column of a table is which."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from . import _names
from ._cells import plain, words
from ._lines import refuse_several_dates
from ._table import Options, Table
from ._times import Times, read_times, time_column

_OVER_DAYS = re.compile(r"(?<!\d)([2-9]|[1-3]\d)[\W_]?(d\b|d_|day|tage)|seven.?day", re.I)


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
    lines: bool = False  # whether a row is one case
    flows: bool = True  # whether the counts are of events, and so add up over time

    @property
    def opens(self) -> bool:
        return self.marks == "start"

    @property
    def means(self) -> bool:
        """Whether the name of the counts says that they are averages."""
        return bool(words(self.columns.get("cases", "")) & _names.OF_MEANS)

    @property
    def observed(self) -> str:
        """What the name of the counts says that they are."""
        name = plain(column := self.columns.get("cases", ""))
        if name in _names.DEATHS or "deaths" in words(column):
            return "mortality"
        return "prevalence" if name in _names.PREVALENCE else "incidence"


def _times(table: Table, o: Options) -> Times:
    if o.time is None:
        if o.line_list:
            refuse_several_dates(table)
        bounds = [str(bound) for bound in (o.start, o.end) if bound is not None]
        numeric = any(re.fullmatch(r"\d{1,3}(\.\d*)?", bound) for bound in bounds)
        found = table.require("time", time_column(table, numeric))
    else:
        found = table.find("time", None, [o.time]) or table.require("time", o.time.split(",")[-1])
    return read_times(table, o.time, found, o.date_order, o.weeks)


def _is_code(table: Table, name: str, keys: Collection[str | None]) -> bool:
    """Whether its numbers name places or rows, and count nothing."""
    if words(name) & _names.OF_CODES and not words(name) & _names.OF_CASES:
        return True
    codes, texts = table.distinct(name)
    if len(codes) < 8 or texts == ["0"]:
        return False
    if len(texts) == 1 or any(re.fullmatch(r"0\d+", text) for text in texts[:200]):
        return True
    if len(texts) == len(codes) and texts[:50] == [
        str(k + (texts[0] == "1")) for k in range(len(texts[:50]))
    ]:
        return True
    series = [table.distinct(key) for key in keys if key]
    return any(
        len(names) <= len(codes) / 4 and len(np.unique(own * len(texts) + codes)) == len(names)
        for own, names in series
    )


def _find_counts(
    table: Table, given: str | None, used: Collection[object], keys: list, guess: bool
) -> tuple[str, list[str], list[str]]:
    """The column, others that it might be, and a note. With `guess`, the first will do."""
    if given is not None:
        return table.require("cases", given), [], []
    if found := table.find("cases", None, (*_names.CASES, *_names.TOTALS)):
        others = [name for name in table.cells if name != found and plain(name) in _names.CASES]
        return found, others, _note(found, others) if others else []
    numeric = spare_columns(table, [*used, *keys])
    codes = [name for name in numeric if _is_code(table, name, keys)]
    if len(codes) == len(numeric) == 1 and not words(codes[0]) & _names.OF_CODES:
        codes = []  # counts may stand still, or rise by one
    spare = [name for name in numeric if name not in codes]
    likely = [name for name in spare if words(name) & _names.OF_CASES]
    if not likely and (found := table.find("cases", None, _names.DEATHS)):
        return found, spare, _note(found, spare) if spare else []
    likely = likely or [name for name in spare if plain(name) in _names.VALUES[:4]]
    if not (chosen := likely or spare) or (len(chosen) > 1 and not guess):
        wide = ", or give option `by` any name if each is a series" * (len(chosen) > 1)
        lines = "or if each row is a case give option `line_list`"
        has = f"{table.name} has {table.listing}"
        raise InputError(f"Name the column of counts with option `cases`{wide}, {lines}; {has}.")
    found, *others = chosen
    passed = [name for name in numeric if name != found]
    if others or (not passed and plain(found) in (*_names.PREVALENCE, *_names.VALUES)):
        return found, others, []
    return found, others, _note(found, passed)


def _note(name: str, others: list[str]) -> list[str]:
    rather = f", and not '{others[0]}'" if others else ""
    return [f"Column '{name}' was taken for the counts{rather} (option `cases`)."]


def _on_overlap(name: str) -> list[str]:
    if not (words(name) & (_names.OF_MEANS | _names.OF_SUMS) or _OVER_DAYS.search(name)):
        return []
    cause = f"By its name, column '{name}' may hold sums or means of several rows"
    return [f"{cause}; if they overlap, say of how many with option `window`."]


def is_line_list(table: Table, o: Options, keys: list) -> bool:
    """Whether dates repeat, and nothing gives counts or tells series apart."""
    named = (*_names.CASES, *_names.TOTALS, *_names.DEATHS, *_names.VALUES, *_names.PREVALENCE)
    if (
        o.cases
        or o.versions
        or any(plain(x) in named or words(x) & _names.OF_CASES for x in table.cells)
    ):
        return False
    times = _times(table, o)
    measured = (x for x in spare_columns(table, times.columns) if not words(x) & _names.OF_CODES)
    if any(re.search(r"\d[.,]\d", text) for x in measured for text in table.first_texts(x, 20)):
        return False
    entries = np.unique(times.values, return_inverse=True)[1]
    labels = [
        x
        for x in table.cells
        if x not in times.columns and (not table.is_numeric(x) or table.find("by", None, keys) == x)
    ]
    for name in labels:
        codes, texts = table.distinct(name)
        if len(texts) <= len(codes) / 3:
            entries = np.unique(entries * len(texts) + codes, return_inverse=True)[1]
    if entries.max() + 1 > 0.9 * len(entries):
        return False
    group = grouping_column(table, times.columns, entries)
    return group is None or "age" in words(group)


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
    used = [*times.columns, *columns.values(), *covariates.values()]
    cases, others, notes = None, list[str](), list[str]()
    weights = table.find("cases", None, _names.WEIGHTS) if o.line_list and not o.cases else None
    if weights and table.is_numeric(weights):
        cases, notes = weights, _note(weights, [])
    elif o.cases or not o.line_list:
        cases, others, notes = _find_counts(table, o.cases, used, grouping, guess)
        _refuse_split_numbers(table, cases)
        notes += _on_overlap(cases) * (o.window is None)
    name = times.columns[-1]
    opens = dated and (plain(name) in _names.STARTS or words(name) & _names.OF_STARTS)
    marks = "end" if times.durations is not None else o.time_marks or ("start" if opens else "end")
    roles = {role: name for role, name in {"cases": cases, **columns}.items() if name}
    return Layout(
        times, roles, covariates, marks, others, (*times.notes, *notes), lines=bool(o.line_list)
    )


def grouping_column(table: Table, used: Collection[str], entries: np.ndarray) -> str | None:
    """A column that tells apart the series of a table whose `entries`, such as times, repeat."""
    times = np.unique(entries[table.kept], return_inverse=True)[1]
    repeats = len(times) - times.max() - 1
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
