"""Reading a file as it stood at past dates, and forecasting from all of them as one batch."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._aliases import Duration
from .._errors import InputError, check_range
from .._types import Progress
from ..batch import Job, run_batch
from ..data import (
    COMPLETE,
    WINDOW,
    Clock,
    Opened,
    Series,
    Unreadable,
    column,
    first_rows,
    members,
    open_table,
    screened,
    total,
)
from ..models import Model
from ..results import QUANTILES, Result, Results, score
from ..workflow import Settings, check_ahead, ensemble_forecasts, from_fits, part_of, silent
from ..workflow import fit as fitted
from ._baseline import flat
from ._outcome import MEASURES, Backtest

Stack = list[Series | Unreadable]
Forecaster = Callable[[list[Stack], Progress], list[Results]]

_USUAL_DATES, _MOST_DATES = 100, 5000
_FEWEST_ROWS = 10  # before the first date, unless it is given
_NAMED = 3  # doubts about the final counts
_COMPLETE = 0.9  # the share of a report from which it is scored
_REVISED = "The counts have no versions, so each forecast saw them as they were later revised."


class Dating(NamedTuple):
    """Which dates to forecast from."""

    dates: Iterable | None = None
    since: str | float | None = None
    every: int | None = None

    def chosen(self, stack: Sequence[Series], versions: np.ndarray | None) -> np.ndarray:
        longest = max(stack, key=len)
        if self.dates is not None:
            if self.since is not None or self.every is not None:
                raise InputError("Give option `dates` without option `since` and option `every`.")
            given = [self.dates] if np.isscalar(self.dates) else self.dates
            return np.unique([_number(longest.clock, x, "dates") for x in given])
        check_range("every", self.every, 1, 10**6)
        if versions is not None:
            times = versions[:-1]
        else:
            first = 0 if self.since is not None else max(len(longest) // 4, _FEWEST_ROWS) - 1
            times = longest.times[first:-1]
        if self.since is not None:
            times = times[times >= _number(longest.clock, self.since, "since")]
        usual = max(-(-len(times) // _USUAL_DATES), 1)
        return times[:: int(self.every or usual + (usual % 7 == 0))]  # on every day of the week


def _number(clock: Clock, time: object, option: str) -> float:
    stamped = clock.dates and not isinstance(time, str | int | float)
    return clock.number(str(time)[:10] if stamped else time, option)


def by_ensemble(settings: Settings) -> Forecaster:
    return lambda stacks, report: ensemble_forecasts(stacks, settings, report)


def by_fits(job: Job, settings: Settings, own: Model | None, **batching: Any) -> Forecaster:
    """Series that share parameters do so only with those of the same date."""

    def fits(stacks: list[Stack], report: Progress) -> Iterable[Result]:
        batches = stacks if job.is_panel else [[*chain(*stacks)]]
        for k, stack in enumerate(batches):
            stage = part_of(report, k / len(batches), (k + 1) / len(batches))
            yield from run_batch(job, stack, progress=stage, **batching)

    def forecaster(stacks: list[Stack], report: Progress) -> list[Results]:
        found = [*fits(stacks, part_of(report, 0.0, 0.7))]
        ahead = settings.steps, settings.draws, own, settings.seed, part_of(report, 0.7, 1.0)
        results = iter(from_fits(found, *ahead)[0])
        return [Results(islice(results, len(stack))) for stack in stacks]

    return forecaster


def _cut(series: Series | Unreadable, time: float) -> Series | Unreadable:
    if isinstance(series, Unreadable):
        return series
    rows = int(np.sum(series.times <= time))
    return first_rows(series, rows) if rows else Unreadable(series.name, "It had not begun.")


def _known(source: Opened | Stack, time: float, totals: bool) -> Stack:
    """`totals` says whether the counts turned out to be running totals."""
    if not isinstance(source, Opened):
        return [_cut(series, time) for series in source]
    try:
        reading = source.read(time)
    except InputError as error:
        return [Unreadable("", str(error))]
    if reading.layout.cumulative != totals:
        cause = "It was not yet clear whether the counts are running totals"
        return [Unreadable("", f"{cause}; say so with option `cumulative`.")]
    return reading.stack


class _Outcomes(NamedTuple):
    """What a series' forecasts are scored against."""

    reports: np.ndarray  # NaN if pooled, unfinished or absent
    doubts: list[str]


