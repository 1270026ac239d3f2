"""Compiled kernels as bytes, found again without tracing.

JAX's own cache is looked up by the traced program, and tracing takes most of a small fit. These
are looked up by what would be traced. That is safe only for jsir's own code, whose files are part
of the key, so a call with a user's function in it is left to JAX's cache.
"""

import dataclasses
import hashlib
import os
import pickle
import platform
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from enum import Enum
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from types import FunctionType
from typing import Any, Protocol

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from ._kernel import Kernel

_LIBRARIES = "jax", "jaxlib", "equinox", "diffrax", "optax", "numpy", "scipy"
_PLAIN = str, int, float, bool, type(None)


class Store(Protocol):
    def get(self, key: str) -> bytes | None: ...

    def put(self, key: str, value: bytes) -> None: ...

    def hidden(self) -> AbstractContextManager:
        """While JAX is not to use it. It cannot save again what it has loaded."""


stores: list[Store] = []  # none, unless the user asks for one


class _Foreign(Exception):
    """Code whose meaning may change while its name does not."""


@cache
def _installation() -> str:
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
    processor = [
        platform.machine(),
        platform.processor(),
        np.show_config("dicts")["SIMD Extensions"],
    ]
    with suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        processor += [next((x for x in lines if x.startswith(("flags", "Features"))), "")]
    return repr((source, processor, platform.python_version(), [*map(version, _LIBRARIES)]))


def _settings() -> str:
    options = {k: x for k, x in jax.config.values.items() if isinstance(x, (*_PLAIN, Enum))}
    options = {k: x for k, x in options.items() if "cache" not in k}
    variables = {k: x for k, x in os.environ.items() if k.startswith(("XLA_", "EQX_"))}
    return repr((sorted(options.items()), sorted(variables.items())))


def _name(code: Any) -> str:
    if (getattr(code, "__module__", None) or "").partition(".")[0] != "jsir":
        raise _Foreign
    return f"{code.__module__}.{code.__qualname__}"


def _words(x: Any, depth: int = 0) -> Iterator[str]:
    """All that tracing could read of it."""
    if type(x) in _PLAIN or isinstance(x, Enum | np.dtype):
        yield repr(x)
        return
    if depth > 40:
        raise _Foreign
    parts: Any
    if isinstance(x, np.ndarray | np.generic):
        name, parts = "array", (x.dtype, x.shape, x.tobytes().hex())
    elif type(x) in (frozenset, set):
        name, parts = "set", sorted(" ".join(_words(item, depth + 1)) for item in x)
    elif type(x) is dict:
        name, parts = "dict", x.items()
    elif isinstance(x, tuple | list):
        name, parts = type(x).__name__ if type(x) in (tuple, list) else _name(type(x)), x
    elif isinstance(x, type):
        name, parts = _name(x), ()
    elif isinstance(x, FunctionType):
        cells = [cell.cell_contents for cell in x.__closure__ or ()]
        place = x.__code__.co_firstlineno, [*x.__code__.co_positions()][-1]
        name, parts = _name(x), (place, cells, x.__defaults__, x.__kwdefaults__)
    elif isinstance(x, partial):
        name, parts = "partial", (x.func, x.args, x.keywords)
    elif isinstance(x, Kernel):
        name, parts = "kernel", (x.function, x.wishes)
    elif dataclasses.is_dataclass(x):
        fields = (field.name for field in dataclasses.fields(x) if field.compare)
        name, parts = _name(type(x)), [getattr(x, field) for field in fields]
    else:
        raise _Foreign
    yield f"{name}("
    for part in parts:
        yield from _words(part, depth + 1)
    yield ")"


def _packed(compiled: Compiled) -> bytes:
    """A tree is kept with numbers for its leaves, as its structure alone cannot be pickled."""
    code, *trees = serialize_executable.serialize(compiled)
    numbered = [tree.unflatten(range(tree.num_leaves)) for tree in trees]
    return zlib.compress(pickle.dumps((code, numbered)), 1)


def _unpacked(content: bytes, devices: tuple) -> Compiled:
    from jaxlib import lapack

    lapack._lapack.initialize()  # as tracing would have done
    code, numbered = pickle.loads(zlib.decompress(content))
    given, found = map(jax.tree.structure, numbered)
    return serialize_executable.deserialize_and_load(code, given, found, devices[0].client, devices)


def kept(description: tuple, devices: tuple, make: Callable[[], Compiled]) -> Compiled:
    """What `make` gives, from the store if it is there. `description` is all that decides it."""
    if not stores or devices[0].platform != "cpu":
        return make()
    try:
        words = [_installation(), _settings(), repr(devices), *_words(description)]
    except _Foreign:
        return make()
    store, key = stores[0], "jsir-" + hashlib.sha256("\0".join(words).encode()).hexdigest()
    if (content := store.get(key)) is not None:
        with suppress(Exception):  # a cache must never stop a fit
            return _unpacked(content, devices)
    with store.hidden():
        compiled = make()
    with suppress(Exception):
        store.put(key, _packed(compiled))
    return compiled
