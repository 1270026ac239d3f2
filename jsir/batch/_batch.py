"""The public way into batches."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from os import PathLike
from pathlib import Path
from typing import Any, cast

import jax
import numpy as np

from .._errors import InputError, check_choice
from .._types import Params, Progress
from ..data import MAX_CELLS, Series, Unreadable
from ..models import Model
from ..results import FORMATS, Chunks, Result, Results, fingerprint, uncached
from ..workflow import describe_loglik, fit, rounded, sample, silent
from ._cluster import Patience, outcome
from ._job import SHORT, Job, Layout
from ._workers import Local, Workers, workers_for

_ABREAST = 256  # series, from which a `vmap` repays its compilation
_WAIT = 1800  # seconds, as a job can stand long in a queue
_PASSING = ("bad_input", "crashed", "worker_lost")  # statuses that a second run should not inherit


class Batch:
    """Many series, to be worked on together. Each gets its own result and status.

    With the option `share` or `pool` they are a panel, which one process fits as a whole.

    Args:
        stack: The series, such as from `read_stack` or `Simulation.to_stack`.
        out: A folder for the finished chunks. The same call then resumes from them.
        format: Of the chunks, "json" or "parquet". With the latter, results stay in their chunks
            and not in memory, so keep the chunks while the results are in use.
        scheduler: A Dask client, or its scheduler's address.
        wait: The seconds for which a cluster may have no workers; 1,800 unless given.
        devices: How many of each process's JAX devices to use; all unless given.
        chunk: How many series to work on at a time.
        memory: The gigabytes that work in progress may take in each process. It limits `chunk`.
        progress: Called with what is done and the time left, and the share that is finished.

    Examples:
        >>> import jsir
        >>> counts = [20, 71, 160, 490], [25, 60, 190]
        >>> stack = [jsir.Series(range(len(y)), y, population=1e5) for y in counts]
        >>> params = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0}
        >>> jsir.Batch(stack).loglik(jsir.sir(), params, method=jsir.Trajectory())
        2 series: 2 ok
    """

    def __init__(
        self,
        stack: Iterable[Series | Unreadable],
        *,
        out: str | PathLike[str] | None = None,
        format: str = "json",
        scheduler: Any = None,
        wait: float | None = None,
        devices: int | None = None,
        chunk: int | None = None,
        memory: float = 1.0,
        progress: Progress | None = None,
    ) -> None:
        self._stack = [] if isinstance(stack, Series) else list(stack)
        if not self._stack or not all(isinstance(s, Series | Unreadable) for s in self._stack):
            raise InputError("A batch needs a list of one or more jsir.Series.")
        lengths = [len(s) if isinstance(s, Series) else 0 for s in self._stack]
        if sum(lengths) > MAX_CELLS:
            raise InputError(f"A batch can have at most {MAX_CELLS:,} reports; split it.")
        self._widths = _widths(lengths)
        for name, value in (("devices", devices), ("chunk", chunk)):
            if value is not None and not (isinstance(value, int | np.integer) and 0 < value < 1e9):
                raise InputError(f"Set option `{name}` to a positive whole number, not to {value}.")
        if not (isinstance(memory, int | float | np.number) and 0 < memory < 1e9):
            raise InputError(f"Set option `memory` to a positive number, not to {memory}.")
        if scheduler is None and (devices or 0) > (found := jax.local_device_count()):
            raise InputError(f"JAX has {found} devices here, too few for option `devices`.")
        check_choice("format", str(format), FORMATS)
        if out is None and format != "json":
            raise InputError("Give option `out` to use option `format`.")
        if wait is not None and not (isinstance(wait, int | float | np.number) and wait > 0):
            raise InputError(f"Set option `wait` to a positive number of seconds, not to {wait}.")
        if wait is not None and scheduler is None:
            raise InputError("Give option `scheduler` to use option `wait`.")
        self._format, self._patience = format, Patience(float(wait or _WAIT), progress)
        self._out, self._scheduler = None if out is None else Path(out), scheduler
        self._devices, self._chunk, self._memory = devices, chunk, memory
        self._report = progress or silent

    def fit(self, model: Model, **options: object) -> Results:
        """`jsir.fit` for each series.

        Args:
            model: The model.
            **options: Those of `jsir.fit`.

        Returns:
            A result for each series, in their order.
        """
        return self._run(Job(fit, model, options))

    def sample(self, model: Model, **options: object) -> Results:
        """`jsir.sample` for each series.

        Args:
            model: The model.
            **options: Those of `jsir.sample`.

        Returns:
            A result for each series, in their order.
        """
        return self._run(Job(sample, model, options))

    def loglik(self, model: Model, params: Params, **options: object) -> Results:
        """`jsir.loglik` for each series.

        Args:
            model: The model.
            params: Its parameters.
            **options: `method`, and any `key` or `generation`.

        Returns:
            A result for each series, with the doubts that `jsir.loglik` would raise as warnings.
        """
        return self._run(Job(describe_loglik, model, {"params": params, **options}))

    def _run(self, job: Job) -> Results:
        """The results, in the order of the stack."""
        if not isinstance(job.model, Model):
            raise InputError(f"Give a model such as jsir.sir(), not {job.model!r}.")
        job.arguments()  # refuses an option that the function lacks
        saved = self._out and Chunks(self._out, fingerprint(job, self._stack), self._format)
        results = saved.load() if saved else {}
        for k, series in enumerate(self._stack):
            if isinstance(series, Unreadable):
                results[k] = job.failed(series, series.reason, "bad_input")

        widths = [n and max(self._widths) for n in self._widths] if job.is_panel else self._widths
        if len(results) < len(self._stack):
            with workers_for(job, self._scheduler, self._devices, self._patience) as workers:
                for rows in sorted(set(widths) - {0}):
                    left = [k for k, n in enumerate(widths) if n == rows and k not in results]
                    layout = self._layout(job, workers, rows, widths.count(rows))
                    for found in self._work(job, workers, layout, left, len(results)):
                        results.update(found)
                        if saved:
                            kept = {k: r for k, r in found.items() if r.status not in _PASSING}
                            results.update(saved.add(found if kept and job.is_panel else kept))
        ordered = Results(results[k] for k in range(len(self._stack)))
        if all(r.status == "bad_input" for r in uncached(ordered)):  # so the options are at fault
            first = ordered[0]
            same = all(result.warnings == first.warnings for result in ordered)
            where = "" if same else f"No series can be used. In {first.series}: "
            raise InputError(where + first.warnings[0])
        return ordered

    def _affordable(self, job: Job, rows: int, waiting: bool = False) -> int:
        """How many series one process may work on at once."""
        return max(int(self._memory * 1e9 / job.footprint(rows, waiting)), 1)

    def _layout(self, job: Job, workers: Workers, rows: int, count: int) -> Layout:
        accelerated, sharing, *_ = workers.hardware
        usual = _ABREAST * 4 if job.is_panel else sharing * job.usual_chunk(rows, accelerated)
        # On a CPU, a chunk's particle filters take turns.
        affordable = self._affordable(job, rows, not accelerated) // workers.in_process
        # Few sizes, so that batches of similar length share their compiled kernels.
        chunk = max(min(self._chunk or usual, affordable, 2 ** (count - 1).bit_length()), 1)
        abreast = rows <= SHORT and count >= _ABREAST and chunk >= 32 * sharing
        return Layout(rows, chunk, abreast, self._devices)

    def _work(
        self, job: Job, workers: Workers, layout: Layout, places: list[int], done: int
    ) -> Iterator[dict[int, Result]]:
        """Each chunk's results, by place in the stack, as it finishes."""
        most = self._affordable(job, layout.rows) if isinstance(workers, Local) else len(places)
        # Chunks shrink so that a small batch is shared out too, but lanes and devices need filling.
        least = 1 if workers.hardware.overlap and not layout.abreast else max(layout.chunk // 2, 1)
        size = min(max(-(-len(places) // workers.places), least), layout.chunk)
        size = len(places) if job.is_panel else size
        queue = deque(places[k : k + size] for k in range(0, len(places), size))
        running: dict[Future, tuple[list[int], list[float]]] = {}
        clock = _Countdown(len(self._stack))
        while queue or running:
            for _ in range(min(min(workers.places, most) - len(running), len(queue))):
                chunk, share = queue.popleft(), [0.0]
                stack = cast(list[Series], [self._stack[k] for k in chunk])  # all were read
                running[workers.submit(stack, layout, share)] = chunk, share
            for future in wait(running, 0.5, FIRST_COMPLETED).done:
                chunk = running.pop(future)[0]
                try:
                    found = dict(zip(chunk, outcome(future), strict=True))
                except workers.lost:
                    message = "Several workers died on this chunk; lower option `memory`."
                    found = {k: job.failed(self._stack[k], message, "worker_lost") for k in chunk}
                done += len(found)
                yield found
            begun = sum(len(chunk) * share[0] for chunk, share in running.values())
            text, reached = clock.after(done, begun)
            self._report(text if workers.ready() else f"{text}, waiting for workers", reached)


def run_batch(job: Job, stack: Iterable[Series | Unreadable], **options: Any) -> Results:
    """For jsir's own jobs, which are not public. The options are those of `Batch`."""
    return Batch(stack, **options)._run(job)


def _widths(lengths: list[int]) -> list[int]:
    """The length to pad each series to. A few that are far longer must not slow all the rest."""
    own = np.array(lengths)
    widths, left = np.zeros_like(own), own > 0
    while left.any():
        near = left & (own <= 10 * np.quantile(own[left], 0.5, method="lower"))
        longest, left = int(own[near].max()), left & ~near
        widths[near] = longest if near.sum() >= _ABREAST else rounded(longest)
    return widths.tolist()


class _Countdown:
    """The time left. Its pace leaves out the wait to compile, as soon as that can be told apart."""

    def __init__(self, total: int) -> None:
        self._total, self._marks = total, list[tuple[float, float]]()

    def after(self, done: int, begun: float) -> tuple[str, float]:
        now, reached = time.monotonic(), done + begun
        if len(self._marks) < 2 and (not self._marks or reached > self._marks[0][1]):
            self._marks.append((now, reached))
        settled = reached > self._marks[-1][1] and now - self._marks[-1][0] > 2
        then, before = self._marks[-1] if settled else self._marks[0]
        text = f"{done:,} of {self._total:,} series"
        if reached > before and now > then:
            left = (self._total - reached) * (now - then) / (reached - before)
            unit, length = ("h", 3600) if left > 7200 else ("min", 60) if left > 120 else ("s", 1)
            text += f", about {left / length:.0f} {unit} left"
        return text, reached / self._total
