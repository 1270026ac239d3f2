"""One figure for several results: methods on one series, or an overview of a batch."""

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from ..results import Result
from ._figures import COLOURS, laid_out
from ._panels import DATA, FIT, has_season, label_rate, label_season, line, season_table
from ._words import is_comparison, statuses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_NAMED = 30  # results that get a row each


def _label(result: Result, name: str) -> str:
    return name if result.status == "ok" else f"{name} ({result.status})"


def _rates(results: Sequence[Result], seasonal: bool, axes: "Axes") -> None:
    limits = []
    for result, colour in zip(results, cycle(COLOURS)):
        if "beta" in result.transmission and (not seasonal or has_season(result)):
            table = season_table(result) if seasonal else result.transmission
            if table["beta"].notna().any():
                line(axes, table, ("beta", "lower", "upper"), result.method, colour)
                limits += list(np.nanquantile(table[["beta", "lower", "upper"]], [0.02, 0.98]))
                (label_season if seasonal else label_rate)(axes, result)
    if limits and np.isfinite(limits).all():  # a few wild values must not flatten the rest
        axes.set_ylim(0.9 * min(limits), 1.1 * max(limits))


def _estimates(results: Sequence[Result], name: str, axes: "Axes") -> None:
    compared = is_comparison(results)
    axes.set_title(f"{name}, with 95% intervals" if len(results) <= _NAMED else name, loc="left")
    if len(results) > _NAMED:
        trusted = [r.parameters for r in results if r.status == "ok"]
        values = np.array([found[name].estimate for found in trusted if name in found])
        if len(values := values[np.isfinite(values)]):
            axes.hist(np.clip(values, *np.quantile(values, [0.001, 0.999])), 40, color=FIT)
        axes.set_ylabel("series with status ok")
        return
    for k, (result, colour) in enumerate(zip(results, cycle(COLOURS if compared else [FIT]))):
        if value := result.parameters.get(name):
            colour = colour if result.status == "ok" else "0.65"
            axes.plot(np.array(value[1:3], float), [-k, -k], color=colour)
            axes.plot(value.estimate, -k, "o", color=colour)
    labels = [_label(r, r.method if compared else r.series[:30]) for r in results]
    axes.set_yticks(-np.arange(len(results)), labels, fontsize=9, parse_math=False)
    axes.set_ylim(0.5 - len(results), 0.5)
    if axes.dataLim.x0 > 0 and axes.dataLim.x1 > 30 * axes.dataLim.x0:
        axes.set_xscale("log")


def _statuses(results: Sequence[Result], axes: "Axes") -> None:
    names, counts = zip(*statuses(results)[::-1], strict=True)
    axes.bar_label(axes.barh(names, counts, 0.6, color=DATA), padding=3)
    axes.set_title("Series by status", loc="left")


def figure_of_all(results: Sequence[Result]) -> "Figure":
    name = "R0" if any("R0" in r.parameters for r in results) else "beta"
    estimates = partial(_estimates, results, name)
    if not is_comparison(results):
        height = 3.0 if len(results) > _NAMED else max(2.7, 0.22 * len(results) + 1)
        return laid_out([[estimates, partial(_statuses, results)]], None, height)
    kinds = [True, False] if any(map(has_season, results)) else [False]
    rows = [[partial(_rates, results, seasonal)] for seasonal in kinds]
    return laid_out([*rows, [estimates]], results[0].series)
