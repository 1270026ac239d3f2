"""The defaults of a fit: which shape of β(t), which method, and which parameters are free."""

import copy
import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from .. import models
from .._copies import updated
from .._errors import InputError, check_range
from .._types import Params, PyTree
from ..data import Law, Series, check_counts, count_of_reports, form_of_streams, is_law
from ..estimate import FIRST_SMOOTHNESS, Objective, Starts, Ties, narrowed
from ..estimate import priors as laws
from ..likelihoods import Likelihood, check_likelihood
from ..models import Model, Role, Space, Transmission, check_value, first_population, with_role
from ..numerics import form_of, is_array, key_words
from ..outline import Given, has_no_depletion, is_recurrent, needs_no_population, without_depletion
from ..results import Problem, Result
from ._choice import Auto, Choice, choose

_SEASONAL, _STARTS, _MAX_STARTS = models.Seasonal(), 4, 1000
_FINE_KNOTS = 26  # of a season whose roughness is weighed
_NO_POPULATION = (
    "The population is not known; give it with option `population`. A drifting β needs none: "
    "set option `transmission` to drift, or give option `generation` a law such as gamma(5d,2d)."
)
# With only these free, an SIR outbreak's likelihood has one optimum.
_SIMPLE = {Role.TRANSMISSION, Role.INFECTIOUS, Role.REPORTING, Role.DISPERSION}


def listed(names: Iterable[str]) -> list[str]:
    """One name may be given bare."""
    return [names] if isinstance(names, str) else list(names)


class Plan(NamedTuple):
    """Series with the same `objective`, which is that of the first of them, can be stacked."""

    objective: Objective
    problems: list[Problem]
    counts: Params  # the initial counts that are fixed
    shape: Transmission  # bound to this series


Make = Callable[[Model], Plan]


