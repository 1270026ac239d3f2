"""The bootstrap particle filter on the hazard process."""

import dataclasses
from collections.abc import Collection
from typing import Self

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
from jax import Array, lax
from jax.nn import logsumexp

from .._errors import InputError
from ..data import Series
from ..models import Model, Params
from ..numerics import by_jacobian, slope_only, systematic
from ..processes import SCORE, Dynamics, Hazard, Renewal, Row, State
from ._evaluation import Evaluation, Likelihood, predict_report, split_missing
from ._gaussian import Gaussian

MAX_PARTICLES = 10_000_000
MAX_REPEATS = 10_000


class Particle(Likelihood):
    """An unbiased estimate of the likelihood (not of its logarithm), right at any count.

    Particles are resampled systematically at each report. If none of them can give a report, its
    conditional log-likelihood is -inf and the filter goes on as if it were missing.

    Its gradient estimates the score, and is not the slope of the estimate at a fixed key, which is
    a step function. The manual's page on likelihoods states its bias.

    Args:
        particles: How many. Unless given there are 2,000, except that `sample` chooses for itself.
        repeats: Independent filters, whose likelihoods are averaged.
        process: `Hazard()` or `Renewal()`.
        memory: For the gradient, the share of each particle's own history that is kept from one
            report to the next, or more where cases are few. At 1 it has the least bias and the
            most noise.
        iterations: For `fit`, the passes of iterated filtering. Unless given, there are few if
            the Gaussian filter gave a sound start, and otherwise 60.
    """

    particles: int | None = eqx.field(static=True, default=None)
    repeats: int = eqx.field(static=True, default=1)
    process: Hazard = eqx.field(default_factory=Hazard)
    memory: float = eqx.field(static=True, default=0.8)
    iterations: int | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        for option, most in (("particles", MAX_PARTICLES), ("repeats", MAX_REPEATS)):
            if (value := getattr(self, option)) is not None and value not in range(1, most + 1):
                raise InputError(f"Set option `{option}` from 1 to {most:,}, not to {value}.")
        if not isinstance(self.process, Hazard):
            raise InputError("Give option `process` either jsir.Hazard() or jsir.Renewal().")
        if not 0 <= self.memory <= 1:
            raise InputError(f"Set option `memory` from 0 to 1, not to {self.memory}.")
        if self.iterations is not None and self.iterations not in range(10_001):
            raise InputError(f"Set option `iterations` from 0 to 10,000, not to {self.iterations}.")

    @property
    def name(self) -> str:
        return "renewal" if isinstance(self.process, Renewal) else "particle"

    @property
    def size(self) -> int:
        return self.particles or 2000

    @property
    def guide(self) -> Gaussian:
        """The Gaussian filter that approximates this one."""
        return Gaussian(self.process.step, self.process.raw_rates)

    def adapt(self, model: Model) -> Model:
        return self.process.adapt(model)

    def bind(self, params: Params, series: Series, free: Collection[str] = ()) -> Self:
        return dataclasses.replace(self, process=self.process.bind(params, series))

    def __call__(self, model: Model, params: Params, series: Series, key: Array) -> Evaluation:
        return _evaluate((self, model, params, series, key))

    def run(
        self, model: Model, params: Params, series: Series, key: Array, scoring: bool
    ) -> Evaluation:
        """With `scoring` it gives the same values, more slowly, and forward-mode derivatives."""
        dynamics = Dynamics(model, params, series)
        if self.repeats == 1:
            result = self._filter(dynamics, series, key, scoring)[0]
        else:
            keys = jr.split(key, self.repeats)
            result = pool(lax.map(lambda k: self._filter(dynamics, series, k, scoring)[0], keys))
        turnover = self.process.turnover(dynamics, series)
        spoil = jnp.where(self.process.too_long(turnover), jnp.nan, 0.0)
        return dataclasses.replace(
            result, conditional=result.conditional + spoil, turnover=turnover
        )

    def last_state(
        self, model: Model, params: Params, series: Series, key: Array, lanes: int
    ) -> tuple[Array, State]:
        first, second = jr.split(key)
        evaluation, state = self._filter(Dynamics(model, params, series), series, first, False)
        chosen = jr.randint(second, (lanes,), 0, self.size)
        return evaluation.loglik, {name: x[..., chosen] for name, x in state.items()}

    def _filter(
        self, dynamics: Dynamics, series: Series, key: Array, scoring: bool
    ) -> tuple[Evaluation, State]:
        law, process = dynamics.model.errors, self.process

        def report(
            state: dict[str, Array], inputs: tuple[Row, Array, Array, Array]
        ) -> tuple[dict[str, Array], Evaluation]:
            row, case, key, offset = inputs
            state, count = process.advance(dynamics, series, row, state, key)
            count, p = dynamics.observed(state, count), dynamics.at(row.end, row)
            y, seen = split_missing(case)
            log_weights = jnp.where(seen, law.log_prob(y, count, p), 0.0)
            weights, conditional = weigh(lax.stop_gradient(log_weights))
            shares, prior = weights / jnp.sum(weights), jnp.ones_like(count)
            if scoring:
                score = state[SCORE] - jnp.mean(state[SCORE])
                prior, possible = 1 + score, log_weights > -jnp.inf
                score += jnp.where(possible, slope_only(log_weights), 0.0)
                conditional += jnp.dot(shares, score)
                # Few cases cannot be shifted as if continuous, so their histories are kept longer.
                fading = (1 - self.memory) * jnp.clip(jnp.mean(count) / 30, 0.15, 1.0)
                kept = 1 - lax.stop_gradient(fading)
                state = _forget(state, shares, score - jnp.dot(shares, score), kept)
            before = jnp.mean(prior * count)
            spread = jnp.dot(prior * (count - before), count - before) / self.size
            mean, variance = predict_report(law, p, before, spread)
            posterior = shares * (1 + state[SCORE]) if scoring else shares
            summary = Evaluation(
                conditional=conditional,
                mean=mean,
                variance=variance,
                counts=jnp.dot(posterior, count),
                states={name: jnp.dot(posterior, state[name]) for name in dynamics.compartments},
                ess=jnp.where(
                    conditional > -jnp.inf, weights.sum() ** 2 / (weights @ weights), 0.0
                ),
            )
            parents = systematic(weights, offset)
            return {name: x[..., parents] for name, x in state.items()}, summary

        first, moves, picks = jr.split(key, 3)
        rows = len(series)
        inputs = dynamics.rows, series.cases, jr.split(moves, rows), jr.uniform(picks, (rows,))
        start = process.initial(dynamics, first, self.size, scoring)
        last, result = lax.scan(report, start, inputs)
        return dataclasses.replace(result, states=dynamics.with_totals(result.states)), last


