"""Posterior draws as ArviZ reads them, and in one netCDF file for one series or many."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..data import Series
from ._disk import Source
from ._result import Result

if TYPE_CHECKING:
    from xarray import Dataset, DataTree


def as_tree(
    series: Series, draws: dict, stats: dict, kept: range, new: np.ndarray, logliks: np.ndarray
) -> "DataTree":
    """`kept` numbers the draws that have `new` reports and `logliks`, by chain, draw and row."""
    import xarray as xr  # slow to import

    chains, count = stats["lp"].shape
    labels = series.clock.labels(series.times)
    time = {"time": labels.astype(str) if series.clock.dates else labels}
    place = {"chain": np.arange(chains), "draw": np.arange(count)}

    axes = time | ({"group": list(series.groups)} if series.groups else {})
    seen = ~np.isnan(series.rough).reshape(len(series), -1).all(axis=1)

    def group(arrays: dict[str, np.ndarray]) -> xr.Dataset:
        dims = {name: ("chain", "draw", f"{name}_dim")[: x.ndim] for name, x in arrays.items()}
        inner = {f"{name}_dim": np.arange(x.shape[2]) for name, x in arrays.items() if x.ndim > 2}
        return xr.Dataset({name: (dims[name], x) for name, x in arrays.items()}, place | inner)

    def by_row(values: np.ndarray) -> xr.Dataset:
        arrays = {"cases": (("chain", "draw", *axes)[: values.ndim], values)}
        return xr.Dataset(
            arrays, place | (axes if values.ndim > 3 else time) | {"draw": np.array(kept)}
        )

    groups = {
        "posterior": group(draws).assign_attrs(inference_library="jsir"),
        "sample_stats": group(stats),
        "posterior_predictive": by_row(new),
        "log_likelihood": by_row(logliks).isel(time=seen),
        "observed_data": xr.Dataset({"cases": ([*axes], np.asarray(series.cases))}, axes),
    }
    return xr.DataTree.from_dict(groups)


def joined(results: Sequence[Result]) -> "DataTree":
    """Along a new dimension, `series`. Where times differ, reports are matched by their row."""
    import xarray as xr  # slow to import

    trees, groups = [result.draws for result in results], {}
    names = xr.DataArray([result.series for result in results], dims="series")
    times = [tree["observed_data"].indexes["time"] for tree in trees]
    for name in (n for n in trees[0].children if all(n in tree.children for tree in trees)):
        parts = [tree[name].to_dataset().drop_encoding() for tree in trees]
        if "time" in parts[0].dims and not all(p["time"].equals(parts[0]["time"]) for p in parts):
            parts = [
                p.assign_coords(row=("time", own.get_indexer(p["time"]))).swap_dims(time="row")
                for p, own in zip(parts, times, strict=True)
            ]
        names_used = {key for part in parts for key in part.data_vars}
        if any(part.data_vars.keys() != names_used for part in parts):  # other methods or shapes
            parts = [part.map(lambda x: x.astype(float), keep_attrs=True) for part in parts]
        whole = xr.concat(parts, names, coords="different", compat="equals", join="outer")
        if "row" in whole.dims and whole["time"].dtype == object:
            whole["time"] = whole["time"].fillna("").astype(str)
        groups[name] = whole.transpose("chain", "draw", ..., missing_dims="ignore")
    return xr.DataTree.from_dict(groups)


def _own_part(group: "Dataset", k: int) -> "Dataset":
    part = group.isel(series=k).drop_vars("series").load()
    if "row" in part.dims:
        time = part["time"].values
        own = time != "" if time.dtype.kind in "OU" else ~np.isnan(time)
        part = part.isel(row=own).swap_dims(row="time").drop_vars("row")
    part = part.drop_vars([name for name, x in part.data_vars.items() if x.isnull().all()])
    for dimension in set(part.dims) - {"time"}:  # which another series may have had longer
        using = [name for name, x in part.data_vars.items() if dimension in x.dims]
        if using:
            part = part.dropna(dimension, how="all", subset=using)
        else:
            part = part.drop_dims([dimension])
    return part


def own_draws(tree: "DataTree", k: int) -> "DataTree":
    """From a file's tree, those of the kth result that was saved with draws."""
    import xarray as xr

    if "series" not in tree["posterior"].dims:
        return tree.load()
    groups = tree.children.items()
    return xr.DataTree.from_dict({name: _own_part(x.to_dataset(), k) for name, x in groups})


def read_draws(source: Source, k: int) -> "DataTree":
    """The same, without reading the others."""
    import xarray as xr

    with source.open() as file, xr.open_datatree(file, engine="h5netcdf") as tree:
        return own_draws(tree, k)
