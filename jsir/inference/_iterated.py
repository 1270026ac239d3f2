"""Iterated filtering: IF2 of Ionides et al. (2015), doi:10.1073/pnas.1410597112."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from ..likelihoods import split_missing, weigh
from ..models import HEAD_COUNTS
from ..numerics import kernel, normals, systematic
from ..statespace import Dynamics, Row, State
from ._objective import Objective


@kernel
def _pass(
    objective: Objective, swarm: Array, root: Array, penalty: Array | None, key: Array
) -> tuple[Array, Array]:
    """Filters the series once, while each particle's parameters take a random walk.

    The walk has the covariance root root'. Half of it is spent at the start, where alone the
    initial counts can matter, and the rest is shared among the reports.
    """
    series, space, process = objective.series, objective.space, objective.method.process
    shared = Dynamics(objective.model, objective.params(swarm[:, 0]), series)
    moving = np.ones((space.size, 1))
    for name in space.slices.keys() & HEAD_COUNTS:
        moving[space.slices[name]] = 0.0

    def jolt(key: Array, scale: Any) -> Array:
        return (scale.astype(jnp.float32) @ normals(key, swarm.shape)).astype(float)

    def dynamics_of(swarm: Array) -> Dynamics:
        return shared.with_lanes(jax.vmap(space.constrain, -1, -1)(swarm))

    def report(
        carry: tuple[State, Array], inputs: tuple[Row, Array, Array, Array, Array]
    ) -> tuple[tuple[State, Array], Array]:
        (state, swarm), (row, case, keys, offset, share) = carry, inputs
        swarm = swarm + jolt(keys[0], moving * root * jnp.sqrt(share / 2))
        dynamics, (y, seen) = dynamics_of(swarm), split_missing(case)
        state, count = process.advance(dynamics, series, row, state, keys[1])
        log_weights = objective.model.errors.log_prob(
            y, dynamics.observed(state, count), dynamics.at(row.end, row)
        )
        log_weights = jnp.where(seen, log_weights, 0.0)
        if penalty is not None:
            log_weights -= jnp.sum(swarm * (penalty @ swarm), axis=0) * share / 2
        weights, conditional = weigh(jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights))
        parents = systematic(weights, offset)
        return jax.tree.map(lambda x: x[..., parents], (state, swarm)), conditional

    walk, first, moves, picks = jr.split(key, 4)
    swarm = swarm + jolt(walk, root / np.sqrt(2))
    start = process.initial(dynamics_of(swarm), first, swarm.shape[1]), swarm
    rows, shares = len(series), series.unpadded / jnp.sum(series.unpadded)
    keys, offsets = jr.split(moves, (rows, 2)), jr.uniform(picks, (rows,))
    inputs = shared.rows, series.cases, keys, offsets, shares
    (_, swarm), conditional = lax.scan(report, start, inputs)
    return swarm, conditional


def iterate(
    objective: Objective,
    start: np.ndarray,
    roots: list[np.ndarray],
    penalty: np.ndarray,
    keys: Iterator[Array],
) -> Iterator[tuple[np.ndarray, float]]:
    """One pass for each root. Each gives the swarm's mean, and the perturbed log-likelihood."""
    swarm = jax.device_put(np.repeat(start[:, None], objective.method.size, axis=1))
    for root, key in zip(roots, keys, strict=False):
        swarm, conditional = _pass(objective, swarm, root, penalty if penalty.any() else None, key)
        yield np.asarray(swarm).mean(axis=1), float(np.sum(np.asarray(conditional)))
