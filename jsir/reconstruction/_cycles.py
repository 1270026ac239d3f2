"""The period of the epidemics and their peaks (Jagan et al. 2020, Box 5)."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from .._types import Array, Count, Flag, Mask, Rows
from ..numerics import moving_max, moving_sum, shifted
from ._incidence import Reports
from ._setting import Setting


class Cycles(NamedTuple):
    lag: Count  # the period, in rows
    peaks: Mask
    periodic: Flag
    last_row: Count

    @property
    def ends(self) -> tuple[Array, Array]:
        """The rows of the first and last peak."""
        last = len(self.peaks) - 1 - jnp.argmax(self.peaks[::-1])
        return jnp.argmax(self.peaks), jnp.minimum(last, self.last_row)


def _period(s: Setting, rates: Rows) -> tuple[Array, Flag]:
    """From the autocorrelation. The spectrum's highest line is often a harmonic, or a trend."""
    n = len(rates)
    most = max(2 * n // 3, 2)
    from scipy.fft import next_fast_len  # slow to import

    size = next_fast_len(n + most, real=True)
    roots = jnp.sqrt(rates)
    spectrum = jnp.fft.rfft(s.masked(roots - s.mean(roots), 0.0), size)
    covariance = jnp.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[:most]
    correlation = covariance / covariance[0]
    is_maximum = (correlation > shifted(correlation, -1)) & (correlation >= shifted(correlation, 1))
    height = jnp.minimum(correlation, (correlation - lax.cummin(correlation)) / 2)
    lags = jnp.arange(most)
    height = jnp.where(is_maximum & (lags >= 4) & (lags < 2 * s.rows // 3 - 1), height, 0.0)
    lag = jnp.argmax(height >= 0.9 * height.max())  # the period itself, not a multiple
    # What the best of many lags could reach in noise.
    return lag, height[lag] > jnp.clip(3.5 / s.rows**0.5, 0.1, 0.4)


def find_cycles(s: Setting, data: Reports) -> Cycles:
    rates, covered = data.counts / s.durations, data.covered
    lag, periodic = _period(s, rates)
    half = lag // 16
    level = s.masked(moving_sum(rates, half) / moving_sum(s.valid, half), -jnp.inf)
    # Reaching past half a period drops the minor peak of a biennial cycle, so all are in phase.
    peaks = (level >= moving_max(level, 3 * lag // 5)) & (level > shifted(level, -1))
    # The highest report nearby marks the peak better, if it stands out from counting noise.
    top = moving_max(rates, half)
    moves = peaks & (top - rates > 3 * jnp.sqrt(2 * top / s.durations))
    highest = (rates == top) & (rates > shifted(rates, -1)) & (moving_sum(moves, half) > 0)
    peaks = highest | (peaks & (moving_sum(highest, half) == 0))
    margin = lag // 10 + 1
    peaks &= shifted(covered, margin, False) & shifted(covered, -margin, False)
    return Cycles(lag, peaks, periodic & (peaks.sum() >= 2), s.rows - 1)
