"""Running one kernel on many sets of arguments, shared among the local devices."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import jax.random as jr
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from ..numerics import Kernel, Loop

_AXIS = PartitionSpec("series")
_compiling = threading.Lock()  # or two chunks would each compile the same kernel


def calls_overlap() -> bool:
    """Whether several threads can run a kernel on one device at once, each on a core of its own."""
    return jax.default_backend() == "cpu" and not jax.config.read("jax_cpu_enable_async_dispatch")


def sharing(count: int | None) -> tuple[Any, ...]:
    """The devices that share each call.

    Sharded calls run one at a time and wait for their slowest device, which idles a tenth of two
    cores. So where calls overlap, each is left whole.
    """
    return tuple(jax.local_devices()[: 1 if calls_overlap() else count])


class _Slot(NamedTuple):
    """The place of an array among the arguments."""

    shape: tuple[int, ...]
    dtype: np.dtype
    is_key: bool


class Form(NamedTuple):
    """Everything about a call but the values in its arrays. Calls of one form run together."""

    kernel: Kernel
    tree: Any
    leaves: tuple[Any, ...]

    @staticmethod
    def of(kernel: Kernel, arguments: tuple, stacked: bool = False) -> tuple["Form", list]:
        """The form, and the arrays. If they are `stacked`, the form is that of one entry."""
        leaves, tree = jax.tree.flatten(arguments)
        arrays = []
        for k, leaf in enumerate(leaves):
            if isinstance(leaf, np.ndarray | np.generic | Array):
                is_key = isinstance(leaf, Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key)
                arrays.append(array := np.asarray(jr.key_data(leaves[k]) if is_key else leaf))
                leaves[k] = _Slot(array.shape[stacked:], array.dtype, is_key)
        return Form(kernel, tree, tuple(leaves)), arrays

    @property
    def slots(self) -> list[_Slot]:
        return [leaf for leaf in self.leaves if isinstance(leaf, _Slot)]

    def arguments(self, arrays: Sequence[Array]) -> tuple:
        rest, leaves = iter(arrays), list(self.leaves)
        for k, leaf in enumerate(leaves):
            if isinstance(leaf, _Slot):
                array = next(rest)
                leaves[k] = jr.wrap_key_data(array, impl="threefry2x32") if leaf.is_key else array
        return jax.tree.unflatten(self.tree, leaves)

    @property
    def kinds(self) -> dict[np.dtype, list[int]]:
        """The places of the arrays of each type."""
        kinds: dict[np.dtype, list[int]] = {}
        for k, slot in enumerate(self.slots):
            kinds.setdefault(slot.dtype, []).append(k)
        return kinds

    def packed(self, arrays: Sequence[np.ndarray]) -> list[np.ndarray]:
        """Stacked arrays as one matrix of each type, since Python pays for each that is sharded."""
        flat = [x.reshape(len(x), x[0].size) for x in arrays]
        return [np.hstack([flat[k] for k in places]) for places in self.kinds.values()]

    def unpacked(self, matrices: Sequence[Array]) -> list[Array]:
        slots, arrays = self.slots, {}
        for matrix, places in zip(matrices, self.kinds.values(), strict=True):
            ends = np.cumsum([prod(slots[k].shape) for k in places])
            for k, part in zip(places, jnp.split(matrix, ends[:-1], axis=1), strict=True):
                arrays[k] = part.reshape(len(matrix), *slots[k].shape)
        # Or the compiler may unpack again in each turn of a loop.
        return lax.optimization_barrier([arrays[k] for k in range(len(slots))])

    def result_shapes(self) -> Any:
        arrays = [jax.ShapeDtypeStruct(slot.shape, slot.dtype) for slot in self.slots]
        return jax.eval_shape(lambda x: self.kernel(*self.arguments(x)), arrays)


def on_one_device(form: Form, room: int, lanes: int) -> Callable[[list[Array], Array], Any]:
    """A function of packed arrays with `room` entries, and of how many of those are in use.

    With one lane the entries take turns, which suits a CPU: branches and loops stay as they are.
    """
    function = form.kernel.function

    def run(matrices: list[Array], counts: Array) -> Any:
        arrays = form.unpacked(matrices)

        def item(k: Array) -> tuple:
            return form.arguments([x[k] for x in arrays])

        if lanes > 1 and isinstance(function, Loop):
            return function.queue(item, counts[0], room, lanes)
        one = jax.jit(lambda k: function(*item(k)))
        if lanes > 1:
            return jax.vmap(one)(jnp.clip(jnp.arange(room), 0, counts[0] - 1))

        def add(k: Array, results: Any) -> Any:
            return jax.tree.map(lambda y, x: y.at[k].set(x), results, one(k))

        shapes = one.eval_shape(counts[0])
        blank = jax.tree.map(lambda x: jnp.zeros((room, *x.shape), x.dtype), shapes)
        return lax.fori_loop(jnp.zeros_like(counts[0]), counts[0], add, blank)

    return run


@dataclass(frozen=True)
class Devices:
    """`room` is how many entries each device gets in one call, and `lanes` how many run abreast."""

    devices: tuple[Any, ...]
    room: int
    lanes: int

    @property
    def sharding(self) -> NamedSharding:
        return NamedSharding(Mesh(np.array(self.devices), ("series",)), _AXIS)

    def run(self, form: Form, arrays: list[np.ndarray], pick: Any = None) -> Any:
        """The kernel's results along the leading axis of the arrays, in NumPy.

        `pick` chooses the part of them that is worth copying from the devices.
        """
        with _compiling:
            compiled = _compiled(self, form)
        width, total, calls = len(self.devices), len(arrays[0]), []
        matrices = form.packed(arrays)
        for first in range(0, total, width * self.room):
            # Entries are dealt like cards, so that each device has an even share of a short call.
            dealt = first + np.arange(width)[:, None] + width * np.arange(self.room)
            used, places = dealt < total, np.minimum(dealt, total - 1).ravel()
            inputs = [x[places] for x in matrices], used.sum(axis=1)
            order = np.argsort(dealt, axis=None)[: used.sum()]
            calls.append((jax.device_put(inputs, self.sharding), order))
        parts = [(compiled(*inputs), order) for inputs, order in calls]
        parts = [(pick(part) if pick else part, order) for part, order in parts]
        found = [jax.tree.map(lambda x, k=order: np.asarray(x)[k], part) for part, order in parts]
        return found[0] if len(found) == 1 else jax.tree.map(lambda *x: np.concatenate(x), *found)

    def run_stacked(self, kernel: Kernel, arguments: tuple, pick: Any = None) -> Any:
        return self.run(*Form.of(kernel, arguments, stacked=True), pick)


@lru_cache(maxsize=256)
def _compiled(devices: Devices, form: Form) -> Any:
    sharding, width = devices.sharding, len(devices.devices)
    function = jax.shard_map(
        on_one_device(form, devices.room, devices.lanes),
        mesh=sharding.mesh,
        in_specs=_AXIS,
        out_specs=_AXIS,
        check_vma=False,
    )
    matrices = [
        jax.ShapeDtypeStruct((width * devices.room, x.shape[1]), x.dtype, sharding=sharding)
        for x in form.packed([np.empty((1, *slot.shape), slot.dtype) for slot in form.slots])
    ]
    counts = jax.ShapeDtypeStruct((width,), int, sharding=sharding)
    options = form.kernel.options(devices.devices[0].platform)
    if options and jax.local_device_count() > 1:  # the other cores have entries of their own
        passes = [options.get("xla_disable_hlo_passes"), "cpu-parallel-task-assigner"]
        options["xla_disable_hlo_passes"] = ",".join(filter(None, passes))
    return jax.jit(function).lower(matrices, counts).compile(options)
