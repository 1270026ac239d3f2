"""One call on a stack: where it runs, how far it is, and what has come of each series."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from .._errors import InputError
from .._types import Progress
from ..data import Series
from ..numerics import Runner
from ..results import Result

T = TypeVar("T")


def silent(text: str, share: float) -> None:
    """For a caller who does not want to know."""


def part_of(report: Progress, start: float, end: float, label: str = "") -> Progress:
    """For a stage that takes this stretch of the whole."""
    return lambda text, share: report(label + text, start + (end - start) * share)


class Context(NamedTuple):
    stack: Sequence[Series]
    outcomes: dict[int, Result | InputError]  # by place in the stack
    report: Progress = silent
    runner: Runner = Runner()
    rows: int = 0  # to which the series are padded, if any is shorter

    def each(self, places: Iterable[int], function: Callable[[int], T]) -> dict[int, T]:
        """What the function gives for each place. An error becomes that series' outcome."""
        found = {}
        for place in places:
            try:
                found[place] = function(place)
            except InputError as error:
                self.outcomes[place] = error
        return found


def alone(
    function: Callable, series: Series, progress: Progress | None, **options: object
) -> Result:
    """The result of a function of stacks, for a stack of one."""
    function(context := Context([series], {}, progress or silent), **options)
    if isinstance(outcome := context.outcomes[0], InputError):
        raise outcome
    return outcome
