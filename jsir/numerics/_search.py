"""Searches along one variable with a fixed number of steps, so that no lane waits for another."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax

from .._types import Array, Ends, Number, Scalar

_POINTS = 17
Cost = Callable[[Scalar], Scalar]


def minimise(cost: Cost, low: Number, high: Number, rounds: int) -> Scalar:
    """The best point of a grid that closes in on it eightfold in each round."""

    def refine(ends: Ends, _: None) -> tuple[Array, Array]:
        grid = jnp.linspace(ends[0], ends[1], _POINTS)
        costs = lax.map(cost, grid)
        best = grid[jnp.argmin(jnp.where(jnp.isnan(costs), jnp.inf, costs))]
        return jnp.clip(best + (grid[1] - grid[0]) * jnp.array([-1, 1]), low, high), best

    return lax.scan(refine, jnp.array([low, high], float), length=rounds)[1][-1]


def crossings(cost: Cost, best: Scalar, low: Number, high: Number, level: Scalar) -> Ends:
    """Where `cost` reaches `level` on either side of `best`, or NaN if it never does."""

    def bisect(bracket: Ends, share: Scalar) -> tuple[Array, Array]:
        middle = bracket[0] + share * (bracket[1] - bracket[0])
        below = cost(middle) < level
        return bracket.at[jnp.where(below, 0, 1)].set(middle), below

    def towards(end: Scalar) -> Scalar:
        bracket, below = lax.scan(bisect, jnp.stack([best, end]), jnp.array([1.0] + [0.5] * 13))
        return jnp.where(below[0], jnp.nan, bracket.mean())

    return jax.vmap(towards)(jnp.array([low, high], float))
