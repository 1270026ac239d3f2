"""A diffrax solver for small systems."""

from typing import ClassVar

import diffrax
import jax.numpy as jnp
import numpy as np
from diffrax import AbstractTerm as Term

from .._types import Array

Time = float | Array | np.ndarray  # as diffrax declares it


class Unrolled(diffrax.AbstractAdaptiveSolver):
    """The steps of a Runge-Kutta method whose last stage is its result, written out.

    diffrax loops over the stages and keeps them in buffers, which for a few equations takes
    several times as long as the arithmetic.
    """

    term_structure: ClassVar[type] = diffrax.ODETerm
    interpolation_cls: ClassVar[type] = diffrax.LocalLinearInterpolation
    method: diffrax.Tsit5

    def order(self, terms: Term) -> int:
        return self.method.order(terms)

    def init(self, terms: Term, t0: Time, t1: Time, y0: Array, args: tuple) -> Array:
        return terms.vf(t0, y0, args)

    def func(self, terms: Term, t0: Time, y0: Array, args: tuple) -> Array:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Term, t0: Time, t1: Time, y0: Array, args: tuple, slope: Array, _: object
    ) -> tuple:
        tableau, dt, slopes = self.method.tableau, jnp.asarray(t1 - t0), [slope]

        def change(weights: np.ndarray) -> Array:
            return dt * sum(float(w) * x for w, x in zip(weights, slopes, strict=True) if w)

        for weights, share in zip(tableau.a_lower, tableau.c, strict=True):
            y = y0 + change(weights)
            slopes.append(terms.vf(t0 + float(share) * dt, y, args))
        error, ends = change(tableau.b_error), {"y0": y0, "y1": y}
        return y, error, ends, slopes[-1], diffrax.RESULTS.successful
