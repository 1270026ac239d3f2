"""From a user's table, or from the data that ship with jsir, to one `Series` or many."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from inspect import signature
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, check_choice, check_range
from . import _names
from ._absent import ABSENT, LONGEST, Policy, policy_for
from ._assembly import Assembler
from ._cells import plain
from ._columns import columns_of, named_streams
from ._contacts import read_contacts
from ._demography import add_demography, yearly_columns
from ._groups import in_group
from ._layout import Layout, find_layout, grouping_column, is_line_list
from ._limits import check_limit
from ._reporting import IMPORTED
from ._rows import Rows
from ._schedule import schedule_of
from ._series import Series, Unreadable
from ._table import Options, Table, folded
from ._totals import are_totals, without_lapses
from ._versions import Versions
from ._wide import long_form

_SAMPLE = 100  # series that show what a file's counts are
_MEASLES = Path(__file__).parent / "measles"  # its NOTICE gives the source and licence


def read(
    source: Any,
    *,
    time: str | None = None,
    cases: str | None = None,
    births: str | None = None,
    removals: str | None = None,
    population: str | float | Mapping[str, float] | None = None,
    covariates: Sequence[str] = (),
    demography: Any = None,
    where: Mapping[str, object] | None = None,
    start: str | float | None = None,
    end: str | float | None = None,
    time_unit: str | None = None,
    duration: str | None = None,
    time_marks: str | None = None,
    cumulative: bool | None = None,
    absent: str | None = None,
    window: int | None = None,
    line_list: bool = False,
    delays: Any = None,
    late: Any = None,
    weekdays: bool | Sequence[float] | None = None,
    imported: str | None = None,
    streams: Mapping[str, Any] | Sequence[str] | None = None,
    surveys: Mapping[str, str] | None = None,
    groups: str | None = None,
    contacts: Any = None,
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
        cases: The column of counts. A blank cell or NA is a missing report, and one such as
            <5 or 1-4 is a range.
        births: The column of births during each row's interval.
        removals: The column of recoveries and deaths in each interval, for the exact method.
        population: A column, one number, or one for each group by its name.
        covariates: Further columns for a model's rates to read.
        demography: A second source, with a row of births and population for each year.
        where: Keep only the rows with these values, such as `{"town": "London"}`.
        start: The first time to keep.
        end: The last time to keep.
        time_unit: "day", "week" or "year". A time column with such a name needs none.
        duration: The column of each record's length, where they differ.
        time_marks: "start" if times open their intervals, or "end" if they close them.
        cumulative: Whether the counts are running totals. By default the file shows it.
        absent: What an absent row is: "missing", "zero", or "carried" into the next report.
            Unless the counts show otherwise, it is missing.
        window: How many intervals each count is the sum of, where they overlap.
        line_list: Whether each row is one case, dated by `time`.
        delays: The law of the time from infection to a report's date, such as "gamma(8d,4d)" by
            its mean and standard deviation; or a list of laws, which add.
        late: The law of the time from a row's date until its cases are in the file.
        weekdays: Whether the day of the week affects the reports. By default a fit decides.
        imported: The column of cases infected elsewhere, beside the local ones in `cases`.
        streams: Further columns of reports, each with its delays or `None`, such as
            `{"deaths": "gamma(20d,8d)"}`. In place of the delays, a mapping may give a column's
            own `delays`, `window`, `absent`, `cumulative`, `weekdays` and `late`, and with
            `"events": False` say that it counts a compartment. The last four default to the file's.
        surveys: Columns of positives, each with that of the people tested.
        groups: The column that names groups which infect each other, such as ages. Each needs its
            population.
        contacts: A file or data frame whose first row and column name the groups. A cell is the
            contacts that one person of its row has with its column.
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
    for name in (
        "time",
        "cases",
        "births",
        "removals",
        "duration",
        "imported",
        "versions",
        "groups",
    ):
        if (column := getattr(o, name)) is not None:
            setattr(o, name, str(column))
    if not isinstance(o.where, Mapping | None):
        raise InputError('Give option `where` a mapping, such as {"town": "London"}.')
    o.where = {str(column): value for column, value in (o.where or {}).items()}
    o.covariates = [o.covariates] if isinstance(o.covariates, str) else o.covariates
    o.streams, o.surveys = named_streams(o.streams, o.surveys)
    if o.groups is None and o.contacts is not None:
        raise InputError("Name the column of the groups with option `groups` to use the contacts.")
    if o.groups is not None and isinstance(o.population, int | float):
        advice = "give option `population` a column, or values such as young=2e5,old=4e5"
        raise InputError(f"Each group needs its own population; {advice}.")
    o.people = {}
    if isinstance(o.population, Mapping):
        if o.groups is None:
            raise InputError("Give option `groups` to use a population for each group.")
        o.people, o.population = {folded(str(k)): x for k, x in o.population.items()}, None
    check_choice("absent", o.absent, ABSENT)
    check_range("window", o.window, 1, LONGEST)
    o.window = o.window and int(o.window)
    overlaps, totals = (o.window or 1) > 1, ("cumulative", o.cumulative)
    clashes = {"line_list": [totals, ("window", overlaps), ("duration", o.duration)]}
    clashes["line_list"].append(("streams", o.streams))
    clashes["window"] = [totals, ("absent", o.absent == "carried"), ("duration", o.duration)]
    clashes["window"] += [(name, getattr(o, name)) for name in ("imported", "versions", "removals")]
    for name in ["line_list"] * bool(o.line_list) + ["window"] * overlaps:
        for other in (other for other, given in clashes[name] if given):
            raise InputError(f"Option `{name}` and option `{other}` cannot go together; drop one.")
    return o


def read_table(
    source: Any, by: str | None, guess: bool = False, flows: bool = True, **options: Any
) -> Reading:
    """With `guess`, a choice that the user must make is made for them, to show what is there.

    Counts that are not of `flows`, such as prevalence, are never taken for totals or as carried.
    """
    o = _checked_options(source, options)
    where, keys = o.where, [*filter(None, (by, o.groups)), *o.where]
    named = o.time, o.cases, o.births, o.population, o.imported, o.versions, *keys
    further = [*o.streams, *o.surveys.values()]
    names = [x for x in named if isinstance(x, str)] + further
    whole = Table.load(source, names, o, o.sheet)
    whole = whole if o.line_list or further else long_form(whole, o.time, o.cases, keys)
    yearly = None if o.demography is None else Table.load(o.demography, keys, o)
    table = whole.where(where)
    if not o.line_list and is_line_list(whole, o, keys):
        if not guess:
            raise InputError(
                f"Times are repeated in {table.name}, and no column is named as counts; if each "
                "row is a case, give option `line_list`, and if not, option `cases`."
            )
        o.line_list = True
    imported, published = (whole.find(key, getattr(o, key)) for key in ("imported", "versions"))
    aside = [name for name in (imported, published) if name]
    taken = {*aside, *(whole.require("streams", name) for name in further)}
    taken -= {whole.find("cases", None, [o.cases or ""])} - set(aside)
    rest = whole.with_cells(whole.cells.drop(columns=list(taken))) if taken else whole
    for option in ("time", "cases") if aside else ():
        if whole.find(option, None, [getattr(o, option) or ""]) in aside:
            other = "imported" if plain(getattr(o, option)) == plain(imported or "") else "versions"
            raise InputError(f"Give option `{option}` and option `{other}` different columns.")
    layout = find_layout(rest, o, keys, yearly_columns(yearly) if yearly else (), guess)
    if imported:
        layout = replace(layout, columns=layout.columns | {"imported": imported})
    dated = published or o.as_of is not None or o.late is not None
    versions = Versions.of(whole, layout.times, published, o) if dated else None
    if by is None and not layout.lines and not o.groups:
        by = _unnamed_grouping(table, layout, versions, guess)
    parts = {"": table} if by is None else table.split(table.require("by", by))
    group = o.groups and table.require("groups", o.groups)
    if group and by and group == table.require("by", by):
        raise InputError("Give option `by` and option `groups` different columns, or drop one.")
    groups = {key: rows.split(group) if group else {"": rows} for key, rows in parts.items()}
    is_file = isinstance(o.contacts, str | Path) or hasattr(o.contacts, "read")
    contacts = read_contacts(o.contacts) if is_file else o.contacts
    columns = [whole.require("by", key) for key in dict.fromkeys([*keys, by]) if key]
    layout = replace(layout, flows=flows and layout.observed != "prevalence")

    def latest(rows: Table, assembler: Assembler) -> Table:
        own = assembler.layout.columns["cases"] if further else None
        return versions.latest(rows, own) if versions else rows

    def decide(first: Assembler) -> Assembler:
        sample = [*islice((x for each in groups.values() for x in each.values()), _SAMPLE)]
        found = _decided(
            first,
            [latest(rows, first) for rows in sample],
            lambda: (latest(x, first) for x in _some_series(whole, columns)) if where else None,
        )
        return _scheduled(found, sample, versions) if further else found

    streams = [*columns_of(whole, layout, o, decide)]
    assembler = decide(Assembler(layout, o))
    layout = replace(assembler.layout, notes=(*assembler.layout.notes, *table.warnings))
    assembler = replace(assembler, layout=layout)

    def single(rows: Table, every: Table, name: str, where: Mapping[str, object]) -> Series:
        if versions:
            versions.check(rows)
        series = assembler.series(latest(rows, assembler), name)
        series = series if yearly is None else add_demography(series, yearly, where)

        if group and folded(name) in o.people:
            series = series.with_columns(population=o.people[folded(name)])
        series = _reported(series, (rows, every), assembler, versions)
        for stream in streams:
            own = partial(_reported, tables=(rows, every), by=stream.assembler, versions=versions)
            series = stream.added(series, latest(rows, stream.assembler), own)
        return series

    def one(key: str, name: str, where: Mapping[str, object]) -> Series:
        if not group:
            return single(parts[key], parts[key], name, where)
        each = []
        for label, rows in groups[key].items():
            try:
                each.append(single(rows, parts[key], label, {**where, o.groups: label}))
            except InputError as error:
                raise InputError(in_group(label, str(error))) from None
        return Series.of_groups(each, contacts, name)

    if by is None:
        name = " ".join(map(str, where.values())) or Path(table.name.removesuffix(".gz")).stem
        return Reading([one("", name, where)], layout, by, table.remarks)
    stack, reports = list[Any](), 0
    for name in parts:
        try:
            stack.append(series := one(name, name, where | {by: name}))
            reports += series.cases.size
        except InputError as error:
            stack.append(Unreadable(name, str(error)))
        advice = f"absent rows count too, so check the times of '{name}' and those before it"
        check_limit(table.name, "reports", reports, advice)
    if all(isinstance(series, Unreadable) for series in stack):
        raise InputError(stack[0].reason)
    return Reading(stack, layout, by, table.remarks)


def _unnamed_grouping(
    table: Table, layout: Layout, versions: Versions | None, guess: bool
) -> str | None:
    """A column that tells several series apart, which the user has to name."""
    published = versions is not None and versions.column is not None
    entries = versions.pairs() if versions and published else layout.times.values
    group = grouping_column(table, {*layout.times.columns, *layout.columns.values()}, entries)
    if guess or group is None:
        return group
    if not published and plain(group) in _names.VERSIONS:
        raise InputError(
            f"Times are repeated in {table.name}; if column '{group}' says when each value "
            f"was published, give option `versions` {group}, and if not, option `by` {group}."
        )
    first = table.cells[group].iloc[table.kept[0]]
    raise InputError(
        f"Times are repeated in {table.name}, which has a series for each {group}; give "
        f"option `where` one, such as {group}={first}, or give option `by` {group}."
    )


def _some_series(whole: Table, columns: list[str]) -> Iterator[Table]:
    """The first few that these columns tell apart."""
    codes = np.zeros(len(whole.kept), int)
    for own, texts in map(whole.distinct, columns):
        codes = np.unique(codes * len(texts) + own, return_inverse=True)[1]
    rows = np.flatnonzero(codes < _SAMPLE)
    rows = rows[np.argsort(codes[rows], kind="stable")]
    return map(whole.rows, np.split(rows, np.flatnonzero(np.diff(codes[rows])) + 1))


def _decided(
    assembler: Assembler, own: list[Table], peers: Callable[[], Iterable[Table] | None]
) -> Assembler:
    """With what the counts are, once for the whole file. `peers` include series left out."""
    layout, o = assembler.layout, assembler.o
    chosen = cache(lambda: [*map(assembler.glance, own)])
    sample = cache(lambda: [*map(assembler.glance, peers() or ())] or chosen())

    def known(series: Callable[[], list[Rows]]) -> Callable[[], list[np.ndarray]]:
        def columns() -> list[np.ndarray]:
            each = (without_lapses(x.cases) for x in series() if np.all(np.diff(x.times)))
            return [x[~np.isnan(x)] for x in each]

        return columns

    totals, notes, overlaps = bool(o.cumulative), list[str](), (o.window or 1) > 1
    if o.cumulative is None and not (layout.lines or overlaps):
        others = known(sample) if layout.flows else None
        totals, notes = are_totals(layout.columns["cases"], known(chosen), others, assembler.timed)
    if layout.lines:
        rule, notes = (
            o.absent or "zero",
            ["Each row was counted as a case."] * ("cases" not in layout.columns),
        )
    else:
        rule = o.absent or ("missing" if overlaps or not layout.flows else None)
    policy = Policy()
    if rule or not totals:
        policy = policy_for(rule, sample if rule else chosen, assembler.ends, layout.lines)
    return Assembler(replace(layout, cumulative=totals, notes=(*layout.notes, *notes)), o, policy)


def _scheduled(assembler: Assembler, sample: list[Table], versions: Versions | None) -> Assembler:
    """Beside a more frequent stream. It is judged on the whole file, so no cut changes it."""
    layout, o = assembler.layout, assembler.o
    if not layout.flows or o.absent == "missing" or o.window:
        return assembler
    if versions:
        ever = replace(versions, known_by=np.inf)
        sample = [ever.latest(rows, layout.columns["cases"]) for rows in sample]
    every = schedule_of(map(assembler.glance, sample))
    return Assembler(layout, o, Policy(every=every)) if every > 1 else assembler


def _reported(
    series: Series, tables: tuple[Table, Table], by: Assembler, versions: Versions | None
) -> Series:
    """The `tables` have all the versions of the series, and those of any other groups too."""
    layout, o, (table, every) = by.layout, by.o, tables
    if not (versions or o.imported or o.delays is not None or o.weekdays is not None):
        return series
    opens, now = layout.opens, None
    if versions:
        now = versions.now(every)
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
        return versions.learnt(series, table, layout)
    return series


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
