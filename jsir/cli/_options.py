"""The groups of options, and the library's objects that they describe."""

import dataclasses
import re
import runpy
import traceback
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, TypeVar

import numpy as np
import typer

from .. import models
from .._errors import InputError, choices
from ..data import Clock, Reading, fractions, read_table
from ..models import ERRORS, SHAPES, Model

T = TypeVar("T")
_FORM = "Where the file leaves it unclear"


def option(panel: str, metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel=panel)


def pick(name: str, given: str, known: Mapping[str, T]) -> T:
    if given not in known:
        raise InputError(f"'{given}' is no value for option `{name}`; {choices(given, known)}")
    return known[given]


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


def numbers(name: str, texts: Mapping[str, str | None]) -> dict[str, Any]:
    """Each value is a number, a fraction such as 1/13, or a list of them with commas."""
    values = {}
    for key, text in texts.items():
        if text is None:
            continue
        if not (parsed := fractions(text)):
            raise InputError(f"'{text}' for {key} in option `{name}` is not a number.")
        values[key] = parsed[0] if len(parsed) == 1 else np.array(parsed)
    return values


def population_of(text: str | None, params: dict[str, Any]) -> str | float | None:
    """From its own option, or else taken out of the parameters that were set."""
    if "population" in params:
        if text is not None:
            raise InputError(
                "The population is given by both option `population` and option `set`."
            )
        text = str(params.pop("population"))
    try:
        return None if text is None else float(re.sub(r"(?<=\d)[,\s'](?=\d{3}\b)", "", text))
    except ValueError:
        return text


Population = Annotated[str | None, option("Input", "COL|NUMBER", "The population.")]
TimeUnit = Annotated[str | None, option("Input", "day|week|year", "The unit of numeric times.")]
Free = Annotated[list[str] | None, option("Parameters", "NAME[=START]", "Estimate it.")]
By = Annotated[str | None, option("Batch", "COL", "A series for each of its values.")]
Json = Annotated[bool, option("Output", None, "Print JSON and nothing else.", "--json")]
Seed = Annotated[int, option("Method", "K", "The seed of the random numbers.")]


@dataclass
class Input:
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for a pipe.")
    ]
    time: Annotated[str | None, option("Input", "COL", "Times, dates, or YEAR,WEEK.", "--time")] = (
        None
    )
    cases: Annotated[str | None, option("Input", "COL", "Counts.")] = None
    births: Annotated[str | None, option("Input", "COL", "Births in each interval.")] = None
    removals: Annotated[str | None, option("Input", "COL", "Removals, for the exact method.")] = (
        None
    )
    population: Population = None
    covariate: Annotated[
        list[str] | None, option("Input", "COL", "rho, mu, susceptibles, or one for your model.")
    ] = None
    demography: Annotated[Path | None, option("Input", "FILE", "Yearly births, population.")] = None
    where: Annotated[list[str] | None, option("Input", "COL=VALUE", "Keep these rows.")] = None
    start: Annotated[str | None, option("Input", "T", "The first time to keep.", "--from")] = None
    end: Annotated[str | None, option("Input", "T", "The last time to keep.", "--to")] = None
    time_unit: TimeUnit = None
    duration: Annotated[str | None, option("Input", "COL", "Each record's length.")] = None
    time_marks: Annotated[str | None, option("Input", "start|end", "What a time marks.")] = None
    cumulative: Annotated[
        bool | None,
        option("Input", None, "Counts are running totals.", "--cumulative/--no-cumulative"),
    ] = None
    date_order: Annotated[str | None, option(_FORM, "dmy|mdy|ymd", "What is first.")] = None
    weeks: Annotated[str | None, option(_FORM, "iso|mmwr", "How weeks are numbered.")] = None
    decimal: Annotated[str | None, option(_FORM, ".|,", "The decimal mark.")] = None
    encoding: Annotated[str | None, option(_FORM, "NAME", "Such as cp1251.")] = None
    sheet: Annotated[str | None, option(_FORM, "NAME", "Of a workbook.")] = None

    def read(self, params: dict[str, Any], by: str | None, guess: bool = False) -> Reading:
        arguments: dict[str, Any] = dataclasses.asdict(self) | {
            "population": population_of(self.population, params),
            "where": pairs("where", self.where),
        }
        arguments["covariates"], file = arguments.pop("covariate") or (), arguments.pop("file")
        return read_table(file, by, guess, **arguments)


