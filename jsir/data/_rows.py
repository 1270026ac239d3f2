"""One series' rows in order of time, while the reader works out what their counts are."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ._clock import DAYS, Clock
from ._reporting import rough

_NAMED = 5  # times, in a message


@dataclass(frozen=True)
class Rows:
    times: np.ndarray  # numbers on the clock
    cases: np.ndarray
    columns: dict[str, np.ndarray]  # `duration`, and those of a series
    clock: Clock
    opens: bool  # whether the times open their intervals
    lines: np.ndarray  # for `name_of`
    name_of: Callable[[int], str]
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.times)

    def __getitem__(self, keep: slice | np.ndarray) -> "Rows":
        columns = {name: x[keep] for name, x in self.columns.items()}
        times, cases, lines = self.times[keep], self.cases[keep], self.lines[keep]
        return replace(self, times=times, cases=cases, columns=columns, lines=lines)

    def having(self, cases: np.ndarray, *notes: str) -> "Rows":
        return replace(self, cases=cases, notes=(*self.notes, *notes))

    def noting(self, *notes: str) -> "Rows":
        return self.having(self.cases, *notes)

    def place(self, k: int) -> str:
        return self.name_of(self.lines[k])

    def row(self, k: int) -> str:
        return f"{self.place(k)} (time {self.time(k)})"

    def time(self, k: int) -> str:
        return self.clock.text(self.times[k])

    def named(self, which: np.ndarray) -> str:
        """The times of the rows at these indices."""
        return listed([self.time(k) for k in which[: _NAMED + 1]], len(which))

    @property
    def rough(self) -> np.ndarray:
        return rough(self.cases, self.columns)

    def days(self, length: float) -> float:
        """Without a unit a row is taken for a week, from which the least is assumed."""
        return length * DAYS[self.clock.unit] if self.clock.unit else 7.0


def listed(items: list[str], count: int = 0) -> str:
    """The first few of `count` items."""
    if (count := count or len(items)) > _NAMED:
        items = [*items[: _NAMED - 1], f"{count - _NAMED + 1:,} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