class Planner:
    """The options of one call, and what it has worked out for the series so far."""

    def __init__(
        self,
        model: Model,
        method: Auto | Likelihood | None,
        fixed: Params | None,
        free: Iterable[str] = (),
        generation: float | str | None = None,
        start: Params | Result | None = None,
        starts: int | None = None,
        seed: int = 0,
        priors: Mapping[str, object] | None = None,
        smoothness: float | None = None,
        share: Iterable[str] = (),
        pool: Iterable[str] = (),
    ) -> None:
        check_range("starts", starts, 1, _MAX_STARTS)
        if smoothness is not None and not 0 < smoothness < np.inf:
            raise InputError(f"Set option `smoothness` to a positive number, not to {smoothness}.")
        self.model, self.method, self.fixed = model, method or Auto(), fixed or {}
        stated = {name: laws.as_prior(name, x) for name, x in (priors or {}).items()}
        self.priors = None if priors is None else stated
        self.ties = _ties(model, self.fixed, listed(share), listed(pool))
        if self.ties and getattr(method, "summarises", False):
            raise InputError("Summaries cannot share or pool parameters; change option `method`.")
        self.free, self.generation = [*listed(free), *stated, *self.ties.names], generation
        self.start = start.params if isinstance(start, Result) else start or {}
        self.starts, self.key, self.smoothness = starts, key_words(seed), smoothness
        self._known: dict[Hashable, PyTree] = {}

    def changed(self, **fields: object) -> "Planner":
        """For another fit within the same call."""
        other = copy.copy(self)
        vars(other).update(fields, _known={})
        return other

    @property
    def weighs(self) -> bool:
        """Whether the evidence is to say if β drifts."""
        if "drift" in (*self.fixed, *self.free):
            return False
        if isinstance(self.method, Auto):
            return self.method.weighs(self.model)
        return getattr(self.method, "hidden_path", False) and Auto().weighs(self.model)

    def as_modelled(self, series: Series, choice: Choice, raw: Series) -> Series:
        """Without depletion, if a drift is to stand for it. `raw` has not been screened."""
        drifts = self.model.drifts or "drift" in (*self.fixed, *self.free)
        if not (drifts or getattr(choice.method, "hidden_path", False)):
            return series
        if not needs_no_population(raw, self.given(raw)):
            return series
        return without_depletion(series, "rho" in self.fixed)

    def _once(self, key: Hashable, make: Callable, *arguments: object) -> PyTree:
        if (found := self._known.get(key)) is None:
            found = self._known[key] = make(*arguments)
        return found

    def given(self, series: Series, more: Iterable[str] = ()) -> Given:
        def make() -> Given:
            fixed = models.fix_generation(self.model, self.fixed, series, self.generation)
            free, law = [*self.free, *more], None
            if endless:
                fixed.pop("population", None)
                free = [name for name in free if name != "rho"]
            if is_law(self.generation):
                law = Law.of(self.generation, series.clock, series.interval, "generation")
            return Given.of(models.outline_of(self.model, series), series, fixed, free)._replace(
                law=law
            )

        columns, endless = series.columns, has_no_depletion(series)
        form = series.clock, series.interval, endless, *columns, form_of_streams(series)
        return self._once((*form, tuple(more)), make)

    def choice(self, series: Series, any_kind: bool = False) -> Choice:
        if isinstance(self.method, Auto):
            return choose(self.method, self.model, series, self.given(series), any_kind)
        return Choice(self.method, "")

    def _planned(
        self, series: Series, given: Given, recur: bool, make: Make, hidden: bool, *key: int
    ) -> Plan:
        """`make(model)` is called once for all the series that are alike, and have this key."""
        names, usual = (*given.fixed, *given.free), _SEASONAL if recur else None
        shape = self._once((names, recur), self.model.chosen_shape, names, usual)
        if hidden and self.weighs:
            shape = self._once(
                (names, recur, series.clock, series.interval), _weighed, shape, series
            )
        bound = shape.bind(series)
        form: tuple = id(given), recur, series.longest, bound is shape or form_of(bound)
        form += series.widest, series.broadest, np.shape(series.delays)
        shaped = self.model.with_transmission
        plan = self._once((*key, *form), lambda: make(shaped(bound).with_streams_of(series)))
        if plan.counts:
            models.check_counts_fit(plan.counts, first_population(self.fixed, series))
        return plan if bound is shape else plan._replace(shape=bound)

    def for_loglik(self, series: Series) -> Plan:
        def make(model: Model) -> Plan:
            method = _for_law(self.method, given, series)
            model, values = models.prepare(
                method.adapt(model, list(given.fixed)), given.fixed, series
            )
            method.check(model, series)
            return _plan(model, series, method, values, {})

        given = self.given(series)
        return self._planned(series, given, False, make, False)

    def for_fit(self, series: Series, choice: Choice) -> Plan:
        check_counts(series)
        given, key = self.given(series, choice.free), [id(choice.method)]
        recurrent = is_recurrent(series, given)
        for prior in (self.priors or {}).values():  # the population may cut its range
            people = first_population(self.fixed, series)
            people = 0 if people is None else np.min(people)
            key += prior.lower < people, prior.upper < people
        make = partial(self._to_fit, series, choice, recurrent and not has_no_depletion(series))
        plan = self._planned(
            series, given, recurrent, make, getattr(choice.method, "hidden_path", False), *key
        )
        free = plan.objective.space.domains
        needed = sum(len(x.groups) if isinstance(x, models.ByGroup) else 1 for x in free.values())
        if (reports := count_of_reports(series)) <= needed:
            cause = f"{reports} reports are too few to estimate {needed} parameters"
            raise InputError(f"{cause} ({', '.join(free)}); set some of them.")
        return plan

    def _to_fit(self, series: Series, choice: Choice, recurrent: bool, model: Model) -> Plan:
        given = self.given(series, choice.free)
        fixed, free, method = given.fixed, given.free, _for_law(choice.method, given, series)
        model = method.adapt(model, [*fixed, *free]).with_groups_of(series, {**self.start, **fixed})
        method.check(model, series)
        domains, problems = model.parameters(series), list(choice.problems)
        models.check_names([*fixed, *free, *self.start], domains, series)
        if both := [name for name in free if name in fixed]:
            other = "shared or pooled" if both[0] in self.ties.names else "free"
            by = " Option `generation` sets it." * (both[0] not in self.fixed)
            raise InputError(f"Parameter {both[0]} is both set and {other}; choose one.{by}")
        if Role.NOISE in given.on and not method.takes_noise:
            lack = "A trajectory" if method.deterministic else f"The {method.name} method"
            if set(with_role(domains, Role.NOISE)) & set(free):
                raise InputError(f"{lack} has no process noise to free; use the Gaussian method.")
            problems.insert(0, Problem(f"{lack} has no process noise, so noise was ignored."))
        if "population" in domains and "population" not in fixed:
            raise InputError(_NO_POPULATION)
        for name in set(free) & set(with_role(domains, Role.DRIFT_TIME, Role.DRIFT_ORDER)):
            raise InputError(f"The laplace method averages over {name}; set it, or leave it out.")
        if model.drifts and not given.knows_generation and self.priors is None:
            cause = "With a drifting β the counts cannot tell the generation interval"
            raise InputError(f"{cause}; give it with option `generation`.")
        if model.drifting_stream is not None and not series.streams:
            cause = "One column cannot tell a change in its share from one in transmission"
            raise InputError(f"{cause}; add a stream such as deaths, or drop the drifting share.")
        if recurrent and not given.replenished and "births" in domains:
            cause = "The epidemics recur, but nothing replaces the susceptibles"
            problems.append(Problem(f"{cause}; give births, or set mu or waning.", "no_births"))
        born = given.on & {Role.BIRTHS, Role.DEATH} or (recurrent and given.replenished)
        roles = [Role.PHASE] + [Role.SUSCEPTIBLE] * bool(born)
        roles += [Role.NOISE] * (recurrent and method.takes_noise and not model.noises)
        roles += [Role.SERIAL] * (
            model.drifts and series.delays is not None and self.priors is None
        )
        wanted = {*free, *with_role(domains, *roles)}
        chosen = {n: d for n, d in domains.items() if n in wanted or d.default is None}
        if not (chosen := {name: d for name, d in chosen.items() if name not in fixed}):
            raise InputError("Every parameter is set, so there is nothing to fit; use loglik.")
        if self.priors is not None:
            for role, upper in method.upper_bounds(series).items():
                for name in set(with_role(chosen, role)) - self.priors.keys():
                    chosen[name] = dataclasses.replace(chosen[name], upper=upper)
            chosen = narrowed(chosen, self.priors, first_population(fixed, series))
        values = {name: check_value(name, value, domains[name]) for name, value in fixed.items()}
        start = {n: check_value(n, x, domains[n]) for n, x in self.start.items() if n in chosen}

        space, roles = Space(chosen, None), [domain.role for domain in chosen.values()]
        penalised = space.penalty(model.shape.penalty()).any()
        usual = not (recurrent or start or problems or self.starts) and self.priors is None
        usual &= models.is_standard(model) and type(model.shape) is models.Constant
        usual &= method.unimodal and series.columns.keys() <= {"population"}
        usual &= not (series.streams or series.groups)
        starts = Starts(
            given=start,
            guides=np.zeros((0, space.size)),
            key=self.key,
            smoothness=np.array(penalised * (self.smoothness or FIRST_SMOOTHNESS), float),
            smooths=bool(penalised and self.smoothness is None),
            count=self.starts or _STARTS,
            recurrent=recurrent,
            unimodal=usual and {Role.TRANSMISSION} <= set(roles) <= _SIMPLE,
        )
        plan = _plan(model, series, method, models.with_constants(values, domains), chosen)
        return plan._replace(objective=updated(plan.objective, starts=starts), problems=problems)


