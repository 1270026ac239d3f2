"""What the absent rows of a series are: missing, zero, or carried into the next report."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ._intervals import Tiling, absent_note, finest_step, is_even, spread, tile, usual_gap
from ._reporting import LEAST, MOST, NEUTRAL, WINDOW, Unclear
from ._rows import Rows
from ._trend import Reports

ABSENT = "missing", "zero", "carried"
LONGEST = 62  # rows that one report may sum

_SETTLED, _LIKELY = 6.0, 2.0  # log odds
_LONE = 9.0  # those for one gap by itself, of which a file may have many
_LONG = 5  # rows in a gap that is seldom an accident
_CUSTOM = 1.0  # those for rows that are absent on a schedule, before the counts are seen
_WEEKDAYS = 0.25  # the standard deviation of a log count that the day of the week may explain
_OPTION = "(option `absent`)"


class Policy(NamedTuple):
    """For a whole file."""

    rule: str | None = None  # None if each series' counts are to show it
    step: float | None = None  # the length of a row, where absent rows are zero
    ends: Rows | None = None  # the first and last times, to which zeros reach
    lean: float = 0.0  # the log odds that rows absent on a schedule are carried
    note: str = ""
    blanks: bool = False  # whether the rule is for blank cells, as the file has no absent row
    every: int = 1  # rows from one report to the next, in a column that is blank between


def policy_for(
    rule: str | None, sample: Callable[[], Iterable[Rows]], ends: Callable[[], Rows], lines: bool
) -> Policy:
    """From a `sample` of the file's series. With `lines`, those have been counted from a list."""
    if rule == "missing":
        return Policy(rule)
    series = [rows for rows in sample() if len(rows) > 1 and np.all(np.diff(rows.times) > 0)]
    even = all(is_even(rows.times) for rows in series)
    if rule == "carried" or (rule is None and even):
        return Policy(rule, blanks=even and bool(rule))
    gaps = np.concatenate([[], *(np.diff(rows.times) for rows in series)])
    if not len(gaps) and not len(gaps := np.diff(np.unique(ends().times))):
        return Policy(rule)
    step = finest_step(gaps, 1 if rule else 2, lines) or usual_gap(gaps)
    if rule:
        return Policy(rule, step, ends(), blanks=even and not lines)
    odds = _zero_odds(series, step)
    if odds > _SETTLED:
        note = "The file has no count of 0, and rows are absent where cases are few"
        return Policy("zero", step, ends(), note=f"{note}, so they were taken for zeros {_OPTION}.")
    found = [x.odds for rows in series[:20] for x in _Grid.of(rows).stretches() if x.regular]
    lean = np.mean(sorted(found, key=abs)[-5:]) if len(series) > 1 and found else 0.0
    note = "No count is 0; if times without cases have no row, set option `absent` to zero."
    return Policy(lean=float(lean), note=Unclear(note) if odds > _LIKELY else "")


def _zero_odds(series: list[Rows], step: float) -> float:
    """That rows are absent for want of cases, against their being lost at random."""
    if not series or np.nanmin([np.nanmin(x.rough, initial=np.inf) for x in series]) != 1:
        return -np.inf
    odds, near = 0.0, np.array([1, 1, 1, 0, 1, 1, 1.0])
    for rows in series:
        position = np.round((rows.times - rows.times[0]) / step).astype(int)
        if not 7 <= position[-1] < 50 * len(rows):
            continue
        counts, given = np.zeros((2, position[-1] + 1))
        counts[position], given[position] = np.nan_to_num(rows.rough, nan=1.0), 1.0
        total, seen, every = (np.convolve(x, near, "same") for x in (counts, given, 1 + 0 * given))
        none, unseen = ((1 + (total + 0.5) / (n + 0.5) / 5) ** -5 for n in (every, seen))
        lost = np.clip(1 - given.mean(), 1e-3, 0.999)
        present = np.log1p(-none) - np.log1p(-lost) - np.log1p(-unseen)
        odds += np.where(given > 0, present, np.log(np.maximum(none, 1e-4) / lost)).sum()
    return float(odds)


