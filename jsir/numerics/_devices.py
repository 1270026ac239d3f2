"""Running one kernel on a stack of arguments, shared among the local devices."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from math import prod
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Compiled

from .._types import Array, Index, PyTree
from ._executables import kept
from ._kernel import Kernel
from ._loop import Loop
from ._stacks import is_array

EVERY_LANE = 2**31  # for light work, which gains from any width

Pick = Callable[[PyTree], PyTree]
_AXIS = PartitionSpec("series")
_FEW_TURNS, _TURNS = 8, 64  # entries in one call, where they take turns
_KEPT = 256  # compiled kernels; each takes memory maps, of which Linux allows 65,530
_compiling = threading.Lock()  # or two chunks would each compile the same kernel


class Stopped(BaseException):
    """The batch was interrupted. It is no `Exception`, so that no series takes it for its own."""


class _Slot(NamedTuple):
    """The place of an array among the arguments."""

    shape: tuple[int, ...]
    dtype: np.dtype


class Call(NamedTuple):
    """Everything about a call but the values in its arrays and the number of series."""

    kernel: Kernel
    tree: jax.tree_util.PyTreeDef
    leaves: tuple

    @staticmethod
    def of(kernel: Kernel, arguments: tuple) -> tuple["Call", list[np.ndarray]]:
        """With the arrays as one matrix of each type, since Python pays for each that is sent."""
        leaves, tree = jax.tree.flatten(arguments)
        kinds: dict[np.dtype, list[np.ndarray]] = {}
        for k, leaf in enumerate(leaves):
            if is_array(leaf):
                leaves[k] = _Slot(leaf.shape[1:], leaf.dtype)
                kinds.setdefault(leaf.dtype, []).append(np.reshape(leaf, (len(leaf), leaf[0].size)))
        return Call(kernel, tree, tuple(leaves)), [np.hstack(parts) for parts in kinds.values()]

    def unpacked(self, matrices: Sequence[Array]) -> Callable[[Index], tuple]:
        """A function from a place in the stack to its arguments."""
        arrays = {}
        for matrix in matrices:  # by `lax`, as `jnp` would take a tenth of a first fit to trace
            slots = {k: x for k, x in enumerate(self.leaves) if isinstance(x, _Slot)}
            shapes = {k: x.shape for k, x in slots.items() if x.dtype == matrix.dtype}
            parts = lax.split(matrix, list(map(prod, shapes.values())), axis=1)
            for (k, shape), part in zip(shapes.items(), parts, strict=True):
                arrays[k] = lax.reshape(part, (len(matrix), *shape) if len(matrix) > 1 else shape)
        arrays = lax.optimization_barrier(arrays)  # or XLA may unpack again in each turn of a loop

        def item(place: Index) -> tuple:
            at = partial(lax.dynamic_index_in_dim, keepdims=False, allow_negative_indices=False)
            own = arrays if len(matrices[0]) == 1 else {k: at(x, place) for k, x in arrays.items()}
            leaves = [own.get(k, x) for k, x in enumerate(self.leaves)]
            return jax.tree.unflatten(self.tree, leaves)

        return item

    def on_one_device(self, lanes: int, matrices: list[Array], counts: Array) -> PyTree:
        """The results for the first `counts[0]` entries of the packed arrays.

        With one lane the entries take turns, which suits a CPU, as branches stay branches.
        """
        function, item, size = self.kernel.function, self.unpacked(matrices), len(matrices[0])
        if isinstance(function, Loop):
            if lanes > 1:
                return function.queue(item, counts[0], size, lanes)
            function = function.alone
        if size == 1:
            return jax.tree.map(lambda x: lax.broadcast(x, (1,)), function(*item(0)))
        one = jax.jit(lambda k: function(*item(k)))
        if lanes > 1:
            return jax.vmap(one)(jnp.clip(jnp.arange(size), 0, counts[0] - 1))

        def add(k: Array, results: PyTree) -> PyTree:
            return jax.tree.map(lambda y, x: y.at[k].set(x), results, one(k))

        shapes = one.eval_shape(counts[0])
        blank = jax.tree.map(lambda x: jnp.zeros((size, *x.shape), x.dtype), shapes)
        return lax.fori_loop(jnp.zeros_like(counts[0]), counts[0], add, blank)


def _all(found: PyTree) -> PyTree:
    return found


@dataclass(frozen=True)
class Runner:
    """Where kernels run, and how many entries of a stack they take at a time.

    Attributes:
        devices: Those that share each call; with none, the entries take turns on the default one.
        size: The most series that a device gets.
        abreast: Whether there are enough short series to be worth a `vmap` on a CPU.
        stop: Once this is set, the next call raises `Stopped`.
    """

    devices: tuple[jax.Device, ...] = ()
    size: int = 1
    abreast: bool = False
    stop: threading.Event | None = None

    def spread(self, count: int) -> "Runner":
        """One that runs so many long tasks side by side, if this one has no devices of its own."""
        if self.devices:
            return self
        first = _default_device()
        devices = sorted(jax.local_devices(backend=first.platform), key=lambda x: x != first)[
            :count
        ]
        return replace(self, devices=tuple(devices), size=-(-count // len(devices)))

    def map(self, kernel: Kernel, *arguments: PyTree, lanes: int = 1, pick: Pick = _all) -> PyTree:
        """The kernel's results along the leading axis of the arguments' arrays, in NumPy.

        Args:
            lanes: How many entries gain from running abreast on a CPU.
            pick: Chooses the part of the results that is worth copying from the devices.
        """
        total = len(next(filter(is_array, jax.tree.leaves(arguments))))
        devices = self.devices or (_default_device(),)
        (call, matrices), width, size = Call.of(kernel, arguments), len(devices), self.size
        lanes = min(lanes, size) if devices[0].platform == "cpu" else size
        if many := self.abreast and total >= width * lanes / 8:
            call = call._replace(kernel=kernel.optimised)
        if self.devices and devices[0].platform == "cpu" and (lanes == 1 or not many):
            lanes, size = 1, _FEW_TURNS if size < 8 else _TURNS
        with _compiling:
            shapes = tuple((x.shape[1], x.dtype) for x in matrices)
            run = _compiled(devices, size, lanes, call, shapes)
        found = []
        for first in range(0, total, width * size):
            if self.stop is not None and self.stop.is_set():
                raise Stopped
            # Entries are dealt in turn, so that each device has an even share of a short call.
            dealt = first + np.arange(width)[:, None] + width * np.arange(size)
            used, places = dealt < total, np.minimum(dealt, total - 1).ravel()
            answers = pick(run([x[places] for x in matrices], used.sum(axis=1)))
            order = np.argsort(dealt, axis=None)[: used.sum()]
            found.append(jax.tree.map(lambda x, k=order: np.asarray(x)[k], answers))
        return found[0] if len(found) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *found)


def _default_device() -> jax.Device:
    chosen = jax.config.values["jax_default_device"]
    return chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]


@lru_cache(maxsize=_KEPT)
def _compiled(devices: tuple, size: int, lanes: int, call: Call, shapes: tuple) -> Compiled:
    width, sharding = len(devices), NamedSharding(Mesh(np.array(devices), ("series",)), _AXIS)

    function = partial(call.on_one_device, lanes)
    specs: dict = {"in_specs": _AXIS, "out_specs": _AXIS, "check_vma": False}
    sharded = jax.shard_map(function, mesh=sharding.mesh, **specs) if width > 1 else function
    matrices = [jax.ShapeDtypeStruct((width * size, n), t, sharding=sharding) for n, t in shapes]
    counts = jax.ShapeDtypeStruct((width,), int, sharding=sharding)

    def make() -> Compiled:
        options = call.kernel.options(devices[0].platform)
        if options and size > 1 and jax.local_device_count() > 1:  # other cores have their own work
            passes = [options.get("xla_disable_hlo_passes"), "cpu-parallel-task-assigner"]
            options["xla_disable_hlo_passes"] = ",".join(filter(None, passes))
        return jax.jit(sharded).lower(matrices, counts).compile(options)

    arguments = jax.tree.unflatten(call.tree, call.leaves)
    return kept((call.kernel, arguments, size, lanes, shapes), devices, make)
