"""What a simulation study found."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Panel:
    """One plot. Each line is (x, y), and is drawn as points if its label is among the `dots`."""

    title: str
    x: str
    y: str
    lines: dict[str, tuple[Any, Any]]
    log: str = ""  # the axes that are logarithmic
    dots: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The outcome of a simulation study.

    Attributes:
        title: What was studied.
        measures: For each `setting`, `method` and `measure`, its `value`, its Monte Carlo standard
            `error`, and any `paper` figure. They rest on every fit that has estimates.
        runs: For each setting and method, the `runs`. Those that `died_out` are not fitted. Of
            the others some `failed` to give estimates, and some are `doubted` by their `statuses`.
    """

    title: str
    measures: pd.DataFrame
    runs: pd.DataFrame
    panels: tuple[Panel, ...] = ()

    def plot(self) -> "Figure":
        """The study's curves, and its measures with two standard errors."""
        from ._figure import draw  # matplotlib is slow to import

        return draw(self)

    def _repr_html_(self) -> str:
        tables = self.measures.dropna(axis=1, how="all"), self.runs
        return "".join(
            x.to_html(index=False, na_rep="", float_format="{:.3g}".format) for x in tables
        )

    def __repr__(self) -> str:
        measures = self.measures.dropna(axis=1, how="all")
        tables = [
            table.to_string(index=False, na_rep="", float_format="{:.3g}".format)
            for table in (measures, self.runs)
        ]
        return "\n\n".join([self.title, *tables])
