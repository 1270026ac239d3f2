"""Cumulative counts."""

from collections.abc import Sequence

import numpy as np

from ._cells import plain, words
from ._intervals import usual_gap
from ._names import OF_TOTALS
from ._table import Table

_RISING = 12  # reports that never fall, from which they look cumulative


def are_totals(tables: Sequence[Table], column: str, times: np.ndarray) -> tuple[bool, list[str]]:
    """By the column's name, with a note. A "total" may be over places, so it must also rise."""
    named = words(column)
    cumulative = named & OF_TOTALS or plain(column).startswith(("cumcases", "cumulative"))
    if cumulative and not named & {"non", "not"}:
        return True, []
    if "total" not in named and not plain(column).startswith(("totalcases", "totaldeaths")):
        return False, []
    ordered = (x.parsed(column, whole=True)[np.argsort(times[x.kept])] for x in tables)
    changes = np.concatenate([np.diff(x[~np.isnan(x)]) for x in ordered])
    rising = bool(np.sum(changes < 0) < 0.05 * len(changes))
    meaning = "running totals" if rising else "new cases, as it often falls"
    return rising, [f"Column '{column}' was taken for {meaning} (option `cumulative`)."]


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
    following = np.nanmax(new[1:4], initial=0.0)
    if new[0] > 5 + 3 * following:
        notes.append(f"The first total, {new[0]:.10g}, holds earlier cases, so it is no report.")
        new[0] = np.nan
    elif new[0] > 5 + 1.5 * following:
        cause = f"The first total, {new[0]:.10g}, was taken for one report"
        notes.append(f"{cause}; if it holds earlier cases, skip it with option `start`.")
    return new[np.argsort(order)], notes


def looks_cumulative(cases: np.ndarray) -> bool:
    """It never falls, and rises more slowly at the end than before."""
    if len(cases) < _RISING or (cases[1:] < cases[:-1]).any():
        return False
    new = np.diff(cases[~np.isnan(cases)])
    return len(new) >= _RISING - 1 and new.min() >= 0 and new[-3:].mean() < new.max() / 2
