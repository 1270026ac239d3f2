"""The names in a run's folder, and the checks that none is overwritten by mistake."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from .._errors import InputError
from ._disk import make_folder
from ._parquet import header_of

CHUNKS, DRAWS = "chunks", "posterior.nc"
FORMATS = {"json": "csv", "parquet": "parquet"}  # with the suffix of their tables
_TABLES = "parameters", "transmission", "forecast"
_SHARED = DRAWS, "report.html", "fit.png"


def own_names(format: str, tables: Iterable[str] = _TABLES) -> list[str]:
    return [f"result.{format}", *(f"{table}.{FORMATS[format]}" for table in tables)]


def saved_formats(folder: Path) -> list[str]:
    """A result.parquet may be a table of the user's own."""
    try:
        found = (folder / "result.json").is_file(), header_of(folder / "result.parquet")
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    return [format for format, there in zip(FORMATS, found, strict=True) if there]


def names_replaced(folder: Path, format: str) -> list[str]:
    """Those that a save in this format writes, and those of any results in the other."""
    formats = dict.fromkeys([format, *saved_formats(folder)])
    return [*(name for format in formats for name in own_names(format)), *_SHARED]


def chunk_files(folder: Path) -> list[Path]:
    return sorted(path for format in FORMATS for path in (folder / CHUNKS).glob(f"*.{format}"))


def _taken(folder: Path, names: Iterable[str]) -> str | None:
    return next((name for name in names if (folder / name).is_file()), None)


def check_folder(
    folder: Path, fingerprint: str, names: Iterable[str] | None = None, format: str = "json"
) -> None:
    """Refuse, before any work, a folder that is unusable or has other files by these names.

    Without `names`, they are those of results in this format.
    """
    make_folder(folder)
    marks, saved = [path.name for path in chunk_files(folder)], saved_formats(folder)
    try:
        with suppress(FileNotFoundError), (folder / "result.json").open("rb") as file:
            marks.append(file.read(1000).decode(errors="replace"))
    except OSError as error:
        raise InputError(f"Cannot use {folder} for option `out`: {error.strerror}.") from None
    marks += [str(header_of(folder / "result.parquet"))] if "parquet" in saved else []
    advice = "it, or give option `out` another folder."
    if any(fingerprint not in mark for mark in marks):
        raise InputError(f"{folder} holds results for other data or options; delete {advice}")
    if names is None:
        names = [] if format in saved else own_names(format) + list(_SHARED) * (not marks)
    elif marks:
        names = []
    if name := _taken(folder, names):
        raise InputError(f"{folder / name} would be overwritten; move {advice}")


def check_new(folder: Path, names: Iterable[str], overwrite: bool) -> None:
    make_folder(folder)
    if not overwrite and (name := _taken(folder, names)):
        raise InputError(f"{folder} holds a {name}; give another, or option `overwrite`.")
