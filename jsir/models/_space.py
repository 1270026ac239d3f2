"""The map between free parameters and one unconstrained vector."""

from collections.abc import Mapping
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from scipy.linalg import helmert
from scipy.special import expit

from .._types import Array, Module, Params, Vector
from ..outline import INITIAL_COUNTS, Parameter, Role, with_role

Position = TypeVar("Position", Array, np.ndarray)  # with `free` as its last axis


class Space(Module):
    """A logarithm for one bound, a logit for two, and contrasts of logarithms for weights.

    NumPy vectors are mapped in NumPy, so that bookkeeping between kernels compiles nothing.
    """

    _domains: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    population: np.ndarray | None  # the upper bound of the initial counts, by any group

    def __init__(self, domains: Mapping[str, Parameter], population: Any) -> None:
        self._domains = tuple(domains.items())
        self.population = None if population is None else np.asarray(population, float)

    @property
    def domains(self) -> dict[str, Parameter]:
        return dict(self._domains)

    def having(self, *roles: Role) -> np.ndarray:
        """Which coordinates have one of these roles."""
        mask = np.zeros(self.size, bool)
        for name in with_role(self.domains, *roles):
            mask[self.slices[name]] = True
        return mask

    @property
    def slices(self) -> dict[str, slice]:
        """Each parameter's place in the vector."""
        places, at = {}, 0
        for name, domain in self._domains:
            size = (domain.size or 1) - (domain.role is Role.WEIGHTS)
            places[name], at = slice(at, at + size), at + size
        return places

    def description(self) -> dict:
        """Each name with its bounds, start and size, and its role, as plain values."""
        free = [[name, *_finite(d), d.start, d.size] for name, d in self._domains]
        return {"free": free, "roles": {name: d.role.name.lower() for name, d in self._domains}}

    @property
    def size(self) -> int:
        return max((place.stop for place in self.slices.values()), default=0)

    def bounds(self, name: str) -> tuple:
        """The lower and upper bound, or `None` where there is none."""
        lower, upper = _finite(domain := self.domains[name])
        return lower, self.population if upper is None and domain.role in INITIAL_COUNTS else upper

    def unit(self, name: str) -> float:
        """Of the coordinate of a parameter without bounds."""
        return abs(self.domains[name].start or 1.0)

    def constrain(self, u: Position) -> dict[str, Position]:
        exp, sigmoid = (jnp.exp, jax.nn.sigmoid) if isinstance(u, Array) else (np.exp, expit)
        params = {}
        for (name, domain), place in zip(self._domains, self.slices.values(), strict=True):
            x, (lower, upper) = u[..., place], self.bounds(name)
            if domain.role is Role.WEIGHTS:
                x = exp(x @ helmert(x.shape[-1] + 1))
                x = x / x.mean(axis=-1, keepdims=True)
            elif lower is not None:
                x = lower + (exp(x) if upper is None else (upper - lower) * sigmoid(x))
            else:
                x = x * self.unit(name) if upper is None else upper - exp(-x)
            params[name] = x if domain.size else x[..., 0]
        return params

    def unconstrain(self, params: Params) -> Vector:
        pieces, xp = [], jnp if any(isinstance(x, Array) for x in params.values()) else np
        for name, domain in self._domains:
            x, (lower, upper) = xp.atleast_1d(xp.asarray(params[name], float)), self.bounds(name)
            with np.errstate(divide="ignore", invalid="ignore"):
                if domain.role is Role.WEIGHTS:
                    x = xp.log(x) @ helmert(len(x)).T
                elif lower is not None:
                    x = xp.log(x - lower) - (0.0 if upper is None else xp.log(upper - x))
                else:
                    x = x / self.unit(name) if upper is None else -xp.log(upper - x)
            pieces.append(x)
        return xp.concatenate(pieces)

    def log_slopes(self, u: Vector) -> Vector:
        """The log Jacobian of `constrain` by coordinate, without constants and without weights."""
        terms = []
        for name, place in self.slices.items():
            x, (lower, upper) = u[place], self.bounds(name)
            if self.domains[name].role is Role.WEIGHTS or (lower is None and upper is None):
                terms.append(jnp.zeros_like(x))
            elif lower is None or upper is None:
                terms.append(x if upper is None else -x)
            else:
                terms.append(jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x))
        return jnp.concatenate(terms)

    def penalty(self, on_log_weights: np.ndarray | None) -> np.ndarray:
        """A penalty matrix on the logarithms of the weights, restated on the whole vector."""
        matrix, weights = np.zeros((self.size, self.size)), self.having(Role.WEIGHTS)
        if on_log_weights is not None and weights.any():
            contrasts = helmert(len(on_log_weights))
            matrix[np.ix_(weights, weights)] = contrasts @ on_log_weights @ contrasts.T
        return matrix


def _finite(domain: Parameter) -> list[float | None]:
    return [bound if np.isfinite(bound) else None for bound in (domain.lower, domain.upper)]
