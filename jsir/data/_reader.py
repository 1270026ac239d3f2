"""From a user's table, or from the data that ship with jsir, to one `Series` or many."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from inspect import signature
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError
from . import _names
from ._cells import plain
from ._demography import add_demography, yearly_columns
from ._layout import Layout, find_layout, grouping_column
from ._mistaken import refuse_restart
from ._reporting import IMPORTED
from ._series import Series, Unreadable
from ._table import Options, Table
from ._totals import are_totals, looks_cumulative, rises
from ._versions import Versions
from ._wide import long_form

_MEASLES = Path(__file__).parent / "measles"  # its NOTICE gives the source and licence


def read(
    source: Any,
    *,
    time: str | None = None,
    cases: str | None = None,
    births: str | None = None,
    removals: str | None = None,
    population: str | float | None = None,
    covariates: Sequence[str] = (),
    demography: Any = None,
    where: Mapping[str, object] | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    time_unit: str | None = None,
    duration: str | None = None,
    time_marks: str | None = None,
    cumulative: bool | None = None,
    delays: Any = None,
    late: Any = None,
    weekdays: bool | Sequence[float] | None = None,
    imported: str | None = None,
    versions: str | None = None,
    as_of: str | float | None = None,
    date_order: str | None = None,
    weeks: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Series:
    r"""Read one series. Columns with usual names are found unasked, and nothing unclear is guessed.

    Args:
        source: A file of CSV, TSV, xlsx or Parquet; "-" for standard input; an open file; or a
            data frame.
        time: The column of dates, weeks, decimal years or numbers; or two, such as "year,week".
        cases: The column of counts. A blank cell or NA is a missing report.
        births: The column of births during each row's interval.
        removals: The column of recoveries and deaths in each interval, for the exact method.
        population: A column, or one number.
        covariates: Further columns for a model's rates to read.
        demography: A second source, with a row of births and population for each year.
        where: Keep only the rows with these values, such as `{"town": "London"}`.
        start: The first time to keep.
        end: The last time to keep.
        time_unit: "day", "week" or "year". A time column with such a name needs none.
        duration: The column of each record's length, where they differ.
        time_marks: "start" if times open their intervals, or "end" if they close them.
        cumulative: Whether the counts are running totals.
        delays: The law of the time from infection to a report's date, such as "gamma(8d,4d)" by
            its mean and standard deviation; or a list of laws, which add.
        late: The law of the time from a row's date until its cases are in the file.
        weekdays: Whether the day of the week affects the reports. By default a fit decides.
        imported: The column of cases infected elsewhere, beside the local ones in `cases`.
        versions: The column that says when each value was published. A value stands until a
            later one replaces it, and the earlier ones show how complete the last rows are.
        as_of: Use only what was known at this time.
        date_order: "dmy", "mdy" or "ymd", where the dates do not show it.
        weeks: "iso" or "mmwr", where the weeks do not show it.
        decimal: "." or ",", where the numbers do not show it.
        encoding: Of a text file, such as "cp1251".
        sheet: Of a workbook.

    Returns:
        The reports in order of time. Its `notes` say what was filled in or looked odd.

    Examples:
        >>> import jsir
        >>> from io import StringIO
        >>> jsir.read(StringIO("date,cases\n2020-03-01,4\n2020-03-08,9\n2020-03-15,21"))
        data: 3 reports from 2020-03-01 to 2020-03-15
    """
    return read_table(by=None, **locals()).stack[0]


def read_stack(source: Any, by: str, **options: Any) -> list[Series | Unreadable]:
    """Read a series for each value in a column, for a `Batch`.

    Args:
        source: As for `read`.
        by: The column that names the series. A `demography` may have it too. In a table with a
            column for each series, it is any new name.
        **options: Those of `read`.

    Returns:
        The series, in order of first appearance. One with a fault in its rows keeps its place as
            an `Unreadable`, and its result names the fault.

    Examples:
        >>> import jsir
        >>> import pandas as pd
        >>> table = pd.DataFrame({"day": [1, 2, 3], "north": [4, 9, 21], "south": [0, 2, 5]})
        >>> jsir.read_stack(table, by="region")
        [north: 3 reports from 1 to 3, south: 3 reports from 1 to 3]
    """
    return read_table(source, by, **options).stack


class Reading(NamedTuple):
    stack: list[Any]
    layout: Layout
    by: str | None
    remarks: list[str]  # on the file's form


def _checked_options(source: Any, options: dict[str, Any]) -> Options:
    bound = signature(read).bind(source, **options)
    bound.apply_defaults()
    o = Options(**bound.arguments)
    if isinstance(o.time, list | tuple):
        o.time = ",".join(map(str, o.time))
    for name in ("time", "cases", "births", "removals", "duration", "imported", "versions"):
        if (column := getattr(o, name)) is not None:
            setattr(o, name, str(column))
    if not isinstance(o.where, Mapping | None):
        raise InputError('Give option `where` a mapping, such as {"town": "London"}.')
    o.where = {str(column): value for column, value in (o.where or {}).items()}
    o.covariates = [o.covariates] if isinstance(o.covariates, str) else o.covariates
    return o


def read_table(source: Any, by: str | None, guess: bool = False, **options: Any) -> Reading:
    """With `guess`, a choice that the user must make is made for them, to show what is there."""
    o = _checked_options(source, options)
    where, keys = o.where, [*([by] if by else []), *o.where]
    named = o.time, o.cases, o.births, o.population, o.imported, o.versions, *keys
    names = [x for x in named if isinstance(x, str)]
    whole = Table.load(source, names, o, o.sheet)
    whole = long_form(whole, o.time, o.cases, keys)
    yearly = None if o.demography is None else Table.load(o.demography, keys, o)
    table = whole.where(where)
    imported, published = (whole.find(key, getattr(o, key)) for key in ("imported", "versions"))
    aside = [name for name in (imported, published) if name]
    rest = whole.with_cells(whole.cells.drop(columns=aside)) if aside else whole
    for option in ("time", "cases") if aside else ():
        if whole.find(option, None, [getattr(o, option) or ""]) in aside:
            other = "imported" if plain(getattr(o, option)) == plain(imported or "") else "versions"
            raise InputError(f"Give option `{option}` and option `{other}` different columns.")
    layout = find_layout(rest, o, keys, yearly_columns(yearly) if yearly else (), guess)
    if imported:
        layout = replace(layout, columns=layout.columns | {"imported": imported})
    dated = published or o.as_of is not None or o.late is not None
    versions = Versions.of(whole, layout.times, published, o) if dated else None
    entries = versions.pairs() if versions and published else layout.times.values
    if by is None and (group := grouping_column(table, layout, entries)):
        if not guess and not published and plain(group) in _names.VERSIONS:
            raise InputError(
                f"Times are repeated in {table.name}; if column '{group}' says when each value "
                f"was published, give option `versions` {group}, and if not, option `by` {group}."
            )
        if not guess:
            first = table.cells[group].iloc[table.kept[0]]
            raise InputError(
                f"Times are repeated in {table.name}, which has a series for each {group}; give "
                f"option `where` one, such as {group}={first}, or give option `by` {group}."
            )
        by = group
    parts = {"": table} if by is None else table.split(table.require("by", by))
    current = {name: versions.latest(rows) for name, rows in parts.items()} if versions else parts
    totals, notes = bool(o.cumulative), list[str]()
    if o.cumulative is None:
        totals, notes = are_totals(
            [*current.values()], layout.columns["cases"], layout.times.values
        )
    notes += table.warnings
    layout = replace(layout, cumulative=totals, notes=(*layout.notes, *notes))

    def one(key: str, name: str, where: Mapping[str, object]) -> Series:
        if versions:
            versions.check(parts[key])
        series = _series(current[key], name, layout, o)
        series = series if yearly is None else add_demography(series, yearly, where)
        return _reported(series, parts[key], layout, versions, o)

    if by is None:
        name = " ".join(map(str, where.values())) or Path(table.name.removesuffix(".gz")).stem
        return Reading([one("", name, where)], layout, by, table.remarks)
    stack: list[Any] = []
    for name in parts:
        try:
            stack.append(one(name, name, where | {by: name}))
        except InputError as error:
            stack.append(Unreadable(name, str(error)))
    if all(isinstance(series, Unreadable) for series in stack):
        raise InputError(stack[0].reason)
    return Reading(stack, layout, by, table.remarks)


def _reported(
    series: Series, table: Table, layout: Layout, versions: Versions | None, o: Options
) -> Series:
    """`table` has all the versions of the series."""
    if not (versions or o.imported or o.delays is not None or o.weekdays is not None):
        return series
    opens, now = layout.marks == "start", None
    if versions:
        now = versions.now(table)
        if versions.column:  # what was published was known, even of a row that had not ended
            now = max(now, series.times[-1])
        elif o.as_of is None:  # the end of the file's last row, which option `end` may have cut
            now = max(now + opens * series.durations[-1], series.times[-1])
    series = series.with_reporting(
        delays=o.delays,
        late=o.late,
        weekdays=o.weekdays,
        imported=series.columns.get(IMPORTED),
        as_of=now,
    )
    if versions and versions.column and o.late is None:
        return versions.learnt(series, table, layout.columns["cases"], layout.cumulative, opens)
    return series


def _imported(table: Table, times: np.ndarray, layout: Layout) -> np.ndarray:
    """A blank is none. Beside running totals, a column that never falls is one of totals too."""
    column, order = layout.columns["imported"], np.argsort(times)
    counts = table.numbers(column, whole=True)
    table.refuse(column, (counts < 0) | np.isinf(counts), "is no count; correct or blank it")
    totals = np.fmax.accumulate(counts[order])
    if layout.cumulative and not np.any(counts[order] < totals):
        counts[order] = np.diff(np.nan_to_num(totals), prepend=0)
    return np.nan_to_num(counts)


def _series(table: Table, name: str, layout: Layout, o: Options) -> Series:
    times = layout.times.values[table.kept]
    if (unread := ~np.isfinite(times)).any():
        for part in layout.times.columns[:-1]:
            codes, texts = table.distinct(part)
            table.refuse(part, np.array(texts)[codes[table.kept]] == "", "must be filled in")
        raise table.fault(layout.times.columns[-1], unread, f"is not {layout.times.expected}")
    if layout.times.kind == "numbers":
        refuse_restart(table, layout.times.columns[-1], times)
    cases, notes, keep = layout.columns["cases"], list(layout.notes), np.ones(len(times), bool)
    if o.start is not None or o.end is not None:
        keep = _between(times, layout.times.columns[-1], o.start, o.end)
    columns: dict[str, Any] = {}
    if layout.times.durations is not None:
        columns["duration"] = layout.times.durations[table.kept][keep]
    if layout.cumulative:
        # The first rise needs the total before it.
        wanted = times <= times[keep].max()
        if (before := times < times[keep].min()).any():
            wanted &= times >= times[before].max()
        lengths = layout.columns.get("duration")
        some = table.rows(wanted)
        new, found = rises(some, cases, times[wanted], some.numbers(lengths) if lengths else None)
        columns["cases"] = new[~before[wanted]]
        notes += [note for note in found if not (before.any() and "first total" in note)]
    imported = {IMPORTED: _imported(table, times, layout)[keep]} if o.imported else {}
    table, times = table.rows(keep), times[keep]
    for role, column in layout.columns.items():
        if role != "imported" and (role != "cases" or not layout.cumulative):
            columns[role] = table.values(role, column)
    if not isinstance(o.population, str | None):
        columns["population"] = o.population
    covariates = {key: table.numbers(column) for key, column in layout.covariates.items()}
    series = Series(
        times,
        **columns,
        covariates=covariates | imported,
        time_marks=layout.marks,
        time_unit=o.time_unit or layout.times.unit,
        name=name,
        place=table.place,
    )
    if o.cumulative is None and not layout.cumulative and looks_cumulative(series.cases):
        notes.append("The counts never fall; if they are running totals, give option `cumulative`.")
    return series.with_notes(*notes) if notes else series


def _between(times: np.ndarray, column: str, start: object, end: object) -> np.ndarray:
    keep, dated = np.ones(len(times), bool), times.dtype.kind == "M"
    for option, bound in (("start", start), ("end", end)):
        if bound is None:
            continue
        text = str(bound).removesuffix(" 00:00:00")
        try:
            if dated and not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
                raise ValueError(bound)
            limit = np.datetime64(text) if dated else float(text)
        except ValueError:
            kind = "a date such as 2020-03-31" if dated else "a number"
            message = f"Give option `{option}` {kind}, like column '{column}', not '{bound}'."
            raise InputError(message) from None
        # At the bound's own precision, so that an end of 1950 keeps all of that year.
        coarse = times.astype(np.asarray(limit).dtype)
        keep &= coarse >= limit if option == "start" else coarse <= limit
    if not keep.any():
        span = f"times run from {times.min()} to {times.max()}"
        raise InputError(f"No row lies between option `start` and option `end`; {span}.")
    return keep


def measles(town: str = "London") -> Series:
    """Weekly measles cases from 1944 to 1964, with births and population.

    The data are from Korevaar, Metcalf and Grenfell (2020), doi:10.1098/rsif.2020.0010.

    Args:
        town: London, Sheffield, Bristol, Hastings or Halesworth, from largest to smallest.

    Returns:
        The town's reports. Times are dates, so rates are per day.

    Examples:
        >>> import jsir
        >>> jsir.measles("London")
        London: 1,095 reports from 1944-01-07 to 1964-12-25, with births, population
    """
    cases, demography = _MEASLES / "cases.csv", _MEASLES / "demography.csv"
    return read(cases, where={"town": town}, demography=demography)
