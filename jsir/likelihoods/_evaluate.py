"""The public way into the likelihoods."""

import warnings
from functools import partial

import jax

from .._errors import InputError, ResultWarning
from .._types import Array, Params, PyTree, Scalar
from ..data import Series
from ..models import Model, check_total, prepare
from ..numerics import as_key, is_traced, kernel
from ..statespace import negative_rate
from ._likelihood import Evaluation, Likelihood, Usage

Seed = Array | int | None  # a JAX random key, a seed, or nothing


@kernel
def _run(method: Likelihood, model: Model, params: Params, series: Series, key: PyTree) -> tuple:
    evaluation = method(model, params, series, key)
    return evaluation.loglik, evaluation


def check_likelihood(method: object) -> Likelihood:
    if not isinstance(method, Likelihood):
        raise InputError("Give option `method` a likelihood such as jsir.Gaussian().")
    return method


def negative_rate_in(
    method: Likelihood, model: Model, params: Params, series: Series, key: Seed
) -> str | None:
    """In words, any negative rate that a bound method meets at these values."""

    def run(params: Params) -> tuple[Array, Array]:
        evaluation = _run(method, model, params, series, as_key(0 if key is None else key))[1]
        return evaluation.conditional, evaluation.counts

    return negative_rate(model, params, series, run)


def _prepared(model: Model, params: Params, series: Series, method: Likelihood, key: Seed) -> tuple:
    """The arguments of `_run`."""
    check_likelihood(method)
    model, params = prepare(method.adapt(model), params, series)
    method.check(model, series)
    if method.random and key is None:
        kind = f"{method.name} method" if method.summarises else "particle filter"
        raise InputError(f"The {kind} needs a `key`: a JAX random key or a seed.")
    key = as_key(key) if method.random and key is not None else None
    return method.bind(Usage(series, params)), model, params, series, key


def run_checked(
    model: Model, params: Params, series: Series, method: Likelihood, key: Seed
) -> tuple[Scalar, Evaluation, Likelihood]:
    """The log-likelihood and its evaluation, and the method as it was bound."""
    given = _prepared(model, params, series, method, key)
    return *_run(*given), given[0]


def _warned(model: Model, params: Params, series: Series, method: Likelihood, key: Seed) -> tuple:
    method, model, params, series, key = given = _prepared(model, params, series, method, key)
    check_total(model, params, series)
    value, evaluation = _run(*given)
    if not is_traced(value):
        negative = partial(negative_rate_in, *given)
        for problem in method.problems(jax.device_get(evaluation), model, series, negative):
            warnings.warn(problem.message, ResultWarning, stacklevel=3)
    return value, evaluation


def loglik(
    model: Model, params: Params, series: Series, *, method: Likelihood, key: Seed = None
) -> Scalar:
    """The log-likelihood, with every constant. It works under `jit`, `vmap` and `grad`.

    Called directly, it checks the parameters and raises a `ResultWarning` for each doubt. Under a
    JAX transformation it cannot: -inf then marks impossible data, and NaN a failed computation.

    Args:
        model: The model.
        params: A value for each parameter that has no default, on its natural scale.
        series: The reports. `s0` and `i0` hold when its first interval opens.
        method: A likelihood, such as `Trajectory()`, `Gaussian()` or `Particle()`.
        key: A JAX random key or a seed, for particles or simulations.

    Returns:
        The log-likelihood. For `Particle()` it is the logarithm of an unbiased estimate.

    Examples:
        >>> import jsir
        >>> series = jsir.Series([1, 2, 3, 4], [20, 71, 160, 490], population=1e5)
        >>> params = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
        >>> round(float(jsir.loglik(jsir.sir(), params, series, method=jsir.Trajectory())), 1)
        -18.1
    """
    return _warned(model, params, series, method, key)[0]


def evaluate(
    model: Model, params: Params, series: Series, *, method: Likelihood, key: Seed = None
) -> Evaluation:
    """`loglik`, with each report's share of it, the predictions and the filtered states.

    Args:
        model: The model.
        params: A value for each parameter that has no default, on its natural scale.
        series: The reports.
        method: The likelihood.
        key: A JAX random key or a seed, for particles or simulations.

    Returns:
        Arrays with an entry for each row.

    Examples:
        >>> import jsir
        >>> series = jsir.Series([1, 2, 3, 4], [20, 71, 160, 490], population=1e5)
        >>> params = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
        >>> found = jsir.evaluate(jsir.sir(), params, series, method=jsir.Trajectory())
        >>> [round(mean) for mean in found.mean.tolist()]
        [24, 65, 176, 473]
    """
    return _warned(model, params, series, method, key)[1]
