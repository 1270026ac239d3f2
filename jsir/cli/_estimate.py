"""The commands that estimate from a file."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import mode
from typing import Any

from .. import reconstruction, workflow
from .._errors import InputError
from .._types import Params
from ..batch import Job, run_batch
from ..data import Clock, Series, fractions, is_law, measles
from ..likelihoods import LIKELIHOODS, Laplace
from ..models import Drift, Seasonal, fix_generation, sir
from . import _methods, _options
from ._methods import FITTING, Reconstructing, Sampling, Stepping, ignored
from ._options import Batching, Input, Modelling, Output, items, numbers, only_given, option, pairs
from ._output import Destination, progress, say

_SUMMER_HOLIDAYS = [205 / 365, 250 / 365]  # late July to early September
_INTERVALS = option("Method", "KIND", "wald, profile or none.", default="wald")


@dataclass
class Task:
    """The options that all these commands have."""

    source: Input
    modelling: Modelling
    stepping: Stepping
    particles: int | None = option("Method", "N", "2,000, or sample's choice.")
    repeats: int | None = option("Method", "N", "Filters to average.")

    def read(self, by: str | None, method: str = "") -> tuple[list[Series], Clock, Params]:
        """The series, their clock, and the parameters that are set."""
        fixed, source = self.modelling.params(), self.source
        if source.delays and method not in (*LIKELIHOODS, "auto"):  # where any weights will do
            source.delays = [_as_chances(text) for text in source.delays]
        with progress("Reading"):
            stack, layout, *_ = source.read(fixed, by, self.modelling.observe)
        if method == "exact":
            ignored("The exact method", errors=self.modelling.errors)
        elif self.modelling.observe is None and layout.observed != "incidence":
            taken = f"Column '{layout.columns['cases']}' was taken for new infections"
            note = f"{taken}; if it is {layout.observed}, set option `observe` to that."
            stack = [s.with_notes(note) if isinstance(s, Series) else s for s in stack]
        return stack, mode(s.clock for s in stack if isinstance(s, Series)), fixed

    def tuning(self, clock: Clock, **more: object) -> dict[str, object]:
        """The arguments for a method."""
        filtering = {"particles": self.particles, "repeats": self.repeats}
        return self.stepping.arguments(clock) | more | filtering


def _as_chances(text: str) -> str:
    weights = fractions(text)
    return (
        ",".join([*(repr(x / sum(weights)) for x in weights), "0"])
        if weights and sum(weights) > 0
        else text
    )


def _run(job: Job, stack: list[Series], batching: Batching, output: Output, seed: int) -> int:
    options = only_given(**vars(batching) | {"by": None})
    if options and batching.by is None:
        raise InputError(f"Give option `by` to use option `{next(iter(options))}`.")
    destination = Destination(output, (job, stack), seed)
    if output.out is not None:
        options |= {"out": output.out, "format": output.format}
        destination.advise(stack)
    with progress() as report:
        if batching.by is None:
            results = [job(stack[0], report)]
        else:
            results = run_batch(job, stack, progress=report, **options)
    return destination.deliver(results, single=batching.by is None)


def _parameters(fixed: Params, freed: Mapping[str, str | None]) -> dict[str, Any]:
    """The library's options for the parameters that are set, and those that are freed."""
    return only_given(fixed=fixed, free=list(freed), start=numbers("free", freed) or None)


def demo(output: Output) -> int:
    """Fit seasonal transmission to measles in London, 1944 to 1964."""
    series, output.out = measles("London"), output.out or Path("jsir-demo")
    options = {"method": Laplace(), "generation": "13d", "starts": 1}
    job = Job(workflow.fit, sir(transmission=Drift(Seasonal())), options)
    destination = Destination(output, (job, [series]), 0)
    say("Fitting a seasonal, drifting β with a 13-day generation to measles in London, 1944-1964.")
    with progress() as report:
        result = job(series, report)
    result.details["season_marks"] = {"summer school holidays": _SUMMER_HOLIDAYS}
    return destination.deliver([result], single=True)


