"""A run's folder: the JSON document, CSV tables, posterior draws and the report."""

import csv
import io
import os
import platform
from collections.abc import Iterable, Iterator, Sequence
from importlib.metadata import version
from pathlib import Path

import numpy as np

from .._errors import InputError
from ._draws import joined
from ._json import document, plain
from ._result import Estimate, Result, presenter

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
    if not marks and (name := _taken(folder, names)):
        raise InputError(
            f"{folder / name} would be overwritten; move it, or give option `out` another folder."
        )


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


def _contents(
    results: Sequence[Result], single: bool, command: str, extra: dict[str, object]
) -> Iterator[tuple[str, _Content]]:
    """The numbers go first, so that no fault in a plot costs them."""
    draws = None
    if sampled := [result for result in results if result.draws is not None]:
        draws = (sampled[0].draws if single else joined(sampled)).to_netcdf(engine="h5netcdf")
    yield "result.json", document(results, **extra)
    if draws is not None:
        yield "posterior.nc", draws
    rows = ([(_as_text(name), *x) for name, x in r.parameters.items()] for r in results)
    yield "parameters.csv", _csv(results, ["parameter", *Estimate._fields], rows)
    yield "transmission.csv", _table_csv(results, "transmission")
    if any(result.columns("forecast") for result in results):
        yield "forecast.csv", _table_csv(results, "forecast")
    yield from presenter.files(results, single, {"command": command, **extra})


def save(
    results: Sequence[Result], folder: Path, single: bool, command: str = "", **extra: object
) -> list[str]:
    """It gives the names of the files. `extra` heads the document."""
    written = []
    for name, content in _contents(results, single, command, extra):
        write_atomically(folder / name, content)
        written.append(name)
    return written


def save_new(results: Sequence[Result], folder: Path, single: bool, overwrite: bool) -> None:
    if not results:
        raise InputError("There are no results to save.")
    check_new(folder, FILES, overwrite)
    for name in set(FILES) - set(save(results, folder, single, versions=versions())):
        (folder / name).unlink(missing_ok=True)  # it belongs to the results that were replaced
