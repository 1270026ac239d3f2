"""The commands that estimate from a file."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from statistics import mode
from typing import Any

from .. import reconstruction, workflow
from .._errors import InputError
from .._types import Params
from ..batch import Job, run_batch
from ..data import MAIN, Clock, Layout, Series, fractions, measles
from ..likelihoods import LIKELIHOODS, Laplace
from ..models import Drift, Model, Seasonal, sir
from ..results import Problem, Result
from . import _methods
from ._commands import Compare, Demo, Fit, Fitting, Loglik, Sample
from ._console import say
from ._methods import FITTING, ignored, of_reconstructing, of_stepping
from ._models import build_model, leaves_drift_open, load_summaries, variant
from ._options import Batching, Output, Task
from ._output import Destination
from ._progress import progress
from ._values import (
    by_stream,
    field_names,
    items,
    numbers,
    only_given,
    pairs,
    read_source,
    set_params,
)

_SUMMER_HOLIDAYS = [205 / 365, 250 / 365]  # late July to early September


def read_for(task: Task, by: str | None, method: str = "") -> tuple[list[Series], Clock, Params]:
    """The series, their clock, and the parameters that are set."""
    fixed, source = set_params(task.modelling), task.source
    if source.delays and method not in (*LIKELIHOODS, "auto"):  # where any weights will do
        source.delays = [_as_chances(text) for text in source.delays]
    with progress("Reading"):
        stack, layout, *_ = read_source(source, fixed, by, task.modelling)
    if method == "exact":
        ignored("The exact method", errors=task.modelling.errors)
    elif notes := _on_what_is_observed(task, layout):
        stack = [s.with_notes(*notes) if isinstance(s, Series) else s for s in stack]
    return stack, mode(s.clock for s in stack if isinstance(s, Series)), fixed


def _on_what_is_observed(task: Task, layout: Layout) -> list[str]:
    """For columns whose names suggest something else. A further stream's deaths have a delay."""
    stated, notes = by_stream("observe", task.modelling.observe), []
    streams = pairs("stream", task.source.stream, bare=True)
    for name, delay in {MAIN: None, **streams}.items():
        own = layout if name == MAIN else replace(layout, columns={"cases": name})
        if name not in stated and own.observed not in ("incidence", delay and "mortality"):
            taken = f"Column '{own.columns['cases']}' was taken for new infections"
            that = "that" if name == MAIN else f"{name}={own.observed}"
            notes.append(f"{taken}; if it is {own.observed}, set option `observe` to {that}.")
    return notes


def _tuning(task: Task, clock: Clock, **more: object) -> dict[str, object]:
    """The arguments for a method."""
    filtering = {"particles": task.particles, "repeats": task.repeats}
    filtering |= {"simulations": task.simulations}
    more["summaries"] = task.summaries and load_summaries(task.summaries)
    return of_stepping(task.stepping, clock) | more | filtering


def _as_chances(text: str) -> str:
    weights = fractions(text)
    return (
        ",".join([*(repr(x / sum(weights)) for x in weights), "0"])
        if weights and sum(weights) > 0
        else text
    )


def _probed(result: Result, own: Model | None, seed: int) -> Result:
    """A fit that cannot be simulated is kept, with the reason."""
    if not result.parameters:
        return result
    try:
        return workflow.probe(result, model=own, seed=seed)
    except InputError as error:
        return replace(result, problems=[*result.problems, Problem(str(error))])


def batch_options(batching: Batching, batched: bool) -> dict[str, Any]:
    options = only_given(**vars(batching) | {"by": None})
    if options and not batched:
        raise InputError(f"Give option `by` to use option `{next(iter(options))}`.")
    return options


def carried_out(
    job: Job, stack: list[Series], batching: Batching, output: Output, destination: Destination
) -> list[Result]:
    options = batch_options(batching, batching.by is not None)
    if output.out is not None:
        options |= {"out": output.out, "format": output.format}
        destination.advise(stack)
    with progress() as report:
        if batching.by is None:
            return [job(stack[0], report)]
        return run_batch(job, stack, progress=report, **options)


def _run(job: Job, stack: list[Series], o: Fit | Sample | Loglik) -> int:
    destination = Destination(o.output, (job, stack), o.seed)
    results = carried_out(job, stack, o.batching, o.output, destination)
    if o.probe:
        with progress("Simulating the fits"):
            own = job.model if ".py" in o.task.modelling.model else None
            results = [_probed(result, own, o.seed) for result in results]
    return destination.deliver(results, single=o.batching.by is None)


def _parameters(fixed: Params, freed: Mapping[str, str | None]) -> dict[str, Any]:
    """The library's options for the parameters that are set, and those that are freed."""
    return only_given(fixed=fixed, free=list(freed), start=numbers("free", freed) or None)


def _ties(o: Fitting | Sample) -> dict[str, list[str]]:
    given = {"share": o.share, "pool": o.pool}
    return {key: items(",".join(texts)) for key, texts in given.items() if texts}


