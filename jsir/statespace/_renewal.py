"""The renewal process (Park 2019, eqs. 17 to 19)."""

from collections.abc import Callable
from dataclasses import asdict
from functools import lru_cache
from math import ceil
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Array, Params, Scalar, Values
from ..data import Law, Series
from ..models import STANDARD, Model, Parameter, Role, effective, is_plain_sir, names_read
from ..numerics import Streams, euler_lotka, form_of, is_array, is_traced, one_off
from ._dynamics import Dynamics
from ._hazard import Hazard
from ._process import SLACK
from ._state import People, Row, State

_MAX_LAGS = 5000
_GENERATIONS, _LEAST_GENERATIONS = 8, 3  # that the history spans


def _exponential(p: Values) -> Scalar:
    return p["gamma"] ** -2


_VARIANCE = {"generation_variance": Parameter(default=_exponential, role=Role.GENERATION_VARIANCE)}

_weights = one_off(lambda process, p, dt: process.weights(p, dt))


@lru_cache(maxsize=64)  # the series of a batch ask for the same
def _check_once(form: tuple, values: tuple, dt: float) -> None:
    _check(form[0].unflatten(form[1:]), values, dt)


def _check(process: "Renewal", values: tuple, dt: float) -> None:
    """That the steps and the history of a process can hold this generation interval."""
    p = {name: np.array(x) for name, x in values}
    weights, ages = np.asarray(_weights(process, p, dt)), np.arange(1, process.lags + 1) * dt
    if not weights[-1] * process.lags < 0.1:
        cause = "The history is too short for this generation interval"
        raise InputError(f"{cause}; raise option `lags`.")
    variance, wanted = weights @ (ages - weights @ ages) ** 2, p["generation_variance"]
    if (
        not (process.density or process.generation)
        and abs(variance - wanted) > 0.25 * wanted + dt / p["gamma"]
    ):
        raise InputError(
            f"These steps give the generation interval a variance of {variance:.3g}, not "
            f"{wanted:.3g}; shorten option `step`, or raise option `lags`."
        )


def check_mean(law: Law, params: Params) -> None:
    """R0 is beta/gamma, so gamma has to be that of the law."""
    if not is_traced(gamma := params["gamma"]) and abs(gamma * law.mean - 1) > 1e-3:
        cause = f"This generation interval has a mean of {law.mean:.6g}"
        raise InputError(f"{cause}, so set gamma to {1 / law.mean:.6g}, not to {gamma:.6g}.")