def fit(
    task: Task,
    reconstructing: Reconstructing,
    batching: Batching,
    output: Output,
    free: list[str] | None = _options.FREE,
    method: str = option("Method", "M", f"auto, {', '.join(FITTING)}.", default="auto"),
    intervals: str = _INTERVALS,
    starts: int | None = option("Method", "N", "To optimise from; up to 4 by default."),
    iterations: int | None = option("Method", "N", "Of iterated filtering."),
    seed: int = _options.SEED,
) -> int:
    """Estimate β(t), R0 and the other parameters, with intervals."""
    modelling, freed = task.modelling, pairs("free", free, bare=True)
    stack, clock, fixed = task.read(batching.by, method)
    arguments = task.tuning(clock, **reconstructing.arguments())
    arguments["drift"] = modelling.leaves_drift_open()
    chosen = _methods.for_fitting(method, FITTING, **arguments, iterations=iterations)
    if isinstance(chosen, reconstruction.Method):
        profile = intervals if intervals == "profile" else None
        ignored(f"The {method} method", errors=modelling.errors, intervals=profile)
        if method in ("si", "s", "fc"):
            ignored(f"The {method} method", transmission=modelling.transmission)
            modelling.transmission = None
    model = modelling.build(clock, [*fixed, *freed], fitting=True)
    options = _parameters(fixed, freed) | only_given(generation=modelling.generation)
    options |= only_given(method=chosen, intervals=intervals, starts=starts, seed=seed)
    return _run(Job(workflow.fit, model, options), stack, batching, output, seed)


def sample(
    task: Task,
    chains: Sampling,
    batching: Batching,
    output: Output,
    free: list[str] | None = _options.FREE,
    prior: list[str] | None = option(
        "Parameters", "NAME=uniform(A,B)", "Or normal, lognormal, gamma, beta."
    ),
    method: str = option("Method", "M", f"auto, {', '.join(LIKELIHOODS)}.", default="auto"),
    seed: int = _options.SEED,
) -> int:
    """Draw from the posterior of β(t), R0 and the other parameters."""
    freed, priors = pairs("free", free, bare=True), pairs("prior", prior)
    stack, clock, fixed = task.read(batching.by, method)
    chosen = _methods.for_fitting(method, LIKELIHOODS, **task.tuning(clock))
    model = task.modelling.build(clock, [*fixed, *freed, *priors], fitting=True)
    if method in ("particle", "renewal"):
        ignored(f"The {method} method", acceptance=chains.acceptance)
    options = _parameters(fixed, freed) | only_given(generation=task.modelling.generation)
    options |= only_given(method=chosen, priors=priors, key=seed, **vars(chains))
    options.setdefault("start", {})  # as it is in the fingerprints of saved folders
    return _run(Job(workflow.sample, model, options), stack, batching, output, seed)


def loglik(
    task: Task,
    batching: Batching,
    output: Output,
    method: str = option("Method", "M", f"{', '.join(LIKELIHOODS)}.", default=...),
    seed: int = _options.SEED,
) -> int:
    """Give the log-likelihood at the --set values."""
    stack, clock, params = task.read(batching.by, method)
    model = task.modelling.build(clock, params)
    chosen = _methods.named_method(method, LIKELIHOODS, **task.tuning(clock))
    generation = task.modelling.generation
    options = only_given(params=params, method=chosen, generation=generation, key=seed)
    return _run(Job(workflow.describe_loglik, model, options), stack, batching, output, seed)


def compare(
    task: Task,
    reconstructing: Reconstructing,
    output: Output,
    free: list[str] | None = _options.FREE,
    methods: str | None = option("Method", "A,B", "Those that suit, by default."),
    intervals: str = _INTERVALS,
    seed: int = _options.SEED,
) -> int:
    """Fit by several methods, and show β(t) and R0 side by side."""
    modelling, freed = task.modelling, pairs("free", free, bare=True)
    (series,), clock, fixed = task.read(None)
    model = modelling.build(clock, [*fixed, *freed], fitting=True)
    law = modelling.generation if is_law(modelling.generation) else None
    fixed = fixed if law else fix_generation(model, fixed, series, modelling.generation)
    names = items(methods)
    names = names or [m.name for m in workflow.suitable(model, series, fixed, list(freed), law)]
    arguments = task.tuning(clock, **reconstructing.arguments())
    chosen = [_methods.with_its_own(name, **arguments) for name in dict.fromkeys(names)]
    options = _parameters(fixed, freed) | only_given(
        methods=chosen, intervals=intervals, seed=seed, generation=law
    )
    destination = Destination(output, (model, options, series), seed)
    with progress() as report:
        results = workflow.compare(model, series, progress=report, **options)
    if output.out is None and not output.json:
        say("With option `out`, the plot of β(t) by each method is saved too.")
    return destination.deliver(results, single=False)
