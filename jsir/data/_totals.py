"""Running totals: whether a column holds them, and the new cases in each row."""

from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from scipy.special import log_ndtr

from ._cells import plain, words
from ._names import OF_TOTALS
from ._reporting import Unclear
from ._rolling import against_totals
from ._rows import Rows
from ._smoothness import smoothness, squared_jumps

Columns = Iterable[np.ndarray]  # for some series, the counts in order of time and without blanks

_RISING = 12  # reports that never fall, from which they look cumulative
_FALLS = 0.06  # the share of running totals that may be corrections
_SETTLED, _LIKELY = 8.0, 4.0  # log odds
_SCATTER = 0.05  # the least coefficient of variation of counts that scatter more than Poisson ones


def are_totals(
    column: str, own: Callable[[], Columns], others: Callable[[], Columns] | None, timed: bool
) -> tuple[bool, list[str]]:
    """By the column's name, or else by its counts in the whole file; with a note.

    A "total" may be over places, so it must also rise. Without `others` only a name will do.
    """
    named = words(column)
    cumulative = named & OF_TOTALS or plain(column).startswith(("cumcases", "cumulative"))
    if cumulative and not named & {"non", "not"}:
        return True, []
    if "total" in named or plain(column).startswith(("totalcases", "totaldeaths")):
        rising = _seldom_fall(own())
        meaning = "running totals" if rising else "new cases, as it often falls"
        return rising, [f"Column '{column}' was taken for {meaning} (option `cumulative`)."]
    evidence = partial(_evidence, timed=timed)
    if others is None or not _seldom_fall(series := list(own())):
        return False, []
    sure = True
    if not _settle([*map(evidence, series)]):
        series = list(others())
        if not _seldom_fall(series) or not _settle(odds := [*map(evidence, series)]):
            return False, []
        sure = sum(x > _LIKELY for x in odds) > 2  # or else each series may be another measure
    growing = [x for x in series if len(x) > 8 and not _levels_off(x, np.maximum(np.diff(x), 0))]
    sums = max(sum(against_totals(x, n) for x in growing) for n in (7, 14)) if growing else -np.inf
    if sums > _LIKELY and len(growing) == len(series):
        return False, []
    sure &= sums < -2 or not any(map(_slows, growing))
    cause = f"Column '{column}' hardly ever falls, so it was taken for running totals"
    note = f"{cause}; if it is not, see option `cumulative` and option `window`."
    return True, [note if sure else Unclear(note)]


def _slows(counts: np.ndarray) -> bool:
    """Only then do the rises of rolling sums give another R than their new cases do."""
    rises = counts[4:] - counts[:-4]
    return bool(rises[-1] < 0.9 * rises.max())


def _settle(odds: list[float]) -> bool:
    """Each series of new cases has a little evidence by chance, which must not add up."""
    typical = sum(odds) >= max(_SETTLED, _LIKELY * len(odds))
    return typical or max(odds) >= _SETTLED + 2 * np.log(len(odds))


def without_lapses(totals: np.ndarray) -> np.ndarray:
    """With NaN for each 0 that lies between totals which go on rising."""
    if not len(zeros := np.flatnonzero(totals == 0)) or not len(
        given := np.flatnonzero(totals > 0)
    ):
        return totals
    following = np.searchsorted(given, zeros)
    before, after = (np.r_[0.0, totals[given], 0.0][following + k] for k in (0, 1))
    totals = totals.copy()
    totals[zeros[(before >= 5) & (after >= before)]] = np.nan
    return totals


def _seldom_fall(series: Columns) -> bool:
    changes = np.concatenate([[], *map(np.diff, series)])
    falls = np.sum(changes < 0)
    return bool(falls < _FALLS * len(changes) and falls < 0.2 * np.sum(changes > 0))


