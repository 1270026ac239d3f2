"""Weighing structures, and sizing the intervals, by the errors of earlier forecasts in the file."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from ..estimate import Ahead
from ._signals import Reported

_FREEDOM = 5.0  # of Student's law for the error of a forecast
_BEND = 1.5  # the error of a logarithm from which the susceptibles hold back a rise
_OPTIMISM = 1.1  # as the earlier forecasts had the spreads, weights and revisions of today
_SHARPNESS = 10.0  # the power of a score to which a weight is inversely proportional
_FIRST_ROWS = 4  # from which forecasts are not scored
_SMALL = 0.05  # the variance from counting at which an error has half its weight
_STEP, _PANEL = 2.0, 10.0  # the errors that the step before is worth, and the other series


class Weighed(NamedTuple):
    """By series and step, the law of the logarithm of a report's mean."""

    centre: np.ndarray
    scale: np.ndarray
    weights: np.ndarray  # by structure, series and step
    scored: np.ndarray  # how many earlier forecasts of each step had an outcome

    def logs(self, series: int, count: int) -> np.ndarray:
        """By step, so many evenly spaced quantiles."""
        errors = self.scale[series, :, None] * stdtrit(_FREEDOM, (np.arange(count) + 0.5) / count)
        return self.centre[series, :, None] + np.minimum(errors, _BEND * np.arcsinh(errors / _BEND))


class _Outcomes(NamedTuple):
    """By series, origin and step. The weight is zero where there is none yet."""

    logs: np.ndarray
    noise: np.ndarray
    weights: np.ndarray

    @staticmethod
    def of(signal: Reported, origins: np.ndarray, steps: int) -> "_Outcomes":
        ahead, last = np.arange(1, steps + 1), origins[0]
        rows = origins[:, None] + ahead
        logs, noise, weekday = (x[:, np.minimum(rows, last)] for x in signal)
        # A day's factor was fitted to its own report, so one from before the origin stands in.
        before = np.minimum(rows - 7 * (1 - (-ahead // 7)), last)
        logs += weekday - signal.weekday[:, np.maximum(before, rows % 7)]
        informed = np.cumsum(np.isfinite(signal.noise), axis=1)[:, origins, None] > _FIRST_ROWS
        usable = (rows <= last) & informed & np.isfinite(noise)
        # Errors of many steps overlap, so it takes more of them to tell their size.
        recent = np.exp(-np.cumsum(rows <= last, axis=0) / (20 + 6 * ahead))
        noise = np.where(usable, noise, 1.0)
        return _Outcomes(logs, noise, usable * recent / (1 + noise / _SMALL))


def _weights(means: np.ndarray, outcomes: _Outcomes) -> np.ndarray:
    """A step's score is the absolute error up to it. A series' own leans on the panel's."""
    scores = np.array([np.sum(np.abs(outcomes.logs - x) * outcomes.weights, 1) for x in means])
    scores, mass = scores.cumsum(axis=2), outcomes.weights.sum(axis=1).cumsum(axis=1)
    usual = (scores.sum(axis=1) + 1e-9) / (mass.sum(axis=0) + 1e-9)
    scores += _PANEL * np.arange(1, means.shape[3] + 1) * usual[:, None]
    weights = (scores.min(axis=0) / scores) ** _SHARPNESS
    return weights / weights.sum(axis=0)


def _factors(errors: np.ndarray, variances: np.ndarray, outcomes: _Outcomes) -> np.ndarray:
    """By series and step, the squared scale of Student's law over the model's variance.

    The panel's errors from one origin count as one. Its factor leans on that of the step before.
    """
    squares = np.maximum(errors, _BEND * np.sinh(np.minimum(errors / _BEND, 50))) ** 2
    factors, before = np.empty(errors.shape[::2]), 1.0

    def evidence(factor: float, step: int, weights: np.ndarray) -> np.ndarray:
        """An error tells of the factor as far as it is not the noise of counting."""
        own = factor * variances[..., step]
        total = own + outcomes.noise[..., step] * (_FREEDOM - 1) / _FREEDOM
        ratios, weights = squares[..., step] / total, weights * own / total
        return np.array([weights * factor * (_FREEDOM + 1) * ratios / (_FREEDOM + ratios), weights])

    for step in range(errors.shape[2]):
        weights, factor = outcomes.weights[..., step], before
        for _ in range(12):
            sums = evidence(factor, step, weights / len(weights)).sum(axis=(1, 2))
            factor = (sums[0] + _STEP * before) / (sums[1] + _STEP)
        sums, before = evidence(factor, step, weights).sum(axis=2), factor
        factors[:, step] = (sums[0] + _PANEL * factor) / (sums[1] + _PANEL)
    return factors


def weighed(members: Ahead, signal: Reported, origins: np.ndarray) -> Weighed:
    """`members` are by structure, series, origin and step."""
    means, variances = map(np.asarray, members)
    outcomes = _Outcomes.of(signal, origins, means.shape[3])
    weights = _weights(means, outcomes)
    mean = np.einsum("kis,kios->ios", weights, means)
    variance = np.einsum("kis,kios->ios", weights, variances + (means - mean) ** 2)
    # A size that rests on few errors, not counting those that overlap, is itself in doubt.
    overlap = np.maximum(np.arange(1, mean.shape[2] + 1) / (origins[0] - origins[1]), 1)
    doubt = 1 + 1 / (outcomes.weights.sum(axis=1).mean(axis=0) / overlap + _STEP)
    factors = _factors(outcomes.logs - mean, variance, outcomes)
    scale = _OPTIMISM * np.sqrt(factors * doubt * variance[:, 0])
    return Weighed(mean[:, 0], scale, weights, np.sum(outcomes.weights > 0, axis=1))
