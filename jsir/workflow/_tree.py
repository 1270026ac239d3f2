"""Draws in the layout that ArviZ reads."""

from typing import TYPE_CHECKING

import numpy as np

from ..data import Series

if TYPE_CHECKING:
    from xarray import DataTree


def as_tree(
    series: Series, draws: dict, stats: dict, replicas: np.ndarray, kept: np.ndarray
) -> "DataTree":
    """`kept` numbers the draws that have replicas."""
    import xarray as xr  # slow to import

    chains, count = stats["lp"].shape
    labels = series.clock.labels(series.times)
    time = {"time": labels.astype(str) if series.clock.dates else labels}
    place = {"chain": np.arange(chains), "draw": np.arange(count)}

    def group(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        axes = {name: ("chain", "draw", f"{name}_dim")[: x.ndim] for name, x in arrays.items()}
        inner = {f"{name}_dim": np.arange(x.shape[2]) for name, x in arrays.items() if x.ndim > 2}
        return xr.Dataset({name: (axes[name], x) for name, x in arrays.items()}, place | inner)

    predicted = {"cases": (("chain", "draw", "time"), replicas)}
    groups = {
        "posterior": group(draws).assign_attrs(inference_library="jsir"),
        "sample_stats": group(stats),
        "posterior_predictive": xr.Dataset(predicted, place | time | {"draw": kept}),
        "observed_data": xr.Dataset({"cases": ("time", np.asarray(series.cases))}, time),
    }
    return xr.DataTree.from_dict(groups)
