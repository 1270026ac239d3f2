"""A model, its known parameters and a series, as the arrays that the methods work on."""

from typing import Any

import jax.numpy as jnp

from .._types import Flag, Interval, Mask, Params, Rows, Scalar
from ..data import Series
from ..models import Model, is_constant, stages
from ..numerics import inside, moving_sum

_CLOSED_YEARS = 5  # beyond which births cannot be left out
_MANY = 0.25  # share of rows that may be zero, or missing

Delays = tuple[float, ...] | None  # the chances of 0, 1, 2... rows


class Setting:
    """Built while tracing. Arrays have an entry for each row.

    A batch may have padded the series. Those rows get the usual duration and no births or cases,
    and whatever looks along the whole series must keep to its `valid` rows.
    """

    def __init__(self, model: Model, params: Params, series: Series, delays: Delays) -> None:
        self.model, self.params, self.series, self.delays = model, params, series, delays
        self.latent, self.infectious = stages(model)
        self.valid = jnp.asarray(series.unpadded)
        self.rows, self.spans = self.valid.sum(), jnp.where(self.valid, series.durations, 0.0)
        self.times = series.times + jnp.cumsum(~self.valid) * series.interval
        self.durations = jnp.where(self.valid, series.durations, series.interval)
        self.population, self.rho = self._column("population"), self._column("rho")
        self.gamma = params.get("gamma", 1 / series.interval)
        self.waning = params.get("waning", 0.0)
        self.period = model.shape.cycle() or series.clock.year
        self.replenished = is_replenished(params, series)

        mu = self._column("mu")
        if mu is None:
            balanced = {"births", "population"} <= series.columns.keys()
            mu = jnp.full(len(series), series.death_rate() if balanced else 0.0)
        self.mu = mu
        self.people = jnp.ones(len(series)) if self.population is None else self.population
        rate = params.get("births", mu * self.people)
        self.births = jnp.asarray(series.columns.get("births", rate * self.spans))

        latency = 1 / params["sigma"] if self.latent else 0.0
        self.generation = latency + (1 + 1 / len(self.infectious)) / (2 * self.gamma)
        self.generation_rows = jnp.round(self.generation / series.interval).astype(int)
        waits = {"removal": latency + 1 / self.gamma, "onset": latency}
        self.delay = params.get("delay", 0.0 if delays else waits.get(model.observe, 0.0))

    def _column(self, name: str) -> Rows | None:
        value = self.series.columns.get(name, self.params.get(name))
        return None if value is None else jnp.broadcast_to(value, len(self.series)).astype(float)

    def mean(self, values: Rows | Mask) -> Scalar:
        return jnp.mean(values, where=self.valid)

    def std(self, values: Rows) -> Scalar:
        return jnp.std(values, where=self.valid)

    def masked(self, values: Rows, beyond: float = jnp.nan) -> Rows:
        return jnp.where(self.valid, values, beyond)

    def edge_filled(self, values: Rows) -> Rows:
        """With the last valid value in the padding."""
        return jnp.where(self.valid, values, values[self.rows - 1])

    def r0(self, beta: Interval) -> Interval:
        p = {**self.params, "gamma": self.gamma, "mu": self.mean(self.mu), "beta": beta}
        return dict(self.model.derived)["R0"](p)

    def check(self, susceptible: Rows, rho: Rows) -> tuple[dict[str, Flag], dict[str, Any]]:
        """The faults that any method can have, and the figures that explain them."""
        cases = jnp.asarray(self.series.cases)
        seen = ~jnp.isnan(cases)
        zeros, gaps = jnp.sum((cases == 0) & inside(cases > 0)), jnp.sum(~seen & inside(seen))
        most = jnp.inf if self.population is None else 1.001 * self.population
        half = jnp.maximum(3 * self.generation_rows, 2)  # six generations can hide an epidemic
        years = self.rows * self.series.interval / (self.series.clock.year or jnp.inf)
        faults = {
            "no_births": (years > _CLOSED_YEARS) & (not self.replenished),
            "too_many_zeros": zeros >= _MANY * jnp.sum(seen & inside(cases > 0)),
            "too_many_gaps": (gaps > _MANY * self.rows) | jnp.any((self.valid & ~inside(seen))[1:]),
            "long_gap": jnp.any(moving_sum(~seen & inside(seen), half) > 2 * half),
            "negative_susceptibles": jnp.any(susceptible <= 0),
            "excess_susceptibles": jnp.any(susceptible > most),
            # Complete reporting is estimated a little above 1 as often as below.
            "rho_above_one": jnp.any((rho > 1.02) | (rho <= 0)),
        }
        return faults, {"zeros": zeros, "gaps_filled": gaps, "births": self.births.sum()}


def is_replenished(params: Params, series: Series) -> bool:
    def is_on(name: str) -> bool:
        return name in series.columns or not is_constant(params.get(name, 0.0), 0)

    return is_on("births") or is_on("mu") or is_on("waning")


def is_off_step(s: Setting, step: float) -> Flag:
    """For the methods that take their step for a generation."""
    return jnp.abs(jnp.log(s.generation / step)) > 0.3
