"""Files that say when each value was published, and the lateness that they show."""

from dataclasses import dataclass

import numpy as np

from .._errors import InputError
from ._cells import is_missing
from ._clock import DAYS, Clock
from ._layout import Layout
from ._ranges import counts_in
from ._reporting import WINDOW, column, rough
from ._revisions import with_completeness
from ._series import Series
from ._table import Options, Table
from ._times import Times, read_times

_RECENT_DAYS, _RECENT_ROWS = 56, 12  # the longer is how far back versions and revisions count
_FEWEST = 20  # cases from which to learn a share
_SETTLED = 0.005  # a share that is this near to 1 is complete


@dataclass(frozen=True)
class Versions:
    """For every row of a file, as numbers on its clock."""

    column: str | None  # None if the file is one version, in which a row is known from its time
    times: np.ndarray
    published: np.ndarray
    known_by: float
    clock: Clock
    lines: bool  # whether each row is a further case, which replaces nothing

    @staticmethod
    def of(table: Table, times: Times, column: str | None, o: Options) -> "Versions":
        clock, numbers = Clock.of(times.values, None)
        published = numbers
        if column is not None:
            given = read_times(table, column, column, o.date_order, o.weeks)
            own, published = Clock.of(given.values, None)
            if own.dates != clock.dates:
                raise InputError(
                    f"Column '{column}' (option `versions`) must hold "
                    f"{'dates' if clock.dates else 'numbers'}, like column '{times.columns[-1]}'."
                )
        known_by = np.inf if o.as_of is None else clock.number(o.as_of, "as_of")
        return Versions(column, numbers, published, known_by, clock, o.line_list)

    def pairs(self) -> np.ndarray:
        """A code for each row's time and version, which one series does not repeat."""
        times, versions = (
            np.unique(x, return_inverse=True)[1] for x in (self.times, self.published)
        )
        return times * len(times) + versions

    def latest(self, table: Table, name: str | None = None) -> Table:
        """The rows that stood in the file then. Faulty ones stay, to be refused in their turn.

        A row that leaves the column of this `name` blank is a revision of others only.
        """
        table = table.rows(~(self.published[table.kept] > self.known_by))
        if self.column is None or self.lines or not len(table.kept):
            return table
        if name is not None:
            (codes, texts), times = table.distinct(name), self.times[table.kept]
            blank = np.array([*map(is_missing, texts)])[codes[table.kept]]
            table = table.rows(~(blank & np.isin(times, times[~blank])))
        times, published = self.times[table.kept], self.published[table.kept]
        distinct, codes = np.unique(times, return_inverse=True)
        last = np.full(len(distinct), -np.inf)
        np.fmax.at(last, codes, published)
        return table.rows(~(published < last[codes]))

    def check(self, table: Table) -> None:
        published = self.published[table.kept]
        if self.column:
            table.refuse(self.column, ~np.isfinite(published), "is no time of publication")
        if np.all(published > self.known_by):
            asked, first = map(self.clock.text, (self.known_by, published.min()))
            raise InputError(
                f"Nothing in {table.name} was known by option `as_of` ({asked}); "
                f"it begins at {first}."
            )

    def now(self, table: Table) -> float:
        """The time of the file: that of its last version, or else the one given."""
        if self.column is None and self.known_by < np.inf:
            return self.known_by
        published = self.published[table.kept]
        return float(published[published <= self.known_by].max())

    def learnt(self, series: Series, table: Table, layout: Layout) -> Series:
        """With the completeness that the table's earlier versions show."""
        now, day = self.now(table), 1 / DAYS[series.clock.unit or "day"]
        recent = max(_RECENT_ROWS * series.interval, _RECENT_DAYS * day * bool(series.clock.unit))
        times, published = self.times[table.kept], self.published[table.kept]
        table = table.rows((published <= now) & (times > now - 2 * recent - 2 * series.interval))
        times, published = self.times[table.kept], self.published[table.kept]
        versions = np.unique(published[published >= now - recent])
        if len(versions) < 2:
            return series.with_notes(
                "There is no recent earlier version from which to learn how complete the last "
                "rows are; if they are not, give option `late`."
            )
        name = layout.columns.get("cases")
        values = rough(*counts_in(table, name)) if name else np.ones(len(times))
        rows, counts = (_arrived if self.lines else _triangle)(times, published, values, versions)
        if layout.cumulative:
            counts = np.diff(counts, prepend=np.nan)
            counts[:, 1:][:, np.diff(rows) > 1.5 * series.interval] = np.nan
        share, doubt = _chain_ladder(rows, versions, counts, recent, series.interval)
        labels = series.times - layout.opens * series.durations * column(series, WINDOW)
        share, doubt = (
            np.interp(labels, rows, share, left=1),
            np.interp(labels, rows, doubt, left=0),
        )
        return with_completeness(series, share, doubt)


