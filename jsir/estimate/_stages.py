"""A fit as a list of stages, and the two ways to run one.

A stage asks for a few evaluations of the likelihood and is then told the answers. Its functions are
pure, and written for one series. `run_stacked` calls them as compiled kernels over a stack, on the
rows that need them. `run_traced` puts them in one JAX program.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import groupby
from typing import Generic, NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from .. import numerics
from .._copies import updated
from .._types import Array, Flag, Progress, PyTree
from ..numerics import EVERY_LANE, Kernel, Loop, Runner, kernel, one_off, put, repeated, take
from ._objective import Objective

S = TypeVar("S")
_light = cache(one_off)


class Stage(NamedTuple, Generic[S]):
    """One step of a fit.

    Attributes:
        label: What is being done.
        ask: From the objective and the state, some requests, and which of them are wanted.
        solver: From the objective and one request, an answer and any tables for the result.
        tell: From the objective, the state and the answers, the new state.
        among: From the state, whether the series takes part. It must work on a stack too.
        rounds: The most times that the stage is repeated, while any request is wanted.
        keeps: Whether the tables are kept.
    """

    label: str
    ask: Callable[[Objective, S], tuple[PyTree, Array | bool]]
    solver: Kernel
    tell: Callable[[Objective, S, PyTree], S]
    among: Callable[[S], Flag | bool] = lambda state: True
    rounds: int = 1
    keeps: bool = False


def run_stacked(
    stages: Sequence[Stage[S]], objectives: Objective, states: S, runner: Runner, report: Progress
) -> tuple[S, PyTree]:
    """The last states, and the tables by series and request, from the stages that keep them."""
    bare, count, kept = updated(objectives, starts=None), len(objectives.series.cases), None
    for done, stage in enumerate(stages):
        for _ in range(stage.rounds):
            rows = np.flatnonzero(np.broadcast_to(stage.among(states), count))
            if not len(rows):
                break
            report(stage.label, done / len(stages))
            given = take((objectives, states), rows)
            requests, wanted = runner.map(_light(stage.ask), *given, lanes=EVERY_LANE)
            shape = jax.tree.leaves(requests)[0].shape[:2]
            places = np.nonzero(wanted := np.broadcast_to(np.transpose(wanted), shape[::-1]).T)
            if not wanted.any():
                break
            asks = take(bare, rows[places[0]]), take(requests, places)
            pick: Callable = tuple if stage.keeps else lambda both: (both[0], None)
            found = runner.map(stage.solver, *asks, lanes=objectives.method.lanes, pick=pick)
            # A request that was not wanted gets a neighbour's answer, which `tell` must not use.
            answers, tables = take(found, np.maximum(np.cumsum(wanted).reshape(shape) - 1, 0))
            told = runner.map(_light(stage.tell), *given, answers, lanes=EVERY_LANE)
            asked = wanted.any(axis=1)
            states = put(states, rows[asked], take(told, asked))
            if stage.keeps:
                kept = put(kept or take(tables, np.zeros(count, int)), rows, tables)
    return states, kept


def run(stages: Sequence[Stage[S]], objective: Objective, state: S) -> S:
    """For one series, traced or not."""
    if numerics.is_traced((objective, state)):
        return run_traced(stages, objective, state)
    objectives, states = repeated(jax.device_get((objective, state)), 1)
    return take(run_stacked(stages, objectives, states, Runner(), lambda *_: None)[0], 0)


@kernel
def run_traced(stages: Sequence[Stage[S]], objective: Objective, state: S) -> S:
    """The last state. Stages in a row with one solver share its code, which is slow to compile."""
    for _, group in groupby(stages, lambda stage: stage.solver):
        state = _run_together(list(group), objective, state)
    return state


def _run_together(stages: list[Stage[S]], objective: Objective, state: S) -> S:
    shapes = [eqx.filter_eval_shape(stage.ask, objective, state)[0] for stage in stages]
    sizes = [len(jax.tree.leaves(requests)[0]) for requests in shapes]

    def ask(stage: Stage[S], size: int, state: S) -> tuple[PyTree, Array]:
        requests, wanted = stage.ask(objective, state)
        place = np.minimum(np.arange(max(sizes)), size - 1)
        wanted = jnp.broadcast_to(wanted & stage.among(state), size)
        return take(requests, place), jnp.pad(wanted, (0, max(sizes) - size))

    def solve(inputs: tuple[PyTree, Flag]) -> PyTree:
        solver, arguments = stages[0].solver, (updated(objective, starts=None), inputs[0])
        if isinstance(solver.function, Loop):
            return solver.function(*arguments, wanted=inputs[1])[0]
        blank = jax.tree.map(jnp.zeros_like, eqx.filter_eval_shape(solver, *arguments)[0])
        wanted = numerics.largest_in_batch(inputs[1])
        return lax.cond(wanted, lambda: solver(*arguments)[0], lambda: blank)

    def tell(stage: Stage[S], size: int, state: S, answers: PyTree) -> S:
        return stage.tell(objective, state, take(answers, slice(size)))

    def turn(state: S, k: Array) -> tuple[S, None]:
        pairs = list(zip(stages, sizes, strict=True))
        requests, wanted = lax.switch(k, [partial(ask, *pair) for pair in pairs], state)
        answers = lax.map(solve, (requests, wanted))
        told = lax.switch(k, [partial(tell, *pair) for pair in pairs], state, answers)
        return numerics.where(wanted.any(), told, state), None

    order = np.repeat(np.arange(len(stages)), [stage.rounds for stage in stages])
    return lax.scan(turn, state, jnp.array(order))[0]