_evaluate = by_jacobian(
    lambda inputs: inputs[0].run(*inputs[1:], scoring=False),
    lambda inputs: inputs[0].run(*inputs[1:], scoring=True),
)


def weigh(log_weights: Array) -> tuple[Array, Array]:
    """Weights for resampling, which are equal if all are zero, and the logarithm of their mean."""
    top = jnp.max(log_weights)
    weights = jnp.where(top > -jnp.inf, jnp.exp(log_weights - top), 1.0)
    return weights, top + jnp.log(jnp.mean(weights))


def _forget(state: State, shares: Array, score: Array, memory: Array) -> State:
    """Discounts the derivatives of the weights, as in Tan et al. (2024), arXiv:2407.03085.

    Alone, that would lose what the reports have corrected in each state's derivatives. So what is
    discounted moves and stretches the particles instead, with the same effect on each compartment's
    mean and variance.
    """
    lost, changed = (1 - memory) * shares * score, {SCORE: memory * score}
    for name in state.keys() - {SCORE}:
        x = lax.stop_gradient(state[name])
        mean = (x @ shares)[..., None]
        offset = x - mean
        variance = (offset**2 @ shares)[..., None]
        growth = (offset @ lost)[..., None] / jnp.maximum(mean, 1e-9)
        stretch = (offset**2 @ lost)[..., None] / (2 * jnp.maximum(variance, 1e-9)) - growth
        changed[name] = state[name] + (growth * x + stretch * offset).astype(x.dtype)
    return changed


def pool(runs: Evaluation) -> Evaluation:
    """One evaluation from several, each weighted by its likelihood so far."""
    repeats = len(runs.conditional)

    def join(log_shares: Array, conditional: Array) -> tuple[Array, tuple[Array, Array]]:
        pooled = logsumexp(log_shares + conditional)
        log_shares = jnp.where(pooled > -jnp.inf, log_shares + conditional - pooled, log_shares)
        return log_shares, (pooled, jnp.exp(log_shares))

    even = jnp.full(repeats, -jnp.log(repeats))
    conditional, shares = lax.scan(join, even, runs.conditional.T)[1]
    by_row = dataclasses.replace(runs, turnover=None)
    pooled = jax.tree.map(lambda x: jnp.sum(shares * x.T, axis=1), by_row)
    turnover = None if runs.turnover is None else runs.turnover[0]
    assert runs.ess is not None
    # By the jackknife, since the delta method cannot exceed 1 however far apart the runs are.
    others = lax.map(lambda k: logsumexp(runs.loglik.at[k].set(-jnp.inf)), jnp.arange(repeats))
    error = jnp.sqrt((repeats - 1) * jnp.var(others))
    return dataclasses.replace(
        pooled, conditional=conditional, ess=runs.ess.mean(axis=0), error=error, turnover=turnover
    )
