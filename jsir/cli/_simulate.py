"""The commands that simulate: from given values, and for a paper's study."""

import sys
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pandas as pd

from .. import statespace, workflow
from .._errors import InputError, check_range, choices
from ..data import MAIN, MAX_ROWS, Series, fractions, is_law, read_contacts
from ..models import Binomial, fix_generation
from ..results import check_folder, fingerprint, write_atomically
from ..studies import FILES, STUDIES, Tally, write
from ._commands import Simulate, Study
from ._console import say
from ._methods import named_process, of_stepping
from ._models import build_model
from ._progress import progress
from ._streaming import Columns, as_csv, tables_of
from ._values import items, pairs, population_of, set_params


def _in_groups(series: Series, file: Path, people: list[float] | None) -> Series:
    contacts = read_contacts(file)
    if len(people or ()) != len(names := list(contacts.columns)):
        order = f"in the order {', '.join(names)}"
        raise InputError(f"Give option `population` a number for each group, as A,B,... {order}.")
    each = zip(names, people or (), strict=True)
    stack = [series.with_cases(series.cases, name).with_columns(population=x) for name, x in each]
    return Series.of_groups(stack, contacts)


def simulate(o: Simulate) -> int:
    process = o.process
    check_range("steps", o.steps, 1, MAX_ROWS)
    if o.out is not None and (o.out.is_dir() or not o.out.parent.is_dir()):
        raise InputError(f"Give option `out` a file in a folder that exists, not {o.out}.")
    params = set_params(o.modelling)
    series = Series(np.arange(1, o.steps + 1), np.nan, duration=1, time_unit=o.time_unit)
    if o.contacts is not None:
        series = _in_groups(series, o.contacts, fractions(o.population or ""))
    elif isinstance(people := population_of(o.population, params), str):
        raise InputError(f"Give option `population` a number, not '{people}'.")
    elif people is not None:
        params["population"] = people
    factors = None if o.weekdays is None else fractions(o.weekdays)
    series = series.with_reporting(delays=o.delays or None, weekdays=factors, late=o.late)
    for name, delay in pairs("stream", o.stream, bare=True).items():
        series = series.with_stream(name, np.nan, delays=delay)
    if o.modelling.drifting_share == "cases" and "cases" not in series.streams:
        o.modelling.drifting_share = MAIN
    statespace.check_size(series, o.replicates)
    model = build_model(o.modelling, series.clock, params)
    params = fix_generation(model, params, series, o.modelling.generation)
    if not o.modelling.errors and o.modelling.model in ("sir", "seir") and "phi" not in params:
        model, params = model.replace(errors=Binomial()), {"rho": 1.0} | params
        say(f"As phi is not set, each case is reported with probability {params['rho']}.")

    arguments = of_stepping(o.stepping, series.clock)
    if is_law(o.modelling.generation):
        if (process := process or "renewal") != "renewal":
            raise InputError("A generation interval given as a law needs the renewal process.")
        arguments["generation"] = o.modelling.generation
    chosen = named_process(
        process or "hazard", **arguments, tolerance=o.tolerance, persist=o.persist
    )
    model = statespace.simulated_model(model, chosen)
    stdout = sys.stdout  # which a progress bar takes over
    with closing(Columns()) as columns, ExitStack() as bar:
        report = bar.enter_context(progress())
        chosen = workflow.with_short_step(chosen, model, params, series)
        report("Compiling and simulating", 0.0)

        def tables() -> Iterator[pd.DataFrame]:
            parts = statespace.simulate_in_parts(
                model, params, series, o.seed, chosen, o.replicates
            )
            for table in tables_of(parts):
                done = table["replicate"].iloc[-1]
                report(f"Writing replicate {done:,} of {o.replicates:,}", done / o.replicates)
                if o.json:
                    columns.add(table)
                elif o.out is None and stdout.isatty():
                    bar.close()  # or it would be drawn among the rows
                yield table

        if o.out is not None:
            write_atomically(o.out, as_csv(tables()))
        elif o.json:
            deque(tables(), maxlen=0)
        else:
            stdout.writelines(as_csv(tables()))
        bar.close()
        if o.json:
            stdout.writelines(columns.document("simulation", time_unit=series.clock.unit))
    return 0


def study(o: Study) -> int:
    if o.name is None:
        print("\n".join(f"{key:<19}{listed.__doc__}" for key, listed in STUDIES.items()))
        return 0
    if o.name not in STUDIES:
        raise InputError(f"There is no study '{o.name}'; {choices(o.name, STUDIES)}")
    if o.output.format != "json":
        raise InputError("A study is saved as JSON and CSV, so leave out option `format`.")
    chosen = items(o.methods), items(o.settings)
    mark, tally = fingerprint(o.name, o.replicates, chosen, o.seed), Tally(o.replicates, o.seed)
    folder = o.output.out or Path(f"jsir-{o.name}-{mark[:6]}")
    check_folder(folder, mark, FILES)
    with progress() as report:
        report("Simulating", 0.0)
        tally.progress, (tally.methods, tally.settings) = report, chosen
        found = tally.carry_out(STUDIES[o.name])
    text = write(found, folder, fingerprint=mark, seed=o.seed, study=o.name)
    sys.stdout.write(text if o.output.json else f"{found!r}\n")
    say(f"Errors are Monte Carlo standard errors. The tables and study.png are in {folder}.")
    return 0
