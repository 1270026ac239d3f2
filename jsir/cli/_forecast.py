"""The commands that forecast: from a file of counts, from a saved fit, and from past dates."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

from .. import backtests, reconstruction, workflow
from .._aliases import Params
from .._errors import InputError, ResultWarning
from ..batch import Job
from ..data import Clock, Series
from ..models import Model
from ..results import (
    Results,
    as_date,
    check_folder,
    csv_text,
    fingerprint,
    is_saved,
    load,
    own_names,
    write_atomically,
)
from ._commands import Ahead, Backtest, Fitting, Forecast
from ._console import invocation, say
from ._estimate import batch_options, carried_out, fit_job, read_for
from ._methods import ignored
from ._models import load_model
from ._output import Destination
from ._progress import progress
from ._values import items, open_source, set_params

_FOR_COUNTS = "generation", "period", "observe"  # all that a forecast from counts knows of a model
_NOT_CSV = ".json", ".parquet", ".xlsx", ".xls", ".gz"
_NEED_A_MODEL = "removals", "covariate", "stream", "survey", "groups", "contacts"
_FLAGS = {"settings": "set"}


def _given(options: Any) -> Iterator[str]:
    """The names of those that are not at their defaults."""
    for field in fields(options):
        if is_dataclass(value := getattr(options, field.name)):
            yield from _given(value)
        elif field.name != "file" and value not in (field.default.default, []):  # type: ignore[union-attr]
            yield _FLAGS.get(field.name, field.name)


def _names_a_model(o: Fitting) -> bool:
    own = {*_given(o.task.source), *_given(o.batching), *_FOR_COUNTS, "seed"} - {*_NEED_A_MODEL}
    if set(set_params(o.task.modelling)) == {"population"}:
        own.add("set")
    typed = {word.partition("=")[0] for word in invocation.get()}
    return bool(set(_given(o)) - own or typed & {"--model", "--method"})


def _settings(o: Fitting, ahead: Ahead) -> workflow.Settings:
    modelling = o.task.modelling
    of_counts = modelling.generation, modelling.period
    return workflow.Settings(ahead.steps, *of_counts, ahead.draws, o.seed, o.batching.devices)


def _check(o: Fitting, ahead: Ahead, out: Path | None, written: Iterable[str]) -> None:
    """Before the work, so that none of it is wasted."""
    workflow.check_ahead(ahead.steps, ahead.draws)
    taken = {Path(x).resolve() for x in (o.task.source.file, o.task.source.demography) if x}
    if folder := out and out.resolve():
        taken |= {folder, *(folder / name for name in written)}
    for name, path in (("quantiles", ahead.quantiles), ("hub", ahead.hub)):
        if path is None:
            continue
        if path.is_dir() or not (path.parent.is_dir() or path.resolve().parent == folder):
            raise InputError(f"Give option `{name}` a file in a folder that exists, not {path}.")
        if path.suffix.lower() in _NOT_CSV:
            raise InputError(f"Option `{name}` writes CSV, so end its file in .csv, not as {path}.")
        if path.resolve() in taken:
            raise InputError(f"{path} would be overwritten; give option `{name}` another file.")
        taken.add(path.resolve())
    if ahead.target is not None and ahead.hub is None:
        raise InputError("Give option `hub` to use option `target`.")


def _check_dates(ahead: Ahead, clock: Clock) -> None:
    if ahead.hub is not None and not clock.dates:
        raise InputError("A hub takes forecasts by date, so option `hub` needs dates as times.")


def _write_tables(found: Results | backtests.Backtest, ahead: Ahead, **dated: Any) -> None:
    if ahead.quantiles is not None:
        write_atomically(ahead.quantiles, csv_text([found.quantiles()]))
    if ahead.hub is not None:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ResultWarning)
            table = found.to_hub(ahead.target or "inc case", **dated)
        write_atomically(ahead.hub, csv_text([table]))
        for message in dict.fromkeys(str(x.message) for x in caught):
            say(f"Warning: {message}")
        if ahead.target is None:
            say(
                "Warning: the target is named 'inc case'; give the hub's name with option `target`."
            )


def _job(o: Fitting, clock: Clock, fixed: Params) -> tuple[Job, Model | None]:
    """With the model, if it is the user's own."""
    job = fit_job(o, clock, fixed)
    if isinstance(job.method, reconstruction.Method):
        cause = f"The {o.method} method has no model of the reports to forecast from"
        raise InputError(f"{cause}; leave out option `method`.")
    return job, job.model if ".py" in o.task.modelling.model else None


