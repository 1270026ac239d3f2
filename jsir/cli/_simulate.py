"""The command that simulates."""

import sys
from pathlib import Path
from typing import Annotated

import numpy as np

from .. import statespace, workflow
from .._errors import InputError
from ..data import MAX_ROWS, Series
from ..models import Binomial, fix_generation
from ..results import other_document, write_atomically
from ._methods import PROCESSES, Stepping, build
from ._options import Json, Modelling, Population, Seed, TimeUnit, option, population_of
from ._output import progress, say


def simulate(
    modelling: Modelling,
    stepping: Stepping,
    steps: Annotated[int, option("Process", "N", "Give reports at times 1 to N.")],
    process: Annotated[str, option("Process", "P", f"{', '.join(PROCESSES)}.")] = "hazard",
    replicates: Annotated[int, option("Process", "R", "How many epidemics.")] = 1,
    population: Population = None,
    time_unit: TimeUnit = None,
    tolerance: Annotated[
        float | None, option("Process", "E", "Of a leap; 0.05 by default.")
    ] = None,
    persist: Annotated[bool | None, option("Process", None, "No fade-out.", "--persist")] = None,
    seed: Seed = 0,
    json: Json = False,
    out: Annotated[
        Path | None, option("Output", "FILE.csv", "Write here, not to the screen.")
    ] = None,
) -> int:
    """Simulate epidemics and their reports."""
    if not 1 <= steps <= MAX_ROWS:
        raise InputError(f"Set option `steps` from 1 to {MAX_ROWS:,}, not to {steps}.")
    if out is not None and (out.is_dir() or not out.parent.is_dir()):
        raise InputError(f"Give option `out` a file in a folder that exists, not {out}.")
    params = modelling.params()
    people = population_of(population, params)
    if isinstance(people, str):
        raise InputError(f"Give option `population` a number, not '{people}'.")
    if people is not None:
        params["population"] = people
    series = Series(np.arange(1, steps + 1), np.nan, duration=1, time_unit=time_unit)
    model = modelling.build(series.clock, params)
    params = fix_generation(model, params, series, modelling.generation)
    if modelling.errors is None and modelling.model in ("sir", "seir") and "phi" not in params:
        model, params = model.replace(errors=Binomial()), {"rho": 1.0} | params
        say(f"As phi is not set, each case is reported with probability {params['rho']}.")

    arguments = stepping.arguments(series.clock) | {"tolerance": tolerance, "persist": persist}
    chosen = build("process", process, PROCESSES, **arguments)
    model = statespace.simulated_model(model, chosen)
    with progress() as report:
        chosen = workflow.with_short_step(chosen, model, params, series)
        report("Compiling and simulating", 0.0)
        simulation = statespace.simulate(
            model, params, series, key=seed, process=chosen, replicates=replicates
        )
        report("Writing", 0.5)
        table = simulation.to_pandas()
        text = table.to_csv(index=False, float_format="%.15g") if out or not json else ""
    if out is not None:
        write_atomically(out, text)
    if json:
        sys.stdout.write(other_document(time_unit=series.clock.unit, simulation=table))
    elif out is None:
        sys.stdout.write(text)
    return 0
