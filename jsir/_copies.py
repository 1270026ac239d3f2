"""Immutable objects that are cheap to read and to copy, as a batch does both for every series."""

import equinox as eqx

from ._types import T


class Module(eqx.Module):
    __getattribute__ = object.__getattribute__  # Equinox's own wraps each method, which is slow


def updated(module: T, **fields: object) -> T:
    """With no checks. `dataclasses.replace` and `eqx.tree_at` outlast some fits in a batch."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **fields)
    return changed
