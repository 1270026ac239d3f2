"""What a series' counts show of how they were reported."""

from typing import Any, NamedTuple

from ._series import Series


class Screening(NamedTuple):
    series: Series
    problems: list[tuple[str, str | None]]  # each a message, and the status that it calls for
    details: dict[str, Any]


def screened(series: Series) -> Screening:
    return Screening(series, [], {})
