"""Iterated filtering: IF2 of Ionides et al. (2015), doi:10.1073/pnas.1410597112."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np

from .._types import Array, Count, Ends, Float, Key, Matrix, Scalar, Vector
from ..likelihoods import Turn, weigh
from ..models import INITIAL_COUNTS
from ..numerics import as_key, kernel, normals, systematic
from ..statespace import Dynamics, State
from ._objective import Objective

Swarm = Float[Array, "free lane"]

MANY_PASSES = 60


class Cooling(NamedTuple):
    """In each pass the parameters wander with the covariance size² root rootᵀ."""

    start: Vector
    smoothness: Scalar
    root: Matrix
    sizes: Ends  # in the first pass and the last; geometric between
    passes: Count
    key: Array


def _pass(objective: Objective, swarm: Swarm, root: Matrix, smoothness: Scalar, key: Key) -> tuple:
    """Filters the series once, while each particle's parameters take a random walk.

    Half of the walk is spent at the start, where alone the initial counts can matter, and the rest
    is shared among the reports.
    """
    method, space = objective.particle, objective.space
    shared, moving = objective.dynamics(swarm[:, 0]), ~space.having(*INITIAL_COUNTS)[:, None]

    def perturbation(key: Array, scale: Matrix) -> Swarm:
        return (scale.astype(jnp.float32) @ normals(key, swarm.shape)).astype(float)

    def dynamics_of(swarm: Swarm) -> Dynamics:
        return shared.with_lanes(jax.vmap(space.constrain, -1, -1)(swarm))

    def report(carry: tuple[State, Swarm], inputs: tuple[Turn, Array, Scalar]) -> tuple:
        (state, swarm), (turn, key, share) = carry, inputs
        swarm = swarm + perturbation(key, moving * root * jnp.sqrt(share / 2))
        state, log_weights = method.propagate(dynamics_of(swarm), state, turn)
        if objective.roughness.any() or objective.panel is not None:
            log_weights -= share * jax.vmap(objective.penalty, (1, None))(swarm, smoothness)
        weights, conditional = weigh(jnp.where(jnp.isnan(log_weights), -jnp.inf, log_weights))
        parents = systematic(weights, turn.offset)
        return (shared.remembered(state).take(parents), swarm[:, parents]), conditional

    walk, first, walks, moves, picks = jr.split(key, 5)
    swarm = swarm + perturbation(walk, root / np.sqrt(2))
    start = method.process.initial(dynamics_of(swarm), first, swarm.shape[1]), swarm
    own = objective.series.unpadded
    inputs = Turn.each(shared, moves, picks), jr.split(walks, len(own)), own / jnp.sum(own)
    found: tuple = jax.lax.scan(report, start, inputs)
    return found[0][1], found[1].sum()


@kernel
def iterate(objective: Objective, cooling: Cooling) -> tuple[Float[Array, "pass free+1"], None]:
    """After each pass, the swarm's mean and the perturbed log-likelihood. Later rows are NaN."""
    method = objective.particle

    def one(k: Count, carry: tuple[Swarm, Array]) -> tuple[Swarm, Array]:
        first, last = cooling.sizes
        size = first * (last / first) ** (k / jnp.maximum(cooling.passes - 1, 1))
        key = jr.fold_in(as_key(cooling.key), k)
        swarm, loglik = _pass(objective, carry[0], size * cooling.root, cooling.smoothness, key)
        return swarm, carry[1].at[k].set(jnp.append(swarm.mean(axis=1), loglik))

    trace = jnp.full((method.iterations or MANY_PASSES, len(cooling.start) + 1), jnp.nan)
    swarm = jnp.repeat(cooling.start[:, None], method.size, axis=1)
    return jax.lax.fori_loop(0, cooling.passes, one, (swarm, trace))[1], None
