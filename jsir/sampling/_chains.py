"""What the two samplers share: where chains start, and running them with a report of progress."""

import time
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..results import Problem

BLOCK = 200  # the most iterations in one call
_SECONDS = 1.0  # between reports


class Start(NamedTuple):
    """A normal approximation to the posterior."""

    centres: list[np.ndarray]  # the peaks that matter, the highest first
    root: np.ndarray  # of the covariance
    penalty: np.ndarray


class Settings(NamedTuple):
    draws: int
    chains: int
    warmup: int
    seed: int
    acceptance: float


class Run(NamedTuple):
    positions: np.ndarray  # by chain, draw and unconstrained coordinate
    stats: dict[str, np.ndarray]  # by chain and draw, under ArviZ's names
    details: dict[str, Any]
    problems: list[Problem]


def block(step: Callable[[Any, Array], tuple[Any, Any]], state: Any, span: Array) -> Any:
    """`lax.scan` over a range that may change between calls. Records have room for `BLOCK`."""
    step = jax.jit(step)
    shapes = step.eval_shape(state, span[0])[1]
    blank = jax.tree.map(lambda x: jnp.zeros((BLOCK, *x.shape), x.dtype), shapes)

    def record(k: Array, carry: tuple[Any, Any]) -> tuple[Any, Any]:
        state, found = step(carry[0], k)
        return state, jax.tree.map(lambda kept, x: kept.at[k - span[0]].set(x), carry[1], found)

    return lax.fori_loop(span[0], span[1], record, (state, blank))


def run_blocks(
    advance: Callable[[Any, np.ndarray], tuple[Any, Any]],
    state: Any,
    iterations: range,
    report: Callable[[int], None],
) -> tuple[Any, Any]:
    """The last state, and the records by chain and iteration. The blocks' sizes change nothing."""
    done, size, records = iterations.start, 1, []
    while done < iterations.stop:
        began, size = time.monotonic(), min(size, iterations.stop - done)
        state, found = advance(state, np.array([done, done + size]))
        records.append(jax.tree.map(lambda x, n=size: np.asarray(x)[:n], found))
        done += size
        report(done)
        size = int(np.clip(size * _SECONDS / (time.monotonic() - began), 1, min(8 * size, BLOCK)))
    return state, jax.tree.map(lambda *x: np.concatenate(x).swapaxes(0, 1), *records)


def stage(done: int, settings: Settings) -> tuple[str, float]:
    """What to report after so many iterations."""
    share = done / (settings.warmup + settings.draws)
    if done < settings.warmup:
        return f"Warming up, {done} of {settings.warmup}", share
    return f"Sampling, {done - settings.warmup} of {settings.draws}", share
