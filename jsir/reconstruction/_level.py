"""The level of the susceptibles and the reporting rate, for the recursive methods.

Peak-to-peak iteration (PTPI) asks that S be the same at the first and last peak. That is one
equation. If `rho` is known it gives `s0`, but only through the few susceptibles who die, so 1% in
`rho` can move `s0` by a quarter. If `rho` is not known, the equation is solved for it, which it
fixes well, and S is taken as a share of the population. The level then comes from how much faster
cases grow when susceptibles are many.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from .._types import Array, Ends, Index, Interval, Number, Rows, Scalar
from ..models import is_constant
from ..numerics import (
    Z,
    crossings,
    detrended,
    mean_of_defined,
    minimise,
    moving_sum,
    shifted,
    where,
)
from ._cycles import Cycles
from ._incidence import Reports, precision
from ._recursions import compartments, si_method
from ._setting import Setting

_LEAST_DECAY = 0.01  # share of an error in S that must decay between the peaks for PTPI to work
_LEAST_SIGNAL = 4.0  # least ratio of the variance in S from year to year to that of its error
_DRIFT = 1.5  # how much more S must vary with a constant rho before rho is allowed to vary


class AffineS(NamedTuple):
    """S = base + s0 by_start + scale by_cases, with `scale` infections to each count."""

    base: Array
    by_start: Array
    by_cases: Array

    @staticmethod
    def of(s: Setting, counts: Rows) -> "AffineS":
        def susceptible(x: Array) -> Rows:
            return compartments(s, x[1] * counts, x[0])["S"]

        base, along = jax.linearize(susceptible, jnp.zeros(2))
        return AffineS(base, *jax.vmap(along)(jnp.eye(2)))

    def __call__(self, s0: Number, scale: Number) -> Array:
        return self.base + s0 * self.by_start + scale * self.by_cases

    def between(self, a: Index, b: Index, growth: Number = 1.0) -> "AffineS":
        """The change in S, beyond any that keeps pace with this growth of the population."""
        return AffineS(*(x[b] - growth * x[a] for x in self))

    def periodic_s0(self, scale: Number) -> Scalar:
        """Of a change `between` rows: the `s0` that makes it zero, which is PTPI's limit."""
        return -self(0.0, scale) / self.by_start

    def periodic_scale(self, s0: Number) -> Scalar:
        return -self(s0, 0.0) / self.by_cases


class Level(NamedTuple):
    s0: Scalar
    ends: Ends  # of the interval for s0; NaN where it is open
    rho: Rows
    rho_ends: Ends  # as factors
    by_start: Rows  # how S moves with s0
    details: dict[str, Array]


def _half_window(s: Setting, cycles: Cycles) -> Array:
    return jnp.maximum(2 * cycles.lag, round(2 * (s.period or 0) / s.series.interval))


def _local_balance(s: Setting, counts: Rows, cycles: Cycles) -> Rows:
    """Cases over births in a moving window (Jagan's eq. 60, by subintervals)."""
    half = _half_window(s, cycles)

    def smoothed(x: Rows) -> Rows:
        return lax.fori_loop(0, 2, lambda _, x: moving_sum(s.masked(x, 0.0), half), x)

    births = smoothed(s.births)

    def rebalance(_: int, rho: Rows) -> Rows:
        return rho * jnp.maximum(smoothed(counts / rho) / births, 1e-9)

    return lax.fori_loop(0, 3, rebalance, jnp.ones_like(births))


def _profile(s: Setting, data: Reports, relative: Rows, cycles: Cycles, *line: Rows) -> Interval:
    """The `s0`, and its interval, at which S = at_zero + s0 slope leaves β nearest to seasonal.

    Slow changes are taken out, so that a trend in β, reporting or population is not mistaken for
    the effect of susceptibles.
    """
    if s.period is None:
        return jnp.full(3, jnp.nan)
    at_zero, slope = line
    log_per_case = jnp.log(si_method(s, data.counts / relative, 1.0)[1])
    used = jnp.isfinite(log_per_case) & data.seen & (s.times - s.times[0] > 2 * s.generation)
    weights = jnp.where(used, precision(data.counts), 0.0)
    bins = min(max(round(s.period / s.series.interval), 1), 26)
    season = jnp.round((s.times - s.times[0]) * (bins / s.period)).astype(int) % bins
    half = jnp.maximum(cycles.lag, round(2 * s.period / s.series.interval))
    in_season = jax.ops.segment_sum(weights, season, bins) + 1e-9
    in_window = moving_sum(weights, half) + 1e-9

    def unexplained(x: Rows) -> Rows:
        x = jnp.where(used, x, 0.0)
        x = x - (jax.ops.segment_sum(weights * x, season, bins) / in_season)[season]
        return x - moving_sum(weights * x, half) / in_window

    least = jnp.max(jnp.where(data.covered, -at_zero / slope, -jnp.inf))
    sd_s = jnp.std(at_zero + least * slope, where=data.covered)
    most = 300 * sd_s if s.population is None else 0.8 * s.mean(s.population) - least
    low, high = jnp.log(0.1 * sd_s), jnp.log(jnp.maximum(most, sd_s))

    def residuals(x: Scalar) -> Rows:
        return unexplained(log_per_case - jnp.log(at_zero + (least + jnp.exp(x)) * slope))

    def cost(x: Scalar) -> Scalar:
        return used.sum() * jnp.log(jnp.sum(weights * residuals(x) ** 2))

    best = minimise(cost, low, high, rounds=4)
    # Residuals are correlated, so the threshold is scaled by a sandwich estimate.
    residual, change = jax.jvp(residuals, (best,), (1.0,))
    scores, radius = weights * residual * change, cycles.lag // 4 + 1
    actual = jnp.sum(moving_sum(scores, radius) ** 2, where=s.valid) / (2 * radius + 1)
    assumed = jnp.sum(weights * residual**2) / used.sum() * jnp.sum(weights * change**2)
    ends = crossings(cost, best, low, high, cost(best) + Z**2 * jnp.maximum(actual / assumed, 1.0))
    # Where every year is alike, all that is left of S is the error of the reports, summed, and what
    # the bins miss. The growth rates share those, and would seem to fix the level.
    susceptible = at_zero + (least + jnp.exp(best)) * slope
    scale = jnp.std(jnp.diff(susceptible) - s.births[1:], where=s.valid[1:]) / s.std(data.counts)
    logs = s.masked(unexplained(jnp.log(jnp.maximum(data.counts, 0.5))))
    curvature = (shifted(logs, 1) - 2 * logs + shifted(logs, -1)) * scale
    error = mean_of_defined((curvature * data.counts) ** 2 / 6) * half / 6 + (2 * sd_s / bins) ** 2
    identified = mean_of_defined(unexplained(susceptible) ** 2, weights) > _LEAST_SIGNAL * error
    return least + jnp.exp(jnp.append(best, jnp.where(identified, ends, jnp.nan)))


