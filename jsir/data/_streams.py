"""Further columns of reports. Each is a series of its own, on the rows of the main one."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._copies import updated
from .._errors import InputError
from ._absent import LONGEST
from ._reporting import NEUTRAL, TESTED, WINDOW, column

if TYPE_CHECKING:
    from ._series import Series

MAIN = ""  # among the streams' names: the series' own counts

SAME_TIME = 1e-6  # of the usual interval


def every_stream(series: "Series") -> dict[str, "Series"]:
    return {MAIN: series, **series.streams}


def with_streams(series: "Series", change: Callable[["Series"], "Series"]) -> "Series":
    """With this change to each further stream."""
    if not series.streams:
        return series
    return updated(series, streams={name: change(x) for name, x in series.streams.items()})


def form_of_streams(series: "Series") -> tuple:
    """What must be the same for two series' streams to be stacked."""
    each = series.streams.items()
    return series.groups, *(
        (n, x.widest, x.broadest, np.shape(x.delays), *x.columns) for n, x in each
    )


def in_stream(name: str, message: str) -> str:
    """A message about one stream, of the same class."""
    return type(message)(f"In '{name}': {message}") if name != MAIN else message


def count_of_reports(series: "Series") -> Any:
    """In all the streams. They may be traced."""
    return sum((x.rough == x.rough).sum() for x in every_stream(series).values())


def is_survey(stream: "Series") -> bool:
    return TESTED in stream.columns


def check_windows(counts: np.ndarray, window: np.ndarray, series: "Series") -> np.ndarray:
    """The rows that each report sums, and 1 where there is none."""
    window, seen = np.where(np.isnan(counts), 1.0, window), np.flatnonzero(~np.isnan(counts))
    if np.any(~(window >= 1) | (window % 1 > 0) | (window > LONGEST)):
        raise InputError(f"Set option `window` to whole numbers from 1 to {LONGEST}.")
    if (wrong := window[seen] > np.diff(seen, prepend=-1)).any():
        time = series.clock.text(series.times[seen[np.argmax(wrong)]])
        cause = f"The report at time {time} would sum rows that are before the series or reported"
        raise InputError(f"{cause}; blank them or it, or shorten option `window`.")
    return window


def check_survey(least: np.ndarray, tested: np.ndarray, series: "Series") -> np.ndarray:
    """The numbers tested, with zero where there is no result. `least` are the positives."""
    seen = ~np.isnan(least)
    for wrong, cause in (
        (~np.isfinite(tested) | (tested < 0), "has no number tested"),
        (least > tested, "has more positives than people tested"),
        ((least % 1 > 0) & (np.nanmax(least, initial=0) <= 1), "has a share, and not a count"),
    ):
        if (wrong := wrong & seen).any():
            time = series.clock.text(series.times[np.argmax(wrong)])
            raise InputError(f"The survey at time {time} {cause}; correct or blank it.")
    if not np.any(seen & (tested > 0)):
        raise InputError("Nobody was tested in the survey; check its columns.")
    return np.where(seen, tested, 0.0)


def on_rows_of(series: "Series", other: "Series") -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Another series' counts and reserved columns, each at the row that ends when it does.

    A report that began before these rows, or ends after them, is left out.
    """
    if other.clock != series.clock:
        raise InputError("Its times are of another kind or unit than those of the series.")
    edges, slack = np.append(series.start, series.times), SAME_TIME * series.interval
    seen = np.flatnonzero(~np.isnan(other.rough))
    first = np.maximum(seen + 1 - column(other, WINDOW)[seen].astype(int), 0)
    spans = np.array([(other.times - other.durations)[first], other.times[seen]])
    inside = (spans[0] > edges[0] - slack) & (spans[1] < edges[-1] + slack)
    seen, spans = seen[inside], spans[:, inside]
    opens, closes = places = np.searchsorted(edges, spans - slack)
    if (astray := np.abs(edges[places] - spans).max(axis=0, initial=0.0) > slack).any():
        time = series.clock.text(spans[1, np.argmax(astray)])
        cause = f"Its report at time {time} does not cover whole rows of the series"
        raise InputError(f"{cause}; date each report by the end of a row of the main counts.")
    if np.any(closes - opens > LONGEST):
        raise InputError(f"A report may sum at most {LONGEST} rows of the series.")
    own = {name: x[seen] for name, x in other.columns.items() if name in NEUTRAL}
    own[WINDOW] = closes - opens
    counts = np.full(len(series), np.nan)
    columns = {name: np.full(len(series), NEUTRAL[name]) for name in own}
    for name, values in own.items():
        columns[name][closes - 1] = values
    counts[closes - 1] = other.cases[seen]
    return counts, columns


def attached(series: "Series", name: str, stream: "Series") -> "Series":
    """The streams stay in the order in which JAX would put them."""
    stream = updated(stream, _text=replace(stream._text, name=name))
    return updated(series, streams=dict(sorted({**series.streams, name: stream}.items())))
