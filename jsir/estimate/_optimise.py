"""The compiled loop from one start to the nearest optimum. Every use of it shares one kernel."""

from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._types import Array, Count, Flag, Number, Scalar, Vector
from ..numerics import Loop, brief, where
from ._objective import Local, Objective, Tables
from ._scoring import ScoringState, scoring

# How much log-likelihood may be left to gain:
FINE = 1e-9  # for the estimate
ROUGH = 1e-4  # for comparing optima
_CLOSE_ENOUGH = 1e-3  # where rounding or the limit on iterations stopped the search


class Request(NamedTuple):
    """Where to start and when to stop. A limit of one iteration only evaluates the start.

    A profile is traced by a penalty of stiffness (target - anchor)²/2 on one of the targets.
    """

    start: Vector
    smoothness: Number
    tolerance: Number = FINE
    limit: Number = 300
    precision: Number = 0.0  # the share by which the likelihood may err
    target: Number = -1
    stiffness: Number = 0.0
    anchor: Number = 0.0

    def each(self) -> "Request":
        """One request for each row of `start`, with the other fields broadcast."""
        xp = jnp if isinstance(self.start, Array) else np
        start = xp.atleast_2d(self.start)
        return Request(start, *(xp.full(len(start), x, float) for x in self[1:]))


class Optimum(NamedTuple):
    local: Local
    smoothness: Scalar
    height: Scalar  # the log-likelihood less the roughness penalty; -inf if it was never finite
    converged: Flag


class _State(NamedTuple):
    iterations: Count
    position: Vector
    optimiser: ScoringState
    best: tuple[Local, Tables]


@eqx.filter_jit
def _local(objective: Objective, position: Vector, precision: Number) -> tuple[Local, Tables]:
    method = objective.method.with_tolerance(jnp.asarray(precision))
    return updated(objective, method=method).local(position)[:2]


def _start(objective: Objective, request: Request) -> _State:
    shapes = eqx.filter_eval_shape(_local, objective, request.start, request.precision)
    blank = jax.tree.map(jnp.zeros_like, shapes)
    return _State(jnp.array(0), request.start, scoring().init(request.start), blank)


def _step(state: _State, objective: Objective, request: Request) -> _State:
    u, penalty = state.position, objective.penalty_curvature(request.smoothness)
    local, _ = found = _local(objective, u, request.precision)
    chosen = jnp.arange(len(local.targets)) == request.target
    gap = jnp.sum(jnp.where(chosen, local.targets - request.anchor, 0.0))
    slope: Array = jnp.sum(jnp.where(chosen[:, None], local.target_slopes, 0.0), axis=0)
    loss = objective.penalty(u, request.smoothness) + request.stiffness * gap**2 / 2 - local.loglik
    updates, optimiser = scoring().update(
        objective.penalty_slope(u, request.smoothness)
        + request.stiffness * gap * slope
        - local.score,
        state.optimiser,
        u,
        value=loss,
        information=local.information + penalty + request.stiffness * jnp.outer(slope, slope),
    )
    best = where(optimiser.accepted | (state.iterations == 0), found, state.best)
    return _State(state.iterations + 1, u + updates, optimiser, best)


def _unfinished(state: _State, objective: Objective, request: Request) -> Flag:
    gaining = (state.optimiser.remaining > request.tolerance) & (state.optimiser.radius > 1e-9)
    return gaining & (state.iterations < request.limit)


def _finish(state: _State, objective: Objective, request: Request) -> tuple[Optimum, Tables]:
    (local, tables), usable = state.best, jnp.isfinite(state.optimiser.best.loss)
    height = local.loglik - objective.penalty(local.position, request.smoothness)
    converged = usable & (state.optimiser.remaining < _CLOSE_ENOUGH)
    height = jnp.where(usable, height, -jnp.inf)
    return Optimum(local, jnp.asarray(request.smoothness), height, converged), tables


optimise = brief(Loop(_start, _step, _unfinished, _finish))
