"""What in a series deserves a look before it is fitted."""

from collections.abc import Iterator

import numpy as np

from .._errors import InputError
from ._groups import in_group, members
from ._series import Series
from ._streams import is_survey

_FEW_REPORTS = 8
_JUMP = 8  # the factor by which a report must stand apart from both of its neighbours


def check_counts(series: Series) -> None:
    if not np.count_nonzero(series.rough > 0):
        cause = "Every count is zero or missing, so there is nothing to fit"
        raise InputError(f"{cause}; check option `cases`.")
    for name, stream in series.streams.items():
        if not np.any(stream.rough >= 0 if is_survey(stream) else stream.rough > 0):
            cause = f"Every count of '{name}' is zero or missing, so its share cannot be estimated"
            raise InputError(f"{cause}; leave that stream out.")


def oddities(series: Series) -> Iterator[str]:
    if series.groups:
        yield from (in_group(x.name, text) for x in members(series) for text in oddities(x))
        return
    cases, text = series.rough, series.clock.text
    if not np.any(cases > 0):
        yield "Every count is zero or missing."
    if (reports := np.sum(~np.isnan(cases))) < _FEW_REPORTS:
        yield f"There are only {reports} reports, so most parameters must be set."
    rates = cases / series.durations * series.interval
    before, here, after = rates[:-2], rates[1:-1], rates[2:]
    low, high = np.minimum(before, after), np.maximum(before, after)
    for kind, rows in (("above", here > _JUMP * (high + 5)), ("below", low > _JUMP * (here + 5))):
        if rows.any():
            k = np.argmax(rows) + 1
            yield (
                f"The count at time {text(series.times[k])}, {cases[k]:.10g}, is far {kind} those "
                f"beside it{f', as are {rows.sum() - 1} more' * int(rows.sum() > 1)}; "
                "blank it if it is a slip."
            )
    if (people := series.columns.get("population")) is not None:
        if (leaps := np.abs(np.diff(np.log(people))) > 0.2).any():
            yield f"The population leaps at time {text(series.times[np.argmax(leaps) + 1])}."
        if "births" not in series.columns and np.nansum(cases) > people.max():
            yield "The cases add up to more than the population; give births, or set waning."
