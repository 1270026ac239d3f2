"""The groups of options, and the library's objects that they describe."""

import dataclasses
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
from ..data import Clock, read, read_stack
from ..models import Model

T = TypeVar("T")

_SHAPES: dict[str, Any] = {
    "constant": models.Constant,
    "sinusoid": models.Sinusoid,
    "seasonal": models.Seasonal,
    "smooth": models.Smooth,
    "periods": models.Periods,
    "terms": models.Terms,
}
_ERRORS: dict[str, Any] = {
    "negbin": models.NegativeBinomial,
    "poisson": models.Poisson,
    "binomial": models.Binomial,
    "betabinomial": models.BetaBinomial,
}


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
        try:
            parts = [part.partition("/") for part in text.split(",")]
            parsed = [float(top) / float(bottom if slash else 1) for top, slash, bottom in parts]
        except (ValueError, ZeroDivisionError):
            raise InputError(f"'{text}' for {key} in option `{name}` is not a number.") from None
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
        return None if text is None else float(text)
    except ValueError:
        return text


Population = Annotated[str | None, option("Input", "COL|NUMBER", "The population.")]
TimeUnit = Annotated[str | None, option("Input", "day|week|year", "The unit of numeric times.")]
Free = Annotated[list[str] | None, option("Parameters", "NAME[=START]", "Estimate it.")]
Seed = Annotated[int, option("Method", "K", "The seed of the random numbers.")]


@dataclass
class Input:
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file with a header.")]
    time: Annotated[str | None, option("Input", "COL", "Times or dates.", "--time")] = None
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
    time_marks: Annotated[str, option("Input", "start|end", "What a row's time marks.")] = "end"

    def stack(self, params: dict[str, Any], by: str | None) -> list[Any]:
        arguments: dict[str, Any] = dataclasses.asdict(self) | {
            "population": population_of(self.population, params),
            "where": pairs("where", self.where),
        }
        arguments["covariates"], file = arguments.pop("covariate") or (), arguments.pop("file")
        return [read(file, **arguments)] if by is None else read_stack(file, by, **arguments)


@dataclass
class Batching:
    by: Annotated[str | None, option("Batch", "COL", "A series for each of its values.")] = None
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
    transmission: Annotated[str | None, option("Model", "SHAPE", f"{', '.join(_SHAPES)}.")] = None
    knots: Annotated[int | None, option("Model", "N", "The knots of a spline.")] = None
    period: Annotated[str | None, option("Model", "T", "The season, if not a year.")] = None
    observe: Annotated[
        str | None, option("Model", "WHAT", "incidence (default), prevalence, mortality.")
    ] = None
    errors: Annotated[str | None, option("Model", "LAW", f"{', '.join(_ERRORS)}.")] = None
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
            shape = pick("transmission", self.transmission, _SHAPES)()
        elif shape is None and given:
            if "amplitude" in names or "phase" in names:
                shape = models.Sinusoid()
            elif fitting or "shape" in names:
                shape = models.Seasonal()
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
            changes["errors"] = pick("errors", self.errors, _ERRORS)()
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
        return _load(self.model)


def _load(reference: str) -> Model:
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
    json: Annotated[bool, option("Output", None, "Print JSON and nothing else.", "--json")] = False
    out: Annotated[Path | None, option("Output", "DIR", "Save the results here.")] = None
