"""Local quadratic regression with tricube weights (Jagan et al. 2020, eq. 23) at every point."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from .._types import Array, Float, Index, Int, Mask, Number, Rows
from ._sequences import moving_sum

MAX_WEIGHTS = 200_000_000  # rows times neighbours
_CHUNK = 128
Omit = Number | None


class Weights(NamedTuple):
    """Each fit is a weighted sum over a window of the defined points."""

    start: Int[Array, " fit"]
    values: Float[Array, "fit neighbour"]

    def __call__(self, packed: Array) -> Array:
        return jnp.sum(self.values * _windows(packed, self.start, self.values.shape[1]), axis=1)


def _windows(values: Array, start: Array, width: int) -> Float[Array, "fit neighbour"]:
    numbers = lax.GatherDimensionNumbers((1,), (), (0,))
    return lax.gather(values, start[:, None], numbers, (width,), mode="promise_in_bounds")


def _indices(mask: Mask) -> Int[Array, " row"]:
    """Of the true entries, followed by indices that are out of range."""
    n = len(mask)
    place = jnp.where(mask, jnp.cumsum(mask, dtype=jnp.int32) - 1, n)
    return jnp.full(n, n, jnp.int32).at[place].set(jnp.arange(n, dtype=jnp.int32), mode="drop")


def tricube(u: Array) -> Array:
    return jnp.maximum(1 - jnp.abs(u) ** 3, 0.0) ** 3


class Loess:
    """The smoother for increasing `x`, from the `q` nearest defined points. Built while tracing.

    Args:
        width: The most that `q`, which may be traced, can be.
        omit: Leave out the points that are this near, for cross-validation.
    """

    def __init__(self, x: Rows, defined: Mask, q: Index, width: int, omit: Omit = None) -> None:
        self._x, self._defined, self._width, self._omit = x, defined, width, omit
        self._q, self._order = jnp.minimum(q, defined.sum()), _indices(defined)
        self._points = self.pack(x, jnp.inf)
        # A window moves on where the fit passes the middle of the point lost and the point gained.
        gained = lax.dynamic_slice_in_dim(self._points, self._q, len(x))
        self._switches = (self._points[: len(x)] + gained) / 2

    def pack(self, y: Rows, beyond: float = 0.0) -> Array:
        """The defined values, as `Weights` takes them."""
        kept = jnp.asarray(y).at[self._order].get(mode="fill", fill_value=beyond)
        return jnp.pad(kept, (0, self._width), constant_values=beyond)

    def weights(self, at: Float[Array, " fit"], slope: bool = False) -> Weights:
        """For the fit's value at these places, or for its slope."""
        start = jnp.searchsorted(self._switches, at)
        bandwidth = jnp.maximum(at - self._points[start], self._points[start + self._q - 1] - at)
        offsets = _windows(self._points, start, self._width) - at[:, None]
        return Weights(start, _solve(offsets, bandwidth[:, None], self._omit, slope))

    def __call__(self, y: Rows) -> Array:
        """The fit at each `x`. Amid evenly spaced points all fits share one set of weights."""
        x, n, half, most = self._x, len(self._x), self._q // 2, self._width // 2
        steps = jnp.diff(x)
        even = jnp.abs(jnp.diff(steps)) <= 1e-11 * steps[1:] + 1e-15 * jnp.abs(x[2:])
        regular = moving_sum(~(self._defined & jnp.pad(even, 1)), half) == 0
        step = steps[jnp.argmax(regular)]
        regular &= jnp.abs(jnp.append(steps, step) - step) <= 1e-6 * step
        shared = _solve(jnp.arange(-most, most + 1) * step, half * step, self._omit, False)
        padded, packed = jnp.pad(jnp.where(self._defined, y, 0.0), most), self.pack(y)

        def add_pair(k: Array, total: Rows) -> Rows:
            before, after = (lax.dynamic_slice_in_dim(padded, most + d, n) for d in (-k, k))
            return total + shared[most + k] * (before + after)

        others = jnp.pad(_indices(~regular), (0, _CHUNK), constant_values=n)

        def fit_chunk(k: Array, fitted: Rows) -> Rows:
            rows = lax.dynamic_slice_in_dim(others, k * _CHUNK, _CHUNK)
            return fitted.at[rows].set(self.weights(x[rows])(packed), mode="drop")

        fitted = lax.fori_loop(1, half, add_pair, shared[most] * padded[most : most + n])
        return lax.fori_loop(0, -(-jnp.sum(~regular) // _CHUNK), fit_chunk, fitted)


def _solve(offsets: Array, bandwidth: Array, omit: Omit, slope: bool) -> Array:
    """The weights of the points at these offsets, along the last axis."""
    u = jnp.clip(offsets * (1 / bandwidth), -1.0, 1.0)
    w = tricube(u) if omit is None else jnp.where(jnp.abs(offsets) > omit, tricube(u), 0.0)
    powers = jnp.stack([w * u**k for k in range(5)])
    m0, m1, m2, m3, m4 = powers.sum(axis=-1, keepdims=True)
    # Rows of the adjugate of the normal equations.
    first = m2 * m4 - m3 * m3, m2 * m3 - m1 * m4, m1 * m3 - m2 * m2
    second = first[1], m0 * m4 - m2 * m2, m1 * m2 - m0 * m3
    determinant = m0 * first[0] + m1 * first[1] + m2 * first[2]
    scale = jnp.where(determinant > 1e-13 * m0 * m2 * m4, 1 / determinant, jnp.nan)
    a, b, c = [scale * v / bandwidth for v in second] if slope else [scale * v for v in first]
    return w * (a + u * (b + u * c))
