"""Counts that are each the sum of the last few intervals."""

from dataclasses import replace

import numpy as np

from ._reporting import LEAST, MOST, WINDOW, Unclear
from ._rows import Rows
from ._smoothness import best_fit, smoothness, squared_jumps

_DAILY, _WEEKLY = (*range(2, 15), 21, 28, 30), (2, 3, 4, 5, 6, 8)  # windows that are looked for
_CHANCE = np.log(1e-4)
# True counts have 1.7 times the roughness of their sums, or 3.3 in the fastest growth. What other
# counts would be sums of has over 3.5.
_STEADY, _GROWING = 2.4, 3.5
_ODDS = 6.0  # that counts are too smooth, as a logarithm


def unrolled(rows: Rows, position: np.ndarray, window: int, means: bool) -> Rows:
    """Sums that overlap share their noise, so they cannot stand as reports.

    `position` is each row's place among the intervals.
    """
    sums, notes = rows.cases, []
    if means or np.sum(sums % 1 > 0) > np.sum(sums > 0) / 2:
        sums = _of_means(sums, window)
        notes.append(f"The counts were taken for means over {window} rows.")
    known = np.flatnonzero(~np.isnan(sums))
    unbroken = len(known) > window and np.ptp(position[known]) < len(known)
    if unbroken and MOST not in rows.columns:
        base, slack = _least_counts(sums[known], window)
        if slack > -1e-6:
            cases = sums.copy()
            cases[known] = _smoothest(base, max(slack, 0.0), sums[known], window)
            text = f"Each row's own count was recovered from the sums over {window} rows."
            return rows.having(cases, *notes, text)

    kept, free = np.zeros(len(rows), bool), np.inf
    for k in np.flatnonzero(~np.isnan(rows.rough))[::-1]:
        if window - 1 <= position[k] <= free:
            kept[k], free = True, position[k] - window
    ranges = {name: rows.columns[name] * kept for name in (LEAST, MOST) if name in rows.columns}
    columns = rows.columns | ranges | {WINDOW: np.where(kept, float(window), 1.0)}
    cause = f"The sums over {window} rows do not give each row's own count"
    text = f"{cause}, so the {kept.sum():,} that do not overlap were used."
    if (
        window % 7 == 0
        and rows.clock.unit
        and rows.days(np.diff(rows.times).min(initial=np.inf)) >= 7
    ):
        notes.append(
            Unclear("Rows that are weeks apart do not overlap; option `window` counts rows.")
        )
    return replace(rows, columns=columns).having(np.where(kept, sums, np.nan), *notes, text)


def _of_means(means: np.ndarray, window: int) -> np.ndarray:
    sums = means * window
    return np.round(sums) if np.nanmax(np.abs(sums - np.round(sums)), initial=0) < 0.36 else sums


