"""What each draw predicts: the likelihood's own evaluation, β(t), and new reports."""

from typing import Any

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax

from ..inference import Progress, beta_at_rows, effective_at_rows
from ..likelihoods import Evaluation, Particle, Trajectory
from ..numerics import Sampler, as_key, kernel
from ..statespace import Dynamics, Row
from ._posterior import Posterior

_AT_ONCE = 64  # draws


def _replicate(posterior: Posterior, params: Any, e: Evaluation, key: Array) -> Array:
    """New reports. A filter's follow from the earlier ones, with its two moments."""
    model, series = posterior.model, posterior.series
    if isinstance(posterior.method, Trajectory):
        dynamics = Dynamics(model, params, series)

        def report(row: Row, count: Array, k: Array) -> Array:
            draw = Sampler(jr.fold_in(key, k), 1)
            return model.errors.sample(draw, count[None], dynamics.at(row.end, row))[0]

        return jax.vmap(report)(dynamics.rows, e.counts, jnp.arange(len(series)))
    draw, excess = Sampler(key, len(series)), e.variance - e.mean
    size = jnp.clip(e.mean**2 / jnp.maximum(excess, 1e-30), 1e-6, 1e12)
    wide = draw.poisson(e.mean / size * draw.gamma(size))
    narrow = draw.round(jnp.maximum(e.mean + jnp.sqrt(e.variance) * draw.normal(), 0.0))
    return jnp.where(excess > -0.01 * e.mean, wide, narrow)


@kernel
def _predict(posterior: Posterior, positions: Array, key: Array, offset: Array) -> Any:
    particles = isinstance(posterior.method, Particle)

    def one(inputs: tuple[Array, Array]) -> Any:
        params, keys = posterior.params(inputs[0]), jr.split(jr.fold_in(key, inputs[1]))
        given = posterior.model, params, posterior.series
        e = posterior.method(*given, keys[0]) if particles else posterior.method(*given)
        rates = beta_at_rows(*given), effective_at_rows(*given, e.states)
        return e, rates, _replicate(posterior, params, e, keys[1])

    inputs = positions, offset + jnp.arange(len(positions))
    return lax.map(one, inputs, batch_size=None if particles else 8)


def predict(posterior: Posterior, positions: np.ndarray, seed: int, report: Progress) -> Any:
    parts, key = [], as_key(seed ^ 1)
    for done in range(0, len(positions), _AT_ONCE):
        report("Predicting the reports", done / len(positions))
        some = np.resize(positions[done : done + _AT_ONCE], (_AT_ONCE, positions.shape[1]))
        parts.append(jax.device_get(_predict(posterior, some, key, np.array(done))))
    return jax.tree.map(lambda *x: np.concatenate(x)[: len(positions)], *parts)
