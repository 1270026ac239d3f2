"""Posterior draws as ArviZ reads them, and in one netCDF file for one series or many."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..data import Series
from ._result import Result

if TYPE_CHECKING:
    from xarray import Dataset, DataTree


def as_tree(series: Series, draws: dict, stats: dict, new: np.ndarray, kept: range) -> "DataTree":
    """`kept` numbers the draws that have `new` reports."""
    import xarray as xr  # slow to import

    chains, count = stats["lp"].shape
    labels = series.clock.labels(series.times)
    time = {"time": labels.astype(str) if series.clock.dates else labels}
    place = {"chain": np.arange(chains), "draw": np.arange(count)}

    def group(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        axes = {name: ("chain", "draw", f"{name}_dim")[: x.ndim] for name, x in arrays.items()}
        inner = {f"{name}_dim": np.arange(x.shape[2]) for name, x in arrays.items() if x.ndim > 2}
        return xr.Dataset({name: (axes[name], x) for name, x in arrays.items()}, place | inner)

    predicted = {"cases": (("chain", "draw", "time"), new)}
    groups = {
        "posterior": group(draws).assign_attrs(inference_library="jsir"),
        "sample_stats": group(stats),
        "posterior_predictive": xr.Dataset(predicted, place | time | {"draw": np.array(kept)}),
        "observed_data": xr.Dataset({"cases": ("time", np.asarray(series.cases))}, time),
    }
    return xr.DataTree.from_dict(groups)


def joined(results: Sequence[Result]) -> "DataTree":
    """Along a new dimension, `series`. Where times differ, reports are matched by their row."""
    import xarray as xr  # slow to import

    trees, groups = [result.draws for result in results], {}
    names = xr.DataArray([result.series for result in results], dims="series")
    for name in trees[0].children:
        parts = [tree[name].to_dataset().drop_encoding() for tree in trees]
        if "time" in parts[0].dims and not all(p["time"].equals(parts[0]["time"]) for p in parts):
            parts = [p.assign_coords(row=("time", np.arange(p.sizes["time"]))) for p in parts]
            parts = [p.swap_dims(time="row") for p in parts]
        names_used = {key for part in parts for key in part.data_vars}
        if any(part.data_vars.keys() != names_used for part in parts):  # other methods or shapes
            parts = [part.map(lambda x: x.astype(float), keep_attrs=True) for part in parts]
        whole = xr.concat(parts, names, coords="different", compat="equals", join="outer")
        if "row" in whole.dims and whole["time"].dtype == object:
            whole["time"] = whole["time"].fillna("").astype(str)
        groups[name] = whole.transpose("chain", "draw", ..., missing_dims="ignore")
    return xr.DataTree.from_dict(groups)


def _own_part(group: "Dataset", k: int, rows: int) -> "Dataset":
    part = group.isel(series=k).drop_vars("series")
    if "row" in part.dims:
        part = part.isel(row=slice(rows)).swap_dims(row="time").drop_vars("row")
    part = part.drop_vars([name for name, x in part.data_vars.items() if x.isnull().all()])
    for dimension in set(part.dims) - {"time"}:  # which another series may have had longer
        using = [name for name, x in part.data_vars.items() if dimension in x.dims]
        if using:
            part = part.dropna(dimension, how="all", subset=using)
        else:
            part = part.drop_dims([dimension])
    return part


def load_draws(path: Path, results: Sequence[Result]) -> list["DataTree"]:
    """For the results that were saved with draws, in their order."""
    import xarray as xr

    tree = xr.load_datatree(path, engine="h5netcdf")
    if "series" not in tree["posterior"].dims:
        return [tree]
    groups = {name: child.to_dataset() for name, child in tree.children.items()}
    rows = enumerate(len(result.fitted) for result in results)
    return [xr.DataTree.from_dict({n: _own_part(g, *k) for n, g in groups.items()}) for k in rows]
