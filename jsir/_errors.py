"""The one error and the one warning that jsir raises on purpose."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The data, model or options cannot be used. The message names the cause and the fix.

    Messages write an argument as "option `time_unit`"; the command shows that as `--time-unit`.
    """


class ResultWarning(UserWarning):
    """A number was computed, but there is a reason to doubt it."""


def choices(given: str, known: Iterable[str]) -> str:
    """The end of a sentence that offers the name most likely meant, or else all of them."""
    known = list(known)
    by_lower = {name.lower(): name for name in known}
    if close := get_close_matches(given.lower(), by_lower, n=1, cutoff=0.7):
        return f"did you mean '{by_lower[close[0]]}'?"
    return f"choose from {', '.join(known[:20])}{' and others' if len(known) > 20 else ''}."


def check_range(option: str, value: float | None, least: float, most: float) -> None:
    """Refuse a value that is given and lies outside these. If they are `int`, it must be whole."""
    whole = isinstance(most, int)
    if value is not None and not (least <= value <= most and not (whole and value % 1)):
        raise InputError(f"Set option `{option}` from {least:,} to {most:,}, not to {value}.")


def check_choice(option: str, value: str | None, known: Collection[str]) -> None:
    """Refuse a value that is given and is not among the known ones."""
    if value is not None and value not in known:
        raise InputError(f"'{value}' is no value for option `{option}`; {choices(value, known)}")
