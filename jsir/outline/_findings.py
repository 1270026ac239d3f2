"""What is done to a series before a likelihood sees it."""

from typing import NamedTuple

from ..data import Screening, Series, leading_zeros, screened
from ._choice import is_recurrent
from ._given import Given
from ._parameters import Role

# With any of these set or freed, the user has said how the outbreak begins.
_BEGINNING = {Role.INFECTIOUS, Role.EXPOSED, Role.IMPORTS, Role.WEIGHTS}


class Findings(NamedTuple):
    screening: Screening
    skipped: int  # rows before the outbreak


def examined(series: Series, given: Given) -> Findings:
    """What the counts show of how they were reported, and of when the outbreak begins."""
    screening = screened(series) if given.model.counts_flow else Screening(series, [], {})
    skipped = leading_zeros(series := screening.series)
    if not skipped or not given.model.standard or given.on & _BEGINNING or given.replenished:
        return Findings(screening, 0)
    if is_recurrent(series, given) and series.durations.sum() > 2 * (series.clock.year or 0):
        return Findings(screening, 0)
    time = series.clock.text(series.times[skipped])
    cause = f"The first {skipped} rows seem to be zeros from before the infection arrived"
    message = f"{cause}, so the fit begins at {time}; to keep them, set i0 or imports."
    problems, details = [*screening.problems, (message, None)], {"skipped_rows": skipped}
    return Findings(Screening(series, problems, screening.details | details), skipped)
