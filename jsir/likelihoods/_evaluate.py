"""The public way into the likelihoods."""

import warnings
from typing import Any

from jax import Array

from .._errors import InputError, ResultWarning
from ..data import Series
from ..models import Model, Params, prepare
from ..numerics import as_key, is_traced, kernel
from ._evaluation import Evaluation, Likelihood
from ._particle import Particle
from ._problems import problems


@kernel
def run_likelihood(method: Any, *arguments: Any) -> tuple[Array, Evaluation]:
    evaluation = method(*arguments)
    return evaluation.loglik, evaluation


def check_likelihood(method: object) -> None:
    if not isinstance(method, Likelihood):
        raise InputError("Give option `method` a likelihood such as jsir.Gaussian().")


def run_checked(
    model: Model, params: Params, series: Series, method: Likelihood, key: Array | int | None
) -> tuple[Array, Evaluation, Likelihood]:
    """The log-likelihood and its evaluation, and the method as it was bound."""
    check_likelihood(method)
    model, params = prepare(method.adapt(model), params, series)
    method = method.bind(params, series)
    arguments: tuple[object, ...] = (model, params, series)
    if isinstance(method, Particle):
        if key is None:
            raise InputError("The particle filter needs a `key`: a JAX random key or a seed.")
        arguments += (as_key(key),)
    return *run_likelihood(method, *arguments), method


def _warned(
    model: Model, params: Params, series: Series, method: Likelihood, key: Array | int | None
) -> tuple[Array, Evaluation]:
    value, evaluation, method = run_checked(model, params, series, method, key)
    if not is_traced(value):
        for problem in problems(evaluation, model, series, method):
            warnings.warn(problem.message, ResultWarning, stacklevel=3)
    return value, evaluation


def loglik(
    model: Model,
    params: Params,
    series: Series,
    *,
    method: Likelihood,
    key: Array | int | None = None,
) -> Array:
    """The log-likelihood, with every constant. It works under `jit`, `vmap` and `grad`.

    Called directly, it checks the parameters and raises a `ResultWarning` for each doubt. Under a
    JAX transformation it cannot: -inf then marks impossible data, and NaN a failed computation.

    Args:
        model: The model.
        params: A value for each parameter that has no default, on its natural scale.
        series: The reports. `s0` and `i0` hold when its first interval opens.
        method: `Trajectory()`, `Gaussian()`, `Particle()` or `Exact()`.
        key: A JAX random key or a seed, for the particle filter.
    """
    return _warned(model, params, series, method, key)[0]


def evaluate(
    model: Model,
    params: Params,
    series: Series,
    *,
    method: Likelihood,
    key: Array | int | None = None,
) -> Evaluation:
    """`loglik`, with each report's share of it, the predictions and the filtered states."""
    return _warned(model, params, series, method, key)[1]
