"""The Kalman filter and smoother (Durbin and Koopman 2012), for a state that is mostly memory.

The state is a core, and then a memory with its newest entries first. A row gives the core and the
newest entries, which together are the `live` part, and moves the rest along. So a row costs the
square of the state's size, and not the cube:

    live' = slopes state + shift + noise,    data = loading · state' + error.

A row may have several reports, which are taken one by one. Their arrays run through each row's in
turn. The gains do not depend on the data, so columns of shifts and data share one pass.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .._types import Array, Float, PyTree, Rows


class System(NamedTuple):
    first: Float[Array, "state state"]  # the covariance before the first row
    slopes: Float[Array, "row live state"]
    noise: Float[Array, "row live live"]
    loading: Float[Array, "report state"]
    precision: Rows  # of the error; zero for a missing report


class Columns(NamedTuple):
    first: Float[Array, "state column"]
    shifts: Float[Array, "row live column"]
    data: Float[Array, "report column"]


class Filtered(NamedTuple):
    """Each row's prediction from the earlier ones."""

    means: Float[Array, "row live column"]
    covariances: Float[Array, "row live state"]
    gains: Float[Array, "report state"]  # the state's covariance with the signal, loading · state
    spreads: Rows  # the signal's variance
    weights: Rows  # the reciprocal of an innovation's variance
    innovations: Float[Array, "report column"]


class Smoothed(NamedTuple):
    """Given all rows. A score is that of the log-likelihood, by a mean; its information follows."""

    means: Float[Array, "row live column"]
    covariances: Float[Array, "row live live"]
    shift_scores: Float[Array, "row live column"]
    shift_information: Float[Array, "row live live"]
    signal_scores: Float[Array, "report column"]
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


def _by_row(system: System, *arrays: Array) -> tuple[Array, ...]:
    return tuple(x.reshape(len(system.slopes), -1, *x.shape[1:]) for x in arrays)


def _flat(arrays: PyTree) -> PyTree:
    return jax.tree.map(lambda x: x.reshape(-1, *x.shape[2:]), arrays)


def _in_turn(take: Callable, belief: PyTree, reports: tuple, reverse: bool = False) -> tuple:
    """`lax.scan` through a row's reports, which for a few is faster written out."""
    return lax.scan(take, belief, reports, reverse=reverse, unroll=len(reports[0]) <= 4 or 1)


def kalman_filter(system: System, columns: Columns, core: int) -> tuple[tuple, Filtered]:
    """The last state's means and covariance, and the predictions."""
    live, size = system.slopes.shape[1:]
    kept = slice(core, size - live + core)

    def report(belief: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        (means, covariance), (loading, precision, data) = belief, inputs
        gain = covariance @ loading
        spread = gain @ loading
        weight, innovations = precision / (1 + precision * spread), data - loading @ means
        after = means + weight * gain[:, None] * innovations
        found = gain, spread, weight, innovations
        return (after, covariance - weight * (gain[:, None] * gain)), found

    def row(belief: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        slopes, noise, shifts, reports = inputs
        means, half = _predicted(slopes, core, belief[0], shifts), slopes @ belief[1]
        top = jnp.hstack([half @ slopes.T + noise, half[:, kept]])
        covariance = jnp.vstack([top, jnp.hstack([half[:, kept].T, belief[1][kept, kept]])])
        after, found = _in_turn(report, (means, covariance), reports)
        return after, (means[:live], top, found)

    reports = _by_row(system, system.loading, system.precision, columns.data)
    inputs = system.slopes, system.noise, columns.shifts, reports
    last, (means, tops, found) = lax.scan(row, (columns.first, system.first), inputs)
    return last, Filtered(means, tops, *_flat(found))


def innovations_of(system: System, filtered: Filtered, columns: Columns, core: int) -> Array:
    """For further columns, from the gains of an earlier pass."""

    def report(means: Array, inputs: tuple) -> tuple[Array, Array]:
        loading, gain, data = inputs
        innovations = data - loading @ means
        return means + gain[:, None] * innovations, innovations

    def row(means: Array, inputs: tuple) -> tuple[Array, Array]:
        slopes, shifts, reports = inputs
        return _in_turn(report, _predicted(slopes, core, means, shifts), reports)

    gains = filtered.gains * filtered.weights[:, None]
    inputs = system.slopes, columns.shifts, _by_row(system, system.loading, gains, columns.data)
    return _flat(lax.scan(row, columns.first, inputs)[1])


def kalman_smoother(system: System, filtered: Filtered, core: int) -> Smoothed:
    """It needs no inverse, so the state's covariance may be singular."""
    live, size = system.slopes.shape[1:]

    def report(later: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        (scores, information), (loading, gains, _, weight, innovations) = later, inputs
        signal, along = weight * (innovations - gains @ scores), information @ gains
        own = weight + weight**2 * (gains @ along)
        scores, along = scores + loading[:, None] * signal, weight * along - own / 2 * loading
        information = information - (loading[:, None] * along + along[:, None] * loading)
        return (scores, information), (signal, own)

    def row(later: tuple[Array, Array], inputs: tuple) -> tuple[tuple, tuple]:
        slopes, means, top, reports = inputs
        (scores, information), signals = _in_turn(report, later, reports, reverse=True)
        covariance = top[:, :live] - top @ information @ top.T
        found = means + top @ scores, covariance, scores[:live], information[:live, :live]
        half = _moved_back(slopes, core, information)
        earlier = _moved_back(slopes, core, scores), _moved_back(slopes, core, half.T)
        return earlier, (found, signals)

    last = jnp.zeros((size, filtered.innovations.shape[1])), jnp.zeros((size, size))
    inputs = system.slopes, *filtered[:2], _by_row(system, system.loading, *filtered[2:])
    first, (found, signals) = lax.scan(row, last, inputs, reverse=True)
    return Smoothed(*found, *_flat(signals), *first)
