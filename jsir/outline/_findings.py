"""What is done to a series before a likelihood sees it."""

from typing import NamedTuple

import numpy as np

from .._copies import updated
from ..data import (
    WINDOW,
    Screening,
    Series,
    every_stream,
    in_group,
    in_stream,
    is_survey,
    joined,
    leading_zeros,
    members,
    screened,
    total,
)
from ._choice import is_recurrent
from ._given import Given
from ._parameters import Role

# With any of these set or freed, the user has said how the outbreak begins.
_BEGINNING = {Role.INFECTIOUS, Role.EXPOSED, Role.IMPORTS, Role.WEIGHTS}
_UNOBSERVED = "No case was reported, so its own estimates rest on the contacts alone."


class Findings(NamedTuple):
    screening: Screening
    skipped: int  # rows before the outbreak


def _screened(series: Series, given: Given) -> Screening:
    """Each stream that counts events. What is found in a further one goes under its name."""
    if series.groups:
        return _by_group(series, given)
    main = screened(series) if given.model.counts_flow else Screening(series, [], {})
    if not series.streams:
        return main
    streams, (_, problems, details) = dict(series.streams), main
    for name, stream in series.streams.items():
        if name not in given.model.stocks and not is_survey(stream):
            streams[name], own, found = screened(stream)
            problems += [(in_stream(name, message), status) for message, status in own]
            if found:
                details.setdefault("streams", {})[name] = found
    return Screening(updated(main.series, streams=streams), problems, details)


def _by_group(series: Series, given: Given) -> Screening:
    """What is found in all the groups is said once."""
    found = [
        _screened(x, given) if np.any(x.rough > 0) else Screening(x, [(_UNOBSERVED, None)], {})
        for x in members(series)
    ]
    problems = [x for x in found[0].problems if all(x in other.problems for other in found)]
    own = ((x.series.name, *y) for x in found for y in x.problems if y not in problems)
    problems += [(in_group(name, message), status) for name, message, status in list(own)]
    details = {x.series.name: x.details for x in found if x.details}
    whole = joined([x.series for x in found], series.contacts, series.name)
    return Screening(
        whole.with_notes(*series.notes), problems, {"groups": details} if details else {}
    )


def _empty_rows(series: Series) -> int:
    """Those before the infection arrived, by every stream, and not cutting a sum of rows."""
    rows = leading_zeros(series := total(series))
    while rows and (fewer := min(_uncut(x, rows) for x in every_stream(series).values())) < rows:
        rows = fewer
    return rows


def _uncut(stream: Series, rows: int) -> int:
    opens = np.arange(len(stream)) + 1 - stream.columns.get(WINDOW, 1)
    needed = (stream.cases > 0) | (np.arange(len(stream)) >= rows)
    return int(np.min(opens, where=needed, initial=rows))


def examined(series: Series, given: Given) -> Findings:
    """What the counts show of how they were reported, and of when the outbreak begins."""
    screening = _screened(series, given)
    skipped = _empty_rows(series := screening.series)
    if not skipped or not given.model.standard or given.on & _BEGINNING or given.replenished:
        return Findings(screening, 0)
    if is_recurrent(series, given) and series.durations.sum() > 2 * (series.clock.year or 0):
        return Findings(screening, 0)
    time = series.clock.text(series.times[skipped])
    cause = f"The first {skipped} rows seem to be zeros from before the infection arrived"
    message = f"{cause}, so the fit begins at {time}; to keep them, set i0 or imports."
    problems, details = [*screening.problems, (message, None)], {"skipped_rows": skipped}
    return Findings(Screening(series, problems, screening.details | details), skipped)
