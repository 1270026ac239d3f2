"""Laws of a report given the true count. In most, the mean is `rho` times that count."""

import abc
from typing import ClassVar

import equinox as eqx
import jax.numpy as jnp

from .. import numerics
from .._types import Lanes, Scalar, Values
from ..data import TESTED
from ..numerics import Sampler


class Reporting(eqx.Module):
    """The base of the reporting laws. Subclass it for your own.

    Methods work elementwise on an array of true counts, and read their parameters from `p`.
    `sample` draws with `draw.uniform()`, `normal()`, `poisson(mean)`, `binomial(n, p)` or
    `gamma(shape)`, each of which gives one value for each count.

    Examples:
        >>> import jax.numpy as jnp, jsir
        >>> class Geometric(jsir.Reporting):
        ...     def variance(self, count, p):
        ...         return self.mean(count, p) * (1 + self.mean(count, p))
        ...
        ...     def log_prob(self, report, count, p):
        ...         mean = self.mean(count, p) + 1e-30
        ...         return report * jnp.log(mean) - (report + 1) * jnp.log1p(mean)
        ...
        ...     def sample(self, draw, count, p):
        ...         return draw.poisson(self.mean(count, p) * draw.gamma(1.0))
        >>> model = jsir.sir(errors=Geometric())
    """

    bounded: ClassVar[bool] = False  # whether a report cannot exceed the true count
    dispersion: ClassVar[str | None] = None  # the parameter that lessens the scatter as it grows

    def mean(self, count: Lanes, p: Values) -> Lanes:
        """The expected report, given the true count."""
        return p["rho"] * count

    @abc.abstractmethod
    def variance(self, count: Lanes, p: Values) -> Lanes:
        """Of the report, given the true count."""

    @abc.abstractmethod
    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        """log p(report | count), with every constant. The count need not be whole."""

    @abc.abstractmethod
    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        """A report for each count."""


class NegativeBinomial(Reporting):
    """A Poisson count whose mean is gamma-distributed (Park 2019, eq. 9).

    Given the true count c, the report has the mean m = rho c and the variance m + m²/phi.
    """

    dispersion: ClassVar[str] = "phi"

    def variance(self, count: Lanes, p: Values) -> Lanes:
        mean = self.mean(count, p)
        return mean + mean**2 / p["phi"]

    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        return numerics.negbin_logpmf(report, self.mean(count, p), p["phi"])

    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        return draw.poisson(self.mean(count, p) * draw.gamma(p["phi"]) / p["phi"])


class Poisson(Reporting):
    """Given the true count c, the report is Poisson(rho c), whose variance equals its mean."""

    def variance(self, count: Lanes, p: Values) -> Lanes:
        return self.mean(count, p)

    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        return numerics.poisson_logpmf(report, self.mean(count, p))

    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        return draw.poisson(self.mean(count, p))


class Binomial(Reporting):
    """Each of c cases is reported with probability `rho`, so the report is Binomial(c, rho)."""

    bounded: ClassVar[bool] = True

    def variance(self, count: Lanes, p: Values) -> Lanes:
        return self.mean(count, p) * (1 - p["rho"])

    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        return numerics.binomial_logpmf(report, count, p["rho"])

    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        return draw.binomial(draw.round(count), p["rho"])


class BetaBinomial(Reporting):
    """Binomial, with each report's probability drawn from Beta(theta rho, theta (1 - rho)).

    Given the true count c, the variance is c rho (1 - rho) (theta + c) / (theta + 1). Park (2019)
    simulates reports by this law.
    """

    dispersion: ClassVar[str] = "theta"
    bounded: ClassVar[bool] = True

    def variance(self, count: Lanes, p: Values) -> Lanes:
        return self.mean(count, p) * (1 - p["rho"]) * (p["theta"] + count) / (p["theta"] + 1)

    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        return numerics.betabinomial_logpmf(report, count, p["rho"], p["theta"])

    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        seen, unseen = draw.gamma(p["theta"] * p["rho"]), draw.gamma(p["theta"] * (1 - p["rho"]))
        # Both underflow only when theta is so small that the probability is all or nothing.
        chance = jnp.where(seen + unseen > 0, seen / (seen + unseen), draw.uniform() < p["rho"])
        return draw.binomial(draw.round(count), chance)


class Survey(Reporting):
    """Of n people tested, Binomial(n, c/N) are positive, where c of the N people would be."""

    def _law(self, count: Lanes, p: Values) -> tuple[Scalar, Lanes]:
        return jnp.maximum(p[TESTED], 1.0), jnp.clip(count / p["population"], 1e-30, 1 - 1e-12)

    def mean(self, count: Lanes, p: Values) -> Lanes:
        tested, share = self._law(count, p)
        return tested * share

    def variance(self, count: Lanes, p: Values) -> Lanes:
        tested, share = self._law(count, p)
        return tested * share * (1 - share)

    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        return numerics.binomial_logpmf(report, *self._law(count, p))

    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        tested, share = self._law(count, p)
        return jnp.where(p[TESTED] > 0, draw.binomial(tested + 0 * share, share), jnp.nan)


class Complete(Reporting):
    """Every case is reported, so the report equals the true count."""

    bounded: ClassVar[bool] = True

    def mean(self, count: Lanes, p: Values) -> Lanes:
        return count

    def variance(self, count: Lanes, p: Values) -> Lanes:
        return jnp.zeros_like(count)

    def log_prob(self, report: Scalar, count: Lanes, p: Values) -> Lanes:
        return jnp.where(report == count, 0.0, -jnp.inf)

    def sample(self, draw: Sampler, count: Lanes, p: Values) -> Lanes:
        return count