def _triangle(
    times: np.ndarray, published: np.ndarray, values: np.ndarray, versions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The times, and their counts in each version. A value stands until it is replaced."""
    order = np.argsort(published, kind="stable")
    rows, codes = np.unique(times[order], return_inverse=True)
    standing = np.full((len(versions), len(rows)), -1)
    entry = np.searchsorted(versions, published[order])
    np.maximum.at(standing, (entry, codes), np.arange(len(order)))
    return rows, np.append(values[order], np.nan)[np.maximum.accumulate(standing)]


def _arrived(
    times: np.ndarray, published: np.ndarray, values: np.ndarray, versions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a line list, whose cases add up."""
    rows, codes = np.unique(times, return_inverse=True)
    counts = np.zeros((len(versions), len(rows)))
    np.add.at(counts, (np.searchsorted(versions, published), codes), values)
    return rows, counts.cumsum(axis=0)


def _chain_ladder(
    rows: np.ndarray, versions: np.ndarray, counts: np.ndarray, oldest: float, interval: float
) -> tuple[np.ndarray, np.ndarray]:
    """From the oldest row on: what earlier rows held at its age, over what they will come to.

    Those are older now, so their own shares are known by then. Versions may be missing.
    """
    share, doubt = np.ones(len(rows)), np.zeros(len(rows))
    ages, past = versions[-1] - rows, np.arange(len(versions) - 1)
    slack = min(interval, np.median(np.diff(versions))) / 2
    for k in np.flatnonzero(ages <= oldest):
        wanted = versions[:-1] - ages[k]
        peers = np.minimum(np.searchsorted(rows, wanted - slack), k)
        then, final = counts[past, peers], counts[-1, peers] / share[peers]
        usable = (peers < k) & (rows[peers] < wanted + slack) & (then >= 0) & (final > 0)
        if final[usable].sum() >= _FEWEST:
            share[k], doubt[k] = _share(then[usable], final[usable])
        elif k:
            share[k], doubt[k] = share[k - 1], doubt[k - 1]
    return share, doubt


def _share(then: np.ndarray, final: np.ndarray) -> tuple[float, float]:
    """The share that is usual at one age, and the squared coefficient of variation of the next."""
    total, ratios = final.sum(), then / final
    count = total**2 / (final @ final)  # of versions, in effect
    # One great correction says little of what is usual, so it is drawn in. It adds to the doubt.
    middle = _median(ratios, final)
    binomial = np.sqrt(max(middle, 0.05) * abs(1 - middle) / final)
    reach = 3 * (_median(np.abs(ratios - middle), final) + binomial)
    ratio = (np.clip(ratios, middle - reach, middle + reach) @ final + 0.5) / (total + 0.5)
    # What binomial sampling explains is in the noise of the counts already.
    sampling, squares = ratio * abs(1 - ratio), (ratios - ratio) ** 2 @ final
    spread = max(squares - sampling * (len(final) - 1), 0) / (total * max(1 - 1 / count, 0.5))
    error = spread / count + sampling / total
    ratio = 1 - (1 - ratio) ** 3 / ((1 - ratio) ** 2 + error + 1e-12)  # shrunk towards complete
    unseen = (np.log(ratio) / 2 / count) ** 2  # few versions show little of the spread
    doubt = (spread + error) / ratio**2 + unseen
    return 1.0 if abs(ratio - 1) < _SETTLED else ratio, 0.0 if doubt < _SETTLED**2 else doubt


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = np.argsort(values)
    return values[order[np.searchsorted(np.cumsum(weights[order]), weights.sum() / 2)]]
