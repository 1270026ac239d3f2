"""The state-space model of a drifting β, made linear in the logarithm x of the expected reports.

A row's growth is log R times the generations in it, and log R has a drift, a season, and the loss
of susceptibles to earlier cases:

    x' = x + drift' + season + constant - a (x - usual) - b · depletion + noise,
    log report = x + serial + error.

The drift and the serial noise are autoregressive. Given their spreads, the model is linear in all
its coefficients, so one pass of the Kalman filter with a column for each gives their posterior.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Design, Float, Mask, Matrix, Rows, Scalar, Vector
from ..numerics import Columns, Filtered, System, kalman_filter, whiten

FEEDBACKS = 3  # the first coefficients: a, and b for each of two memories
MEMORIES = np.array([0.25, 2.0])  # the years over which the susceptibles are replenished
LOADING = np.array([1.0, 0.0, 1.0])  # of the state: x, the drift, and the serial noise
FREEDOM = 4.0  # of Student's law for a row's error, as surveillance has many stray counts

_DEPLETES = 0.1  # the fall in log R from a year's cases, and the standard deviation of that
_SLIGHT = 0.025  # that of the other effects on log R
_SERIAL = np.exp(-1 / 2)  # it fades over two rows, as in a fit
_DIFFUSE = 1e3  # the variance of the first x


class Signal(NamedTuple):
    """What is to be forecast. Rows before its first are padding."""

    logs: Rows  # the reports, on the scale of x
    noise: Rows  # their variance from counting and lateness; infinite for a missing one
    level: Rows  # a rough x from the rows so far, which the feedback acts on
    begun: Mask
    years: Float[Array, " row+step"]  # the time of each row, and of those to come
    generations: Scalar  # in a row


class Structure(NamedTuple):
    """Which terms a model has."""

    depletes: Array | np.ndarray  # 1 or 0; with 0 there is no constant either
    power: (
        Array | np.ndarray
    )  # of the cases, to which the susceptibles that they use up are in proportion
    harmonics: int  # of the season


class Spreads(NamedTuple):
    """Standard deviations of the logarithm, and a timescale in rows."""

    drift: Scalar
    drift_time: Scalar
    level: Scalar
    scatter: Scalar
    serial: Scalar
    holidays: Scalar  # of every harmonic, besides that of a smooth season

    @staticmethod
    def typical(generations: Scalar) -> Vector:
        """Their logarithms. Each has a normal prior about this, with a standard deviation of 1."""
        each = 0.1 * generations, 6 / generations, 0.04 * jnp.sqrt(generations), 0.05, 0.05, 0.005
        return jnp.log(jnp.array(each))

    def transition(self) -> tuple[Matrix, Matrix]:
        """The state's slopes, and the covariance of its noise."""
        kept = jnp.exp(-1 / self.drift_time)
        fresh, serial = self.drift**2 * (1 - kept**2), self.serial**2 * (1 - _SERIAL**2)
        slopes = jnp.array([[1, kept, 0], [0, kept, 0], [0, 0, _SERIAL]])
        noise = [[fresh + self.level**2, fresh, 0], [fresh, fresh, 0], [0, 0, serial]]
        return slopes, jnp.array(noise)


class Terms(NamedTuple):
    """The regressors of a row's growth."""

    feedback: Float[Array, "row 3"]  # after each row, and so for the next
    calendar: Float[Array, "row+step term"]  # the constant and the season
    centre: Scalar  # the usual x
    usual: Scalar  # the usual cases, to the structure's power
    power: Array | np.ndarray
    year: Scalar  # the share of one that a row takes

    @staticmethod
    def of(signal: Signal, structure: Structure) -> "Terms":
        begun = signal.begun
        year = jnp.diff(signal.years[: len(begun)]).mean()
        # A series shorter than a year is an outbreak, with no cases in the rest of it.
        rows = jnp.maximum(begun.sum(), 1 / year)
        usual = jnp.sum(begun * jnp.exp(structure.power * signal.level)) / rows
        angles = 2 * np.pi * signal.years[:, None] * np.arange(1, structure.harmonics + 1)
        waves = jnp.hstack([jnp.sin(angles), jnp.cos(angles)])
        calendar = jnp.hstack([jnp.ones((len(waves), 1)), jnp.diff(waves, 1, 0, waves[:1])])
        centre = jnp.mean(signal.level, where=begun)
        terms = Terms(jnp.zeros(FEEDBACKS), calendar, centre, usual, structure.power, year)

        def row(feedback: Array, inputs: tuple) -> tuple[Array, Array]:
            return (feedback := inputs[1] * terms.after(feedback, inputs[0])), feedback

        return terms._replace(feedback=lax.scan(row, terms.feedback, (signal.level, begun))[1])

    def after(self, feedback: Array, x: Scalar) -> Array:
        """Depletion sums the cases above the usual, in years' worth, as they are replaced."""
        excess = (jnp.exp(self.power * x) / self.usual - 1) / self.power
        depletion = jnp.exp(-self.year / MEMORIES) * feedback[1:] + self.year * excess
        return jnp.append(x - self.centre, depletion)

    def design(self, begun: Mask) -> Design:
        before = jnp.pad(self.feedback[:-1], ((1, 0), (0, 0)))
        return jnp.hstack([before, self.calendar[: len(begun)]]) * begun[:, None]


