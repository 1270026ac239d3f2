"""Damped Fisher scoring as an optax transformation.

Epidemic likelihoods have long, narrow valleys. Scoring crosses them in about ten evaluations, with
no line search for the lanes of a batch to wait on.
"""

from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp

from .._types import Array, Flag, Float, Matrix, Scalar, Vector
from ..numerics import solve, where

if TYPE_CHECKING:
    import optax

_MEMORY = 4  # secant pairs
_NEAR = 0.1  # the longest step over which the loss is taken to be quadratic
_ROUNDING = 1e-7  # in the loss: an adaptive solver's changes of step size show at this level
_MAX_RADIUS = 3.0


class Point(NamedTuple):
    position: Vector
    loss: Scalar
    gradient: Vector
    information: Matrix


class ScoringState(NamedTuple):
    best: Point
    accepted: Flag  # whether the last point offered became the best
    radius: Scalar  # no coordinate moves further in a step
    predicted: Scalar  # the fall in loss expected of the last step
    remaining: Scalar  # the fall in loss thought to be left
    pairs: Float[Array, "memory 2 free"]  # recent changes of position and of gradient


def _with_secants(information: Matrix, pairs: Array) -> Matrix:
    """BFGS corrections. Alone, scoring converges slowly where the model does not quite fit."""

    def correct(matrix: Array, pair: Array) -> tuple[Array, None]:
        step, change = pair
        along = matrix @ step
        seen, expected = step @ change, step @ along
        usable = (seen > 1e-2 * expected) & (expected > 1e-14)
        update = jnp.outer(change, change) / seen - jnp.outer(along, along) / expected
        return matrix + jnp.where(usable, update, 0.0), None

    return jax.lax.scan(correct, information, pairs)[0]


def scoring() -> "optax.GradientTransformationExtraArgs":
    """`update` takes the gradient, the loss as `value`, and the expected Hessian as `information`.

    Each call judges the point that it is given and proposes the next. The answer is `state.best`.
    """
    import optax  # which a fit from the cache does without

    def init(params: Array) -> ScoringState:
        n, inf = len(params), jnp.array(jnp.inf)
        nothing = Point(params, inf, jnp.zeros(n), jnp.zeros((n, n)))
        pairs = jnp.zeros((_MEMORY, 2, n))
        return ScoringState(nothing, jnp.array(False), jnp.array(0.5), inf, inf, pairs)

    def update(
        gradient: Array, state: ScoringState, params: Array, *, value: Array, information: Array
    ) -> tuple[Array, ScoringState]:
        old, gain = state.best, state.best.loss - value
        usable = jnp.isfinite(value + gradient.sum() + information.sum())
        accepted = usable & (gain > jnp.where(state.predicted < _ROUNDING, -_ROUNDING, 0.0))
        offered = Point(params, value, gradient, information)
        best = where(accepted, offered, old)

        step = params - old.position
        length = jnp.max(jnp.abs(step))
        shrunk = jnp.minimum(length, state.radius) / 3
        grown = jnp.minimum(state.radius * 3, _MAX_RADIUS)
        earned = jnp.where(gain >= state.predicted / 4, grown, state.radius / 2)
        radius = jnp.where(accepted, earned, shrunk)
        pair = jnp.stack([step, gradient - old.gradient])
        recent = jnp.concatenate([state.pairs[1:], pair[None]])
        near = usable & (length < _NEAR)
        pairs = jnp.where(near, recent, jnp.where(accepted, 0.0, state.pairs))

        # This damping keeps a step near the radius and vanishes at the optimum. Most of it is by
        # coordinate, so that one which is running off to a bound does not wait for the others.
        curvature = _with_secants(best.information, pairs)
        length = jnp.sqrt(jnp.sum(best.gradient**2))
        damping = jnp.diag(jnp.abs(best.gradient) + 1e-3 * length + 1e-12)
        reaches = jnp.stack([radius, _MAX_RADIUS])
        move, boldest = jax.vmap(lambda x: solve(curvature + damping / x, -best.gradient))(reaches)
        move = move / jnp.maximum(jnp.max(jnp.abs(move)) / radius, 1.0)
        predicted = -move @ (best.gradient + curvature @ move / 2)
        remaining = jnp.abs(boldest @ best.gradient) / 2
        updates = best.position + move - params
        return updates, ScoringState(best, accepted, radius, predicted, remaining, pairs)

    return optax.GradientTransformationExtraArgs(init, update)
