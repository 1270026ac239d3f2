"""The defaults of a fit: which shape of β(t), which method, and which parameters are free."""

import dataclasses
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from .._errors import InputError
from .._types import Params
from ..data import Series
from ..estimate import FIRST_SMOOTHNESS, Objective, Starts, narrowed
from ..estimate.priors import Prior
from ..likelihoods import Likelihood, check_likelihood
from ..models import (
    INITIAL_COUNTS,
    Constant,
    Model,
    Role,
    Seasonal,
    Space,
    Transmission,
    check_counts_fit,
    check_names,
    check_value,
    first_population,
    fix_generation,
    is_standard,
    prepare,
    with_constants,
    with_role,
)
from ..numerics import as_key, form_of, is_array, key_words
from ..reconstruction import Method
from ..results import Problem
from ._choice import Auto, Choice, Given, check_counts, choose, is_recurrent

T = TypeVar("T")

_SEASONAL, _STARTS, _MAX_STARTS = Seasonal(), 4, 1000
# With only these free, an SIR outbreak's likelihood has one optimum.
_SIMPLE = {Role.TRANSMISSION, Role.INFECTIOUS, Role.REPORTING, Role.DISPERSION}


def listed(names: Iterable[str]) -> list[str]:
    """One name may be given bare."""
    return [names] if isinstance(names, str) else list(names)


class Plan(NamedTuple):
    """What is common to the series that can be stacked."""

    objective: Objective  # of the first of them
    problems: list[Problem]
    counts: dict[str, np.ndarray]  # the initial counts that are fixed