def _evidence(counts: np.ndarray, timed: bool) -> float:
    """Roughly, the log odds that counts which seldom fall are totals and not new cases.

    Without a unit of time they may well be simulated with little noise, so smoothness says nothing.
    """
    if len(counts) < 8:
        return 0.0
    new = np.diff(counts)
    rises = np.maximum(new, 0)
    if _levels_off(counts, rises):
        return _SETTLED
    level, usual = counts[2:-1], np.convolve(rises, np.ones(5) / 5, "same")[1:-1]
    some = (level >= 3) & (usual > 0)
    level, squares, usual = level[some], squared_jumps(counts)[some], usual[some]
    if (smooth := smoothness(squares, level, usual)) == -np.inf:
        return 0.0
    # New cases would fall at times.
    scatter = _SCATTER * (np.mean(np.minimum(squares / (5 * level), 30)) > 3)
    rising = log_ndtr((usual + 0.5) / np.sqrt(2 * (level + (scatter * level) ** 2)))
    return timed * max(smooth, 0.0) + max(-rising.sum() + 3 * np.sum(new < 0) * np.log(0.4), 0.0)


def _levels_off(counts: np.ndarray, rises: np.ndarray) -> bool:
    """New cases would pass their peak sooner."""
    top, tail = rises.max(), rises[-3:]
    gradual = top < 0.5 * counts[-1] and counts[-1] > max(4 * counts[0], 50)
    return bool(gradual and tail.max() < 0.2 * top and tail[-1] < 0.01 * counts[-1] + 1)


def doubt_about(cases: np.ndarray, timed: bool) -> list[str]:
    """Of counts that were taken for new cases."""
    if len(cases) < _RISING or np.count_nonzero(cases[1:] < cases[:-1]) > _FALLS * len(cases):
        return []
    new = np.diff(counts := cases[~np.isnan(cases)])
    if len(counts) < _RISING or not _seldom_fall([counts]):
        return []
    slows = new.min() >= 0 and new[-3:].mean() < new.max() / 2
    how = "never" if new.min() >= 0 else "seldom"
    text = f"The counts {how} fall; if they are running totals, give option `cumulative`."
    return [Unclear(text)] if _evidence(counts, timed) > _LIKELY else [text] * bool(slows)


def rises(rows: Rows, continued: bool) -> Rows:
    """Each row's total less the one before. If they are `continued`, the first is only a base."""
    totals, notes = rows.cases.copy(), list[str]()
    if 0 < (unfinished := int(np.argmax(totals[::-1] != 0))) < len(totals) / 2:
        totals[-unfinished:] = np.nan
        notes.append(
            f"The totals are 0 from {rows.time(-unfinished)}, so those reports are missing."
        )
    new = np.diff(totals, prepend=0.0)
    if restarts := [k for k in np.flatnonzero(new < 0).tolist() if _restarts(totals, k)]:
        new[restarts] = totals[restarts]
        notes.append(f"The totals begin again at {rows.named(np.array(restarts))}.")
    following = np.nanmax(new[1:4], initial=0.0)
    if continued:
        new[0] = np.nan
    elif new[0] > 5 + 3 * following:
        notes.append(f"The first total, {new[0]:.10g}, holds earlier cases, so it is no report.")
        new[0] = np.nan
    elif new[0] > 5 + 1.5 * following:
        cause = f"The first total, {new[0]:.10g}, was taken for one report"
        notes.append(f"{cause}; if it holds earlier cases, skip it with option `start`.")
    return rows.having(new, *notes)


def _restarts(totals: np.ndarray, k: int) -> bool:
    """As a count for the year or the season does. A slip is soon put right in one step."""
    before, after = totals[k - 1] if k else 0.0, totals[k : k + 8]
    before, steps = min(before, totals[max(k - 2, 0)]), np.diff(after)  # it may be the slip
    return bool(
        before >= 20
        and 0 <= after[0] < before / 4
        and not np.any((steps < 0) | (steps > before / 2))
        and (len(steps) or after[0] < before / 10)
    )
