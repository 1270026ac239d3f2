"""A model, its known parameters and a series, as the arrays that the methods work on."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..data import Series
from ..models import Model, Params, is_constant, stages
from ..numerics import inside, moving_sum

_CLOSED_YEARS = 5  # beyond which births cannot be left out
_MANY = 0.25  # share of rows that may be zero, or missing


class Setting:
    """Built while tracing. Arrays have an entry for each row.

    A batch may have padded the series. Those rows get the usual duration and no births or cases,
    and whatever looks along the whole series must keep to its `own` rows.
    """

    def __init__(self, model: Model, params: Params, series: Series, delays: Any) -> None:
        self.model, self.params, self.series, self.delays = model, params, series, delays
        self.latent, self.infectious = stages(model)
        self.own = jnp.asarray(series.unpadded)
        self.rows, self.spans = self.own.sum(), jnp.where(self.own, series.durations, 0.0)
        self.times = series.times + jnp.cumsum(~self.own) * series.interval
        self.durations = jnp.where(self.own, series.durations, series.interval)
        self.population, self.rho = self._column("population"), self._column("rho")
        self.gamma = params.get("gamma", 1 / series.interval)
        self.waning = params.get("waning", 0.0)
        self.period = model.transmission.cycle() or series.clock.year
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

    def _column(self, name: str) -> Array | None:
        value = self.series.columns.get(name, self.params.get(name))
        return None if value is None else jnp.broadcast_to(value, len(self.series)).astype(float)

    def mean(self, values: Array) -> Array:
        return jnp.mean(values, where=self.own)

    def std(self, values: Array) -> Array:
        return jnp.std(values, where=self.own)

    def blank(self, values: Array, beyond: float = jnp.nan) -> Array:
        return jnp.where(self.own, values, beyond)

    def held(self, values: Array) -> Array:
        """With the last of its own values in the padding."""
        return jnp.where(self.own, values, values[self.rows - 1])

    def r0(self, beta: Array) -> Array:
        p = {**self.params, "gamma": self.gamma, "mu": self.mean(self.mu), "beta": beta}
        return dict(self.model.derived)["R0"](p)

    def check(self, susceptible: Array, rho: Array) -> tuple[dict[str, Array], dict[str, Any]]:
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
            "too_many_gaps": (gaps > _MANY * self.rows) | jnp.any((self.own & ~inside(seen))[1:]),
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


def is_off_step(s: Setting, step: float) -> Array:
    """For the methods that take their step for a generation."""
    return jnp.abs(jnp.log(s.generation / step)) > 0.3
