"""Chunks on a Dask cluster, whose workers are checked and whose scheduler needs no jsir."""

import logging
import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from functools import lru_cache, partial
from importlib.metadata import version
from typing import TYPE_CHECKING, Any, NamedTuple

from .._errors import InputError
from .._types import Progress
from ..data import Series
from ..results import Result
from ._job import Hardware, Job, Layout, hardware, run_chunk

if TYPE_CHECKING:
    from distributed import Client

_MUST_MATCH = "jsir", "jax", "jaxlib"
_QUIET_SECONDS = 5.0


class Patience(NamedTuple):
    """How long a cluster may have no workers, and who is told of the wait."""

    seconds: float
    progress: Progress | None


def _checked_call(wanted: dict[str, str]) -> Callable[[bytes], object]:
    """What a worker runs: it makes a pickled call, or gives the reason why it must not.

    The function is nested and names nothing of jsir, so Dask sends its code. A scheduler, which
    unpickles every task, then needs no jsir, and a worker without jsir can say so.
    """

    def call(pickled: bytes) -> object:
        from importlib import import_module, metadata

        for name, ours in wanted.items():
            try:
                import_module(name)
                theirs = metadata.version(name)
            except Exception as error:
                return f"cannot import {name} ({type(error).__name__}: {error})"
            if theirs != ours:
                return f"has {name} {theirs}, and this machine has {ours}"
        return pickle.loads(pickled)()

    return call


def outcome(future: Future) -> Any:
    """What a task gave, unless its worker refused it."""
    if isinstance(found := future.result(), str):
        advice = "install the same versions on every worker of option `scheduler`"
        raise InputError(f"A Dask worker {found}; {advice}.")
    return found


# A model's functions are new objects each time they are unpickled, and would compile anew.
_unpickled = lru_cache(maxsize=4)(pickle.loads)


def _on_worker(job: bytes, chunk: Sequence[Series], layout: Layout) -> list[Result] | str:
    try:
        loaded = _unpickled(job)
    except (ImportError, AttributeError) as error:
        return f"lacks code that the model uses ({error})"
    return run_chunk(loaded, chunk, layout, [0.0])


class Cluster:
    """Dask hands the chunks of a worker that dies to another."""

    in_process = 3  # the chunks that a worker may hold at once
    hardware: Hardware

    def __init__(self, job: Job, client: "Client", patience: Patience) -> None:
        import cloudpickle
        from distributed import KilledWorker

        self._dumps, self._client, self._patience = cloudpickle.dumps, client, patience
        self._job, self.lost = self._dumps(job), (KilledWorker,)
        self._executors = [client.get_executor(pure=False)]
        # Every task checks, as workers may join at any time.
        self._call = _checked_call({name: version(name) for name in _MUST_MATCH})
        self._last_seen, self._said = time.monotonic(), False

    def survey(self, devices: int | None) -> None:
        """Learn the workers' hardware. With none yet, the task makes an adaptive cluster grow."""
        for address in self._client.nthreads():
            place = {"workers": [address], "allow_other_workers": True}
            self._executors.append(self._client.get_executor(pure=False, **place))
        task = self._dumps(partial(hardware, devices))
        asked = [x.submit(self._call, task) for x in self._executors[1:] or self._executors]
        while wait(asked, 0.2).not_done:
            text = "Checking the workers" if self.ready() else "Waiting for the cluster's workers"
            if self._patience.progress:
                self._patience.progress(text, 0.0)
        try:
            found: list[Hardware] = [outcome(future) for future in asked]
        except self.lost:
            cause = "Several Dask workers died on starting JAX"
            raise InputError(f"{cause}; see their logs, and check option `scheduler`.") from None
        if (devices or 0) > (fewest := min(x.devices for x in found)):
            raise InputError(f"A Dask worker has {fewest} devices, too few for option `devices`.")
        self.hardware = min(found)  # a chunk that suits the least of them suits all

    def ready(self) -> bool:
        """Whether there are workers. Too long without any is an error."""
        now, (limit, progress) = time.monotonic(), self._patience
        if self._client.nthreads():
            self._last_seen, self._said = now, False
            return True
        if now - self._last_seen >= limit:
            raise InputError(
                f"The Dask cluster has had no workers for {limit:,g} s; start some, or raise "
                "option `wait`. With option `out`, the same run resumes."
            )
        if not (progress or self._said) and now - self._last_seen > _QUIET_SECONDS:
            self._said = True
            logging.getLogger("jsir").warning("Waiting up to %g s for Dask workers.", limit)
        return False

    @property
    def places(self) -> int:
        """More than the workers can take, so that an adaptive cluster grows."""
        return 2 * sum(self._client.nthreads().values()) + 8

    def submit(self, chunk: Sequence[Series], layout: Layout, share: list[float]) -> Future:
        task = self._dumps(partial(_on_worker, self._job, chunk, layout))
        return self._executors[0].submit(self._call, task)

    def close(self) -> None:
        for executor in self._executors:
            executor.shutdown(wait=False)


def answers(client: "Client") -> bool:
    try:
        client.nthreads()
    except Exception:
        return False
    return True


def connect(scheduler: str) -> "Client":
    try:
        from distributed import Client
    except ImportError:
        raise InputError("To use option `scheduler`, install jsir with its dask extra.") from None
    try:
        return Client(scheduler, timeout=15, set_as_default=False)
    except (OSError, ValueError, TypeError):
        message = f"No Dask scheduler answers at {scheduler}; check option `scheduler`."
        raise InputError(message) from None