def _outcomes(series: Series) -> _Outcomes:
    """Outliers are scored, as a forecast should allow for them."""
    usable, problems = np.ones(len(series), bool), [*series.problems]
    for part in members(series) if series.groups else [series]:
        seen, noticed, found = screened(part)
        if not series.groups:
            problems += noticed
        window = column(seen if "carried" in found else part, WINDOW).astype(int)
        for row in np.flatnonzero(window > 1):
            usable[row + 1 - window[row] : row + 1] = False
        usable &= column(part, COMPLETE) >= _COMPLETE
        for time in (*found.get("zeros", ()), *found.get("incomplete", ())):
            usable &= part.times != part.clock.number(time, "")
    doubts = [f"{series.name}: {message}" for message, status in problems if status]
    return _Outcomes(np.where(usable, total(series).cases, np.nan), doubts)


def _on_outcomes(
    final: Mapping[str, Series], outcomes: Mapping[str, _Outcomes], since: float
) -> Iterator[str]:
    """What is doubtful in the reports that are scored against."""
    unscored = sum(
        np.sum(np.isnan(outcomes[name].reports) & ~np.isnan(total(x).cases) & (x.times > since))
        for name, x in final.items()
    )
    if unscored:
        yield f"{unscored:,} reports are not scored, as they are pooled, unfinished or empty."
    yield from [doubt for x in outcomes.values() for doubt in x.doubts][:_NAMED]


def _paired(past: Series, result: Result, final: Series, outcomes: np.ndarray) -> dict[str, Any]:
    """For each step, the forecast's and the baseline's quantiles beside the report that came."""
    table, clock = result.columns("forecast"), final.clock
    times = table["time"].astype("datetime64[D]").astype(float) if clock.dates else table["time"]
    rows = np.minimum(np.searchsorted(final.times, times - final.interval / 2), len(final) - 1)
    observed = np.where(abs(final.times[rows] - times) < final.interval / 2, outcomes[rows], np.nan)
    overdue = max(round((times[0] - past.times[-1]) / past.interval) - 1, 0)
    return {
        "time": table["time"],
        "step": 1 + np.arange(len(times)),
        "status": [result.status] * len(times),
        "observed": observed,
        "median": table["median"],
        "quantiles": np.column_stack([table[name] for name in QUANTILES]),
        "flat": flat(past, overdue + len(times))[overdue:],
    }


