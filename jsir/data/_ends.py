"""The zeros before an infection arrives, and last rows that are not finished."""

import numpy as np
from scipy.special import stdtrit

from ._clock import DAYS
from ._reporting import IMPORTED, LEAST, WINDOW, column
from ._series import Series
from ._trend import Reports

_FIRST_CASES = 5  # whose spacing shows how long a first one may go unreported
_LEAST_DAYS, _LEAST_ROWS = 10, 3  # of needless zeros; fewer only make i0 a little smaller
_CHANCE = 0.004
_MOST_COMPLETE = 0.65
_LONG = 14  # reports, whose scatter is known better than from the last few
_FEWEST = 20  # cases that the last row should have
_SCATTER, _WEIGHT = 0.01, 3  # what is assumed of a short series, and how many reports it is worth


def leading_zeros(series: Series) -> int:
    """How many of the first rows lie before the infection arrived.

    A suppressed count that may be 0 is taken for 0 until shortly before the first that is not.
    """
    counts = np.where(np.isnan(series.cases), series.columns.get(LEAST, 0.0), series.cases)
    counts = counts + series.columns.get(IMPORTED, 0.0)
    if len(counts) <= _LEAST_ROWS or counts[:_LEAST_ROWS].any() or not counts.any():
        return 0
    first, totals = int(np.argmax(counts > 0)), np.cumsum(counts)
    hidden = np.sum(series.rough[:first] > 0)
    enough = min(_FIRST_CASES, totals[-1]) if not hidden else min(60, totals[-1] / 2)
    rows = np.searchsorted(totals, enough) - first + 1
    kept = min(2 * rows if hidden else round(2 * rows / totals[first + rows - 1]), first)
    if series.delays is not None:
        kept += round(series.delays @ np.arange(len(series.delays)) / 2)
    days = series.interval * DAYS[series.clock.unit] if series.clock.unit else 1.0
    if first - 2 * kept < max(_LEAST_ROWS, _LEAST_DAYS / days):
        return 0
    opens = np.arange(len(counts)) + 1 - column(series, WINDOW)  # so that no pooled report is cut
    start = int(opens[first - kept :].min())
    return start if np.any(series.rough[:start] >= 0) else 0


def _turned(growth: np.ndarray, fastest: float) -> np.ndarray:
    """The next row's growth, if a logistic epidemic with this early rate were turning."""
    return fastest * np.tanh(np.arctanh(growth / fastest) - fastest / 2)


def _least_next(reports: Reports) -> tuple[float, float, float]:
    """The least log rate to which these point, their scatter, and its degrees of freedom."""
    near = reports[-10:]
    growth = np.diff(near.logs) / np.diff(near.at) * (near.at[-1] - near.at[-2])
    steady = np.abs(growth)[np.minimum(near.counts[1:], near.counts[:-1]) >= 5]
    fastest = max(1.1 * abs(growth[-1]), np.max(steady[-5:], initial=0.0), 1e-3)
    lowest = _turned(np.clip(growth, -0.95 * fastest, 0.95 * fastest), fastest)
    misses = growth[1:] - np.clip(growth[1:], np.minimum(lowest, growth)[:-1], growth[:-1])
    noise = np.convolve(1 / (near.counts + 0.5), [1, 4, 1], "valid")[: len(misses)] / 6
    weights = (_SCATTER / (_SCATTER + noise)) ** 2
    excess = max(weights @ (misses**2 / 6 - noise), 0.0)
    scatter = (excess + _WEIGHT * _SCATTER) / (weights.sum() + _WEIGHT)
    return near.logs[-1] + lowest[-1], scatter, 3 * (weights.sum() + _WEIGHT)


def is_partial(reports: Reports) -> bool:
    """Whether the last of some long rows is lower than any turn of an epidemic would leave it."""
    if len(reports) < 4 or np.ptp(np.diff(reports.at[-4:])) > 0:
        return False
    expected, scatter, freedom = _least_next(reports[:-1])
    mean, shortfall = np.exp(expected) * reports.exposure[-1], expected - reports.logs[-1]
    if mean < _FEWEST or shortfall < -np.log(_MOST_COMPLETE):
        return False
    if len(reports) >= _LONG:
        scatter = max(scatter, reports.scatter_near(len(reports) - 1).value)
    counts = np.append(reports.counts[-3:-1], np.sqrt(mean * (reports.counts[-1] + 0.5)))
    variance = np.array([1, 4, 1]) @ (scatter + 1 / (counts + 0.5))
    return bool(shortfall > -stdtrit(freedom, _CHANCE) * np.sqrt(variance))


def unfinished_zeros(reports: Reports) -> int:
    """How many of the last reports are 0, where the ones before them point to many cases."""
    zeros = int(np.argmax(reports.counts[::-1] > 0))
    if not zeros or len(before := reports[:-zeros]) < 3 or before.counts[-1] < _FEWEST:
        return 0
    expected, scatter, _ = _least_next(before)
    mean = np.exp(min(expected, before.logs[-1])) * reports.exposure[-zeros]
    return zeros if np.log1p(4 * scatter * mean) / (4 * scatter) > 12 else 0
