"""Series that need the same compiled code, as one stack of objectives."""

import dataclasses
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import NamedTuple, TypeVar

import numpy as np
from jax import Array

from .._copies import updated
from .._errors import InputError
from .._types import Scalar, Vector
from ..data import Series, stacked
from ..estimate import Objective
from ..likelihoods import Likelihood, Usage
from ..models import Transmission
from ..numerics import EVERY_LANE, Kernel, form_of, one_off, repeated, stack_of, take
from ..results import Problem
from ._plan import Plan
from ._progress import Context

T = TypeVar("T")


class Group(NamedTuple):
    places: np.ndarray  # in the whole stack
    stack: list[Series]
    objectives: Objective
    problems: list[Problem]  # that all of them have

    def take(self, rows: np.ndarray) -> "Group":
        stack = [self.stack[k] for k in rows]
        return Group(self.places[rows], stack, take(self.objectives, rows), self.problems)

    def changed(self, **fields: object) -> "Group":
        """With these fields of the objectives, which must be stacked."""
        return self._replace(objectives=dataclasses.replace(self.objectives, **fields))

    def using(self, method: Likelihood) -> "Group":
        return self.changed(method=repeated(method, len(self.stack)))

    def map(self, context: Context, kernel: Kernel[T], *arguments: object) -> T:
        """A light kernel of the objective and these arguments, for each series."""
        return context.runner.map(kernel, self.objectives, *arguments, lanes=EVERY_LANE)


def each(context: Context, items: Mapping[int, T], function: Callable[[T], object]) -> dict:
    """By place, what the function gives. A series that it refuses gets the error as its outcome."""
    found = {}
    for place, item in items.items():
        try:
            found[place] = function(item)
        except InputError as error:
            context.outcomes[place] = error
    return found


def alike(keys: Mapping[int, Hashable]) -> Iterable[np.ndarray]:
    """The places that have each key."""
    places = defaultdict(list)
    for place, key in keys.items():
        places[key].append(place)
    return map(np.array, places.values())


def for_each_group(
    context: Context,
    stack: Mapping[int, Series],
    plans: Mapping[int, tuple[Plan, Transmission]],
    work: Callable[[Group], None],
) -> None:
    for places in alike({place: id(plan) for place, (plan, _) in plans.items()}):
        (first, problems, _), own = plans[places[0]][0], [stack[k] for k in places]
        objectives, shapes = repeated(first, len(own)), [plans[k][1] for k in places]
        series = stacked(own, max(context.rows, *map(len, own)))
        group = Group(places, own, objectives, problems).changed(series=series)
        if any(shape is not shapes[0] for shape in shapes):
            group = group.changed(model=objectives.model.with_transmission(stack_of(shapes)))
        if "population" in series.columns:
            people = series.columns["population"][:, 0]
            group = group.changed(space=updated(first.space, population=people))
        try:
            work(group)
        except InputError as error:
            context.outcomes.update(
                {k: error for k in places.tolist() if k not in context.outcomes}
            )


@one_off
def _turnover(objective: Objective, position: Vector) -> tuple[dict[str, Array], Scalar | None]:
    process, dynamics = objective.method.steps, objective.dynamics(position)
    return objective.space.constrain(position), process and process.turnover(dynamics)


def bound(
    context: Context, group: Group, positions: np.ndarray
) -> Iterator[tuple[Group, np.ndarray]]:
    """The parts of a group, with their rows in it, once its method's sizes suit these values."""
    first = take(group.objectives, 0)
    if type(first.method).bind is Likelihood.bind:
        yield group, np.arange(len(positions))
        return
    free, turnover = group.changed(starts=None).map(context, _turnover, positions)
    fixed, rows = (
        first.fixed | dict(first.constants),
        {k: row for row, k in enumerate(group.places.tolist())},
    )

    def bind(row: int) -> Likelihood:
        params = fixed | {name: x[row] for name, x in free.items()}
        own = None if turnover is None else float(turnover[row])
        return first.method.bind(Usage(group.stack[row], params, free.keys(), own))

    methods = {rows[place]: method for place, method in each(context, rows, bind).items()}
    usual = form_of(first.method)
    for part in alike({k: usual if x is first.method else form_of(x) for k, x in methods.items()}):
        same = all(methods[k] is first.method for k in part)
        yield (
            group.take(part)
            if same
            else group.take(part).changed(method=stack_of([methods[k] for k in part])),
            part,
        )
