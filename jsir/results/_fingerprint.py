"""A digest of data and options, by which a folder knows its own run."""

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping
from functools import partial
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import jax
import numpy as np

from ..data import Series

_LIBRARIES = ("jsir", "jax", "equinox", "numpy", "scipy", "pandas", "builtins", "abc", "typing")


def fingerprint(*things: object) -> str:
    """It is the same in another process, and changes with the code and constants of a model."""
    digest = hashlib.sha256()
    for piece in _pieces(things, set()):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
        digest.update(b"\0")
    return digest.hexdigest()[:32]


def _pieces(x: Any, met: set[int]) -> Iterator[str | bytes]:
    if isinstance(x, Series):  # there may be many, so they take the short way
        yield f"{x.name} {x.clock} {sorted(x.columns)}"
        for array in (x.times, x.durations, x.cases, *map(x.columns.get, sorted(x.columns))):
            yield np.asarray(array).tobytes()
    elif isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key):
        yield np.asarray(jax.random.key_data(x)).tobytes()
    elif isinstance(x, np.ndarray | np.generic | jax.Array):
        yield repr(np.asarray(x).tolist())
    elif isinstance(x, str | bytes | int | float | complex | range | None):
        yield repr(x)
    elif isinstance(x, set | frozenset):
        yield repr(sorted(map(repr, x)))
    elif isinstance(x, ModuleType):
        yield x.__name__
    else:
        yield getattr(x, "__qualname__", type(x).__qualname__)
        for part in _parts(x, met):
            yield from _pieces(part, met)
        yield "end"


def _parts(x: Any, met: set[int]) -> Any:
    if isinstance(x, list | tuple):
        return x
    if isinstance(x, Mapping):
        return sorted(x.items(), key=lambda item: str(item[0]))
    if isinstance(x, CodeType):
        return x.co_code, x.co_consts, x.co_names
    if isinstance(x, partial):
        return x.func, x.args, x.keywords
    if isinstance(x, MethodType):
        return x.__func__, x.__self__
    if dataclasses.is_dataclass(x) and not isinstance(x, type):
        return type(x), *(getattr(x, field.name) for field in dataclasses.fields(x))
    if hasattr(x, "to_numpy"):
        return [x.to_numpy()]
    if id(x) in met or (getattr(x, "__module__", None) or "").split(".")[0] in _LIBRARIES:
        return [x.__wrapped__] if hasattr(x, "__wrapped__") and id(x) not in met else []
    met.add(id(x))  # a function or a class can refer to itself
    if isinstance(x, FunctionType):
        read = {name: x.__globals__[name] for name in _names(x.__code__) & x.__globals__.keys()}
        return x.__code__, x.__defaults__, [c.cell_contents for c in x.__closure__ or ()], read
    if isinstance(x, type):
        return [{n: v for n, v in vars(x).items() if n == "__call__" or not n.startswith("__")}]
    return [type(x), getattr(x, "__wrapped__", None), getattr(x, "__dict__", None)]


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))
