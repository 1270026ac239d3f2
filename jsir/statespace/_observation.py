"""From a true count to the law of its report, for every likelihood, simulator and forecast."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Lanes, Rows, Scalar, Values
from ..data import LEAST, MOST, Series
from ..models import NegativeBinomial, Reporting
from ..numerics import Sampler

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
_SCORING_STEPS = 3


class Observation(NamedTuple):
    """One row's report, and its law. `Dynamics.observation` makes it."""

    law: Reporting
    p: Values
    report: Scalar  # zero if it is missing, as NaN would reach the gradient
    seen: Array
    span: Array | None = None  # the counts above `report` in a suppressed one's range
    terms: int = 0  # the most counts in any range

    @staticmethod
    def of(law: Reporting, p: Values, report: Scalar, terms: int = 0) -> "Observation":
        """Where the report is NaN, the columns in `p` may give its range."""
        if not terms:
            return Observation(law, p, *split_missing(report))
        least, most = jnp.round(p[LEAST]), jnp.round(p[MOST])
        ranged = jnp.isnan(report) & (most > 0)
        report, seen = split_missing(jnp.where(ranged, least, report))
        return Observation(law, p, report, seen, ranged * (most - least), terms)

    def _over_range(self, function: Callable[["Observation"], tuple]) -> tuple:
        """`function` gives a log probability and more, for each count that the report may be.

        This gives the logarithm of their sum, the chance of each, and the rest.
        """
        assert self.span is not None
        steps = np.arange(self.terms)
        reports = self.report + jnp.minimum(steps, self.span)
        logs, *rest = jax.vmap(lambda y: function(Observation(*self[:2], y, self.seen)))(reports)
        used = (steps <= self.span).reshape(-1, *[1] * (logs.ndim - 1))
        top = lax.stop_gradient(jnp.maximum(jnp.max(logs, axis=0), -1e300))
        chances = used * jnp.exp(logs - top)
        total = chances.sum(axis=0)
        return top + jnp.log(total), chances / jnp.maximum(total, 1e-100), *rest

    def log_prob(self, count: Lanes) -> Lanes:
        """log p(report | count), which is zero for a missing report."""
        if self.terms:
            # At no cases, the impossible counts in a range would make the slope of the sum NaN.
            count = jnp.where((count == 0) & (self.span != 0), 1e-100, count)
            return self._over_range(lambda one: (one.log_prob(count),))[0]
        density = self.law.log_prob(self.report, jnp.where(self.seen, count, 1.0), self.p)
        return jnp.where(self.seen, density, 0.0)

    def revealed(self, count: Scalar, variance: Scalar) -> tuple[Scalar, Scalar | float]:
        """The expected report within its range, and the share of a report's information that has.

        `variance` is the report's own. What is left of it within the range is information lost.
        """
        if not self.terms:
            return self.report, 1.0
        _, chances, reports = self._over_range(lambda one: (one.log_prob(count), one.report))
        mean = self.report + chances @ (reports - self.report)
        return mean, jnp.clip(1 - chances @ (reports - mean) ** 2 / variance, 1e-6, 1.0)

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
        """log p(report), and the mean and variance of a log-normal count given the report.

        This is adaptive Gauss-Hermite quadrature. The nodes sit on the posterior, as on the prior
        they would step over a precise report.
        """
        if self.terms:
            evidence, chances, means, spreads = self._over_range(
                lambda one: one.condition(mean, variance)
            )
            after = chances @ means
            return evidence, after, chances @ (spreads + (means - after) ** 2)
        law, p, y = self[:3]
        spread = jnp.log1p(variance / mean**2)
        centre = jnp.log(mean) - spread / 2
        mode, width = _mode(law, p, y, centre, spread)
        if law.bounded:
            # Every node has to lie where the report is possible.
            least = jnp.maximum(y - 0.5, 0.0)
            sd, gap = jnp.exp(mode) * jnp.sqrt(width), jnp.exp(mode) - least
            gap = jnp.where(y > 0, (gap + jnp.sqrt(gap**2 + 2 * sd**2)) / 2, gap)
            log_width = jnp.log(jnp.minimum(sd / gap, jnp.maximum(1.0, jnp.sqrt(width))))
            log_excess = jnp.log(gap) + jnp.exp(log_width) * _NODES
            count = least + jnp.exp(log_excess)
            x = jnp.log(count)
            log_terms = law.log_prob(y, jnp.maximum(count, y), p) + log_excess - x + log_width
        else:
            x = mode + jnp.sqrt(width) * _NODES
            count = jnp.exp(x)
            log_terms = law.log_prob(y, count, p) + jnp.log(width) / 2
        log_terms = log_terms + _LOG_WEIGHTS - (x - centre) ** 2 / (2 * spread)
        top = lax.stop_gradient(jnp.maximum(jnp.max(log_terms), -1e300))
        terms = jnp.exp(log_terms - top)
        total = jnp.sum(terms)
        weights = terms / jnp.maximum(total, 1e-100)
        after = jnp.sum(weights * count)
        evidence = top + jnp.log(total) - jnp.log(spread) / 2
        return jnp.where(self.seen, evidence, 0.0), after, jnp.sum(weights * (count - after) ** 2)


def information_shares(series: Series, mean: Rows, variance: Rows) -> Rows:
    """How much of a report's information a stream's rows have, given the predicted moments."""
    if not series.broadest:
        return ~jnp.isnan(series.cases) * 1.0

    def share(report: Scalar, columns: Values, mean: Scalar, variance: Scalar) -> Scalar:
        size = mean**2 / jnp.maximum(variance - mean, 1e-9 * mean**2)
        p = {**columns, "rho": jnp.ones(()), "phi": size}
        observation = Observation.of(NegativeBinomial(), p, report, series.broadest)
        return observation.seen * observation.revealed(mean, mean + mean**2 / size)[1]

    each = jax.vmap(share) if series.groups else share
    return jax.vmap(each)(series.cases, series.columns, jnp.maximum(mean, 1e-20), variance)


def split_missing(cases: Array) -> tuple[Array, Array]:
    """Reports with zero for the missing ones, and which are present."""
    seen = ~jnp.isnan(cases)
    return jnp.where(seen, cases, 0.0), seen


def _mode(law: Reporting, p: Values, y: Array, centre: Array, spread: Array) -> tuple[Array, Array]:
    """The posterior mode and variance of the log count, from the law's first two moments."""

    def moments(x: Array) -> tuple[Array, Array]:
        mean = law.mean(jnp.exp(x), p) + 1e-100
        return mean, mean / jnp.maximum(law.variance(jnp.exp(x), p), jnp.minimum(mean, 0.1))

    implied = centre + jnp.log((y + 0.5) / moments(centre)[0])
    mean, weight = moments(implied)
    trust = spread * mean * weight * y / (y + 0.5)
    x = (centre + trust * implied) / (1 + trust)
    for _ in range(_SCORING_STEPS):
        mean, weight = moments(x)
        variance = spread / (1 + spread * mean * weight)
        step = variance * (y - mean) * weight - variance / spread * (x - centre)
        x = x + step / jnp.sqrt(1 + step * step / 4)
    return x, variance
