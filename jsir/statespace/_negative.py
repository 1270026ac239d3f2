"""A negative rate makes a kernel's results NaN. Running it again then finds the flow and the time.

For that the parameters get the entry `UNTIL`, with a time for each of the model's flows. After its
time, a flow's negative rate counts as zero. So any process or likelihood can be searched.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .._types import Array, Params, PyTree, Rows, Scalar, Values
from ..data import Series
from ..models import Flow, Model, signed_flows
from ._state import People, Row

if TYPE_CHECKING:
    from ._flows import Flows

NEGATIVE_ADVICE = "keep it at zero or above, and give movement the other way a flow of its own"
UNTIL = "rates.until"
SOUND = "rates.sound"  # a column: NaN in a row where a rate is negative in any state, or else 0

_ROUNDING = 1e-12  # of a rate times the usual interval
_SOLVER_ERROR = 1e-6  # of a compartment
_PROBES = np.linspace(0, 1 - 1e-7, 65)  # of a row; a step in β at its end belongs to the next
_MANY = 1e9  # people
_RESOLUTION = 0.01  # of the usual interval


def _counts(dynamics: "Flows", flow: Flow, t: Scalar, p: Values, rate: Array) -> Array:
    negative = rate * dynamics.series.interval < -_ROUNDING
    if UNTIL not in p:
        return negative
    return negative & (t <= p[UNTIL][[x is flow for x in dynamics.model.flows].index(True)])


def is_negative(
    dynamics: "Flows", flow: Flow, t: Scalar, people: People, p: Values, drawn: bool
) -> Array:
    """With anyone to move, and by more than a solver's error explains unless people are `drawn`."""

    def rate(factor: float) -> Array:
        near = {name: jnp.maximum(x, 0.0) * factor for name, x in people.items()}
        return jnp.asarray(flow.rate(t, dynamics.with_totals(near), p), float)

    highest = rate(1) if drawn else jnp.maximum(rate(1 - _SOLVER_ERROR), rate(1 + _SOLVER_ERROR))
    return _counts(dynamics, flow, t, p, highest) & (
        people[flow.source] > 0 if flow.source else True
    )


def sound_rows(dynamics: "Flows") -> Rows:
    """The column `SOUND`. A process looks at the rates only now and then, and could miss a dip."""
    names = dynamics.model.compartments
    sizes = np.vstack([np.zeros(len(names)), np.ones(len(names)), np.eye(len(names))]) * _MANY + 1
    people = dynamics.with_totals(dict(zip(names, jnp.asarray(sizes.T), strict=True)))

    def negative(p: Values, t: Scalar) -> Array:
        highest = ((f, jnp.max(jnp.asarray(f.rate(t, people, p), float))) for f in dynamics.signed)
        return jnp.stack([_counts(dynamics, flow, t, p, rate) for flow, rate in highest])

    def at(t: Scalar, row: Row) -> Array:
        return dynamics.groups.each(partial(negative, t=t), dynamics.at(t, row))

    def within(row: Row) -> Array:
        return jax.vmap(at, (0, None))(row.start + _PROBES * row.duration, row).any(axis=(0, -1))

    return jnp.where(lax.map(within, dynamics.rows._replace(weights=None)), jnp.nan, 0.0)


def negative_rate(
    model: Model, params: Params, series: Series, run: Callable[[Params], PyTree]
) -> str | None:
    """In words, the first negative rate that puts NaN into the arrays that `run(params)` gives."""
    if not (signed := signed_flows(model, series)):
        return None

    def failures(until: float, flows: list[Flow] = signed) -> int:
        times = [until if any(flow is x for x in flows) else -np.inf for flow in model.flows]
        found = run({**params, UNTIL: np.array(times)})
        return sum(int(np.isnan(x).sum()) for x in jax.tree.leaves(found))

    if not (most := failures(np.inf)) or most <= (otherwise := failures(-np.inf)):
        return None
    step = _RESOLUTION * series.interval
    early, late = -1, int(np.ceil((series.times[-1] - series.start) / step)) + 1
    while late - early > 1:
        middle = (early + late) // 2
        failed = failures(series.start + middle * step) > otherwise
        early, late = (early, middle) if failed else (middle, late)
    time = series.start + late * step
    flow = next((x for x in signed if failures(time, [x]) > otherwise), signed[0])
    ends = f"from {flow.source or 'outside'} to {flow.target or 'outside'}"
    label = f"'{flow.name}' {ends}" if flow.name else ends
    when = series.clock.text(round(time, 1 - int(np.log10(step) // 1)))
    return f"The rate of the flow {label} is negative at time {when}"
