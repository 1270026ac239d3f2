"""A chain and its reports as a linear Gaussian model about a path, and the path to begin from."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Float, Rows, Scalar
from ..data import MAIN
from ..models import Role
from ..numerics import Columns, Filtered, System, interpolated, moving_sum, take
from ..statespace import Chain, Observation
from ._likelihood import Evaluation

Path = Float[Array, "row live"]

_MOST_SPREAD = 10.0  # variance of the logarithm of a predicted count
LONGEST_STEP = 1.5  # of any entry of the path


class Reports(NamedTuple):
    """Each report as a normal measurement of the logarithm of the count behind it.

    The arrays run through each row's streams and groups in turn.
    """

    signal: Rows  # that logarithm, on the path
    residual: Rows
    precision: Rows
    slope: Rows  # of the report's mean
    log_prob: Rows  # the report's own, on the path


class Linearised(NamedTuple):
    """The state's departure from the path is linear, and the gaps in the path are its shifts."""

    system: System
    gaps: Path
    reports: Reports
    first_root: Float[Array, "state draw"]
    roots: Float[Array, "row live draw"]

    @property
    def columns(self) -> Columns:
        first = jnp.zeros((len(self.first_root), 1))
        return Columns(first, self.gaps[..., None], self.reports.residual[:, None])


def whole_states(chain: Chain, path: Path) -> Float[Array, "row+1 state"]:
    """Before the first row, and after each."""
    first = chain.first(jnp.zeros(len(chain.first_roles)))
    counts = jnp.concatenate([first[chain.core :][::-1], path[:, chain.core :][:, ::-1].ravel()])
    newest = chain.memory - 1 + chain.fresh * np.arange(len(path) + 1)
    cores = jnp.vstack([first[: chain.core], path[:, : chain.core]])
    return jnp.hstack([cores, counts[newest[:, None] - np.arange(chain.memory)]])


def transition(chain: Chain, x: Array, inputs: tuple) -> tuple[Array, Array, Array, Array]:
    """The live state after a row without noise, its slopes, and the root of its covariance.

    Last comes the variance from demographic noise. A count with the squared coefficient of
    variation v gets v/(1 + v) for its logarithm, which stays finite as an epidemic fades.
    """

    def move(x: Array, z: Array) -> tuple[Array, Array]:
        return (live := chain.move(x, z, inputs)), live

    (slopes, root), live = jax.jacrev(move, (0, 1), True)(x, jnp.zeros(len(chain.roles)))
    of_counts = chain.roles == Role.OTHER
    spread = jnp.sum((root * of_counts) ** 2, axis=1)
    root *= jnp.where(of_counts, lax.rsqrt(1 + spread)[:, None], 1.0)
    return live, slopes, root, spread / (1 + spread)


def measured(chain: Chain, signal: Rows) -> Reports:
    return chain.dynamics.for_each_report(_measured, signal)


def _measured(observation: Observation, signal: Scalar) -> Reports:
    """By Fisher scoring, from the reporting law's mean and variance."""
    count = jnp.exp(signal)
    (mean, variance), (slope, _) = jax.jvp(observation.moments, (count,), (count,))
    slope, variance = jnp.maximum(slope, 1e-100), jnp.maximum(variance, 1e-3 * mean + 1e-100)
    possible = jnp.maximum(count, observation.report) if observation.law.bounded else count
    report, share = observation.revealed(possible, variance)
    residual = jnp.where(observation.seen, (report - mean) / slope / share, 0.0)
    return Reports(
        signal,
        residual,
        observation.seen * share * slope**2 / variance,
        slope,
        observation.log_prob(possible),
    )


def signals(chain: Chain, states: Array) -> Rows:
    return jnp.log(jax.vmap(chain.due)(states, chain.dynamics.rows)).ravel()


