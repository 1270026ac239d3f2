"""What every likelihood is, and what it returns."""

from collections.abc import Collection
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..data import Series
from ..models import Model, Params, Reporting, Values
from ..processes import State


class Evaluation(eqx.Module):
    """A log-likelihood with what was learnt on the way. Arrays have one entry for each row.

    Attributes:
        conditional: log p(report | earlier reports), with every constant. It is zero for a missing
            report, -inf for an impossible one, and NaN if the computation broke down.
        mean: The expected report, given the earlier ones.
        variance: Its variance.
        counts: The expected true count, given the reports so far.
        states: The expected compartments, given the reports so far. Those that cannot affect
            the reports are left out.
        turnover: The largest exit rate times the step, where there are steps.
        ess: The particle filter's effective sample size.
        error: The Monte Carlo standard error of `loglik`, if the particle filter was repeated.
        removals: The expected removals, where the exact method is given them.
        approximated: The rows that were too large for the exact method's sum.
    """

    conditional: Array
    mean: Array
    variance: Array
    counts: Array
    states: dict[str, Array]
    turnover: Array | None = None
    ess: Array | None = None
    error: Array | None = None
    removals: Array | None = None
    approximated: Array | None = None

    @property
    def loglik(self) -> Array:
        return self.conditional.sum(axis=-1)


class Likelihood(eqx.Module):
    """The base of the methods. Each maps a model, parameters and a series to an `Evaluation`."""

    name: ClassVar[Any]

    def adapt(self, model: Model) -> Model:
        """The model with the parameters that this method adds, and without those that it lacks."""
        return model

    def bind(self, params: Params, series: Series, free: Collection[str] = ()) -> Self:
        """A copy whose sizes suit this series and these values, of which the `free` will change."""
        return self

    def last_state(
        self, model: Model, params: Params, series: Series, key: Array, lanes: int
    ) -> tuple[Array, State]:
        """The log-likelihood, and draws of the state at the last row, given every report."""
        raise NotImplementedError


def predict_report(law: Reporting, p: Values, count: Array, spread: Array) -> tuple[Array, Array]:
    """A report's mean and variance, from those of the true count.

    Two points are exact for a law whose variance is quadratic in the count.
    """
    around = count + jnp.sqrt(spread) * jnp.array([-1.0, 1.0])
    mean = law.mean(count, p)
    return mean, jnp.mean(law.variance(around, p) + (law.mean(around, p) - mean) ** 2)


def split_missing(cases: Array) -> tuple[Array, Array]:
    """Reports with zero for the missing ones, whose NaN would reach the gradient, and a mask."""
    seen = ~jnp.isnan(cases)
    return jnp.where(seen, cases, 0.0), seen
