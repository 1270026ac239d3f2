"""From the rows of a table that belong to one series, to its counts in each interval."""

import re
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._errors import InputError
from ._absent import Policy, are_often_absent, blanks_as_absent, positions, with_absent_rows
from ._clock import Clock
from ._corrections import corrected
from ._layout import Layout
from ._lines import counted, imported_flags, undated
from ._mistaken import refuse_restart
from ._ranges import counts_in, note_on
from ._reporting import IMPORTED, LEAST, MOST, WINDOW
from ._rolling import unrolled
from ._rows import Rows
from ._schedule import summed
from ._series import Series
from ._table import Options, Table
from ._totals import doubt_about, rises, without_lapses

_OF_SERIES = "births", "population", "removals", "duration"  # the arguments of `Series`


@dataclass(frozen=True)
class Assembler:
    """What holds for all the series of a file."""

    layout: Layout
    o: Options
    policy: Policy = Policy()  # noqa: RUF009
    _alike: dict[bytes, tuple[Series, np.ndarray]] = field(default_factory=dict, init=False)

    @cached_property
    def _axis(self) -> tuple[Clock, np.ndarray]:
        """The clock, and the times of the file's rows on it."""
        times = self.layout.times
        clock, numbers = Clock.of(times.values, self.o.time_unit or times.unit)
        if self.layout.lines and not clock.decimal_years:
            numbers = np.ceil(numbers)  # a case at 2.4 is in the interval that ends at 3
        return clock, numbers

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        times, column = self.layout.times.values, self.layout.times.columns[-1]
        return _limit(times, column, "start", self.o.start), _limit(
            times, column, "end", self.o.end
        )

    @property
    def timed(self) -> bool:
        return self._axis[0].unit is not None

    def ends(self) -> Rows:
        """The file's first and last times, within those that are asked for."""
        (clock, times), durations = self._axis, self.layout.times.durations
        start, end = self._bounds
        end = end if self.o.as_of is None else min(end, clock.number(self.o.as_of, "as_of"))
        times = times if np.isfinite(times).any() else np.zeros(1)  # each series says what is wrong
        which = np.array([np.nanargmin(times), np.nanargmax(times)])
        columns = {} if durations is None else {"duration": durations[which]}
        return Rows(
            np.clip(times[which], start, end), np.zeros(2), columns, clock, False, which, str
        )

    def glance(self, table: Table) -> Rows:
        """The times and counts alone, without the rows at fault, for judging the file."""
        (clock, times), layout = self._axis, self.layout
        table = table.rows(np.isfinite(times[table.kept]))
        table = table.rows(np.argsort(times[table.kept], kind="stable"))
        name, durations = layout.columns.get("cases"), layout.times.durations
        try:
            cases, columns = counts_in(table, name, self._zeros) if name else (None, {})
        except InputError:
            cases, columns = table.parsed(str(name), whole=True), {}
        if durations is not None:
            columns["duration"] = durations[table.kept]
        elif "duration" in layout.columns:
            table = table.rows(np.arange(0))  # each record says what it covers
            cases, columns = np.zeros(0), {}
        cases = np.ones(len(table.kept)) if cases is None else cases
        cases, lines = np.where(np.isinf(cases), np.nan, cases), np.arange(len(cases))
        rows = Rows(times[table.kept], cases, columns, clock, layout.opens, lines, table.place)
        return counted(rows) if layout.lines and len(rows) else rows

    @property
    def _zeros(self) -> bool:
        return self.o.absent == "zero"

    def series(self, table: Table, name: str) -> Series:
        """Replicates differ only in their counts, so the first is checked for all."""
        layout, (key, counts) = self.layout, self._plain(table)
        if like := self._alike.get(key):
            series = like[0].with_cases(counts[like[1]], name)
        else:
            series = self._series(table, name)
            order = np.argsort(self._axis[1][table.kept])
            if key and series.is_plain and np.array_equal(series.cases, counts[order]):
                self._alike.clear()
                self._alike[key] = series, order
        if self.o.cumulative is None and layout.flows and not (layout.cumulative or self.o.window):
            notes = doubt_about(series.cases, self.timed)
            return series.with_notes(*notes) if notes else series
        return series

    def _plain(self, table: Table) -> tuple[bytes, np.ndarray]:
        """All but the counts as a key, if those are whole and need no reading; and the counts."""
        layout, o = self.layout, self.o
        if layout.cumulative or layout.lines or o.window or o.imported:
            return b"", np.zeros(0)
        counts = table.parsed(layout.columns["cases"], whole=True)
        people = o.population if not isinstance(o.population, str | None) else np.inf
        if "population" in layout.columns:
            people = table.parsed(layout.columns["population"], whole=True).min()
        if not (counts.min() >= 0 and counts.max() < people) or (counts % 1).any():
            return b"", counts
        others = [x for role, x in layout.columns.items() if role != "cases"]
        codes = (table.distinct(x)[0][table.kept] for x in (*others, *layout.covariates.values()))
        return b"".join(x.tobytes() for x in (self._axis[1][table.kept], *codes)), counts

    def _series(self, table: Table, name: str) -> Series:
        table, notes = self._dated(table)
        table = table.rows(np.argsort(self._axis[1][table.kept], kind="stable"))
        rows = self._within(table, self._wanted(table))
        rows = replace(rows, notes=(*notes, *rows.notes))
        columns, o = dict(rows.columns), self.o
        given = {key: columns.pop(key) for key in _OF_SERIES if key in columns}
        if not isinstance(o.population, str | None):
            given["population"] = o.population
        series = Series(
            (rows.times * 86400).astype("datetime64[s]") if rows.clock.dates else rows.times,
            rows.cases,
            **given,
            covariates=columns,
            time_marks="start" if rows.opens else "end",
            time_unit=o.time_unit or self.layout.times.unit,
            name=name,
            place=rows.place,
        )
        notes = [*self.layout.notes, *rows.notes]
        return series.with_notes(*notes) if notes else series

    def _dated(self, table: Table) -> tuple[Table, list[str]]:
        times, notes = self.layout.times, []
        if self.layout.lines and (blank := undated(table, times.columns)).any():
            if blank.all():
                raise table.fault(times.columns[-1], blank, "is no date, and no other case has one")
            cause = f"{blank.sum():,} of {len(blank):,} rows have no '{times.columns[-1]}'"
            notes.append(
                f"{cause} (first: {table.place(int(np.argmax(blank)))}), and were left out."
            )
            table = table.rows(~blank)
        values = times.values[table.kept]
        if (unread := ~np.isfinite(values)).any():
            for part in times.columns[:-1]:
                codes, texts = table.distinct(part)
                table.refuse(part, np.array(texts)[codes[table.kept]] == "", "must be filled in")
            raise table.fault(times.columns[-1], unread, f"is not {times.expected}")
        if times.kind == "numbers" and not self.layout.lines:
            refuse_restart(table, times.columns[-1], values)
        return table, notes

    def _within(self, table: Table, wanted: range) -> Rows:
        """The rows left out may show what those kept cover, unless they cannot be read."""
        times, overlaps = self._axis[1][table.kept], (self.o.window or 1) > 1
        may_carry = self.policy.rule in (None, "carried") and not self.layout.cumulative
        may_carry |= self.policy.every > 1
        if len(wanted) < len(times) and (overlaps or may_carry):
            with suppress(InputError):
                if WINDOW in (rows := self._read(table, False)).columns or overlaps:
                    rows = rows[(rows.lines >= wanted.start) & (rows.lines < wanted.stop)]
                    window = rows.columns.get(WINDOW, np.ones(len(rows)))
                    cut = window > np.arange(len(rows)) + 1
                    rows.cases[cut], window[cut] = np.nan, 1.0
                    return rows
        continued = bool(wanted.start and self.layout.cumulative)  # a rise needs the total before
        return self._read(table.rows(np.arange(wanted.start - continued, wanted.stop)), continued)

    def _read(self, table: Table, continued: bool) -> Rows:
        rows = counted(self._rows(table)) if self.layout.lines else self._rows(table)
        # A series has the words for repeated times.
        return self._counts(rows, continued) if np.all(rows.times[1:] > rows.times[:-1]) else rows

    def _wanted(self, table: Table) -> range:
        """Of a table that is in order of time."""
        if self.o.start is None and self.o.end is None:
            return range(len(table.kept))
        (clock, times), (start, end) = self._axis, self._bounds
        times = times[table.kept]
        first, last = np.searchsorted(times, start), np.searchsorted(times, end, "right")
        if first >= last:
            span = f"times run from {clock.text(times[0])} to {clock.text(times[-1])}"
            raise InputError(f"No row lies between option `start` and option `end`; {span}.")
        return range(first, last)

    def _rows(self, table: Table) -> Rows:
        layout, (clock, times) = self.layout, self._axis
        cases, columns = np.ones(len(table.kept)), dict[str, np.ndarray]()
        if "cases" in layout.columns:
            cases, columns = counts_in(table, layout.columns["cases"], self._zeros)
        notes = [note_on(columns)] if columns else []
        if columns and (layout.cumulative or layout.lines):
            notes = [f"{np.count_nonzero(columns[MOST]):,} counts are suppressed, and so missing."]
            del columns[LEAST], columns[MOST]
        if layout.times.durations is not None:
            columns["duration"] = layout.times.durations[table.kept]
        for role, column in layout.columns.items():
            if role == "imported":
                columns[IMPORTED] = self._imported(table, column)
            elif role != "cases":
                columns[role] = table.values(role, column)
        columns |= {key: table.numbers(column) for key, column in layout.covariates.items()}
        lines = np.arange(len(cases))
        return Rows(
            times[table.kept], cases, columns, clock, layout.opens, lines, table.place, (*notes,)
        )

    def _imported(self, table: Table, column: str) -> np.ndarray:
        """A blank is none. Beside running totals, a column that never falls holds totals too."""
        if self.layout.lines:
            return imported_flags(table, column)
        counts = table.numbers(column, whole=True)
        table.refuse(column, (counts < 0) | np.isinf(counts), "is no count; correct or blank it")
        totals = np.fmax.accumulate(counts)
        if self.layout.cumulative and not np.any(counts < totals):
            counts = np.diff(np.nan_to_num(totals), prepend=0)
        return np.nan_to_num(counts)

    def _counts(self, rows: Rows, continued: bool) -> Rows:
        if self.policy.every > 1:
            return summed(rows, self.policy.every, self.layout.cumulative)
        if self.layout.cumulative:
            return self._rises(rows, continued)
        rows = corrected(blanks_as_absent(rows, self.policy), totals=False)
        rows = with_absent_rows(rows, self.policy)
        if (self.o.window or 1) > 1:
            rows = unrolled(rows, positions(rows), self.o.window, self.layout.means)
        return rows

    def _rises(self, rows: Rows, continued: bool) -> Rows:
        """The rise over a lone gap is left out, which keeps the series fit for every method."""
        if (lapses := np.isnan(totals := without_lapses(rows.cases)) & (rows.cases == 0)).any():
            where = rows.named(np.flatnonzero(lapses))
            rows = rows.having(totals, f"The total is 0 at {where}, which was taken for no report.")
        known, policy = rows[~np.isnan(rows.cases)], self.policy
        if policy.rule == "carried" or (policy.rule is None and are_often_absent(known)):
            rows, policy = known if len(known) else rows, Policy("carried")
        given, rows = rows.cases, rises(rows, continued)
        lost = np.append(False, np.isnan(given[:-1])) & ~np.isnan(given)
        if policy.rule in (None, "missing"):
            lost[1:] |= (np.diff(positions(rows)) > 1) & ~np.isnan(given[1:])
            policy = Policy("missing")
        if lost.any():
            cause = f"{lost.sum()} totals follow a gap, so their reports are missing too"
            rows = rows.having(np.where(lost, np.nan, rows.cases), f"{cause} (option `absent`).")
        rows = with_absent_rows(corrected(rows, totals=True), policy, totals=True)
        return rows[int(np.argmax(rows.lines > 0)) :] if continued else rows


def _limit(times: np.ndarray, column: str, option: str, bound: object) -> float:
    """At the bound's own precision, so that an end of 1950 keeps all of that year."""
    dated, last = times.dtype.kind == "M", option == "end"
    if bound is None:
        return np.inf if last else -np.inf
    text = str(bound).removesuffix(" 00:00:00")
    try:
        if not dated:
            return float(text)
        if not re.fullmatch(r"\d{4}(-\d\d){0,2}", text):
            raise ValueError(bound)
        first = np.datetime64(text)
        following = first + np.array(int(last), first.dtype.str.replace("M8", "m8"))
        return float(following.astype("datetime64[D]").astype(float) - last)
    except ValueError:
        kind = "a date such as 2020-03-31" if dated else "a number"
        message = f"Give option `{option}` {kind}, like column '{column}', not '{bound}'."
        raise InputError(message) from None
