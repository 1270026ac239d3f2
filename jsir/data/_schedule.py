"""A column that is filled only every few rows, as weekly deaths are beside daily cases."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ._absent import LONGEST, positions
from ._corrections import corrected
from ._reporting import LEAST, MOST, WINDOW, Unclear
from ._rows import Rows
from ._totals import rises, without_lapses

_REGULAR = 0.7  # share of the gaps
_FEW = 0.4  # of the rows, that have a report


def _slack(every: float) -> float:
    """Rows by which a report may be early or late. Months differ by three days."""
    return 0.12 * every + 0.5 * (every >= 5)


def schedule_of(sample: Iterable[Rows]) -> int:
    """The rows from one report to the next if they keep to a schedule, or else 1."""
    each = [positions(x)[~np.isnan(x.rough)] for x in sample if np.all(np.diff(x.times) > 0)]
    if not len(gaps := np.concatenate([[], *map(np.diff, each)])):
        return 1

    def kept(every: float) -> tuple[float, int]:
        """The share of the gaps that suit it. A lost report doubles one."""
        astray = np.abs(gaps - every * np.maximum(np.round(gaps / every), 1))
        return float(np.mean(astray <= _slack(every))), int(np.sum(gaps == every))

    every = max(np.quantile(gaps, [0.4, 0.5, 0.6], method="lower"), key=kept)
    enough = len(gaps) > 1 or every == 7
    return int(every) if enough and 1 < every <= LONGEST and kept(every)[0] >= _REGULAR else 1


def summed(rows: Rows, every: int, totals: bool) -> Rows:
    """Each report as the sum of the rows since the last. One that overhangs the file is lost."""
    rows = rows.having(without_lapses(rows.cases)) if totals else rows
    if not len(at := np.flatnonzero(~np.isnan(rows.rough))):
        return rows
    reports = corrected(rises(rows[at], False) if totals else rows[at], totals=totals)
    place, way = positions(rows), -1 if rows.opens else 1
    gaps = np.abs(np.diff(place[at][::way], prepend=place[at][::way][0] - way * every))[::way]
    if not totals:  # a longer gap is a lost report
        gaps = np.where(gaps > every + _slack(every), every, gaps)
    ends = place[at] + (gaps - 1) * rows.opens
    last = np.minimum(np.searchsorted(place, ends), len(rows) - 1)
    kept = (place[last] == ends) & (ends + 1 >= gaps) & (gaps <= LONGEST)
    kept &= ~np.isnan(reports.rough)
    own = {name: x for name, x in reports.columns.items() if name in (LEAST, MOST)}
    columns = {WINDOW: np.ones(len(rows))} | {name: np.zeros(len(rows)) for name in own}
    columns["cases"] = np.full(len(rows), np.nan)
    for name, values in (own | {WINDOW: gaps, "cases": reports.cases}).items():
        columns[name][last[kept]] = values[kept]
    cause = f"Reports come every {every} rows, so each was taken for their sum"
    note = f"{cause}; if it is of its own row alone, set option `absent` to missing."
    cases, notes = columns.pop("cases"), (*reports.notes, note)
    return replace(rows, cases=cases, columns=rows.columns | columns, notes=notes)


def doubt_about_blanks(rough: np.ndarray) -> list[str]:
    """For a column of events that has no sums."""
    seen = np.flatnonzero(~np.isnan(rough))
    if len(seen) > 1 and len(seen) > _FEW * (np.ptp(seen) + 1):
        return []
    cause = "Most rows are blank, on no schedule, so each report was taken for its own row's alone"
    return [Unclear(f"{cause}; set option `absent` to missing, zero or carried.")]
