"""Copies of immutable objects, which a batch makes for every series."""

from ._aliases import T


def updated(module: T, **fields: object) -> T:
    """With no checks. `dataclasses.replace` and `eqx.tree_at` outlast some fits in a batch."""
    changed = object.__new__(type(module))
    vars(changed).update(vars(module), **fields)
    return changed
