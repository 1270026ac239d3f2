"""Where chunks run: in this process, or on a Dask cluster."""

from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, nullcontext
from threading import Event
from typing import TYPE_CHECKING

import jax

from .._errors import InputError
from ..data import Series
from ._cluster import Cluster, Patience, answers, connect
from ._job import Job, Layout, calls_overlap, hardware, run_chunk

if TYPE_CHECKING:
    from distributed import Client


class Local:
    """Several chunks are under way, so that one's Python runs while another's kernels do."""

    lost: tuple[type[BaseException], ...] = ()

    def __init__(self, job: Job, devices: int | None) -> None:
        self._job, self.places, cores = job, 3, jax.local_device_count()
        if calls_overlap():  # spare threads would take any cores that were to be left free
            self.places = devices if devices and devices < cores else 2 * cores
        self._threads, self._stop = ThreadPoolExecutor(self.places), Event()
        self.in_process, self.hardware = self.places, hardware(devices)

    def ready(self) -> bool:
        return True

    def submit(self, chunk: Sequence[Series], layout: Layout, share: list[float]) -> Future:
        return self._threads.submit(run_chunk, self._job, chunk, layout, share, self._stop)

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown(wait=False, cancel_futures=True)


Workers = Local | Cluster


@contextmanager
def workers_for(
    job: Job, scheduler: "Client | str | None", devices: int | None, patience: Patience
) -> Iterator[Workers]:
    """`scheduler` is `None`, a Dask client, or an address."""
    if scheduler is None:
        with closing(Local(job, devices)) as local:
            yield local
        return
    with connect(scheduler) if isinstance(scheduler, str) else nullcontext(scheduler) as client:
        if not hasattr(client, "get_executor"):
            raise InputError("Give option `scheduler` a Dask client or an address.")
        with closing(Cluster(job, client, patience)) as cluster:
            try:
                cluster.survey(devices)
                yield cluster
            except (CancelledError, OSError, RuntimeError):
                if answers(client):
                    raise
                message = "The Dask scheduler was lost; with option `out`, the same run resumes."
                raise InputError(message) from None
