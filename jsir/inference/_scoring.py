"""Damped Fisher scoring as an optax transformation.

Epidemic likelihoods have long, narrow valleys. Scoring crosses them in about ten evaluations, with
no line search for the lanes of a batch to wait on.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

_MEMORY = 4  # secant pairs
_NEAR = 0.1  # the longest step over which the loss is taken to be quadratic
_ROUNDING = 1e-7  # in the loss: an adaptive solver's changes of step size show at this level
_MAX_RADIUS = 3.0


class Point(NamedTuple):
    position: Array
    loss: Array
    gradient: Array
    information: Array


class ScoringState(NamedTuple):
    best: Point
    accepted: Array  # whether the last point offered became the best
    radius: Array  # no coordinate moves further in a step
    promised: Array  # the fall in loss expected of the last step
    remaining: Array  # the fall in loss thought to be left
    pairs: Array  # recent changes of position and of gradient


def _with_secants(information: Array, pairs: Array) -> Array:
    """BFGS corrections. Alone, scoring converges slowly where the model does not quite fit."""

    def correct(matrix: Array, pair: Array) -> tuple[Array, None]:
        step, change = pair
        along = matrix @ step
        seen, expected = step @ change, step @ along
        usable = (seen > 1e-2 * expected) & (expected > 1e-14)
        update = jnp.outer(change, change) / seen - jnp.outer(along, along) / expected
        return matrix + jnp.where(usable, update, 0.0), None

    return lax.scan(correct, information, pairs)[0]


def scoring() -> optax.GradientTransformationExtraArgs:
    """`update` takes the gradient, the loss as `value`, and the expected Hessian as `information`.

    Each call judges the point that it is given and proposes the next. The answer is `state.best`.
    """

    def init(params: Array) -> ScoringState:
        n, inf = len(params), jnp.array(jnp.inf)
        nothing = Point(params, inf, jnp.zeros(n), jnp.zeros((n, n)))
        return ScoringState(
            nothing, jnp.array(False), jnp.array(0.5), inf, inf, jnp.zeros((_MEMORY, 2, n))
        )

    def update(
        gradient: Array, state: ScoringState, params: Array, *, value: Array, information: Array
    ) -> tuple[Array, ScoringState]:
        old, gain = state.best, state.best.loss - value
        usable = jnp.isfinite(value + gradient.sum() + information.sum())
        accepted = usable & (gain > jnp.where(state.promised < _ROUNDING, -_ROUNDING, 0.0))
        offered = Point(params, value, gradient, information)
        best = jax.tree.map(lambda new, kept: jnp.where(accepted, new, kept), offered, old)

        step = params - old.position
        length = jnp.max(jnp.abs(step))
        shrunk = jnp.minimum(length, state.radius) / 3
        grown = jnp.minimum(state.radius * 3, _MAX_RADIUS)
        radius = jnp.where(
            accepted, jnp.where(gain >= state.promised / 4, grown, state.radius / 2), shrunk
        )
        pair = jnp.stack([step, gradient - old.gradient])
        recent = jnp.concatenate([state.pairs[1:], pair[None]])
        near = usable & (length < _NEAR)
        pairs = jnp.where(near, recent, jnp.where(accepted, 0.0, state.pairs))

        # This damping keeps a step near the radius and vanishes at the optimum. Most of it is by
        # coordinate, so that one which is running off to a bound does not wait for the others.
        curvature = _with_secants(best.information, pairs)
        damping = jnp.diag(jnp.abs(best.gradient) + 1e-3 * jnp.linalg.norm(best.gradient) + 1e-12)
        # Not stacked: with 59 parameters or more, jaxlib's threads could deadlock in a batch.
        move, boldest = (
            jnp.linalg.solve(curvature + damping / reach, -best.gradient)
            for reach in (radius, _MAX_RADIUS)
        )
        move = move / jnp.maximum(jnp.max(jnp.abs(move)) / radius, 1.0)
        promised = -move @ (best.gradient + curvature @ move / 2)
        remaining = jnp.abs(boldest @ best.gradient) / 2
        updates = best.position + move - params
        return updates, ScoringState(best, accepted, radius, promised, remaining, pairs)

    transformation: Any = optax.GradientTransformationExtraArgs
    return transformation(init, update)
