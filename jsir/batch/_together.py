"""Running the ordinary code for many series in step, so that their kernels can run as one.

Each series has a greenlet, which pauses where it calls a kernel. Calls of the same form are
gathered, and their results handed back.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from threading import Event
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from greenlet import getcurrent, greenlet

from ..data import ByRow, Series, padded
from ..numerics import Kernel, gatherer
from ._devices import Devices, Form

T = TypeVar("T")

_row_axes: dict[Form, list[tuple[bool, ...]]] = {}


class Stopped(BaseException):
    """The batch was interrupted. It is no `Exception`, so that no series takes it for its own."""


class _Call(NamedTuple):
    form: Form
    arrays: list[np.ndarray]


def _lengthened(x: Any, rows: int) -> Any:
    if isinstance(x, ByRow):
        return jax.tree.map(lambda values: np.pad(values, (0, rows - len(values)), "edge"), x)
    return padded(x, rows) if isinstance(x, Series) else x


def _masked(pause: Callable[[_Call], Any], rows: int, kernel: Kernel, arguments: tuple) -> Any:
    """The kernel's result, computed with the series padded to `rows`."""
    leaves, tree = jax.tree.flatten(arguments, lambda x: isinstance(x, Series | ByRow))
    own = next((len(leaf) for leaf in leaves if isinstance(leaf, Series)), rows)
    if own == rows:
        return pause(_Call(*Form.of(kernel, arguments)))
    longer = jax.tree.unflatten(tree, [_lengthened(x, rows) for x in leaves])
    call = _Call(*Form.of(kernel, longer))
    found, tree = jax.tree.flatten(pause(call))
    if call.form not in _row_axes:
        shapes = jax.tree.leaves(Form.of(kernel, arguments)[0].result_shapes())
        _row_axes[call.form] = [
            tuple(sizes == (rows, own) for sizes in zip(x.shape, y.shape, strict=True))
            for x, y in zip(found, shapes, strict=True)
        ]
    pairs = zip(found, _row_axes[call.form], strict=True)
    cut = [x[*(slice(own if by_row else None) for by_row in axes), ...] for x, axes in pairs]
    return jax.tree.unflatten(tree, cut)


def together(
    tasks: Sequence[Callable[[], T]], devices: Devices, rows: int, stop: Event | None = None
) -> list[T]:
    """What each task returns."""
    driver, results = getcurrent(), dict[int, T]()
    waiting: dict[Form, list[tuple[Any, list[np.ndarray]]]] = defaultdict(list)

    def perform(k: int) -> None:
        gatherer.set(lambda kernel, arguments: _masked(driver.switch, rows, kernel, arguments))
        results[k] = tasks[k]()

    def park(task: Any, call: _Call | None) -> None:
        if call is not None:
            waiting[call.form].append((task, call.arrays))

    for k in range(len(tasks)):
        task = greenlet(perform)
        park(task, task.switch(k))
    while waiting:
        if stop is not None and stop.is_set():
            raise Stopped
        # The others wait, and so those that fell out of step come together again.
        form = max(waiting, key=lambda form: len(waiting[form]))
        callers, arrays = zip(*waiting.pop(form), strict=True)
        try:
            found = devices.run(form, [np.array(x) for x in zip(*arrays, strict=True)])
        except Exception as error:
            for task in callers:
                park(task, task.throw(error))
            continue
        leaves, tree = jax.tree.flatten(found)
        for k, task in enumerate(callers):
            park(task, task.switch(jax.tree.unflatten(tree, [x[k, ...] for x in leaves])))
    return [results[k] for k in range(len(tasks))]
