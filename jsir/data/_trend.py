"""The reports of a series as rates with noise around a smooth trend, for screening to share."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.special import stdtrit, xlogy

_LEAST_SCATTER = 0.05**2  # so that large counts do not make every wrinkle significant
_BEND = 0.012  # the sd of a day's change in the growth rate
_WILD = 3.5**2  # a squared residual that says nothing about the scatter
_NEAR = 14  # reports on each side that show the local scatter


class Scatter(NamedTuple):
    """A count's variance is mean + value * mean**2."""

    value: float
    error: float


@dataclass(frozen=True)
class Reports:
    """The rows that have a count. A pooled report is one entry, at the middle of its window."""

    rows: np.ndarray
    window: np.ndarray
    counts: np.ndarray
    exposure: np.ndarray  # how many rows' cases it should hold, by window, weekday and lateness
    doubt: np.ndarray  # the variance of the exposure's logarithm
    days: float  # in a row
    bend: float = _BEND

    @staticmethod
    def of(
        cases: np.ndarray, window: np.ndarray, shares: np.ndarray, doubt: np.ndarray, days: float
    ) -> "Reports":
        rows = np.flatnonzero(~np.isnan(cases))
        sums, widths = np.append(0.0, np.cumsum(shares)), window[rows].astype(int)
        exposure = sums[rows + 1] - sums[rows + 1 - widths]
        return Reports(rows, widths, cases[rows], exposure, doubt[rows], days)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, keep: slice | np.ndarray) -> "Reports":
        arrays = self.rows, self.window, self.counts, self.exposure, self.doubt
        rows, window, counts, exposure, doubt = (x[keep] for x in arrays)
        return Reports(rows, window, counts, exposure, doubt, self.days, self.bend)

    @cached_property
    def first(self) -> np.ndarray:
        """The row at which each window opens."""
        return self.rows - self.window + 1

    @cached_property
    def at(self) -> np.ndarray:
        return self.rows - (self.window - 1) / 2

    @cached_property
    def logs(self) -> np.ndarray:
        return np.log((self.counts + 0.5) / self.exposure)

    @cached_property
    def noise(self) -> np.ndarray:
        """The variance of `logs` without scatter, at a level that one stray count cannot move."""
        before, after = self.logs[self._beside[0]], self.logs[self._beside[1]]
        level = np.clip(self.logs, np.minimum(before, after), np.maximum(before, after))
        return np.exp(-level) / self.exposure + self.doubt

    @cached_property
    def _beside(self) -> tuple[np.ndarray, np.ndarray]:
        k, last = np.arange(len(self)), len(self) - 1
        return np.abs(k - 1), last - np.abs(last - k - 1)

    @cached_property
    def jumps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each rate less the line through its neighbours; its variance, and that per scatter.

        They are of cube roots, which are nearly normal for Poisson and for gamma noise.
        """
        left, right = self._beside
        roots = np.cbrt((self.counts + 0.1) / self.exposure)
        before, after = np.abs(self.at - self.at[left]), np.abs(self.at[right] - self.at)
        a = after / (before + after)
        b = 1 - a
        line = a * roots[left] + b * roots[right]
        level = (roots + 2 * line) / 3
        own, parts = 1 / (self.exposure * level**3) + self.doubt, 1 / self.window
        fixed, scaled = (x + a * a * x[left] + b * b * x[right] for x in (own, parts))
        return 3 * (roots - line) / level, fixed, scaled

    @cached_property
    def scatter(self) -> Scatter:
        return self._scatter(slice(1, -1))

    def scatter_near(self, k: int) -> Scatter:
        """Without this report. Noise comes in spells, so more of it nearby counts for much."""
        near = np.arange(max(k - _NEAR, 1), min(k + _NEAR + 1, len(self) - 1))
        if len(self) <= 3 * _NEAR:
            rest = np.arange(1, len(self) - 1)
            return self._scatter(rest[np.abs(rest - k) > 1])
        whole, local = self.scatter, self._scatter(near[np.abs(near - k) > 1]).value
        return whole._replace(value=max(whole.value, (whole.value + local) / 2, local / 1.5))

    def _scatter(self, keep: slice | np.ndarray) -> Scatter:
        jumps, fixed, scaled = (x[keep] for x in self.jumps)
        squares, fixed = jumps**2 / scaled, fixed / scaled
        # The start is a median over the larger counts, which outliers cannot inflate.
        guesses = np.sort((squares / 0.455 - fixed)[fixed <= max(0.1, np.sort(fixed)[:8][-1])])
        value, total = max(guesses[len(guesses) // 2], _LEAST_SCATTER), 1.0
        for _ in range(3):
            variance = fixed + value
            weights = (squares < _WILD * variance) / variance**2
            total = weights.sum() + 1e-12
            value = max(weights @ (squares - fixed) / total, _LEAST_SCATTER)
        return Scatter(float(value), float(2 / np.sqrt(total)))  # neighbours' jumps overlap

    @cached_property
    def _roughness(self) -> np.ndarray:
        """The lower bands of the penalty on changes in the growth rate."""
        gaps = np.diff(self.at)
        scale = np.sqrt(2 / (gaps[:-1] + gaps[1:])) / (self.bend * self.days**1.3)
        a, c = scale / gaps[:-1], scale / gaps[1:]
        b, bands = -a - c, np.zeros((3, len(self)))
        bands[0, :-2] += a * a
        bands[0, 1:-1] += b * b
        bands[0, 2:] += c * c
        bands[1, :-2] += a * b
        bands[1, 1:-1] += b * c
        bands[2, :-2] = a * c
        return bands

    def trends(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Whittaker's smoother of each column."""
        bands = self._roughness.copy()
        bands[0] += weights
        return dpbsv(bands, weights[:, None] * values, lower=1)[1]

    def regression(
        self, patterns: np.ndarray, weights: np.ndarray, logs: np.ndarray | None = None
    ) -> "Regression":
        """Of the log rates on a trend and these columns."""
        values = np.column_stack([self.logs if logs is None else logs, patterns])
        trends = self.trends(values, weights)
        products = (patterns.T * weights) @ (values - trends)
        return Regression(products[:, 0], products[:, 1:], trends[:, 0], trends[:, 1:])


class Regression(NamedTuple):
    """With the trend summed out. Under effects `x`, the trend is `trend - absorbed @ x`."""

    score: np.ndarray
    information: np.ndarray
    trend: np.ndarray
    absorbed: np.ndarray


def deviance(counts: np.ndarray | float, mean: np.ndarray | float, scatter: float) -> np.ndarray:
    """Of a negative binomial. Its root is nearly normal far into the tails, unlike a log ratio."""
    size = 1 / scatter
    own = xlogy(counts, counts / mean) - (counts + size) * np.log((counts + size) / (mean + size))
    return 2 * np.maximum(own, 0)


def threshold(chance: float, scatter: Scatter, noise: float) -> float:
    """The squared residual that has this chance, allowing for the doubt about the scatter."""
    freedom = 2 * ((scatter.value + noise) / scatter.error) ** 2
    return float(stdtrit(max(freedom, 4.0), chance) ** 2)
