"""The deterministic limit of a model, solved by diffrax."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._copies import updated
from .._types import Array, Number, Params, Rows, Scalar
from ..data import IMPORTED, Series
from ..models import LEVEL, Model, Transmission
from ..numerics import Sampler, by_jacobian, is_traced
from ._conditions import PATH
from ._dynamics import Dynamics
from ._process import Process
from ._state import People, Row

_INSIDE = 1e-7  # of the usual interval: how far β is read from the jump that ends a piece
_STAGES = 7  # of a step of the solver, which only a drift makes differ between lanes
_PARTS = 10  # steps of a drift in each row


class ODE(Process):
    """Ordinary differential equations, by the adaptive Tsitouras 5(4) method.

    A flow is its rate r per head times the size of its source, so for each compartment x

        dx/dt = Σ r source, over the flows into x, - x Σ r, over the flows out of it.

    Args:
        rtol: The relative tolerance of each step.
        max_steps: The most steps in one reporting interval. Beyond it the solution is NaN.
    """

    name: ClassVar[str] = "ode"
    takes_groups: ClassVar[bool] = True
    takes_noises: ClassVar[bool] = True
    reverses: ClassVar[bool] = True
    rtol: Number = 1e-8
    max_steps: int = eqx.field(static=True, default=2000)

    def solve(self, dynamics: Dynamics) -> tuple[People, Array]:
        """The compartments at the end of each row, and its tally."""
        model, params = dynamics.model, dynamics.given
        # Each parameter that is followed costs as much as the solution itself.
        unread = [name for name in model.only_reported() if is_traced(params.get(name))]
        unread *= IMPORTED not in dynamics.series.columns  # whose arrivals depend on the share seen
        params = {**params, **{name: lax.stop_gradient(params[name]) for name in unread}}
        path = _solve_differentiably((self, model, params, dynamics.series, dynamics.whole))
        return dynamics.named(path), dynamics.groups.part(path, len(dynamics.compartments))

    def width(self, dynamics: Dynamics) -> int:
        stages = _STAGES if dynamics.model.drifts else 0
        return super().width(dynamics) + stages * len(dynamics.compartments) * dynamics.groups.size

    def paths(self, dynamics: Dynamics, key: Array, lanes: int) -> tuple[People, Array]:
        levels = _drifts(dynamics, key, lanes) if dynamics.shown else {}

        def solved(level: Rows) -> tuple[People, Array]:
            series = updated(dynamics.series, columns=dynamics.series.columns | {PATH: level})
            return self.solve(Dynamics(dynamics.model, dynamics.given, series, dynamics.whole))

        if LEVEL in levels:
            path = jax.vmap(solved, -1, -1)(levels[LEVEL])
        else:
            path = jax.tree.map(lambda x: jnp.repeat(x[..., None], lanes, -1), self.solve(dynamics))
        people, tally = jax.tree.map(lambda x: jnp.maximum(x, 0.0), path)
        return people | levels, tally


def _drifts(dynamics: Dynamics, key: Array, lanes: int) -> dict[str, Array]:
    """The drifts' levels by row and lane. The equations take β's to be straight within a row."""
    shape = (*dynamics.groups.shape, lanes)

    def through(states: dict, inputs: tuple[Row, Array]) -> tuple[dict, dict]:
        row, key = inputs

        def part(k: Array, states: dict) -> dict:
            p, draw = (
                dynamics.at(row.start, row),
                Sampler(key, shape, k, first_lane=dynamics.first_lane),
            )
            return dynamics.drive(row.start, p, states, row.duration / _PARTS, draw)[0]

        states = lax.fori_loop(0, _PARTS, part, states)
        return states, dynamics.levels(states)

    keys = jax.random.split(key, len(dynamics.series) + 1)
    first = dynamics.first_drivers(Sampler(keys[0], shape, first_lane=dynamics.first_lane))
    return lax.scan(through, first, (dynamics.rows, keys[1:]))[1]


def _solve(inputs: tuple[ODE, Model, Params, Series, bool]) -> Array:
    from ._unrolled import Sizes, integrate  # diffrax is slow to import, and others do without it

    ode, model, params, series, whole = inputs
    dynamics = Dynamics(model, params, series, whole)
    changes = dynamics.stoichiometry().tolist()
    margin = _INSIDE * series.interval

    def piece(row: Row, y: Sizes, ends: tuple[Array, Array]) -> tuple[Sizes, None]:
        start, length = ends[0], ends[1] - ends[0]

        def field(share: Scalar, y: Sizes) -> Sizes:  # over [0, 1]
            t = start + jnp.minimum(jnp.maximum(share * length, margin), length - margin)
            people = dict(zip(dynamics.compartments, y, strict=False))
            totals = dynamics.totals(t, people, dynamics.at(t, row))
            each = ((n * x for n, x in zip(own, totals, strict=True) if n) for own in changes)
            return [dynamics.groups.spread(length * sum(terms)) for terms in each]

        solved = partial(integrate, wanted=length > 0, rtol=ode.rtol, most=ode.max_steps)
        if not dynamics.groups:
            return solved(field, y), None
        # As one array, since each array's stages are compiled apart.
        return [
            *solved(lambda share, y: [jnp.stack(field(share, [*y[0]]))], [jnp.stack(y)])[0]
        ], None

    def report(y: Sizes, row: Row) -> tuple[Sizes, Array]:
        # Restarting the count keeps its digits late in an epidemic, where a running total has none.
        edges = _pieces(model.shape, row, series.longest)
        y = lax.scan(partial(piece, row), [*y, *counts], (edges[:-1], edges[1:]))[0]
        return y[: -len(counts)], dynamics.groups.flat(y)

    counts = [jnp.zeros(dynamics.groups.shape)] * (len(dynamics.counters) + 1)
    first = list(dynamics.groups.split(dynamics.initial()))[: len(changes) - len(counts)]
    return lax.scan(report, first, dynamics.rows)[1]


def _pieces(transmission: Transmission, row: Row, longest: float) -> Array:
    """The row's ends with the jumps of β between them, padded with its end to a fixed length."""
    jumps, period = transmission.discontinuities(), transmission.cycle()
    if not len(jumps):
        return jnp.stack([row.start, row.end])
    origin = jnp.zeros(())
    if period is not None:
        origin = jnp.floor(row.start / period) * period
        jumps = (np.arange(int(longest / period) + 2)[:, None] * period + jumps).ravel()
    most = int(np.max(np.searchsorted(jumps, jumps + longest, "right") - np.arange(len(jumps))))
    first = jnp.sum(jumps + origin <= row.start)
    inside = lax.dynamic_slice_in_dim(np.append(jumps, [np.inf] * most) + origin, first, most)
    return jnp.concatenate([row.start[None], jnp.minimum(inside, row.end), row.end[None]])


# No adjoint of diffrax serves both modes.
_solve_differentiably: Callable[..., Array] = by_jacobian(_solve, _solve)
