"""Which rows' true counts stand behind each report: delays, windows, weekdays and lateness.

All of them are linear. So each report has a weight for its own row and for each of those before,
and `Observation` takes the weighted sum for the count.
"""

import jax.numpy as jnp
import numpy as np

from .._types import Array, Float, Rows
from ..data import COMPLETE, IMPORTED, WEEKDAY, WINDOW, Series

Weights = Float[Array, "row lag"]


def weights_of(series: Series) -> Weights | None:
    """`None` if each report is of its own row's count alone."""
    columns = series.columns
    if series.delays is None and columns.keys().isdisjoint((WEEKDAY, COMPLETE, WINDOW)):
        return None
    delays = jnp.ones(1) if series.delays is None else series.delays
    moved = jnp.stack([jnp.pad(delays, (k, series.widest - 1 - k)) for k in range(series.widest)])
    ones = jnp.ones(len(series))
    within = np.arange(series.widest) < columns.get(WINDOW, ones)[:, None]
    return (columns.get(WEEKDAY, ones) * columns.get(COMPLETE, ones))[:, None] * (within @ moved)


def arrivals(series: Series) -> Rows:
    """The imported cases of each row, dated by infection as the local ones are."""
    imported = jnp.asarray(series.columns[IMPORTED])
    if series.delays is None:
        return imported
    later = np.arange(len(series))[:, None] + np.arange(len(series.delays))
    own = series.unpadded
    return own * (imported[jnp.minimum(later, own.sum() - 1)] @ series.delays)
