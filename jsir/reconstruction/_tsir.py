"""The time-series SIR model (Park 2019, §2.3): fitting it, and running a fit."""

from functools import partial
from typing import ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from .._copies import updated
from .._errors import InputError, check_choice, check_range
from .._types import Array, Key, Lanes, Params, Rows, Scalar, Vector
from ..data import MAX_CELLS, Series, by_replicate
from ..models import Model
from ..numerics import (
    Sampler,
    Z,
    as_key,
    crossings,
    kernel,
    minimise,
    regress,
    solve_large,
    steadied,
)
from ..results import Estimate, Result, over_cycles
from ._incidence import Blocks, reports
from ._method import Reconstruction, on_log_scale, rows_in_step
from ._regression import (
    Regressing,
    band,
    basis_size,
    is_vague,
    level_parameters,
    log_linear_beta,
    with_other_level,
)
from ._setting import Setting, is_off_step

_PROCESSES = ("deterministic", "poisson", "negbin")
_State = tuple[Lanes, Lanes]  # S and I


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
        steps, needed = (len(series) - 1) // rows, basis_size(model.shape) + 4
        if steps < needed:
            raise InputError(f"The series has {steps} generations, but TSIR needs {needed} here.")
        return updated(super().bind(model, params, series), _rows=rows)

    def __call__(self, s: Setting, key: Key) -> Reconstruction:
        data, blocks, shape = reports(s, zeros=False), Blocks(self._rows), s.model.shape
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
            projection = solve_large(steadied(design.T @ design), design.T)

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
        uninformed = jnp.any(jnp.sum(design, axis=0) == 0) & (fit.weight == 0)
        vague = is_vague(level) | (jnp.abs(alpha - 1) > 0.7) | uninformed
        faults |= found.faults | {"not_identified": vague, "coarse_reports": is_off_step(s, step)}
        rho = blocks.last(found.rho)
        details |= {"step": jnp.asarray(step), "residual_sd": jnp.sqrt(fit.variance)}
        details["degrees_of_freedom"] = fit.freedom
        details["generations"] = {
            "row": blocks.last(jnp.arange(len(s.times))),
            "cases": jnp.where(seen, blocks.total(data.counts), jnp.nan),
            "births": blocks.total(s.births),
            "rho": rho,
            "S": blocks.last(susceptible),
            "I": infected,
            "per_pair": blocks.last(transmission["beta"] * step / s.people),
        }
        table = details["generations"] | {"alpha": alpha}
        run = partial(_generations, table, "deterministic", 1, key)
        mean, forward = (run(one_step)[1][0] * rho for one_step in (True, False))
        details["predicted"] = {"mean": mean, "forward": forward}
        if shape.penalty() is not None:
            details["smoothness"] = fit.weight
        infectious = blocks.spread(jnp.where(blocks.last(s.valid), infected, jnp.nan), len(s.times))
        states = {"S": susceptible, "I": infectious, "infections": infections, "rho": found.rho}
        states = {name: jnp.where(data.covered, x, jnp.nan) for name, x in states.items()}
        own = Reconstruction(transmission, states, parameters, faults, details)
        return with_other_level(own, found.other_level)


def _generations(table: Params, process: str, lanes: int, key: Key, one_step: bool) -> _State:
    """S and I, by replicate and generation."""

    def step(state: _State, k: Array) -> tuple[_State, _State]:
        if one_step:
            state = jnp.full(lanes, table["S"][k]), jnp.full(lanes, table["I"][k])
        (susceptible, infectious), draw = state, Sampler(key, lanes, k)
        new = table["per_pair"][k] * susceptible * infectious ** table["alpha"]
        if process == "negbin":  # each case is the start of a birth process
            new = new * draw.gamma(infectious) / jnp.maximum(infectious, 1e-100)
        new = jnp.minimum(new if process == "deterministic" else draw.poisson(new), susceptible)
        state = susceptible + table["births"][k + 1] - new, new
        return state, state

    start = jnp.full(lanes, table["S"][0]), jnp.full(lanes, table["I"][0])
    later = jax.lax.scan(step, start, jnp.arange(len(table["S"]) - 1))[1]
    return jnp.vstack([start[0], later[0]]).T, jnp.vstack([start[1], later[1]]).T


_run = kernel(_generations)


def simulate_tsir(
    fit: Result,
    *,
    process: str = "negbin",
    one_step: bool = False,
    replicates: int = 1,
    key: Key | int = 0,
) -> pd.DataFrame:
    """Simulate a TSIR fit over its own generations, from its first state and with its births.

    With the symbols of `TSIR`, I[j+1] has the mean b(t[j]) S[j] I[j]^alpha, and is at most S[j].
    Then S[j+1] = S[j] + B[j+1] - I[j+1], with B the births.

    Args:
        fit: A result of the TSIR method.
        process: "deterministic", "poisson", or "negbin" with the number infectious as its size.
        one_step: Start each generation from the reconstructed state, not from the last simulated.
        replicates: How many runs.
        key: A JAX random key, or a seed.

    Returns:
        The columns `replicate`, `time`, `cases` (the infections times `rho`), `S` and `I`.

    Examples:
        >>> import jsir
        >>> series = jsir.Series(range(10), [4, 9, 17, 33, 60, 96, 125, 118, 81, 45])
        >>> known = {"gamma": 1.0, "rho": 1.0, "population": 800}
        >>> fit = jsir.fit(jsir.sir(), series, method=jsir.TSIR(), fixed=known)
        >>> runs = jsir.simulate_tsir(fit, process="poisson", replicates=3)
        >>> len(runs), list(runs)
        (30, ['replicate', 'time', 'cases', 'S', 'I'])
    """
    table = fit.details.get("generations")
    if table is None or not np.isfinite(table["per_pair"]).all():
        raise InputError("Only a TSIR fit that has estimates can be simulated in generations.")
    check_choice("process", process, _PROCESSES)
    check_range("replicates", replicates, 1, MAX_CELLS // len(table) - 1)
    arrays = {name: table[name].to_numpy() for name in ("S", "I", "per_pair", "births")}
    arrays["alpha"] = np.asarray(fit.parameters["alpha"].estimate)
    susceptible, infectious = _run(arrays, process, replicates, as_key(key), one_step)
    runs = {"cases": infectious * table["rho"].to_numpy(), "S": susceptible, "I": infectious}
    return by_replicate(table["time"].to_numpy(), runs)


def comparable(result: Result, series: Series) -> Result:
    """With β as the other methods mean it: R0 times the rate of leaving I.

    TSIR's own β belongs to its exponent and step.
    """
    if "corrected" not in result.columns("transmission") or "R0" not in result.parameters:
        return result
    table, r0 = result.transmission, result.parameters["R0"]
    leaving = result.params.get("gamma", 1 / series.interval) + result.params.get("mu", 0.0)
    lower, upper = (end and end * leaving for end in (r0.lower, r0.upper))
    beta = Estimate(r0.estimate * leaving, lower, upper)
    names = {"beta": "corrected", "lower": "corrected_lower", "upper": "corrected_upper"}
    rates = {name: table[old] * result.details["step"] * leaving for name, old in names.items()}
    return updated(
        result,
        parameters=result.parameters | {"beta": beta, "beta_raw": result.parameters["beta"]},
        params=result.params | {"beta": beta.estimate},
        transmission=table.assign(beta_raw=table["beta"], **rates).drop(columns=[*names.values()]),
        season=over_cycles(series, rates["beta"], result.details.get("period")),
        problems=[p for p in result.problems if not p.message.startswith("As alpha is")],
    )
