"""The steps of diffrax's Tsitouras method, written out, in a lean loop.

`diffeqsolve` loops over the stages and keeps them in buffers, which for a few equations takes
several times as long as the arithmetic. Under `vmap` it also copies its state twice in each step.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import diffrax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Count, Flag, Number, Scalar
from ..numerics import largest_in_batch, where

# Each equation has an array of its own, so that under `vmap` the code runs along the lanes.
Sizes = list[Array]
Field = Callable[[Scalar, Sizes], Sizes]

_TABLEAU, _ORDER = diffrax.Tsit5.tableau, 5
_ATOL = 1e-12  # people; troughs far below one person still decide when the next epidemic comes
_SHORTEST = 1e-13  # such a step is taken whatever its error, or none could cross a jump in a rate


def _step(field: Field, t: Scalar, dt: Scalar, first: Sizes) -> tuple[Sizes, Sizes]:
    """The sizes after `dt`, which are also the last stage, and their errors."""
    slopes = [field(t, first)]

    def change(weights: np.ndarray) -> Sizes:
        each = zip(*slopes, strict=True)
        return [dt * sum(float(w) * x for w, x in zip(weights, k, strict=True) if w) for k in each]

    for weights, share in zip(_TABLEAU.a_lower, _TABLEAU.c, strict=True):
        y = list(map(jnp.add, first, change(weights)))
        slopes.append(field(t + float(share) * dt, y))
    return y, change(_TABLEAU.b_error)


class _Progress(NamedTuple):
    t: Scalar
    y: Sizes
    step: Scalar  # the longest to try next
    tries: Count


def integrate(field: Field, y: Sizes, wanted: Flag, rtol: Number, most: int) -> Sizes:
    """y at time 1 if that is `wanted`, from y at time 0. It is NaN after `most` steps.

    A lane that has arrived takes steps of no length.
    """
    sound = ~jnp.isnan(y[0].sum())  # a failed solve must not pay again in every later row

    def under_way(now: _Progress) -> Flag:
        return largest_in_batch((now.t < 1) & (now.tries < most))

    def advance(now: _Progress) -> _Progress:
        parts = jnp.ceil((1 - now.t) / now.step)
        end = jnp.where(parts > 1, now.t + (1 - now.t) / parts, 1.0)
        y, errors = _step(field, now.t, end - now.t, now.y)
        each = zip(*lax.stop_gradient((errors, y, now.y)), strict=True)
        squares: Any = sum(
            (e / (_ATOL + rtol * jnp.maximum(abs(a), abs(b)))) ** 2 for e, a, b in each
        )
        excess = jnp.nan_to_num(jnp.mean(squares) / len(y), nan=jnp.inf).astype(jnp.float32)
        factor = jnp.clip(0.9 * jnp.exp(jnp.log(excess) / (-2 * _ORDER)), 0.2, 10.0)
        shortest, finite = now.step <= _SHORTEST, jnp.isfinite(jnp.asarray(sum(y)).sum())
        taken = ((excess < 1) | (shortest & finite)) & (now.tries < most)  # whatever other lanes do
        tries = jnp.where(shortest & ~finite, most, now.tries + 1)
        step = jnp.maximum((end - now.t) * factor, _SHORTEST)
        return _Progress(*where(taken, (end, y), (now.t, now.y)), step, tries)

    first = _Progress(
        1.0 - (wanted & sound).astype(float), y, jnp.asarray(3.5 * rtol**0.2, float), jnp.array(0)
    )
    last = lax.while_loop(under_way, advance, first)
    return [jnp.where(sound & (last.t == 1), x, jnp.nan) for x in last.y]
