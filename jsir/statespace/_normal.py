"""Draws as smooth functions of given standard normals, for the methods that linearise."""

from collections.abc import Callable
from typing import NoReturn, cast

import jax
import jax.numpy as jnp

from .._errors import InputError
from .._types import Array, ArrayLike
from ..numerics import Sampler


class Normals:
    """Stands in for a `Sampler`. Each draw has the right mean and variance, and one of `z`."""

    def __init__(self, z: Array | None = None) -> None:
        self._z, self.used = z, 0

    @property
    def sampler(self) -> Sampler:
        return cast(Sampler, self)

    def normal(self) -> Array:
        self.used += 1
        return jnp.zeros(()) if self._z is None else self._z[self.used - 1]

    def gamma(self, shape: ArrayLike) -> Array:
        return jnp.sqrt(shape) * self.normal() + shape

    def __getattr__(self, name: str) -> NoReturn:
        cause = f"This method follows only drivers with normal or gamma draws, not `{name}`"
        raise InputError(f"{cause}; use particles.")

    def count(self, mean: Array, variance: Array) -> Array:
        return mean + jnp.sqrt(jnp.maximum(variance, 0.0) + 1e-30) * self.normal()


def draws_in(function: Callable[[Sampler], object]) -> int:
    """How many normals it takes. Nothing is computed."""
    draw = Normals()
    jax.eval_shape(lambda: function(draw.sampler))
    return draw.used
