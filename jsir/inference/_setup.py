"""The model and method of a fit, as plain values from which a forecast can make them again."""

from collections.abc import Mapping
from typing import Any

from .._errors import InputError
from ..likelihoods import Exact, Gaussian, Likelihood, Particle, Trajectory
from ..models import Model, description_of
from ..statespace import Hazard, Renewal


def setup_of(model: Model, method: Likelihood) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    if isinstance(method, Gaussian | Particle):
        settings = {"step": method.process.step, "raw_rates": method.process.raw_rates}
    if isinstance(method, Particle):
        settings["particles"] = method.size
        if isinstance(method.process, Renewal):
            settings |= {"lags": method.process.lags, "own": method.process.density is not None}
    if isinstance(method, Exact):
        settings["states"] = method.states
    return {"model": description_of(model), "method": settings}


def method_of(name: str, settings: Mapping[str, Any]) -> Likelihood:
    given = dict(settings)
    if given.pop("own", False):
        raise InputError("This fit has a density of your own; give it with option `method`.")
    if name in ("particle", "renewal"):
        particles = given.pop("particles")
        return Particle(particles, process=(Renewal if name == "renewal" else Hazard)(**given))
    kinds: dict[str, Any] = {kind.name: kind for kind in (Trajectory, Gaussian, Exact)}
    return kinds[name](**given)