def linearise(chain: Chain, path: Path, steps: Rows | None = None) -> Linearised:
    """`steps` are the variances of sudden changes in a drift's level, after each row."""
    states = whole_states(chain, path)
    moved = jax.vmap(lambda *x: transition(chain, *x))(states[:-1], chain.rows)
    means, slopes, roots, spreads = moved
    # It is in the count that demographic noise averages zero, and not in its logarithm.
    squares = (path - means) ** 2
    means -= 4 * spreads * squares / (8 * spreads + squares + 1e-100)
    noise = roots @ roots.mT if chain.groups else jnp.sum(roots[:, :, None] * roots[:, None], -1)
    if steps is not None and chain.level is not None:
        noise = noise.at[:, chain.level, chain.level].add(steps)
    signal, pull_back = jax.vjp(lambda x: signals(chain, x), states[1:])
    reports = measured(chain, signal)
    each = jnp.tile(jnp.eye(len(signal) // len(path)), len(path))  # a row's reports in turn
    loading = jax.vmap(pull_back, out_axes=1)(each)[0].reshape(len(signal), -1)
    root = jax.jacfwd(chain.first)(jnp.zeros(len(chain.first_roles)))
    system = System(root @ root.T, slopes, noise, loading, reports.precision)
    return Linearised(system, means - path, reports, root, roots)


def conditional(reports: Reports, filtered: Filtered) -> Rows:
    """Laplace's approximation by report: the normal density, with the report's own law put back."""
    normal = jnp.log1p(reports.precision * filtered.spreads)
    normal += filtered.weights * filtered.innovations[:, 0] ** 2
    return reports.log_prob + (reports.precision * reports.residual**2 - normal) / 2


def evaluation(chain: Chain, path: Path, reports: Reports, filtered: Filtered) -> Evaluation:
    dynamics, spread = chain.dynamics, jnp.clip(filtered.spreads, 1e-14, _MOST_SPREAD)
    expected = jnp.exp(reports.signal + reports.residual - filtered.innovations[:, 0] + spread / 2)
    moments = dynamics.for_each_report(
        Observation.moments, expected, expected**2 * jnp.expm1(spread)
    )
    states = dynamics.with_totals(jax.vmap(chain.states)(path, dynamics.rows))
    by_report = conditional(reports, filtered), *moments
    return Evaluation.of_reports(dynamics, by_report, jax.vmap(chain.count)(path), states)


def _implied_counts(chain: Chain, group: Array | None) -> Rows:
    """The logarithm of each row's count, roughly, from the reports. It is NaN in any padding."""
    dynamics, rows = chain.dynamics, chain.dynamics.rows
    reports, weights = jnp.asarray(dynamics.series.rough), rows.weights
    if group is not None:
        reports, weights = take((reports, weights), (slice(None), group))
    seen, k = ~jnp.isnan(reports), jnp.arange(len(reports), dtype=float)
    weights = jnp.ones((len(k), 1)) if weights is None else weights
    weights = weights[:, :: len(dynamics.model.observables)]
    shares = jax.vmap(lambda x: dynamics.observation(x, MAIN, group).moments(jnp.ones(()))[0])(rows)
    total = jnp.maximum(weights.sum(axis=1), 1e-9)
    logs = jnp.log((jnp.nan_to_num(reports) + 0.5) / (total * shares))
    logs = interpolated(k, jnp.where(seen, logs, 0.0), seen)
    half = jnp.where(jnp.nanmedian(reports) < 50, 2, 1)
    logs = moving_sum(logs, half) / moving_sum(jnp.ones_like(k), half)
    lag = jnp.mean(weights @ np.arange(weights.shape[1]) / total, where=seen)
    return jnp.interp(k + lag, k, logs) + jnp.where(dynamics.series.unpadded, 0.0, jnp.nan)


def first_path(chain: Chain) -> Path:
    """The mean path, with the infected scaled after each row to what the reports imply."""
    growing = chain.growing

    def row(x: Array, inputs: tuple) -> tuple[Array, Array]:
        live = chain.move(x, jnp.zeros(len(chain.roles)), inputs[0])
        change = jnp.nan_to_num(inputs[1] - jnp.log(chain.count(live)))
        live += jnp.sum(jnp.reshape(change, (-1, 1)) * growing, axis=0)
        return chain.after(x, live), live

    first = chain.first(jnp.zeros(len(chain.first_roles)))
    return lax.scan(row, first, (chain.rows, chain.groups.map(partial(_implied_counts, chain)).T))[
        1
    ]


class Pace(NamedTuple):
    """Steps towards the mode are shortened whenever they turn back (Kesten's rule)."""

    share: Scalar
    last: Path

    @staticmethod
    def first(path: Path) -> "Pace":
        return Pace(jnp.ones((), float), jnp.zeros_like(path))

    def after(self, step: Path) -> "Pace":
        turned = jnp.vdot(step, self.last) < -0.3 * jnp.vdot(self.last, self.last)
        return Pace(jnp.clip(self.share * jnp.where(turned, 0.6, 1.2), 0.1, 1.0), step)
