"""The usual names of parameters, which need no declaration in any model."""

from typing import Any

from .._aliases import Values
from ._parameters import Parameter, Role, is_constant


def _all_but_infected(p: Values) -> Any:
    return p["population"] - p["i0"] - p.get("e0", 0.0)


def _balancing_births(p: Values) -> Any:
    return 0.0 if is_constant(p["mu"], 0) else p["mu"] * p["population"]


STANDARD = {
    "beta": Parameter(role=Role.TRANSMISSION),
    "alpha": Parameter(default=1.0, start=1.0, role=Role.EXPONENT),
    "gamma": Parameter(role=Role.REMOVAL),
    "sigma": Parameter(role=Role.LATENCY),
    "mu": Parameter(default=0.0, role=Role.DEATH),
    "waning": Parameter(default=0.0, role=Role.WANING),
    "imports": Parameter(default=0.0, start=1.0, role=Role.IMPORTS),
    "noise": Parameter(default=0.0, role=Role.NOISE),
    "s0": Parameter(default=_all_but_infected, role=Role.SUSCEPTIBLE),
    "e0": Parameter(default=0.0, role=Role.EXPOSED),
    "i0": Parameter(role=Role.INFECTIOUS),
    "rho": Parameter(upper=1.0, role=Role.REPORTING),
    "phi": Parameter(start=10.0, role=Role.DISPERSION),
    "theta": Parameter(start=10.0, role=Role.DISPERSION),
    "population": Parameter(role=Role.POPULATION),
    "births": Parameter(default=_balancing_births, role=Role.BIRTHS),
}