def _least_counts(sums: np.ndarray, window: int) -> tuple[np.ndarray, float]:
    """The lowest counts that change as the sums do, and the cases in a window beyond those.

    A sum less the one before is the count that enters less the one that leaves. So the counts are
    known but for a pattern that repeats with the window, and none of them can be negative.
    """
    changes = np.zeros((len(sums) + 2 * window - 2) // window * window)
    changes[window : window + len(sums) - 1] = sums[1:] - sums[:-1]
    counts = changes.reshape(-1, window).cumsum(axis=0)
    lowest = counts.min(axis=0)
    return (counts - lowest).ravel()[window - 1 :][: len(sums)], float(sums[0] + lowest.sum())


def _weights(sums: np.ndarray, window: int) -> np.ndarray:
    level = sums[1:-1] / window
    return 1 / np.sqrt(1 + level + (level / 7) ** 2)


def _smoothest(base: np.ndarray, slack: float, sums: np.ndarray, window: int) -> np.ndarray:
    """With the slack shared among the places in a window."""
    if slack < 1e-6:
        return base
    from scipy.optimize import nnls  # slow to import

    places, weights = (np.arange(len(base)) + window - 1) % window, _weights(sums, window)
    patterns = np.diff(np.eye(window)[np.arange(window + 2) % window], 2, axis=0)
    totals = np.bincount(places[:-2], weights**2, window) + 1e-12 * weights.max() ** 2
    wanted = -np.bincount(places[:-2], weights**2 * np.diff(base, 2), window) / totals
    roots = np.sqrt(totals / totals.max())
    system = np.vstack([patterns * roots[:, None], np.full(window, 100.0)])
    shares = nnls(system, np.append(wanted * roots, 100.0 * slack), maxiter=100 * window)[0]
    edges = np.cumsum(np.append(0.0, shares)) * slack / max(shares.sum(), 1e-300)
    return base + np.diff(edges if np.any(sums % 1) else np.round(edges))[places]


def against_totals(sums: np.ndarray, window: int) -> float:
    """The log odds that counts which only grow are such rolling sums, and not running totals.

    Each reading gives new cases, and the right one gives them the less noise for their level. In
    steady growth the two are alike, and so are their growth rates.
    """
    counts, slack = _least_counts(sums, window)
    if slack < -1e-6 or len(sums) <= 2 * window:
        return -np.inf
    return _plausibility(counts[1:]) - _plausibility(np.diff(sums))


def _plausibility(counts: np.ndarray) -> float:
    level = np.convolve(np.maximum(counts, 0), [0.25, 0.5, 0.25], "valid") + 0.5
    variances = 6 * (level + np.array([[0.0], [0.005], [0.02], [0.08], [0.3]]) * level**2)
    return best_fit(np.diff(counts, 2) ** 2, variances)


def rolling_window(cases: np.ndarray, daily: bool) -> int | None:
    """The number of rows that these counts seem to be the sums or the means of."""
    known = np.flatnonzero(~np.isnan(cases))
    if len(known) < 14:
        return None
    longest = max(np.split(known, np.flatnonzero(np.diff(known) > 1) + 1), key=len)
    counts = cases[longest]
    tried = _DAILY if daily else _WEEKLY
    windows = [n for n in tried if np.sum(counts > n) >= (14 if n <= 7 else 3 * n)]
    found = [(_roughness(counts, n), n) for n in windows]
    best, window = min(found, default=(np.inf, None))
    return window if best < np.inf else 7 if daily and _seem_weekly_sums(cases) else None


def _seem_weekly_sums(sums: np.ndarray) -> bool:
    """Though revised or with gaps: they are too smooth, and a jolt is undone a week later."""
    level, squares = sums[2:-1], squared_jumps(sums)
    some = (level >= 7) & ~np.isnan(squares)
    if (odds := smoothness(squares[some], level[some], 2 * level[some] / 7)) < 0:
        return False
    jolts = np.diff(sums, 2) * _weights(np.abs(sums), 7) * (sums[1:-1] >= 7)
    jolts = np.clip(jolts, *np.nanquantile(jolts, [0.05, 0.95]))
    pairs = np.sum(np.abs(products := jolts[7:] * jolts[:-7]) > 0)
    correlation = np.nansum(products) / max(pairs * np.nanmean(jolts**2), 1e-300)
    # That of sums is -1/2, and its variance is about 2 / pairs.
    return bool(correlation < -0.33 and odds - pairs * (correlation + 0.25) / 4 > _ODDS)


def _roughness(sums: np.ndarray, window: int) -> float:
    """Of the counts behind the sums, over that of the sums, with a penalty for a long window.

    It is infinite unless they are such sums.
    """
    base, slack = _least_counts(sums, window)
    rounding = 0.7 * np.sqrt(len(sums) * window)  # what rounded means could lose
    if slack < -rounding:
        return np.inf
    counts, weights = _smoothest(base, max(slack, 0.0), sums, window), _weights(sums, window)[1:]
    # In a decline a count shows in the sums when it leaves them, at the level that they have then.
    leaving = np.append(weights[window:], np.full(window, weights[-1]))[: len(weights)]
    own, summed = np.diff(counts, 3) * np.maximum(weights, leaving), np.diff(sums, 3) * weights
    ratio = own @ own / max(summed @ summed, 1e-300)
    score = ratio * (1 + 2 * window / len(sums))  # as a longer window has more freedom
    # Noise in other counts would add up along each place in the window, and push some below zero.
    squares = np.diff(sums, 4) ** 2 / 70
    spread = np.sqrt(2 * np.minimum(np.cumsum(squares), np.cumsum(squares[::-1])[::-1]) / window)
    room = (sums[2:-2] + 1 + rounding * (slack < 0)) / window
    later = np.sqrt(2 * np.cumsum(squares).max() / window) / (max(room[0], room[-1]))
    chance = -(window - 1) * np.log(max(np.max(spread / room), later, 1.0))
    noisy = np.median(np.abs(np.diff(sums, 3))) > 2  # beyond rounding
    smooth = score < _STEADY and len(own) >= 40 and window > 2
    if noisy and (chance < _CHANCE or smooth):
        return score
    # A short series shows little of the window's length, and a week is by far the most usual.
    level = sums[2:-1]
    some = (level >= window) & (window == 7) & (ratio < _GROWING)
    odds = smoothness(squared_jumps(sums)[some], level[some], 2 * level[some] / window)
    return score if odds > _ODDS else np.inf
