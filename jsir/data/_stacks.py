"""Many series as one, with a leading axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._copies import updated
from ._reporting import NEUTRAL
from ._series import BRIEF, Series
from ._streams import with_streams


def padded(series: Series, rows: int) -> Series:
    """Lengthened by missing reports, so brief that nothing happens in them."""
    if not (extra := rows - len(series)):
        return series

    def ending(values: Any, value: float) -> np.ndarray:
        return np.concatenate([values, np.full((extra, *values.shape[1:]), value)])

    columns = {name: ending(x, NEUTRAL.get(name, x[-1])) for name, x in series.columns.items()}
    if "births" in columns:
        columns["births"][len(series) :] = 0.0
    times, cases = ending(series.times, series.times[-1]), ending(series.cases, np.nan)
    durations = ending(series.durations, BRIEF * series.interval)
    series = with_streams(series, lambda stream: padded(stream, rows))
    return updated(series, times=times, durations=durations, cases=cases, columns=columns)


def stacked(stack: Sequence[Series], rows: int) -> Series:
    """Series alike in static fields, columns, streams and length of delays as one."""
    stack = [padded(series, rows) for series in stack]
    arrays = {
        k: np.array([vars(s)[k] for s in stack])
        for k in ("times", "durations", "cases", "delays", "contacts")
        if vars(stack[0])[k] is not None
    }
    columns = {name: np.array([s.columns[name] for s in stack]) for name in stack[0].columns}
    streams = {name: stacked([s.streams[name] for s in stack], rows) for name in stack[0].streams}
    return updated(stack[0], **arrays, columns=columns, streams=streams)


def by_replicate(
    times: np.ndarray, arrays: Mapping[str, Any], groups: Sequence[str] = ()
) -> pd.DataFrame:
    """Arrays by replicate, time and any group, as a table. Replicates are numbered from 1."""
    numbers, rows, *group = np.indices(np.shape(arrays["cases"]))
    labels = {"group": np.array(groups)[group[0]]} if group else {}
    columns = {"replicate": numbers + 1, "time": times[rows], **labels, **arrays}
    return pd.DataFrame({name: np.ravel(values) for name, values in columns.items()})
