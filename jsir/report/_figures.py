"""Laying plots out. matplotlib is slow to import, so it waits until a figure is wanted."""

import io
import warnings
from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

from .._errors import InputError, choices
from ..results import Result
from ._panels import Panel, panels

if TYPE_CHECKING:
    from matplotlib.figure import Figure


COLOURS = "#c2452d", "#0072b2", "#009e73", "#e69f00", "#7b4ea3", "#56b4e9", "#cc79a7", "#33475b"
_USUAL = "forecast", "fit", "season", "transmission", "reproduction"
_SMALL = "profiles", "traces"  # three to a row


def png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # the page's own text has the name
        figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()


def new_figure(width: float, height: float) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure((width, height), layout="constrained")
    vars(figure)["_repr_png_"] = partial(png, figure)  # so it shows in a notebook
    return figure


def laid_out(rows: Sequence[Sequence[Panel]], title: str | None, height: float = 2.7) -> "Figure":
    from matplotlib import dates

    figure = new_figure(10, height * len(rows) + 0.4)
    grid = figure.add_gridspec(len(rows), 6)
    for k, row in enumerate(rows):
        width = 6 // len(row)
        for j, draw in enumerate(row):
            draw(axes := figure.add_subplot(grid[k, j * width : (j + 1) * width]))
            axes.spines[["top", "right"]].set_visible(False)
            if isinstance(ticks := axes.xaxis.get_major_locator(), dates.AutoDateLocator):
                axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(ticks))
            if labels := axes.get_legend_handles_labels()[1]:
                place: Any = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderpad": 0}
                axes.legend(frameon=False, ncols=min(len(labels), 5), fontsize=9, **place)
    if title:
        figure.suptitle(title, x=0.01, ha="left", weight="bold", parse_math=False)
    return figure


def figure_of(result: Result, kinds: Sequence[str] = (), titled: bool = True) -> "Figure":
    found = panels(result)
    if not found:
        raise InputError(f"This result has nothing to plot (status {result.status}).")
    if not kinds:
        kinds = [kind for kind in found if kind in _USUAL]
        if "season" in found and "raw" not in result.transmission:
            kinds.remove("transmission")  # it would only repeat the season
    rows: list[list[Panel]] = []
    for kind in kinds:
        if kind not in found:
            raise InputError(f"This result has no plot '{kind}'; {choices(kind, found)}")
        size = 3 if kind in _SMALL else 1
        rows += [found[kind][k : k + size] for k in range(0, len(found[kind]), size)]
    status = "" if result.status == "ok" else f" (status: {result.status})"
    return laid_out(rows, f"{result.series}, {result.method} method{status}" if titled else None)
