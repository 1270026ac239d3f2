"""The generation interval and the effective reproduction number."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from ..._copies import updated
from ..._errors import InputError
from ..._types import Array, Duration, Params, Values
from ...data import Law, Series, is_law
from ...outline import Role, is_constant, with_role
from .._model import Model
from .._validation import check_value


def fix_generation(model: Model, params: Params, series: Series, generation: Duration) -> dict:
    """`params` with the rate that gives this mean generation interval."""
    if generation is None:
        return dict(params)
    if is_law(generation):
        length: Any = Law.of(generation, series.clock, series.interval, "generation").mean
    else:
        length = series.clock.duration(generation, "generation")
    model = updated(model, by_group=(), common=())  # some of them may come only with the method
    domains = model.bind(series, params).with_groups_of(series, params).parameters(series)
    if not (removal := with_role(domains, Role.REMOVAL)):
        raise InputError("This model has no gamma for option `generation` to set.")
    stages = len(dict(model.totals).get("I", "I"))
    share = (stages + 1) / (2 * stages)  # of the infectious period that has passed at transmission
    rates = dict.fromkeys(with_role(domains, Role.LATENCY), 1.0) | {removal[0]: share}
    unset = [name for name in rates if name not in params]
    if not unset:
        raise InputError(f"Give option `generation` or {' and '.join(rates)}, not both.")
    if len(unset) > 1:
        either = " or ".join(unset)
        raise InputError(f"With a latent period, option `generation` needs {either} set too.")
    for name in rates.keys() - unset:
        with np.errstate(divide="ignore"):
            length = length - rates[name] / check_value(name, params[name], domains[name])
        if np.any(length <= 0):
            raise InputError(
                f"This {name} alone gives a longer interval than option `generation`; "
                "check that it is a rate for the data's unit of time."
            )
    return {**params, unset[0]: rates[unset[0]] / (length if np.ndim(length) else float(length))}


def effective(model: Model, p: Values, people: Values, exponent: Array | float) -> Array | None:
    """R0 at this β, times the susceptible share. `None` for a model without those."""
    r0 = dict(model.derived).get("R0")
    if r0 is None or "S" not in people or "population" not in p:
        return None
    value = r0(p) * people["S"] / p["population"]
    if "I" in people and not is_constant(exponent, 1):
        value *= jnp.maximum(people["I"], 1.0) ** (exponent - 1)
    return value
