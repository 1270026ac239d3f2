"""The commands that simulate: from a fit, from given values, and for a paper's study."""

import dataclasses
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import typer

from .. import statespace, workflow
from .._errors import InputError, check_range, choices
from ..data import MAX_ROWS, Series, fractions, is_law
from ..models import Binomial, fix_generation
from ..results import Problem, check_folder, fingerprint, load, write_atomically
from ..studies import FILES, STUDIES, Tally, write
from . import _options
from ._methods import PROCESSES, Stepping, named_process
from ._options import SEED, Modelling, Output, items, load_model, option, population_of
from ._output import Destination, progress, say
from ._streaming import Columns, as_csv, tables_of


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
    destination = Destination(output, (fits, steps, draws, own, seed), seed)
    ahead = partial(workflow.forecast, steps=steps, draws=draws, model=own, seed=seed)
    forecasts, refusals = [], []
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
            forecasts.append(fit)
    if len(refusals) == len(fits):
        raise refusals[0]
    return destination.deliver(forecasts, single=len(fits) == 1)


def simulate(
    modelling: Modelling,
    stepping: Stepping,
    steps: int = option("Process", "N", "Give reports at times 1 to N.", default=...),
    process: str | None = option("Process", "P", f"{', '.join(PROCESSES)}; hazard by default."),
    replicates: int = option("Process", "R", "How many epidemics.", default=1),
    population: str | None = _options.POPULATION,
    time_unit: str | None = _options.TIME_UNIT,
    tolerance: float | None = option("Process", "E", "Of a leap; 0.05 by default."),
    persist: bool | None = option("Process", None, "No fade-out.", "--persist"),
    delays: list[str] | None = option("Process", "LAW", "From infection to report; they add."),
    weekdays: str | None = option("Process", "A,B,...", "Seven factors, from the first day."),
    late: str | None = option("Process", "LAW", "From a row's date until it is complete."),
    seed: int = _options.SEED,
    json: bool = _options.JSON,
    out: Path | None = option("Output", "FILE.csv", "Write here, not to the screen."),
) -> int:
    """Simulate epidemics and their reports."""
    check_range("steps", steps, 1, MAX_ROWS)
    if out is not None and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"Give option `out` a file in a folder that exists, not {out}.")
    params = modelling.params()
    people = population_of(population, params)
    if isinstance(people, str):
        raise InputError(f"Give option `population` a number, not '{people}'.")
    if people is not None:
        params["population"] = people
    series = Series(np.arange(1, steps + 1), np.nan, duration=1, time_unit=time_unit)
    factors = None if weekdays is None else fractions(weekdays)
    series = series.with_reporting(delays=delays or None, weekdays=factors, late=late)
    statespace.check_size(series, replicates)
    model = modelling.build(series.clock, params)
    params = fix_generation(model, params, series, modelling.generation)
    if modelling.errors is None and modelling.model in ("sir", "seir") and "phi" not in params:
        model, params = model.replace(errors=Binomial()), {"rho": 1.0} | params
        say(f"As phi is not set, each case is reported with probability {params['rho']}.")

    arguments = stepping.arguments(series.clock)
    if is_law(modelling.generation):
        if (process := process or "renewal") != "renewal":
            raise InputError("A generation interval given as a law needs the renewal process.")
        arguments["generation"] = modelling.generation
    chosen = named_process(process or "hazard", **arguments, tolerance=tolerance, persist=persist)
    model = statespace.simulated_model(model, chosen)
    stdout = sys.stdout  # which a progress bar takes over
    with closing(Columns()) as columns, ExitStack() as bar:
        report = bar.enter_context(progress())
        chosen = workflow.with_short_step(chosen, model, params, series)
        report("Compiling and simulating", 0.0)

        def tables() -> Iterator[pd.DataFrame]:
            parts = statespace.simulate_in_parts(model, params, series, seed, chosen, replicates)
            for table in tables_of(parts):
                done = table["replicate"].iloc[-1]
                report(f"Writing replicate {done:,} of {replicates:,}", done / replicates)
                if json:
                    columns.add(table)
                elif out is None and stdout.isatty():
                    bar.close()  # or it would be drawn among the rows
                yield table

        if out is not None:
            write_atomically(out, as_csv(tables()))
        elif json:
            deque(tables(), maxlen=0)
        else:
            stdout.writelines(as_csv(tables()))
        bar.close()
        if json:
            stdout.writelines(columns.document("simulation", time_unit=series.clock.unit))
    return 0


def study(
    output: Output,
    name: str | None = typer.Argument(None, help="Leave it out for a list."),
    replicates: int | None = option("Study", "R", "Runs of every part."),
    methods: str | None = option("Study", "A,B", "Run only these methods."),
    settings: str | None = option("Study", "A,B", "And settings with these words."),
    seed: int = _options.SEED,
) -> int:
    """Repeat a paper's simulation study, and show jsir's figures beside the paper's."""
    if name is None:
        print("\n".join(f"{key:<19}{listed.__doc__}" for key, listed in STUDIES.items()))
        return 0
    if name not in STUDIES:
        raise InputError(f"There is no study '{name}'; {choices(name, STUDIES)}")
    if output.format != "json":
        raise InputError("A study is saved as JSON and CSV, so leave out option `format`.")
    chosen = items(methods), items(settings)
    mark, tally = fingerprint(name, replicates, chosen, seed), Tally(replicates, seed)
    folder = output.out or Path(f"jsir-{name}-{mark[:6]}")
    check_folder(folder, mark, FILES)
    with progress() as report:
        report("Simulating", 0.0)
        tally.progress, (tally.methods, tally.settings) = report, chosen
        found = tally.carry_out(STUDIES[name])
    text = write(found, folder, fingerprint=mark, seed=seed, study=name)
    sys.stdout.write(text if output.json else f"{found!r}\n")
    say(f"Errors are Monte Carlo standard errors. The tables and study.png are in {folder}.")
    return 0
