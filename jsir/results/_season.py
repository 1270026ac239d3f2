"""The average season in an estimate of β(t)."""

import numpy as np
from numpy.typing import ArrayLike

from ..data import Series


def over_cycles(series: Series, beta: ArrayLike, period: float | None) -> dict[str, np.ndarray]:
    """The mean and variance at each time in the season (Jagan et al. 2020, eq. 22).

    There are no columns unless the series spans two seasons.
    """
    times = np.asarray(series.times)
    if not period or not 2 * series.interval <= period <= (times[-1] - series.start) / 2 * 1.001:
        return {}
    count = round(period / series.interval)
    offsets = np.arange(count) * period / count
    starts = np.arange(np.floor(times[0] / period), np.floor(times[-1] / period) + 1) * period
    values = np.interp(starts[:, None] + offsets, times, np.asarray(beta), np.nan, np.nan)
    known = ~np.isnan(values)
    cycles = known.sum(axis=0)
    with np.errstate(invalid="ignore"):  # too few cycles give 0/0
        mean = values.sum(axis=0, where=known) / cycles
        variance = ((values - mean) ** 2).sum(axis=0, where=known) / np.maximum(cycles - 1, 0)
    return {"time": offsets, "mean": mean, "variance": variance, "cycles": cycles}