class _Stretch(NamedTuple):
    """Reports that follow absent rows, and lie close together."""

    rows: np.ndarray
    regular: bool
    odds: float  # the logarithm of those that they hold the absent rows' cases


class _Grid(NamedTuple):
    rows: Rows
    tiling: Tiling
    finer: bool  # whether its step is shorter than the usual gap

    @staticmethod
    def of(rows: Rows, step: float | None = None) -> "_Grid":
        durations = rows.columns.get("duration")
        finer = None if step or durations is not None else finest_step(np.diff(rows.times))
        return _Grid(
            rows, tile(rows.times, durations, rows.opens, rows.row, step=step or finer), bool(finer)
        )

    def covers(self) -> np.ndarray:
        """How many intervals each report would hold, if all absent rows were carried."""
        position, way = self.tiling.position, -1 if self.rows.opens else 1
        gaps, ages = np.diff(position)[::way], np.abs(position[::way] - position[::way][0])
        # The report at the end has no neighbour, so it is taken to be like that a week away.
        weekly = gaps[ages[1:] == 7] if self.rows.days(self.tiling.usual) == 1 else gaps[:0]
        first = weekly[0] if len(weekly) else gaps[0] if gaps[:2].tolist() == [*gaps[:1]] * 2 else 1
        return np.append(first, gaps)[::way].astype(int)

    def stretches(self) -> list[_Stretch]:
        rows, position, days = self.rows, self.tiling.position, self.rows.days(self.tiling.usual)
        known = ~np.isnan(rows.rough) & (rows.rough >= 0) & np.isfinite(rows.rough)
        if position[-1] < len(rows) or known.sum() < 8 or days > 32:
            return []
        if np.ptp(rows.columns.get("duration", 0.0)) > 0.15 * self.tiling.usual:
            return []  # each record says what it covers
        covers = self.covers()
        after = np.flatnonzero((covers > 1) & (covers <= LONGEST))
        reach = np.diff(position[after]) <= np.maximum(7 * (days < 2), covers[after][1:])
        groups = np.split(after, np.flatnonzero(~(reach | (np.diff(after) == 1))) + 1)
        if not len(after) or len(groups) * len(rows) > 2e6:
            return []
        patterns = np.zeros((len(rows), len(groups)))
        for j, group in enumerate(groups):
            patterns[group, j] = np.log(covers[group])
        schedules = [self._is_regular(group, covers) for group in groups]
        odds = self._odds(known, np.where(covers > LONGEST, 1, covers), patterns, schedules)
        return list(map(_Stretch, groups, schedules, odds))

    def _is_regular(self, group: np.ndarray, covers: np.ndarray) -> bool:
        at, lengths = self.tiling.position[group], covers[group]
        weekly = np.isin(at * 100 + lengths, np.r_[at - 7, at + 7] * 100 + np.tile(lengths, 2))
        alike = (np.diff(lengths) == 0) & (np.diff(group) == 1)
        repeated = weekly | np.append(alike, False) | np.append(False, alike)
        return bool(len(group) >= 3 and repeated.mean() > 0.75)

    def _odds(
        self, known: np.ndarray, covers: np.ndarray, patterns: np.ndarray, regular: list[bool]
    ) -> list[float]:
        """Under the right reading, rates do not go with the lengths of the gaps."""
        position, counts, ones = self.tiling.position, self.rows.rough, np.ones(len(covers), int)
        days, ends = self.rows.days(self.tiling.usual), position + (covers - 1) * self.rows.opens
        readings = [
            Reports(rows, window, counts, 1.0 * window, 0.0 * ones, days)[known]
            for rows, window in ((position, ones), (ends, covers))
        ]
        scatter, misfits = min(reports.scatter.value for reports in readings), []
        steps = np.abs(np.diff(patterns, axis=0))
        contrast = np.maximum((steps**2).sum(0) / np.maximum(steps.sum(0), 1e-9), 1e-3)
        for reports in readings:
            fit = reports.regression(patterns[known], 1 / (scatter + reports.noise))
            information = np.diag(fit.information) + 1e-9
            variance = 1 / information + (_WEEKDAYS / contrast) ** 2 * (days < 2)
            misfits.append((fit.score / information) ** 2 / variance)
        return ((misfits[0] - misfits[1]) / 2 + _CUSTOM * np.array(regular)).tolist()

    def filled(self, carried: np.ndarray | None, births: bool = False) -> Rows:
        """With a row for each interval. The new ones are zero unless some reports are `carried`."""
        rows, edges, position, usual = self.rows, *self.tiling[:3]
        covers = np.ones(len(rows), int) if carried is None else np.where(carried, self.covers(), 1)
        cases = np.where(covers > LONGEST, np.nan, rows.cases)
        covers = np.where(covers > LONGEST, 1, covers)
        position = position + (covers - 1) * rows.opens
        before, after = max(covers[0] - 1 - position[0], 0), position[-1] + 2 - len(edges)
        edges = np.r_[
            edges[0] - usual * np.arange(before, 0, -1),
            edges,
            edges[-1] + usual * np.arange(1, after + 1),
        ]
        position, absent = position + before, 0.0 if carried is None else np.nan
        given = {name: x for name, x in rows.columns.items() if name != "duration"}
        given |= {WINDOW: 1.0 * covers} if covers.max() > 1 else {}
        if births and "births" in given:
            given["births"] = given["births"] / covers
        columns = {"duration": np.diff(edges)}
        for name, values in (given | {"cases": cases}).items():
            if name in ("cases", "removals") or name in NEUTRAL:
                columns[name] = np.full(len(edges) - 1, NEUTRAL.get(name, absent))
            else:
                columns[name] = spread(name, values, position, edges)
            columns[name][position] = values
        cases = columns.pop("cases")
        lines = rows.lines[
            np.minimum(np.searchsorted(position, np.arange(len(cases))), len(rows) - 1)
        ]
        return replace(
            rows, times=edges[1:], cases=cases, columns=columns, opens=False, lines=lines
        )


