"""One report's evidence about a log-normal count, by adaptive Gauss-Hermite quadrature."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._types import Values
from ..models import Reporting

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
_LOG_WEIGHTS = np.log(_WEIGHTS / np.sqrt(2 * np.pi)) + _NODES**2 / 2
_SCORING_STEPS = 3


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


def condition(
    law: Reporting, p: Values, y: Array, mean: Array, variance: Array
) -> tuple[Array, Array, Array]:
    """log p(y), and the count's mean and variance given y, from its mean and variance before.

    The nodes sit on the posterior. On the prior they would step over a precise report.
    """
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
    return evidence, after, jnp.sum(weights * (count - after) ** 2)
