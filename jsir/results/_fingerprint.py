"""A digest of data and options, by which a folder knows its own run."""

import dataclasses
import hashlib
import os
import sys
import sysconfig
from collections.abc import Iterable, Iterator, Mapping
from importlib.metadata import version
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType

import numpy as np
import pandas as pd

from ..data import Series
from ._json import document
from ._result import Results

_INSTALLED = sysconfig.get_path("stdlib"), str(Path(__file__).parents[1]) + os.sep


def fingerprint(*things: object) -> str:
    """It is the same in another process, and changes with the code and constants of a model."""
    digest = hashlib.sha256()
    for piece in _pieces((version("jsir"), things), {}):
        digest.update(piece.encode(errors="surrogatepass") if isinstance(piece, str) else piece)
        digest.update(b"\0")
    return digest.hexdigest()[:32]


def _pieces(x: object, met: dict[int, object]) -> Iterator[str | bytes]:
    if isinstance(x, Series):  # there may be many, so they take the short way
        yield f"{x.name} {x.clock} {sorted(x.columns)}"
        for array in (x.times, x.durations, x.cases, *map(x.columns.get, sorted(x.columns))):
            yield np.asarray(array).tobytes()
        if x.reporting is not None or x.delays is not None:
            yield repr((x.reporting, np.asarray(x.delays).tolist()))
        if x.groups:
            yield repr((x.groups, np.asarray(x.contacts).tolist()))
        for stream in x.streams.values():
            yield from _pieces(stream, met)
    elif isinstance(x, Results):
        yield from document(x)
    elif (jax := sys.modules.get("jax")) and isinstance(x, jax.Array):
        is_key = jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)
        yield np.asarray(jax.random.key_data(x)).tobytes() if is_key else repr(x.tolist())
    elif isinstance(x, np.ndarray | np.generic):
        yield repr(np.asarray(x).tolist())
    elif isinstance(x, str | bytes | int | float | complex | range | None):
        yield repr(x)
    elif isinstance(x, set | frozenset):
        yield repr(sorted(map(repr, x)))
    elif isinstance(x, ModuleType):
        yield x.__name__
    else:
        name = getattr(x, "__qualname__", None)
        yield name if isinstance(name, str) else type(x).__qualname__
        for part in _parts(x, met):
            yield from _pieces(part, met)
        yield "end"


def _is_installed(file: str | None) -> bool:
    return file is not None and (file.startswith(_INSTALLED) or "site-packages" in file)


def _is_library(x: ModuleType | type) -> bool:
    name = x.__name__ if isinstance(x, ModuleType) else x.__module__
    file = getattr(sys.modules.get(name), "__file__", None)
    return name.split(".")[0] in sys.stdlib_module_names or _is_installed(file)


def _parts(x: object, met: dict[int, object]) -> Iterable[object]:
    if isinstance(x, list | tuple):
        return x
    if isinstance(x, Mapping):
        return sorted(x.items(), key=lambda item: str(item[0]))
    if isinstance(x, CodeType):
        return x.co_code, x.co_consts, x.co_names
    if isinstance(x, MethodType):
        return x.__func__, x.__self__
    if isinstance(x, property):
        return [x.fget]
    if isinstance(x, pd.Series | pd.DataFrame):
        return x.to_numpy(), *(axis.to_numpy() for axis in x.axes)
    if dataclasses.is_dataclass(x) and not isinstance(x, type):
        return type(x), *(getattr(x, field.name) for field in dataclasses.fields(x))
    if id(x) in met:  # a function or a class can refer to itself
        return []
    met[id(x)] = x
    if isinstance(x, type):
        own = [vars(base) for base in x.__mro__ if not _is_library(base)]
        return [{n: v for n, v in d.items() if callable(v) or not n.endswith("__")} for d in own]
    if isinstance(x, FunctionType) and not _is_installed(x.__code__.co_filename):
        cells = [cell.cell_contents for cell in x.__closure__ or ()]
        return x.__code__, x.__defaults__, x.__kwdefaults__, cells, _globals_read(x)
    if hasattr(x, "__wrapped__") or isinstance(x, FunctionType):
        return [getattr(x, "__wrapped__", None)]
    try:
        state = x.__reduce_ex__(4)  # what pickling would save
    except Exception:
        return []
    return [state] if isinstance(state, str) else [type(x), *state[1:3]]


def _globals_read(function: FunctionType) -> dict[str, object]:
    """With what it reads from the user's own modules."""
    names, read = _names(function.__code__), {}
    places, seen = [("", function.__globals__)], set()
    for prefix, place in places:
        for name in sorted(names & place.keys()):
            read[prefix + name] = value = place[name]
            if isinstance(value, ModuleType) and not _is_library(value) and value not in seen:
                seen.add(value)
                places.append((f"{prefix}{name}.", vars(value)))
    return read


def _names(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names(c) for c in code.co_consts if isinstance(c, CodeType)))