class Renewal(Hazard):
    """The hazard process of `sir()`, with infectiousness that depends on the time since infection.

    In the force of infection, I is replaced by the earlier infections, each weighted by the density
    of the generation interval at its age and by the mean infectious period. R0 keeps its meaning.
    The `i0` first cases are newly infected. With i the infections in a step of length dt, and g[j]
    the chance of a generation interval of j steps (Park 2019, eqs. 17 to 19),

        I(t) = Σ g[j] i(t - j dt) / ((gamma + mu) dt).

    The generation interval is gamma-distributed, with mean 1/`gamma` and the variance
    `generation_variance`, which is that of an exponential unless given. Its density is taken at
    whole steps, and then tilted so that the mean is exact.

    Args:
        step: The longest step; a tenth of a generation, or one report, unless given.
        raw_rates: Leave out the tilt, as Park does, and the dwell-time correction.
        density: `density(age, params)`, for any other distribution. It need not be normalised, and
            is not tilted. What it reads from `params` are parameters of the model.
        lags: How many steps of history to keep; eight generations' worth, or more for a wide
            interval, unless given.
        exact: Use exact draws in place of the fast ones.
        generation: A law such as "lognormal(8d,4d)", in place of the gamma law. Set `gamma` to the
            reciprocal of its mean.
    """

    name: ClassVar[str] = "renewal"
    takes_groups: ClassVar[bool] = False
    density: Callable[[Scalar, Values], Scalar] | None = eqx.field(static=True, default=None)
    lags: Any = eqx.field(static=True, default=None)
    generation: Any = eqx.field(static=True, default=None, kw_only=True)

    def adapt(self, model: Model) -> Model:
        if not is_plain_sir(model):
            cause = "The renewal process takes the sir model without stages"
            raise InputError(f"{cause}; set generation_variance to narrow the generation interval.")
        if (density := self.density) is None:
            return model if self.generation else model.with_parameters(_VARIANCE)
        if self.generation:
            raise InputError("Give the renewal process a `density` or a law, not both.")
        names = names_read(lambda p: density(jnp.ones(()), p), STANDARD)
        return model.with_parameters({name: STANDARD.get(name, Parameter()) for name in names})

    def settings(self) -> dict:
        law = {"generation": asdict(self.generation)} if self.generation else {}
        return super().settings() | {"lags": self.lags, "own": self.density is not None} | law

    def bind(self, params: Params, series: Series, turnover: float | None = None) -> Self:
        bound, law = self, self.generation
        if law is not None:
            law = Law(**law) if isinstance(law, dict) else law
            law = Law.of(law, series.clock, series.interval, "generation")
            check_mean(law, params)
            bound = updated(self, generation=law)
        if self.step is None or self.lags is None:
            if is_traced(params["gamma"]) or not params["gamma"] > 0:
                needs = "the renewal process needs option `step` and option `lags`"
                raise InputError(f"Unless gamma is a known positive number, {needs}.")
            gamma = float(params["gamma"])
            step = series.interval / max(ceil(10 * gamma * series.interval - SLACK), 1)
            bound = updated(bound, step=step if self.step is None else self.step)
            variance = law.sd**2 if law else params.get("generation_variance", 0.0)
            span = _GENERATIONS * (1 if is_traced(variance) else max(variance * gamma**2, 1))
            lags = 20 * ceil(span / (20 * gamma * bound._usual(series)) - SLACK)
            bound = updated(bound, lags=lags if self.lags is None else self.lags)
        if bound.lags not in range(2, _MAX_LAGS + 1):
            cause = f"The history must have from 2 to {_MAX_LAGS:,} steps, not {bound.lags}"
            raise InputError(f"{cause}; change option `step` or option `lags`.")
        if not is_traced(params):
            p = {"generation_variance": _exponential(params)} | dict(params)
            read = p if self.density else ("gamma", "generation_variance")
            values = tuple((name, float(p[name])) for name in read if np.ndim(p[name]) == 0)
            if any(map(is_array, jax.tree.leaves(bound))):  # a subclass's, which cannot be a key
                _check(bound, values, bound._usual(series))
            else:
                _check_once(form_of(bound), values, bound._usual(series))
        return bound

    def _usual(self, series: Series) -> float:
        return series.interval / max(ceil(series.interval / self.length(series) - SLACK), 1)

    def weights(self, p: Values, dt: Scalar) -> Array:
        """The chances of a generation interval of 1, 2, ... `lags` steps."""
        ages = jnp.arange(1, self.lags + 1)
        if (density := self.density) is not None:
            values = jax.vmap(lambda age: jnp.asarray(density(age, p), float))(ages * dt)
            return values / values.sum()
        # Float32, since iterated filtering does this for every particle.
        ages, mean = (jnp.asarray(x, jnp.float32) for x in (ages, 1 / (p["gamma"] * dt)))
        if law := self.generation:
            chances = law.chances(fine := law.mean / 100)
            heights = jnp.interp(ages * dt, fine * np.arange(len(chances)), chances, right=0.0)
            logs = jnp.log(heights + 1e-30).astype(jnp.float32)
        else:
            shape = jnp.asarray(p["gamma"] ** -2 / p["generation_variance"], jnp.float32)
            logs = (shape - 1) * jnp.log(ages / mean) - shape * (ages / mean - 1)
        weights = jax.nn.softmax(logs)
        for _ in range(0 if self.raw_rates else 4):  # Newton's method
            centre = jnp.sum(weights * ages)
            variance = jnp.sum(weights * (ages - centre) ** 2)
            logs += (ages - mean) * (mean - centre) / (variance + 0.05)
            weights = jax.nn.softmax(logs)
        return jnp.where(self.lags < _LEAST_GENERATIONS * mean, jnp.nan, weights)

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        number = effective(dynamics.model, p, people, dynamics.by_role(Role.EXPONENT, 1.0))
        dt = jnp.asarray(self._usual(dynamics.series))
        chances, ages = self.weights(p, dt).astype(float), jnp.arange(1, self.lags + 1) * dt
        return euler_lotka(jnp.asarray(number), chances, ages)

    def initial(self, dynamics: Dynamics, key: Array, lanes: int, scoring: bool = False) -> State:
        state = super().initial(dynamics, key, lanes, scoring)
        history = jnp.zeros((self.lags, lanes), jnp.float32)
        return state._replace(memory=history.at[-1].set(state.people["I"].astype(jnp.float32)))

    def advance(self, dynamics: Dynamics, row: Row, state: State, key: Array) -> State:
        """The memory holds the infections in each of the last steps, the oldest first."""
        steps, p = self.steps(dynamics.series, row), dynamics.at(row.start, row)
        is_padding = dynamics.series.is_padding(row.duration)  # too brief for a history
        dt = jnp.where(is_padding, self._usual(dynamics.series), row.duration / steps)
        weights = dynamics.in_lanes(lambda q: self.weights(q, dt), p).reshape(self.lags, -1)
        weights = (weights[::-1] / ((p["gamma"] + p["mu"]) * dt)).astype(jnp.float32)
        entries = [k for k, c in enumerate(dynamics.channels) if c.target == "I"]

        def step(streams: Streams, k: Array, state: State) -> State:
            ring = jnp.asarray(state.memory)  # in which the oldest entry is at k
            turned = weights[(jnp.arange(self.lags) - k) % self.lags]
            prevalence = {"I": jnp.sum(turned * ring, axis=0).astype(float)}
            state, moves = self.one_step(
                dynamics, row, streams, k, state, state.people | prevalence
            )
            infected = jnp.asarray(sum(moves[j] for j in entries), jnp.float32)
            ring = ring.at[k % self.lags].set(infected)
            return state._replace(memory=ring)

        state = self.through(dynamics, row, step, state, key)
        return state._replace(memory=jnp.roll(jnp.asarray(state.memory), -steps, axis=0))
