"""The axis of groups. Without groups there is no such axis, and all of this does nothing.

A flat state has each compartment's groups side by side. In an array the groups come after any rows,
and before any lanes. A user's functions are mapped over them, and so see one group at a time.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, cast

import jax
import jax.numpy as jnp
import numpy as np

from .._types import Array, ArrayLike, PyTree, T, Values
from ..data import Series
from ..numerics import Sampler


class Groups:
    """Built while tracing.

    Attributes:
        count: Zero if there are none.
        shape: Of the axis.
        size: The entries of a flat state for one compartment.
        own: The names of the values that may differ by group.
    """

    def __init__(self, series: Series, own: Collection[str]) -> None:
        self.count, self.own = len(series.groups), set(own)
        self.shape, self.size = (self.count,) * bool(self.count), self.count or 1
        if self.count:
            self.contacts = jnp.sum(series.contacts, axis=1)  # of one person in each
            self._shares = series.contacts / self.contacts[:, None]

    def __bool__(self) -> bool:
        return bool(self.count)

    def _differing(self, p: Values, names: Collection[str]) -> dict[str, Array]:
        return {name: jnp.asarray(x) for name, x in p.items() if name in names and np.ndim(x)}

    def each(
        self, function: Callable[..., T], p: Values, *arrays: PyTree, own: Collection | None = None
    ) -> T:
        """`function(p, *arrays)` for each group, with its own values."""
        if not self.count:
            return function(p, *arrays)
        one = jax.vmap(lambda values, *x: function({**p, **values}, *x), axis_size=self.count)
        return one(self._differing(p, self.own if own is None else own), *arrays)

    def map(self, function: Callable[..., T], *arrays: PyTree) -> T:
        """`function(group, *arrays)` for each group's index, or for `None`."""
        if not self.count:
            return function(None, *arrays)
        return jax.vmap(function)(jnp.arange(self.count), *arrays)

    def values(self, p: Values, group: ArrayLike | None) -> dict[str, Array]:
        """Those of one group."""
        if not self.count:
            return dict(p)
        return {**p, **{name: x[group] for name, x in self._differing(p, self.own).items()}}

    def part(self, flat: Any, k: int) -> Array:
        """Each group's entry k, from the last axis of a flat state."""
        return flat[..., k * self.count : (k + 1) * self.count] if self.count else flat[..., k]

    def split(self, flat: Any) -> Array:
        """With the first axis of a flat state as entries and groups."""
        return flat.reshape(-1, self.count, *flat.shape[1:]) if self.count else flat

    def flat(self, entries: list[Array]) -> Array:
        return jnp.stack([self.spread(x) for x in entries]).ravel()

    def spread(self, x: Array) -> Array:
        """Of a value without lanes."""
        return jnp.broadcast_to(x, self.shape) if self.count else x

    def like(self, x: Array, other: Array) -> Array:
        """A value by group, with an axis for the other's lanes."""
        missing = jnp.ndim(other) - jnp.ndim(x) if self.count and jnp.ndim(x) else 0
        return jnp.expand_dims(x, -1) if missing > 0 else x

    def mixing(self, p: Values) -> Array:
        """Turns counts by group into what each would hold if made up as its contacts are."""
        return p["population"][:, None] * self._shares / p["population"]

    def met(self, people: Mapping[str, Array], p: Values) -> dict[str, Array]:
        """`mixing` times each count, without making that matrix."""
        sizes = self.like(p["population"], next(iter(people.values())))
        return {name: sizes * (self._shares @ (x / sizes)) for name, x in people.items()}

    def average(self, x: Array, p: Values) -> Array:
        """Over all the people."""
        return jnp.average(self.spread(x), weights=p["population"]) if self.count else x

    def common(self, draw: Sampler) -> Sampler:
        """Draws for all the groups together."""
        return cast(Sampler, _First(draw)) if self.count else draw


class _First:
    def __init__(self, draw: Sampler) -> None:
        self._draw = draw

    def __getattr__(self, name: str) -> Callable:
        return lambda *arguments: getattr(self._draw, name)(*arguments)[0]
