"""The command that forecasts."""

import dataclasses
from functools import partial
from pathlib import Path

import typer

from .. import workflow
from .._errors import InputError
from ..results import Problem, document, load
from ._options import SEED, Output, load_model, option
from ._output import Destination, progress


def forecast(
    *,
    folder: Path = typer.Argument(metavar="DIR", help="From --out of fit or sample."),
    steps: int = option("Forecast", "N", "How many reports ahead.", default=...),
    output: Output,
    draws: int = option("Forecast", "N", "Of the parameters, with ten paths each.", default=200),
    model: str | None = option("Model", "FILE.py:NAME", "If it is your own."),
    seed: int = SEED,
) -> int:
    """Go on from a saved fit, and give quantiles of the next reports."""
    fits, own = load(folder), load_model(model) if model else None
    if output.out is not None and output.out.resolve() == folder.resolve():
        raise InputError(f"{folder} holds the fit, so give option `out` another folder.")
    destination = Destination(output, (list(document(fits)), steps, draws, own, seed), seed)
    ahead = partial(workflow.forecast, steps=steps, draws=draws, model=own, seed=seed)
    results, refusals = [], []
    with progress() as report:
        for k, fit in enumerate(fits):
            label = f"{fit.series}, {fit.method}: " * (len(fits) > 1)
            stage = workflow.part_of(report, k / len(fits), (k + 1) / len(fits), label)
            try:
                fit = ahead(fit, progress=stage)
            except InputError as error:
                refusals.append(error)
                problems = [*fit.problems, Problem(str(error), "no_forecast")]
                fit = dataclasses.replace(fit, problems=problems, forecast=None)
            results.append(fit)
    if len(refusals) == len(fits):
        raise refusals[0]
    return destination.deliver(results, single=len(fits) == 1)
