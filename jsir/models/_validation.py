"""Parameter values are checked here, once, before any kernel sees them."""

from collections.abc import Iterable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, choices
from .._types import Array, Params
from ..data import Series
from ..numerics import is_traced
from ..outline import INITIAL_COUNTS, ByGroup, Parameter, Role, first_population, with_role
from ._model import Model

_POSITIVE = {Role.POPULATION, Role.DISPERSION, Role.EXPONENT, Role.GENERATION_VARIANCE}
_POSITIVE |= {Role.WEIGHTS, Role.DRIFT_TIME}


def check_names(names: Iterable[str], domains: Mapping[str, Parameter], series: Series) -> None:
    for name in names:
        if name in series.columns:
            raise InputError(f"The data already give the {name}, so it cannot also be a parameter.")
        if name not in domains:
            raise InputError(f"This model has no parameter '{name}'; {choices(name, domains)}")


def check_value(name: str, value: ArrayLike, domain: Parameter) -> Array | np.ndarray:
    """The value as a float64 array. Traced values can only have their shape checked."""
    traced = is_traced(value)
    try:
        value = jnp.asarray(value, float) if traced else np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"Parameter {name} must be a number, not {value!r}.") from None
    if value.shape != domain.shape and (value.ndim or not isinstance(domain, ByGroup)):
        needed = "one number" if domain.size is None else f"{domain.size} numbers"
        needed += ", one for each group" * isinstance(domain, ByGroup)
        raise InputError(f"Parameter {name} needs {needed}, but has {value.size}.")
    if traced:
        return value
    strict = domain.role in _POSITIVE and domain.lower == 0
    above = value > domain.lower if strict else value >= domain.lower
    if not np.all(above & (value <= domain.upper) & np.isfinite(value)):
        if np.isfinite(domain.upper):
            needed = f"between {domain.lower:g} and {domain.upper:g}"
        elif np.isfinite(domain.lower):
            needed = f"finite and {'above' if strict else 'at least'} {domain.lower:g}"
        else:
            needed = "finite"
        raise InputError(f"Parameter {name} must be {needed}, not {value}.")
    if domain.role is Role.DRIFT_ORDER and value % 1:
        raise InputError(f"Parameter {name} must be a whole number, not {value}.")
    return value


def check_counts_fit(counts: Params, population: Any) -> None:
    for name, count in counts.items():
        if population is not None and not is_traced(count) and (over := _over(count, population)):
            cause = f"Parameter {name} ({over[0]:g}) exceeds the population"
            raise InputError(f"{cause} ({over[1]:g}).")


def _over(counts: Any, population: Any, allowed: float = 1.0) -> tuple[float, float] | None:
    """The count that is furthest over its population, with that."""
    counts, people = (x.ravel() for x in np.broadcast_arrays(counts, population))
    k = np.argmax(counts / people)
    return (counts[k], people[k]) if counts[k] > allowed * people[k] else None


def check_total(model: Model, values: Params, series: Series) -> None:
    """That the initial counts together fit in the population, as far as they are known."""
    people, domains = first_population(values, series), model.parameters(series)
    names = [name for name in with_role(domains, *INITIAL_COUNTS) if name in values]
    names = [name for name in names if not is_traced(values[name])]
    total = sum(np.asarray(values[n]) if series.groups else np.sum(values[n]) for n in names)
    # Susceptibles that are set are often rounded up to the population.
    allowed = 1.05 if values.keys() & with_role(domains, Role.SUSCEPTIBLE) else 1.0
    if people is not None and (over := _over(total, people, allowed)):
        cause = "The initial counts add up to {:g}, more than the population ({:g})".format(*over)
        raise InputError(f"{cause}; check {', '.join(names)} and option `population`.")


def prepare(model: Model, params: Params, series: Series) -> tuple[Model, dict]:
    """The model bound to the series, and checked parameters ready for `eqx.filter_jit`.

    A value equal to its default stays a Python number. It is then a constant to the compiler, and
    a flow that it switches off costs nothing.
    """
    model = model.bind(series, params).with_groups_of(series, params)
    domains = model.parameters(series)
    check_names(params, domains, series)
    missing = [name for name, d in domains.items() if d.default is None and name not in params]
    if "population" in missing:
        raise InputError("The population is not known; give it with option `population`.")
    if missing:
        raise InputError(f"No value is set for {', '.join(missing)}.")
    values = {name: check_value(name, value, domains[name]) for name, value in params.items()}
    counts = {name: values[name] for name in with_role(domains, *INITIAL_COUNTS) if name in values}
    check_counts_fit(counts, first_population(values, series))
    return model, with_constants(values, domains)


def with_constants(values: Params, domains: Mapping[str, Parameter]) -> dict:
    known = {name: x for name, x in values.items() if not is_traced(x) and x.ndim == 0}
    return {**values, **{n: float(x) for n, x in known.items() if x == domains[n].default}}


def complete(model: Model, params: Params, series: Series) -> dict:
    """Parameters with their defaults. A default that depends on others stays a function."""
    domains = model.parameters(series)
    defaults = {name: domain.default for name, domain in domains.items()}
    if {"births", "population"} <= series.columns.keys() and len(series) > 1:
        unset = [name for name in with_role(domains, Role.DEATH) if not defaults[name]]
        defaults |= dict.fromkeys(unset, series.death_rate())
    return defaults | dict(params)
