"""The default priors, and the domains that priors leave."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from .._errors import InputError
from .._types import Array, Float
from ..models import INITIAL_COUNTS, Role, Space
from ..numerics import one_off
from ._objective import SHARE_SD, Objective
from .priors import Prior, lognormal, normal

_WIDE = 2.0  # standard deviation of a logarithm: 95% within a factor of 50 either way
_SPREADS = {Role.EXPONENT: 0.5, Role.SHARE: SHARE_SD}


def narrowed(domains: Mapping, priors: Mapping[str, Prior], population: Any) -> dict:
    """Each domain cut down to its prior's, so that no step can leave that."""
    free = dict(domains)
    for name, prior in priors.items():
        if (domain := free[name]).role is Role.WEIGHTS:
            raise InputError("The shape of β(t) has its own prior; set it, or leave it free.")
        counted = domain.role in INITIAL_COUNTS and population is not None
        most = float(np.min(population)) if counted else domain.upper
        lower, upper = max(domain.lower, prior.lower), min(most, prior.upper)
        if not lower < upper:
            span = f"lies from {domain.lower:g} to {most:g}"
            raise InputError(f"The prior {prior} leaves no room for {name}, which {span}.")
        start = domain.start if domain.start is not None and lower < domain.start < upper else None
        upper = domain.upper if upper == most else upper
        free[name] = dataclasses.replace(domain, lower=lower, upper=upper, start=start)
    return free


def default_priors(objective: Objective, typical: np.ndarray, stated: Mapping[str, Prior]) -> dict:
    """The stated priors, with a default for each other parameter but the weights."""
    space, cycle = objective.space, objective.model.shape.cycle()
    names = [name for name, domain in space.domains.items() if domain.role is not Role.WEIGHTS]
    return {name: stated.get(name) or _default(name, space, typical, cycle) for name in names}


def _default(name: str, space: Space, typical: np.ndarray, cycle: float | None) -> Prior:
    """Flat between two bounds, and otherwise wide about a value typical of the data."""
    (lower, upper), role = space.bounds(name), space.domains[name].role
    value = float(np.mean(space.constrain(typical)[name]))
    if role is Role.PHASE and cycle:
        return normal(0.0, cycle)  # flat, once whole seasons are taken off
    if lower is not None and upper is not None and role not in (Role.EXPOSED, Role.INFECTIOUS):
        return Prior("uniform", [lower, np.max(upper)])
    if lower == 0:
        return lognormal(round(np.log(value), 1) + 0.0, _SPREADS.get(role, _WIDE))
    scale = (
        abs(value - next((np.mean(end) for end in (lower, upper) if end is not None), 0.0)) or 1.0
    )
    return normal(float(f"{value:.2g}"), float(f"{10 * scale:.1g}"))


@one_off
def prior_marginals(posterior: Objective, draws: Float[Array, "draw free"]) -> tuple[Array, Array]:
    """By coordinate, a grid that is fine near the posterior, and the prior's distribution on it."""
    sd = jnp.clip(draws.std(axis=0), 1e-9, 1.0)
    reach = np.linspace(-1, 1, 2001)[:, None] * jnp.arcsinh(40 / sd)
    grids = draws.mean(axis=0) + sd * jnp.sinh(reach)
    logs = jnp.nan_to_num(jax.vmap(posterior.log_priors)(grids), nan=-jnp.inf, posinf=-jnp.inf)
    heights = jnp.exp(logs - logs.max(axis=0))
    totals = jnp.cumsum((heights[1:] + heights[:-1]) * jnp.diff(grids, axis=0), axis=0)
    return grids.T, jnp.vstack([0 * sd, totals / totals[-1]]).T