def prior_sds(signal: Signal, structure: Structure, spreads: Spreads) -> Vector:
    """Of the coefficients. Those of a smooth season fall with the square of the frequency."""
    ordinary = signal.generations * jnp.append(
        _SLIGHT, structure.depletes * np.array([_DEPLETES, _DEPLETES, _SLIGHT])
    )
    order = np.tile(np.arange(1.0, structure.harmonics + 1), 2)
    return jnp.concatenate([ordinary, jnp.sqrt(order**-4 + spreads.holidays**2)])


def filtered(signal: Signal, spreads: Spreads, design: Design) -> Filtered:
    """The first column is that of the reports, and the others those of the coefficients."""
    (slopes, noise), begun = spreads.transition(), signal.begun[:, None, None]
    first = jnp.diag(jnp.array([_DIFFUSE, spreads.drift**2, spreads.serial**2]))
    loading = jnp.tile(LOADING, (len(design), 1))
    seen = jnp.isfinite(signal.noise)
    precision = seen / (jnp.where(seen, signal.noise, 1.0) + spreads.scatter**2)
    system = System(first, jnp.where(begun, slopes, np.eye(3)), begun * noise, loading, precision)
    shifts = jnp.pad(design[:, None], ((0, 0), (0, 2), (1, 0)))
    data = jnp.pad(signal.logs[:, None], ((0, 0), (0, design.shape[1])))
    return kalman_filter(system, Columns(jnp.zeros(shifts.shape[1:]), shifts, data), 3)[1]


class Regression(NamedTuple):
    """Of the reports' innovations on those of the coefficients, which have standard priors."""

    coefficients: Vector
    residuals: Rows
    log_determinant: Scalar  # of the coefficients' precision

    @staticmethod
    def of(innovations: Design, weights: Rows) -> "Regression":
        """Its slopes need no further factorisation, nor products of the columns."""
        data, design = innovations[:, 0], innovations[:, 1:]
        fixed, held = lax.stop_gradient((design, weights))
        root = whiten(fixed.T @ (held[:, None] * fixed) + np.eye(design.shape[1]))[0]
        inverse = root.T @ root
        found = lax.stop_gradient(-inverse @ ((held * data) @ fixed))
        # A Newton step from the optimum goes nowhere, but has the optimum's slopes.
        found -= inverse @ ((weights * (data + design @ found)) @ design + found)
        moved = weights[:, None] * fixed + 2 * held[:, None] * design
        change = jnp.sum((fixed @ inverse) * (moved - lax.stop_gradient(moved)))
        return Regression(found, data + design @ found, change - 2 * jnp.log(jnp.diag(root)).sum())


def log_evidence(
    signal: Signal, structure: Structure, design: Design, spreads: Spreads
) -> tuple[Scalar, Float[Array, "2 row"]]:
    """Less a constant, with the coefficients summed over. Then each row's error and precision."""
    found = filtered(signal, spreads, design * prior_sds(signal, structure, spreads))
    fit, weights = Regression.of(found.innovations, found.weights), found.weights
    logs = jnp.log(jnp.where(weights > 0, weights, 1.0))
    misfit = (FREEDOM + 1) * jnp.log1p(weights * fit.residuals**2 / (FREEDOM - 2))
    penalty = fit.coefficients @ fit.coefficients + fit.log_determinant
    errors = lax.stop_gradient(jnp.sqrt(weights)) * fit.residuals
    return (jnp.sum(logs - misfit) - penalty) / 2, jnp.stack([errors, logs])
