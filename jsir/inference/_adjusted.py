"""Monte Carlo adjusted profiles (Ionides et al. 2017, doi:10.1098/rsif.2017.0126)."""

from typing import NamedTuple

import numpy as np

from ..numerics import Z
from ._ascent import Noisy
from ._objective import Local

_SPACING, _POINTS = 0.55, 12  # in Wald standard errors; the most points on each side
_DEEP = 3.2  # the fall in log-likelihood at which a side is complete
_STEPS = 2  # of the other parameters, at each point


class Profile(NamedTuple):
    values: np.ndarray
    heights: np.ndarray


def trace_profile(
    noisy: Noisy, local: Local, penalty: np.ndarray, covariance: np.ndarray, target: int
) -> Profile:
    """Walks outwards along the ridge. Each point is refitted, and then evaluated afresh."""
    along = covariance @ local.target_slopes[target]
    sd = np.sqrt(along @ local.target_slopes[target])
    stride = along / sd * _SPACING * min(1.0, 1 / sd)
    across = covariance - np.outer(along, along) / sd**2
    top = noisy.height(local.position, penalty, 3)
    points = [(local.targets[target], top)]
    for side in (-1, 1):
        u, onward = local.position, side * stride
        for count in range(_POINTS):
            last, u, state = u, u + onward, None
            for _ in range(_STEPS):
                here = noisy.local(u)[0]
                if np.isfinite(here.score).all():
                    u, state = noisy.step(u, state, penalty @ u - here.score, across)
            value = here.targets[target] + here.target_slopes[target] @ (u - here.position)
            points.append((value, noisy.height(u, penalty, 3)))
            onward = (onward + u - last) / 2  # follows a ridge that bends
            if (
                count >= 3
                and max(height for _, height in points[-2:]) < top - _DEEP / 2
                and points[-1][1] < top - _DEEP
            ):
                break
    return Profile(*np.array(sorted(points)).T)


def adjusted_interval(profile: Profile) -> tuple[float, float]:
    """The smoothed profile is cut below 1.92 by as much as noise blurs the place of its peak.

    An end that the profile does not reach is infinite. Both are NaN if it has no peak.
    """
    x, y = (values[np.isfinite(profile.values)] for values in profile)
    if len(np.unique(x)) < 7:
        return np.nan, np.nan
    grid = np.linspace(x[0], x[-1], 400)
    offsets = x - grid[:, None]
    reach = 1.001 * np.sort(np.abs(offsets))[:, max(int(0.75 * len(x)), 7) - 1, None]
    nearness = np.maximum(1 - np.abs(offsets / reach) ** 3, 0) ** 3
    designs = offsets[..., None] ** np.array([2, 1, 0])
    weighted = designs.mT * nearness[:, None]
    solvers = np.linalg.solve(weighted @ designs, weighted)  # a local quadratic at each grid point
    smooth = solvers[:, 2] @ y
    solver, design, weights = (v[np.argmax(smooth)] for v in (solvers, designs, nearness))
    a, b, _ = coefficients = solver @ y
    if not a < 0:
        return np.nan, np.nan
    freedom = np.sum(weights * np.sum((np.eye(len(x)) - design @ solver) ** 2, axis=1))
    variance = np.sum(weights * (y - design @ coefficients) ** 2) / freedom
    wander = variance * np.sum((np.array([b / (2 * a**2), -1 / (2 * a), 0]) @ solver) ** 2)
    inside = np.flatnonzero(smooth > smooth.max() - Z**2 * (0.5 - a * wander))
    return (
        grid[inside[0]] if inside[0] > 0 else -np.inf,
        grid[inside[-1]] if inside[-1] < len(grid) - 1 else np.inf,
    )
