"""Vectorised draws of counts, addressed by key, lane and step."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax

from .._errors import InputError
from .._types import Array, ArrayLike, Int, Key, Lanes, Scalar
from . import _exact, _quantiles
from ._forward import slope_only
from ._threefry import offspring, signed_tail, threefry

_SLOT_BITS = 10
_LOW_VARIANCE = 5.0  # below it, a draw is too discrete to differentiate as if continuous
_BLOCK = 16  # of a running total
_THREEFRY = "threefry2x32"

Shape = int | tuple[int, ...]  # the number of lanes, after that of any groups


def key_words(seed: Array | int, *uses: int) -> np.ndarray:
    """A key as NumPy words, which a stack can hold; a different one for each use."""
    if not uses:
        return np.asarray(jr.key_data(as_key(seed)))
    return np.random.SeedSequence([int(seed), *uses]).generate_state(2)


def as_key(key: Array | int) -> Key:
    """A Threefry key from a seed or from any kind of JAX key."""
    if isinstance(key, int | np.integer):
        if not 0 <= key < 2**63:
            raise InputError(f"Set option `seed` to a whole number from 0 to 2^63, not {key}.")
        words = jax.device_put(np.array(divmod(int(key), 2**32), np.uint32))
        return jr.wrap_key_data(words, impl=_THREEFRY)
    if not jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        key = jr.key(key, impl=_THREEFRY) if key.ndim == 0 else jr.wrap_key_data(key)
    if jr.key_impl(key) == _THREEFRY:
        return key
    return jr.wrap_key_data(jr.bits(key, (2,), jnp.uint32), impl=_THREEFRY)


_cipher = jax.jit(threefry)


def _float64(x: ArrayLike) -> Array:
    return jnp.asarray(x, jnp.float64)


@jax.jit
def _tail(words: tuple[Array, Array], counter: Array) -> Array:
    return signed_tail(offspring(words[0], counter, words[1]))


def lane_indices(lanes: Shape, first: Array | None) -> Array:
    *groups, count = (lanes,) if isinstance(lanes, int) else lanes
    indices = lax.iota(jnp.uint32, count)
    indices = indices if first is None else indices + first
    return indices * groups[0] + lax.iota(jnp.uint32, groups[0])[:, None] if groups else indices


class Streams(NamedTuple):
    """A key with two random words for each lane. A loop makes them once, for all its samplers."""

    key: Key
    lanes: Array
    words: tuple[Array, Array]

    @staticmethod
    def of(key: Key, lanes: Shape, first_lane: Array | None = None) -> "Streams":
        indices = lane_indices(lanes, first_lane)
        return Streams(key, indices, _cipher(jr.key_data(key), indices, jnp.uint32(0)))


class Sampler:
    """Draws one float64 value for each of `lanes` independent lanes.

    A draw depends only on the key, the lane's index, `step` and the number of draws this object
    has made before, so lane k is the same in a batch of any size. Make a new sampler for each
    step of a loop. Arguments are scalars or have one entry per lane. With `first_lane`, the lanes
    are a later part of a larger batch.

    By default draws invert an approximate distribution function, which is within 1e-3 of the true
    one at every mean. With `exact` they are exact and some tens of times slower.
    """

    def __init__(
        self,
        key: Key | Streams,
        lanes: Shape,
        step: ArrayLike = 0,
        exact: bool = False,
        first_lane: Array | None = None,
    ) -> None:
        streams = key if isinstance(key, Streams) else Streams.of(key, lanes, first_lane)
        self._key, self._lanes, self._words = streams
        self._first = jnp.asarray(step).astype(jnp.uint32) << _SLOT_BITS
        self._used = 0
        self._exact = exact

    def _counter(self) -> Array:
        if self._used == 1 << _SLOT_BITS:
            raise ValueError(f"One step can make at most {self._used} draws.")
        self._used += 1
        return self._first + (self._used - 1)

    def _tail(self) -> Array:
        return _tail(self._words, self._counter())

    def _each_lane(self, draw: Callable[..., Array], *args: Array) -> Lanes:
        key = jr.fold_in(self._key, self._counter())
        by_lane = [jnp.broadcast_to(x, self._lanes.shape).ravel() for x in (self._lanes, *args)]
        drawn = jax.vmap(lambda lane, *x: draw(jr.fold_in(key, lane), *x))(*by_lane)
        return drawn.reshape(self._lanes.shape)

    def uniform(self) -> Lanes:
        """Uniform draws on (0, 1)."""
        return _quantiles.upper_tail(_float64(self._tail()))

    def normal(self) -> Lanes:
        """Standard normal draws."""
        if self._exact:
            return self._each_lane(jr.normal)
        return _float64(_quantiles.normal(self._tail()))

    def round(self, x: ArrayLike) -> Lanes:
        """One of the two whole numbers beside `x`, such that the mean is `x`."""
        whole = jnp.floor(_float64(x))
        return whole + (self.uniform() < x - whole)

    def poisson(self, mean: ArrayLike) -> Lanes:
        if self._exact:
            return self._each_lane(_exact.poisson, _float64(mean))
        return _quantiles.poisson(self._tail(), _float64(mean))

    def binomial(self, n: ArrayLike, p: ArrayLike) -> Lanes:
        """`n` holds whole numbers. A `p` that rounding has put just outside [0, 1] is clipped."""
        n, p = _float64(n), jnp.asarray(p)
        if self._exact:
            return self._each_lane(_exact.binomial, n, _float64(p))
        return _quantiles.binomial(self._tail(), n, p)

    def multinomial(self, n: ArrayLike, probabilities: Sequence[Array]) -> list[Lanes]:
        """How many of `n` take each exit. Those that the probabilities leave over stay."""
        counts: list[Array] = []
        left, chance_left = _float64(n), None
        for p in probabilities:
            given = p if chance_left is None else p / (chance_left + 1e-30)
            counts.append(self.binomial(left, given))
            left = left - counts[-1]
            chance_left = 1 - p if chance_left is None else chance_left - p
        return counts

    def gamma(self, shape: ArrayLike) -> Lanes:
        """Gamma draws of unit scale."""
        shape = _float64(shape)
        if self._exact:
            return self._each_lane(_exact.gamma, shape)
        tails = [self._tail() for _ in range(1 + _quantiles.GAMMA_LEAST_SHAPE)]
        return _quantiles.gamma(tails, shape)


class ScoringSampler(Sampler):
    """The same draws, with derivatives. Whole numbers have none of their own, so two stand in.

    A draw of high variance has the pathwise derivative of its normal approximation. One of low
    variance has none, and adds its log-probability's derivative to `score`, whose value is zero.
    """

    score: ArrayLike = 0.0

    def poisson(self, mean: ArrayLike) -> Lanes:
        m = lax.stop_gradient(_float64(mean))
        count = super().poisson(m)
        slope, change = (count - m) / jnp.maximum(m, 1e-30), slope_only(mean)
        self.score += jnp.where(m < _LOW_VARIANCE, slope, 0.0) * change
        return count + jnp.where(m < _LOW_VARIANCE, 0.0, 1 + slope / 2) * change

    def binomial(self, n: ArrayLike, p: ArrayLike) -> Lanes:
        size, chance = lax.stop_gradient((_float64(n), jnp.asarray(p)))
        count, chance = super().binomial(size, chance), jnp.clip(_float64(chance), 0.0, 1.0)
        excess, variance = count - size * chance, chance * (1 - chance)
        slope = jnp.where(variance > 0, excess / jnp.maximum(variance, 1e-30), 0.0)
        few = size * variance < _LOW_VARIANCE
        self.score += jnp.where(few, slope, 0.0) * slope_only(p)
        by_chance = jnp.where(few, 0.0, size + slope * (0.5 - chance))
        by_size = chance + excess / (2 * jnp.maximum(size, 1.0))
        return count + by_chance * slope_only(p) + by_size * slope_only(n)


def normals(key: Key, shape: tuple[int, ...]) -> Array:
    """Fast standard normal draws in float32, for where they need not belong to lanes."""
    words = Streams.of(key, int(np.prod(shape))).words
    return _quantiles.normal(signed_tail(words[1])).reshape(shape)


def _running_total(x: Lanes) -> Lanes:
    """`cumsum`, in under half its time on a CPU."""
    blocks = jnp.pad(x, (0, -len(x) % _BLOCK)).reshape(-1, _BLOCK) @ np.tri(_BLOCK).T
    before = jnp.pad(jnp.cumsum(blocks[:, -1])[:-1], (1, 0))
    return (blocks + before[:, None]).ravel()[: len(x)]


def systematic(weights: Lanes, offset: Scalar) -> Int[Array, " lane"]:
    """The parents of the points (k + offset)/n, for unnormalised weights and an offset in [0, 1).

    Each particle marks the first point beyond its share, and a running total of the marks gives
    the parents. A binary search for each point costs several times as much.
    """
    n = len(weights)
    totals = _running_total(weights)
    beyond = jnp.ceil(totals * (n / totals[-1]) - offset).astype(jnp.int32)
    marks = jnp.zeros(n).at[beyond[:-1]].add(1, mode="drop")
    return _running_total(marks).astype(jnp.int32)
