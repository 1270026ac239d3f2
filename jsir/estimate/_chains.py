"""What the two samplers share: where chains start, and running them with a report of progress."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Progress, PyTree
from ..numerics import Kernel, Runner, key_words, take
from ..results import Problem
from ._coordinates import Coordinates
from ._objective import Objective
from ._smoothness import Smoothing

BLOCK = 200  # the most iterations in one call
_SECONDS = 1.0  # between reports


class Start(NamedTuple):
    """A normal approximation to the posterior of each series."""

    centres: np.ndarray  # the optima that matter, the highest first; repeated to a fixed number
    distinct: np.ndarray  # how many of them differ
    root: np.ndarray  # of the covariance
    coordinates: Coordinates

    @staticmethod
    def of(
        posterior: Objective,
        centres: np.ndarray,
        distinct: int,
        root: np.ndarray,
        smoothness: float,
    ) -> "Start":
        """For one series, from positions. A spline's smoothness becomes a further coordinate."""
        coordinates = Coordinates.for_spreads(posterior, np.linalg.norm(root, axis=1))
        centres, slopes = coordinates.bent(centres)
        root = slopes[0, :, None] * root
        if posterior.roughness.any():
            smoothing = Smoothing.at(centres[0], root, smoothness, posterior.roughness)
            centres, root = np.pad(centres, ((0, 0), (0, 1))), np.pad(root, (0, 1))
            centres[:, -1], root[-1, -1] = smoothing.moments(posterior)
            coordinates = coordinates._replace(smoothing=smoothing)
        return Start(centres, np.array(distinct), root, coordinates)


class Settings(NamedTuple):
    draws: int
    chains: int
    warmup: int
    seed: int
    acceptance: float
    runner: Runner
    report: Progress

    def reached(self, done: int) -> None:
        """Reports so many iterations."""
        warming = f"Warming up, {done} of {self.warmup}"
        text = warming if done < self.warmup else f"Sampling, {done - self.warmup} of {self.draws}"
        self.report(text, done / (self.warmup + self.draws))

    def stepper(self, kernel: Kernel, common: PyTree, *use: int) -> Callable:
        """For `run_blocks`, from a kernel of one chain. `use` picks the keys.

        The kernel takes its series' part of `common`, a key, the state and a span of iterations.
        """
        keys = np.array([key_words(self.seed, *use, k) for k in range(self.chains)])
        runner = self.runner.spread(self.chains)

        def advance(states: PyTree, span: np.ndarray) -> tuple:
            shape = jax.tree.leaves(states)[0].shape[:2]
            series, chain = np.indices(shape).reshape(2, -1)
            own = keys[chain], take(states, (series, chain)), np.tile(span, (len(chain), 1))
            found = runner.map(kernel, take(common, series), *own)
            return jax.tree.map(lambda x: x.reshape(*shape, *x.shape[1:]), found)

        return advance


class Run(NamedTuple):
    positions: np.ndarray  # by chain, draw and unconstrained coordinate
    stats: dict[str, np.ndarray]  # by chain and draw, under ArviZ's names
    details: dict
    problems: list[Problem]
    smoothness: np.ndarray | None = None  # by chain and draw

    def unpacked(self, coordinates: Coordinates) -> "Run":
        """From the chains' own coordinates. `lp` loses their Jacobian."""
        positions, weights, volumes = coordinates.unpacked(self.positions)
        stats = self.stats | {"lp": self.stats["lp"] - volumes}
        return self._replace(positions=positions, stats=stats, smoothness=weights)


def block(step: Callable[[PyTree, Array], tuple], state: PyTree, span: Array) -> tuple:
    """`jax.lax.scan` over a range that may change between calls. Records have room for `BLOCK`."""
    step = jax.jit(step)
    shapes = step.eval_shape(state, span[0])[1]
    blank = jax.tree.map(lambda x: jnp.zeros((BLOCK, *x.shape), x.dtype), shapes)

    def record(k: Array, carry: tuple) -> tuple:
        state, found = step(carry[0], k)
        return state, jax.tree.map(lambda kept, x: kept.at[k - span[0]].set(x), carry[1], found)

    return jax.lax.fori_loop(span[0], span[1], record, (state, blank))


def run_blocks(advance: Callable, states: PyTree, iterations: range, report: Callable) -> tuple:
    """The last states, and the records by series, chain and iteration.

    `advance` takes the states and a span of iterations, and `report` the number done.
    """
    done, size, records = iterations.start, 1, []
    while done < iterations.stop:
        began, size = time.monotonic(), min(size, iterations.stop - done)
        states, found = advance(states, np.array([done, done + size]))
        records.append(take(found, np.s_[:, :, :size]))
        report(done := done + size)
        affordable = size * _SECONDS / max(time.monotonic() - began, 1e-6)
        size = int(np.clip(affordable, 1, min(8 * size, BLOCK)))
    return states, jax.tree.map(lambda *x: np.concatenate(x, 2), *records)
