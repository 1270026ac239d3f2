"""A filter that carries the mean and covariance of the hazard process."""

from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from ..data import Series
from ..models import Model, Params
from ..processes import Dynamics, Hazard, Row, State
from ._evaluation import Evaluation, Likelihood, predict_report, split_missing
from ._quadrature import condition

Moments = tuple[Array, Array]  # of the compartments and, last, the count of the observed flow
# Reverse mode is faster, and far smaller, if it repeats a step than if it stores the step's parts.
_recomputed = partial(jax.checkpoint, prevent_cse=False)


class Gaussian(Likelihood):
    """The linear noise approximation of the hazard process, updated by each report.

    It has demographic noise, and environmental noise if `noise` is set. The count behind a report
    is taken as log-normal, and the compartments follow it by regression. It is deterministic, with
    exact gradients, and close to the particle filter until counts fall to about ten.

    See `Hazard` for the arguments.
    """

    name: ClassVar[str] = "gaussian"
    step: float | None = eqx.field(static=True, default=None)
    raw_rates: bool = eqx.field(static=True, default=False)

    @property
    def process(self) -> Hazard:
        return Hazard(self.step, self.raw_rates)

    def __call__(self, model: Model, params: Params, series: Series) -> Evaluation:
        return self._filter(model, params, series)[0]

    def last_state(
        self, model: Model, params: Params, series: Series, key: Array, lanes: int
    ) -> tuple[Array, State]:
        evaluation, (mean, covariance) = self._filter(model, params, series)
        # Log-normal with these moments, so that a small count stays positive.
        mean = jnp.maximum(mean[:-1], 1e-9)
        logs = jnp.log1p(jnp.maximum(covariance[:-1, :-1] / jnp.outer(mean, mean), -0.9))
        variances, axes = jnp.linalg.eigh(logs)
        normal, uniform = jr.split(key)
        z = jr.normal(normal, (lanes, len(mean))) * jnp.sqrt(jnp.maximum(variances, 0.0))
        sizes = mean * jnp.exp(z @ axes.T - jnp.diag(logs) / 2) + jr.uniform(uniform, z.shape)
        return evaluation.loglik, Dynamics(model, params, series).named(jnp.floor(sizes))

    def _filter(self, model: Model, params: Params, series: Series) -> tuple[Evaluation, Moments]:
        dynamics, law = Dynamics(model, params, series), model.errors
        size = len(dynamics.compartments) + 1
        keep = np.append(np.ones(size - 1), 0.0)
        basis = np.eye(size)
        picks = dynamics.observed(dynamics.named(basis), basis[:, -1])

        def report(moments: Moments, inputs: tuple[Row, Array]) -> tuple[Moments, Array]:
            row, (y, seen) = inputs[0], split_missing(inputs[1])
            moments = moments[0] * keep, moments[1] * np.outer(keep, keep)
            mean, covariance = _predict(self.process, dynamics, series, row, moments)
            with_count = jnp.sum(covariance * picks, axis=1)
            expected = jnp.sum(mean * picks)
            before = jnp.maximum(expected, 1e-30)
            spread = jnp.maximum(jnp.sum(with_count * picks), 1e-14 * before**2)
            p = dynamics.at(row.end, row)
            evidence, after, left = condition(law, p, y, before, spread)
            evidence = jnp.where((expected <= 0) & (y > 0), -jnp.inf, evidence)
            gain = jnp.where(seen & (evidence > -jnp.inf), with_count / spread, 0.0)
            mean = _stay_positive(mean, gain * (after - before))
            covariance = covariance + gain[:, None] * gain * (left - spread)
            summary = jnp.stack([jnp.where(seen, evidence, 0.0), before, spread])
            return (mean, covariance), jnp.concatenate([mean, summary])

        start = jnp.append(dynamics.initial(), 0.0), jnp.zeros((size, size))
        last, table = lax.scan(_recomputed(report), start, (dynamics.rows, series.cases))
        means, (conditional, before, spread) = table[:, :size], table[:, size:].T

        def predictive(row: Row, count: Array, spread: Array) -> tuple[Array, Array]:
            return predict_report(law, dynamics.at(row.end, row), count, spread)

        turnover = self.process.turnover(dynamics, series)
        states = dynamics.named(means)
        evaluation = Evaluation(
            conditional + jnp.where(self.process.too_long(turnover), jnp.nan, 0.0),
            *jax.vmap(predictive)(dynamics.rows, before, spread),
            dynamics.observed(states, means[:, -1]),
            dynamics.with_totals(states),
            turnover,
        )
        return evaluation, last


def _product(a: Array | np.ndarray, b: Array | np.ndarray) -> Array:
    """A matrix product that XLA can fuse; at these sizes a library call costs more than the sum."""
    return jnp.asarray(sum(a[:, k, None] * b[k] for k in range(len(b))))


def _predict(
    process: Hazard, dynamics: Dynamics, series: Series, row: Row, moments: Moments
) -> Moments:
    changes = dynamics.stoichiometry()
    sources = [channel.source for channel in dynamics.channels]
    compete = np.array([[a is not None and a == b for b in sources] for a in sources], float)
    steps = process.steps(series, row)
    dt = row.duration / steps

    def step(moments: Moments, inputs: tuple[Array, Array, Array]) -> tuple[Moments, None]:
        (mean, covariance), (t, length, beta) = moments, inputs
        p = dynamics.at(t, row) | {"beta": beta}

        def expected(x: Array) -> tuple[Array, tuple[Array, Array]]:
            """Each channel's mean flow. In place of the count, `x` ends with a change in β."""
            state = dynamics.named(x)
            q = p if dynamics.noise is None else {**p, "beta": p["beta"] * (1 + x[-1])}
            chances = process.chances(dynamics, dynamics.rates(t, state, q), length)
            flows = jnp.stack(
                [c * state[s] if s else c for s, c in zip(sources, chances, strict=True)]
            )
            return flows, (flows, jnp.stack(chances))

        keep = np.append(np.ones(len(mean) - 1), 0.0)
        slopes, (flows, chances) = jax.jacfwd(expected, has_aux=True)(mean * keep)
        effect = _product(changes, slopes)
        transition = np.eye(len(mean)) + effect * keep
        draws = flows[:, None] * (np.eye(len(flows)) - compete * chances)
        covariance = _product(_product(transition, covariance), transition.T)
        covariance += _product(_product(changes, draws), changes.T)
        if dynamics.noise is not None:
            covariance += effect[:, -1:] * effect[:, -1] * (dynamics.noise**2 / dt)
        return (mean + _product(changes, flows[:, None])[:, 0], covariance), None

    k = jnp.arange(process.most_steps(series))
    times = row.start + jnp.minimum(k, steps - 1) * dt
    lengths = dt * (k < steps)  # rows shorter than the longest end with steps of no length
    betas = jax.vmap(lambda t: jnp.asarray(dynamics.at(t, row).get("beta", 0.0), float))(times)
    return lax.scan(_recomputed(step), moments, (times, lengths, betas))[0]


def _stay_positive(mean: Array, change: Array) -> Array:
    """mean + change, bent smoothly away from zero once it would lose nine tenths."""
    steep = change < -0.9 * mean
    return jnp.where(
        steep, 0.01 * mean**2 / jnp.where(steep, -0.8 * mean - change, 1.0), mean + change
    )