def _ignore_batching(o: Fitting) -> None:
    ignored("A forecast from counts", **vars(replace(o.batching, by=None, devices=None)))


def _from_folder(o: Forecast) -> tuple[Destination, Results]:
    fitting, folder, out = o.fitting, o.fitting.task.source.file, o.output.out
    for name in (x for x in _given(fitting) if x not in ("model", "seed")):
        raise InputError(f"{folder} holds a fit, so leave out option `{name}`.")
    reference, seed = fitting.task.modelling.model, fitting.seed
    fits, own = load(folder), None if reference == "sir" else load_model(reference)
    if out is not None and out.resolve() == folder.resolve():
        raise InputError(f"{folder} holds the fit, so give option `out` another folder.")
    destination = Destination(o.output, (fits, o.ahead.steps, o.ahead.draws, own, seed), seed)
    with progress() as report:
        found, refusals = workflow.from_fits(fits, o.ahead.steps, o.ahead.draws, own, seed, report)
    if len(refusals) == len(fits):
        raise refusals[0]
    return destination, found


def _from_file(o: Forecast) -> tuple[Destination, Results]:
    fitting, settings = o.fitting, _settings(o.fitting, o.ahead)
    stack, clock, fixed = read_for(fitting.task, fitting.batching.by, fitting.method)
    _check_dates(o.ahead, clock)
    if not _names_a_model(fitting):
        _ignore_batching(fitting)
        destination = Destination(o.output, (settings[:-1], stack), fitting.seed)
        with progress() as report:
            return destination, workflow.from_counts([*stack], settings, report)
    job, own = _job(fitting, clock, fixed)
    destination = Destination(o.output, (job, stack), fitting.seed)
    fits = carried_out(job, stack, fitting.batching, o.output, destination)
    with progress() as report:
        ahead = settings.steps, settings.draws, own, settings.seed, report
        return destination, workflow.from_fits(fits, *ahead)[0]


def forecast(o: Forecast) -> int:
    _check(o.fitting, o.ahead, o.output.out, own_names("json"))
    if o.reference_date is not None and o.ahead.hub is None:
        raise InputError("Give option `hub` to use option `reference_date`.")
    date = o.reference_date and as_date(o.reference_date)
    saved = is_saved(o.fitting.task.source.file)
    destination, found = _from_folder(o) if saved else _from_file(o)
    made = any(result.columns("forecast") for result in found)
    try:
        status = destination.deliver(found, len(found) == 1 and o.fitting.batching.by is None)
    finally:
        if made:
            _write_tables(found, o.ahead, reference_date=date)
    return status if made else 1


def backtest(o: Backtest) -> int:
    fitting, task, settings = o.fitting, o.fitting.task, _settings(o.fitting, o.ahead)
    _check(fitting, o.ahead, o.output.out, backtests.FILES)
    if o.output.format != "json":
        raise InputError("A backtest is saved as JSON and CSV, so leave out option `format`.")
    with progress("Reading"):
        file = open_source(
            task.source, fixed := set_params(task.modelling), fitting.batching.by, task.modelling
        )
        stack = [x for x in file.read(task.source.as_of).stack if isinstance(x, Series)]
    _check_dates(o.ahead, stack[0].clock)
    job, dating = None, backtests.Dating(o.dates and items(o.dates), o.since, o.every)
    if _names_a_model(fitting):
        job, own = _job(fitting, stack[0].clock, fixed)
        forecaster = backtests.by_fits(job, settings, own, **batch_options(fitting.batching, True))
    else:
        _ignore_batching(fitting)
        forecaster = backtests.by_ensemble(settings)
    extra = {
        "fingerprint": fingerprint(job, settings[:-1], (*dating,), stack),
        "seed": settings.seed,
    }
    if (folder := o.output.out) is not None:
        check_folder(folder, str(extra["fingerprint"]), backtests.FILES)
    with progress() as report:
        found = backtests.run(file, dating, forecaster, report)
    try:
        plain = f"{replace(found, warnings=())!r}\n"
        sys.stdout.write(found.document(**extra) if o.output.json else plain)
        for warning in found.warnings:
            say(f"Warning: {warning}")
    finally:
        if folder is not None:
            backtests.write(found, folder, **extra)
            say(f"The scores, the quantiles and backtest.png are in {folder}.")
        _write_tables(found, o.ahead)
    return 0
