"""Draws as smooth functions of given standard normals, for the methods that linearise."""

from collections.abc import Callable
from math import prod
from typing import NoReturn, cast

import jax
import jax.numpy as jnp

from .._errors import InputError
from .._types import Array, ArrayLike
from ..numerics import Sampler


class Normals:
    """Stands in for a `Sampler`. Each draw has the right mean and variance, and one of `z`."""

    def __init__(self, z: Array | None = None, shape: tuple[int, ...] = ()) -> None:
        """With the `shape` of some groups, a draw takes one of `z` for each."""
        self._z, self._shape, self.used = z, shape, 0

    @property
    def sampler(self) -> Sampler:
        return cast(Sampler, self)

    def normal(self) -> Array:
        first, self.used = self.used, self.used + prod(self._shape)
        if self._z is None:
            return jnp.zeros(self._shape)
        return self._z[first : self.used] if self._shape else self._z[first]

    def gamma(self, shape: ArrayLike) -> Array:
        return jnp.sqrt(shape) * self.normal() + shape

    def __getattr__(self, name: str) -> NoReturn:
        cause = f"This method follows only drivers with normal or gamma draws, not `{name}`"
        raise InputError(f"{cause}; use particles.")

    def count(self, mean: Array, variance: Array) -> Array:
        return mean + jnp.sqrt(jnp.maximum(variance, 0.0) + 1e-30) * self.normal()


def draws_in(function: Callable[[Sampler], object], shape: tuple[int, ...] = ()) -> int:
    """How many normals it takes. Nothing is computed."""
    draw = Normals(None, shape)
    jax.eval_shape(lambda: function(draw.sampler))
    return draw.used
