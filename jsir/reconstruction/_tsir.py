"""The time-series SIR model (Park 2019, §2.3)."""

from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import Array

from .._copies import updated
from .._errors import InputError
from .._types import Key, Params, Rows, Scalar, Vector
from ..data import Series
from ..models import Model
from ..numerics import Z, crossings, minimise, regress, steadied
from ._generations import run_generations
from ._incidence import Blocks, reports
from ._method import Reconstruction, on_log_scale, rows_in_step
from ._regression import Regressing, band, basis_size, is_vague, level_parameters, log_linear_beta
from ._setting import Setting, is_off_step


class TSIR(Regressing):
    """The time-series SIR model, which regresses each generation's infections on the last's.

    I[j] is the cases over `rho`, summed over generation j, which lasts τ: the whole number of rows
    nearest to 1 / `gamma`. D[j] is the deviation of S from its mean, from `regression`. With N the
    `population`, least squares fits

        log(1 + I[j+1]) = log b(t[j]) + alpha log(1 + I[j]) + log(s_mean + D[j])
        β(t) = N b(t) / τ

    As in tsiR, deaths are left out, and it is the rate per pair b(t) that has the model's shape.
    `s_mean` is found by profile likelihood. `R0_raw` is the mean of N b(t). `R0` is corrected by
    Park's eq. 22: it is the mean of -(N / M) log(1 - b(t) M^alpha), where M is the mean of I.

    Finkenstädt and Grenfell (2000), doi:10.1111/1467-9876.00187; Park (2019), *Estimating
    time-varying transmission rates of the SIR model*, §2.3.

    Args:
        regression: Of cumulative births on cumulative cases, which gives `rho` and the changes in
            S: "linear", "spline", "loess", "lowess" or "gaussian". Only the first holds `rho` flat.
        delays: See `SI`.
    """

    name: ClassVar[str] = "tsir"
    takes: ClassVar[tuple[str, ...]] = (*Regressing.takes, "alpha")
    finds: ClassVar[tuple[str, ...]] = (*Regressing.finds, "alpha")
    _rows: int = eqx.field(static=True, default=1, repr=False)

    def bind(self, model: Model, params: Params, series: Series) -> Self:
        rows = rows_in_step(params, series)
        steps, needed = (len(series) - 1) // rows, basis_size(model.transmission) + 4
        if steps < needed:
            raise InputError(f"The series has {steps} generations, but TSIR needs {needed} here.")
        return updated(super().bind(model, params, series), _rows=rows)

    def __call__(self, s: Setting, key: Key) -> Reconstruction:
        data, blocks, shape = reports(s, zeros=False), Blocks(self._rows), s.model.transmission
        found, step = self.susceptibles(s, data), self._rows * s.series.interval
        infections = data.counts / found.rho
        infected = blocks.total(infections) * step / blocks.total(s.durations)
        seen = blocks.every(data.seen & (found.rho > 0))
        used = seen[1:] & seen[:-1]
        logs, deviation = jnp.log1p(jnp.maximum(infected, 0.0)), blocks.last(found.deviation)[:-1]
        design, y = shape.basis(blocks.last(s.times))[:-1], logs[1:]
        size, alpha = design.shape[1], s.params.get("alpha")
        if alpha is None:
            design = jnp.column_stack([design, logs[:-1]])
        else:
            y = y - alpha * logs[:-1]
        design = design * used[:, None]

        def response(level: Scalar) -> Array:
            return jnp.where(used, y - jnp.log(level + deviation), 0.0)

        if found.level is None:
            least, low, high = found.range(s)
            projection = jnp.linalg.solve(steadied(design.T @ design), design.T)

            def cost(x: Scalar) -> Scalar:
                z = response(least + jnp.exp(x))
                return used.sum() * jnp.log(jnp.sum((z - design @ (projection @ z)) ** 2))

            best = minimise(cost, low, high, rounds=5)
            ends = crossings(cost, best, low, high, cost(best) + Z**2)
            level = least + jnp.exp(jnp.append(best, ends))
        else:
            level = jnp.full(3, found.level, float)
        fit = regress(design, response(level[0]), used.sum(), shape.penalty())
        estimates, covariance = fit.coefficients, fit.variance * fit.inverse
        if found.level is None:
            # How the coefficients follow log S̄, times its variance.
            share = jnp.where(used, level[0] / (level[0] + deviation), 0.0)
            sensitivity = fit.inverse @ (design.T @ share)
            log_error = jnp.log(level[2] / level[1]) / (2 * Z)
            covariance += jnp.outer(sensitivity, sensitivity) * log_error**2

        basis = shape.basis(s.times)
        transmission, beta = log_linear_beta(s, basis, s.people / step, estimates, covariance)
        parameters = {"beta": beta, **level_parameters(s, found, level)}
        if alpha is None:
            alpha = estimates[-1]
            parameters["alpha"] = alpha + Z * jnp.sqrt(covariance[-1, -1]) * jnp.array([0, -1, 1])
        mean_infected = jnp.mean(infected, where=seen)

        def corrected(coefficients: Vector) -> Rows:
            """Park's eq. 22: the hazard with the same chance of infection at mean incidence."""
            power = s.params.get("alpha", coefficients[-1])
            chance = jnp.exp(basis @ coefficients[:size]) * mean_infected**power
            return -s.people / mean_infected * jnp.log1p(-chance)

        transmission["corrected"] = rate = corrected(estimates) / step
        slopes = jax.jacfwd(lambda c: jnp.log(corrected(c)))(estimates)
        transmission |= band(rate, slopes, covariance, "corrected_")
        if s.population is not None:
            log_r0, slopes = jax.value_and_grad(lambda c: jnp.log(s.mean(corrected(c))))(estimates)
            parameters["R0"] = on_log_scale(jnp.exp(log_r0), jnp.sqrt(slopes @ covariance @ slopes))
            parameters["R0_raw"] = beta * step

        susceptible = level[0] + found.deviation
        faults, details = s.check(susceptible, found.rho)
        faults |= found.faults | {
            "not_identified": is_vague(level)
            | (jnp.abs(alpha - 1) > 0.7)
            | jnp.any(jnp.sum(design, axis=0) == 0) & (fit.weight == 0),
            "coarse_reports": is_off_step(s, step),
        }
        rho = blocks.last(found.rho)
        details |= {
            "step": jnp.asarray(step),
            "residual_sd": jnp.sqrt(fit.variance),
            "degrees_of_freedom": fit.freedom,
            "generations": {
                "row": blocks.last(jnp.arange(len(s.times))),
                "cases": jnp.where(seen, blocks.total(data.counts), jnp.nan),
                "births": blocks.total(s.births),
                "rho": rho,
                "S": blocks.last(susceptible),
                "I": infected,
                "per_pair": blocks.last(transmission["beta"] * step / s.people),
            },
        }
        run = partial(run_generations, details["generations"], alpha, "deterministic", 1, key)
        mean, forward = (run(one_step)[1][0] * rho for one_step in (True, False))
        details["predicted"] = {"mean": mean, "forward": forward}
        if shape.penalty() is not None:
            details["smoothness"] = fit.weight
        states = {
            "S": susceptible,
            "I": blocks.spread(jnp.where(blocks.last(s.valid), infected, jnp.nan), len(s.times)),
            "infections": infections,
            "rho": found.rho,
        }
        states = {name: jnp.where(data.covered, x, jnp.nan) for name, x in states.items()}
        return Reconstruction(transmission, states, parameters, faults, details)
