"""Starting values that SIR theory draws from the counts. They need only be near an optimum."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np

from ..._types import Array, Rows, Scalar
from ...data import COMPLETE, WEEKDAY, WINDOW, Series, total
from ...numerics import interpolated
from ...outline import Role
from .._model import Model

Guess = dict[Role, Array]


class Evidence:
    """What the reports say directly, given the parameters that are `known`. Built while tracing."""

    def __init__(self, model: Model, series: Series, known: Mapping[Role, Array]) -> None:
        self.roles = {domain.role for domain in model.parameters(series).values()}
        self.known, self.series = dict(known), (series := total(series))
        if Role.REPORTING not in self.roles:
            self.known[Role.REPORTING] = jnp.asarray(series.columns.get("rho", np.ones(1)))[0]
        self.people = known.get(Role.POPULATION, 10 * jnp.nansum(series.rough))
        self.durations, self.own = series.durations, series.unpadded
        self.times, self.span = series.times - series.start, series.times[-1] - series.start
        if series.delays is not None:
            self.times -= series.delays @ np.arange(len(series.delays)) * series.interval
        self.is_stock = all(flow.name != model.observe for flow in model.flows)
        self.is_infection = model.observe == "infection"
        levels = series.rough / (1.0 if self.is_stock else self.durations)
        for name in (name for name in (WEEKDAY, COMPLETE, WINDOW) if name in series.columns):
            levels /= jnp.maximum(series.columns[name], 1e-3)
        self.levels = jnp.where(self.own, interpolated(self.times, levels, ~jnp.isnan(levels)), 0.0)
        self.floor = 0.5 / (1.0 if self.is_stock else series.interval)

    def infections(self, gamma: Scalar) -> Rows:
        """Reported infections in each row."""
        return self.levels * self.durations * (gamma if self.is_stock else 1.0)

    def infectious(self, level: Scalar, gamma: Scalar, growth: Scalar | float = 0.0) -> Scalar:
        """The reported number infectious at a level of reports."""
        return level / (1.0 if self.is_stock else gamma + growth * self.is_infection)

    def rho(self, reported: Scalar, true: Scalar) -> Scalar:
        share = jnp.minimum(reported / jnp.maximum(true, 1e-9), 0.9)
        return jnp.maximum(self.known.get(Role.REPORTING, share), 1e-9)

    def latency(self, gamma: Scalar) -> Scalar:
        return self.known.get(Role.LATENCY, 2 * gamma)

    def guess(self, spread: Scalar, susceptible: Scalar, rho: Scalar, gamma: Scalar) -> Guess:
        """For so many infections in a unit of time from each case, among so many susceptibles."""
        typical = jnp.maximum(self.infectious(self.levels.mean(where=self.own), gamma) / rho, 1.0)
        curbed = typical ** (1 - self.known.get(Role.EXPONENT, 1.0))
        return {
            Role.TRANSMISSION: spread * self.people / jnp.maximum(susceptible, 1.0) * curbed,
            Role.REMOVAL: gamma,
            Role.LATENCY: self.latency(gamma),
            Role.REPORTING: rho,
        }

    def peak(self) -> tuple[Scalar, Scalar]:
        """The time and level of the highest report, judged with up to four neighbours."""
        window, k = jnp.clip(self.own.sum() // 8, 1, 5), np.arange(len(self.own))
        totals = jnp.append(0.0, jnp.cumsum(self.levels))
        first = k - window // 2
        before, after = (totals[jnp.clip(end, 0, len(k))] for end in (first, first + window))
        row = jnp.argmax((after - before) * self.own)
        return self.times[row], self.levels[row]


def _each(function: Callable[..., Guess], *options: Array | list) -> Guess:
    """The results for every combination of the options, along the first axis."""
    grids = jnp.meshgrid(*map(jnp.asarray, options), indexing="ij")
    return jax.vmap(function)(*(grid.ravel() for grid in grids))


def _attack_rate(r: Scalar) -> Scalar:
    """The root of z = 1 - exp(-r z), by Newton's method from above."""

    def improve(_: int, z: Scalar) -> Scalar:
        return z - (z + jnp.expm1(-r * z)) / jnp.maximum(1 - r * jnp.exp(-r * z), 1e-12)

    return jax.lax.fori_loop(0, 12, improve, jnp.clip(2 * (r - 1), 1e-9, 1.0))


