"""Smoothing a raw β(t): how much, and how uncertain the result is."""

from collections.abc import Callable

import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax

from .._types import Array, Count, Float, Index, Key, Mask, Rows, Scalar
from ..numerics import Loess, mean_of_defined, moving_sum, shifted
from ._incidence import precision
from ._setting import Setting

_CANDIDATES = 12

Map = Callable[[Rows], Rows]


def widest(s: Setting) -> int:
    """The largest q worth trying: one season, as more would smooth the season away."""
    rows = s.period / s.series.interval + 1 if s.period else 120
    return int(min(np.clip(rows, 15, 400), len(s.times)))


def choose_q(s: Setting, raw: Rows, counts: Rows) -> Count:
    """By blocked cross-validation, with blocks of two kinds. The smaller q is taken.

    A value shares its errors with a generation on either side, so it is predicted without those.
    But that hides whatever is as brief as a school holiday. So each season is also predicted from
    the smoothed seasons beside it, which have the same pattern and errors of their own.
    """
    width, defined = widest(s), jnp.isfinite(raw)
    rows = jnp.maximum(s.generation_rows, 1)
    most = jnp.minimum(width, s.rows)
    candidates = jnp.round(jnp.geomspace(jnp.minimum(6, most), most, _CANDIDATES)).astype(int)
    weights, size = precision(counts), mean_of_defined(raw)
    inner = defined & shifted(defined, rows + 2, False) & shifted(defined, -rows - 2, False)
    lag = round((s.period or 0) / s.series.interval)

    def loss(predicted: Rows, used: Mask) -> Scalar:
        # Bounded, so that one outlier in a trough does not choose for the whole series.
        squares = jnp.minimum(jnp.nan_to_num((raw - predicted) / size, nan=1.0) ** 2, 1.0)
        return jnp.sum(jnp.where(used, weights * squares, 0.0))

    def errors(q: Index) -> Array:
        omit = (rows + 0.5) * s.series.interval
        found = [loss(Loess(s.times, defined, q, width, omit=omit)(raw), inner)]
        if 8 <= lag <= len(raw) / 3:
            smooth = Loess(s.times, defined, q, width)(raw)
            beside = ((shifted(smooth, k), inner & shifted(inner, k, False)) for k in (lag, -lag))
            found.append(jnp.asarray(sum(loss(*pair) for pair in beside)))
        return jnp.stack(found)

    chosen = candidates[jnp.argmin(lax.map(errors, candidates), axis=0)]
    return jnp.where(lag <= s.rows / 3, chosen.min(), chosen[0])


def bootstrap(
    s: Setting, raw: Rows, counts: Rows, rho: Rows, rerun: Map, smoother: Map, key: Key, n: int
) -> Float[Array, "lane row"]:
    """The factors, for `n` replicates and each row, by which other reports would move raw β.

    Each replicate has new reporting errors, which pass through the method (`rerun`), and new
    process noise. Both have their sampling variance, and as much more as is needed to match the
    data's variance about the smooth curve.
    """
    counts, defined = jnp.maximum(counts, 0.5), jnp.isfinite(raw)
    rho = jnp.clip(rho, 0.0, 1.0)
    weights = jnp.where(defined, precision(counts), 0.0)
    radius = jnp.maximum(jnp.round(2 * s.generation / s.series.interval), 2).astype(int)

    def factors(key: Key, extra: Array) -> Rows:
        reporting, process = jr.normal(key, (len(raw), 2)).T  # the same for any padding
        variance = jnp.log1p((1 - rho) / counts + extra[0])
        noisy = counts * jnp.exp(jnp.sqrt(variance) * reporting - variance / 2)
        # A new infection and a removal are each a matter of chance.
        process = s.masked(process * jnp.sqrt(2 * rho / counts + extra[1]), 0.0)
        process = (process + shifted(process, 1, 0.0)) / 2
        return rerun(noisy) / rerun(counts) * jnp.exp(process - (2 * rho / counts + extra[1]) / 4)

    def residual_variances(values: Rows) -> Array:
        """Row by row, and summed over a few generations, where reporting errors cancel."""
        logs = jnp.where(defined, jnp.log(jnp.maximum(values, 1e-300)), 0.0)
        residuals = jnp.where(defined, logs - smoother(logs), 0.0)
        sums = moving_sum(residuals, radius)
        return jnp.stack([mean_of_defined(x**2, weights) for x in (residuals, sums)])

    trial, final = jr.split(key)
    unit, tries = 0.02, jnp.clip(20_000 // s.rows, 2, 40)

    def mean_variances(extra: Array) -> Array:
        def add(k: Array, total: Array) -> Array:
            return total + residual_variances(factors(jr.fold_in(trial, k), extra))

        return lax.fori_loop(0, tries, add, jnp.zeros(2)) / tries

    base, *more = lax.map(mean_variances, unit * jnp.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]]))
    observed = residual_variances(raw)
    effects, excess = (jnp.stack(more) - base) / (unit * observed), 1 - base / observed
    (a, b), (c, d) = effects
    both = jnp.array([[d, -c], [-b, a]]) @ excess / (a * d - b * c)
    alone = jnp.maximum(effects @ excess / jnp.sum(effects**2, axis=1), 0.0)
    extra = jnp.where(jnp.all(both >= 0), both, jnp.where(both >= 0, alone, 0.0))
    return lax.map(lambda k: factors(k, jnp.nan_to_num(extra)), jr.split(final, n))
