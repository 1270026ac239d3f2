"""From counts to the signals that the ensemble forecasts: each series, and what a panel shares."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..data import COMPLETE, DOUBT, PUBLISHED, WEEKDAY, WINDOW, Series, column
from ..likelihoods import Signal

_SHAPE = 4.0  # of the gamma law of a row's mean, about that of the row before
_LEAST = 0.3  # cases in a row
_AMPLE = 1000.0  # cases, whose counting adds little noise
_SCATTER = 0.1  # the variance of a logarithm that no number of cases reduces


class Counts(NamedTuple):
    """By series and row, with the last rows in line."""

    cases: np.ndarray
    exposure: np.ndarray  # the factor on a report's mean
    doubt: np.ndarray  # the variance of its logarithm

    @staticmethod
    def of(stack: Sequence[Series], rows: int) -> "Counts":
        """A pooled report stands in the middle of its rows."""
        cases, exposure, complete, doubt = np.full((4, len(stack), rows), np.nan)
        for k, series in enumerate(stack):
            window = column(series, WINDOW)
            places = np.arange(rows - len(series), rows) - (window.astype(int) - 1) // 2
            kept = (places >= 0) & ~np.isnan(series.rough)
            lengths = series.durations / series.interval * window * column(series, WEEKDAY)
            own = (
                series.rough * per_case(series),
                lengths,
                column(series, COMPLETE),
                column(series, DOUBT),
            )
            for table, values in zip((cases, exposure, complete, doubt), own, strict=True):
                table[k, places[kept]] = values[kept]
        complete = _pooled_lateness(np.log(complete), doubt)
        return Counts(cases, np.nan_to_num(exposure * complete, nan=1.0), np.nan_to_num(doubt))


class Reported(NamedTuple):
    """What earlier forecasts are scored against, by series and row."""

    logs: np.ndarray
    noise: np.ndarray
    weekday: np.ndarray  # the logarithm of the factor that was taken out

    @staticmethod
    def of(stack: Sequence[Series], each: Signal) -> "Reported":
        """Stray counts are put back, as the reports to come will have them too."""
        logs, noise, weekday = np.array(each.logs), np.array(each.noise), np.zeros(each.logs.shape)
        for k, series in enumerate(stack):
            own, factors = slice(-min(len(series), logs.shape[1]), None), column(series, WEEKDAY)
            weekday[k, own] = np.log(np.where(factors > 0, factors, 1.0))[own]
            published = column(series, PUBLISHED)[own]
            rows = np.flatnonzero((published > 0) & (published != series.cases[own]))
            counts, rows = published[rows] * per_case(series), rows + own.start
            logs[k, rows], noise[k, rows] = np.log(counts) - weekday[k, rows], 1 / counts
        return Reported(logs, noise, weekday)


def per_case(series: Series) -> float:
    """Rates and percentages are scaled up, so that they are not taken for a few cases."""
    some = series.cases[series.cases > 0]
    if np.sum(some % 1 > 0) <= len(some) / 4:
        return 1.0
    # Where zeros are about as common as the least value, that is one case.
    zeros, least = np.sum(series.cases == 0), some.min()
    single = zeros >= np.sum(some < 1.5 * least) / 4
    return max(1 / least if single else _AMPLE / np.median(some), 1.0)


def _pooled_lateness(logs: np.ndarray, doubt: np.ndarray) -> np.ndarray:
    """A series' few versions say little, so its share moves to the others' as its doubt allows."""
    late = np.any(np.nan_to_num(logs) != 0, axis=0)
    reach = np.sqrt(doubt[:, late])
    logs[:, late] += np.clip(np.nanmean(logs[:, late], axis=0) - logs[:, late], -reach, reach)
    return np.exp(logs)


def signals(counts: Counts, years: np.ndarray, generations: float) -> Signal:
    """Each count is linearised about its mean given the rows so far, which lets it be zero."""
    cases, exposure, doubt = counts
    seen, means = ~np.isnan(cases), np.empty(cases.shape)
    known, weights = np.nan_to_num(cases), exposure * seen
    mean = (cases / exposure)[np.arange(len(cases)), np.argmax(seen, axis=1)] + 0.5
    # Far below a count, the tangent would overshoot its logarithm many times over.
    least = np.maximum((known - np.sqrt(known)) / exposure, _LEAST)
    for row in range(cases.shape[1]):
        after = (_SHAPE + known[:, row]) / (_SHAPE / mean + weights[:, row])
        mean = means[:, row] = np.maximum(after, least[:, row])
    expected, level = means * exposure, np.log(means)
    logs = np.where(seen, level + known / expected - 1, 0.0)
    noise = np.where(seen, 1 / expected + doubt, np.inf)
    each = np.tile(years, (len(cases), 1)), np.full(len(cases), generations)
    return Signal(logs, noise, level, np.cumsum(seen, axis=1) > 0, *each)  # type: ignore[arg-type]


def common_signal(each: Signal, doubt: np.ndarray) -> Signal:
    """A stack of one, which grows by the series' mean growth. Small ones count for less."""
    seen = np.isfinite(each.noise)
    noise = np.where(seen, each.noise, np.nan)
    # A weight that followed the counts would favour the series that happen to grow.
    weights = seen / (np.nanmedian(noise, axis=1, keepdims=True) + _SCATTER + doubt / _SCATTER)
    total, logs = weights.sum(axis=0), np.zeros(seen.shape[1])
    offsets = np.full(len(seen), np.nan)  # of each series from the signal, when it was last seen
    for row in range(len(logs)):
        linked = weights[:, row] * ~np.isnan(offsets)
        implied = np.nan_to_num(each.logs[:, row] - offsets)
        logs[row] = linked @ implied / linked.sum() if linked.any() else logs[row - 1]
        offsets = np.where(seen[:, row], each.logs[:, row] - logs[row], offsets)
    with np.errstate(invalid="ignore"):
        noise = np.where(total > 0, np.nansum(weights**2 * noise, axis=0) / total**2, np.inf)
    whole = logs, noise, logs, each.begun.any(axis=0), each.years[0], each.generations[0]
    return Signal(*(np.asarray(x)[None] for x in whole))  # type: ignore[arg-type]


def departures(each: Signal, common: Signal) -> Signal:
    return each._replace(logs=each.logs - common.logs, level=each.level - common.level)
