"""The finished parts of a batch, from which it resumes."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from .._copies import updated
from ._disk import make_folder
from ._files import write_with_draws
from ._folder import CHUNKS, check_folder, chunk_files
from ._json import from_entries
from ._parquet import Store
from ._result import Result


class Chunks:
    """Results by their place in the stack. Chunks may have any size and format, and overlap."""

    def __init__(self, folder: Path, fingerprint: str, format: str) -> None:
        self._begun = chunk_files(folder)
        # Results that a program saved beside this batch's own chunks have no fingerprint.
        if not self._begun or not all(path.name.startswith(fingerprint) for path in self._begun):
            check_folder(folder, fingerprint, format=format)
        self._folder, self._fingerprint, self._format = folder / CHUNKS, fingerprint, format

    def add(self, results: Mapping[int, Result]) -> Mapping[int, Result]:
        """It gives the results back. Those in Parquet then take next to no memory."""
        if not results:
            return results
        make_folder(self._folder)
        path, tree = self._folder / f"{self._fingerprint}-{min(results)}.{self._format}", None
        if draws := {str(k): r.draws for k, r in results.items() if r.draws is not None}:
            import xarray as xr  # slow to import

            tree = xr.DataTree.from_dict(draws)
        header = {"places": list(results), "draws": list(draws)}
        write_with_draws(path, list(results.values()), path.with_suffix(".nc"), tree, **header)
        if self._format == "json" or draws:
            return results
        return dict(zip(results, Store(path).results(), strict=True))

    def load(self) -> dict[int, Result]:
        results: dict[int, Result] = {}
        for path in self._begun:
            with suppress(OSError, ValueError, KeyError):  # a damaged chunk is computed again
                results |= _load_chunk(path)
        return results


def _load_chunk(path: Path) -> dict[int, Result]:
    if path.suffix == ".json":
        header = json.loads(path.read_bytes())
        found = from_entries(header["results"])
    else:
        (store := Store(path)).verify()
        header, found = store.header, store.results()
    results = dict(zip(header["places"], found, strict=True))
    if header["draws"]:
        import xarray as xr

        tree = xr.load_datatree(path.with_suffix(".nc"), engine="h5netcdf")
        for k in header["draws"]:
            draws = xr.DataTree(children=tree.children[k].copy().children)
            results[int(k)] = updated(results[int(k)], draws=draws)
    return results
