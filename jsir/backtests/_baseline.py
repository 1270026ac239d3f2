"""The flat forecast that scores are set against, which is that of the forecast hubs."""

import numpy as np

from ..data import WINDOW, Series, column, is_daily, total
from ..results import LEVELS

_PATHS = 2000


def _either_sign(values: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Quantiles of the values and their negatives. `np.quantile` is slow for so many levels."""
    sizes = np.sort(np.abs(values))
    return np.interp(levels, np.linspace(0, 1, 2 * len(sizes)), np.append(-sizes[::-1], sizes))


def flat(series: Series, steps: int) -> np.ndarray:
    """By step and level: the last report, and a random walk of the past changes with either sign.

    Daily reports go from week to week, so that the day of the week does not count against it.
    """
    series = total(series)
    cases = np.where(column(series, WINDOW) > 1, np.nan, series.rough)
    lag = 7 if series.clock.unit and is_daily(series) and len(cases) > 14 else 1
    changes, seen = cases[lag:] - cases[:-lag], np.flatnonzero(~np.isnan(cases))
    if not len(changes := changes[~np.isnan(changes)]):
        return np.full((steps, len(LEVELS)), np.nan)
    rows = len(cases) + np.arange(steps)
    last = np.array([seen[seen % lag == k].max(initial=-1) for k in range(lag)])[rows % lag]
    last = np.where(last < 0, seen[-1], last)
    walks = np.minimum(-((last - rows) // lag), steps + 100)
    even = _either_sign(changes, np.linspace(0, 1, _PATHS))
    paths = np.random.default_rng(0).permuted(np.tile(even, (walks.max(), 1)), axis=1).cumsum(0)
    spreads = np.array([_either_sign(sums, LEVELS) for sums in paths])
    return np.maximum(cases[last, None] + spreads[walks - 1], 0.0)