@dataclass
class Planner:
    """The options of one call, and what it has worked out for the series so far."""

    model: Model
    method: Auto | Likelihood | Method
    fixed: Params
    free: list[str] = field(default_factory=list)
    generation: float | str | None = None
    start: Params = field(default_factory=dict)
    starts: int | None = None
    seed: int = 0
    priors: Mapping[str, Prior] | None = None
    smoothness: float | None = None
    _known: dict[Hashable, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.starts is not None and self.starts not in range(1, _MAX_STARTS + 1):
            raise InputError(f"Set option `starts` from 1 to {_MAX_STARTS}, not to {self.starts}.")
        as_key(self.seed)  # refuses a bad one before any wait

    def _once(self, key: Hashable, make: Callable[[], T]) -> T:
        if (found := self._known.get(key)) is None:
            found = self._known[key] = make()
        return found  # type: ignore[return-value]

    def given(self, series: Series, more: Iterable[str] = ()) -> Given:
        def make() -> Given:
            fixed = fix_generation(self.model, self.fixed, series, self.generation)
            return Given.of(self.model, series, fixed, [*self.free, *more])

        return self._once((series.clock, *series.columns, tuple(more)), make)

    def choice(self, series: Series, any_kind: bool = False) -> Choice:
        if isinstance(self.method, Auto):
            return choose(self.method, self.model, series, self.given(series), any_kind)
        return Choice(self.method, "", [], [])

    def _planned(self, series: Series, shape: Transmission, key: tuple, make: Callable) -> tuple:
        bound = shape.bind(series)
        form = id(shape) if bound is shape else form_of(bound)
        key += (series.clock, series.interval, series.longest, *series.columns, form)
        plan = self._once(key, lambda: make(self.model.with_transmission(bound)))
        if plan.counts:
            check_counts_fit(plan.counts, first_population(self.fixed, series))
        return plan, bound

    def for_fit(self, series: Series, choice: Choice) -> tuple[Plan, Transmission]:
        """The plan, and the shape of β(t) bound to this series."""
        check_counts(series)
        given = self.given(series, choice.free)
        recurrent, people = (
            is_recurrent(self.model, series, given),
            first_population(self.fixed, series),
        )
        shape = self._once(
            (id(given), recurrent),
            lambda: self.model.chosen_shape(
                [*given.fixed, *given.free], _SEASONAL if recurrent else None
            ),
        )
        cuts = [
            np.less([p.lower, p.upper], people or 0).tobytes() for p in (self.priors or {}).values()
        ]
        plan, shape = self._planned(
            series,
            shape,
            (id(given), recurrent, getattr(choice.method, "name", None), *cuts),
            lambda model: self._to_fit(model, series, choice, given, recurrent),
        )
        free = plan.objective.space.domains
        if (reports := np.count_nonzero(series.cases == series.cases)) <= len(free):
            raise InputError(
                f"{reports} reports are too few to estimate {len(free)} parameters "
                f"({', '.join(free)}); set some of them."
            )
        return plan, shape

    def for_loglik(self, series: Series) -> tuple[Plan, Transmission]:
        def make(model: Model) -> Plan:
            method = check_likelihood(self.method)
            model, values = prepare(method.adapt(model), fixed, series)
            return self._plan(model, series, method, values, {}, None, [])

        fixed = self.given(series).fixed
        shape = self._once(id(fixed), lambda: self.model.chosen_shape(fixed))
        return self._planned(series, shape, (), make)

    def _to_fit(
        self, model: Model, series: Series, choice: Choice, given: Given, recurrent: bool
    ) -> Plan:
        fixed, free, method = given.fixed, given.free, check_likelihood(choice.method)
        model = method.adapt(model, [*fixed, *free])
        domains, problems = model.parameters(series), list(choice.problems)
        check_names([*fixed, *free, *self.start], domains, series)
        if both := [name for name in free if name in fixed]:
            raise InputError(f"Parameter {both[0]} is both set and free; choose one.")
        if Role.NOISE in given.on and not method.takes_noise:
            lack = "A trajectory" if method.deterministic else f"The {method.name} method"
            if set(with_role(domains, Role.NOISE)) & set(free):
                raise InputError(f"{lack} has no process noise to free; use the Gaussian method.")
            problems.insert(0, Problem(f"{lack} has no process noise, so noise was ignored."))
        if "population" in domains and "population" not in fixed:
            raise InputError("The population is not known; give it with option `population`.")
        if recurrent and not given.replenished and "births" in domains:
            message = (
                "The epidemics recur, but nothing replaces the susceptibles; "
                "give births, or set mu or waning."
            )
            problems.append(Problem(message, "no_births"))

        born = given.on & {Role.BIRTHS, Role.DEATH} or (recurrent and given.replenished)
        roles = [Role.PHASE] + [Role.SUSCEPTIBLE] * bool(born)
        roles += [Role.NOISE] * (recurrent and method.takes_noise)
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
        usual &= method.unimodal and is_standard(model) and type(model.shape) is Constant
        usual &= series.columns.keys() <= {"population"}
        starts = Starts(
            given=start,
            guides=np.zeros((0, space.size)),
            key=key_words(self.seed),
            smoothness=np.array(penalised * (self.smoothness or FIRST_SMOOTHNESS), float),
            smooths=bool(penalised and self.smoothness is None),
            count=self.starts or _STARTS,
            recurrent=recurrent,
            unimodal=usual and {Role.TRANSMISSION} <= set(roles) <= _SIMPLE,
        )
        return self._plan(
            model, series, method, with_constants(values, domains), chosen, starts, problems
        )

    @staticmethod
    def _plan(
        model: Model,
        series: Series,
        method: Likelihood,
        values: Params,
        free: dict,
        starts: Starts | None,
        problems: list[Problem],
    ) -> Plan:
        arrays = {name: x for name, x in values.items() if is_array(x)}
        constants = tuple((name, x) for name, x in values.items() if name not in arrays)
        space = Space(free, first_population(values, series))
        counts = arrays.keys() & with_role(model.parameters(series), *INITIAL_COUNTS)
        objective = Objective(model, series, method, space, arrays, constants, None, starts)
        return Plan(objective, problems, {name: arrays[name] for name in counts})
