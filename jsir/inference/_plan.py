"""The defaults of a fit: which shape of β(t), which method, and which parameters are free."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from jax import Array

from .._errors import InputError
from ..data import Series
from ..likelihoods import Exact, Gaussian, Likelihood, Particle, Trajectory, check_likelihood
from ..models import (
    Model,
    Parameter,
    Params,
    Seasonal,
    check_names,
    check_value,
    prepare,
)
from ..numerics import one_off
from ..statespace import Dynamics, Hazard, Renewal
from ..results import Problem
from ._choice import check_counts, is_on, is_recurrent, is_replenished

T = TypeVar("T")


@dataclass(frozen=True)
class Plan:
    model: Model  # bound to the series
    series: Series
    method: Likelihood
    fixed: dict[str, Any]
    free: dict[str, Parameter]
    start: dict[str, Any]
    recurrent: bool
    problems: list[Problem]
    added: frozenset[str]  # the parameters that come with the method

    @property
    def population(self) -> float | None:
        return first_population(self.fixed, self.series)


def listed(names: Iterable[str]) -> list[str]:
    """One name may be given bare."""
    return [names] if isinstance(names, str) else list(names)


def first_population(fixed: Params, series: Series) -> Any:
    """The population at the start, or `None`."""
    if "population" in series.columns:
        return float(series.columns["population"][0])
    return float(fixed["population"]) if "population" in fixed else None


def fix_generation(
    model: Model, params: Params, series: Series, generation: float | str | None
) -> dict:
    """`params` with the rate that gives this mean generation interval."""
    if generation is None:
        return dict(params)
    length = series.clock.duration(generation, "generation")
    stages = len(dict(model.totals).get("I", "I"))
    share = (stages + 1) / (2 * stages)  # of the infectious period that has passed at transmission
    rates = {"sigma": 1.0, "gamma": share}
    domains = model.bind(series, params).parameters(series)
    if "gamma" not in domains:
        raise InputError("This model has no gamma for option `generation` to set.")
    rates = {name: part for name, part in rates.items() if name in domains}
    unset = [name for name in rates if name not in params]
    if not unset:
        raise InputError(f"Give option `generation` or {' and '.join(rates)}, not both.")
    if len(unset) > 1:
        raise InputError("With a latent period, option `generation` needs sigma or gamma set too.")
    for name in rates.keys() - unset:
        rate = float(check_value(name, params[name], domains[name]))
        length -= rates[name] / rate if rate else np.inf
        if length <= 0:
            raise InputError(f"This {name} alone gives a longer interval than option `generation`.")
    return {**params, unset[0]: rates[unset[0]] / length}


@one_off
def _turnover(process: Hazard, model: Model, params: Params, series: Series) -> Array:
    return process.turnover(Dynamics(model, params, series), series)


def with_short_step(user: T, model: Model, params: Params, series: Series) -> T:
    """A method or process whose step, if none was given, is short enough for these rates."""
    if isinstance(user, Particle):
        process = with_short_step(user.process, model, params, series)
        return dataclasses.replace(user, process=process)
    if isinstance(user, Renewal):
        return user.bind(prepare(user.adapt(model), params, series)[1], series)
    if not isinstance(user, Gaussian | Hazard):
        return user
    if user.step is not None:
        Hazard(user.step).length(series)  # refuses a bad one before any wait
        return user
    usual = Hazard()
    turnover = float(_turnover(usual, *prepare(model, params, series), series))
    if not np.isfinite(turnover):
        return user
    step = usual.shorter(turnover, series)
    return dataclasses.replace(user, step=step) if step < usual.length(series) else user


def make_plan(
    model: Model,
    series: Series,
    method: Likelihood,
    fixed: Params,
    free: list[str],
    start: Params,
) -> Plan:
    check_likelihood(method)
    check_counts(series)
    born = any(is_on(name, series, fixed, free) for name in ("births", "mu"))
    replenished, problems = is_replenished(series, fixed, free), []
    recurrent = is_recurrent(model, series, fixed, free)
    names = [*fixed, *free]
    if model.transmission is None and recurrent and not {"amplitude", "phase"} & set(names):
        model = model.replace(transmission=Seasonal())
    model = model.bind(series, names)
    own, model = model.parameters(series), method.adapt(model)
    domains = model.parameters(series)
    if isinstance(method, Exact) and (of_reports := set(names) & {"rho", "phi", "theta"}):
        raise InputError(
            f"The exact method takes every case as reported, and has no {min(of_reports)}; "
            "leave that out, or set option `method` to gaussian."
        )
    check_names([*names, *start], domains, series)
    if both := [name for name in free if name in fixed]:
        raise InputError(f"Parameter {both[0]} is both set and free; choose one.")
    if "noise" in free and isinstance(method, Trajectory):
        raise InputError("A trajectory has no process noise to free; use the Gaussian method.")
    if is_on("noise", series, fixed, free) and isinstance(method, Trajectory):
        problems.append(Problem("A trajectory has no process noise, so noise was ignored."))
    if "population" in domains and "population" not in fixed:
        raise InputError("The population is not known; give it with option `population`.")
    if recurrent and not replenished and "births" in domains:
        message = (
            "The epidemics recur, but nothing replaces the susceptibles; "
            "give births, or set mu or waning."
        )
        problems.append(Problem(message, "no_births"))

    wanted = {*free, *model.transmission.parameters().keys() & {"phase"}}
    wanted |= {name for name, domain in domains.items() if domain.default is None}
    if born or (recurrent and replenished):
        wanted.add("s0")
    if recurrent and isinstance(method, Gaussian | Particle):
        wanted.add("noise")
    chosen = {name: d for name, d in domains.items() if name in wanted and name not in fixed}
    if not chosen:
        raise InputError("Every parameter is set, so there is nothing to fit; use loglik.")
    if (reports := int(np.sum(~np.isnan(series.cases)))) <= len(chosen):
        raise InputError(
            f"{reports} reports are too few to estimate {len(chosen)} parameters "
            f"({', '.join(chosen)}); set some of them."
        )
    fixed = {name: check_value(name, value, domains[name]) for name, value in fixed.items()}
    start = {n: check_value(n, value, domains[n]) for n, value in start.items() if n in chosen}
    if isinstance(method, Exact):
        method = method.bind(fixed, series, chosen)
    added = frozenset(domains.keys() - own.keys())
    return Plan(model, series, method, fixed, chosen, start, recurrent, problems, added)
