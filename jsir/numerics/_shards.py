"""Calling a kernel from within a user's `shard_map`.

There JAX tracks which values differ between devices, and refuses each loop whose state begins as a
constant. So the tracking is off inside a kernel. Its results and gradients must then be marked as
varying again, or JAX would take one device's for those of all.
"""

from collections.abc import Callable

import equinox as eqx
import jax
from jax.sharding import PartitionSpec

from .._types import PyTree, T


def _axes(x: jax.Array) -> frozenset:
    return jax.typeof(x).manual_axis_type.varying


def _varying(tree: PyTree, axes: frozenset) -> PyTree:
    return jax.tree.map(lambda x: jax.lax.pcast(x, tuple(axes - _axes(x)), to="varying"), tree)


def _unmarked(x: jax.Array) -> jax.Array:
    """With the tracking off, an argument keeps its mark until something is computed from it."""
    return jax.lax.select(True, x, x)


def on_each_shard(function: Callable[..., T], arguments: tuple) -> T:
    arrays, constants = eqx.partition(arguments, eqx.is_array)
    if not (axes := frozenset().union(*map(_axes, jax.tree.leaves(arrays)))):
        return function(*arguments)
    specs: dict = {"in_specs": PartitionSpec(), "out_specs": PartitionSpec(), "check_vma": False}
    specs |= {"mesh": jax.sharding.get_abstract_mesh(), "axis_names": frozenset()}

    def call(floats: PyTree, others: PyTree) -> T:
        return function(*eqx.combine(floats, others, constants))

    def pull_back(parts: tuple, slopes: PyTree) -> PyTree:
        return jax.vjp(lambda floats: call(floats, parts[1]), parts[0])[1](slopes)[0]

    def untracked(work: Callable, *given: PyTree) -> PyTree:
        unmarked = jax.shard_map(lambda x: work(*jax.tree.map(_unmarked, x)), **specs)
        return _varying(unmarked(given), axes)

    marked = jax.custom_vjp(lambda *parts: untracked(call, *parts))
    marked.defvjp(
        lambda *parts: (untracked(call, *parts), parts),
        lambda parts, slopes: (untracked(pull_back, parts, slopes), None),
    )
    return marked(*eqx.partition(_varying(arrays, axes), eqx.is_inexact_array))