def for_outbreak(data: Evidence) -> Guess:
    """Match the early growth, the total, and either the first level or the time of the peak."""
    (peak_time, peak), known = data.peak(), data.known
    risen = jnp.argmax(data.levels >= 0.6 * peak)
    rising = data.own & (np.arange(len(data.own)) <= jnp.maximum(risen, 2))
    weights = rising * jnp.minimum(data.levels / data.floor + 0.2, 20)
    weights, logs = weights / weights.sum(), jnp.log(data.levels + data.floor)
    offsets = data.times - weights @ data.times
    slope = jnp.maximum(weights @ (offsets * logs) / (weights @ offsets**2), 1 / data.span)
    susceptible = known.get(Role.SUSCEPTIBLE, 0.99 * data.people)

    def one(gamma: Scalar, factor: Scalar, by_peak: Scalar) -> Guess:
        gamma, growth = jnp.maximum(gamma, 1e-6 * slope), factor * slope
        delayed = (Role.LATENCY in data.roles) * growth / jnp.maximum(data.latency(gamma), 1e-9)
        spread = (growth + gamma) * (1 + delayed)
        final = susceptible * _attack_rate(jnp.minimum(spread / gamma, 50.0))
        rho = data.rho(data.infections(gamma).sum(), final)
        before_peak = 4 * peak * jnp.exp(-jnp.minimum(growth * peak_time, 30.0))
        level = jnp.where(by_peak, before_peak, jnp.exp(weights @ (logs - growth * data.times)))
        i0 = jnp.minimum(data.infectious(level, gamma, growth) / rho, 0.2 * data.people)
        counts = {Role.INFECTIOUS: i0, Role.SUSCEPTIBLE: susceptible - i0}
        return data.guess(spread, susceptible, rho, gamma) | counts

    vague = slope * np.array([1, 0.3, 3, 0.1, 10])
    return _each(one, jnp.ravel(known.get(Role.REMOVAL, vague)), [1, 0.7, 1.5], [False, True])


def for_recurrence(data: Evidence) -> Guess:
    """Births balance infections in the long run, and each case leads to one more on average."""
    known, usual = data.known, data.series.interval
    rate = known.get(Role.DEATH, 0.0) + known.get(Role.WANING, 0.0)
    supply = known.get(Role.BIRTHS, rate * data.people) * data.durations
    supply = data.series.columns.get("births", supply)

    def one(gamma: Scalar, r0: Scalar) -> Guess:
        gamma = jnp.maximum(gamma, 1e-6 / usual)
        reported = data.infections(gamma)
        infected = reported.mean(where=data.own) / jnp.maximum(known.get(Role.REPORTING, 0.5), 1e-9)
        guessed = infected / (1 - 1 / r0)
        births = jnp.where(supply.any(), supply, guessed * data.own)
        rho = data.rho(reported.sum(), births.sum())
        surplus = jnp.cumsum(births - reported * births.sum() / reported.sum()).mean(where=data.own)
        beta = known.get(Role.TRANSMISSION, 0.0)
        mean = data.people / jnp.where(beta > 0, beta / gamma, r0)
        s0 = known.get(Role.SUSCEPTIBLE, jnp.maximum(mean - surplus, mean / 4))
        return data.guess(gamma, jnp.maximum(s0 + surplus, s0 / 4), rho, gamma) | {
            Role.INFECTIOUS: data.infectious(data.levels[:2].mean() + data.floor, gamma) / rho,
            Role.SUSCEPTIBLE: s0,
            Role.DEATH: jnp.where(supply.any(), gamma / 2000, guessed / usual / data.people),
        }

    gammas = known.get(Role.REMOVAL, np.array([1, 0.4]) / usual)
    return _each(one, jnp.ravel(gammas), [12, 6, 24, 3, 1.5])


def in_proportion(guess: Guess) -> Guess:
    """Values of the usual size for the roles of which the counts say nothing direct."""
    gamma = guess[Role.REMOVAL]
    return {
        Role.NOISE: 0.1 / gamma**0.5,
        Role.DEATH: gamma / 2000,
        Role.WANING: gamma / 50,
        Role.GENERATION_VARIANCE: gamma**-2,
        Role.EXPOSED: guess[Role.INFECTIOUS],
    }