def mean_level(s: Setting, data: Reports, cycles: Cycles) -> Interval:
    """The mean of S, by a way that slow errors in `rho` or the births cannot bias."""
    rho = _local_balance(s, data.counts, cycles) if s.rho is None else s.rho
    changes = s.edge_filled(detrended(jnp.cumsum(s.births - data.counts / rho), s.valid))
    found = _profile(s, data, rho, cycles, changes, jnp.ones_like(changes))
    if s.rho is not None:
        return found
    # The balance takes S to be the same at both ends of a window, and the level scales with rho.
    error = Z * 2**0.5 * s.std(changes) / (2 * _half_window(s, cycles) * s.mean(s.births))
    reach = jnp.hypot(jnp.log(found[1:] / found[0]), error)
    return found.at[1:].set(found[0] * jnp.exp(reach * jnp.array([-1.0, 1.0])))


def find_level(s: Setting, data: Reports, cycles: Cycles, varying: bool | None) -> Level:
    """For a population with births or waning, where `rho` or `s0` is unknown."""
    (a, b), given = cycles.ends, s.params.get("s0")
    relative = jnp.ones_like(data.counts) if s.rho is None else s.rho
    affine = AffineS.of(s, data.counts / relative)
    guess = s.mean(s.births) * cycles.lag if s.population is None else 0.05 * s.population[0]
    typical = guess if given is None else given
    details = {}
    if s.rho is None and varying is not False and is_constant(s.waning, 0):
        local = _local_balance(s, data.counts, cycles)
        other = AffineS.of(s, data.counts / local)
        paths = (p(typical, p.between(a, b).periodic_scale(typical)) for p in (affine, other))
        steady, drifting = (jnp.std(path, where=data.covered) for path in paths)
        details["rho_varies"] = varies = jnp.asarray(varying or steady > _DRIFT * drifting)
        relative, affine = where(varies, (local, other), (relative, affine))
    drift = affine.between(a, b)
    decay = -drift.by_start / affine.by_start[a]
    balance = affine.between(a, b, s.people[b] / s.people[a])
    converges = decay >= _LEAST_DECAY

    def mismatch(s0: Number, scale: Number) -> Scalar:
        """The standard error of the premise that S is the same at two peaks."""
        return 2**0.5 * jnp.std(affine(s0, scale), where=cycles.peaks, ddof=1)

    slope, scale, factors = affine.by_start, jnp.ones(()), jnp.ones(2)
    if s.rho is not None:

        def by_ptpi() -> Interval:
            s0 = drift.periodic_s0(1.0)
            return s0 + Z * mismatch(s0, 1.0) / drift.by_start * jnp.array([0.0, 1.0, -1.0])

        def by_profile() -> Interval:
            return _profile(s, data, relative, cycles, affine(0.0, 1.0), slope)

        details["by_ptpi"] = converges
        found = lax.cond(converges, by_ptpi, by_profile)
    else:
        slope = affine.by_start - balance.by_start / balance.by_cases * affine.by_cases
        if given is None:
            at_zero = affine(0.0, balance.periodic_scale(0.0))
            found = _profile(s, data, relative, cycles, at_zero, slope)
        else:
            found = jnp.full(3, given, float)
        scale = balance.periodic_scale(found[0])
        by_level = balance.by_start * (found[2] - found[1]) / 2
        error = jnp.hypot(Z * mismatch(found[0], scale), by_level) / jnp.abs(
            scale * balance.by_cases
        )
        factors = jnp.exp(error * jnp.array([-1.0, 1.0]))
        if given is None:  # the swings of S, and so its level, are in proportion to the scale
            usual = jnp.mean(affine(found[0], scale), where=data.covered)
            reach = jnp.hypot(found[1:] / found[0] - 1, (factors - 1) * usual / found[0])
            found = found.at[1:].set(found[0] * (1 + reach * jnp.array([-1.0, 1.0])))

    perturbed = drift.periodic_s0(scale / 1.01)
    details |= {
        "contraction": 1 - decay,
        "s_at_first_peak": affine(found[0], scale)[a],
        "s0_if_rho_1_percent_higher": jnp.where(converges, perturbed, jnp.nan),
        "balancing_rho": mean_of_defined(relative, s.valid) / drift.periodic_scale(typical),
    }
    return Level(found[0], found[1:], relative / scale, factors, slope, details)
