"""Trajectory matching: all variation is reporting error."""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from ..data import Series
from ..models import Model, Params
from ..processes import ODE, Dynamics, Row
from ._evaluation import Evaluation, Likelihood, split_missing


class Trajectory(Likelihood):
    """Reports are independent about the solution of the ODE (Park 2019, eqs. 7-9).

    Gradients are exact for the computed solution, in forward and reverse mode. `noise` has no
    effect. See `ODE` for the arguments.
    """

    name: ClassVar[str] = "trajectory"
    rtol: Any = ODE().rtol
    max_steps: int = eqx.field(static=True, default=ODE().max_steps)

    def __call__(self, model: Model, params: Params, series: Series) -> Evaluation:
        dynamics = Dynamics(model, params, series)
        path = ODE(self.rtol, self.max_steps).solve(model, params, series)
        states = dynamics.named(path)
        # Far below the solver's tolerance, a count can come out with either sign.
        counts = jnp.abs(dynamics.observed(states, path[:, -1]))
        law = model.errors

        def report(row: Row, case: Array, count: Array) -> tuple[Array, Array, Array]:
            p = dynamics.at(row.end, row)
            y, seen = split_missing(case)
            density = jnp.where(seen, law.log_prob(y, jnp.where(seen, count, 1.0), p), 0.0)
            return density, law.mean(count, p), law.variance(count, p)

        conditional, mean, variance = jax.vmap(report)(dynamics.rows, series.cases, counts)
        return Evaluation(conditional, mean, variance, counts, dynamics.with_totals(states))
