"""A table whose columns are known, and the series that it held at any time."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from dataclasses import replace
from functools import cache, partial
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


class Reading(NamedTuple):
    stack: list[Any]
    layout: Layout
    by: str | None
    remarks: list[str]  # on the file's form


def _checked(o: Options) -> Options:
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


class Opened(NamedTuple):
    """A file whose columns are known, to be read as it stood at any time."""

    o: Options
    by: str | None
    guess: bool
    flows: bool
    whole: Table
    table: Table  # the rows that option `where` keeps
    yearly: Table | None
    layout: Layout
    published: str | None

    @staticmethod
    def of(o: Options, by: str | None, guess: bool, flows: bool) -> "Opened":
        return Opened(o, by, guess, flows, *_loaded(o.source, _checked(o), by, guess))

    def read(self, as_of: str | float | None) -> Reading:
        o = copy(self.o)
        o.as_of = as_of
        return _assembled(self._replace(o=o))

    def publications(self) -> np.ndarray | None:
        """The times of the versions, if it has any."""
        if not self.published:
            return None
        versions = Versions.of(self.whole, self.layout.times, self.published, self.o)
        times = np.unique(versions.published[self.table.kept])
        return times[times <= versions.known_by]


def _loaded(
    source: Any, o: Options, by: str | None, guess: bool
) -> tuple[Table, Table, Table | None, Layout, str | None]:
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
    return whole, table, yearly, layout, published


def _assembled(file: Opened) -> Reading:
    o, by, guess, flows, whole, table, yearly, layout, published = file
    where, keys = o.where, [*filter(None, (by, o.groups)), *o.where]
    further = bool(o.streams or o.surveys)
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
