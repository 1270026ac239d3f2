"""The likeliest path of a chain given all the reports, and the likelihood about it."""

import abc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import lax

from .._copies import updated
from .._types import Array, Flag, Float, Params, Rows, Scalar, Values
from ..data import IMPORTED, Series, total
from ..models import Model
from ..numerics import Filtered, is_traced, kalman_filter, kalman_smoother, slope_only
from ..results import Problem
from ..statespace import ByStream, Chain, Dynamics, People, Row
from ._likelihood import Evaluation, Likelihood, Onward, first_time
from ._linearised import (
    LONGEST_STEP,
    Pace,
    Path,
    Reports,
    evaluation,
    first_path,
    linearise,
    transition,
    whole_states,
)

_MOST_ITERATIONS = 200
_FADED, _MANY_ROWS = 0.3, 0.25  # a row's true count, and a share of the rows


class AboutMode(Likelihood):
    """Each Gauss-Newton step towards the mode solves a banded system, by a Kalman smoother."""

    takes_reporting: ClassVar[bool] = True
    takes_streams: ClassVar[bool] = True
    takes_groups: ClassVar[bool] = True

    @abc.abstractmethod
    def chain(self, dynamics: Dynamics) -> Chain: ...

    def growth(self, dynamics: Dynamics, row: Row, people: People, p: Values) -> Scalar:
        return self.chain(dynamics).growth(dynamics, row, people, p)

    def mode(self, chain: Chain) -> Path:
        """The path's. It is NaN if the steps do not settle."""

        def step(path: Path) -> Path:
            return _step(chain, path)[0]

        def settle(step: Callable[[Path], Path], path: Path) -> Path:
            return _fixed_point(step, path, 1e-9, LONGEST_STEP)

        return lax.custom_root(step, lax.stop_gradient(first_path(chain)), settle, _solved)

    def filter(self, dynamics: Dynamics, key: Array | None) -> tuple[tuple, Evaluation]:
        """Of the last state it gives the mean and covariance."""
        return self._about(chain := self.chain(dynamics), self.mode(chain))

    def _about(self, chain: Chain, path: Path) -> tuple[tuple, Evaluation]:
        model = linearise(chain, path)
        (_, covariance), filtered = kalman_filter(model.system, model.columns, chain.core)
        found = evaluation(chain, path, model.reports, filtered)
        return (whole_states(chain, path)[-1], covariance), self.checked(chain.dynamics, found)

    def differentiably(self, dynamics: Dynamics, key: Array | None) -> Evaluation:
        """The score is exact, and takes one implicit solve in reverse mode.

        The other slopes are those of one Gauss-Newton step, and spare a solve for each parameter.
        """
        moving = {name: x for name, x in dynamics.given.items() if is_traced(x)}

        def loglik(values: Params) -> tuple[Scalar, Path]:
            chain = self.chain(
                Dynamics(dynamics.model, {**dynamics.given, **values}, dynamics.series)
            )
            return self._about(chain, path := self.mode(chain))[1].loglik, path

        score, path = jax.grad(loglik, has_aux=True)(lax.stop_gradient(moving))
        step, reports, filtered = _step(chain := self.chain(dynamics), path)
        found = self.checked(
            dynamics, evaluation(chain, path + slope_only(step), reports, filtered)
        )
        change = sum(jnp.vdot(score[name], slope_only(x)) for name, x in moving.items())
        return updated(found, conditional=lax.stop_gradient(found.conditional).at[0].add(change))

    def checked(self, dynamics: Dynamics, found: Evaluation) -> Evaluation:
        """With the turnover of its steps, and NaN if they are too long or a rate is negative."""
        if (process := self.steps) is None:
            return found
        spoil = jnp.where(process.too_long(turnover := process.turnover(dynamics)), jnp.nan, 0.0)
        conditional = found.conditional + spoil
        if dynamics.signed:
            rates = jax.vmap(partial(_rates_at_end, dynamics))(dynamics.rows, found.states)
            conditional = dynamics.spoiled(
                conditional, [x.reshape(len(x), -1).sum(axis=1) for x in rates]
            )
        return updated(found, conditional=conditional, turnover=turnover)

    def onward(self, past: Dynamics, whole: Dynamics, keys: Array, lanes: int) -> Onward:
        (mean, covariance), found = self.filter(past, None)

        def last(key: Array) -> Array:
            return mean + correlated(covariance, jr.normal(key, mean.shape))

        return found.loglik, self._drawn(self.chain(whole), len(past.series), last, keys[1], lanes)

    def simulated(self, dynamics: Dynamics, key: Array, lanes: int) -> ByStream:
        chain = self.chain(dynamics)

        def first(key: Array) -> Array:
            return chain.first(jr.normal(key, (len(chain.first_roles),)))

        return self._drawn(chain, 0, first, key, lanes)

    def _drawn(self, chain: Chain, done: int, start: Callable, key: Array, lanes: int) -> ByStream:
        """The counts behind the reports after so many rows, from states that `start(key)` draws."""
        whole, rows = chain.dynamics, jax.tree.map(lambda x: x[done:], chain.rows)

        def row(x: Array, inputs: tuple[tuple, Array]) -> tuple[Array, Scalar]:
            live, _, root, spread = transition(chain, x, inputs[0])
            x = chain.after(x, live - spread / 2 + root @ inputs[1])
            if whole.signed and self.steps:
                x = whole.spoiled(
                    x, map(jnp.sum, _rates_at_end(whole, inputs[0][0], chain.parts(x)[0]))
                )
            return x, chain.due(x, inputs[0][0])

        def path(key: Array) -> Rows:
            first, rest = jr.split(key)
            z = jr.normal(rest, (len(rows[0].start), len(chain.roles)))
            return lax.scan(row, start(first), (rows, z))[1]

        due = jax.vmap(path, out_axes=-1)(jr.split(key, lanes))
        return dict(zip(whole.streams, due.swapaxes(0, 1), strict=True))

    def doubts(self, evaluation: Evaluation, model: Model, series: Series) -> Iterator[Problem]:
        """A log-normal count never reaches zero, so the path cannot fade out and come back."""
        yield from super().doubts(evaluation, model, series)
        some, counts = (
            total(series).cases > 0,
            evaluation.counts.reshape(len(series), -1).sum(axis=1),
        )
        faded = (np.cumsum(some) > 0) & (np.cumsum(some[::-1])[::-1] > 0) & (counts < _FADED)
        if np.sum(faded) > _MANY_ROWS * len(series) and IMPORTED not in series.columns:
            cause = f"The epidemic all but dies out in {faded.sum()} rows, first at time"
            advice = "give option `imported`, sum the rows, or use the particle method with imports"
            yield Problem(f"{cause} {first_time(series, faded)}; {advice}.", "low_counts")


