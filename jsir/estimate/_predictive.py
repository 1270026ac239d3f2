"""What parameters predict: new reports of the series itself, and of the rows to come."""

import jax
import jax.numpy as jnp
import jax.random as jr

from .._types import Array, Count, Float, Params, Rows, Scalar, Vector
from ..data import MAIN, Series
from ..likelihoods import Evaluation, Laplace, Likelihood
from ..models import Model
from ..numerics import Sampler, as_key, brief, kernel
from ..statespace import ByStream, Dynamics
from ._objective import Objective

PATHS = 10  # of a forecast, from each draw of the parameters


def _replicate(method: Likelihood, dynamics: Dynamics, e: Evaluation, key: Array) -> Rows:
    """New reports. A filter's follow from the earlier ones, with its two moments."""
    if method.deterministic:
        path = jax.tree.map(lambda x: jnp.abs(x)[..., None], (e.states, e.counts))
        due = dynamics.due_by_row(dynamics.rows, *path)
        return dynamics.reports(dynamics.rows, due, key)[MAIN][..., 0]
    draw, excess = Sampler(key, e.mean.shape), e.variance - e.mean
    size = jnp.clip(e.mean**2 / jnp.maximum(excess, 1e-30), 1e-6, 1e12)
    wide = draw.poisson(e.mean / size * draw.gamma(size))
    narrow = draw.round(jnp.maximum(e.mean + jnp.sqrt(e.variance) * draw.normal(), 0.0))
    return jnp.where(excess > -0.01 * e.mean, wide, narrow)


@brief
def predict(
    posterior: Objective,
    smoother: Laplace | None,
    positions: Float[Array, "draw free"],
    key: Array,
    offset: Count,
) -> tuple[Evaluation, dict[str, Array], Array]:
    """For each draw, its evaluation, its β and reproduction number, and new reports.

    The `smoother` draws them from a hidden path.
    """

    def one(inputs: tuple[Vector, Count]) -> tuple[Evaluation, dict[str, Rows], Rows]:
        dynamics, keys = posterior.dynamics(inputs[0]), jr.split(jr.fold_in(as_key(key), inputs[1]))
        e = posterior.evaluate(inputs[0], keys[0])
        reports = _replicate(posterior.method, dynamics, e, keys[1])
        if smoother is not None:
            return e, smoother.drawn_curves(dynamics, jr.fold_in(keys[1], 1)), reports
        return e, dynamics.transmission(e.states, posterior.method.growth), reports

    inputs = positions, offset + jnp.arange(len(positions))
    return jax.lax.map(one, inputs, batch_size=None if posterior.method.random else 8)


@kernel
def forecast_paths(
    method: Likelihood, model: Model, fixed: Params, past: Series, whole: Series, draws: tuple
) -> tuple[Array, ByStream]:
    """The log-likelihood of the past and reports of the rest, by draw, step and path."""

    def one(inputs: tuple[Params, Array]) -> tuple[Scalar, ByStream]:
        params, keys = {**fixed, **inputs[0]}, jr.split(inputs[1], 3)
        dynamics = Dynamics(model, params, whole)
        loglik, counts = method.onward(Dynamics(model, params, past), dynamics, keys, PATHS)
        rows = jax.tree.map(lambda x: x[len(past) :], dynamics.rows)
        return loglik, dynamics.reports(rows, counts, keys[2])

    return jax.lax.map(one, draws)