def _ties(model: Model, fixed: Params, shared: list[str], pooled: list[str]) -> Ties:
    for name in (*shared, *pooled):
        if name in shared and name in pooled:
            raise InputError(f"Parameter {name} is both shared and pooled; choose one.")
        if name in fixed:
            raise InputError(f"Parameter {name} is set, so it cannot be shared or pooled too.")
        if name in dict(model.derived):
            advice = "share or pool those, such as beta"
            raise InputError(f"{name} follows from the parameters, and is none itself; {advice}.")
    return Ties(tuple(dict.fromkeys(shared)), tuple(dict.fromkeys(pooled)))


def _for_law(method: object, given: Given, series: Series) -> Likelihood:
    likelihood = check_likelihood(method)
    return likelihood.with_generation(given.law, series) if given.law else likelihood


def _weighed(shape: Transmission, series: Series) -> Transmission:
    """The richest β that is weighed. A season gets the knots to show a rough one."""
    if type(shape) is models.Seasonal and shape.knots == _SEASONAL.knots:
        rows = round(shape.bind(series).period / series.interval)
        shape = updated(shape, knots=int(np.clip(rows, shape.knots, _FINE_KNOTS)))
    return models.Drift(shape)


def _plan(model: Model, series: Series, method: Likelihood, values: Params, free: dict) -> Plan:
    arrays = {name: x for name, x in values.items() if is_array(x)}
    constants = tuple((name, x) for name, x in values.items() if name not in arrays)
    space = Space(free, first_population(values, series))
    counts = arrays.keys() & with_role(model.parameters(series), *models.INITIAL_COUNTS)
    objective = Objective(model, series, method, space, arrays, constants, None, None)
    return Plan(objective, [], {name: arrays[name] for name in counts}, model.shape)
