"""Trajectory matching: all variation is reporting error."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from .._copies import updated
from .._types import Array, Number, Scalar
from ..statespace import ODE, ByStream, Dynamics, Observation
from ._gaussian import Gaussian
from ._likelihood import Evaluation, Likelihood, Onward


class Trajectory(Likelihood):
    """Reports are independent about the solution of the ODE (Park 2019, eqs. 7-9).

    The log-likelihood is the sum of log f(y_k | c_k), where f is the reporting law and c_k the
    ODE's count behind report y_k. Gradients are exact for the computed solution, in forward and
    reverse mode. `noise` has no effect.

    Args:
        rtol: The solver's relative tolerance in each step.
        max_steps: The most steps in one reporting interval. Beyond it the result is NaN.
    """

    name: ClassVar[str] = "trajectory"
    deterministic: ClassVar[bool] = True
    takes_reporting: ClassVar[bool] = True
    takes_streams: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True
    unimodal: ClassVar[bool] = True
    lanes: ClassVar[int] = 64
    rtol: Number = ODE().rtol
    max_steps: int = eqx.field(static=True, default=ODE().max_steps)

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[None, Evaluation]:
        path = ODE(self.rtol, self.max_steps).solve(dynamics)
        # Far below the solver's tolerance, a count can come out with either sign.
        sizes = jax.tree.map(jnp.abs, path)
        due = dynamics.due_by_row(dynamics.rows, *sizes)

        def observe(observation: Observation, count: Scalar) -> tuple[Scalar, Scalar, Scalar]:
            behind = jnp.where(observation.seen, count, 0.0)
            log_prob = dynamics.spoiled(observation.log_prob(count), [behind])
            return log_prob, *observation.moments(count)

        by_report = dynamics.for_each_report(observe, jnp.stack([*due.values()], axis=1))
        hidden = dynamics.observed(*sizes), dynamics.with_totals(path[0])
        return None, Evaluation.of_reports(dynamics, by_report, *hidden)

    def with_tolerance(self, tolerance: Scalar) -> Self:
        return updated(self, rtol=jnp.maximum(self.rtol, tolerance))

    @property
    def guide(self) -> Gaussian:
        """A long trajectory's likelihood has many optima. The filter's has few, and lies near."""
        return Gaussian()

    def simulated(self, dynamics: Dynamics, key: Array, lanes: int) -> ByStream:
        paths = ODE(self.rtol, self.max_steps).paths(dynamics, key, lanes)
        return dynamics.due_by_row(dynamics.rows, *paths)

    def onward(self, past: Dynamics, whole: Dynamics, keys: Array, lanes: int) -> Onward:
        found = self.filter(whole, None)[1]
        due = whole.due_by_row(whole.rows, jax.tree.map(jnp.abs, found.states), found.counts)
        return found.loglik, {
            k: jnp.tile(x[len(past.series) :, ..., None], lanes) for k, x in due.items()
        }
