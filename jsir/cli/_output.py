"""Tables and JSON on standard output; progress and warnings on standard error."""

import dataclasses
import io
import re
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from math import isfinite

import numpy as np
from rich import progress as bars
from rich.console import Console

from ..inference import Progress
from ..results import Result, Results, check_folder, document, save, write_atomically
from ._options import Output
from ._summary import print_batch, print_summary, priors

_FLAGS = {"start": "from", "end": "to", "covariates": "covariate", "exact": "exact_draws"}
_NAMED = 10  # series of a batch whose warnings are printed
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


def _worded(result: Result) -> Result:
    worded = [p._replace(message=_with_flags(p.message)) for p in result.problems]
    return result if worded == result.problems else dataclasses.replace(result, problems=worded)


def _has_estimates(result: Result) -> bool:
    if result.loglik is None:
        beta = result.columns("transmission").get("beta", np.nan)
        return "loglik" not in result.columns("fitted") and bool(np.isfinite(beta).any())
    return isfinite(result.loglik) or not all(e.fixed for e in result.parameters.values())


class Destination:
    """Where one run's results go. Made before the run, so that a bad folder wastes none of it."""

    def __init__(self, output: Output, fingerprint: str) -> None:
        self._output, self._extra = output, {"version": version("jsir"), "fingerprint": fingerprint}
        if output.out is not None:
            check_folder(output.out, fingerprint)

    def deliver(
        self,
        found: Sequence[Result],
        batch: bool = False,
        marks: Mapping[str, tuple[float, float]] | None = None,
    ) -> int:
        """Print and save the results, and give the exit status."""
        results, folder = Results(map(_worded, found)), self._output.out
        try:
            self._print(results, batch)
        finally:  # a closed pipe must not cost the files
            if folder is not None:
                if len(results) > 1000:
                    say("Writing the results...")
                save(results, folder, batch, **self._extra)
        if folder is not None and not batch and len(results[0].fitted):
            from ..report import overview  # matplotlib is slow to import

            picture = io.BytesIO()
            overview(results[0], marks).savefig(picture, format="png", dpi=130)
            write_atomically(folder / "fit.png", picture.getvalue())
            say(f"The results and the plot fit.png are in {folder}.")
        elif folder is not None:
            say(f"The results are in {folder}.")
        return 0 if any(map(_has_estimates, results)) else 1

    def _print(self, results: Results, batch: bool) -> None:
        if self._output.json:
            sys.stdout.writelines(document(results, **self._extra))
            sys.stdout.flush()
        elif batch:
            print_batch(results)
        else:
            print_summary(results[0])
        for line in priors(results[0]) if self._output.json or batch else ():
            say(f"{results[0].series}: " * batch + line)
        doubts = sorted((r for r in results if r.problems), key=lambda r: r.status == "ok")
        for result in doubts[:_NAMED]:
            for warning in result.warnings:
                say(f"Warning: {f'{result.series}: ' * batch}{warning}")
        if len(doubts) > _NAMED:
            say(f"{len(doubts) - _NAMED:,} more series have warnings, which the JSON lists.")
