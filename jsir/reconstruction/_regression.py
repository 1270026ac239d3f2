"""What TSIR and gradient matching share: S from the running totals, and a log-linear β."""

from typing import ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp

from .._errors import InputError, check_choice
from .._types import Array, Design, Flag, Interval, Matrix, Number, Params, Rows, Scalar, Vector
from ..data import Series
from ..models import Model, Transmission
from ..numerics import Z, detrended, form_of, mean_of_defined, recur
from ._cumulative import REGRESSIONS, regress_births
from ._cycles import find_cycles
from ._incidence import Reports
from ._level import mean_level
from ._method import Method, Reconstruction, on_log_scale
from ._setting import Setting

_basis_sizes: dict[object, int] = {}


class Susceptibles(NamedTuple):
    """S = level + deviation."""

    deviation: Rows
    level: Number | None  # `None` if it has to be estimated
    rho: Rows
    rho_error: Scalar  # of its logarithm
    faults: dict[str, Flag]
    other_level: Interval | None = None  # by a way that slow errors in S cannot bias

    def range(self, s: Setting) -> tuple[Scalar, Scalar, Scalar]:
        """The level at which S reaches zero, and the logarithms of the least and most to add."""
        least, sd_s = -self.deviation.min(), s.std(self.deviation)
        most = 300 * sd_s if s.population is None else s.mean(s.population) - least
        return least, jnp.log(0.02 * sd_s), jnp.log(jnp.maximum(most, sd_s))


class Regressing(Method):
    takes: ClassVar[tuple[str, ...]] = (*Method.takes, "s_mean", "i0")
    regression: str = eqx.field(static=True, default="spline")

    def bind(self, model: Model, params: Params, series: Series) -> Self:
        check_choice("regression", self.regression, REGRESSIONS)
        if len({"s0", "s_mean", "susceptibles"} & {*params, *series.columns}) > 1:
            raise InputError("Give only one of s0, s_mean and option `susceptibles`.")
        basis_size(model.shape)  # refuses a shape that is not log-linear
        return self

    def susceptibles(self, s: Setting, data: Reports) -> Susceptibles:
        rho, error, faults = s.rho, jnp.zeros(()), {}
        if rho is None:
            deviation, rho = regress_births(self.regression, data.counts, s.births, s.valid)
            # The totals balance only up to the difference in S between the two ends.
            error = 2**0.5 * s.std(deviation) / s.births.sum()
        elif "s0" in s.params or not s.replenished:
            start = s.params.get("s0", s.people[0])
            survival, inflow = 1 - s.mu * s.durations, s.births - data.counts / rho
            deviation = recur(start, survival[1:], inflow[1:])
            deviation = s.edge_filled(deviation - s.mean(deviation))
        else:
            # The trend is that of deaths, which the regression takes out when it estimates rho.
            deviation = s.edge_filled(detrended(jnp.cumsum(s.births - data.counts / rho), s.valid))
            share = jnp.sum(data.counts / rho) / s.births.sum()
            if "susceptibles" not in s.series.columns:
                faults["unbalanced"] = (share > 1.1) | (share < 0.4)
        level = s.params.get("s_mean")
        if "susceptibles" in s.series.columns:
            known = jnp.asarray(s.series.columns["susceptibles"])
            deviation, level = known - s.mean(known), s.mean(known)
        elif "s0" in s.params or (level is None and not s.replenished):
            i0 = s.params.get("i0", data.counts[0] / rho[0])
            level = s.params.get("s0", s.people[0] - i0) - deviation[0]
        other = None
        if s.rho is None or level is None:
            faults["no_periodicity"] = ~(cycles := find_cycles(s, data)).periodic
            if level is None:
                other = mean_level(s, data, cycles)
        return Susceptibles(deviation, level, rho, error, faults, other)


def basis_size(shape: Transmission) -> int:
    """The number of coefficients of log β. It is traced once for each form of β(t)."""
    if (form := form_of(shape)) not in _basis_sizes:
        _basis_sizes[form] = jax.eval_shape(lambda: shape.basis(jnp.zeros(1))).shape[1]
    return _basis_sizes[form]


def band(rate: Rows, slopes: Design, covariance: Matrix, prefix: str = "") -> dict[str, Rows]:
    """The delta method's 95% band, from the Jacobian of log `rate` in the coefficients."""
    factor = jnp.exp(Z * jnp.sqrt(jnp.sum(slopes @ covariance * slopes, axis=1)))
    return {f"{prefix}lower": rate / factor, f"{prefix}upper": rate * factor}


def log_linear_beta(
    s: Setting, basis: Array, scale: Rows, coefficients: Vector, covariance: Matrix
) -> tuple[dict[str, Rows], Interval]:
    """β(t) = scale exp(basis coefficients) with its band, and its mean with an interval."""
    size = basis.shape[1]
    beta, covariance = scale * jnp.exp(basis @ coefficients[:size]), covariance[:size, :size]
    shares = beta * s.spans / jnp.sum(beta * s.spans) @ basis
    mean = on_log_scale(mean_of_defined(beta, s.spans), jnp.sqrt(shares @ covariance @ shares))
    return {"beta": beta, **band(beta, basis, covariance)}, mean


def level_parameters(s: Setting, found: Susceptibles, level: Interval) -> dict[str, Interval]:
    """From the level and the ends of its interval."""
    rho = on_log_scale(s.mean(found.rho), found.rho_error)
    if s.rho is None:  # the regression takes those who die susceptible for unreported cases
        dying = level[0] * (s.mu @ s.spans) / s.births.sum()
        rho = rho.at[2].multiply(1 / jnp.maximum(1 - dying, 0.5))
    return {"s0": level + found.deviation[0], "s_mean": level, "rho": rho}


def with_other_level(r: Reconstruction, other: Interval | None) -> Reconstruction:
    """If the level of S lies outside the other interval, all that rests on it gets both intervals.

    A regression takes a slow error in S, as from a changing `rho`, for swings that leave growth
    alone. It then puts the level too high, and its own interval cannot show that.
    """
    if other is None:
        return r
    level = r.parameters["s_mean"]
    apart = (level[0] < other[1]) | (level[0] > other[2])
    ends = jnp.where(
        apart,
        jnp.stack([jnp.minimum(level[1], other[1]), jnp.maximum(level[2], other[2])]),
        level[1:],
    )
    parameters, transmission = dict(r.parameters), dict(r.transmission)
    for name in ("s_mean", "s0"):
        parameters[name] = parameters[name].at[1:].add(ends - level[1:])
    beta = parameters.get("R0", parameters["beta"])
    wanted = beta[0] * level[0] / ends[::-1] / beta[1:]
    factors = jnp.where(
        apart, jnp.stack([jnp.minimum(wanted[0], 1), jnp.maximum(wanted[1], 1)]), 1.0
    )
    for name in parameters.keys() & {"beta", "R0", "R0_raw"}:
        parameters[name] = parameters[name].at[1:].multiply(factors)
    for name in (name for name in transmission if name.endswith(("lower", "upper"))):
        transmission[name] *= factors[int(name.endswith("upper"))]
    details = {
        "s_mean_by_regression": level,
        "s_mean_by_growth": other,
        "widened": factors[1] / factors[0],
    }
    faults = r.faults | {
        "not_identified": r.faults["not_identified"] | is_vague(parameters["s_mean"])
    }
    return Reconstruction(transmission, r.states, parameters, faults, r.details | details)


def is_vague(level: Interval) -> Flag:
    return ~(level[2] < 10 * level[1])
