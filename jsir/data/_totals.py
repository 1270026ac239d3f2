"""Cumulative counts."""

import numpy as np

from ._intervals import usual_gap
from ._table import Table

_RISING = 12  # reports that never fall, from which they look cumulative


def rises(
    table: Table, column: str, times: np.ndarray, durations: np.ndarray | None
) -> tuple[np.ndarray, list[str]]:
    """Each row's new cases. What was added over a gap cannot be shared out, so it is missing."""
    order = np.argsort(times, kind="stable")
    table, gaps = table.rows(order), np.diff(times[order].astype(float))
    totals, notes = table.numbers(column, whole=True), []
    cause = "is below an earlier total; correct or blank it, unless these are no running totals"
    table.refuse(column, totals < np.fmax.accumulate(totals), cause)
    new = np.diff(totals, prepend=0.0)
    if gaps.any():
        lengths = usual_gap(gaps[gaps > 0]) if durations is None else durations[order]
        longest = np.maximum(lengths, np.roll(lengths, 1))[1:] if np.ndim(lengths) else lengths
        new[1:][gaps > 1.5 * longest] = np.nan
    if lost := np.sum(np.isnan(new) & ~np.isnan(totals)):
        notes.append(f"{lost} totals follow a gap, so their reports are missing too.")
    if new[0] > 5 + 3 * np.nanmax(new[1:4], initial=0.0):
        notes.append(f"The first total, {new[0]:.10g}, holds earlier cases, so it is no report.")
        new[0] = np.nan
    return new[np.argsort(order)], notes


def looks_cumulative(cases: np.ndarray) -> bool:
    """It never falls, and rises more slowly at the end than before."""
    if len(cases) < _RISING or (cases[1:] < cases[:-1]).any():
        return False
    new = np.diff(cases[~np.isnan(cases)])
    return len(new) >= _RISING - 1 and new.min() >= 0 and new[-3:].mean() < new.max() / 2
