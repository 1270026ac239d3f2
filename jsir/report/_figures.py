"""Figures of one result and of several. matplotlib is slow to import, so it waits for the first."""

import io
import warnings
from collections.abc import Sequence
from functools import partial
from itertools import cycle, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import InputError, choices
from ..results import Result, label_of, uncached
from ._panels import (
    COLOURS,
    DATA,
    FIT,
    Panel,
    common_shape,
    compared_rates,
    has_season,
    panels,
    small_forecast,
)
from ._words import are_from_counts, drifts, is_comparison, statuses

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_USUAL: tuple = (
    "forecast",
    "fit",
    "groups",
    "streams",
    "share",
    "season",
    "transmission",
    "reproduction",
)
_USUAL += ("spectrum",)
_SMALL = "groups", "profiles", "traces"  # three to a row
_NAMED = 30  # results that get a row each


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
                if len(row) > 2:
                    axes.xaxis.set_major_locator(ticks := dates.AutoDateLocator(None, 3, 6))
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
        if "season" in found and "raw" not in result.transmission and not drifts(result):
            kinds.remove("transmission")  # it would only repeat the season
    rows: list[list[Panel]] = []
    for kind in kinds:
        if kind not in found:
            raise InputError(f"This result has no plot '{kind}'; {choices(kind, found)}")
        size = 3 if kind in _SMALL else 1
        rows += [found[kind][k : k + size] for k in range(0, len(found[kind]), size)]
    status = "" if result.status == "ok" else f" (status: {result.status})"
    return laid_out(rows, f"{result.series}, {result.method} method{status}" if titled else None)


def _pooled(result: Result, name: str) -> tuple[float, float] | None:
    """The interval of the mean of a pooled β, on the scale of this parameter."""
    own, beta, mean = map(result.parameters.get, (name, "beta", "beta_mean"))
    if "beta" not in _tied(result) or not (own and beta and mean and mean.lower and mean.upper):
        return None
    return mean.lower * own.estimate / beta.estimate, mean.upper * own.estimate / beta.estimate


def _estimates(results: Sequence[Result], name: str, axes: "Axes") -> None:
    compared = is_comparison(results)
    axes.set_title(f"{name}, with 95% intervals" if len(results) <= _NAMED else name, loc="left")
    if len(results) > _NAMED:
        trusted = (r.parameters for r in uncached(results) if r.status == "ok")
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
    if mean := next(filter(None, (_pooled(r, name) for r in results)), None):
        axes.axvspan(*mean, color=DATA, alpha=0.12, lw=0, label="pooled mean")
    names = [(label_of(r) if compared else r.series[:30], r.status) for r in results]
    labels = [name if status == "ok" else f"{name} ({status})" for name, status in names]
    axes.set_yticks(-np.arange(len(results)), labels, fontsize=9, parse_math=False)
    axes.set_ylim(0.5 - len(results), 0.5)
    if axes.dataLim.x0 > 0 and axes.dataLim.x1 > 30 * axes.dataLim.x0:
        axes.set_xscale("log")
        axes.tick_params("x", which="minor", labelbottom=False)


def _statuses(results: Sequence[Result], axes: "Axes") -> None:
    names, counts = zip(*statuses(results)[::-1], strict=True)
    axes.bar_label(axes.barh(names, counts, 0.6, color=DATA), padding=3)
    axes.set_title("Series by status", loc="left")


def _tied(result: Result) -> list[str]:
    panel = result.details.get("panel", {})
    return [*panel.get("shared", ()), *panel.get("pooled", ())]


def figure_of_all(results: Sequence[Result]) -> "Figure":
    if are_from_counts(results):
        made = islice((r for r in uncached(results) if r.columns("forecast")), _NAMED)
        each = [partial(small_forecast, result) for result in made]
        return laid_out([each[k : k + 3] for k in range(0, len(each), 3)], None, 2.0)
    name = "R0" if any("R0" in r.parameters for r in uncached(results)) else "beta"
    estimates = partial(_estimates, results, name)
    if not is_comparison(results):
        height = 3.0 if len(results) > _NAMED else max(2.7, 0.22 * len(results) + 1)
        rows: list[list[Panel]] = [[estimates, partial(_statuses, results)]]
        if any("shape" in _tied(r) for r in islice(uncached(results), _NAMED)):
            rows.append([partial(common_shape, [r for r in results[:_NAMED] if _tied(r)])])
        return laid_out(rows, None, height)
    kinds = [True, False] if any(map(has_season, results)) else [False]
    rows = [[partial(compared_rates, results, seasonal)] for seasonal in kinds]
    return laid_out([*rows, [estimates]], results[0].series)
