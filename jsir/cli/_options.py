"""The groups of options, and the library's objects that they describe."""

import dataclasses
import re
import runpy
import traceback
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import typer

from .. import models
from .._errors import InputError, check_choice
from .._types import T
from ..data import Clock, Reading, fractions, read_table
from ..models import ERRORS, SHAPES, Model

Numbers = dict[str, float | np.ndarray]
_REPORTS = "How cases are reported. A LAW is like gamma(8d,4d), or 0.1,0.6,0.3 by row"
_DRIFT = "drift"
_FORM = "Where the file leaves it unclear"


def option(panel: str, metavar: str | None, text: str, *names: str, default: object = None) -> Any:
    """Stands as the default of an argument or a field. With `default=...` it must be given."""
    return typer.Option(default, *names, metavar=metavar, help=text, rich_help_panel=panel)


def only_given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def field_names(kind: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(kind)}


def pick(name: str, given: str, known: Mapping[str, T]) -> T:
    check_choice(name, given, known)
    return known[given]


def items(text: str | None) -> list[str]:
    """Of an option written as A,B."""
    return [part.strip() for part in (text or "").split(",") if part.strip()]


def pairs(name: str, texts: list[str] | None, bare: bool = False) -> dict[str, str | None]:
    """Repeated NAME=VALUE options. With `bare`, the value may be left out."""
    found: dict[str, str | None] = {}
    for text in texts or []:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not (equals or bare):
            raise InputError(f"Write option `{name}` as NAME=VALUE, not '{text}'.")
        if key in found:
            raise InputError(f"'{key}' is given twice to option `{name}`; keep one.")
        found[key] = value if equals else None
    return found


def numbers(name: str, texts: Mapping[str, str | None]) -> Numbers:
    """Each value is a number, a fraction such as 1/13, or a list of them with commas."""
    values: Numbers = {}
    for key, text in texts.items():
        if text is None:
            continue
        if not (parsed := fractions(text)):
            raise InputError(f"'{text}' for {key} in option `{name}` is not a number.")
        values[key] = parsed[0] if len(parsed) == 1 else np.array(parsed)
    return values


def population_of(text: str | None, params: Numbers) -> str | float | None:
    """From its own option, or else taken out of the parameters that were set."""
    if "population" in params:
        if text is not None:
            both = "both option `population` and option `set`"
            raise InputError(f"The population is given by {both}.")
        text = str(params.pop("population"))
    try:
        return None if text is None else float(re.sub(r"(?<=\d)[,\s'](?=\d{3}\b)", "", text))
    except ValueError:
        return text


POPULATION = option("Input", "COL|NUMBER", "The population.")
TIME_UNIT = option("Input", "day|week|year", "The unit of numeric times.")
FREE = option("Parameters", "NAME[=START]", "Estimate it.")
BY = option("Batch", "COL", "A series for each of its values.")
JSON = option("Output", None, "Print JSON and nothing else.", "--json", default=False)
SEED = option("Method", "K", "The seed of the random numbers.", default=0)


@dataclass
class Input:
    file: Path = typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for a pipe.")
    time: str | None = option("Input", "COL", "Times, dates, or YEAR,WEEK.", "--time")
    cases: str | None = option("Input", "COL", "Counts.")
    births: str | None = option("Input", "COL", "Births in each interval.")
    removals: str | None = option("Input", "COL", "Removals, for the exact method.")
    population: str | None = POPULATION
    covariate: list[str] | None = option("Input", "COL", "rho, mu, susceptibles, or your own.")
    demography: Path | None = option("Input", "FILE", "Yearly births, population.")
    where: list[str] | None = option("Input", "COL=VALUE", "Keep these rows.")
    start: str | None = option("Input", "T", "The first time to keep.", "--from")
    end: str | None = option("Input", "T", "The last time to keep.", "--to")
    time_unit: str | None = TIME_UNIT
    duration: str | None = option("Input", "COL", "Each record's length.")
    time_marks: str | None = option("Input", "start|end", "What a time marks.")
    cumulative: bool | None = option(
        "Input", None, "Counts are running totals.", "--cumulative/--no-cumulative"
    )
    absent: str | None = option("Input", "missing|zero|carried", "What an absent row is.")
    window: int | None = option("Input", "N", "Each count sums the last N intervals.")
    line_list: bool = option("Input", None, "A row is one case.", "--line-list", default=False)
    delays: list[str] | None = option(_REPORTS, "LAW", "From infection to report; they add.")
    weekdays: bool | None = option(
        _REPORTS, None, "An effect of the day; on where it shows.", "--weekdays/--no-weekdays"
    )
    late: str | None = option(_REPORTS, "LAW", "From a row's date until it is complete.")
    versions: str | None = option(_REPORTS, "COL", "When each value was published.")
    as_of: str | None = option(_REPORTS, "T", "Use only what was known then.")
    imported: str | None = option(_REPORTS, "COL", "Cases infected elsewhere.")
    date_order: str | None = option(_FORM, "dmy|mdy|ymd", "What is first.")
    weeks: str | None = option(_FORM, "iso|mmwr", "How weeks are numbered.")
    decimal: str | None = option(_FORM, ".|,", "The decimal mark.")
    encoding: str | None = option(_FORM, "NAME", "Such as cp1251.")
    sheet: str | None = option(_FORM, "NAME", "Of a workbook.")

    def read(
        self, params: Numbers, by: str | None, observe: str | None, guess: bool = False
    ) -> Reading:
        arguments = dataclasses.asdict(self)
        arguments["population"] = population_of(self.population, params)
        arguments["where"] = pairs("where", self.where)
        arguments["covariates"] = arguments.pop("covariate") or ()
        arguments["delays"] = self.delays or None
        return read_table(arguments.pop("file"), by, guess, observe != "prevalence", **arguments)


