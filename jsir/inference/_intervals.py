"""Wald and profile intervals, on the unconstrained scale."""

from typing import NamedTuple

import numpy as np

from ..numerics import Z
from ._objective import Objective, Peak, Pull

_REACH = 12.0  # how far a profile is followed before its interval is called open
_BETTER = 0.01  # gain over the fit at which a profile has found another peak


class BetterPeak(Exception):
    """A profile passed a higher point than the fit."""

    def __init__(self, position: np.ndarray) -> None:
        self.position = position


class Curvature(NamedTuple):
    covariance: np.ndarray  # zero in the rows and columns that were held
    is_maximum: bool


def invert(matrix: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The inverse over the `kept` coordinates. Flat directions get a vast, finite variance."""
    inverse, block = np.zeros_like(matrix), np.ix_(kept, kept)
    scale = np.sqrt(np.maximum(np.diag(matrix[block]), 1e-60))
    values, vectors = np.linalg.eigh(matrix[block] / np.outer(scale, scale))
    inverse[block] = (vectors / np.maximum(values, 1e-13)) @ vectors.T / np.outer(scale, scale)
    return inverse


def probes(expected: np.ndarray, length: float) -> np.ndarray:
    """Steps of so many standard errors along the information's axes, one to a row.

    Those directions keep a narrow valley's digits.
    """
    values, vectors = np.linalg.eigh(expected)
    return vectors.mT * length / np.sqrt(np.maximum(values, 1.0))[..., None]


def observed_information(steps: np.ndarray, ahead: np.ndarray, behind: np.ndarray) -> np.ndarray:
    """From the scores a step to either side."""
    slopes = np.linalg.solve(steps, (behind - ahead) / 2)
    return (slopes + slopes.mT) / 2


def curvature(objective: Objective, peak: Peak, penalty: np.ndarray, kept: np.ndarray) -> Curvature:
    """From the observed information, by central differences of the exact score.

    That reuses the compiled score, where a second derivative would double the wait to compile.
    """
    u, expected = peak.local.position, peak.local.information + penalty
    steps = np.zeros((kept.sum(), len(u)))
    steps[:, kept] = probes(expected[np.ix_(kept, kept)], 0.005)
    scores = [objective.at(at, penalty).local.score for at in (*(u + steps), *(u - steps))]
    ahead, behind = np.reshape(scores, (2, *steps.shape))[..., kept]
    observed = penalty.copy()
    observed[np.ix_(kept, kept)] += observed_information(steps[:, kept], ahead, behind)
    if np.isfinite(observed).all() and np.all(np.linalg.eigvalsh(observed[np.ix_(kept, kept)]) > 0):
        return Curvature(invert(observed, kept), True)
    return Curvature(invert(expected, kept), False)


def profile_end(
    objective: Objective,
    peak: Peak,
    penalty: np.ndarray,
    target: int,
    side: int,
    covariance: np.ndarray,
    points: list[tuple[float, float]],
    origin: float | None = None,
) -> float:
    """Where the profile of one target falls by 1.92, on the `side` -1 or 1. Infinite if it never
    does, and NaN if it cannot be followed.

    A spring draws the target aside while everything is refitted. Wherever that comes to rest is on
    the profile, so derived targets such as R0 need no change of parameters. `origin` is where to
    look from for a target that has run off to a bound. Each value and height is added to `points`.
    """
    slope, centre = peak.local.target_slopes[target], peak.local.targets[target]
    variance = float(slope @ covariance @ slope)
    sd = min(np.sqrt(variance), 1.0) if origin is None else 1.0
    stiffness, chosen = 25 / sd**2, np.eye(len(peak.local.targets))[target]
    # Points are (anchor, root of twice the fall, value reached, position).
    inside, outside = (centre, 0.0, centre, peak.local.position), None
    anchor = centre + side * Z * sd if origin is None else origin
    far, last_inside = (centre if origin is None else origin) + side * _REACH, None
    for _ in range(40):
        start = inside[3]
        if origin is not None:
            start = np.where(chosen[: len(start)] > 0, anchor, start)
        found = objective.climb(start, penalty, Pull(chosen, stiffness, anchor), tolerance=1e-6)
        if found.height > peak.height + _BETTER:
            raise BetterPeak(found.local.position)
        points.append((found.local.targets[target], found.height))
        root = np.sqrt(2 * max(peak.height - found.height, 0.0))
        point = (anchor, root, found.local.targets[target], found.local.position)
        if abs(root - Z) < 5e-4 and found.converged:
            return float(point[2])
        if root < Z:
            if side * (anchor - far) >= 0:
                return side * np.inf
            inside = point
        else:
            outside = point
        if outside is None:
            ahead = abs(anchor - centre) * (Z / max(root, 1e-3) - 1) * 1.05
            anchor += side * min(ahead, 2.0)
            continue
        if abs(outside[0] - inside[0]) < 1e-5 * sd:
            break
        share = (Z - inside[1]) / (outside[1] - inside[1])
        # Bisect whenever one end of the bracket has stuck.
        if not np.isfinite(outside[1]) or (last_inside == (root < Z) and abs(root - Z) > 0.05):
            share = 0.5
        last_inside = root < Z
        anchor = inside[0] + share * (outside[0] - inside[0])
        if origin is not None and inside[0] == centre:
            anchor = outside[0] - side * 1.5
    return float("nan")
