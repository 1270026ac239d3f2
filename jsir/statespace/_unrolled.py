"""A diffrax solver for small systems, and a lean loop over its steps."""

from collections.abc import Callable
from typing import ClassVar, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from diffrax import AbstractTerm as Term
from jax import lax

from .._types import Array, Count, Flag, Number, PyTree, Scalar
from ..numerics import largest_in_batch, where

Time = float | Array | np.ndarray  # as diffrax declares it
_ATOL = 1e-12  # people; troughs far below one person still decide when the next epidemic comes
_SHORTEST = 1e-13  # such a step is taken whatever its error, or none could cross a jump in a rate


class Unrolled(diffrax.AbstractAdaptiveSolver):
    """The steps of a Runge-Kutta method whose last stage is its result, written out.

    diffrax loops over the stages and keeps them in buffers, which for a few equations takes
    several times as long as the arithmetic.
    """

    term_structure: ClassVar[type] = diffrax.ODETerm
    interpolation_cls: ClassVar[type] = diffrax.LocalLinearInterpolation
    method: diffrax.Tsit5

    def order(self, terms: Term) -> int:
        return self.method.order(terms)

    def init(self, terms: Term, t0: Time, t1: Time, y0: Array, args: tuple) -> Array:
        return terms.vf(t0, y0, args)

    def func(self, terms: Term, t0: Time, y0: Array, args: tuple) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Array, args: tuple, slope: Array, _: object
    ) -> tuple:
        tableau, dt, slopes = self.method.tableau, jnp.asarray(t1 - t0), [slope]

        def change(weights: np.ndarray) -> Array:
            return dt * sum(float(w) * x for w, x in zip(weights, slopes, strict=True) if w)

        for weights, share in zip(tableau.a_lower, tableau.c, strict=True):
            y = y0 + change(weights)
            slopes.append(terms.vf(t0 + float(share) * dt, y, args))
        error, ends = change(tableau.b_error), {"y0": y0, "y1": y}
        return y, error, ends, slopes[-1], diffrax.RESULTS.successful


class _Progress(NamedTuple):
    t: Scalar
    y: Array
    step: Scalar  # the longest to try next
    tries: Count


def integrate(
    field: Callable, y: Array, args: PyTree, wanted: Flag, rtol: Number, most: int
) -> Array:
    """y at time 1 if that is `wanted`, from y at time 0. It is NaN after `most` steps.

    `diffeqsolve` keeps more state than a few equations have, and under `vmap` copies it all twice
    in each step. Here a lane that has arrived takes steps of no length.
    """
    term, solver = diffrax.ODETerm(field), Unrolled(diffrax.Tsit5())
    sound = ~jnp.isnan(y[0])  # a failed solve must not pay again in every later row

    def under_way(now: _Progress) -> Flag:
        return largest_in_batch((now.t < 1) & (now.tries < most))

    def advance(now: _Progress) -> _Progress:
        parts = jnp.ceil((1 - now.t) / now.step)
        end = jnp.where(parts > 1, now.t + (1 - now.t) / parts, 1.0)
        y, error, *_ = solver.step(term, now.t, end, now.y, args, field(now.t, now.y, args), False)
        scale = _ATOL + rtol * jnp.maximum(jnp.abs(y), jnp.abs(now.y))
        ratios = lax.stop_gradient(error / scale)
        excess = jnp.nan_to_num(sum(x**2 for x in ratios) / len(y), nan=jnp.inf).astype(jnp.float32)
        factor = jnp.clip(0.9 * jnp.exp(jnp.log(excess) / (-2 * solver.order(term))), 0.2, 10.0)
        shortest, finite = now.step <= _SHORTEST, jnp.isfinite(sum(y))
        taken = ((excess < 1) | (shortest & finite)) & (now.tries < most)  # whatever other lanes do
        tries = jnp.where(shortest & ~finite, most, now.tries + 1)
        step = jnp.maximum((end - now.t) * factor, _SHORTEST)
        return _Progress(*where(taken, (end, y), (now.t, now.y)), step, tries)

    first = _Progress(
        1.0 - (wanted & sound).astype(float), y, jnp.asarray(3.5 * rtol**0.2, float), jnp.array(0)
    )
    last = lax.while_loop(under_way, advance, first)
    return jnp.where(sound & (last.t == 1), last.y, jnp.nan)
