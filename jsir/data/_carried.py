"""Rows without a report, written as 0, whose cases may be in the next one."""

from typing import NamedTuple

import numpy as np

from ._trend import Reports, Scatter, deviance

_LONGEST = 31  # days that one report may sum
_SURPRISE = 12.0  # minus the log of the chance of zeros that are taken for no report
_BUSY = 8.0  # cases in a row, below which no one run of zeros is surprising
_BUSY_WEEK = 20.0  # the same for longer rows, within which a small outbreak can end
_SIDE = 5  # rows on each side that show the level


class Stretch(NamedTuple):
    """Rows, ends included, that become one report in the last of them, or else missing."""

    first: int
    last: int
    pooled: bool


def _runs(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each begins, and just after it ends."""
    edges = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return edges[::2], edges[1::2]


def _surprise(mean: np.ndarray, scatter: Scatter) -> np.ndarray:
    high = scatter.value + 2 * scatter.error
    return np.log1p(high * mean) / high


def closed_days(cases: np.ndarray, free: np.ndarray, shares: np.ndarray) -> list[Stretch]:
    """Days of the week that are 0, or blank, week after week. Only `free` rows are touched."""
    zero, blank = free & (cases == 0), free & np.isnan(cases)
    if not np.any((zero | blank)[7:] & (zero | blank)[:-7]) or np.sum(cases > 0) < 4:
        return []
    surprise = np.where(zero, _zero_surprise(cases, zero, shares), 0.0)
    found: list[Stretch] = []
    for empty in (zero, blank):
        closed = np.zeros(len(cases), bool)
        for day in range(7):
            for start, stop in zip(*_runs(empty[day::7]), strict=True):
                # One holiday among quiet weeks is no pattern, so the greatest counts little.
                weeks = np.sort(surprise[day::7][start:stop])
                shown = weeks[:-1].sum() + min(weeks[-1], weeks[:-1].sum()) > _SURPRISE
                closed[day::7][start:stop] = shown if empty is zero else stop - start >= 4
        rows = np.flatnonzero(closed)
        # Among many scattered blanks, some fall on one weekday by chance.
        if len(rows) and (empty is zero or len(rows) > 0.7 * blank[rows[0] : rows[-1] + 1].sum()):
            found += _carried(cases, closed, free, shares, empty is zero)
            free = free.copy()
            for first, last, _ in found:
                free[first : last + 1] = False
    return found


def _zero_surprise(cases: np.ndarray, zero: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """By the level of the week on either side, which holds whether or not cases are carried."""
    known = ~np.isnan(cases)
    sums, rows = (np.append(0.0, np.cumsum(np.where(known, x, 0))) for x in (cases, shares))
    k = np.arange(len(cases))
    before, after = (
        (sums[stop] - sums[start]) / np.maximum(rows[stop] - rows[start], 1e-9)
        for start, stop in ((np.maximum(k - 7, 0), k), (k + 1, np.minimum(k + 8, len(k))))
    )
    level = np.sqrt(np.where(k < 7, after, before) * np.where(k + 7 < len(k), after, before))
    # The scatter is that of the reports if every zero had been carried.
    kept = np.flatnonzero(~zero)
    window = np.ones(len(k))
    window[kept] = np.diff(kept, prepend=-1)
    reports = Reports.of(np.where(zero, np.nan, cases), window, shares, np.zeros(len(k)), 1.0)
    return _surprise(level * shares, reports.scatter)


def _carried(
    cases: np.ndarray, closed: np.ndarray, free: np.ndarray, shares: np.ndarray, zeros: bool
) -> list[Stretch]:
    """They are pooled with the next day if such days are too high to hold only their own."""
    starts, stops = _runs(closed)
    held = np.append(free & ~np.isnan(cases), False)[stops] & (stops - starts < 7)
    usual = free & ~closed & ~np.isnan(cases)
    usual[stops[held]] = False
    arrives = zeros
    beside = np.convolve(np.append(usual, False), np.ones(5), "same")[stops] > 0
    if (judged := held & beside).sum() > held.sum() / 2:
        rows, holders = np.flatnonzero(usual), stops[judged]
        level = np.exp(np.interp(holders, rows, np.log((cases[rows] + 0.5) / shares[rows])))
        ratios = (cases[holders] + 0.5) / shares[holders] / level
        carried = (ratios - 1) / (stops - starts)[judged]
        weights = np.minimum(level, 30)
        share = np.average(np.clip(carried, -1, 2), weights=weights)
        # A blank more often means what it says, so it needs the better evidence.
        arrives = share > 0.25 if zeros else share > 0.6 and weights.sum() > 60
    return [
        Stretch(start, stop if pooled else stop - 1, pooled)
        for start, stop, pooled in zip(starts, stops, held & arrives, strict=True)
        if pooled or zeros
    ]


def empty_runs(reports: Reports) -> list[Stretch]:
    """Runs of zeros in the midst of many cases, or just after them."""
    starts, stops = _runs(reports.counts == 0)
    busy = (starts > 0) & (reports.counts[starts - 1] >= _BUSY)
    runs = zip(starts[busy], stops[busy], strict=True)
    return [stretch for start, stop in runs if (stretch := _empty_run(reports, start, stop))]


def _empty_run(reports: Reports, start: int, stop: int) -> Stretch | None:
    counts, exposure, daily = reports.counts, reports.exposure, reports.days < 2
    sides = slice(max(start - _SIDE, 0), start), slice(stop + 1, stop + 1 + _SIDE)
    levels = [np.median(x) for side in sides if len(x := counts[side] / exposure[side])]
    last = counts[start - 1] / exposure[start - 1]
    if not daily:  # the fall of an outbreak may steepen much within a week
        last *= min(np.exp(np.diff(reports.logs[max(start - 2, 0) : start]).sum()), 1) ** 2
    least = min(*levels, last, *(counts[stop : stop + 1] / exposure[stop : stop + 1]))
    around = np.r_[max(start - 60, 0) : start, stop + 1 : min(stop + 60, len(reports))]
    if least < (_BUSY if daily else _BUSY_WEEK) or len(around) < 8:
        return None
    scatter, first, pooled = reports[around].scatter, reports.first[start], False
    # An outbreak may end, so a long run is hardly more surprising than a short one.
    surprise = _surprise(least * exposure[start:stop][:3], scatter).sum()
    if stop < len(reports):
        rows = reports.rows[stop] - first + 1
        unbroken = rows == reports.window[start : stop + 1].sum()
        own = np.sqrt(levels[0] * levels[-1]) * exposure[stop]
        between = own * np.sqrt(exposure[start : stop + 1].sum() / exposure[stop])
        if pooled := bool(unbroken and rows * reports.days <= _LONGEST and counts[stop] > between):
            surprise += min(float(deviance(counts[stop], own, scatter.value)) / 2, surprise / 2)
    if surprise < _SURPRISE:
        return None
    return Stretch(first, reports.rows[stop if pooled else stop - 1], pooled)
