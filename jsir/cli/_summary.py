"""Results, laid out for a terminal."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table

from ..results import Estimate, Result, Results

_LISTED = 40  # series of a batch
_MEANINGS = {
    "R0": "basic reproduction number",
    "R0_raw": "R0 without TSIR's correction",
    "beta": "mean transmission rate",
    "amplitude": "strength of the season",
    "phase": "time of highest transmission",
    "alpha": "exponent on I",
    "gamma": "removal rate",
    "sigma": "rate of leaving latency",
    "mu": "death rate",
    "waning": "rate of losing immunity",
    "imports": "infectious visitors",
    "noise": "noise in transmission",
    "generation_variance": "of the generation interval",
    "s0": "susceptible at the start",
    "s_mean": "susceptible on average",
    "delay": "from infection to report",
    "e0": "latent at the start",
    "i0": "infectious at the start",
    "rho": "reporting rate",
    "phi": "negative binomial size",
    "theta": "beta-binomial dispersion",
}


def _number(x: float | None) -> str:
    if x is None:
        return "no limit found"
    return f"{x:,.0f}" if 1e4 <= abs(x) < 1e10 else f"{x:.4g}"


def _interval(value: Estimate) -> str:
    if value.lower is None and value.upper is None:
        return "fixed" if value.fixed else "none"
    return f"{_number(value.lower)} to {_number(value.upper)}"


def print_summary(result: Result) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(f"{result.series}: {result.method} method, status {result.status}", style="bold")
    if result.loglik is not None:
        error = result.details.get("loglik_se")
        spread = (
            f" (standard error {error:.2g})" if error is not None and np.isfinite(error) else ""
        )
        console.print(f"Log-likelihood {result.loglik:.3f}{spread}")
    if not result.parameters:
        return
    table = Table("", "Value", "95% interval", "", box=box.SIMPLE_HEAD)
    table.columns[1].justify = "right"
    for name, value in sorted(result.parameters.items(), key=lambda item: item[1].fixed):
        table.add_row(name, _number(value.estimate), _interval(value), _MEANINGS.get(name, ""))
    console.print(table)
    console.print(f"Rates are per {result.time_unit or 'unit of the time column'}.")
    if "diagnostics" in result.details:
        _print_posterior(console, result)


def priors(result: Result) -> Iterator[str]:
    for name, text in result.details.get("priors", {}).items():
        yield f"Prior for {name}: {text}{' (default)' * (name in result.details['default_priors'])}"


def _print_posterior(console: Console, result: Result) -> None:
    details = result.details
    console.print("Values are posterior means, and intervals those of highest density.")
    table = Table("", "R-hat", "Bulk ESS", "Tail ESS", box=box.SIMPLE_HEAD)
    names = details["diagnostics"]["parameter"].str.split("[").str[0]  # a vector shows its worst
    groups = details["diagnostics"].groupby(names, sort=False)
    for name, rows in groups:
        sizes = (f"{rows[column].min():,.0f}" for column in ("ess_bulk", "ess_tail"))
        table.add_row(name, f"{rows['rhat'].max():.3f}", *sizes)
    console.print(table)
    lines = [f"{details['chains']} × {details['draws']:,} draws"]
    if "divergences" in details:
        lines[0] += f", of which {details['divergences']} diverged."
    else:
        lines[0] += f", with {details['particles']:,} particles."
    lines += priors(result)
    pairs = [
        (a, b, details["correlations"][a][b])
        for a, b in combinations(details["priors"], 2)
        if {a, b} <= details["correlations"].keys()
    ]
    if strong := [f"{a} and {b} {r:.2f}" for a, b, r in pairs if abs(r) > 0.5]:
        lines.append(f"Strong correlations: {'; '.join(strong)}.")
    error = details["mean_squared_prediction_error"]
    lines.append(f"Mean squared prediction error: {_number(error)}.")
    if evidence := details.get("alpha_evidence"):
        lines.append(
            f"The probability that alpha is below 1 is {evidence['probability_below_1']:.3f}."
        )
        if (factor := evidence["bayes_factor"]) is not None:
            about = "roughly " * evidence["rough"]
            lines.append(
                f"The Bayes factor for this prior against alpha = 1 is {about}{factor:.2g}."
            )
    console.print("\n".join(lines))


def print_batch(results: Results) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    console.print(repr(results), style="bold")
    table = Table(
        "Series", "Method", "Status", "R0", "95% interval", "Log-lik.", box=box.SIMPLE_HEAD
    )
    for r in results[:_LISTED]:
        value = r.parameters.get("R0")
        r0 = (_number(value.estimate), _interval(value)) if value else ("", "")
        table.add_row(
            r.series, r.method, r.status, *r0, "" if r.loglik is None else f"{r.loglik:.2f}"
        )
    console.print(table)
    if len(results) > _LISTED:
        console.print(f"And {len(results) - _LISTED:,} more, which --out or --json will give.")
