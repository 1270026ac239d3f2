"""Saving results to a folder, and opening them again."""

import json
import platform
from collections.abc import Iterator, Sequence
from contextlib import suppress
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING
from warnings import warn

from .._copies import updated
from .._errors import InputError, ResultWarning, check_choice
from ._csv import Columns, csv_text
from ._disk import Source, make_folder, remove, replacing, write_atomically
from ._draws import joined, own_draws
from ._folder import CHUNKS, DRAWS, FORMATS, check_new, names_replaced, own_names, saved_formats
from ._json import FORMAT, document, from_entries
from ._parquet import Store, header_of, write_results, write_table
from ._result import Result, Results, presenter, uncached
from ._tables import long_table, parameters_table

if TYPE_CHECKING:
    from xarray import DataTree

_LIBRARIES = "jsir", "jax", "diffrax", "optax", "blackjax", "numpy"


def versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES} | {"Python": platform.python_version()}


def write_with_draws(
    path: Path,
    results: Sequence[Result],
    draws_path: Path,
    draws: "DataTree | None",
    /,
    **extra: object,
) -> None:
    """In the format of the path's suffix. Neither file is replaced until both are written."""
    with replacing(path) as file:
        if path.suffix == ".parquet":
            write_results(file, results, **extra)
        else:
            file.writelines(map(str.encode, document(results, **extra)))
        file.flush()
        if draws is not None:
            write_atomically(draws_path, draws.to_netcdf(engine="h5netcdf"))


def _tables(results: Results) -> Iterator[tuple[str, Iterator[Columns]]]:
    yield "parameters", parameters_table(results)
    yield "transmission", long_table(results, "transmission")
    if any(result.columns("forecast") for result in results):
        yield "forecast", long_table(results, "forecast")


def save(
    results: Results, folder: Path, single: bool, format: str, command: str = "", **extra: object
) -> list[str]:
    """It gives the names of the files. `extra` heads the document."""
    written, draws = [f"result.{format}"], None
    if sampled := [result for result in uncached(results) if result.draws is not None]:
        draws = sampled[0].draws if single else joined(sampled)
        written.append(DRAWS)
    others, tables = set(saved_formats(folder)) - {format}, dict(_tables(results))
    # The numbers go first, so that no fault in a plot costs them.
    write_with_draws(folder / written[0], results, folder / DRAWS, draws, **extra)
    for other in others:  # or `load` could open the earlier results
        for name in own_names(other, tables):
            remove(folder / name)
    for name, parts in zip(own_names(format, tables)[1:], tables.values(), strict=True):
        if format == "json":
            write_atomically(folder / name, csv_text(parts))
        else:
            with replacing(folder / name) as file:
                write_table(file, parts)
        written.append(name)
    for name, content in presenter.files(results, single, {"command": command, **extra}):
        write_atomically(folder / name, content)
        written.append(name)
    return written


def save_new(results: Results, folder: Path, single: bool, overwrite: bool, format: str) -> None:
    check_choice("format", str(format), FORMATS)
    if not results:
        raise InputError("There are no results to save.")
    make_folder(folder)
    check_new(folder, names := names_replaced(folder, format), overwrite)
    for name in set(names) - set(save(results, folder, single, format, versions=versions())):
        remove(folder / name)  # it belongs to the results that were replaced


def _draws_beside(file: Path) -> Source | None:
    if file.stem == "result" and file.with_name(DRAWS).exists():
        return Source(file.with_name(DRAWS))
    message = f"The draws are not in {file}, but in the {DRAWS} of a saved folder."
    warn(message, ResultWarning, stacklevel=4)
    return None


def _load_parquet(file: Path) -> Results:
    if (store := Store(file)).has_draws():
        store.draws = _draws_beside(file)
    return Results(store.results())


def _load_json(file: Path) -> Results:
    saved = json.loads(file.read_bytes())
    if saved["format"] > FORMAT:
        raise InputError(f"{file} is in format {saved['format']}; upgrade jsir to open it.")
    if "results" not in saved and saved.keys() & {"measures", "simulation", "command"}:
        raise InputError(f"{file} is not from a fit; read it as plain JSON.")
    results = Results(from_entries(saved["results"]))
    sampled = [k for k, fields in enumerate(saved["results"]) if fields["has_draws"]]
    if sampled and (source := _draws_beside(file)):
        import xarray as xr  # slow to import

        with source.open() as opened:
            tree = xr.load_datatree(opened, engine="h5netcdf")
            for place, k in enumerate(sampled):
                results[k] = updated(results[k], draws=own_draws(tree, place))
    return results


def is_saved(path: Path) -> bool:
    """Whether it is meant for `load`, and not as a table of counts."""
    with suppress(OSError):
        if not path.is_file():
            return path.is_dir() or not (path.suffix or path.exists() or str(path) == "-")
        with path.open("rb") as file:
            if path.suffix == ".json" or file.read(100).lstrip().startswith(b"{"):
                return True
        return path.suffix == ".parquet" and bool(header_of(path))
    return False


def load(path: str | PathLike[str]) -> Results:
    """Open saved results. Nothing is unpickled, and no code is run.

    Results in Parquet open at once, and each field is read when it is first used. So their files
    must stay in place.

    Args:
        path: A folder from `--out` or `save`, its result.parquet, or a file with what `--json`
            printed.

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
    file = Path(path)
    if file.is_dir():
        files = [file / f"result.{format}" for format in FORMATS]
        file = next(filter(Path.exists, files), files[0])
    try:
        return _load_parquet(file) if file.suffix == ".parquet" else _load_json(file)
    except InputError:
        raise
    except OSError as error:
        if not file.exists() and file.with_name(CHUNKS).is_dir():
            raise InputError(
                f"{file.parent} holds only a batch's chunks; run the same batch again to get its "
                "results, and in Python `save` them."
            ) from None
        advice = "give a folder from option `out`"
        raise InputError(f"Cannot read {file}: {error.strerror}; {advice}.") from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        raise InputError(f"{file} is damaged, or holds no results of jsir.") from None