def _tied(o: Fitting | Sample) -> list[str]:
    return [name for names in _ties(o).values() for name in names]


def demo(o: Demo) -> int:
    series, o.output.out = measles("London"), o.output.out or Path("jsir-demo")
    options = {"method": Laplace(), "generation": "13d", "starts": 1}
    job = Job(workflow.fit, sir(transmission=Drift(Seasonal())), options)
    destination = Destination(o.output, (job, [series]), 0)
    say("Fitting a seasonal, drifting β with a 13-day generation to measles in London, 1944-1964.")
    with progress() as report:
        result = job(series, report)
    result.details["season_marks"] = {"summer school holidays": _SUMMER_HOLIDAYS}
    return destination.deliver([result], single=True)


def fit_job(o: Fitting, clock: Clock, fixed: Params) -> Job:
    modelling, freed = o.task.modelling, pairs("free", o.free, bare=True)
    arguments = _tuning(o.task, clock, **of_reconstructing(o.reconstructing))
    arguments["drift"] = leaves_drift_open(modelling)
    chosen = _methods.for_fitting(o.method, FITTING, **arguments, iterations=o.iterations)
    if isinstance(chosen, reconstruction.Method):
        profile = o.intervals if o.intervals == "profile" else None
        ignored(f"The {o.method} method", errors=modelling.errors, intervals=profile)
        if o.method in ("si", "s", "fc"):
            ignored(f"The {o.method} method", transmission=modelling.transmission)
            modelling.transmission = None
    model = build_model(modelling, clock, [*fixed, *freed, *_tied(o)], fitting=True)
    options = _parameters(fixed, freed) | _ties(o) | only_given(generation=modelling.generation)
    options |= only_given(method=chosen, intervals=o.intervals, starts=o.starts, seed=o.seed)
    return Job(workflow.fit, model, options)


def fit(o: Fit) -> int:
    stack, clock, fixed = read_for(o.task, o.batching.by, o.method)
    return _run(fit_job(o, clock, fixed), stack, o)


def sample(o: Sample) -> int:
    freed, priors = pairs("free", o.free, bare=True), pairs("prior", o.prior)
    stack, clock, fixed = read_for(o.task, o.batching.by, o.method)
    chosen = _methods.for_fitting(o.method, LIKELIHOODS, **_tuning(o.task, clock))
    model = build_model(o.task.modelling, clock, [*fixed, *freed, *priors, *_tied(o)], fitting=True)
    if o.method == "abc":
        ignored("The abc method", warmup=o.chains.warmup)
    if o.method in ("particle", "renewal", "euler", "abc") or _ties(o):
        ignored("A panel" if _ties(o) else f"The {o.method} method", acceptance=o.chains.acceptance)
    options = _parameters(fixed, freed) | only_given(generation=o.task.modelling.generation)
    options |= only_given(method=chosen, priors=priors, key=o.seed, **vars(o.chains))
    options |= _ties(o)
    options.setdefault("start", {})  # as it is in the fingerprints of saved folders
    return _run(Job(workflow.sample, model, options), stack, o)


def loglik(o: Loglik) -> int:
    stack, clock, params = read_for(o.task, o.batching.by, o.method)
    model = build_model(o.task.modelling, clock, params)
    chosen = _methods.named_method(o.method, LIKELIHOODS, **_tuning(o.task, clock))
    generation = o.task.modelling.generation
    options = only_given(params=params, method=chosen, generation=generation, key=o.seed)
    return _run(Job(workflow.describe_loglik, model, options), stack, o)


def compare(o: Compare) -> int:
    modelling, freed = o.task.modelling, pairs("free", o.free, bare=True)
    (series,), clock, fixed = read_for(o.task, None)
    each = {text: variant(modelling, text) for text in items(o.models)} or {"": modelling}
    models = {name: build_model(x, clock, [*fixed, *freed], True) for name, x in each.items()}
    model = models.get("", models)
    arguments, names = (
        _tuning(o.task, clock, **of_reconstructing(o.reconstructing)),
        items(o.methods),
    )
    if isinstance(model, Model):
        given = fixed, list(freed), modelling.generation
        names = names or [method.name for method in workflow.suitable(model, series, *given)]
    elif not names and (tuned := [*only_given(**arguments)]):
        raise InputError(f"Name a method with option `methods` to use option `{tuned[0]}`.")
    for name in ("simulations", "summaries"):
        if not any(name in field_names(FITTING[x]) for x in names if x in FITTING):
            ignored("This comparison", **{name: arguments[name]})
    chosen = [_methods.with_its_own(name, **arguments) for name in dict.fromkeys(names)]
    options = _parameters(fixed, freed) | only_given(
        methods=chosen, intervals=o.intervals, seed=o.seed, generation=modelling.generation
    )
    destination = Destination(o.output, (model, options, series), o.seed)
    with progress() as report:
        results = workflow.compare(model, series, progress=report, **options)
    if o.output.out is None and not o.output.json:
        say("With option `out`, the plot of β(t) by each method is saved too.")
    return destination.deliver(results, single=False)
