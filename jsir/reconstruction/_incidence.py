"""From reports to the reported infections in each row: filling, delays and deconvolution."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Float, Mask, Rows
from ..models import is_constant
from ..numerics import inside, interpolated, shifted
from ._setting import Setting

_MOST_PASSES = 32


class Reports(NamedTuple):
    counts: Rows  # finite in every row
    seen: Mask  # the rows that were reported, not filled in
    covered: Mask  # the rows from the first report to the last


def reports(s: Setting, zeros: bool) -> Reports:
    """Jagan's eq. 21, before division by `rho`. With `zeros`, inner zeros are filled too."""
    series, delay, delays, cases = s.series, s.delay, s.delays, jnp.asarray(s.series.cases)
    seen = ~jnp.isnan(cases)
    known = seen & ~((cases == 0) & inside(cases > 0)) if zeros else seen
    # A batch shares the reciprocal, and division would take a third of its time.
    rates, covered = interpolated(s.times, cases * (1 / s.durations), known), inside(seen)
    if delays is not None:
        infections = deconvolve(rates * series.interval, np.array(delays), s.valid)
        rates = s.edge_filled(infections / series.interval)
        # Infections are hardly known until half of their reports are in.
        delay_rows = int(np.searchsorted(np.cumsum(delays), 0.5))
        seen, covered = (shifted(x, delay_rows, False) for x in (seen, covered))
    if is_constant(delay, 0):
        return Reports(rates * s.spans, seen, covered)
    by = jnp.round(delay / series.interval).astype(int)
    rates = jnp.nan_to_num(shifted(rates, by), nan=rates[-1])
    return Reports(rates * s.spans, shifted(seen, by, False), shifted(covered, by, False))


def precision(counts: Rows) -> Rows:
    """A weight for the logarithm of each count: Poisson's, levelling off at an error of 14%."""
    return 1 / (0.02 + 1 / counts)


def deconvolve(counts: Rows, pmf: np.ndarray, valid: Mask) -> Rows:
    """The infections whose delayed reports these are, by Richardson-Lucy iteration.

    It stops once the misfit is that of Poisson noise, as further passes would only amplify that
    noise (Goldstein et al. 2009, doi:10.1073/pnas.0902958106).
    """
    longest, mode = len(pmf) - 1, int(np.argmax(pmf))
    detection = jnp.convolve(valid.astype(float), pmf[::-1])

    def expected(infections: Array) -> Rows:
        return jnp.maximum(jnp.convolve(infections, pmf, "valid"), 1e-100)

    def misfits(carry: tuple[int, Array]) -> Array:
        mean = expected(carry[1])
        return (carry[0] < _MOST_PASSES) & (jnp.mean((counts - mean) ** 2 / mean, where=valid) >= 1)

    def update(carry: tuple[int, Array]) -> tuple[int, Array]:
        ratio = jnp.convolve(valid * counts / expected(carry[1]), pmf[::-1])
        factor = jnp.where(detection > 0, ratio / jnp.maximum(detection, 1e-100), 1.0)
        return carry[0] + 1, carry[1] * factor

    start = jnp.pad(counts, (longest - mode, mode), "edge")
    return lax.while_loop(misfits, update, (0, start))[1][longest:]


class Blocks(NamedTuple):
    """Runs of `size` rows, taken as one. They end at rows 0, `size`, 2 `size` and so on."""

    size: int

    def last(self, values: Array) -> Array:
        return values[:: self.size]

    def total(self, values: Array) -> Float[Array, " step"]:
        """The first block has only its last row, which stands for the others."""
        whole = (len(values) - 1) // self.size * self.size
        sums = values[1 : whole + 1].reshape(-1, self.size).sum(axis=1)
        return jnp.append(values[0] * self.size, sums)

    def every(self, mask: Mask) -> Array:
        return (self.total(mask) == self.size).at[0].set(mask[0] & (self.size == 1))

    def spread(self, values: Float[Array, " step"], rows: int) -> Rows:
        """Back on the rows, by straight lines."""
        if self.size == 1:
            return values
        block, step = np.divmod(np.arange(rows), self.size)
        here, after = values[block], jnp.append(values, jnp.nan)[block + 1]
        return jnp.where(step == 0, here, here + step / self.size * (after - here))
