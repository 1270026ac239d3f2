"""What is to be done to each series, and doing it to a chunk of them."""

from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass
from functools import partial
from inspect import signature
from threading import Event
from typing import Any, NamedTuple
from warnings import warn

from .. import reconstruction
from .._errors import InputError, ResultWarning
from ..data import Series, Unreadable
from ..inference import Auto, Progress, fit, fit_plain_outbreaks, may_be_plain
from ..likelihoods import Particle
from ..models import Model
from ..results import Problem, Result
from ..sampling import sample
from ._devices import Devices, sharing
from ._together import together

_OUTBREAKS, _LANES = 512, 128  # for each device: in one call, and abreast within a CPU's cache
_TURNS = 8  # entries in one call to a CPU, for everything else


@dataclass(frozen=True)
class Job:
    """`function(model, series, **options)`, for any series."""

    function: Callable[..., Result]
    model: Model
    options: dict[str, Any]

    def __call__(self, series: Series, progress: Progress) -> Result:
        return self.function(self.model, series, **self.options, progress=progress)

    @property
    def method(self) -> Any:
        return self.options.get("method")

    @property
    def stages(self) -> tuple[bool, ...]:
        """For each pass over the series that are left, whether it is for plain outbreaks alone."""
        return (True, False) if self.function is fit and may_be_plain(self.options) else (False,)

    def usual_chunk(self, plain: bool, rows: int, accelerated: bool) -> int:
        """Series for each device: enough to keep it busy, and not much to lose."""
        if plain or accelerated:
            return _OUTBREAKS if plain else 256
        if self.function is sample or isinstance(self.method, Particle):
            return 2
        searches = self.function is fit and not isinstance(self.method, reconstruction.Method)
        return 2 if searches and rows > 100 else 32

    def footprint(self, rows: int) -> int:
        """Roughly, the bytes that one series needs while it is worked on."""
        needed = 2000 * rows
        if isinstance(self.method, Particle):
            needed += 2000 * self.method.size
        if self.function is sample:
            given = signature(sample).bind_partial(**self.options)
            given.apply_defaults()
            draws = given.arguments["draws"] * given.arguments["chains"]
            needed += 400 * draws + 200 * min(draws * rows, 2_000_000)
        return needed + 40 * rows * getattr(self.method, "replicates", 0)


class Layout(NamedTuple):
    """What is the same for all chunks of a stage, so that they share their compiled kernels."""

    plain: bool
    rows: int
    chunk: int
    devices: int | None


def without_estimates(job: Job, series: Series | Unreadable, message: str, status: str) -> Result:
    unit = series.clock.unit if isinstance(series, Series) else None
    return Result(
        series.name, getattr(job.method, "name", Auto.name), unit, [Problem(message, status)]
    )


def _alone(job: Job, series: Series, progress: Progress) -> Result:
    try:
        return job(series, progress)
    except InputError as error:
        return without_estimates(job, series, str(error), "bad_input")
    except Exception as error:
        detail = str(error).partition("\n")[0]
        message = f"The computation broke down ({type(error).__name__}: {detail})."
        return without_estimates(job, series, message, "crashed")


def run_chunk(
    job: Job,
    chunk: Sequence[Series],
    layout: Layout,
    shares: MutableMapping[int, float] | None = None,
    stop: Event | None = None,
) -> dict[int, Result]:
    """Results by place in the chunk. `shares` is kept up to date with how far each series is."""
    devices, done = sharing(layout.devices), {} if shares is None else shares
    most, on_cpu = -(-layout.chunk // len(devices)), devices[0].platform == "cpu"
    if layout.plain:
        room = min(_OUTBREAKS, 8 * most)  # the curvature takes eight entries for each series
        run = Devices(devices, room, min(_LANES, room) if on_cpu else room).run_stacked
        try:
            return fit_plain_outbreaks(job.model, chunk, layout.rows, run, **job.options)
        except Exception as error:  # the full search will find the series at fault
            warn(f"A chunk takes the slower way ({error!r}).", ResultWarning, stacklevel=1)
            return {}

    def note(k: int, text: str, share: float) -> None:
        done[k] = share

    tasks = [partial(_alone, job, series, partial(note, k)) for k, series in enumerate(chunk)]
    shared = Devices(devices, min(_TURNS, most), 1) if on_cpu else Devices(devices, most, most)
    return dict(enumerate(together(tasks, shared, layout.rows, stop)))