def _scored(parts: list[dict[str, Any]]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    own, baseline = (score(columns["observed"], columns.pop(x)) for x in ("quantiles", "flat"))
    return pd.DataFrame(columns | dict(own[MEASURES]) | {"baseline": baseline["wis"]})


def run(
    source: Opened | Stack, dating: Dating, forecaster: Forecaster, report: Progress
) -> Backtest:
    versions, whole, totals = None, source, False
    if isinstance(source, Opened):
        whole, layout, *_ = source.read(source.o.as_of)
        versions, totals = source.publications(), layout.cumulative
    assert isinstance(whole, list)
    if not (final := {x.name: x for x in whole if isinstance(x, Series)}):
        raise InputError(next(x.reason for x in whole if isinstance(x, Unreadable)))
    if len(final) < sum(isinstance(x, Series) for x in whole):
        raise InputError("Several series have one name; give each its own with option `name`.")
    first = next(iter(final.values()))
    if any(x.clock != first.clock for x in final.values()):
        raise InputError("The series of a backtest must all have one kind of time.")
    late = any(x.reporting and x.reporting.late for x in final.values())
    if source.o.late is not None if isinstance(source, Opened) else late:
        cause = "Past rows have been completed since, so a backtest cannot allow for lateness"
        raise InputError(f"{cause}; give it a file with option `versions`, and no option `late`.")
    dates = dating.chosen([*final.values()], versions)
    if not 0 < len(dates) <= _MOST_DATES:
        advice = "give a longer series, or choose them with option `since` or option `dates`"
        raise InputError(
            f"A backtest needs 1 to {_MOST_DATES:,} dates, not {len(dates)}; {advice}."
        )
    end = max(x.times[-1] for x in final.values())
    if versions is None and dates[-1] >= end + first.interval:
        cause = f"The last row is at {first.clock.text(end)}"
        raise InputError(f"{cause}, so give option `dates` none that is later.")
    stacks, slack = [], 1e-3 * first.interval * (not first.clock.dates)  # for rounded times
    for k, date in enumerate(dates):
        report(f"Reading, date {k + 1} of {len(dates)}", 0.1 * k / len(dates))
        stacks.append(_known(source, float(date + slack), totals))
    found = forecaster(stacks, part_of(report, 0.1, 0.95))
    report("Scoring", 0.95)
    outcomes = {name: _outcomes(series) for name, series in final.items()}
    parts, labels, lacking = [], first.clock.labels(dates), []
    for label, stack, results in zip(labels, stacks, found, strict=True):
        for past, result in zip(stack, results, strict=True):
            if isinstance(past, Series) and result.columns("forecast") and past.name in final:
                part = _paired(past, result, final[past.name], outcomes[past.name].reports)
                steps = len(part["step"])
                parts.append({"series": [past.name] * steps, "as_of": [label] * steps} | part)
            else:
                reason = result.warnings[-1 if result.status == "no_forecast" else 0]
                lacking.append(f"{past.name} at {label}: {reason}".lstrip())
    if not parts:
        raise InputError(f"No forecast could be made; {lacking[-1]}")
    scores = _scored(parts)
    if scores["wis"].isna().all():
        cause = "No forecast has a later, complete report of a single row to be scored against"
        raise InputError(f"{cause}; choose earlier dates.")
    notes = [_REVISED] * (versions is None)
    if lacking:
        notes.append(f"{len(lacking):,} forecasts could not be made, such as {lacking[-1]}")
    notes += _on_outcomes(final, outcomes, min(dates))
    if doubted := np.sum((scores["step"] == 1) & (scores["status"] != "ok")):
        notes.append(f"{doubted:,} forecasts have a status other than ok, and are scored too.")
    reports = {n: pd.Series(total(x).cases, x.clock.labels(x.times)) for n, x in final.items()}
    return Backtest(scores, dict(zip(map(str, labels), found, strict=True)), reports, notes)


def backtest(
    source: Any,
    steps: int,
    *,
    by: str | None = None,
    dates: Iterable | None = None,
    since: str | float | None = None,
    every: int | None = None,
    generation: Duration = None,
    period: Duration = None,
    model: Model | None = None,
    fit: Mapping[str, Any] | None = None,
    draws: int = 200,
    seed: int = 0,
    progress: Progress | None = None,
    **options: Any,
) -> Backtest:
    """Forecast from past dates with only what was then known, and score the forecasts.

    The dates are those of the file's versions, or else those of its rows after the first quarter.
    Up to 100 are taken, evenly spaced.

    Args:
        source: A file or data frame as for `read`; or a series, or a list of them.
        steps: How many reports ahead.
        by: The column that names several series.
        dates: Those to forecast from, in place of the usual ones.
        since: The first date to forecast from.
        every: Take only each so many of the dates.
        generation: As for `forecast`.
        period: Likewise.
        model: Fit this at each date and forecast from the fit, and not from the counts alone.
        fit: The options of `jsir.fit` for that model, such as `{"fixed": {"gamma": 0.2}}`.
        draws: As for `forecast`.
        seed: Likewise.
        progress: Called with what is being done and the share that is finished.
        **options: Those of `read`, such as `versions`.

    Returns:
        The scores of each forecast and their summary by step, beside those of a flat baseline.

    Examples:
        >>> import jsir
        >>> cases = [6, 21, 52, 160, 390, 1100, 2900, 6100, 11000, 13000, 9800, 5900, 2700, 1200]
        >>> found = jsir.backtest(jsir.Series(range(1, 15), cases), steps=2)
        >>> found.summary["forecasts"].to_dict()
        {1: 4, 2: 3, 'all': 7}
    """
    check_ahead(steps, draws)
    settings = Settings(steps, generation, period, draws, seed)
    if model is None:
        if fit is not None:
            raise InputError("Give option `model` to use option `fit`.")
        forecaster = by_ensemble(settings)
    elif period is not None:
        raise InputError("A model has its own season, so leave out option `period`.")
    else:
        job = Job(fitted, model, {"generation": generation, "seed": seed, **(fit or {})})
        forecaster = by_fits(job, settings, model)
    if isinstance(source, Series | list | tuple):
        source = [source] if isinstance(source, Series) else list(source)
        if not source or not all(isinstance(x, Series | Unreadable) for x in source):
            raise InputError("Give backtest a file, a series, or a list of series.")
        if unused := [*options, *["by"] * (by is not None)]:
            raise InputError(f"Give backtest a file to use option `{unused[0]}`.")
    else:
        source = open_table(source, by, **options)
    return run(source, Dating(dates, since, every), forecaster, progress or silent)
