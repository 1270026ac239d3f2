"""The Kalman filter and smoother (Durbin and Koopman 2012), for a state that is mostly memory.

The state is a core, and then a memory with its newest entries first. A row gives the core and the
newest entries, which together are the `live` part, and moves the rest along. So a row costs the
square of the state's size, and not the cube:

    live' = slopes state + shift + noise,    data = loading · state' + error.

The gains do not depend on the data, so several columns of shifts and data share one pass.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax

from .._types import Array, Float, Rows


class System(NamedTuple):
    first: Float[Array, "state state"]  # the covariance before the first row
    slopes: Float[Array, "row live state"]
    noise: Float[Array, "row live live"]
    loading: Float[Array, "row state"]
    precision: Rows  # of the error; zero for a missing report


class Columns(NamedTuple):
    first: Float[Array, "state column"]
    shifts: Float[Array, "row live column"]
    data: Float[Array, "row column"]


class Filtered(NamedTuple):
    """Each row's prediction from the earlier ones."""

    means: Float[Array, "row live column"]
    covariances: Float[Array, "row live state"]
    gains: Float[Array, "row state"]  # the state's covariance with the signal, loading · state
    spreads: Rows  # the signal's variance
    weights: Rows  # the reciprocal of an innovation's variance
    innovations: Float[Array, "row column"]


class Smoothed(NamedTuple):
    """Given all rows. A score is that of the log-likelihood, by a mean; its information follows."""

    means: Float[Array, "row live column"]
    covariances: Float[Array, "row live live"]
    shift_scores: Float[Array, "row live column"]
    shift_information: Float[Array, "row live live"]
    signal_scores: Float[Array, "row column"]
    signal_information: Rows
    first_scores: Float[Array, "state column"]
    first_information: Float[Array, "state state"]


def _moved(slopes: Array, core: int, x: Array) -> Array:
    """The transition matrix times x."""
    return jnp.concatenate([slopes @ x, x[core : len(x) - len(slopes) + core]])


def _moved_back(slopes: Array, core: int, x: Array) -> Array:
    """Its transpose times x."""
    live = len(slopes)
    return slopes.T @ x[:live] + jnp.pad(x[live:], ((core, live - core), (0, 0)))


def _predicted(slopes: Array, core: int, means: Array, shifts: Array) -> Array:
    return _moved(slopes, core, means) + jnp.pad(shifts, ((0, len(means) - len(shifts)), (0, 0)))


def kalman_filter(system: System, columns: Columns, core: int) -> tuple[tuple, Filtered]:
    """The last state's means and covariance, and the predictions."""
    live, size = system.slopes.shape[1:]
    kept = slice(core, size - live + core)

    def row(belief: tuple[Array, Array], inputs: tuple) -> tuple[tuple, Filtered]:
        slopes, noise, loading, precision, shifts, data = inputs
        means, half = _predicted(slopes, core, belief[0], shifts), slopes @ belief[1]
        top = jnp.hstack([half @ slopes.T + noise, half[:, kept]])
        covariance = jnp.vstack([top, jnp.hstack([half[:, kept].T, belief[1][kept, kept]])])
        gain = covariance @ loading
        spread = gain @ loading
        weight, innovations = precision / (1 + precision * spread), data - loading @ means
        after = means + weight * gain[:, None] * innovations
        found = Filtered(means[:live], top, gain, spread, weight, innovations)
        return (after, covariance - weight * (gain[:, None] * gain)), found

    return lax.scan(row, (columns.first, system.first), (*system[1:], *columns[1:]))


def innovations_of(system: System, filtered: Filtered, columns: Columns, core: int) -> Array:
    """For further columns, from the gains of an earlier pass."""

    def row(means: Array, inputs: tuple) -> tuple[Array, Array]:
        slopes, loading, gain, shifts, data = inputs
        means = _predicted(slopes, core, means, shifts)
        innovations = data - loading @ means
        return means + gain[:, None] * innovations, innovations

    gains = filtered.gains * filtered.weights[:, None]
    return lax.scan(row, columns.first, (system.slopes, system.loading, gains, *columns[1:]))[1]


def kalman_smoother(system: System, filtered: Filtered, core: int) -> Smoothed:
    """It needs no inverse, so the state's covariance may be singular."""
    live, size = system.slopes.shape[1:]

    def row(later: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        (scores, information), (slopes, loading, now) = later, inputs
        signal, along = (
            now.weights * (now.innovations - now.gains @ scores),
            information @ now.gains,
        )
        own = now.weights + now.weights**2 * (now.gains @ along)
        scores, along = scores + loading[:, None] * signal, now.weights * along - own / 2 * loading
        information = information - (loading[:, None] * along + along[:, None] * loading)
        means = now.means + now.covariances @ scores
        covariance = now.covariances[:, :live] - now.covariances @ information @ now.covariances.T
        found = means, covariance, scores[:live], information[:live, :live], signal, own
        half = _moved_back(slopes, core, information)
        return (_moved_back(slopes, core, scores), _moved_back(slopes, core, half.T)), found

    last = jnp.zeros((size, filtered.innovations.shape[1])), jnp.zeros((size, size))
    first, by_row = lax.scan(row, last, (system.slopes, system.loading, filtered), reverse=True)
    return Smoothed(*by_row, *first)