def positions(rows: Rows) -> np.ndarray:
    """Each row's place among the intervals that a series would give them."""
    if len(rows) < 2 or (is_even(rows.times) and "duration" not in rows.columns):
        return np.arange(len(rows))
    return _Grid.of(rows).tiling.position


def are_often_absent(rows: Rows) -> bool:
    if is_even(rows.times):
        return False
    grid = _Grid.of(rows)
    gaps = np.count_nonzero(np.diff(grid.tiling.position) > 1)
    return grid.finer or bool(gaps >= max(4, len(rows) / 10))


def blanks_as_absent(rows: Rows, policy: Policy) -> Rows:
    """Some files have a row for each day, and leave it blank where others would have none."""
    blank = np.isnan(rows.rough)
    if not blank.any() or rows.columns.keys() - {"population", "duration", LEAST, MOST}:
        return rows  # a blank row's births or covariates are its own
    blank[len(blank) - np.argmin(blank[::-1]) :] = policy.rule == "zero"
    if not blank.any() or np.sum(~blank) < 2:
        return rows
    if policy.blanks:
        return rows[~blank].noting(f"No row is absent, so blanks were taken for such {_OPTION}.")
    if policy.rule or blank.sum() < 6 or not is_even(rows.times):
        return rows
    stretches = _Grid.of(rows[~blank]).stretches()
    return rows[~blank] if any(x.regular and x.odds > -_LIKELY for x in stretches) else rows


