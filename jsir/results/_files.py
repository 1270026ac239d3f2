"""A run's folder: the JSON document, CSV tables and posterior draws."""

import csv
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from ._json import document
from ._result import Estimate, Result

CHUNKS = "chunks"


def write_atomically(path: Path, content: str | bytes | memoryview | Iterator[str]) -> None:
    """An interruption leaves the old file or the new one, never a part of either."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    in_place = path.is_symlink() or (path.exists() and not path.is_file())  # a link or a device
    try:
        with (path if in_place else partial).open("wb") as file:
            for piece in content if isinstance(content, Iterator) else [content]:
                file.write(piece.encode() if isinstance(piece, str) else piece)
        if not in_place:
            partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} (option `out`): {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    if not os.access(folder, os.R_OK | os.W_OK):
        raise InputError(f"Cannot use {folder} for option `out`: it is read-only.")


def check_folder(folder: Path, fingerprint: str) -> None:
    """Refuse, before any work is done, a folder that is unusable or holds another run's results."""
    make_folder(folder)
    marks = [path.name for path in (folder / CHUNKS).glob("*.json")]
    try:
        with (folder / "result.json").open(errors="replace") as file:
            marks.append(file.read(1000))
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    if any(fingerprint not in mark for mark in marks):
        raise InputError(
            f"{folder} holds results for other data or options; "
            "delete it, or give option `out` another folder."
        )


def _cells(values: Any) -> list[Any]:
    values = np.asarray(values)
    if values.dtype.kind == "M":
        return values.astype("datetime64[D]").astype(str).tolist()
    return [None if x != x else x for x in values.tolist()]


def _csv(results: Sequence[Result], header: list[str], tables: Iterable[Any]) -> Iterator[str]:
    """A series without a table still has a row, for its status."""
    yield ",".join(["series", "method", "status", *header]) + "\n"
    for result, rows in zip(results, tables, strict=True):
        # A spreadsheet would run a cell that starts like a formula.
        name = f"'{result.series}" if result.series.startswith(tuple("=+-@")) else result.series
        labels, text = (name, result.method, result.status), io.StringIO()
        lines = [(*labels, *row) for row in rows] or [(*labels, *[None] * len(header))]
        csv.writer(text, lineterminator="\n").writerows(lines)
        yield text.getvalue()


def _joined_draws(results: Sequence[Result]) -> Any:
    """Along a new dimension, `series`. Where times differ, reports are matched by their row."""
    import xarray as xr  # slow to import

    trees, groups = [result.draws for result in results], {}
    names = xr.DataArray([result.series for result in results], dims="series")
    for name in trees[0].children:
        parts = [tree[name].to_dataset() for tree in trees]
        if "time" in parts[0].dims and not all(p["time"].equals(parts[0]["time"]) for p in parts):
            parts = [
                p.assign_coords(row=("time", np.arange(p.sizes["time"]))).swap_dims(time="row")
                for p in parts
            ]
        joined = xr.concat(parts, names, coords="different", compat="equals", join="outer")
        if "row" in joined.dims and joined["time"].dtype == object:
            joined["time"] = joined["time"].fillna("").astype(str)
        groups[name] = joined.transpose("chain", "draw", ..., missing_dims="ignore")
    return xr.DataTree.from_dict(groups)


def save(results: Sequence[Result], folder: Path, batch: bool, **extra: Any) -> None:
    """`result.json` comes last, so where it is the rest is too."""
    rows = ([(name, *value) for name, value in r.parameters.items()] for r in results)
    write_atomically(
        folder / "parameters.csv", _csv(results, ["parameter", *Estimate._fields], rows)
    )

    tables = [result.columns("transmission") for result in results]
    header = list(dict.fromkeys(name for table in tables for name in table))

    def lines(table: dict[str, Any]) -> Any:
        blank = np.full(len(table.get("time", ())), np.nan)
        return zip(*(_cells(table.get(name, blank)) for name in header), strict=True)

    write_atomically(folder / "transmission.csv", _csv(results, header, map(lines, tables)))
    if sampled := [result for result in results if result.draws is not None]:
        tree = _joined_draws(sampled) if batch else sampled[0].draws
        write_atomically(folder / "posterior.nc", tree.to_netcdf(engine="h5netcdf"))
    write_atomically(folder / "result.json", document(results, **extra))
