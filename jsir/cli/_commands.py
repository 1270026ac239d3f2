"""The commands."""

import sys
from pathlib import Path
from statistics import mode
from typing import Annotated, Any

import numpy as np
import typer

from .. import inference, processes, reconstruction, sampling
from .._errors import InputError
from ..batch import Batch, Job
from ..data import MAX_ROWS, Clock, Series, measles
from ..models import Binomial, Seasonal, sir
from ..results import Results, fingerprint, simulation_document, write_atomically
from ._groups import grouped
from ._methods import (
    FITTING,
    LIKELIHOODS,
    PROCESSES,
    Filtering,
    Reconstructing,
    Sampling,
    Stepping,
    build,
    for_fitting,
    ignored,
)
from ._options import (
    Batching,
    Free,
    Input,
    Modelling,
    Output,
    Population,
    Seed,
    TimeUnit,
    numbers,
    option,
    pairs,
    population_of,
)
from ._output import Destination, progress, say

app = typer.Typer(
    help="Estimate the transmission rate β(t) and R0 from case counts.",
    add_completion=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_SUMMER_HOLIDAYS = (205 / 365, 250 / 365)  # late July to early September


def _run(job: Job, stack: list[Any], batching: Batching, output: Output) -> int:
    destination = Destination(output, fingerprint(job, stack))
    options = _given(**vars(batching) | {"by": None})
    if options and batching.by is None:
        raise InputError(f"Give option `by` to use option `{next(iter(options))}`.")
    with progress() as report:
        if batching.by is None:
            results = Results([job(stack[0], report)])
        else:
            results = Batch(stack, out=output.out, progress=report, **options).run(job)
    return destination.deliver(results, batching.by is not None)


def _clock(stack: list[Any]) -> Clock:
    return mode(series.clock for series in stack if isinstance(series, Series))


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_errors(modelling: Modelling, method: str) -> None:
    if method == "exact":
        ignored("The exact method", errors=modelling.errors)


@app.command()
@grouped
def demo(output: Output) -> int:
    """Fit seasonal transmission to measles in London, 1944 to 1964."""
    series, output.out = measles("London"), output.out or Path("jsir-demo")
    job = Job(inference.fit, sir(transmission=Seasonal()), {"generation": "13d", "starts": 1})
    destination = Destination(output, fingerprint(job, [series]))
    say("Fitting a seasonal SIR model with a 13-day generation to measles in London, 1944-1964.")
    with progress() as report:
        result = job(series, report)
    return destination.deliver([result], marks={"summer school holidays": _SUMMER_HOLIDAYS})


@app.command()
@grouped
def fit(
    source: Input,
    modelling: Modelling,
    stepping: Stepping,
    filtering: Filtering,
    reconstructing: Reconstructing,
    batching: Batching,
    output: Output,
    free: Free = None,
    method: Annotated[str, option("Method", "M", f"auto, {', '.join(FITTING)}.")] = "auto",
    intervals: Annotated[str, option("Method", "KIND", "wald, profile or none.")] = "wald",
    starts: Annotated[int | None, option("Method", "N", "To climb from; 4 by default.")] = None,
    iterations: Annotated[int | None, option("Method", "N", "Of iterated filtering.")] = None,
    seed: Seed = 0,
) -> int:
    """Estimate β(t), R0 and the other parameters, with intervals."""
    fixed, freed = modelling.params(), pairs("free", free, bare=True)
    stack = source.stack(fixed, batching.by)
    arguments = stepping.arguments(_clock(stack)) | reconstructing.arguments() | vars(filtering)
    chosen = for_fitting(method, FITTING, **arguments, iterations=iterations)
    if isinstance(chosen, reconstruction.Method):
        profile = intervals if intervals == "profile" else None
        ignored(f"The {method} method", errors=modelling.errors, intervals=profile)
        if method in ("si", "s", "fc"):
            ignored(f"The {method} method", transmission=modelling.transmission)
            modelling.transmission = None
    model = modelling.build(_clock(stack), [*fixed, *freed], fitting=True)
    _check_errors(modelling, method)
    options = _given(
        method=chosen,
        fixed=fixed,
        free=list(freed),
        start=numbers("free", freed) or None,
        generation=modelling.generation,
        intervals=intervals,
        starts=starts,
        seed=seed,
    )
    return _run(Job(inference.fit, model, options), stack, batching, output)


@app.command()
@grouped
def sample(
    source: Input,
    modelling: Modelling,
    stepping: Stepping,
    filtering: Filtering,
    chains: Sampling,
    batching: Batching,
    output: Output,
    free: Free = None,
    prior: Annotated[
        list[str] | None,
        option("Parameters", "NAME=uniform(A,B)", "Or normal, lognormal, gamma, beta."),
    ] = None,
    method: Annotated[str, option("Method", "M", f"auto, {', '.join(LIKELIHOODS)}.")] = "auto",
    seed: Seed = 0,
) -> int:
    """Draw from the posterior of β(t), R0 and the other parameters."""
    fixed, freed, priors = modelling.params(), pairs("free", free, bare=True), pairs("prior", prior)
    stack = source.stack(fixed, batching.by)
    arguments = stepping.arguments(_clock(stack)) | vars(filtering)
    chosen = for_fitting(method, LIKELIHOODS, **arguments)
    model = modelling.build(_clock(stack), [*fixed, *freed, *priors], fitting=True)
    if method in ("particle", "renewal"):
        ignored(f"The {method} method", acceptance=chains.acceptance)
    _check_errors(modelling, method)
    options = _given(
        method=chosen,
        priors=priors,
        fixed=fixed,
        free=list(freed),
        start=numbers("free", freed),
        generation=modelling.generation,
        key=seed,
        **vars(chains),
    )
    return _run(Job(sampling.sample, model, options), stack, batching, output)


@app.command()
@grouped
def loglik(
    source: Input,
    modelling: Modelling,
    stepping: Stepping,
    filtering: Filtering,
    batching: Batching,
    output: Output,
    method: Annotated[str, option("Method", "M", f"{', '.join(LIKELIHOODS)}.")],
    seed: Seed = 0,
) -> int:
    """Give the log-likelihood at the --set values."""
    params = modelling.params()
    stack = source.stack(params, batching.by)
    model = modelling.build(_clock(stack), params)
    arguments = stepping.arguments(_clock(stack)) | vars(filtering)
    chosen = build("method", method, LIKELIHOODS, **arguments)
    _check_errors(modelling, method)
    options = _given(params=params, method=chosen, generation=modelling.generation, key=seed)
    return _run(Job(inference.describe_loglik, model, options), stack, batching, output)


@app.command()
@grouped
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
    json: Annotated[bool, option("Output", None, "Print JSON in place of CSV.", "--json")] = False,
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
    params = inference.fix_generation(model, params, series, modelling.generation)
    if modelling.errors is None and modelling.model in ("sir", "seir") and "phi" not in params:
        model, params = model.replace(errors=Binomial()), {"rho": 1.0} | params
        say(f"As phi is not set, each case is reported with probability {params['rho']}.")

    arguments = stepping.arguments(series.clock) | {"tolerance": tolerance, "persist": persist}
    chosen = build("process", process, PROCESSES, **arguments)
    model = processes.simulated_model(model, chosen)
    with progress() as report:
        chosen = inference.with_short_step(chosen, model, params, series)
        report("Compiling and simulating", 0.0)
        simulation = processes.simulate(
            model, params, series, key=seed, process=chosen, replicates=replicates
        )
        report("Writing", 0.5)
        table = simulation.to_pandas()
        text = table.to_csv(index=False, float_format="%.15g") if out or not json else ""
    if out is not None:
        write_atomically(out, text)
    if json:
        print(simulation_document(table, series.clock.unit))
    elif out is None:
        sys.stdout.write(text)
    return 0
