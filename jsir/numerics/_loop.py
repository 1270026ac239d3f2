"""Control flow under `vmap`: loops that share its lanes, and branches that stay branches."""

from collections.abc import Callable
from dataclasses import dataclass

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import custom_vmap

from .._types import Array, Count, Flag, PyTree
from ._stacks import where

CACHED_LANES = 64  # as many small problems as a CPU's cache holds


@dataclass(frozen=True)
class Loop:
    """Each part also takes the arguments of the call. The first step is always taken.

    Under `vmap`, the calls queue for lanes, so that none waits for the slowest.
    """

    start: Callable[..., PyTree]
    step: Callable[..., PyTree]
    unfinished: Callable[..., Flag]
    finish: Callable[..., PyTree]

    def __call__(self, *arguments: PyTree, wanted: Flag | bool = True) -> PyTree:
        """If it is not `wanted`, no step is taken, and only the result's shapes mean anything."""
        arrays, constants = eqx.partition(arguments, eqx.is_array)

        @custom_vmap
        def run(arrays: tuple, wanted: Flag) -> PyTree:
            return self.alone(*eqx.combine(arrays, constants), wanted=wanted)

        @run.def_vmap
        def _(size: int, batched: list, arrays: tuple, wanted: Array) -> tuple[PyTree, PyTree]:
            wanted = jnp.broadcast_to(wanted, size)
            order = jnp.argsort(~wanted, stable=True)

            def item(k: Count) -> tuple:
                own = jax.tree.map(lambda x, each: x[order[k]] if each else x, arrays, batched[0])
                return eqx.combine(own, constants)

            lanes = min(size, CACHED_LANES) if jax.default_backend() == "cpu" else size
            found = self.queue(item, wanted.sum(), size, lanes)
            place = jnp.argsort(order)
            return jax.tree.map(lambda x: x[place], found), jax.tree.map(lambda _: True, found)

        return run(arrays, jnp.asarray(wanted))

    def alone(self, *arguments: PyTree, wanted: Flag | bool = True) -> PyTree:
        def advance(carry: tuple[PyTree, Flag]) -> tuple[PyTree, Flag]:
            state = self.step(carry[0], *arguments)
            return state, self.unfinished(state, *arguments)

        first = self.start(*arguments), jnp.asarray(wanted)
        return self.finish(lax.while_loop(lambda carry: carry[1], advance, first)[0], *arguments)

    def queue(self, item: Callable[[Count], tuple], count: Count, size: int, lanes: int) -> PyTree:
        """The results for `item(0)` to `item(count - 1)`, in arrays with `size` entries."""

        def each(part: Callable[..., PyTree], index: Array, *state: PyTree) -> PyTree:
            index = jnp.clip(index, 0, jnp.maximum(count - 1, 0))
            return jax.vmap(lambda k, *state: part(*state, *item(k)))(index, *state)

        def advance(carry: tuple) -> tuple:
            index, taken, state, results = carry
            state, busy = each(self.step, index, state), index < count
            done = busy & ~each(self.unfinished, index, state)
            place, found = jnp.where(done, index, size), each(self.finish, index, state)
            results = jax.tree.map(lambda y, x: y.at[place].set(x, mode="drop"), results, found)
            index = jnp.where(done, taken + jnp.cumsum(done) - 1, index)
            # An idle lane starts afresh each time, or it could wander where steps are slow.
            state = jax.vmap(where)(done | ~busy, each(self.start, index), state)
            return index, taken + done.sum(), state, results

        index = jnp.arange(lanes)
        state = each(self.start, index)
        shapes = jax.eval_shape(lambda: each(self.finish, index, state))
        blank = jax.tree.map(lambda x: jnp.zeros((size, *x.shape[1:]), x.dtype), shapes)
        first = index, jnp.array(lanes), state, blank
        return lax.while_loop(lambda carry: jnp.any(carry[0] < count), advance, first)[3]


@custom_vmap
def largest_in_batch(index: Array) -> Array:
    """The whole number itself or, under `vmap`, the largest in any lane.

    `lax.switch` on an index that differs between lanes runs every branch. On this it runs one.
    """
    return index


@largest_in_batch.def_vmap
def _(size: int, batched: list[bool], index: Array) -> tuple[Array, bool]:
    return largest_in_batch(jnp.max(index, axis=0) if batched[0] else index), False
