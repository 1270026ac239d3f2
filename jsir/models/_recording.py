"""Finding out what a user's function depends on, by watching what it reads."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp

from ._parameters import Parameter


class Recorder(Mapping[str, Any]):
    """A mapping that remembers the keys read from it."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = values
        self.read: dict[str, None] = {}

    def __getitem__(self, name: str) -> Any:
        value = self._values[name]
        self.read[name] = None
        return value

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


class _Placeholders(dict[str, Any]):
    def __init__(self, declared: Mapping[str, Parameter]) -> None:
        self._declared = declared

    def __missing__(self, name: str) -> Any:
        return jnp.ones(self._declared.get(name, Parameter()).shape)


class _Probe(Recorder):
    def get(self, name: str, default: Any = None) -> Any:
        """An optional read does not make the name a parameter."""
        return self._values[name]


def names_read(
    use: Callable[[Recorder], Any], declared: Mapping[str, Parameter], optional: bool = False
) -> list[str]:
    """The parameters that `use` reads from the mapping it is given. Nothing is computed."""
    probe = (Recorder if optional else _Probe)(_Placeholders(declared))
    jax.eval_shape(lambda: use(probe))
    return list(probe.read)
