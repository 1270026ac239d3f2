"""The log-likelihood of each series of a stack, as results."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from jax import Array

from .._types import Params, Progress
from ..data import Series
from ..estimate import Objective, implied
from ..likelihoods import Evaluation, Likelihood
from ..models import Model, prepare
from ..numerics import as_key, kernel, key_words, one_off, repeated
from ..results import Result
from ..statespace import Dynamics, Process
from ._groups import Group, bound, each, for_each_group
from ._plan import Planner
from ._progress import Context
from ._results import without_interval, write_results

P = TypeVar("P", bound=Process)

_turnover = one_off(lambda process, *given: process.turnover(Dynamics(*given)))


def with_short_step(process: P, model: Model, params: Params, series: Series) -> P:
    """A process whose step, if none was given, is short enough for these rates."""
    model, params = prepare(model, params, series)
    return process.bind(params, series, float(_turnover(process, model, params, series)))


@kernel
def _evaluate(objective: Objective, key: Array) -> tuple[Evaluation, dict, dict]:
    evaluation = objective.evaluate(nothing := np.zeros(0), as_key(key))
    given = objective.model, objective.params(nothing), objective.series
    return evaluation, *implied(*given, evaluation.states)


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
    context = Context.alone(progress)
    loglik_stack(context, model, [series], params, method, generation, key)
    return context.only()


def loglik_stack(
    context: Context,
    model: Model,
    stack: Sequence[Series],
    params: Params,
    method: Likelihood,
    generation: float | str | None,
    key: Array | int,
) -> None:
    def work(group: Group) -> None:
        context.report("Compiling and running", 0.0)
        for part, rows in bound(context, group, np.zeros((len(group.stack), 0))):
            keys, lanes = repeated(words, len(rows)), method.lanes
            evaluation, rates, values = context.runner.map(
                _evaluate, part.objectives, keys, lanes=lanes
            )
            values = {name: without_interval(x) for name, x in values.items()}
            list(write_results(context, part, {}, evaluation, rates, values, {}))

    planner, placed = Planner(model, method, params, generation=generation), dict(enumerate(stack))
    words = key_words(key)
    for_each_group(context, placed, each(context, placed, planner.for_loglik), work)
