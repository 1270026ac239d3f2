"""Forecasts from the counts alone, by structures that are weighed by their past scores."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import product, starmap
from typing import NamedTuple
from zlib import crc32

import jax
import numpy as np

from .._aliases import Duration
from .._errors import InputError, check_range
from .._types import Progress
from ..data import (
    PUBLISHED,
    WEEKDAY,
    WINDOW,
    Law,
    Series,
    Unreadable,
    column,
    extended,
    is_law,
    screened,
)
from ..estimate import ORIGINS, PATHS, Ahead, from_origins, origins
from ..likelihoods import Signal, Structure
from ..numerics import Runner, as_key, repeated, take
from ..results import COLUMNS, Problem, Result, Results, summarised
from ._groups import alike, silent
from ._onward import check_ahead
from ._overdue import in_line, overdue
from ._signals import Counts, Reported, common_signal, departures, per_case, signals
from ._weighing import Weighed, weighed

NAME = "ensemble"

_MOST_STEPS = 400
_FEWEST, _FEW = 3, 10  # reports: for any forecast, and for one to be trusted
_LENGTHS = 64, 128, 192, 256, 576, 1152  # to pad to; rows before the longest are left out
_GENERATION = 5 / 365.2425  # in years, unless given
_YEAR = 52.0  # rows, if the unit of time is not known
_HARMONICS = 26  # which tell one week from the next
_OFTEN = 100  # origins in a year, or in a shorter series, beyond which they tell little more
_POWERS = {"cases": 1.0, "their root": 0.5}  # as a larger season is partly a more severe one
_AT_ONCE = 128  # entries between two reports of progress
_VALUES, _MOST_VALUES = 500_000, 10_000_000  # series times origins times steps


class Settings(NamedTuple):
    steps: int
    generation: Duration = None
    period: Duration = None
    draws: int = 200
    seed: int = 0
    devices: int | None = None


class _Member(NamedTuple):
    """A structure for each series, or for the signal that the panel shares."""

    name: str
    structure: Structure
    shared: bool


class _Panel(NamedTuple):
    """Series whose rows end together."""

    places: list[tuple[int, int]]  # of each: its stack, and its place in that
    stack: list[Series]  # screened, and with the rows to come
    problems: list[list[Problem]]
    each: Signal
    common: Signal | None
    reported: Reported
    members: list[_Member]
    stride: int


def _generations(series: Series, year: float | None, generation: Duration) -> float:
    """In a row. They only set the priors, so they are kept to a range in which those make sense."""
    if is_law(generation):
        length = Law.of(generation, series.clock, series.interval, "generation").mean
    elif generation is not None:
        length = series.clock.duration(generation, "generation")
    else:
        length = _GENERATION * year if year else series.interval
    return float(np.clip(series.interval / max(length, 1e-300), 0.05, 4.0))


def _panel(places: list[tuple[int, int]], stack: list[Series], settings: Settings) -> _Panel:
    screenings = [screened(series) for series in stack]
    problems = [
        [*starmap(Problem, (*x.series.problems, *x.problems)), *overdue(given, x.series)]
        for given, x in zip(stack, screenings, strict=True)
    ]
    past, longest = [x.series for x in screenings], max(stack, key=len)
    clock, interval, span = longest.clock, longest.interval, len(longest)
    cycle = clock.year if settings.period is None else clock.duration(settings.period, "period")
    if settings.period is not None and cycle is not None and cycle < 2 * interval:
        raise InputError(f"Set option `period` to two rows or more, not to {settings.period}.")
    rows = next((n for n in _LENGTHS if n > span), _LENGTHS[-1])
    times = extended(longest, settings.steps).times
    times = np.append(times[0] - interval * np.arange(rows, 0, -1), times)[span:]
    year, counts = cycle or _YEAR * interval, Counts.of(past, rows)
    each = signals(counts, times / year, _generations(longest, clock.year, settings.generation))
    common = common_signal(each, counts.doubt) if len(stack) > 1 else None
    seasonal = cycle and interval * min(span, rows) > cycle
    harmonics = {0, min(int(year / interval / 2 + 1e-6), _HARMONICS) if seasonal else 0}
    members = []
    for shared, count, by in product({False, bool(common)}, sorted(harmonics), _POWERS):
        name = f"depletion by {by}" + ", season" * bool(count) + ", other series" * shared
        members.append(
            _Member(name, Structure(np.array(1.0), np.array(_POWERS[by]), count), shared)
        )
    stride = int(np.clip(min(-(-span // _OFTEN), round(year / interval / _OFTEN)), 1, 4))
    whole = [extended(series, settings.steps) for series in past]
    return _Panel(places, whole, problems, each, common, Reported.of(past, each), members, stride)


def _usable(series: Series | Unreadable) -> Series:
    if isinstance(series, Unreadable):
        raise InputError(series.reason)
    if series.groups or series.streams:
        raise InputError("Groups and further streams need a model; forecast from a fit of them.")
    if np.sum(~np.isnan(series.rough[-_LENGTHS[-1] // 2 :])) < _FEWEST:
        raise InputError(f"A forecast needs at least {_FEWEST} recent reports.")
    return series


def _panels(
    stacks: Iterable[Sequence[Series | Unreadable]], settings: Settings, found: list[list]
) -> Iterator[_Panel]:
    """`found` gets a list for each stack, with the results of the series that cannot be used."""
    for number, stack in enumerate(stacks):
        found.append([None] * len(stack))
        usable = {}
        for k, series in enumerate(stack):
            try:
                usable[k] = _usable(series)
            except InputError as error:
                found[-1][k] = Result(series.name, NAME, None, [Problem(str(error), "bad_input")])
        usable = in_line(usable)
        ends = {
            k: (x.clock, f"{x.interval:.2g}", round(x.times[-1] / float(f"{x.interval:.2g}"), 1))
            for k, x in usable.items()
        }
        for places in alike(ends):
            if len(places) * ORIGINS * settings.steps > _MOST_VALUES:
                most = f"{_MOST_VALUES // ORIGINS:,}"
                raise InputError(f"The series times the steps may be at most {most}; split them.")
            yield _panel([(number, k) for k in places], [usable[k] for k in places], settings)


def _members(panels: Sequence[_Panel], runner: Runner, report: Progress) -> list[Ahead]:
    """For each panel, by member. All that need the same compiled code are one stack."""
    jobs: list[tuple[Signal, Structure, int]] = []
    for panel in panels:
        if panel.common:
            own = Structure(np.array(0.0), np.array(1.0), 0)
            jobs.append((departures(panel.each, panel.common), own, panel.stride))
        for member in panel.members:
            signal = panel.common if member.shared and panel.common else panel.each
            jobs.append((signal, member.structure, panel.stride))
    sizes, found, done = [len(job[0].logs) for job in jobs], dict[int, Ahead](), 0
    forms = {k: (x.logs.shape[1], y.harmonics, stride) for k, (x, y, stride) in enumerate(jobs)}
    for places in alike(forms):
        entries = [(jobs[k][0], repeated(jobs[k][1], sizes[k])) for k in places]
        stack, parts = jax.tree.map(_joined, *entries), []
        for first in range(0, total := len(stack[0].logs), _AT_ONCE):
            report("Forecasting" if done else "Compiling and forecasting", done / sum(sizes))
            part = take(stack, slice(first, first + _AT_ONCE))
            parts.append(runner.map(from_origins, *part, jobs[places[0]][2]))
            done += min(_AT_ONCE, total - first)
        whole, ends = jax.tree.map(_joined, *parts), np.cumsum([sizes[k] for k in places])
        found |= {k: take(whole, slice(n - sizes[k], n)) for k, n in zip(places, ends, strict=True)}
    in_turn, answers = (found[k] for k in range(len(jobs))), []
    for panel in panels:
        apart = next(in_turn) if panel.common else 0.0
        each = [np.add(next(in_turn), apart) if x.shared else next(in_turn) for x in panel.members]
        answers.append(Ahead(*np.swapaxes(each, 0, 1)))
    return answers


def _joined(*parts: np.ndarray | int) -> np.ndarray | int:
    return parts[0] if isinstance(parts[0], int) else np.concatenate(parts)


def _doubts(series: Series, scored: np.ndarray, settings: Settings) -> Iterator[Problem]:
    if (reports := np.sum(~np.isnan(series.rough))) < _FEW:
        cause = f"There are only {reports} reports, too few to show how far forecasts err"
        yield Problem(f"{cause}; a model with known parameters serves better.", "few_reports")
    elif (unchecked := scored < _FEWEST).any():
        cause = f"The series is too short to show how far forecasts of {np.argmax(unchecked) + 1}"
        yield Problem(f"{cause} steps or more err, so their ranges are rough.")
    if not (series.clock.year or settings.period) and len(series) > 2 * _YEAR:
        advice = "give option `time_unit` or option `period`"
        yield Problem(f"No season was learnt, as its length is not known; {advice}.")
    if np.any(column(series, WINDOW)[-settings.steps - 7 :] > 1):
        yield Problem("Recent reports each sum several rows, and the forecast is of single rows.")


def _choice(weights: dict[str, float]) -> str:
    shares = {
        word: sum(x for name, x in weights.items() if word in name)
        for word in ("season", "other series")
    }
    parts = [f"with the {word} have {x:.0%}" for word, x in shares.items() if x]
    text = f"{len(weights)} structures were weighed by their past scores in the file."
    return text + f" Those {', and those '.join(parts)}." * bool(parts)


def _result(panel: _Panel, law: Weighed, k: int, settings: Settings) -> Result:
    series, ahead = panel.stack[k], slice(-settings.steps, None)
    exposure = (series.durations / series.interval * column(series, WEEKDAY))[ahead, None]
    means = np.exp(np.minimum(law.logs(k, settings.draws * PATHS), 40)) * exposure
    random = np.random.default_rng([settings.seed, crc32(series.name.encode(errors="replace"))])
    draws = random.poisson(means) / per_case(series)
    if "population" in series.columns:
        draws = np.minimum(draws, np.floor(series.columns["population"][-1]))
    times, past = series.clock.labels(series.times), slice(-settings.steps)
    fitted = {"time": times[past], "cases": series.cases[past]}
    if PUBLISHED in series.columns:
        fitted["published"] = series.columns[PUBLISHED][past]
    weights = {x.name: float(w) for x, w in zip(panel.members, law.weights[:, k, -1], strict=True)}
    return Result(
        series.name,
        NAME,
        series.clock.unit,
        [*panel.problems[k], *_doubts(series, law.scored[k], settings)],
        fitted=fitted,
        forecast={"time": times[ahead], **dict(zip(COLUMNS, summarised(draws), strict=True))},
        details={"choice": _choice(weights), "weights": weights},
    )


def ensemble_forecasts(
    stacks: Iterable[Sequence[Series | Unreadable]], settings: Settings, report: Progress = silent
) -> list[Results]:
    """The series of one stack inform each other, and no stack informs another."""
    check_ahead(settings.steps, settings.draws, _MOST_STEPS)
    check_range("devices", settings.devices, 1, jax.local_device_count())
    as_key(settings.seed)  # refuses a bad one
    stacks, found = list(stacks), list[list]()
    runner = Runner(tuple(jax.local_devices()[: settings.devices]), _AT_ONCE)
    total, done, waiting = sum(map(len, stacks)), 0, list[_Panel]()

    def finish() -> int:
        count = sum(len(panel.stack) for panel in waiting)

        def during(text: str, share: float) -> None:
            report(text, (done + share * count) / total)

        for panel, members in zip(waiting, _members(waiting, runner, during), strict=True):
            rows = origins(panel.each.logs.shape[1], panel.stride)
            law = weighed(members, panel.reported, rows)
            for k, (number, place) in enumerate(panel.places):
                found[number][place] = _result(panel, law, k, settings)
        waiting.clear()
        return count

    for panel in _panels(stacks, settings, found):
        waiting.append(panel)
        if sum(len(x.stack) for x in waiting) * ORIGINS * settings.steps > _VALUES:
            done += finish()
    finish()
    return [*map(Results, found)]
