"""Where the work on a stack runs, and telling the user how far it is."""

from typing import NamedTuple

from .._errors import InputError
from .._types import Progress
from ..numerics import Runner
from ..results import Result

Outcome = Result | InputError


def silent(text: str, share: float) -> None:
    """For a caller who does not want to know."""


def part_of(report: Progress, start: float, end: float, label: str = "") -> Progress:
    """For a stage that takes this stretch of the whole."""
    return lambda text, share: report(label + text, start + (end - start) * share)


class Context(NamedTuple):
    """One call on a stack. `outcomes` fills up, by each series' place in the stack."""

    outcomes: dict[int, Outcome]
    report: Progress
    runner: Runner
    rows: int  # to which the series are padded; 0 for no padding

    @staticmethod
    def alone(progress: Progress | None) -> "Context":
        """For a stack of one."""
        return Context({}, progress or silent, Runner(), 0)

    def part(self, start: float, end: float, label: str = "") -> "Context":
        return self._replace(report=part_of(self.report, start, end, label))

    def only(self) -> Result:
        """The result of a stack of one."""
        if isinstance(outcome := self.outcomes[0], InputError):
            raise outcome
        return outcome
