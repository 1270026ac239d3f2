"""What the two samplers share: where chains start, and running them with a report of progress."""

import time
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Progress, PyTree
from ..numerics import Runner, take
from ..results import Problem

BLOCK = 200  # the most iterations in one call
_SECONDS = 1.0  # between reports


class Start(NamedTuple):
    """A normal approximation to the posterior of each series."""

    centres: np.ndarray  # the optima that matter, the highest first; repeated to a fixed number
    distinct: np.ndarray  # how many of them differ
    root: np.ndarray  # of the covariance
    smoothness: Array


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


class Run(NamedTuple):
    positions: np.ndarray  # by chain, draw and unconstrained coordinate
    stats: dict[str, np.ndarray]  # by chain and draw, under ArviZ's names
    details: dict
    problems: list[Problem]


def block(step: Callable[[PyTree, Array], tuple], state: PyTree, span: Array) -> tuple:
    """`jax.lax.scan` over a range that may change between calls. Records have room for `BLOCK`."""
    step = jax.jit(step)
    shapes = step.eval_shape(state, span[0])[1]
    blank = jax.tree.map(lambda x: jnp.zeros((BLOCK, *x.shape), x.dtype), shapes)

    def record(k: Array, carry: tuple) -> tuple:
        state, found = step(carry[0], k)
        return state, jax.tree.map(lambda kept, x: kept.at[k - span[0]].set(x), carry[1], found)

    return jax.lax.fori_loop(span[0], span[1], record, (state, blank))


def run_blocks(advance: Callable, state: PyTree, iterations: range, report: Callable) -> tuple:
    """The last states, and the records by series, chain and iteration.

    `advance` takes the states and each series' span of iterations, and `report` the number done.
    """
    done, size, records, count = iterations.start, 1, [], len(jax.tree.leaves(state)[0])
    while done < iterations.stop:
        began, size = time.monotonic(), min(size, iterations.stop - done)
        state, found = advance(state, np.tile([done, done + size], (count, 1)))
        records.append(take(found, np.s_[:, :size]))
        report(done := done + size)
        affordable = size * _SECONDS / max(time.monotonic() - began, 1e-6)
        size = int(np.clip(affordable, 1, min(8 * size, BLOCK)))
    return state, jax.tree.map(lambda *x: np.concatenate(x, 1).swapaxes(1, 2), *records)
