"""Results to standard output and to a folder, and their warnings to standard error."""

import shutil
import sys
from collections.abc import Iterator, Sequence
from contextlib import nullcontext, suppress
from math import isfinite
from pathlib import Path

import numpy as np

from .._copies import updated
from .._errors import InputError, check_choice
from ..data import Series, Unreadable
from ..report import are_from_counts, is_comparison, most_doubted, priors
from ..results import (
    FORMATS,
    Result,
    Results,
    check_folder,
    document,
    fingerprint,
    label_of,
    save,
    uncached,
    versions,
)
from ._console import invocation, say, with_flags
from ._options import Output
from ._progress import progress
from ._shell import command_line
from ._summary import print_several, print_summary

_NAMED = 10  # series of a batch whose warnings are printed
_LARGE = 300_000  # reports, whose result.json takes about 100 MB


def _worded(results: Sequence[Result]) -> Iterator[Result]:
    for result, read in zip(results, uncached(results), strict=True):
        worded = [p._replace(message=with_flags(p.message)) for p in read.problems]
        yield result if worded == read.problems else updated(result, problems=worded)


def _has_estimates(result: Result) -> bool:
    if result.columns("forecast"):
        return True
    if result.loglik is None:
        beta = result.columns("transmission").get("beta", np.nan)
        return "loglik" not in result.columns("fitted") and bool(np.isfinite(beta).any())
    return isfinite(result.loglik) or not all(e.fixed for e in result.parameters.values())


class Destination:
    """Where one run's results go. Made before the run, so that a bad folder wastes none of it."""

    def __init__(self, output: Output, run: tuple, seed: int) -> None:
        """`run` has all that decides the results."""
        check_choice("format", output.format, FORMATS)
        if output.out is None and output.format != "json":
            raise InputError("Give option `out` to use option `format`.")
        self._output, mark = output, fingerprint(*run)
        self._extra = {"fingerprint": mark, "seed": seed, "versions": versions()}
        if output.out is not None:
            check_folder(output.out, mark, format=output.format)

    def advise(self, stack: Sequence[Series | Unreadable]) -> None:
        """Say, before the work, if another format would serve better."""
        reports = sum(len(series) for series in stack if isinstance(series, Series))
        if self._output.format == "json" and len(stack) > 1 and reports >= _LARGE:
            say(
                "This batch is large. With option `format` at parquet, its results take less "
                "disk and memory, and open at once."
            )

    def deliver(self, found: Sequence[Result], single: bool) -> int:
        """Print and save the results, and give the exit status.

        A closed pipe must not cost the files, nor a failed write what is printed.
        """
        results, folder, saved = Results(_worded(found)), self._output.out, None
        if folder is not None and not single and self._output.json:
            try:  # first, so that a large document is encoded once for both
                saved = self._save(results, single, folder)
            finally:
                with nullcontext() if saved else suppress(OSError):
                    self._print(results, single, saved)
        else:
            try:
                self._print(results, single, None)
            finally:
                if folder is not None:
                    self._save(results, single, folder)
        return 0 if any(map(_has_estimates, uncached(results))) else 1

    def _save(self, results: Results, single: bool, folder: Path) -> Path:
        """It gives the file that `load` opens."""
        with progress("Writing the results and the report"):
            format, command = self._output.format, command_line(["jsir", *invocation.get()])
            names = save(results, folder, single, format, command, **self._extra)
        say(f"The results are in {folder}; open {folder / 'report.html'} in a browser.")
        return folder / names[0]

    def _print_document(self, results: Results, saved: Path | None) -> None:
        if saved is not None and saved.suffix == ".json" and saved.is_file():
            with saved.open(encoding="utf-8") as file:
                shutil.copyfileobj(file, sys.stdout)
        else:
            sys.stdout.writelines(document(results, **self._extra))
        sys.stdout.flush()

    def _print(self, results: Results, single: bool, saved: Path | None) -> None:
        def label(result: Result) -> str:
            return "" if single else f"{label_of(result) if compared else result.series}: "

        compared, first = is_comparison(results), results[0]
        if self._output.json:
            self._print_document(results, saved)
        elif single:
            print_summary(first)
        else:
            print_several(results)
        if (self._output.json or not single) and (single or not are_from_counts(results)):
            for line in filter(None, [first.details.get("choice"), *priors(first)]):
                say(label(first) + line)
        named, doubted = most_doubted(results, _NAMED)
        for result in named:
            for warning in result.warnings:
                say(f"Warning: {label(result)}{warning}")
        if doubted > _NAMED:
            listing = "the JSON" if self._output.format == "json" else "result.parquet"
            say(f"{doubted - _NAMED:,} more series have warnings, which {listing} lists.")
