"""A filter of moments for counts that fall to zero and return."""

from collections.abc import Iterator
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, Scalar
from ..data import Series
from ..models import Model, NegativeBinomial
from ..results import Problem
from ..statespace import Observation
from ._gaussian import Gaussian
from ._likelihood import Evaluation, Likelihood
from ._moments import Moments

_MARGINAL = NegativeBinomial()


class Branching(Gaussian):
    """The filter of `Gaussian`, changed so that it holds while an infection dies out and returns.

    It moves the state's mean m and covariance P through a row as that filter does. A report y then
    has the mean μ and the variance V = D μ, and is taken to be negative binomial, as the size of a
    branching process with immigration is. With the gain k = cov(x, y) / V and π = p(y = 0),

        m ← m + k (y − μ − δ μ (1[y = 0] − π) / (1 − π)),    δ = π (D − 1) / (D + 1).

    The term in δ has the mean zero. Cases come in clusters, so the first case of a report says more
    than each further one. Each variance in P − k kᵀ V is then multiplied by the ratio of its new
    mean to its old, as a count's variance follows its mean.

    It is deterministic, with exact gradients. As the law of a report is approximate, a standard
    error is raised to the sandwich estimate where that is larger.

    Args:
        step: The longest step, as for `Hazard`.
        raw_rates: Leave out the correction of the mean stays, as for `Hazard`.

    Examples:
        >>> import jsir
        >>> series = jsir.Series(range(1, 9), [0, 2, 1, 0, 0, 0, 1, 3], population=1e3)
        >>> params = {"beta": 0.9, "gamma": 1.0, "i0": 1, "imports": 0.5, "rho": 0.6, "phi": 10}
        >>> round(float(jsir.loglik(jsir.sir(), params, series, method=jsir.Branching())))
        -11
    """

    name: ClassVar[str] = "branching"
    quasi: ClassVar[bool] = True
    unimodal: ClassVar[bool] = False

    def condition(self, observation: Observation, mean: Scalar, variance: Scalar) -> tuple:
        expected, spread = observation.moments(mean, variance)
        expected, slope = expected + 1e-40, jax.grad(observation.law.mean)(mean, observation.p)
        excess = jnp.maximum(spread / expected - 1, 1e-9)  # no less scatter than Poisson's
        spread, size = expected * (1 + excess), expected / excess
        marginal = observation._replace(law=_MARGINAL, p={"rho": jnp.ones(()), "phi": size})
        report, share = marginal.revealed(expected, spread)
        log_none = -size * jnp.log1p(excess)
        none = jnp.exp(log_none)
        clustered = excess / (excess + 2) * none * expected
        surprise = (
            report
            - expected
            + clustered
            * jnp.where(report == 0, -1.0, share * none / jnp.maximum(-jnp.expm1(log_none), 1e-100))
        )
        gain = variance * slope / spread
        return (
            marginal.log_prob(expected),
            mean + gain * surprise,
            variance * (1 - share * gain * slope),
        )

    def observe(
        self,
        signed: np.ndarray,
        observation: Observation,
        belief: Moments,
        picks: Array,
        due: Scalar,
    ) -> tuple[Moments, Array]:
        (mean, covariance), record = super().observe(signed, observation, belief, picks, due)
        ratio = (jnp.abs(mean) + 1e-30) / (jnp.abs(belief[0]) + 1e-30)
        scale = jnp.sqrt(jnp.where(signed, 1.0, ratio))
        return (mean, covariance * (scale[:, None] * scale)), record

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        """Low counts are none."""
        return Likelihood.doubts(self, evaluation, model, series)
