"""Where chunks run: in this process, or on a Dask cluster."""

import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache
from threading import Event
from typing import Any

from .._errors import InputError
from ..data import Series
from ..results import Result
from ._job import Job, Layout, run_chunk


class Local:
    """Two chunks are under way, so that one's Python runs while the other's kernels do."""

    places = 2
    lost: tuple[type[BaseException], ...] = ()

    def __init__(self, job: Job, layout: Layout) -> None:
        self._job, self._layout = job, layout
        self._threads, self._stop = ThreadPoolExecutor(self.places), Event()

    def submit(self, chunk: Sequence[Series], shares: dict[int, float]) -> Future:
        return self._threads.submit(run_chunk, self._job, chunk, self._layout, shares, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown(wait=False, cancel_futures=True)


class Cluster:
    """Dask hands the chunks of a worker that dies to another."""

    def __init__(self, job: Job, layout: Layout, client: Any) -> None:
        import cloudpickle
        from distributed import KilledWorker

        self._job, self._layout, self._client = cloudpickle.dumps(job), layout, client
        self._executor, self.lost = client.get_executor(pure=False), (KilledWorker,)

    @property
    def places(self) -> int:
        """More than the workers can take, so that an adaptive cluster grows."""
        return 2 * sum(self._client.nthreads().values()) + 8

    def submit(self, chunk: Sequence[Series], shares: dict[int, float]) -> Future:
        return self._executor.submit(_on_worker, self._job, _Parcel(chunk), self._layout)

    def close(self) -> None:
        self._executor.shutdown(wait=False)


class _Parcel:
    """Dask would search a list, element by element, for tasks of its own."""

    def __init__(self, chunk: Sequence[Series]) -> None:
        self.chunk = chunk


# A model's functions are new objects each time they are unpickled, and would compile anew.
_unpickled = lru_cache(maxsize=4)(pickle.loads)


def _on_worker(job: bytes, parcel: _Parcel, layout: Layout) -> list[Result]:
    return run_chunk(_unpickled(job), parcel.chunk, layout)


@contextmanager
def connected(scheduler: Any) -> Iterator[Any]:
    """A Dask client, from one or from its scheduler's address. `None` stays `None`."""
    if not isinstance(scheduler, str):
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("To use option `scheduler`, install jsir with its dask extra.") from None
    try:
        client = Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError):
        raise InputError(
            f"No Dask scheduler answers at {scheduler}; check option `scheduler`."
        ) from None
    with client:
        yield client
