"""From a true count to the law of its report. Every likelihood, simulator and forecast asks here."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from .._types import Lanes, Scalar, Values
from ..models import Reporting
from ..numerics import Sampler
from ._quadrature import condition


class Observation(NamedTuple):
    """One row's report, and its law. `Dynamics.observation` makes it."""

    law: Reporting
    p: Values
    report: Scalar  # zero if it is missing, as NaN would reach the gradient
    seen: Array

    def log_prob(self, count: Lanes) -> Lanes:
        """log p(report | count), which is zero for a missing report."""
        density = self.law.log_prob(self.report, jnp.where(self.seen, count, 1.0), self.p)
        return jnp.where(self.seen, density, 0.0)

    def sample(self, draw: Sampler, count: Lanes) -> Lanes:
        return self.law.sample(draw, count, self.p)

    def moments(self, count: Scalar, variance: Scalar | None = None) -> tuple[Scalar, Scalar]:
        """The report's mean and variance, from those of the true count.

        Two points are exact for a law whose variance is quadratic in the count.
        """
        law, p, mean = self.law, self.p, self.law.mean(count, self.p)
        if variance is None:
            return mean, law.variance(count, p)
        around = count + jnp.sqrt(variance) * jnp.array([-1.0, 1.0])
        return mean, jnp.mean(law.variance(around, p) + (law.mean(around, p) - mean) ** 2)

    def condition(self, mean: Scalar, variance: Scalar) -> tuple[Scalar, Scalar, Scalar]:
        """log p(report), and the mean and variance of a log-normal count given the report."""
        evidence, after, left = condition(self.law, self.p, self.report, mean, variance)
        return jnp.where(self.seen, evidence, 0.0), after, left


def split_missing(cases: Array) -> tuple[Array, Array]:
    """Reports with zero for the missing ones, and which are present."""
    seen = ~jnp.isnan(cases)
    return jnp.where(seen, cases, 0.0), seen