@dataclass
class Batching:
    by: str | None = BY
    scheduler: str | None = option("Batch", "ADDRESS", "Of a Dask cluster.")
    devices: int | None = option("Batch", "N", "Cores or GPUs; all by default.")
    chunk: int | None = option("Batch", "N", "Series to work on at a time.")
    memory: float | None = option("Batch", "GB", "For work in progress; 1 by default.")
    wait: float | None = option("Batch", "SECONDS", "For a cluster's workers; 1,800 by default.")


@dataclass
class Modelling:
    model: str = option("Model", "sir|seir|FILE.py:NAME", "The compartments.", default="sir")
    latent_stages: int | None = option("Model", "N", "Erlang stages of latency.")
    infectious_stages: int | None = option("Model", "N", "And of infectiousness.")
    transmission: str | None = option(
        "Model", "SHAPE", f"{', '.join(SHAPES)}, drift, seasonal+drift."
    )
    knots: int | None = option("Model", "N", "The knots of a spline.")
    period: str | None = option("Model", "T", "The season, if not a year.")
    observe: str | None = option("Model", "WHAT", "incidence (default), prevalence, mortality.")
    errors: str | None = option("Model", "LAW", f"{', '.join(ERRORS)}.")
    generation: str | None = option(
        "Model", "DURATION|LAW", "The generation interval, such as 13d or gamma(8d,4d)."
    )
    settings: list[str] | None = option("Parameters", "NAME=VALUE", "Fix a parameter.", "--set")

    def params(self) -> Numbers:
        return numbers("set", pairs("set", self.settings))

    def build(self, clock: Clock, names: Collection[str], fitting: bool = False) -> Model:
        model, period = self._compartments(), self.period and clock.duration(self.period, "period")
        shape, given = model.transmission, only_given(period=period, knots=self.knots)
        drifts = isinstance(shape, models.Drift) and self.transmission is None
        if self.transmission is not None:
            parts = [part.strip() for part in self.transmission.split("+")]
            drifts, name = _DRIFT in parts, "+".join(x for x in parts if x != _DRIFT) or "constant"
            check_choice("transmission", name, [*SHAPES, _DRIFT, f"seasonal+{_DRIFT}"])
            shape = pick("transmission", name, SHAPES)()
        elif isinstance(shape, models.Drift):
            shape = shape.base
        elif shape is None and given:
            drifts = _DRIFT in names and _DRIFT not in model.declared
            shape = model.chosen_shape(
                set(names) - {_DRIFT}, models.Seasonal() if fitting else None
            )
            shape = None if isinstance(shape, models.Constant) else shape
        if shape is not None:
            if "knots" in given.keys() - field_names(shape):
                raise InputError("Only a seasonal or smooth β(t) takes option `knots`.")
            given = {name: value for name, value in given.items() if name in field_names(shape)}
            if given and isinstance(shape, models.Custom):
                raise InputError("The model has its own β(t), so leave out option `period`.")
            shape = dataclasses.replace(shape, **given) if given else shape
        if drifts and shape is not None:
            shape = models.Drift(shape)
        errors = None if self.errors is None else pick("errors", self.errors, ERRORS)()
        return model.replace(**only_given(transmission=shape, observe=self.observe, errors=errors))

    def leaves_drift_open(self) -> bool | None:
        """True if only the length of a season is given, which does not say that β keeps to it."""
        implied = self.period and self.transmission is None and self.knots is None
        return True if implied and self._compartments().transmission is None else None

    def _compartments(self) -> Model:
        given = only_given(latent_stages=self.latent_stages)
        if given and self.model != "seir":
            raise InputError("Only the seir model takes option `latent_stages`.")
        given |= only_given(infectious_stages=self.infectious_stages)
        if ".py" not in self.model:
            return pick("model", self.model, {"sir": models.sir, "seir": models.seir})(**given)
        if given:
            raise InputError("Only the sir and seir models take option `infectious_stages`.")
        return load_model(self.model)


def load_model(reference: str) -> Model:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not Path(file).is_file():
        wanted = "an existing file as FILE.py:NAME"
        raise InputError(f"Give option `model` {wanted}, not '{reference}'.")
    try:
        found = runpy.run_path(file).get(name)
        found = found() if callable(found) else found
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"line {lines[-1]} of {file}" if lines else file
        detail = str(error).partition("\n")[0].rstrip(".")
        cause = f"{type(error).__name__}: {detail}"
        raise InputError(f"There is an error in {place} ({cause}).") from None
    if not isinstance(found, Model):
        raise InputError(f"{file} defines no jsir.Model named '{name}' for option `model`.")
    return found


@dataclass
class Output:
    json: bool = JSON
    out: Path | None = option("Output", "DIR", "Save the results and report.html.")
    format: str = option("Output", "json|parquet", "Parquet suits a large batch.", default="json")
