"""A run's folder: the document, tables, draws and report, and the chunks of a batch."""

import csv
import dataclasses
import io
import json
import os
import platform
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from importlib.metadata import version
from itertools import chain
from os import PathLike
from pathlib import Path
from warnings import warn

import numpy as np

from .._errors import InputError, ResultWarning
from ._draws import joined, load_draws
from ._json import FORMAT, document, from_entries, plain
from ._result import Estimate, Result, Results, presenter

CHUNKS = "chunks"
FILES: tuple[str, ...] = ("result.json", "posterior.nc", "report.html", "fit.png")
FILES += tuple(f"{table}.csv" for table in ("parameters", "transmission", "forecast"))
_LIBRARIES = "jsir", "jax", "diffrax", "optax", "blackjax", "numpy"

_Content = str | bytes | memoryview | Iterator[str]
_Rows = Iterable[tuple]


def write_atomically(path: Path, content: _Content) -> None:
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


def _taken(folder: Path, names: Iterable[str]) -> str | None:
    return next((name for name in names if (folder / name).is_file()), None)


def check_folder(folder: Path, fingerprint: str, names: Iterable[str] = FILES) -> None:
    """Refuse, before any work, a folder that is unusable or has other files by these names."""
    make_folder(folder)
    marks = [path.name for path in (folder / CHUNKS).glob("*.json")]
    try:
        with suppress(FileNotFoundError), (folder / "result.json").open(errors="replace") as file:
            marks.append(file.read(1000))
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    advice = "it, or give option `out` another folder."
    if any(fingerprint not in mark for mark in marks):
        raise InputError(f"{folder} holds results for other data or options; delete {advice}")
    if not marks and (name := _taken(folder, names)):
        raise InputError(f"{folder / name} would be overwritten; move {advice}")


def check_new(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    make_folder(folder)
    if not overwrite and (name := _taken(folder, names)):
        raise InputError(f"{folder} holds a {name}; give another, or option `overwrite`.")


def _as_text(cell: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell


def _csv(results: Sequence[Result], header: list[str], tables: Iterable[_Rows]) -> Iterator[str]:
    """A series without a table still has a row, for its status."""
    yield ",".join(["series", "method", "status", *header]) + "\n"
    for result, rows in zip(results, tables, strict=True):
        labels, text = (_as_text(result.series), result.method, result.status), io.StringIO()
        lines = [(*labels, *row) for row in rows] or [(*labels, *[None] * len(header))]
        csv.writer(text, lineterminator="\n").writerows(lines)
        yield text.getvalue()


def _table_csv(results: Sequence[Result], name: str) -> Iterator[str]:
    tables = [result.columns(name) for result in results]
    header = list(dict.fromkeys(column for table in tables for column in table))

    def lines(table: dict[str, np.ndarray]) -> _Rows:
        blank = np.full(len(table.get("time", ())), np.nan)
        return zip(*(plain(table.get(column, blank)) for column in header), strict=True)

    return _csv(results, header, map(lines, tables))


def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}


def save(results: Results, folder: Path, single: bool, command: str = "", **extra: object) -> list:
    """It gives the names of the files. `extra` heads the document."""
    files: dict[str, _Content] = {"result.json": document(results, **extra)}
    if sampled := [result for result in results if result.draws is not None]:
        draws = sampled[0].draws if single else joined(sampled)
        files["posterior.nc"] = draws.to_netcdf(engine="h5netcdf")
    rows = ([(_as_text(name), *x) for name, x in r.parameters.items()] for r in results)
    files["parameters.csv"] = _csv(results, ["parameter", *Estimate._fields], rows)
    files["transmission.csv"] = _table_csv(results, "transmission")
    if any(result.columns("forecast") for result in results):
        files["forecast.csv"] = _table_csv(results, "forecast")
    pictures, written = presenter.files(results, single, {"command": command, **extra}), []
    # The numbers go first, so that no fault in a plot costs them.
    for name, content in chain(files.items(), pictures):
        write_atomically(folder / name, content)
        written.append(name)
    return written


def save_new(results: Results, folder: Path, single: bool, overwrite: bool) -> None:
    if not results:
        raise InputError("There are no results to save.")
    check_new(folder, FILES, overwrite)
    for name in set(FILES) - set(save(results, folder, single, versions=versions())):
        (folder / name).unlink(missing_ok=True)  # it belongs to the results that were replaced


def load(path: str | PathLike[str]) -> Results:
    """Open saved results. Nothing is unpickled, and no code is run.

    Args:
        path: A folder from `--out` or `save`, or a file with what `--json` printed.

    Returns:
        The results in the order in which they were saved, as a list even if there is only one.

    Raises:
        InputError: If the files are absent or damaged, or are in a later format.

    Examples:
        >>> import jsir
        >>> r0 = jsir.Estimate(2.0, 1.8, 2.3)
        >>> jsir.Result("Leeds", "gaussian", "day", [], parameters={"R0": r0}).save("leeds")
        >>> (result,) = jsir.load("leeds")
        >>> result.parameters["R0"]
        Estimate(estimate=2.0, lower=1.8, upper=2.3, fixed=False)
    """
    path = Path(path)
    file = path / "result.json" if path.is_dir() else path
    try:
        saved = json.loads(file.read_bytes())
        if saved["format"] > FORMAT:
            raise InputError(f"{file} is in format {saved['format']}; upgrade jsir to open it.")
        if "results" not in saved and saved.keys() & {"measures", "simulation", "command"}:
            raise InputError(f"{file} is not from a fit; read it as plain JSON.")
        results = Results(from_entries(saved["results"]))
        sampled = [k for k, fields in enumerate(saved["results"]) if fields["has_draws"]]
        draws = file.with_name("posterior.nc")
        if sampled and file.name == "result.json" and draws.exists():
            trees = load_draws(file := draws, [results[k] for k in sampled])
            for k, tree in zip(sampled, trees, strict=True):
                results[k] = dataclasses.replace(results[k], draws=tree)
        elif sampled:
            message = f"The draws are not in {file}, but in the posterior.nc of a saved folder."
            warn(message, ResultWarning, stacklevel=2)
    except InputError:
        raise
    except OSError as error:
        if not file.exists() and file.with_name(CHUNKS).is_dir():
            raise InputError(
                f"{file.parent} holds only a batch's chunks; run the same batch again to get its "
                "results, and in Python `save` them."
            ) from None
        cause = "it is damaged" if file.exists() and file.suffix == ".nc" else error.strerror
        raise InputError(f"Cannot read {file}: {cause}; give a folder from option `out`.") from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        raise InputError(f"{file} is damaged, or holds no results of jsir.") from None
    return results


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
            with suppress(OSError, ValueError, KeyError):  # a damaged chunk is computed again
                results |= _load_chunk(path)
        return results


def _load_chunk(path: Path) -> dict[int, Result]:
    saved = json.loads(path.read_bytes())
    results = dict(zip(saved["places"], from_entries(saved["results"]), strict=True))
    if saved["draws"]:
        import xarray as xr

        tree = xr.load_datatree(path.with_suffix(".nc"), engine="h5netcdf")
        for k in saved["draws"]:
            draws = xr.DataTree(children=tree.children[k].copy().children)
            results[int(k)] = dataclasses.replace(results[int(k)], draws=draws)
    return results
