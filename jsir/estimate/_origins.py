"""One structure's forecasts of a signal, from its last row and from earlier ones."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Design, Flag, Float, Matrix, Scalar, Vector
from ..likelihoods import FEEDBACKS, FREEDOM, LOADING, Signal, Spreads, Structure, loglinear
from ..numerics import Filtered, serial
from ._scoring import scoring

ORIGINS = 200

_MOST_STEPS, _GAIN = 12, 0.1  # of the search, and the log evidence that it may leave
_ABOVE = 5.0  # the logarithm of the most by which a path may pass the highest row so far


class Ahead(NamedTuple):
    """Of the logarithm of a report, without the noise of counting. The last origin comes first."""

    means: Float[Array, "origin step"]
    variances: Float[Array, "origin step"]


def _spreads(signal: Signal, structure: Structure, design: Design) -> Spreads:
    """Their posterior mode."""
    typical = Spreads.typical(signal.generations)

    def loss(u: Vector) -> tuple[tuple, Scalar]:
        evidence, rows = loglinear.log_evidence(signal, structure, design, Spreads(*jnp.exp(u)))
        return (value := jnp.sum((u - typical) ** 2) / 2 - evidence, rows), value

    def step(carry: tuple) -> tuple:
        k, u, state = carry
        (gradient, (errors, logs)), value = jax.jacfwd(loss, has_aux=True)(u)
        information = (errors.T @ errors + logs.T @ logs / 2) * FREEDOM / (FREEDOM + 3)
        known = {"value": value, "information": information + np.eye(len(u))}
        move, state = scoring().update(gradient, state, u, **known)
        return k + 1, u + move, state

    def unfinished(carry: tuple) -> Flag:
        return (carry[0] < _MOST_STEPS) & (carry[2].remaining > _GAIN)

    last = lax.while_loop(unfinished, step, (0, typical, scoring().init(typical)))[2]
    return Spreads(*jnp.exp(last.best.position))


def _posterior(products: Matrix) -> Float[Array, "free 4"]:
    """The coefficients' mean, and their covariance with those of the feedback."""
    precision = products[1:, 1:] + np.eye(len(products) - 1)
    right = jnp.hstack([-products[1:, :1], np.eye(len(precision), FEEDBACKS)])
    # LAPACK is safe here, as a CPU takes one series and one origin at a time.
    return jax.scipy.linalg.cho_solve((jnp.linalg.cholesky(precision), True), right)  # noqa: TID251


def _restraining(posterior: Float[Array, "free 4"]) -> Vector:
    """The mode, given that more cases cannot raise R.

    Every epidemic turns, so the prior of depletion lies one standard deviation from none.
    """
    free, covariance = posterior[:, 0], posterior[:, 1:]
    free -= covariance[:, 1:].sum(axis=1)

    def sweep(turn: Array, multipliers: Array) -> Array:
        k = turn % FEEDBACKS
        excess = (free[k] - jnp.sum(covariance[k] * multipliers)) / covariance[k, k]
        return jnp.maximum(multipliers + excess * (np.arange(FEEDBACKS) == k), 0.0)

    found = free - covariance @ lax.fori_loop(0, 60, sweep, jnp.zeros(FEEDBACKS))
    return found.at[:FEEDBACKS].min(0.0)


def _coefficients(found: Filtered, rows: Array, stride: int) -> Float[Array, "origin free"]:
    """Each origin's from the rows up to it, in which stray counts have little weight."""
    innovations, weights = found.innovations, found.weights
    for _ in range(2):
        squares = found.weights * loglinear.Regression.of(innovations, weights).residuals ** 2
        weights = found.weights * FREEDOM / (FREEDOM - 2 + squares)
    scaled = jnp.sqrt(weights)[:, None] * innovations

    def origin(products: Matrix, row: Array) -> tuple[Matrix, Vector]:
        latest = lax.dynamic_slice_in_dim(scaled, row + 1 - stride, stride)
        return products - latest.T @ latest, _posterior(products)

    return jax.vmap(_restraining)(lax.scan(origin, scaled.T @ scaled, rows)[1])


def origins(rows: int, stride: int) -> np.ndarray:
    """The rows to forecast from, the last first."""
    return np.arange(rows - 1, stride - 1, -stride)[:ORIGINS]


@serial
def from_origins(signal: Signal, structure: Structure, stride: int) -> Ahead:
    """The spreads are fitted once, and the state and the coefficients at each origin."""
    terms = loglinear.Terms.of(signal, structure)
    rows = jnp.asarray(origins(len(signal.logs), stride))
    spreads = _spreads(signal, structure, design := terms.design(signal.begun))
    sds = loglinear.prior_sds(signal, structure, spreads)
    found = loglinear.filtered(signal, spreads, design * sds)
    slopes, noise = spreads.transition()
    highest = lax.cummax(jnp.where(signal.begun, signal.level, -np.inf))
    highest = jnp.maximum(highest, terms.centre) + _ABOVE

    def onward(row: Array, standard: Vector) -> Ahead:
        gain, b = found.weights[row] * found.gains[row], standard * sds
        columns = found.means[row] + gain[:, None] * found.innovations[row]
        covariance = found.covariances[row] - gain[:, None] * found.gains[row]

        def step(carry: tuple, k: Array) -> tuple[tuple, Ahead]:
            state, covariance, feedback = carry
            growth = b[:FEEDBACKS] @ feedback + b[FEEDBACKS:] @ terms.calendar[row + k]
            state = (slopes @ state).at[0].add(growth).at[0].min(highest[row])
            covariance = slopes @ covariance @ slopes.T + noise
            ahead = Ahead(LOADING @ state, LOADING @ covariance @ LOADING + spreads.scatter**2)
            return (state, covariance, terms.after(feedback, state[0])), ahead

        first = columns @ jnp.append(1.0, standard), covariance, terms.feedback[row]
        return lax.scan(step, first, 1 + jnp.arange(len(signal.years) - len(signal.logs)))[1]

    return jax.vmap(onward)(rows, _coefficients(found, rows, stride))
