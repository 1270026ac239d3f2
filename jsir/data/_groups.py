"""Groups that infect each other. They make one series, whose arrays have a last axis of groups."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._copies import updated
from .._errors import InputError
from . import _reporting
from ._reporting import IMPORTED, LEAST, MOST, NEUTRAL, PUBLISHED, TESTED
from ._streams import SAME_TIME

if TYPE_CHECKING:
    from ._series import Series

_SUMMED = "population", "births", "removals", IMPORTED, TESTED


def in_group(name: str, message: str) -> str:
    """A message about one group, of the same class."""
    return type(message)(f"In group '{name}': {message}")


def joined(stack: Sequence["Series"], contacts: np.ndarray | None, name: str) -> "Series":
    """Of series on the same rows."""
    first, names = stack[0], tuple(series.name for series in stack)
    for other in stack:
        if lacking := (first.columns.keys() ^ other.columns.keys()) - NEUTRAL.keys():
            raise _unlike(first, other, f"has {min(lacking)}")
        if lacking := first.streams.keys() ^ other.streams.keys():
            raise _unlike(first, other, f"has the stream '{min(lacking)}'")
        if not np.array_equal(first.delays, other.delays):
            raise _unlike(first, other, "has these delays")

    def column(series: "Series", key: str) -> np.ndarray:
        if key == PUBLISHED:
            return series.columns.get(key, series.cases)
        return _reporting.column(series, key)

    def stream(key: str) -> "Series":
        each = [x.streams[key].with_cases(x.streams[key].cases, x.name) for x in stack]
        return joined(each, None, key)

    keys = dict.fromkeys(key for series in stack for key in series.columns)
    columns = {key: np.column_stack([column(series, key) for series in stack]) for key in keys}
    return updated(
        first,
        cases=np.column_stack([series.cases for series in stack]),
        columns=columns,
        streams={key: stream(key) for key in first.streams},
        contacts=contacts,
        groups=names,
        **_reporting.sizes(columns),
        _text=replace(first._text, name=name, notes=notes_of(stack), findings=None),
    )


def _unlike(first: "Series", other: "Series", what: str) -> InputError:
    cause = f"Only one of the groups '{first.name}' and '{other.name}' {what}"
    return InputError(f"{cause}; give all the groups the same.")


def notes_of(stack: Sequence["Series"]) -> tuple[str, ...]:
    """What is true of all the groups is said once."""
    common = [x for x in stack[0].notes if all(x in series.notes for series in stack)]
    return *common, *(in_group(s.name, x) for s in stack for x in s.notes if x not in common)


def members(series: "Series") -> list["Series"]:
    """Each group as a series of its own, without the notes."""

    def member(series: "Series", k: int, name: str) -> "Series":
        cases = series.cases[:, k]
        columns = _reporting.acting({key: x[:, k] for key, x in series.columns.items()}, cases)
        return updated(
            series,
            cases=cases,
            columns=columns,
            streams={key: member(x, k, key) for key, x in series.streams.items()},
            contacts=None,
            groups=(),
            **_reporting.sizes(columns),
            _text=replace(series._text, name=name, notes=()),
        )

    return [member(series, k, name) for k, name in enumerate(series.groups)]


def with_members(series: "Series", change: Callable[["Series"], "Series"]) -> "Series":
    """With this change to each group in turn."""
    found = joined([*map(change, members(series))], series.contacts, series.name)
    return updated(found, _text=replace(found._text, notes=(*series.notes, *found.notes)))


def on_common_rows(stack: Sequence["Series"]) -> list["Series"]:
    """A group that begins late or ends early gets missing reports."""
    first, longest = stack[0], max(stack, key=len)
    slack = SAME_TIME * longest.interval
    edges = np.sort(np.concatenate([np.append(x.start, x.times) for x in stack]))
    edges = edges[np.diff(edges, prepend=-np.inf) > slack]

    def widened(series: "Series", before: int) -> "Series":
        width = before, len(edges) - 1 - before - len(series)

        def padded(key: str, x: np.ndarray) -> np.ndarray:
            if key in NEUTRAL:
                return np.pad(x, width, constant_values=NEUTRAL[key])
            return np.pad(x, width, "edge")

        return updated(
            series,
            times=edges[1:],
            durations=np.diff(edges),
            cases=np.pad(series.cases, width, constant_values=np.nan),
            columns={key: padded(key, x) for key, x in series.columns.items()},
            streams={key: widened(x, before) for key, x in series.streams.items()},
            interval=longest.interval,
            longest=max(x.longest for x in stack),
        )

    found = []
    for series in stack:
        opens, closes = np.searchsorted(edges, np.array([series.start, series.times[-1]]) - slack)
        gaps = np.diff(edges).max() > max(x.longest for x in stack) + slack
        if series.clock != first.clock or closes - opens != len(series) or gaps:
            cause = f"The rows of group '{series.name}' do not line up with the other groups'"
            raise InputError(f"{cause}; give them all the same times.")
        found.append(widened(series, int(opens)))
    return found


def total(series: "Series") -> "Series":
    """All the groups as one, roughly: for choices and starting values. It may be traced.

    Where a group's report is missing, it is taken to have its usual share of the row.
    """
    if not series.groups:
        return series
    counts = series.rough
    xp: Any = counts.__array_namespace__()
    seen = ~xp.isnan(counts)
    usual = (xp.nansum(counts, axis=0) + 0.5) / xp.maximum(seen.sum(axis=0), 1) * seen.any(axis=0)
    share = xp.where(seen.any(axis=1), (seen * usual).sum(axis=1), xp.nan) / (usual.sum() + 1e-300)
    cases = xp.nansum(counts, axis=1)
    kept = {key: x for key, x in series.columns.items() if key not in (LEAST, MOST, PUBLISHED)}
    return updated(
        series,
        cases=xp.where(seen.all(axis=1), cases, xp.round(cases / share)),
        columns={
            key: x.sum(axis=1) if key in _SUMMED else x.mean(axis=1) for key, x in kept.items()
        },
        streams={key: total(x) for key, x in series.streams.items()},
        contacts=None,
        groups=(),
        broadest=0,
    )
