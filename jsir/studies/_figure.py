"""A study's figure."""

from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from ..report import new_figure
from ._study import Panel, Study

_MOST_ROWS = 16  # of a measure that is worth a plot of its own
_MOST_PANELS = 12


def _curves(axes: Axes, panel: Panel) -> None:
    for label, (x, y) in panel.lines.items():
        if label in panel.dots:
            axes.plot(x, y, ".", markersize=2, color="0.65", label=label)
        elif label == "truth":
            axes.plot(x, y, color="0.75", linewidth=4, label=label)
        else:
            axes.plot(x, y, linewidth=1.1, marker="o" * (len(x) < 12), markersize=3, label=label)
    axes.set(xlabel=panel.x, ylabel=panel.y)
    for name in panel.log:
        axes.set(**{f"{name}scale": "log"})
        axis = getattr(axes, f"{name}axis")
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter("")
    axes.set_title(panel.title, loc="left", fontsize=10)


def _measure(axes: Axes, name: str, rows: pd.DataFrame) -> None:
    place = -np.arange(len(rows))
    axes.errorbar(rows["value"], place, xerr=2 * rows["error"].fillna(0), fmt="o", label="jsir")
    if rows["paper"].notna().any():
        axes.plot(rows["paper"], place, "kx", label="paper")
    varying = [column for column in ("setting", "method") if rows[column].nunique() > 1]
    labels = rows[varying or ["method"]].agg(", ".join, axis=1)
    axes.set_yticks(place, labels, fontsize=8, parse_math=False)
    axes.set_title(name, loc="left", fontsize=10, parse_math=False)


def draw(study: Study) -> Figure:
    groups = study.measures.groupby("measure", sort=False)
    measures = [(name, rows) for name, rows in groups if 1 < len(rows) <= _MOST_ROWS]
    measures = (measures or list(groups) * (not study.panels))[: _MOST_PANELS - len(study.panels)]
    count = max(len(study.panels) + len(measures), 1)
    columns = 2 if count == 4 else min(count, 3)
    figure = new_figure(5 * columns, 3.4 * ceil(count / columns) + 0.4)
    figure.suptitle(study.title, parse_math=False)
    places = [figure.add_subplot(ceil(count / columns), columns, k + 1) for k in range(count)]
    for axes, panel in zip(places, study.panels, strict=False):
        _curves(axes, panel)
    for axes, (name, rows) in zip(places[len(study.panels) :], measures, strict=False):
        _measure(axes, name, rows)
    for axes in places:
        axes.spines[["top", "right"]].set_visible(False)
        if axes.get_legend_handles_labels()[1]:
            axes.legend(fontsize=8, framealpha=0.7, edgecolor="none")
    return figure
