"""The figure of a backtest."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._errors import InputError, choices
from ..report import COLOURS, DATA, fan, laid_out
from ..results import PARTS
from ._outcome import Backtest

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SERIES = 4


def _past(found: Backtest, name: str, axes: "Axes") -> None:
    """Only forecasts that do not overlap are drawn."""
    every = (r for results in found.forecasts.values() for r in results if r.series == name)
    tables = [result.forecast for result in every if result.columns("forecast")]
    reports, end, steps = found.reports[name], None, len(tables[0])
    for table in tables:
        if end is None or table["time"].iloc[0] > end:
            fan(axes, table, labelled=end is None)
            end = table["time"].iloc[-1]
    reports = reports.iloc[
        max(reports.index.searchsorted(tables[0]["time"].iloc[0]) - 3 * steps, 0) :
    ]
    reports = reports.loc[:end]
    axes.plot(reports.index, reports, ".-", color=DATA, lw=0.7, markersize=3, label="reported")
    axes.set_ylim(0, min(axes.get_ylim()[1], 1.6 * reports.max() + 1))
    axes.set_ylabel("cases")
    axes.set_title(name, loc="left", parse_math=False)


def _scores(found: Backtest, axes: "Axes") -> None:
    table, below = found.summary.iloc[:-1], 0.0
    steps = table.index.to_numpy(int)
    for name, colour in zip(PARTS, COLOURS[1:], strict=False):
        heights = table[name] / table["wis"] * table["relative"]
        axes.bar(steps, heights, 0.7, below, color=colour, label=name.removesuffix("prediction"))
        below += heights
    axes.axhline(1, color=DATA, ls="--", lw=1)
    axes.set(xlabel="steps ahead", ylabel="score over the flat baseline's")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def _coverage(found: Backtest, axes: "Axes") -> None:
    table = found.summary.iloc[:-1]
    for level, colour in zip((50, 95), COLOURS, strict=False):
        shares = 100 * table[f"within_{level}"]
        axes.plot(table.index.to_numpy(int), shares, "o-", color=colour, label=f"{level}% range")
        axes.axhline(level, color=colour, ls="--", lw=1)
    axes.set(xlabel="steps ahead", ylabel="reports within it, %", ylim=(0, 102))
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)  # type: ignore[call-arg]


def draw(found: Backtest, names: Sequence[str]) -> "Figure":
    known = list(dict.fromkeys(found.scores["series"]))
    for name in set(names) - set(known):
        raise InputError(f"There is no forecast of '{name}'; {choices(str(name), known)}")
    names = names or sorted(known, key=lambda x: -np.nansum(found.reports[x]))[:_SERIES]
    rows = [[partial(_past, found, name)] for name in names]
    return laid_out([*rows, [partial(_scores, found), partial(_coverage, found)]], None)
