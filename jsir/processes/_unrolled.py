"""A diffrax solver for small systems."""

from typing import Any, ClassVar

import diffrax


class Unrolled(diffrax.AbstractAdaptiveSolver):
    """The steps of a Runge-Kutta method whose last stage is its result, written out.

    diffrax loops over the stages and keeps them in buffers, which for a few equations takes
    several times as long as the arithmetic.
    """

    term_structure: ClassVar[Any] = diffrax.ODETerm
    interpolation_cls: ClassVar[Any] = diffrax.LocalLinearInterpolation
    method: Any

    def order(self, terms: Any) -> int:
        return self.method.order(terms)

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        tableau, dt, slopes = self.method.tableau, t1 - t0, [solver_state]

        def change(weights: Any) -> Any:
            return dt * sum(float(w) * x for w, x in zip(weights, slopes, strict=True) if w)

        for weights, share in zip(tableau.a_lower, tableau.c, strict=True):
            y = y0 + change(weights)
            slopes.append(terms.vf(t0 + float(share) * dt, y, args))
        return (
            y,
            change(tableau.b_error),
            {"y0": y0, "y1": y},
            slopes[-1],
            diffrax.RESULTS.successful,
        )
