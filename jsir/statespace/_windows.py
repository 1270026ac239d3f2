"""Which rows' true counts stand behind each report: delays, windows, weekdays and lateness.

All of them are linear. So each report has a weight for its own row and for each of those before,
and `Observation` takes the weighted sum for the count.
"""

import jax.numpy as jnp
import numpy as np

from .._types import Array, Float, Rows
from ..data import COMPLETE, IMPORTED, WEEKDAY, WINDOW, Series, every_stream
from ..models import Model

Weights = Float[Array, "row ... lag"]


def weights_by_stream(model: Model, series: Series) -> dict[str, Weights]:
    """On the counts of all the model's observables, row by row; or none if none is needed."""
    own = {name: _weights(stream) for name, stream in every_stream(series).items()}
    if not series.streams and model.drifting_stream is None:
        return {name: x for name, x in own.items() if x is not None}
    each = {name: jnp.ones((*series.cases.shape, 1)) if x is None else x for name, x in own.items()}
    rows, found = max(x.shape[-1] for x in each.values()), {}
    for name, x in each.items():
        picked = np.array([model.seen_by(name) == other for other in model.observables])
        spread = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, rows - x.shape[-1])])[..., None] * picked
        found[name] = spread.reshape(*series.cases.shape, -1)
    return found


def _weights(series: Series) -> Weights | None:
    """`None` if each report is of its own row's count alone."""
    columns = series.columns
    if series.delays is None and columns.keys().isdisjoint((WEEKDAY, COMPLETE, WINDOW)):
        return None
    delays = jnp.ones(1) if series.delays is None else series.delays
    moved = jnp.stack([jnp.pad(delays, (k, series.widest - 1 - k)) for k in range(series.widest)])
    ones = jnp.ones(series.cases.shape)
    within = np.arange(series.widest) < columns.get(WINDOW, ones)[..., None]
    return (columns.get(WEEKDAY, ones) * columns.get(COMPLETE, ones))[..., None] * (within @ moved)


def arrivals(series: Series) -> Rows:
    """The imported cases of each row, dated by infection as the local ones are."""
    imported = jnp.asarray(series.columns[IMPORTED])
    if series.delays is None:
        return imported
    later = np.arange(len(series))[:, None] + np.arange(len(series.delays))
    own = series.unpadded
    return (own * (series.delays @ imported[jnp.minimum(later, own.sum() - 1)].T)).T
