"""The posterior density on the unconstrained scale, with the default priors."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._errors import InputError
from ..inference import Local, Objective, Plan
from ..models import HEAD_COUNTS, Parameter, Space
from ..numerics import one_off
from .priors import Prior, lognormal, normal

_WIDE = 2.0  # standard deviation of a logarithm: 95% within a factor of 50 either way
_SHAPE_SD = 1.5  # of the log weights, which a spline's penalty leaves free to tilt


class Posterior(Objective):
    """An objective whose `local` has the log prior added to its log-likelihood."""

    priors: dict[str, Prior]

    def log_priors(self, u: Array) -> Array:
        """One term for each coordinate, with its Jacobian."""
        values, terms = self.space.constrain(u), []
        for name, place in self.space.slices.items():
            if name == "shape":
                terms.append(-((u[place] / _SHAPE_SD) ** 2) / 2)
            else:
                terms.append(jnp.ravel(self.priors[name].log_density(values[name])))
        return jnp.concatenate(terms) + self.space.log_slopes(u)

    def log_density(self, u: Any, penalty: Any, *key: Array) -> Array:
        loglik = self.method(self.model, self.params(u), self.series, *key).loglik
        return loglik + self.log_priors(u).sum() - u @ penalty @ u / 2

    def local(self, u: Array, key: Array | None = None) -> tuple[Local, Array]:
        def with_slopes(u: Array) -> tuple[Array, Array]:
            return jax.jvp(self.log_priors, (u,), (jnp.ones_like(u),))

        local, root = super().local(u, key)
        (terms, slopes), (_, bends) = jax.jvp(with_slopes, (u,), (jnp.ones_like(u),))
        information = local.information + jnp.diag(jnp.maximum(-bends, 0.05))
        added = {"loglik": local.loglik + terms.sum(), "score": local.score + slopes}
        return local._replace(information=information, **added), root


def narrowed(plan: Plan, priors: Mapping[str, Prior]) -> Plan:
    """The plan with each domain cut down to its prior's, so that no step can leave that."""
    free = dict(plan.free)
    for name, prior in priors.items():
        if name == "shape":
            raise InputError("The shape of β(t) has its own prior; set it, or leave it free.")
        domain = free[name]
        most = plan.population if name in HEAD_COUNTS and plan.population else domain.upper
        lower, upper = max(domain.lower, prior.lower), min(most, prior.upper)
        if not lower < upper:
            raise InputError(
                f"The prior {prior} leaves no room for {name}, "
                f"which lies from {domain.lower:g} to {most:g}."
            )
        start = domain.start if domain.start is not None and lower < domain.start < upper else None
        upper = domain.upper if upper == most else upper
        free[name] = dataclasses.replace(domain, lower=lower, upper=upper, start=start)
    return dataclasses.replace(plan, free=free)


def default_prior(name: str, domain: Parameter, space: Space, typical: Any, cycle: Any) -> Prior:
    """Flat between two bounds, and otherwise wide about a value typical of the data."""
    (lower, upper), value = space.bounds(name), float(np.mean(typical))
    if name == "phase" and cycle:
        return normal(0.0, cycle)  # flat, once whole seasons are taken off
    if lower is not None and upper is not None and name not in ("i0", "e0"):
        return Prior("uniform", [lower, upper])
    if lower == 0:
        return lognormal(round(np.log(value), 1) + 0.0, 0.5 if name == "alpha" else _WIDE)
    scale = abs(value - next((end for end in (lower, upper) if end is not None), 0.0)) or 1.0
    return normal(float(f"{value:.2g}"), float(f"{10 * scale:.1g}"))


class Marginal(NamedTuple):
    """A prior on a grid of the unconstrained scale."""

    grid: np.ndarray
    cdf: np.ndarray


_log_priors = one_off(lambda posterior, points: jax.vmap(posterior.log_priors)(points))


def marginal_priors(posterior: Posterior, centre: np.ndarray, sd: np.ndarray) -> list[Marginal]:
    """For each coordinate, on a grid that is fine near the posterior and reaches far beyond."""
    sd = np.clip(sd, 1e-9, 1.0)
    grids = centre + sd * np.sinh(np.linspace(-1, 1, 2001)[:, None] * np.arcsinh(40 / sd))
    logs = np.nan_to_num(np.asarray(_log_priors(posterior, grids)), nan=-np.inf, posinf=-np.inf)
    heights = np.exp(logs - logs.max(axis=0))
    totals = np.cumsum((heights[1:] + heights[:-1]) * np.diff(grids, axis=0), axis=0)
    cdfs = np.vstack([np.zeros_like(centre), totals / totals[-1]])
    return [Marginal(*pair) for pair in zip(grids.T, cdfs.T, strict=True)]
