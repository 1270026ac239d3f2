"""Opening saved results."""

import dataclasses
import json
from os import PathLike
from pathlib import Path
from warnings import warn

from .._errors import InputError, ResultWarning
from ._draws import load_draws
from ._files import CHUNKS
from ._json import FORMAT, from_entries
from ._result import Results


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
