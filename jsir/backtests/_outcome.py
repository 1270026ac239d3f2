"""What a backtest found."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..report import png
from ..results import (
    PARTS,
    Results,
    check_new,
    csv_text,
    other_document,
    versions,
    write_atomically,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = ["wis", *PARTS, "within_50", "within_95"]
FILES = "result.json", "summary.csv", "scores.csv", "quantiles.csv", "backtest.png"


@dataclass(frozen=True, repr=False, eq=False)
class Backtest:
    """Forecasts from past dates, and their scores.

    Attributes:
        scores: A row for each `series`, date `as_of` and `step`, with its `time`, the forecast's
            `status` and `median`, and the report `observed`. Then come `wis` and its parts,
            `within_50` and `within_95` as from `jsir.score`, and the score of the flat `baseline`.
        forecasts: The results of each date.
        reports: Each series' counts in the end.
        warnings: What to bear in mind, such as forecasts that could not be made.
    """

    scores: pd.DataFrame
    forecasts: Mapping[str, Results]
    reports: Mapping[str, pd.Series]
    warnings: Sequence[str]

    @property
    def summary(self) -> pd.DataFrame:
        """The mean scores by step and over all. `relative` is `wis` over `baseline`."""
        scored = self.scores.dropna(subset=["wis"])
        paired = scored["baseline"].notna()
        both = pd.concat([scored := scored.assign(paired=scored["wis"].where(paired))] * 2)
        steps = both.groupby([*scored["step"], *["all"] * len(scored)], sort=False)
        table = steps[[*MEASURES, "baseline", "paired"]].mean().rename_axis("step")
        table.insert(0, "forecasts", steps.size())
        table.insert(2, "relative", table.pop("paired") / table["baseline"].replace(0, np.nan))
        return table.loc[[*sorted(set(scored["step"])), "all"]]

    def _made(self) -> dict[str, Results]:
        each = self.forecasts.items()
        return {date: x for date, x in each if any(result.columns("forecast") for result in x)}

    def quantiles(self) -> pd.DataFrame:
        """Every forecast in one long table.

        Returns:
            The columns of `Result.quantiles`, and the date `as_of`.
        """
        parts = [x.quantiles().assign(as_of=date) for date, x in self._made().items()]
        return pd.concat(parts, ignore_index=True)

    def to_hub(self, target: str) -> pd.DataFrame:
        """Every forecast in the hubverse's model-output format.

        Args:
            target: As for `Result.to_hub`.

        Returns:
            Its columns. Of dates that have the same last report, only the latest is kept.
        """
        parts = [x.to_hub(target) for x in self._made().values()]
        latest = {part["reference_date"].iloc[0]: part for part in parts if len(part)}
        return pd.concat(latest.values(), ignore_index=True)

    def plot(self, *names: str) -> "Figure":
        """Past forecasts against what came, and the scores and coverage by step.

        Args:
            *names: The series to show; the four largest unless given.

        Returns:
            A Matplotlib figure.
        """
        from ._figure import draw  # which imports this module

        return draw(self, names)

    def save(self, folder: str | PathLike[str], overwrite: bool = False) -> None:
        """Write `result.json`, `summary.csv`, `scores.csv`, `quantiles.csv` and `backtest.png`.

        Args:
            folder: Where to write them.
            overwrite: Whether files of those names may be replaced.
        """
        check_new(Path(folder), FILES, overwrite)
        write(self, Path(folder))

    def document(self, **extra: object) -> str:
        """The JSON that `--json` prints, which `extra` heads."""
        summary = self.summary.reset_index().to_dict("records")
        scores = {name: x.to_numpy() for name, x in self.scores.items()}
        for name, x in scores.items():
            scores[name] = x.astype("datetime64[D]") if x.dtype.kind == "M" else x
        found = {"warnings": [*self.warnings], "summary": summary, "scores": scores}
        return other_document(**extra, command="backtest", versions=versions(), **found)

    def _formatted(self, writer: str) -> str:
        shares = dict.fromkeys(("within_50", "within_95"), "{:.0%}".format)
        forms = {"float_format": "{:,.2f}".format, "formatters": shares}
        return getattr(self.summary.reset_index(), writer)(index=False, na_rep="", **forms)

    def _repr_html_(self) -> str:
        return self._formatted("to_html")

    def __repr__(self) -> str:
        dates = [date.removesuffix(".0") for date in self._made()]
        relative = self.summary["relative"].iloc[-1]
        span = f"{len(dates):,} dates, {dates[0]} to {dates[-1]}" if dates[1:] else dates[0]
        head = f"Forecasts of {self.scores['series'].nunique():,} series from {span}"
        verdict = f"The score is {relative:.2f} of a flat baseline's; lower is better."
        if np.isnan(relative):
            verdict = "The flat baseline has no errors to set the score against."
        return "\n".join([head, self._formatted("to_string"), verdict, *self.warnings])


def write(found: Backtest, folder: Path, /, **extra: object) -> None:
    write_atomically(folder / "result.json", found.document(**extra))
    tables = {"summary": found.summary.reset_index(), "scores": found.scores}
    for name, table in (tables | {"quantiles": found.quantiles()}).items():
        write_atomically(folder / f"{name}.csv", csv_text([table]))
    write_atomically(folder / "backtest.png", png(found.plot()))
