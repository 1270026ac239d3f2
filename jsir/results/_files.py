"""Results as a JSON document and as CSV tables."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError
from ._result import Result

FORMAT = 1


def _plain(value: Any) -> Any:
    """In the types of strict JSON: dates as ISO strings, and `None` for what is not finite."""
    if isinstance(value, pd.DataFrame):
        return {name: _plain(column.to_numpy()) for name, column in value.items()}
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        dated = value.dtype.kind == "M"
        return _plain((value.astype("datetime64[D]").astype(str) if dated else value).tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def document(results: Sequence[Result], **extra: Any) -> str:
    entries = [
        {
            "series": result.series,
            "method": result.method,
            "status": result.status,
            "warnings": result.warnings,
            "loglik": result.loglik,
            "parameters": {name: value._asdict() for name, value in result.parameters.items()},
            "params": result.params,
            "details": result.details,
            "transmission": result.transmission,
            "season": result.season,
            "states": result.states,
            "fitted": result.fitted,
        }
        for result in results
    ]
    whole = {"format": FORMAT, "time_unit": results[0].time_unit, **extra, "results": entries}
    return json.dumps(_plain(whole), allow_nan=False)


def simulation_document(table: pd.DataFrame, time_unit: str | None) -> str:
    return json.dumps(_plain({"format": FORMAT, "time_unit": time_unit, "simulation": table}))


def write_atomically(path: Path, content: str | bytes) -> None:
    """An interruption leaves the old file or the new one, never a part of either."""
    data = content.encode() if isinstance(content, str) else content
    partial = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):
            path.write_bytes(data)  # a link or a device must not be replaced
        else:
            partial.write_bytes(data)
            partial.replace(path)
    except OSError as error:
        raise InputError(f"Cannot write {path} (option `out`): {error.strerror}.") from None
    finally:
        if partial.exists():
            partial.unlink()


def check_folder(folder: Path, fingerprint: str) -> None:
    """Refuse, before any work is done, a folder that is unusable or holds another run's results."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        saved = folder / "result.json"
        text = saved.read_bytes() if saved.exists() else None
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot use {folder} for option `out`: it is read-only.")
    if text is not None and fingerprint.encode() not in text:
        raise InputError(
            f"{folder} holds results for other data or options; "
            "delete it, or give option `out` another folder."
        )


def _csv(results: Sequence[Result], tables: Sequence[pd.DataFrame]) -> str:
    parts = []
    for result, table in zip(results, tables, strict=True):
        # A spreadsheet would run a cell that starts like a formula.
        name = f"'{result.series}" if result.series.startswith(tuple("=+-@")) else result.series
        labels = {"series": name, "method": result.method, "status": result.status}
        parts.append(table.assign(**labels)[[*labels, *table.columns]])
    return pd.concat(parts).to_csv(index=False)


def save(results: Sequence[Result], folder: Path, **extra: Any) -> None:
    write_atomically(folder / "result.json", document(results, **extra) + "\n")
    for name, tables in {
        "parameters": [result.to_pandas().reset_index() for result in results],
        "transmission": [result.transmission for result in results],
    }.items():
        write_atomically(folder / f"{name}.csv", _csv(results, tables))
    if results[0].draws is not None:
        write_atomically(folder / "posterior.nc", results[0].draws.to_netcdf(engine="h5netcdf"))
