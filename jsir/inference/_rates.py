"""What the parameters imply at each row: β, and the effective reproduction number."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..data import Series
from ..models import Model, Params, is_constant
from ..numerics import Z, one_off
from ..statespace import Dynamics, Row, State

_JUST_BEFORE = 1e-7  # of a row: a step in β belongs to the report that it ends


def _at_end(dynamics: Dynamics, row: Row) -> dict[str, Any]:
    shift = _JUST_BEFORE if len(dynamics.model.transmission.discontinuities()) else 0.0
    return dynamics.at(row.end - shift * row.duration, row)


def beta_at_rows(model: Model, params: Params, series: Series) -> Array:
    dynamics = Dynamics(model, params, series)
    return jax.vmap(lambda row: jnp.asarray(_at_end(dynamics, row).get("beta", jnp.nan)))(
        dynamics.rows
    )


def effective_at_rows(model: Model, params: Params, series: Series, states: State) -> Array | None:
    """R0 at β(t), times the susceptible share. `None` for a model without those."""
    dynamics, r0 = Dynamics(model, params, series), dict(model.derived).get("R0")
    if r0 is None or "S" not in states or "population" not in {*params, *series.columns}:
        return None

    def at(row: Row, state: State) -> Array:
        p = _at_end(dynamics, row)
        value = r0(p) * state["S"] / p["population"]
        if "I" in state and not is_constant(alpha := p.get("alpha", 1.0), 1):
            value *= jnp.maximum(state["I"], 1.0) ** (alpha - 1)
        return value

    return jax.vmap(at)(dynamics.rows, states)


def effective_band(effective: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The factor to either edge, from `Local.effective`. Both may have a leading axis."""
    with np.errstate(all="ignore"):
        slopes = effective[..., 1:] / effective[..., :1]
        return np.exp(Z * np.sqrt(np.abs(np.sum(slopes @ covariance * slopes, axis=-1))))


@one_off
def implied(model: Model, params: Params, series: Series) -> tuple[Array, dict[str, Any]]:
    """β at each row, and the values that follow from the parameters, such as R0."""
    dynamics = Dynamics(model, params, series)
    p = dynamics.at(dynamics.first.start, dynamics.first, mean_beta_over=series)
    values = {name: p[name] for name in ("mu",) if "births" in series.columns and name in p}
    values |= {name: function(p) for name, function in model.derived}
    return beta_at_rows(model, params, series), values