def _step(chain: Chain, path: Path) -> tuple[Path, Reports, Filtered]:
    """The Gauss-Newton step from a path, and what was found on the way."""
    model = linearise(chain, path)
    filtered = kalman_filter(model.system, model.columns, chain.core)[1]
    step = kalman_smoother(model.system, filtered, chain.core).means[..., 0]
    return step * chain.dynamics.series.unpadded[:, None], model.reports, filtered


def _rates_at_end(dynamics: Dynamics, row: Row, states: People) -> list[Array]:
    """A chain does not check its rates, as the search for the mode passes through wild paths."""
    people = {name: states[name] for name in dynamics.compartments}
    t = row.end - 1e-7 * row.duration  # a step in β at the end belongs to the next row
    return dynamics.rates(t, people, dynamics.at(t, row))


def correlated(covariance: Float[Array, "n n"], z: Array) -> Array:
    """A draw with this covariance, which may be singular, by Cholesky's elimination."""
    least = 1e-9 * jnp.diag(covariance) + 1e-300

    def take(k: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        left, total = carry
        column = jnp.where(left[k, k] > least[k], left[k] * lax.rsqrt(jnp.abs(left[k, k])), 0.0)
        return left - column[:, None] * column, total + column * z[k]

    return lax.fori_loop(0, len(z), take, (covariance, jnp.zeros_like(z)))[1]


def _fixed_point(step: Callable[[Path], Path], path: Path, tolerance: Any, most: float) -> Path:
    def advance(carry: tuple) -> tuple:
        k, path, pace = carry
        pace = pace.after(jnp.clip(step(path), -most, most))
        return k + 1, path + pace.share * pace.last, pace

    def moving(pace: Pace) -> Flag:
        return jnp.abs(pace.last).max() > tolerance

    def unfinished(carry: tuple) -> Flag:
        return (carry[0] == 0) | (moving(carry[2]) & (carry[0] < _MOST_ITERATIONS))

    _, path, pace = lax.while_loop(unfinished, advance, (0, path, Pace.first(path)))
    return jnp.where(moving(pace), jnp.nan, path)


def _solved(slope: Callable[[Path], Path], right: Path) -> Path:
    """A Gauss-Newton step's slope is near -I, so the same iteration solves for the derivatives."""

    def iterate(slope: Callable[[Path], Path], right: Path) -> Path:
        return _fixed_point(lambda x: slope(x) - right, -right, 1e-9 * jnp.abs(right).max(), np.inf)

    return lax.custom_linear_solve(slope, right, iterate, iterate)
