"""The model that the options describe."""

import dataclasses
import runpy
import traceback
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any

from .. import models
from .._errors import InputError, check_choice
from ..data import MAIN, Clock
from ..models import ERRORS, SHAPES, Model
from ._options import Modelling
from ._values import by_stream, field_names, items, only_given, pick

_DRIFT = "drift"


def build_model(
    modelling: Modelling, clock: Clock, names: Collection[str], fitting: bool = False
) -> Model:
    model, period = (
        _compartments(modelling),
        modelling.period and clock.duration(modelling.period, "period"),
    )
    shape, given = model.transmission, only_given(period=period, knots=modelling.knots)
    drifts = isinstance(shape, models.Drift) and modelling.transmission is None
    if modelling.transmission is not None:
        parts = [part.strip() for part in modelling.transmission.split("+")]
        drifts, name = _DRIFT in parts, "+".join(x for x in parts if x != _DRIFT) or "constant"
        check_choice("transmission", name, [*SHAPES, _DRIFT, f"seasonal+{_DRIFT}"])
        shape = pick("transmission", name, SHAPES)()
    elif isinstance(shape, models.Drift):
        shape = shape.base
    elif shape is None and given:
        drifts = _DRIFT in names and _DRIFT not in model.declared
        shape = model.chosen_shape(set(names) - {_DRIFT}, models.Seasonal() if fitting else None)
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
    lists = {"by_group": modelling.by_group, "common": modelling.common}
    own = {key: items(",".join(texts)) for key, texts in lists.items() if texts}
    return model.replace(**own, **only_given(transmission=shape, **_reporting(modelling, model)))


def _reporting(modelling: Modelling, model: Model) -> dict:
    """The model's arguments on what is reported, and how."""
    seen, laws = by_stream("observe", modelling.observe), by_stream("errors", modelling.errors)
    errors = {stream: pick("errors", name, ERRORS)() for stream, name in laws.items()}
    found = {"observe": seen.pop(MAIN, None), "errors": errors.pop(MAIN, None)}
    streams = dict(model.streams)
    for name in seen.keys() | errors.keys():
        own = streams.get(name, models.Stream())
        streams[name] = models.Stream(seen.get(name, own.observe), errors.get(name, own.errors))
    drifting = None if modelling.drifting_share is None else modelling.drifting_share or True
    return found | {"streams": streams, "drifting_share": drifting}


def leaves_drift_open(modelling: Modelling) -> bool | None:
    """True if only the length of a season is given, which does not say that β keeps to it."""
    implied = modelling.period and modelling.transmission is None and modelling.knots is None
    return True if implied and _compartments(modelling).transmission is None else None


def _compartments(modelling: Modelling) -> Model:
    given = only_given(latent_stages=modelling.latent_stages)
    if given and modelling.model != "seir":
        raise InputError("Only the seir model takes option `latent_stages`.")
    given |= only_given(infectious_stages=modelling.infectious_stages)
    if ".py" not in modelling.model:
        return pick("model", modelling.model, {"sir": models.sir, "seir": models.seir})(**given)
    if given:
        raise InputError("Only the sir and seir models take option `infectious_stages`.")
    return load_model(modelling.model)


def variant(modelling: Modelling, text: str) -> Modelling:
    """With the compartments or the shape of β(t), or both, that one of `--models` names."""
    model, _, shape = text.rpartition("/")
    if not all(part in (*SHAPES, _DRIFT) for part in shape.split("+")):
        model, shape = text, ""
    if not (".py" in model or model in ("", "sir", "seir")):
        check_choice("models", shape or text.rpartition("/")[2], ["sir", "seir", *SHAPES, _DRIFT])
    changes: dict = only_given(model=model or None, transmission=shape or None)
    if model not in ("", "seir"):
        changes["latent_stages"] = None
    if shape and not any(
        "knots" in field_names(SHAPES[x]) for x in shape.split("+") if x != _DRIFT
    ):
        changes["knots"] = None
    return dataclasses.replace(modelling, **changes)


def load_model(reference: str) -> Model:
    return _load(reference, "model", "jsir.Model", lambda x: isinstance(x, Model), made=True)


def load_summaries(reference: str) -> Callable:
    return _load(reference, "summaries", "function", callable, made=False)


def _load(reference: str, option: str, kind: str, is_one: Callable, made: bool) -> Any:
    """What a user's file defines. If `made`, that may be a function which makes it."""
    file, _, name = reference.rpartition(":")
    if not file.endswith(".py") or not Path(file).is_file():
        wanted = "an existing file as FILE.py:NAME"
        raise InputError(f"Give option `{option}` {wanted}, not '{reference}'.")
    try:
        found = runpy.run_path(file).get(name)
        found = found() if made and callable(found) else found
    except Exception as error:
        lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == file]
        place = f"line {lines[-1]} of {file}" if lines else file
        detail = str(error).partition("\n")[0].rstrip(".")
        cause = f"{type(error).__name__}: {detail}"
        raise InputError(f"There is an error in {place} ({cause}).") from None
    if not is_one(found):
        raise InputError(f"{file} defines no {kind} named '{name}' for option `{option}`.")
    return found
