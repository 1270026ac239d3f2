"""Results, laid out for a terminal."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Column, Table

from ..report import (
    are_from_counts,
    forecast_tables,
    interval,
    is_comparison,
    listing,
    meaning,
    number,
    of_comparison,
    of_panel,
    present,
    priors,
    probe_rows,
    shown,
)
from ..results import Result, Results
from ._console import printable

_LISTED = 40  # series of a batch


class _Console(Console):
    def print(self, *objects: object, **options: Any) -> None:
        super().print(*(printable(x) if isinstance(x, str) else x for x in objects), **options)


def console() -> Console:
    """Users' names stay text. In a pipe, nothing is cut to fit."""
    width = None if Console().is_terminal else 150
    return _Console(markup=False, highlight=False, emoji=False, width=width)


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """The first row is the header."""
    columns = (Column(printable(name), overflow="fold") for name in rows[0])
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows[1:]:
        table.add_row(*map(printable, row))
    console().print(table)


def print_summary(result: Result) -> None:
    out, title = console(), f"{result.series}: {result.method} method, status {result.status}"
    out.print(title, style="bold")
    if result.columns("forecast"):
        for table in forecast_tables(result):
            print_table(table)
        if not result.parameters:
            out.print(result.details.get("choice", ""))
        return
    for k, line in enumerate(present(result)):
        out.print(line, style=None if k else "bold")
    if "choice" in result.details:
        out.print(result.details["choice"])
    if result.loglik is not None:
        error = result.details.get("loglik_se")
        known = error is not None and np.isfinite(error)
        spread = f" (standard error {error:.2g})" if known else ""
        out.print(f"Log-likelihood {result.loglik:.3f}{spread}")
    if not result.parameters:
        return
    rows = [
        [name, shown(name, value), interval(value), meaning(name, result)]
        for name, value in sorted(result.parameters.items(), key=lambda item: item[1].fixed)
    ]
    print_table([["", "Value", "95% interval", ""], *rows])
    out.print(f"Rates are per {result.time_unit or 'unit of the time column'}.")
    if probes := probe_rows(result):
        print_table(probes)
    if "diagnostics" in result.details:
        _print_posterior(out, result)


def _print_posterior(out: Console, result: Result) -> None:
    details = result.details
    out.print("Values are posterior means, and intervals those of highest density.")
    names = details["diagnostics"]["parameter"].str.split("[").str[0]  # a vector shows its worst
    table = [["", "R-hat", "Bulk ESS", "Tail ESS"]]
    for name, rows in details["diagnostics"].groupby(names, sort=False):
        sizes = (f"{rows[column].min():,.0f}" for column in ("ess_bulk", "ess_tail"))
        table.append([name, f"{rows['rhat'].max():.3f}", *sizes])
    print_table(table)
    lines = [f"{details['chains']} × {details['draws']:,} draws"]
    if "divergences" in details:
        lines[0] += f", of which {details['divergences']} diverged."
    elif "particles" in details:
        lines[0] += f", with {details['particles']:,} particles."
    lines += priors(result)
    sampled = [name for name in details["priors"] if name in details["correlations"]]
    pairs = [(a, b, details["correlations"][a][b]) for a, b in combinations(sampled, 2)]
    if strong := [f"{a} and {b} {r:.2f}" for a, b, r in pairs if abs(r) > 0.5]:
        lines.append(f"Strong correlations: {'; '.join(strong)}.")
    error = details["mean_squared_prediction_error"]
    lines.append(f"Mean squared prediction error: {number(error)}.")
    if evidence := details.get("alpha_evidence"):
        below = evidence["probability_below_1"]
        lines.append(f"The probability that alpha is below 1 is {below:.3f}.")
        if (factor := evidence["bayes_factor"]) is not None:
            stated = "roughly " * evidence["rough"] + f"{factor:.2g}"
            lines.append(f"The Bayes factor for this prior against alpha = 1 is {stated}.")
    out.print("\n".join(lines))


def print_several(results: Results) -> None:
    if are_from_counts(results):
        console().print(repr(results), style="bold")
        print_table(listing(results[:_LISTED]))
    elif any(result.columns("forecast") for result in results):
        for result in results[:_LISTED]:
            print_summary(result)
    elif is_comparison(results):
        print_table(listing(results))
        unit = results[0].time_unit or "unit of the time column"
        console().print(f"Each beta is per {unit}. Seconds include compiling.")
        for line in of_comparison(results):
            console().print(line)
    else:
        console().print(repr(results), style="bold")
        print_table(listing(results[:_LISTED]))
        if rows := of_panel(results):
            print_table(rows)
    if len(results) > _LISTED:
        console().print(f"And {len(results) - _LISTED:,} more, which --out or --json will give.")
