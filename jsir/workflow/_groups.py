"""One call on a stack, and the groups of its series that need the same compiled code."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._copies import updated
from .._errors import InputError
from .._types import Progress, PyTree, Scalar, T, Vector
from ..data import Series, stacked
from ..estimate import Objective, Stage, run_stacked, typical_point
from ..likelihoods import Likelihood, Usage
from ..numerics import EVERY_LANE, Kernel, Runner, form_of, one_off, put, repeated, stack_of, take
from ..results import Problem, Result
from ._plan import Plan


def silent(text: str, share: float) -> None:
    """For a caller who does not want to know."""


def part_of(report: Progress, start: float, end: float, label: str = "") -> Progress:
    """For a stage that takes this stretch of the whole."""
    return lambda text, share: report(label + text, start + (end - start) * share)


class Context(NamedTuple):
    stack: Sequence[Series]
    outcomes: dict[int, Result | InputError]  # by place in the stack
    report: Progress = silent
    runner: Runner = Runner()
    rows: int = 0  # to which the series are padded, if any is shorter

    def each(self, places: Iterable[int], function: Callable[[int], T]) -> dict[int, T]:
        """What the function gives for each place. An error becomes that series' outcome."""
        found = {}
        for place in places:
            try:
                found[place] = function(place)
            except InputError as error:
                self.outcomes[place] = error
        return found


def rounded(rows: int) -> int:
    """One of few lengths, at most an eighth or 7 rows more, so that series share compiled code."""
    return rows + -rows % max(8, 2 ** (rows.bit_length() - 4))


def alone(
    function: Callable, series: Series, progress: Progress | None, rows: int = 0, **given: object
) -> Result:
    """The result of a function of stacks, for a stack of one that is padded to these `rows`."""
    function(context := Context([series], {}, progress or silent, rows=rows), **given)
    if isinstance(outcome := context.outcomes[0], InputError):
        raise outcome
    return outcome


@one_off
def _rates(objective: Objective, position: Vector) -> tuple[dict, Scalar | None]:
    process, dynamics = objective.method.steps, objective.dynamics(position)
    return objective.space.constrain(position), process.turnover(dynamics) if process else None


@one_off
def _typical(objective: Objective) -> Vector:
    return typical_point(objective, objective.options.given)


class Group(NamedTuple):
    """Its last four fields are stacked NumPy arrays, and are `None` until a stage gives them."""

    context: Context
    problems: list[Problem]  # that all of its series have
    places: np.ndarray  # in the whole stack
    objectives: Objective
    search: PyTree = None  # a `Search`
    tables: PyTree = None  # `Tables`, at the optimum
    found: PyTree = None  # an `Assessment`

    def series(self, row: int) -> Series:
        return self.context.stack[self.places[row]]

    def result(self, row: int) -> Result | None:
        outcome = self.context.outcomes.get(self.places[row])
        return outcome if isinstance(outcome, Result) else None

    def take(self, rows: Sequence[int] | np.ndarray) -> "Group":
        return Group(self.context, self.problems, *take(self[2:], np.asarray(rows)))

    def put(self, rows: np.ndarray, part: "Group") -> "Group":
        """With what has been found for these rows."""
        return Group(*self[:4], *put(self[4:], rows, part[4:]))

    def changed(self, **fields: object) -> "Group":
        """With these fields of the objectives, which must be stacked."""
        return self.having(updated(self.objectives, **fields))

    def having(self, objectives: Objective) -> "Group":
        return self._replace(objectives=objectives)

    def using(self, method: Likelihood) -> "Group":
        return self.changed(method=repeated(method, len(self.places)))

    def during(self, start: float, end: float, label: str = "") -> "Group":
        """For work that takes this stretch of the progress."""
        report = part_of(self.context.report, start, end, label)
        return self._replace(context=self.context._replace(report=report))

    def apart(self) -> "Group":
        """For work whose errors and results are not the series' outcomes."""
        return self._replace(context=self.context._replace(outcomes={}))

    def map(self, kernel: Kernel, *arguments: PyTree, lanes: int = EVERY_LANE) -> PyTree:
        """A kernel of the objective and these arguments, for each series. Most are light."""
        return self.context.runner.map(kernel, self.objectives, *arguments, lanes=lanes)

    def run(self, stages: Sequence[Stage], state: PyTree) -> tuple[PyTree, PyTree]:
        return run_stacked(stages, self.objectives, state, self.context.runner, self.context.report)

    def searched(self, stages: Sequence[Stage]) -> "Group":
        search, tables = self.run(stages, self.search)
        return self._replace(search=search, tables=take(tables, np.s_[:, 0]))

    def ready(self) -> Iterator["Group"]:
        """`bound` at a typical point."""
        return self.bound(self.map(_typical))

    def bound(self, positions: np.ndarray) -> Iterator["Group"]:
        """Its parts, once the method's sizes suit each series at these values."""
        first, rows = take(self.objectives, 0), {k: j for j, k in enumerate(self.places.tolist())}
        if type(method := first.method).bind is Likelihood.bind:
            yield self
            return
        if method.steps is None and method.hidden_path:
            yield self
            return
        free, turnover = self.changed(starts=None).map(_rates, positions)

        def bind(place: int) -> Likelihood:
            params = first.known | {name: x[rows[place]] for name, x in free.items()}
            own = None if turnover is None else float(turnover[rows[place]])
            return method.bind(Usage(self.context.stack[place], params, free.keys(), own))

        methods = {rows[place]: x for place, x in self.context.each(rows, bind).items()}
        for part in alike({k: x is method or form_of(x) for k, x in methods.items()}):
            own = [methods[k] for k in part]
            group = self.take(part)
            yield group if own[0] is method else group.changed(method=stack_of(own))


def alike(keys: Mapping[int, Hashable]) -> Iterable[list[int]]:
    """The places that have each key."""
    places = defaultdict(list)
    for place, key in keys.items():
        places[key].append(place)
    return places.values()


def for_each_group(context: Context, among: Iterable[int], plan: Callable, work: Callable) -> None:
    """Calls `work(group)` for the series at these places. `plan(place)` gives each its `Plan`."""
    plans: dict[int, Plan] = context.each(among, plan)
    for places in alike({place: id(plan.objective) for place, plan in plans.items()}):
        first, own = plans[places[0]], [context.stack[k] for k in places]
        series = stacked(own, max(context.rows, *map(len, own)))
        objectives = updated(repeated(first.objective, len(own)), series=series)
        group = Group(context, first.problems, np.array(places), objectives)
        if any(plans[k].shape is not first.objective.model.shape for k in places):
            shapes = stack_of([plans[k].shape for k in places])
            group = group.changed(model=objectives.model.with_transmission(shapes))
        if (people := series.columns.get("population")) is not None:
            group = group.changed(space=updated(objectives.space, population=people[:, 0]))
        try:
            work(group)
        except InputError as error:
            context.outcomes.update(dict.fromkeys(places, error) | context.outcomes)
