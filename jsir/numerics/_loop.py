"""A loop of unknown length, in parts, so that many can share the lanes of one `vmap`."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


@dataclass(frozen=True)
class Loop:
    """Each part also takes the arguments of the call. The first step is always taken."""

    start: Callable[..., Any]
    step: Callable[..., Any]
    unfinished: Callable[..., Array]
    finish: Callable[..., Any]

    def __call__(self, *arguments: Any) -> Any:
        def advance(carry: tuple[Any, Array]) -> tuple[Any, Array]:
            state = self.step(carry[0], *arguments)
            return state, self.unfinished(state, *arguments)

        first = self.start(*arguments), jnp.array(True)
        return self.finish(lax.while_loop(lambda carry: carry[1], advance, first)[0], *arguments)

    def queue(self, item: Callable[[Array], tuple], count: Array, room: int, lanes: int) -> Any:
        """The results for `item(0)` to `item(count - 1)`, in arrays with `room` entries.

        A lane that finishes takes the next item, so none waits for the slowest.
        """

        def each(part: Callable[..., Any], index: Array, *state: Any) -> Any:
            index = jnp.clip(index, 0, count - 1)
            return jax.vmap(lambda k, *state: part(*state, *item(k)))(index, *state)

        def advance(carry: Any) -> Any:
            index, taken, state, results = carry
            state, busy = each(self.step, index, state), index < count
            done = busy & ~each(self.unfinished, index, state)
            place, found = jnp.where(done, index, room), each(self.finish, index, state)
            results = jax.tree.map(lambda y, x: y.at[place].set(x, mode="drop"), results, found)
            index = jnp.where(done, taken + jnp.cumsum(done) - 1, index)

            # An idle lane starts afresh each time, or it could wander where steps are slow.
            def renewed(new: Array, old: Array) -> Array:
                return jax.vmap(jnp.where)(done | ~busy, new, old)

            state = jax.tree.map(renewed, each(self.start, index), state)
            return index, taken + done.sum(), state, results

        index = jnp.arange(lanes)
        state = each(self.start, index)
        shapes = jax.eval_shape(lambda: each(self.finish, index, state))
        blank = jax.tree.map(lambda x: jnp.zeros((room, *x.shape[1:]), x.dtype), shapes)
        first = index, jnp.array(lanes), state, blank
        return lax.while_loop(lambda carry: jnp.any(carry[0] < count), advance, first)[3]
