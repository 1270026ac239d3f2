"""The map between free parameters and one unconstrained vector."""

from collections.abc import Mapping
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.linalg import helmert
from scipy.special import expit, logit

from ._parameters import HEAD_COUNTS, SHAPE, Parameter, Params


class Space(eqx.Module):
    """A logarithm for one bound, a logit for two, and contrasts of logarithms for `shape`.

    NumPy vectors are mapped in NumPy, so that bookkeeping between kernels compiles nothing. They
    may have a leading axis of series, which the population then has too.
    """

    _domains: tuple[tuple[str, Parameter], ...] = eqx.field(static=True)
    _population: Any  # the upper bound of head counts

    def __init__(self, domains: Mapping[str, Parameter], population: Any) -> None:
        self._domains = tuple(domains.items())
        self._population = None if population is None else np.asarray(population, float)

    @property
    def slices(self) -> dict[str, slice]:
        """Each parameter's place in the vector."""
        places, at = {}, 0
        for name, domain in self._domains:
            size = (domain.size or 1) - (name == SHAPE)
            places[name], at = slice(at, at + size), at + size
        return places

    def description(self) -> list[list[Any]]:
        """Each name with its bounds, start and size, as plain values."""
        return [[name, *self._finite(d), d.start, d.size] for name, d in self._domains]

    @staticmethod
    def described(description: list[list[Any]], population: Any) -> "Space":
        domains = {
            name: Parameter(
                -np.inf if low is None else low, np.inf if high is None else high, None, *rest
            )
            for name, low, high, *rest in description
        }
        return Space(domains, population)

    @staticmethod
    def _finite(domain: Parameter) -> list[Any]:
        return [bound if np.isfinite(bound) else None for bound in (domain.lower, domain.upper)]

    @property
    def size(self) -> int:
        return max((place.stop for place in self.slices.values()), default=0)

    def bounds(self, name: str) -> tuple[Any, Any]:
        """The lower and upper bound, or `None` where there is none."""
        lower, upper = self._finite(dict(self._domains)[name])
        if name in HEAD_COUNTS and upper is None:
            upper = self._population
        return lower, upper

    def _column_bounds(self, name: str) -> tuple[Any, Any]:
        lower, upper = self.bounds(name)
        return lower, upper[..., None] if np.ndim(upper) else upper

    def constrain(self, u: Any) -> dict[str, Any]:
        exp, sigmoid = (jnp.exp, jax.nn.sigmoid) if isinstance(u, Array) else (np.exp, expit)
        params = {}
        for (name, domain), place in zip(self._domains, self.slices.values(), strict=True):
            x, (lower, upper) = u[..., place], self._column_bounds(name)
            if name == SHAPE:
                x = exp(x @ helmert(x.shape[-1] + 1))
                x = x / x.mean(axis=-1, keepdims=True)
            elif lower is not None:
                x = lower + (exp(x) if upper is None else (upper - lower) * sigmoid(x))
            else:
                x = x * _scale(domain) if upper is None else upper - exp(-x)
            params[name] = x if domain.size else x[..., 0]
        return params

    def log_slopes(self, u: Array) -> Array:
        """The log Jacobian of `constrain` by coordinate, without constants and without `shape`."""
        terms = []
        for name, place in self.slices.items():
            x, (lower, upper) = u[place], self.bounds(name)
            if name == SHAPE or (lower is None and upper is None):
                terms.append(jnp.zeros_like(x))
            elif lower is None or upper is None:
                terms.append(x if upper is None else -x)
            else:
                terms.append(jax.nn.log_sigmoid(x) + jax.nn.log_sigmoid(-x))
        return jnp.concatenate(terms)

    def unconstrain(self, params: Params) -> np.ndarray:
        pieces = []
        for name, domain in self._domains:
            x, (lower, upper) = np.asarray(params[name]), self._column_bounds(name)
            x = x if domain.size else x[..., None]
            with np.errstate(divide="ignore", invalid="ignore"):
                if name == SHAPE:
                    x = np.log(x) @ helmert(x.shape[-1]).T
                elif lower is not None:
                    x = np.log(x - lower) if upper is None else logit((x - lower) / (upper - lower))
                else:
                    x = x / _scale(domain) if upper is None else -np.log(upper - x)
            pieces.append(x)
        return np.concatenate(pieces, axis=-1)

    def penalty(self, on_log_shape: np.ndarray | None) -> np.ndarray:
        """A penalty matrix on the logarithm of `shape`, restated on the whole vector."""
        matrix = np.zeros((self.size, self.size))
        if on_log_shape is not None and (place := self.slices.get(SHAPE)):
            contrasts = helmert(len(on_log_shape))
            matrix[place, place] = contrasts @ on_log_shape @ contrasts.T
        return matrix


def _scale(domain: Parameter) -> float:
    return abs(domain.start or 1.0)
