"""From the times in a table to reporting intervals that tile the time axis."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import InputError

MAX_ROWS = 1_000_000
MAX_CELLS = 200_000_000  # rows times replicates, series or draws
_ROUNDING = 0.02  # of the usual interval: times are often printed to few decimals


class Tiling(NamedTuple):
    edges: np.ndarray  # interval k runs from edges[k] to edges[k + 1]
    position: np.ndarray  # the interval of each row given; the others are missing reports
    usual: float
    notes: list[str]
    absent: list[str]  # the note on any rows that were added


def usual_gap(gaps: np.ndarray) -> float:
    """The shortest gap that is common, so that many absent rows do not pass for the usual gap."""
    gaps = np.sort(gaps)
    alike = np.searchsorted(gaps, 1.25 * gaps) - np.searchsorted(gaps, gaps)
    common = np.flatnonzero(alike >= max(2, len(gaps) / 4))
    if len(common):
        gaps = gaps[common[0] : common[0] + alike[common[0]]]
    return float(gaps[(len(gaps) - 1) // 2])


def is_even(times: np.ndarray) -> bool:
    """Whether all the gaps are about alike, as those between months are."""
    gaps = times[1:] - times[:-1]
    return len(gaps) < 2 or bool(gaps.max() < 1.15 * gaps.min())


def finest_step(gaps: np.ndarray, fewest: int = 2, lines: bool = False) -> float | None:
    """The step of whole-numbered times, if many gaps are no multiples of the usual one.

    A week's report may come a day late, but in a list of cases one such gap shows a daily step.
    """
    usual = usual_gap(gaps)
    rows, lenient = np.maximum(np.round(gaps / usual), 1), usual > (27 if lines else 6.5)
    strays = np.sum(np.abs(gaps / usual - rows) > 0.15 * np.sqrt(rows) * lenient)
    if np.any(gaps % 1) or strays < max(fewest, 0 if lines else len(gaps) / 10):
        return None
    step = float(np.gcd.reduce(np.minimum(gaps, 2.0**53).astype(np.int64)))
    return step if lines or np.sum(gaps <= 4 * step) > fewest else None


def absent_note(count: int, more: str = "") -> str:
    return f"{count} absent rows are treated as missing reports (option `absent`){more}."


def spread(name: str, values: np.ndarray, position: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """A column with a value for each interval, from those at some positions."""
    known, times = position[~np.isnan(values)], edges[1:]
    if not len(known):
        return np.full(len(times), np.nan)
    # Births are a total over the interval, so it is their rate that is interpolated.
    scale = np.diff(edges) if name == "births" else np.ones(len(times))
    return np.interp(times, times[known], values[~np.isnan(values)] / scale[known]) * scale


def _inferred_durations(
    times: np.ndarray, marks_start: bool, unit: str | None, step: float | None
) -> tuple[np.ndarray, list[str]]:
    if len(times) < 2:
        if unit is None:
            raise InputError(
                "One row does not show how long a report lasts; give its length with option "
                "`duration`, or name it with option `time_unit` if it is a day, week or year."
            )
        return np.ones(1), [f"The one row is taken to last a {unit}; see option `duration`."]
    gaps = np.diff(times)
    usual = step or usual_gap(gaps)
    pieces = gaps / np.maximum(np.round(gaps / usual), 1)
    notes = []
    if uneven := int(np.sum(np.abs(pieces / usual - 1) > 0.15)):
        notes.append(
            f"{uneven} gaps between rows are not multiples of the usual {usual:.6g}; if records "
            "differ in length, give option `duration`, or if rows are absent, option `absent`."
        )
    return np.insert(pieces, len(pieces) if marks_start else 0, usual), notes


def tile(
    times: np.ndarray,
    durations: np.ndarray | None,
    marks_start: bool,
    row: Callable[[int], str],
    unit: str | None = None,
    step: float | None = None,
) -> Tiling:
    """Intervals for increasing `times`, with missing reports added wherever time is uncovered."""
    notes: list[str] = []
    if durations is None:
        durations, notes = _inferred_durations(times, marks_start, unit, step)
    usual = float(np.median(durations))
    ends = times + durations if marks_start else times
    uncovered = np.concatenate([[0.0], np.diff(ends) - durations[1:]])

    overlaps = np.flatnonzero(uncovered < -_ROUNDING * usual)
    contained = np.flatnonzero(np.diff(ends) <= 0) + 1
    if len(contained) or len(overlaps) > max(1, len(times) / 10):
        raise InputError(
            f"The record in {row(int(np.append(contained, overlaps)[0]))} overlaps the one before; "
            "check option `duration` and option `time_marks`."
        )
    if len(overlaps):
        first = f"(first: {row(int(overlaps[0]))})"
        notes.append(f"{len(overlaps)} records overlap the one before {first} and were shortened.")
    absent = np.where(uncovered > _ROUNDING * usual, np.maximum(np.round(uncovered / usual), 1), 0)

    def at_longest_gap() -> str:
        k = int(np.argmax(absent))
        return f"check {row(k - 1)} and {row(k)}, between which is the longest gap"

    if len(times) + absent.sum() > MAX_ROWS:
        advice = "sum its rows, or cut it" if len(times) > MAX_ROWS else at_longest_gap()
        raise InputError(f"The series would have over {MAX_ROWS:,} reports; {advice}.")
    position = np.arange(len(times)) + np.cumsum(absent).astype(int)
    edges = np.full(position[-1] + 2, np.nan)
    edges[position] = ends - durations
    edges[position + 1] = ends
    known = np.flatnonzero(~np.isnan(edges))
    edges = np.interp(np.arange(len(edges)), known, edges[known])
    if not absent.any():
        return Tiling(edges, position, usual, notes, [])
    more = f"; {at_longest_gap()}" if absent.max() >= max(4, len(times) / 10) else ""
    return Tiling(edges, position, usual, notes, [absent_note(int(absent.sum()), more)])
