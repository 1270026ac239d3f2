"""Finding out what a user's function depends on, by watching what it reads."""

from collections.abc import Callable, Iterator, Mapping

import jax
import jax.numpy as jnp

from .._types import Array
from ..outline import Domains, Parameter


class Recorder(Mapping[str, Array]):
    """A mapping that remembers the keys read from it."""

    def __init__(self, values: Mapping[str, Array]) -> None:
        self._values = values
        self.read: dict[str, Array] = {}

    def __getitem__(self, name: str) -> Array:
        self.read[name] = self._values[name]
        return self.read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def name_of(self, value: object) -> str | None:
        """The key, if `value` is one of those read and nothing was done to it."""
        return next((name for name, x in self.read.items() if x is value), None)


class Placeholders(dict[str, Array]):
    """A value of the right shape for any name."""

    def __init__(self, declared: Domains) -> None:
        self._declared = declared

    def __missing__(self, name: str) -> Array:
        self[name] = jnp.ones(self._declared.get(name, Parameter()).shape)
        return self[name]


class _Probe(Recorder):
    def get(self, name: str, default: object = None) -> Array:
        """An optional read does not make the name a parameter."""
        return self._values[name]


def names_read(use: Callable, declared: Domains, optional: bool = False) -> list[str]:
    """The parameters that `use` reads from the mapping it is given. Nothing is computed."""
    probe = (Recorder if optional else _Probe)(Placeholders(declared))
    jax.eval_shape(lambda: use(probe))
    return list(probe.read)
