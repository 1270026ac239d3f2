"""Optimising a likelihood whose value and score are both noisy."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Count, Design, Flag, Float, Matrix, Scalar, Vector
from ..numerics import as_key, invert, kernel, where
from ._objective import Local, Objective

if TYPE_CHECKING:
    import optax

MOST_STEPS, WIDEST = 40, 8  # in all, and pooled
_RIDGE = 0.25  # added to the information, so that noise does not carry a flat coordinate away


def _newton() -> "optax.GradientTransformationExtraArgs":
    """Divides by the information, and slows down whenever it overshoots (Kesten's rule)."""
    import optax  # which a fit from the cache does without

    def update(gradient: Vector, state: tuple, params: Vector, *, inverse: Matrix) -> tuple:
        step, (last, pace) = inverse @ gradient, state
        length = jnp.sqrt(jnp.abs(step @ gradient))  # in standard errors
        overshot = last @ gradient < -0.25 * length**2
        pace = jnp.clip(pace * jnp.where(overshot, 0.6, 1.15), 0.1, 0.8)
        return -pace * step / jnp.maximum(jnp.max(jnp.abs(step)) / 0.5, 1.0), (step, pace)

    return optax.GradientTransformationExtraArgs(lambda u: (0 * u, jnp.array(0.8, float)), update)


class Ascent(NamedTuple):
    """Steps are taken until the last `window` scores agree with zero, or until the `limit`."""

    start: Vector
    smoothness: Scalar
    window: Count
    limit: Count
    key: Array
    inverse: Matrix  # to scale the steps by; NaN for that of the pooled information


class Pooled(NamedTuple):
    local: Local  # from the last steps, at their estimate of the optimum
    smoothness: Scalar
    effective_slopes: Design
    noise: Matrix  # the Monte Carlo covariance of that estimate; NaN if two scores were not found
    converged: Flag
    onward: Vector  # where the next step would have been taken
    trace: Float[Array, "step free+1"]  # each position and its log-likelihood, or NaN


_local = eqx.filter_jit(Objective.local)


def _ascend(economical: bool, objective: Objective, ascent: Ascent) -> tuple[Pooled, None]:
    """If `economical` it takes a quarter of the particles: near a smooth optimum that is enough."""
    size = objective.particle.size
    fewer = max(size // 4, min(size, 500)) if economical else size
    evaluate = partial(_local, objective.with_method(particles=fewer, repeats=1))
    penalty, key = objective.penalty_curvature(ascent.smoothness), as_key(ascent.key)
    slope = partial(objective.penalty_slope, smoothness=ascent.smoothness)
    every = jnp.ones(len(penalty), bool)

    def step(carry: tuple) -> tuple:
        k, count, recent, optimiser, last = carry
        u = last.onward
        local, tables, root = evaluate(u, jax.random.fold_in(key, k))
        newest = u, slope(u) - local.score, root
        kept = jax.tree.map(lambda x, new: jnp.roll(x, 1, axis=0).at[0].set(new), recent, newest)
        used = jnp.minimum(count + 1, ascent.window)
        shares = (np.arange(WIDEST) < used) / used
        # Slopes are pooled before they are squared, or their noise would pass for information.
        centre, gradient, root = (jnp.tensordot(shares, x, 1) for x in kept)
        curvature = root.T @ root + penalty
        inverse = invert(curvature + _RIDGE * np.eye(len(u)), every)
        change = -inverse @ gradient
        offsets = kept[0] - kept[1] @ inverse - (centre + change)
        noise = (offsets.T * shares) @ offsets / (used - 1)
        # Both in log-likelihood: what is left to gain, and what noise alone would suggest.
        left, expected = change @ curvature @ change / 2, jnp.sum(curvature * noise) / 2
        settled = (used == ascent.window) & (left < 0.05 + 2 * jnp.minimum(expected, 0.5))
        peak = centre + change * settled
        local = local._replace(position=peak, targets=objective.targets(peak))
        # A panel adds up its series' scores, so for them it matters what is left.
        rest = 0.0 if objective.panel is None else gradient + curvature @ (peak - centre)
        local = local._replace(score=slope(peak) - rest, information=root.T @ root)
        inverse = jnp.where(jnp.isnan(ascent.inverse), inverse, ascent.inverse)
        move, moved = _newton().update(newest[1], optimiser, u, inverse=inverse)
        trace = last.trace.at[k].set(jnp.append(u, local.loglik))
        noise, slopes = jnp.where(used > 1, noise, jnp.nan), tables.effective_slopes
        found = Pooled(local, ascent.smoothness, slopes, noise, settled, u + move, trace)
        usable = jnp.isfinite(newest[1].sum() + newest[2].sum())
        back = last._replace(onward=jnp.where(count, (u + 7 * recent[0][0]) / 8, u))
        after = where(usable, (count + 1, kept, moved, found), (count, recent, optimiser, back))
        return k + 1, *after

    def unfinished(carry: tuple) -> Flag:
        k, count, *_, last = carry
        return (k < ascent.limit) & ~last.converged & ((count > 0) | (k == 0))

    u = ascent.start
    local, tables, root = jax.tree.map(jnp.zeros_like, jax.eval_shape(evaluate, u, key))
    recent = jax.tree.map(lambda x: jnp.zeros((WIDEST, *x.shape)), (u, u, root))
    nothing = penalty + jnp.nan, jnp.array(False), u, jnp.full((MOST_STEPS, len(u) + 1), jnp.nan)
    first = Pooled(local._replace(position=u), ascent.smoothness, tables.effective_slopes, *nothing)
    return jax.lax.while_loop(unfinished, step, (0, 0, recent, _newton().init(u), first))[-1], None


ascend, ascend_economically = (kernel(partial(_ascend, flag)) for flag in (False, True))
