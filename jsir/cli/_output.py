"""Tables and JSON on standard output; progress and warnings on standard error."""

import dataclasses
import hashlib
import io
import re
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version

import jax
import numpy as np
from rich import progress as bars
from rich.console import Console

from ..data import Series
from ..inference import Progress
from ..results import Result, check_folder, document, save, write_atomically
from ._options import Output
from ._summary import print_summary, priors

_FLAGS = {"start": "from", "end": "to", "covariates": "covariate", "exact": "exact_draws"}
_QUIET_SECONDS = 3.0  # between lines of progress in a log


def _with_flags(text: str) -> str:
    def flag(match: re.Match[str]) -> str:
        return "--" + _FLAGS.get(match[1], match[1]).replace("_", "-")

    return re.sub(r"option `(\w+)`", flag, text)


def say(text: str) -> None:
    print(_with_flags(text), file=sys.stderr)


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on a terminal, and an occasional line elsewhere."""
    console = Console(stderr=True)
    if not console.is_terminal:
        last = -_QUIET_SECONDS

        def line(text: str, share: float) -> None:
            nonlocal last
            if time.monotonic() - last > _QUIET_SECONDS:
                say(f"{text}...")
                last = time.monotonic()

        yield line
        return
    columns = bars.SpinnerColumn(), bars.BarColumn(), bars.TimeElapsedColumn(), "{task.description}"
    with bars.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Preparing", total=1.0)
        yield lambda text, share: bar.update(task, description=text, completed=share)


class Destination:
    """Where one run's results go. Made before the run, so that a bad folder wastes none of it."""

    def __init__(self, output: Output, series: Series, *options: object) -> None:
        digest = hashlib.sha256(repr(options).encode())
        for array in jax.tree.leaves(series):
            digest.update(np.asarray(array).tobytes())
        self._output = output
        self._extra = {"version": version("jsir"), "fingerprint": digest.hexdigest()}
        if output.out is not None:
            check_folder(output.out, digest.hexdigest())

    def deliver(
        self, result: Result, marks: Mapping[str, tuple[float, float]] | None = None
    ) -> int:
        """Print and save the result, and give the exit status."""
        worded = [p._replace(message=_with_flags(p.message)) for p in result.problems]
        result, folder = dataclasses.replace(result, problems=worded), self._output.out
        try:
            if self._output.json:
                print(document([result], **self._extra), flush=True)
                for line in priors(result):
                    say(line)
            else:
                print_summary(result)
            for warning in result.warnings:
                say(f"Warning: {warning}")
        finally:  # a closed pipe must not cost the files
            if folder is not None:
                save([result], folder, **self._extra)
        if folder is not None and len(result.fitted):
            from ..report import overview  # matplotlib is slow to import

            picture = io.BytesIO()
            overview(result, marks).savefig(picture, format="png", dpi=130)
            write_atomically(folder / "fit.png", picture.getvalue())
            say(f"The results and the plot fit.png are in {folder}.")
        found = result.transmission.get("beta", np.nan) if result.loglik is None else result.loglik
        estimated = result.loglik is not None and not all(
            e.fixed for e in result.parameters.values()
        )
        return 0 if estimated or np.isfinite(found).any() else 1
