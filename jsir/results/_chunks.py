"""The finished parts of a batch, on disk."""

import dataclasses
import json
from collections.abc import Mapping
from pathlib import Path

from ._files import CHUNKS, check_folder, make_folder, write_atomically
from ._json import document, from_entries
from ._result import Result


class Chunks:
    """Results by their place in the stack. Chunks may have any size, and overlap."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        begun = [path.name for path in (folder / CHUNKS).glob("*.json")]
        # Results that a program saved beside this batch's own chunks have no fingerprint.
        if not begun or not all(name.startswith(fingerprint) for name in begun):
            check_folder(folder, fingerprint)
        self._folder, self._fingerprint = folder / CHUNKS, fingerprint

    def add(self, results: Mapping[int, Result]) -> None:
        if not results:
            return
        make_folder(self._folder)
        path = self._folder / f"{self._fingerprint}-{min(results)}.json"
        if draws := {str(k): r.draws for k, r in results.items() if r.draws is not None}:
            import xarray as xr  # slow to import

            tree = xr.DataTree.from_dict(draws)
            write_atomically(path.with_suffix(".nc"), tree.to_netcdf(engine="h5netcdf"))
        write_atomically(path, document(results.values(), places=list(results), draws=list(draws)))

    def load(self) -> dict[int, Result]:
        results: dict[int, Result] = {}
        for path in sorted(self._folder.glob(f"{self._fingerprint}-*.json")):
            try:
                results |= _load(path)
            except (OSError, ValueError, KeyError):
                continue  # a damaged chunk is computed again
        return results


def _load(path: Path) -> dict[int, Result]:
    saved = json.loads(path.read_bytes())
    results = dict(zip(saved["places"], from_entries(saved["results"]), strict=True))
    if saved["draws"]:
        import xarray as xr

        tree = xr.load_datatree(path.with_suffix(".nc"), engine="h5netcdf")
        for k in saved["draws"]:
            draws = xr.DataTree(children=tree.children[k].copy().children)
            results[int(k)] = dataclasses.replace(results[int(k)], draws=draws)
    return results
