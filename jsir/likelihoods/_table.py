"""The likelihoods by name, for the command and for saved fits."""

from collections.abc import Mapping

import numpy as np

from .._errors import InputError
from ..statespace import Euler, Hazard, Renewal
from ._branching import Branching
from ._exact import Exact
from ._gaussian import Gaussian
from ._laplace import Laplace
from ._likelihood import Likelihood
from ._particle import Particle
from ._profiling import Profiling
from ._synthetic import ABC, Spectral, Synthetic
from ._trajectory import Trajectory

FILTERED: dict[str, type] = {"particle": Hazard, "renewal": Renewal, "euler": Euler}  # by particles
_CLASSES: tuple = (
    Trajectory,
    Gaussian,
    Branching,
    Laplace,
    Profiling,
    Exact,
    Spectral,
    Synthetic,
    ABC,
)
LIKELIHOODS = {kind.name: kind for kind in _CLASSES} | FILTERED


def saved_settings(method: Likelihood) -> dict:
    """A user's class is marked, as its name may be that of one of these."""
    parts = (type(x).__module__ for x in (method, method.steps or method))
    ours = all(x.startswith("jsir.") for x in parts)
    ours &= not method.summarises or type(method.steps) is Hazard
    return method.settings() | ({} if ours else {"own": True})


def saved_likelihood(name: str, settings: Mapping) -> Likelihood:
    given = dict(settings)
    if given.pop("own", False) or name not in LIKELIHOODS:
        raise InputError("This fit's method has code of your own; give it with option `method`.")
    if name in FILTERED:
        own = {key: given.pop(key) for key in ("particles", "blocks") if key in given}
        return Particle(**own, process=FILTERED[name](**given))
    if issubclass(kind := LIKELIHOODS[name], Synthetic):
        return kind(process=Hazard(**given))
    arrays: dict = {key: np.array(x) for key, x in given.items() if isinstance(x, list)}
    return LIKELIHOODS[name](**given | arrays)
