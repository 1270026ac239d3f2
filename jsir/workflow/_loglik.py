"""The log-likelihood of each series of a stack, as results."""

from typing import TypeVar

import jax.numpy as jnp
import numpy as np

from .._types import Array, Params, Progress, PyTree
from ..data import Series
from ..estimate import Objective, implied
from ..likelihoods import Evaluation, Likelihood
from ..models import Model, check_total, prepare
from ..numerics import as_key, kernel, key_words, one_off, repeated
from ..results import Result
from ..statespace import Dynamics, People, Process
from ._groups import Context, Group, alone, for_each_group
from ._plan import Plan, Planner
from ._results import results_of, without_interval

P = TypeVar("P", bound=Process)

_turnover = one_off(lambda process, *given: process.turnover(Dynamics(*given)))


def with_short_step(process: P, model: Model, params: Params, series: Series) -> P:
    """A process whose step, if none was given, is short enough for these rates."""
    model, params = prepare(model, params, series)
    return process.bind(params, series, float(_turnover(process, model, params, series)))


@kernel
def _evaluate(objective: Objective, key: Array) -> Evaluation:
    return objective.evaluate(jnp.zeros(0), as_key(key))


@one_off
def _implied(objective: Objective, people: People) -> tuple[dict, dict]:
    return implied(objective.model, objective.known, objective.series, people, objective.method)


def describe_loglik(
    model: Model,
    series: Series,
    *,
    params: Params,
    method: Likelihood,
    generation: float | str | None = None,
    key: Array | int = 0,
    progress: Progress | None = None,
) -> Result:
    """`loglik` as a `Result`, which holds the doubts that `loglik` would raise as warnings."""
    return alone(loglik_stack, **locals())


def loglik_stack(context: Context, params: Params, key: Array | int, **options: PyTree) -> None:
    def work(group: Group) -> None:
        for part in group.bound(np.zeros((len(group.places), 0))):
            context.report("Compiling and running", 0.0)
            keys, lanes = repeated(words, len(part.places)), part.objectives.method.lanes
            evaluation = part.map(_evaluate, keys, lanes=lanes)
            rates, values = part.map(_implied, evaluation.states)
            values = {name: without_interval(x) for name, x in values.items()}
            list(results_of(part, evaluation, rates, {}, values, {}, key))

    def plan(place: int) -> Plan:
        found = planner.for_loglik(stack[place])
        if len(found.counts) > 1:  # each alone has been checked
            check_total(found.objective.model, found.objective.known, stack[place])
        return found

    planner, words, stack = Planner(fixed=params, **options), key_words(key), context.stack
    for_each_group(context, range(len(stack)), plan, work)
