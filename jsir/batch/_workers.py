"""Where chunks run: in this process, or on a Dask cluster."""

import pickle
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from functools import lru_cache
from threading import Event
from typing import TYPE_CHECKING

import jax

from .._errors import InputError
from ..data import Series
from ..results import Result
from ._job import Job, Layout, calls_overlap, run_chunk

if TYPE_CHECKING:
    from distributed import Client


class Local:
    """Several chunks are under way, so that one's Python runs while another's kernels do."""

    ready = True
    lost: tuple[type[BaseException], ...] = ()

    def __init__(self, job: Job, devices: int | None) -> None:
        self._job, self.places, cores = job, 3, jax.local_device_count()
        if calls_overlap():  # spare threads would take any cores that were to be left free
            self.places = devices if devices and devices < cores else 2 * cores
        self._threads, self._stop = ThreadPoolExecutor(self.places), Event()
        self.in_process = self.places

    def submit(self, chunk: Sequence[Series], layout: Layout, share: list[float]) -> Future:
        return self._threads.submit(run_chunk, self._job, chunk, layout, share, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown(wait=False, cancel_futures=True)


class Cluster:
    """Dask hands the chunks of a worker that dies to another."""

    in_process = 3  # the chunks that a worker may hold at once

    def __init__(self, job: Job, client: "Client") -> None:
        import cloudpickle
        from distributed import KilledWorker

        self._job, self._client = cloudpickle.dumps(job), client
        self._executor, self.lost = client.get_executor(pure=False), (KilledWorker,)

    @property
    def ready(self) -> bool:
        return bool(self._client.nthreads())

    @property
    def places(self) -> int:
        """More than the workers can take, so that an adaptive cluster grows."""
        return 2 * sum(self._client.nthreads().values()) + 8

    def submit(self, chunk: Sequence[Series], layout: Layout, share: list[float]) -> Future:
        return self._executor.submit(_on_worker, self._job, _Parcel(chunk), layout)

    def close(self) -> None:
        self._executor.shutdown(wait=False)


Workers = Local | Cluster


class _Parcel:
    """Dask would search a list, element by element, for tasks of its own."""

    def __init__(self, chunk: Sequence[Series]) -> None:
        self.chunk = chunk


# A model's functions are new objects each time they are unpickled, and would compile anew.
_unpickled = lru_cache(maxsize=4)(pickle.loads)


def _on_worker(job: bytes, parcel: _Parcel, layout: Layout) -> list[Result]:
    return run_chunk(_unpickled(job), parcel.chunk, layout, [0.0])


@contextmanager
def workers_for(job: Job, scheduler: "Client | str | None", devices: int | None) -> Iterator:
    """`scheduler` is `None`, a Dask client, or an address."""
    with _client(scheduler) if isinstance(scheduler, str) else nullcontext(scheduler) as client:
        if not (client is None or hasattr(client, "get_executor")):
            raise InputError("Give option `scheduler` a Dask client or an address.")
        with closing(Local(job, devices) if client is None else Cluster(job, client)) as workers:
            try:
                yield workers
            except (CancelledError, OSError, RuntimeError):
                if client is None or _answers(client):
                    raise
                message = "The Dask scheduler was lost; with option `out`, the same run resumes."
                raise InputError(message) from None


def _answers(client: "Client") -> bool:
    try:
        client.nthreads()
    except Exception:
        return False
    return True


def _client(scheduler: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError("To use option `scheduler`, install jsir with its dask extra.") from None
    try:
        return Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError):
        message = f"No Dask scheduler answers at {scheduler}; check option `scheduler`."
        raise InputError(message) from None
