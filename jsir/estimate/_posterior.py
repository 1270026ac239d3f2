"""The default priors, and the domains that priors leave."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from .._errors import InputError
from ..models import INITIAL_COUNTS, Parameter, Role, Space
from ..numerics import one_off
from .priors import Prior, lognormal, normal

_WIDE = 2.0  # standard deviation of a logarithm: 95% within a factor of 50 either way


def narrowed(
    domains: Mapping[str, Parameter], priors: Mapping[str, Prior], population: float | None
) -> dict[str, Parameter]:
    """Each domain cut down to its prior's, so that no step can leave that."""
    free = dict(domains)
    for name, prior in priors.items():
        if (domain := free[name]).role is Role.WEIGHTS:
            raise InputError("The shape of β(t) has its own prior; set it, or leave it free.")
        most = population if domain.role in INITIAL_COUNTS and population else domain.upper
        lower, upper = max(domain.lower, prior.lower), min(most, prior.upper)
        if not lower < upper:
            raise InputError(
                f"The prior {prior} leaves no room for {name}, "
                f"which lies from {domain.lower:g} to {most:g}."
            )
        start = domain.start if domain.start is not None and lower < domain.start < upper else None
        upper = domain.upper if upper == most else upper
        free[name] = dataclasses.replace(domain, lower=lower, upper=upper, start=start)
    return free


def default_prior(name: str, space: Space, typical: np.ndarray, cycle: float | None) -> Prior:
    """Flat between two bounds, and otherwise wide about a value typical of the data."""
    (lower, upper), role = space.bounds(name), space.domains[name].role
    value = float(np.mean(space.constrain(typical)[name]))
    if role is Role.PHASE and cycle:
        return normal(0.0, cycle)  # flat, once whole seasons are taken off
    if lower is not None and upper is not None and role not in (Role.EXPOSED, Role.INFECTIOUS):
        return Prior("uniform", [lower, upper])
    if lower == 0:
        return lognormal(round(np.log(value), 1) + 0.0, 0.5 if role is Role.EXPONENT else _WIDE)
    scale = abs(value - next((end for end in (lower, upper) if end is not None), 0.0)) or 1.0
    return normal(float(f"{value:.2g}"), float(f"{10 * scale:.1g}"))


class Marginal(NamedTuple):
    """A prior on a grid of the unconstrained scale."""

    grid: np.ndarray
    cdf: np.ndarray


log_priors = one_off(lambda posterior, points: jax.vmap(posterior.log_priors)(points))


def prior_grids(draws: np.ndarray) -> np.ndarray:
    """For each coordinate, a grid that is fine near the posterior and reaches far beyond."""
    sd = np.clip(draws.std(axis=0), 1e-9, 1.0)
    return draws.mean(axis=0) + sd * np.sinh(
        np.linspace(-1, 1, 2001)[:, None] * np.arcsinh(40 / sd)
    )


def marginals(grids: np.ndarray, logs: np.ndarray) -> list[Marginal]:
    logs = np.nan_to_num(logs, nan=-np.inf, posinf=-np.inf)
    heights = np.exp(logs - logs.max(axis=0))
    totals = np.cumsum((heights[1:] + heights[:-1]) * np.diff(grids, axis=0), axis=0)
    cdfs = np.vstack([0 * totals[0], totals / totals[-1]])
    return [Marginal(*pair) for pair in zip(grids.T, cdfs.T, strict=True)]
