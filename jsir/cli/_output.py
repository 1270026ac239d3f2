"""Tables and JSON on standard output; progress and warnings on standard error."""

import dataclasses
import re
import shlex
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from math import isfinite

import numpy as np
from rich import progress as bars
from rich.console import Console

from .._types import Progress
from ..report import is_comparison, priors
from ..results import Result, Results, check_folder, document, fingerprint, save, versions
from ._options import Output
from ._summary import print_several, print_summary, printable

_FLAGS = {"start": "from", "end": "to", "covariates": "covariate", "exact": "exact_draws"}
_NAMED = 10  # series of a batch whose warnings are printed
_QUIET_SECONDS, _SILENT_SECONDS = 3.0, 10.0  # the least and most between lines of progress in a log

invocation = ContextVar[Sequence[str]]("invocation", default=())


def with_flags(text: str) -> str:
    def flag(match: re.Match[str]) -> str:
        return "--" + _FLAGS.get(match[1], match[1]).replace("_", "-")

    return re.sub(r"option `(\w+)`", flag, text)


def say(text: str) -> None:
    print(printable(with_flags(text)), file=sys.stderr)


@contextmanager
def _logged(first: str) -> Iterator[Progress]:
    """A line now and then. While the compiler holds the run up, a thread shows that it is alive."""
    began, done = time.monotonic(), threading.Event()
    latest, shown, said = first, "", began - _QUIET_SECONDS

    def line(text: str, share: float) -> None:
        nonlocal latest, shown, said
        latest = text
        if text != shown and time.monotonic() - said >= _QUIET_SECONDS:
            shown, said = text, time.monotonic()
            say(f"{text}...")

    def beat() -> None:
        nonlocal said
        while not done.wait(1.0):
            if (now := time.monotonic()) - said > _SILENT_SECONDS:
                said = now
                say(f"{latest}... ({now - began:.0f} s)")

    threading.Thread(target=beat, daemon=True).start()
    try:
        yield line
    finally:
        done.set()


@contextmanager
def progress(first: str = "Preparing") -> Iterator[Progress]:
    """A bar on a terminal, and an occasional line elsewhere."""
    console = Console(stderr=True)
    if not console.is_terminal:
        with _logged(first) as report:
            yield report
        return
    text = bars.TextColumn("{task.description}", markup=False)
    columns = bars.SpinnerColumn(), bars.BarColumn(), bars.TimeElapsedColumn(), text
    with bars.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task(first, total=1.0)
        yield lambda text, share: bar.update(task, description=text, completed=share)


def _worded(result: Result) -> Result:
    worded = [p._replace(message=with_flags(p.message)) for p in result.problems]
    return result if worded == result.problems else dataclasses.replace(result, problems=worded)


def _has_estimates(result: Result) -> bool:
    if result.loglik is None:
        beta = result.columns("transmission").get("beta", np.nan)
        return "loglik" not in result.columns("fitted") and bool(np.isfinite(beta).any())
    return isfinite(result.loglik) or not all(e.fixed for e in result.parameters.values())


class Destination:
    """Where one run's results go. Made before the run, so that a bad folder wastes none of it."""

    def __init__(self, output: Output, run: tuple, seed: int) -> None:
        """`run` has all that decides the results."""
        self._output, mark = output, fingerprint(*run)
        self._extra = {"fingerprint": mark, "seed": seed, "versions": versions()}
        if output.out is not None:
            check_folder(output.out, mark)

    def deliver(self, found: Sequence[Result], single: bool) -> int:
        """Print and save the results, and give the exit status."""
        results, folder = Results(map(_worded, found)), self._output.out
        try:
            self._print(results, single)
        finally:  # a closed pipe must not cost the files
            if folder is not None:
                with progress("Writing the results and the report"):
                    command = shlex.join(["jsir", *invocation.get()])
                    save(results, folder, single, command, **self._extra)
                say(f"The results are in {folder}; open {folder / 'report.html'} in a browser.")
        return 0 if any(map(_has_estimates, results)) else 1

    def _print(self, results: Results, single: bool) -> None:
        def label(result: Result) -> str:
            return "" if single else f"{result.method if compared else result.series}: "

        compared, first = is_comparison(results), results[0]
        if self._output.json:
            sys.stdout.writelines(document(results, **self._extra))
            sys.stdout.flush()
        elif single:
            print_summary(first)
        else:
            print_several(results)
        if self._output.json or not single:
            for line in filter(None, [first.details.get("choice"), *priors(first)]):
                say(label(first) + line)
        doubts = sorted((r for r in results if r.problems), key=lambda r: r.status == "ok")
        for result in doubts[:_NAMED]:
            for warning in result.warnings:
                say(f"Warning: {label(result)}{warning}")
        if len(doubts) > _NAMED:
            say(f"{len(doubts) - _NAMED:,} more series have warnings, which the JSON lists.")
