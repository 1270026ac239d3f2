"""Gradient matching (Park 2019, eqs. 10 to 13)."""

from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._copies import updated
from .._errors import check_range
from .._types import Array, Key, Params, Rows, Vector
from ..data import Series
from ..models import Model
from ..numerics import MAX_WEIGHTS, Loess, Z, detrended, inside, mean_of_defined, regress, shifted
from ._incidence import reports
from ._method import Reconstruction, rows_in_generation
from ._regression import Regressing, is_vague, level_parameters, log_linear_beta, with_other_level
from ._setting import Setting

_ITERATIONS = 12
_GENERATIONS = 6  # in the smoother's window


class Gradient(Regressing):
    """Gradient matching: fits the model's slope of log incidence to that of the smoothed data.

    Z is the infections per unit of time, from (cases + 1/2) / `rho`. S is `s_mean` plus the
    deviation from `regression`, and N is the `population`. Weighted least squares, by Gauss-Newton
    steps, fits `s_mean` and the coefficients of log β in

        d/dt log Z = β(t) S / N - gamma - mu + d/dt log(β(t) S / N)

    Two biases of the published method are removed. Incidence is β S I / N and not I, which adds the
    last term. And smoothing flattens a slope, so both sides pass through the same loess. Intervals
    carry the noise of the reports through the smoother.

    Park (2019), *Estimating time-varying transmission rates of the SIR model*, eqs. 10 to 13.

    Args:
        regression: See `TSIR`.
        smooth: The number of neighbours for loess; six generations' worth unless given.
        delays: See `SI`.
    """

    name: ClassVar[str] = "gradient"
    smooth: int | None = eqx.field(static=True, default=None)

    def bind(self, model: Model, params: Params, series: Series) -> Self:
        if "gamma" not in params:
            raise self.error("needs option `generation`, or gamma set.")
        q, most = self.smooth, min(len(series), MAX_WEIGHTS // len(series))
        if q is None:
            q = min(max(round(_GENERATIONS * rows_in_generation(params, series)) | 1, 7), most)
        check_range("smooth", q, 5, most)
        return updated(super().bind(model, params, series), smooth=q)

    def __call__(self, s: Setting, key: Key) -> Reconstruction:
        assert self.smooth is not None
        data, shape = reports(s, zeros=False), s.model.shape
        found, middles = self.susceptibles(s, data), s.times - s.durations / 2
        used = data.seen & inside(data.seen & (data.counts > 0)) & (found.rho > 0)
        infections = data.counts / found.rho
        logs = jnp.log((data.counts + 0.5) / found.rho / s.durations)
        smoother = Loess(middles, used, self.smooth, self.smooth)
        slopes = smoother.weights(s.edge_filled(middles), slope=True)
        noise = smoother.pack(0.05 + 1 / (data.counts + 0.5))
        weights = jnp.where(used, slopes._replace(values=slopes.values**2)(noise) ** -0.5, 0.0)

        basis, between = shape.basis(s.times), shape.basis(middles)
        size, known, free = basis.shape[1], found.level, found.level is None
        least, low, high = found.range(s)

        def susceptible(x: Vector) -> Rows:
            return found.deviation + (least + jnp.exp(x[-1]) if known is None else known)

        def curve(x: Vector, change: Rows | float = 0.0) -> Rows:
            """Log incidence in the middle of each row, up to a constant, if S is changed so."""
            share = (susceptible(x) + change) / s.people
            growth = jnp.exp(basis @ x[:size]) * share - s.gamma - s.mu
            before = jnp.append(2 * share[0] - share[1], share[:-1])
            log_infectious = jnp.append(0.0, jnp.cumsum(growth[:-1] * jnp.diff(middles)))
            return log_infectious + between @ x[:size] + jnp.log((share + before) / 2)

        def gradients(values: Rows) -> Rows:
            return jnp.where(used, weights * slopes(smoother.pack(values)), 0.0)

        def gauss_newton(x: Vector, _: None) -> tuple[Array, tuple[Array, ...]]:
            design = lax.map(gradients, jax.jacfwd(curve)(x).T).T
            response = gradients(logs - curve(x)) + design @ x
            fit = regress(design, response, used.sum(), shape.penalty())
            step = fit.coefficients - x
            moved = x + step / jnp.maximum(jnp.max(jnp.abs(step)), 1.0)
            moved = moved.at[-1].set(jnp.clip(moved[-1], low, high)) if free else moved
            return moved, (jnp.max(jnp.abs(moved - x)), fit.inverse, fit.weight)

        x = jnp.zeros(size + free)
        x = x.at[-1].set(jnp.log(6 * s.std(found.deviation))) if free else x
        x = x.at[:size].set(jnp.log(s.gamma / s.mean(susceptible(x) / s.people)))
        x, (moves, inverses, penalties) = lax.scan(gauss_newton, x, length=_ITERATIONS)

        # The estimate is nearly linear in the log counts. Their errors have two parts: reporting
        # noise in each row, and process noise, which carries on into all later rows.
        design = lax.map(gradients, jax.jacfwd(curve)(x).T)
        back = jax.linear_transpose(gradients, logs)
        by_report = lax.map(lambda row: back(row)[0], inverses[-1] @ design)
        by_process = lax.cumsum(by_report, axis=1, reverse=True)
        if "susceptibles" not in s.series.columns:  # a count too high lowers S in all later rows
            through = jax.vjp(lambda change: curve(x, change), jnp.zeros_like(logs))[1]
            by_level = jax.vmap(through)(by_report)[0]
            if s.rho is None or (s.replenished and "s0" not in s.params):
                by_level = jax.vmap(detrended, (0, None))(by_level, s.valid)
            by_report += infections * lax.cumsum(by_level, axis=1, reverse=True)
        errors = jnp.where(used, logs - curve(x), jnp.nan)
        reporting, process = _variances(s, errors, data.counts, found.rho, len(x))
        covariance = by_report * reporting @ by_report.T + by_process * process @ by_process.T
        if (penalty := shape.penalty()) is not None:  # the smoothing's own bias, as in a posterior
            prior = penalties[-1] * np.pad(penalty, (0, int(free)))
            scale = jnp.sum(gradients(logs - curve(x)) ** 2) / used.sum()
            covariance += scale * inverses[-1] @ prior @ inverses[-1]

        transmission, beta = log_linear_beta(s, basis, jnp.ones(()), x, covariance)
        if known is None:
            ends = x[-1] + Z * jnp.sqrt(covariance[-1, -1]) * jnp.array([0, -1, 1])
            level = least + jnp.exp(ends)
        else:
            level = jnp.full(3, known, float)
        parameters = {"beta": beta, **level_parameters(s, found, level)}
        if s.population is not None:
            parameters["R0"] = s.r0(beta)
        states = {"S": susceptible(x), "infections": infections, "rho": found.rho}
        incidence = jnp.interp(s.times, middles, s.edge_filled(infections / s.durations))
        states["I"] = incidence * s.people / (transmission["beta"] * states["S"])
        states = {name: jnp.where(data.covered, v, jnp.nan) for name, v in states.items()}
        faults, details = s.check(susceptible(x), found.rho)
        faults |= found.faults | {
            "not_identified": is_vague(level) | (free & ((x[-1] >= high) | (x[-1] <= low))),
            "not_converged": ~(moves[-1] < 1e-3),
            "coarse_reports": jnp.asarray(s.generation < 0.4 * s.series.interval),
        }
        details["smooth"] = jnp.asarray(self.smooth)
        own = Reconstruction(transmission, states, parameters, faults, details)
        return with_other_level(own, found.other_level)


def _variances(s: Setting, errors: Rows, counts: Rows, rho: Rows, fitted: int) -> tuple[Rows, Rows]:
    """Of reporting and process noise in each row: sampling variance, plus any overdispersion.

    Reporting noise makes successive changes in the error anticorrelated; process noise does not.
    """
    counts, rho = counts + 0.5, jnp.clip(rho, 0, 1)
    weights, changes = 1 / (0.05 + 1 / counts) ** 2, errors - shifted(errors, -1)
    rows = jnp.isfinite(changes).sum()
    changes = changes * jnp.sqrt(rows / jnp.maximum(rows - fitted, 1))
    reporting = (1 - rho) / counts
    process = 2 * rho / counts * (s.gamma * s.durations) ** 2
    total = mean_of_defined(changes**2 - reporting - shifted(reporting, -1) - process, weights)
    anticorrelated = mean_of_defined(-changes * shifted(changes, 1) - reporting, weights)
    extra = jnp.clip(anticorrelated, 0.0, jnp.maximum(total, 0.0) / 2)
    return reporting + extra, process + jnp.maximum(total - 2 * extra, 0.0)