def with_absent_rows(rows: Rows, policy: Policy, totals: bool = False) -> Rows:
    """Rows that stay absent are missing reports."""
    if policy.rule == "zero":
        return _with_zeros(rows, policy)
    if len(rows) < 2 or (is_even(rows.times) and "duration" not in rows.columns):
        return rows
    grid = _Grid.of(rows)
    if not (absent := grid.tiling.position[-1] + 1 - len(rows)):
        return rows
    carried, notes = np.zeros(len(rows), bool), [policy.note] * bool(policy.note)
    if policy.rule == "carried":
        carried |= True
        notes = [
            f"The cases of {absent:,} absent rows were taken to be in the next report {_OPTION}."
        ]
        if len(long := np.flatnonzero(grid.covers() > LONGEST)):
            cause = f"Over {LONGEST} rows are absent before {rows.named(long)}"
            notes.append(f"{cause}, so such a report is missing.")
    elif policy.rule is None:
        notes += _judged(grid, policy.lean, carried)
    adjacent = np.diff(grid.tiling.position).min() == 1
    if not carried.any() and not (grid.finer and (adjacent or policy.rule)):
        return rows.noting(*notes)
    if left := absent - np.sum(
        np.diff(grid.tiling.position)[carried[:-1] if rows.opens else carried[1:]] - 1
    ):
        notes.append(absent_note(left))
    return grid.filled(carried, births=not totals).noting(*grid.tiling.notes, *notes)


def _judged(grid: _Grid, lean: float, carried: np.ndarray) -> list[str]:
    """Marks the reports that hold absent rows' cases, and gives the notes."""
    rows, unsure = grid.rows, []
    for stretch, regular, odds in grid.stretches():
        if regular and abs(odds) < _SETTLED and lean:
            odds = lean
        long = odds > _LIKELY and grid.covers()[stretch].min() >= _LONG
        carried[stretch] = odds > (0 if regular or long else _LONE)
        if abs(odds) < _SETTLED and (regular or long):
            unsure.append(stretch)
    notes, held = [], np.flatnonzero(carried)
    if len(held):
        which = "The report at {} seems" if len(held) == 1 else "The reports at {} seem"
        effect = f"to hold the cases of absent rows too, and were read so {_OPTION}."
        notes.append(
            f"{which.format(rows.named(held))} {effect.replace('were', 'was', len(held) == 1)}"
        )
    if unsure:
        cause = f"From {rows.time(unsure[0][0])}, rows are absent, and the counts"
        cause += " do not show whether their cases are in the next report"
        notes.append(Unclear(f"{cause}; set option `absent` to carried or missing."))
    return notes


def _with_zeros(rows: Rows, policy: Policy) -> Rows:
    if policy.step is None or policy.ends is None:
        return rows
    given, step, ends = len(rows), policy.step, policy.ends
    for side, way in ((0, -1), (-1, 1)):
        gap = way * (ends.times[side] - rows.times[side]) / step
        if (count := np.floor(gap + 0.15)) >= 1:
            time = ends.times[side] if gap - count < 0.15 else rows.times[side] + way * count * step
            rows, k = rows[np.insert(np.arange(len(rows)), side, side)], side
            rows.times[k], rows.cases[k] = time, 0.0
            for name, values in rows.columns.items():
                values[k] = NEUTRAL.get(name, 0.0 if name == "removals" else values[k])
            if "duration" in ends.columns:
                rows.columns["duration"][k] = ends.columns["duration"][side]
    if len(rows) < 2:
        return rows
    grid = _Grid.of(rows, step)
    if not (absent := grid.tiling.position[-1] + 1 - given):
        return rows
    notes = [policy.note or f"{absent:,} absent rows were taken for zeros {_OPTION}."]
    gaps = np.diff(grid.tiling.position)
    if gaps.max() > max(365, 0.75 * gaps.sum()):
        k = int(np.argmax(gaps))
        cause = f"No case lies between {rows.time(k)} and {rows.time(k + 1)}"
        notes.append(f"{cause}; if a date is wrong, correct it, or give option `start` or `end`.")
    return grid.filled(None).noting(*grid.tiling.notes, *notes)
