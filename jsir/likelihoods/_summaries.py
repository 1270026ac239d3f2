"""Summaries of one column of reports, for many simulations at once."""

from math import ceil
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from .._types import Array, Bool, Float
from ..models import Role, with_role
from ..numerics import band_power, invert
from ..statespace import Dynamics

Counts = Float[Array, "row lane"]
Summaries = Float[Array, "summary lane"]

_BLOCKS = 10
_LONG = 40  # rows, from which autocorrelations say more than the course does
_TINY = 1e-4  # added to a variance of logarithms before its own is taken


class Column(NamedTuple):
    """The reports of one stream in one group. Those that the data lack are zero."""

    counts: Counts
    seen: Bool[Array, " row"]

    def mean(self, x: Counts) -> Array:
        return self.seen / jnp.maximum(self.seen.sum(), 1) @ x

    def levels(self) -> tuple[Array, Counts]:
        """The mean of log(1 + count), and each row's departure from it."""
        logs = jnp.log(1 + self.counts.astype(jnp.float32)).astype(float)
        mean = self.mean(logs)
        return mean, (logs - mean) * self.seen[:, None]


class Shape(NamedTuple):
    """What the summaries need to know of β(t)."""

    weights: int  # each of which needs a summary
    season: int  # the rows in one, or 0 if the series has under two
    waves: Float[Array, "row wave"]  # the season's first harmonics

    @staticmethod
    def of(dynamics: Dynamics, rows: int) -> "Shape":
        period, domains = dynamics.model.shape.cycle() or 0.0, dynamics.domains
        weights = sum(domains[name].size or 1 for name in with_role(domains, Role.WEIGHTS))
        season = round(period / dynamics.series.interval)
        if season < 3 or rows <= 1.9 * season:
            return Shape(weights, 0, jnp.zeros((rows, 0)))
        harmonics = np.arange(1, min(max(2, ceil(weights / 2)), (season - 1) // 2) + 1)
        angles = 2 * np.pi / period * jnp.asarray(dynamics.series.times)[:rows, None] * harmonics
        return Shape(weights, season, jnp.hstack([jnp.cos(angles), jnp.sin(angles)]))


def power(column: Column) -> Summaries:
    """The fourth root of each band's, which is nearly normal."""
    return jnp.sqrt(jnp.sqrt(band_power(column.levels()[1].T).T))


def spectral(column: Column, shape: Shape) -> Summaries:
    level, logs = column.levels()
    return jnp.vstack([level, power(column), shape.waves.T @ logs / len(logs)])


def _averaged(weights: Array, x: Counts) -> Summaries:
    return weights / jnp.maximum(weights.sum(axis=1, keepdims=True), 1) @ x


def _course(column: Column, rows: int, blocks: int) -> Summaries:
    """The level in each stretch of these first rows."""
    place = np.arange(len(column.seen)) * min(blocks, rows) // rows
    return jnp.log1p(_averaged((place == np.c_[: min(blocks, rows)]) * column.seen, column.counts))


def _scatter(column: Column, logs: Counts) -> list[Array]:
    """Of second differences, at low counts and at high; and how far neighbours undo each other.

    Together they tell chance in transmission from error in the reports.
    """
    used = column.seen[2:] & column.seen[1:-1] & column.seen[:-2]
    bends = (logs[2:] - 2 * logs[1:-1] + logs[:-2]) * used[:, None]
    sizes = (column.counts[2:] + column.counts[1:-1] + column.counts[:-2] + 1) * used[:, None]
    plain = jnp.sum(bends**2, axis=0) / jnp.maximum(used.sum(), 1) + _TINY
    high = jnp.sum(sizes * bends**2, axis=0) / (sizes.sum(axis=0) + 1) + _TINY
    return [jnp.log(plain), jnp.log(high), jnp.mean(bends[1:] * bends[:-1], axis=0) / plain]


def _growth(column: Column, logs: Counts, waves: Float[Array, "row wave"]) -> Summaries:
    """Growth regressed on the season and on how far the cases ran ahead of their trend.

    The last slope is that of the susceptibles, and so tells their level.
    """
    rows, used = len(logs), (column.seen[1:] & column.seen[:-1])[:, None]
    design = jnp.column_stack([np.ones(rows), np.linspace(-1, 1, rows), waves])[:-1] * used
    solver = invert(design.T @ design + 1e-6 * np.eye(len(design.T)), jnp.ones(len(design.T), bool))
    shares = (column.counts / (column.mean(column.counts) + 1e-9) - 1) * column.seen[:, None]
    growth, ahead = jnp.diff(logs, axis=0) * used, jnp.cumsum(shares, axis=0)[:-1] * used
    by_growth, by_ahead = (solver @ (design.T @ x) for x in (growth, ahead))
    ahead -= design @ by_ahead
    slope = jnp.sum(ahead * growth, axis=0) / (jnp.sum(ahead**2, axis=0) + 1e-9)
    return jnp.vstack([(by_growth - slope * by_ahead)[2:], slope])


def usual(column: Column, shape: Shape) -> Summaries:
    """The size, course and scatter of the cases; and of a long series, its cycles."""
    (level, logs), rows, counts = column.levels(), len(column.seen), column.counts
    variance, mean = column.mean(logs**2) + _TINY, column.mean(counts)
    found = [*_scatter(column, logs), jnp.log(variance)]
    found += [jnp.log((column.mean(counts**2) + 1) / (mean**2 + 1))]  # the peaks
    if rows >= _LONG:
        season = shape.season or rows // 8
        lags = {max(round(season * x), 1) for x in (1 / 8, 1 / 4, 1 / 2, 1, 3 / 2, 2)}
        found += [level, jnp.log(column.mean(1 / (1 + counts)) + 1e-300)]  # and the troughs
        found += [
            jnp.mean(logs[lag:] * logs[:-lag], axis=0) / variance
            for lag in sorted(lags)
            if lag < rows / 2
        ]
    if not shape.season:
        return jnp.vstack([*found, _course(column, rows, max(_BLOCKS, shape.weights + 2))])
    first = _course(column, min(2 * shape.season, rows), _BLOCKS)  # which the initial counts shape
    return jnp.vstack([*found, jnp.log1p(mean), _growth(column, logs, shape.waves), first])
