"""Telling the user what is being done, and what share of it is finished."""

from collections.abc import Callable

Progress = Callable[[str, float], None]


def silent(text: str, share: float) -> None:
    """For a caller who does not want to know."""


def part_of(report: Progress, start: float, end: float, label: str = "") -> Progress:
    """For a stage that takes this stretch of the whole."""
    return lambda text, share: report(label + text, start + (end - start) * share)
