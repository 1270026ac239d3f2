"""Laws of a report given the true count. In each, the mean is `rho` times that count."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from .. import numerics
from ..numerics import Sampler
from ._parameters import Values


class Reporting(eqx.Module):
    """The base of the reporting laws. Subclass it for your own.

    Methods work elementwise on an array of true counts, and read their parameters from `p`.
    `sample` draws with `draw.uniform()`, `normal()`, `poisson(mean)`, `binomial(n, p)` or
    `gamma(shape)`, each of which gives one value for each count.
    """

    bounded: ClassVar[bool] = False  # whether a report cannot exceed the true count

    def mean(self, count: Array, p: Values) -> Array:
        return p["rho"] * count

    @abc.abstractmethod
    def variance(self, count: Array, p: Values) -> Array: ...

    @abc.abstractmethod
    def log_prob(self, report: Array, count: Array, p: Values) -> Array: ...

    @abc.abstractmethod
    def sample(self, draw: Sampler, count: Array, p: Values) -> Array: ...


class NegativeBinomial(Reporting):
    """Variance m + m²/phi about the mean m."""

    def variance(self, count: Array, p: Values) -> Array:
        mean = self.mean(count, p)
        return mean + mean**2 / p["phi"]

    def log_prob(self, report: Array, count: Array, p: Values) -> Array:
        return numerics.negbin_logpmf(report, self.mean(count, p), p["phi"])

    def sample(self, draw: Sampler, count: Array, p: Values) -> Array:
        return draw.poisson(self.mean(count, p) * draw.gamma(p["phi"]) / p["phi"])


class Poisson(Reporting):
    """Variance equal to the mean."""

    def variance(self, count: Array, p: Values) -> Array:
        return self.mean(count, p)

    def log_prob(self, report: Array, count: Array, p: Values) -> Array:
        return numerics.poisson_logpmf(report, self.mean(count, p))

    def sample(self, draw: Sampler, count: Array, p: Values) -> Array:
        return draw.poisson(self.mean(count, p))


class Binomial(Reporting):
    """Each case is reported with probability `rho`."""

    bounded: ClassVar[bool] = True

    def variance(self, count: Array, p: Values) -> Array:
        return self.mean(count, p) * (1 - p["rho"])

    def log_prob(self, report: Array, count: Array, p: Values) -> Array:
        return numerics.binomial_logpmf(report, count, p["rho"])

    def sample(self, draw: Sampler, count: Array, p: Values) -> Array:
        return draw.binomial(draw.round(count), p["rho"])


class BetaBinomial(Reporting):
    """Binomial, with each report's probability drawn from Beta(theta rho, theta (1 - rho))."""

    bounded: ClassVar[bool] = True

    def variance(self, count: Array, p: Values) -> Array:
        return self.mean(count, p) * (1 - p["rho"]) * (p["theta"] + count) / (p["theta"] + 1)

    def log_prob(self, report: Array, count: Array, p: Values) -> Array:
        return numerics.betabinomial_logpmf(report, count, p["rho"], p["theta"])

    def sample(self, draw: Sampler, count: Array, p: Values) -> Array:
        seen, unseen = draw.gamma(p["theta"] * p["rho"]), draw.gamma(p["theta"] * (1 - p["rho"]))
        # Both underflow only when theta is so small that the probability is all or nothing.
        chance = jnp.where(seen + unseen > 0, seen / (seen + unseen), draw.uniform() < p["rho"])
        return draw.binomial(draw.round(count), chance)


class Complete(Reporting):
    """Every case is reported."""

    bounded: ClassVar[bool] = True

    def mean(self, count: Array, p: Values) -> Array:
        return count

    def variance(self, count: Array, p: Values) -> Array:
        return jnp.zeros_like(count)

    def log_prob(self, report: Array, count: Array, p: Values) -> Array:
        return jnp.where(report == count, 0.0, -jnp.inf)

    def sample(self, draw: Sampler, count: Array, p: Values) -> Array:
        return count
