"""Opening saved results."""

import dataclasses
import json
from os import PathLike
from pathlib import Path

from .._errors import InputError
from ._draws import load_draws
from ._json import FORMAT, from_entries
from ._result import Results


def load(path: str | PathLike[str]) -> Results:
    """The results in a folder from `--out` or `save`, or in a file from `--json`."""
    path = Path(path)
    file = path / "result.json" if path.is_dir() else path
    try:
        saved = json.loads(file.read_bytes())
        if saved["format"] > FORMAT:
            raise InputError(f"{file} is in format {saved['format']}; upgrade jsir to open it.")
        results = Results(from_entries(saved["results"]))
        sampled = [k for k, result in enumerate(results) if "diagnostics" in result.details]
        if sampled and file.name == "result.json":
            trees = load_draws(
                file := file.with_name("posterior.nc"), [results[k] for k in sampled]
            )
            for k, draws in zip(sampled, trees, strict=True):
                results[k] = dataclasses.replace(results[k], draws=draws)
    except InputError:
        raise
    except OSError as error:
        cause = "it is damaged" if file.exists() and file.suffix == ".nc" else error.strerror
        raise InputError(f"Cannot read {file}: {cause}; give a folder from option `out`.") from None
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        raise InputError(f"{file} is damaged, or holds no results of jsir.") from None
    return results
