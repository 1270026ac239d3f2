"""A model as plain values, so that a saved result needs no pickle."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Params
from ..data import Series
from ..outline import STANDARD, Parameter, Role, first_population
from ._drift import Drift
from ._model import Model
from ._reporting import BetaBinomial, Binomial, Complete, NegativeBinomial, Poisson, Survey
from ._shapes import Constant, Periods, Seasonal, Sinusoid, Smooth, Terms, Transmission
from ._space import Space
from ._streams import Stream
from .standard._sir import is_standard, seir, sir, stages

_KINDS: tuple[type, ...] = Constant, Sinusoid, Seasonal, Smooth, Periods, Terms
SHAPES = {kind.__name__.lower(): kind for kind in _KINDS}
ERRORS: dict[str, type] = {
    "negbin": NegativeBinomial,
    "poisson": Poisson,
    "binomial": Binomial,
    "betabinomial": BetaBinomial,
}
_LAWS = ERRORS | {"complete": Complete, "survey": Survey}


def _name(part: object, kinds: Mapping[str, type]) -> str | None:
    return next((name for name, kind in kinds.items() if type(part) is kind), None)


def _stage_counts(model: Model) -> dict[str, int] | None:
    if not is_standard(model):
        return None
    latent, infectious = stages(model)
    changed = {name for name, domain in model.declared.items() if domain != STANDARD.get(name)}
    own = changed - {"generation_variance"}
    return None if own else {"latent": len(latent), "infectious": len(infectious)}


def _shape_description(shape: Transmission) -> dict[str, Any] | None:
    if type(shape) is Drift:
        return (base := _shape_description(shape.base)) and {"kind": "drift", "base": base}
    if not (kind := _name(shape, SHAPES)):
        return None
    values = {
        f.name: np.asarray(getattr(shape, f.name)).tolist() for f in dataclasses.fields(shape)
    }
    return {"kind": kind, **values}


def _described_shape(shape: Mapping[str, Any]) -> Transmission:
    if shape["kind"] == "drift":
        return Drift(_described_shape(shape["base"]))
    fields = {name: tuple(x) if isinstance(x, list) else x for name, x in shape.items()}
    del fields["kind"]
    return SHAPES[shape["kind"]](**fields)


def description_of(model: Model) -> dict[str, Any]:
    """Of a bound model. A part that is the user's own code is `None`."""
    counts = _stage_counts(model)
    shape = _shape_description(model.shape)
    errors = _name(model.errors, _LAWS)
    found: dict = {
        "stages": counts,
        "observe": model.observe,
        "errors": errors,
        "transmission": shape,
    }
    if model.by_group:
        found["by_group"] = list(model.by_group)
    if not model.streams:
        return found
    each = model.streams.items()
    streams = {name: {"observe": x.observe, "errors": _name(x.errors, _LAWS)} for name, x in each}
    return found | {"streams": streams, "drifting_stream": model.drifting_stream}


def described_model(description: Mapping[str, Any], own: Model | None) -> Model:
    """`own` supplies the parts that are `None`."""
    counts, errors, shape = (description[key] for key in ("stages", "errors", "transmission"))
    streams = description.get("streams", {})
    if own is None:
        if None in (counts, errors, shape, *(x["errors"] for x in streams.values())):
            raise InputError("This fit is of a model of your own; give it with option `model`.")
        ill = {"infectious_stages": counts["infectious"]}
        own = seir(latent_stages=counts["latent"], **ill) if counts["latent"] else sir(**ill)
    elif counts and _stage_counts(own) != counts:
        raise InputError("This is not the model that was fitted; leave out option `model`.")
    changes = {"observe": description["observe"], "by_group": description.get("by_group", ())}
    if errors:
        changes["errors"] = _LAWS[errors]()
    if shape:
        changes["transmission"] = _described_shape(shape)
    if streams:
        laws = {name: x.errors for name, x in own.streams.items()}
        laws |= {name: _LAWS[x["errors"]]() for name, x in streams.items() if x["errors"]}
        changes["streams"] = {n: Stream(x["observe"], laws.get(n)) for n, x in streams.items()}
        drifting = description["drifting_stream"]
        changes["drifting_share"] = drifting is not None and (drifting or True)
    return own.replace(**changes)


def described_space(setup: Mapping, params: Params, series: Series) -> Space:
    """From `Space.description`. A fit that was saved without roles went by the usual names."""
    domains = {}
    for name, lower, upper, start, size in setup.get("free", []):
        if "roles" in setup:
            role = Role[setup["roles"][name].upper()]
        elif name == "shape" and (size or 1) < 2:
            continue  # it was held at 1
        else:
            role = Role.WEIGHTS if name == "shape" else STANDARD.get(name, Parameter()).role
        bounds = -np.inf if lower is None else lower, np.inf if upper is None else upper
        domains[name] = Parameter(*bounds, None, start, size, role)
    return Space(domains, first_population(params, series))
