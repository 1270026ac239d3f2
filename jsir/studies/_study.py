"""What a simulation study found."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from ..report import png
from ..results import check_new, csv_text, other_document, versions, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FILES = "result.json", "measures.csv", "runs.csv", "study.png"


@dataclass(frozen=True)
class Panel:
    """One plot. Each line is (x, y), and is drawn as points if its label is among the `dots`."""

    title: str
    x: str
    y: str
    lines: dict[str, tuple]
    log: str = ""  # the axes that are logarithmic
    dots: tuple[str, ...] = ()


@dataclass(frozen=True, repr=False, eq=False)
class Study:
    """The outcome of a simulation study.

    Attributes:
        title: What was studied.
        measures: For each `setting`, `method` and `measure`, its `value`, its Monte Carlo standard
            `error`, any `paper` figure, and the number of `fits` that it rests on.
        runs: For each setting and method, the `runs`. Those that `died_out` are not fitted. Of
            the others some `failed` to give estimates, and some are `doubted` by their `statuses`.
        panels: The curves that `plot` draws.
    """

    title: str
    measures: pd.DataFrame
    runs: pd.DataFrame
    panels: tuple[Panel, ...] = ()

    def plot(self) -> "Figure":
        """The study's curves, and its measures with two standard errors.

        Returns:
            A Matplotlib figure.
        """
        from ._figure import draw  # matplotlib is slow to import

        return draw(self)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """Write `result.json`, `measures.csv`, `runs.csv` and `study.png`.

        Args:
            folder: Where to write them.
            overwrite: Whether files of those names may be replaced.
        """
        check_new(Path(folder), FILES, overwrite)
        write(self, Path(folder))

    def _formatted(self, writer: str) -> list[str]:
        tables = self.measures.dropna(axis=1, how="all"), self.runs
        options = {"index": False, "na_rep": "", "float_format": "{:.3g}".format}
        return [getattr(table, writer)(**options) for table in tables]

    def _repr_html_(self) -> str:
        return "".join(self._formatted("to_html"))

    def __repr__(self) -> str:
        return "\n\n".join([self.title, *self._formatted("to_string")])


def write(study: Study, folder: Path, /, **extra: object) -> str:
    """It gives the JSON document, which `extra` heads."""
    tables = {"measures": study.measures, "runs": study.runs}
    records = {name: table.to_dict("records") for name, table in tables.items()}
    text = other_document(**extra, versions=versions(), title=study.title, **records)
    write_atomically(folder / "result.json", text)
    for name, table in tables.items():
        write_atomically(folder / f"{name}.csv", csv_text([table]))
    write_atomically(folder / "study.png", png(study.plot()))
    return text
