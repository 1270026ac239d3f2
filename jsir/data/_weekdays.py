"""The effect of the day of the week: a negative binomial regression beside a smooth trend."""

from dataclasses import replace

import numpy as np
from scipy.linalg.lapack import dpbsv
from scipy.special import fdtrc

from ._trend import Reports, deviance

_CHANCE = 0.005  # of finding an effect where there is none
_HOPELESS = 0.3  # a chance, at the first look, from which to look no further
_STIFF = 0.15  # the correlation of residuals that calls for a trend that bends more
_TAME = 3.0**2  # the deviance beyond which a report loses weight
_SPREADS = np.geomspace(0.02, 2, 21)  # to choose from, for the prior sd of a log factor
_DRIFTS = (1e-3, 1e-2, 0.1, 1.0)  # of a week's change, as shares of a report's variance
_DRIFT_WEEKS = 12
_DRIFT_GAIN = 5.0  # in log-likelihood, for a pattern that changes over one that does not


def weekday_factors(reports: Reports, days: np.ndarray, forced: bool) -> np.ndarray | None:
    """Seven factors from Monday for each calendar week, if the reports show an effect.

    `days` counts each row from the Monday of the first week.
    """
    reports = reports[reports.window < 7]
    if len(reports) < 8 or reports.counts.sum() < 20:
        return None
    since = (days[reports.rows, None] - np.arange(7)) % 7
    design = (since < reports.window[:, None]) / reports.window[:, None]
    seen, weeks = design.any(0), days[-1] // 7 + 1
    if (found := _constant(reports, design, forced)) is None:
        return None
    effects, trend = found
    table = np.tile(effects, (weeks, 1))
    if weeks >= _DRIFT_WEEKS:
        week = (days[reports.rows, None] - since) // 7 * (design > 0)
        table = _drifting(reports, design, week, table, trend)
    factors = np.exp(table)
    return np.where(seen, factors / factors[:, seen].mean(1, keepdims=True), 1.0)


def _working(reports: Reports, fitted: np.ndarray, scatter: float) -> tuple[np.ndarray, np.ndarray]:
    """The residuals and the weights for a step of Fisher scoring, in which strays count little."""
    mean = np.exp(np.maximum(fitted, -7)) * reports.exposure
    excess = np.maximum(deviance(reports.counts, mean, scatter) / _TAME, 1)
    return reports.counts / mean - 1, 1 / (scatter + 1 / mean + reports.doubt) / excess**2


def _scatter(reports: Reports, effects: np.ndarray) -> float:
    return replace(reports, exposure=reports.exposure * np.exp(effects)).scatter.value


def _constant(
    reports: Reports, design: np.ndarray, forced: bool
) -> tuple[np.ndarray, np.ndarray] | None:
    """The log factors, shrunk by as much as their evidence asks, and the trend."""
    scatter = reports.scatter.value
    logs, weights = reports.logs, 1 / (scatter + reports.noise)
    for step in range(4):
        fit = reports.regression(design, weights, logs)
        sizes, axes = np.linalg.eigh(fit.information)
        real = sizes > 1e-6 * weights.sum()
        sizes, axes = sizes[real], axes[:, real]
        if not len(sizes):
            return None
        scores = fit.score @ axes
        precisions = sizes + _SPREADS[:, None] ** -2
        evidence = (scores**2 / precisions - np.log(precisions * _SPREADS[:, None] ** 2)).sum(1)
        effects = axes @ (scores / precisions[np.argmax(evidence)])
        free = axes @ (scores / sizes)
        left = logs - design @ free - fit.trend + fit.absorbed @ free
        scaled = left * np.sqrt(weights)
        stiff = step < 2 and scaled[1:] @ scaled[:-1] > _STIFF * scaled @ scaled
        if not forced and step in (0, 3) and not stiff:
            chance = _chance(scores @ (scores / sizes), len(sizes), left, weights, scatter)
            if chance > (_CHANCE if step else _HOPELESS):
                return None
        trend = fit.trend - fit.absorbed @ effects
        if stiff:
            reports = replace(reports, bend=3 * reports.bend)
        if step in (1, 2):
            scatter = _scatter(reports, design @ effects)
        fitted = trend + design @ effects
        residuals, weights = _working(reports, fitted, scatter)
        logs = fitted + residuals
    return effects, trend


def _chance(
    gain: float, count: int, left: np.ndarray, weights: np.ndarray, scatter: float
) -> float:
    """An F test, in which rows that expect next to no cases do not pass for a good fit."""
    telling = weights > 0.5 / (1 + scatter)
    freedom = 0.85 * telling.sum() - count - 2  # the trend takes the rest
    if freedom < 3:
        return float(fdtrc(count, 1e6, gain / count / 2))
    variance = max((weights * left**2)[telling].sum() / freedom, 0.05)
    return float(fdtrc(count, freedom, gain / count / variance))


def _drifting(
    reports: Reports, design: np.ndarray, week: np.ndarray, table: np.ndarray, trend: np.ndarray
) -> np.ndarray:
    """Each day's log factor walks from week to week, in steps whose size the evidence chooses."""
    constant, cells = table, (np.arange(7) * len(table) + week).ravel()
    for step in range(4):
        effects = (design * table[week, np.arange(7)]).sum(1)
        scatter = _scatter(reports, effects)
        residuals, weights = _working(reports, trend + effects, scatter)
        if step:
            moved = reports.trends((trend + residuals)[:, None], weights)[:, 0]
            trend, residuals = moved, residuals + trend - moved
        gaps = residuals + effects - design @ constant[0]
        totals, sums = (
            np.bincount(cells, (design * x[:, None]).ravel(), table.size)
            for x in (weights, weights * gaps)
        )
        freedom = np.sum(weights > 0.5 / (1 + scatter)) * 6 / 7
        fits = [
            _walk(totals, sums, weights @ gaps**2, freedom, share / np.quantile(weights, 0.75))
            for share in (1e-7, *_DRIFTS)
        ]
        evidence, walk = max(fits, key=lambda fit: fit[0])
        if not step and evidence < fits[0][0] + _DRIFT_GAIN:
            return constant
        table = constant + walk.reshape(7, -1).T
    return table


def _walk(
    totals: np.ndarray, sums: np.ndarray, squares: float, freedom: float, variance: float
) -> tuple[float, np.ndarray]:
    """The evidence for seven random walks laid end to end, and their means."""
    links = np.where(np.arange(1, len(totals) + 1) % (len(totals) // 7), 1 / variance, 0.0)
    diagonal = totals + links + np.roll(links, 1) + 1 / len(totals)
    factor, walk, _ = dpbsv(np.array([diagonal, -links]), sums, lower=1)
    volume = 2 * np.log(factor[0]).sum() + (len(totals) - 7) * np.log(variance)
    return -(freedom * np.log(max(squares - sums @ walk, 0.25 * freedom, 1e-9)) + volume) / 2, walk
