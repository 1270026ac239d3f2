"""What is to be done to each series, and doing it to a chunk of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import signature
from threading import Event
from typing import NamedTuple

import jax

from .._errors import InputError
from .._types import Progress
from ..data import Series, Unreadable
from ..models import Model
from ..numerics import Runner
from ..reconstruction import Method
from ..results import Problem, Result
from ..workflow import OVER_STACKS, Auto, Context, fit, sample

SHORT = 104  # rows once padded, up to which many series fit in a CPU's cache


def calls_overlap() -> bool:
    """Whether several threads can run a kernel on one device at once, each on a core of its own."""
    return jax.default_backend() == "cpu" and not jax.config.read("jax_cpu_enable_async_dispatch")


def sharing(count: int | None) -> tuple[jax.Device, ...]:
    """The devices that share each call.

    Sharded calls run one at a time and wait for their slowest device, which idles a tenth of two
    cores. So where calls overlap, each is left whole.
    """
    return tuple(jax.local_devices()[: 1 if calls_overlap() else count])


class Hardware(NamedTuple):
    """What decides the size of a chunk, in the process that runs it. The least sorts first."""

    accelerated: bool
    sharing: int  # devices in each call
    devices: int
    overlap: bool


def hardware(count: int | None) -> Hardware:
    devices = sharing(count)
    accelerated = devices[0].platform != "cpu"
    return Hardware(accelerated, len(devices), jax.local_device_count(), calls_overlap())


@dataclass(frozen=True)
class Job:
    """`function(model, series, **options)`, for any series."""

    function: Callable[..., Result]
    model: Model
    options: dict

    def __call__(self, series: Series, progress: Progress) -> Result:
        return self.function(self.model, series, **self.options, progress=progress)

    def arguments(self) -> dict:
        """The options with their defaults."""
        given = signature(self.function).bind(self.model, None, **self.options, progress=None)
        given.apply_defaults()
        return {name: x for name, x in given.kwargs.items() if name != "progress"}

    @property
    def method(self) -> object:
        return self.options.get("method") or Auto()

    @property
    def is_panel(self) -> bool:
        """Whether the series depend on each other, and so make one chunk."""
        return bool(self.options.get("share") or self.options.get("pool"))

    def usual_chunk(self, rows: int, accelerated: bool) -> int:
        """Series for each device: enough to keep it busy, and not much to lose."""
        searches = self.function is fit and not isinstance(self.method, Method)
        if accelerated or self.function is sample or (searches and rows > SHORT):
            return 256 if accelerated else 2
        if getattr(self.method, "random", False):
            return 256 if searches else 8
        if rows > SHORT:
            return 128
        return 512 if getattr(self.method, "lanes", 1) > 1 else 256

    def footprint(self, rows: int, waiting: bool) -> int:
        """Roughly, the bytes that one series needs. One that is `waiting` has no particles."""
        needed = 2000 * (rows + (0 if waiting else getattr(self.method, "size", 0)))
        if self.function is sample:
            draws = self.arguments()["draws"] * self.arguments()["chains"]
            needed += 400 * draws + 200 * min(draws * rows, 2_000_000)
        return needed + 40 * rows * getattr(self.method, "replicates", 0)

    def failed(self, series: Series | Unreadable, message: str, status: str) -> Result:
        """The result of a series that has no estimates."""
        unit = series.clock.unit if isinstance(series, Series) else None
        name = getattr(self.method, "name", "")
        return Result(series.name, name, unit, [Problem(message, status)])


class Layout(NamedTuple):
    """What is the same for all chunks of one length, so that they share their compiled kernels."""

    rows: int
    chunk: int
    abreast: bool
    devices: int | None


def run_chunk(
    job: Job, chunk: Sequence[Series], layout: Layout, share: list[float], stop: Event | None = None
) -> list[Result]:
    """The chunk's results. `share[0]` is kept up to date with how far it is."""
    # No other chunk runs beside a panel, so its calls take every device.
    devices = (
        tuple(jax.local_devices()[: layout.devices]) if job.is_panel else sharing(layout.devices)
    )

    def note(text: str, done: float) -> None:
        share[0] = max(share[0], done)

    runner = Runner(devices, -(-layout.chunk // len(devices)), layout.abreast, stop)
    context = Context(chunk, {}, note, runner, layout.rows)
    try:
        OVER_STACKS[job.function](context, model=job.model, **job.arguments())
    except InputError as error:
        return [job.failed(series, str(error), "bad_input") for series in chunk]
    except Exception as error:
        if not job.is_panel and (half := len(chunk) // 2):  # to find the series at fault
            first = run_chunk(job, chunk[:half], layout, share, stop)
            return first + run_chunk(job, chunk[half:], layout, share, stop)
        detail = str(error).partition("\n")[0]
        message = f"The computation broke down ({type(error).__name__}: {detail})."
        return [job.failed(series, message, "crashed") for series in chunk]
    outcomes = ((series, context.outcomes[k]) for k, series in enumerate(chunk))
    return [x if isinstance(x, Result) else job.failed(s, str(x), "bad_input") for s, x in outcomes]
