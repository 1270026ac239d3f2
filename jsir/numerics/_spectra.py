"""Periodograms, averaged in bands that widen with the frequency."""

import jax.numpy as jnp
import numpy as np

from .._types import Array, Float

_MOST_BANDS = 32


def bands(rows: int) -> np.ndarray:
    """Each band's weights on the frequencies 1, 2, ... cycles in so many rows."""
    count = rows // 2
    edges = np.unique(np.round(np.geomspace(1, count + 1, _MOST_BANDS + 1)))
    inside = np.searchsorted(edges, np.arange(1, count + 1), "right") == np.c_[1 : len(edges)]
    return inside / inside.sum(axis=1, keepdims=True)


def band_power(x: Float[Array, "lane row"]) -> Float[Array, "lane band"]:
    """Of series with the mean zero. White noise has its variance in every band."""
    waves = jnp.fft.rfft(x.astype(jnp.float32))[:, 1:]
    return (waves.real**2 + waves.imag**2).astype(float) @ bands(x.shape[1]).T / x.shape[1]