@dataclass
class Batching:
    by: By = None
    scheduler: Annotated[str | None, option("Batch", "ADDRESS", "Of a Dask cluster.")] = None
    devices: Annotated[int | None, option("Batch", "N", "Cores or GPUs; all by default.")] = None
    chunk: Annotated[int | None, option("Batch", "N", "Series to work on at a time.")] = None
    memory: Annotated[
        float | None, option("Batch", "GB", "For work in progress; 1 by default.")
    ] = None


@dataclass
class Modelling:
    model: Annotated[str, option("Model", "sir|seir|FILE.py:NAME", "The compartments.")] = "sir"
    latent_stages: Annotated[int | None, option("Model", "N", "Erlang stages of latency.")] = None
    infectious_stages: Annotated[int | None, option("Model", "N", "And of infectiousness.")] = None
    transmission: Annotated[str | None, option("Model", "SHAPE", f"{', '.join(SHAPES)}.")] = None
    knots: Annotated[int | None, option("Model", "N", "The knots of a spline.")] = None
    period: Annotated[str | None, option("Model", "T", "The season, if not a year.")] = None
    observe: Annotated[
        str | None, option("Model", "WHAT", "incidence (default), prevalence, mortality.")
    ] = None
    errors: Annotated[str | None, option("Model", "LAW", f"{', '.join(ERRORS)}.")] = None
    generation: Annotated[
        str | None, option("Model", "DURATION", "The mean generation interval, such as 13d.")
    ] = None
    settings: Annotated[
        list[str] | None, option("Parameters", "NAME=VALUE", "Fix a parameter.", "--set")
    ] = None

    def params(self) -> dict[str, Any]:
        return numbers("set", pairs("set", self.settings))

    def build(self, clock: Clock, names: Collection[str], fitting: bool = False) -> Model:
        model, changes = self._compartments(), dict[str, Any]()
        given = {
            "period": self.period and clock.duration(self.period, "period"),
            "knots": self.knots,
        }
        given = {name: value for name, value in given.items() if value is not None}
        shape = model.transmission
        if self.transmission is not None:
            shape = pick("transmission", self.transmission, SHAPES)()
        elif shape is None and given:
            shape = model.chosen_shape(names, models.Seasonal() if fitting else None)
            shape = None if isinstance(shape, models.Constant) else shape
        if shape is not None:
            takes = {field.name for field in dataclasses.fields(shape)}
            if "knots" in given.keys() - takes:
                raise InputError("Only a seasonal or smooth β(t) takes option `knots`.")
            given = {name: value for name, value in given.items() if name in takes}
            if given and isinstance(shape, models.Custom):
                raise InputError("The model has its own β(t), so leave out option `period`.")
            changes["transmission"] = dataclasses.replace(shape, **given) if given else shape
        if self.observe is not None:
            changes["observe"] = self.observe
        if self.errors is not None:
            changes["errors"] = pick("errors", self.errors, ERRORS)()
        return model.replace(**changes)

    def _compartments(self) -> Model:
        stages = {"latent_stages": self.latent_stages, "infectious_stages": self.infectious_stages}
        given: dict[str, Any] = {name: n for name, n in stages.items() if n is not None}
        if "latent_stages" in given and self.model != "seir":
            raise InputError("Only the seir model takes option `latent_stages`.")
        if ".py" not in self.model:
            return pick("model", self.model, {"sir": models.sir, "seir": models.seir})(**given)
        if given:
            raise InputError("Only the sir and seir models take option `infectious_stages`.")
        return load_model(self.model)


def load_model(reference: str) -> Model:
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not Path(file).is_file():
        raise InputError(
            f"Give option `model` an existing file as FILE.py:NAME, not '{reference}'."
        )
    try:
        found = runpy.run_path(file).get(name)
        found = found() if callable(found) else found
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"line {lines[-1]} of {file}" if lines else file
        detail = str(error).partition("\n")[0].rstrip(".")
        raise InputError(
            f"There is an error in {place} ({type(error).__name__}: {detail})."
        ) from None
    if not isinstance(found, Model):
        raise InputError(f"{file} defines no jsir.Model named '{name}' for option `model`.")
    return found


@dataclass
class Output:
    json: Json = False
    out: Annotated[Path | None, option("Output", "DIR", "Save the results and report.html.")] = None
