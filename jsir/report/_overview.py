"""One figure: the fit to the cases, β(t), and for a reconstruction the susceptibles."""

import calendar
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..data import Clock
from ..results import Result

_FIT, _DATA, _MARK = "#c2452d", "#33475b", "#e9b949"
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365


def overview(result: Result, marks: Mapping[str, tuple[float, float]] | None = None) -> Figure:
    """`marks` names stretches of the season to shade, as shares of its length."""
    rebuilt, unshaped = "infections" in result.states, "raw" in result.transmission
    seasonal = "period" in result.details and not (unshaped and result.season.empty)
    count = 2 + rebuilt + (unshaped and seasonal)
    figure = Figure(figsize=(10, 2.5 * count + 2), layout="constrained")
    top, *others = figure.subplots(count)
    status = "" if result.status == "ok" else f" (status: {result.status})"
    top.set_title(f"{result.series}: reported cases{status}", loc="left", parse_math=False)
    _cases(top, result)
    if rebuilt:
        others[0].plot(result.states["time"], result.states["S"], color=_FIT, label="rebuilt")
        others[0].set_title("Susceptibles", loc="left")
    if unshaped or not seasonal:
        _transmission(others[rebuilt], result, result.transmission, "Transmission rate")
    if seasonal:
        _season(others[-1], result, unshaped, marks or {})
    for axes in (top, *others):
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderpad=0)
    return figure


def _cases(axes: Axes, result: Result) -> None:
    table = result.fitted
    label = "fitted" if result.method == "trajectory" else "predicted from earlier reports"
    size = np.clip(60 / np.sqrt(len(table)), 2.5, 9)
    axes.plot(table["time"], table["cases"], ".", color=_DATA, markersize=size, label="reported")
    if "mean" in table:
        axes.plot(table["time"], table["mean"], color=_FIT, linewidth=0.9, label=label)
    if "lower" in table:
        band = table["time"], table["lower"], table["upper"]
        axes.fill_between(*band, color=_FIT, alpha=0.18, lw=0, label="95% of new reports")
    axes.set_ylabel("cases")
    axes.set_ylim(bottom=0)


def _season(
    axes: Axes, result: Result, averaged: bool, marks: Mapping[str, tuple[float, float]]
) -> None:
    table, period = result.transmission, result.details["period"]
    clock, times = Clock.of(table["time"].to_numpy(), result.time_unit)
    table = table.assign(time=times % period).sort_values("time")
    if averaged:
        mean, cycles = result.season["mean"], result.season["cycles"]
        reach = 1.96 * np.sqrt(result.season["variance"] / cycles)
        table = result.season.assign(beta=mean, lower=mean - reach, upper=mean + reach)
    axes.set_xlim(0, period)
    if (clock.dates or clock.decimal_years) and np.isclose(period, clock.year or 0, rtol=1e-3):
        axes.set_xticks(_MONTH_STARTS * period, [])
        middles = (_MONTH_STARTS[1:] + _MONTH_STARTS[:-1]) / 2 * period
        axes.set_xticks(middles, calendar.month_abbr[1:], minor=True)
        axes.tick_params(which="minor", length=0, pad=5)
    for label, (start, end) in marks.items():
        axes.axvspan(start * period, end * period, color=_MARK, alpha=0.25, lw=0, label=label)
    _transmission(axes, result, table, "Transmission rate through the season")


def _transmission(axes: Axes, result: Result, table: pd.DataFrame, title: str) -> None:
    if table["lower"].notna().any():
        band = table["time"], table["lower"], table["upper"]
        axes.fill_between(*band, color=_FIT, alpha=0.18, lw=0, label="95% band")
    axes.plot(table["time"], table["beta"], color=_FIT, label="estimate")
    axes.set_title(title, loc="left")
    axes.set_ylabel(f"β per {result.time_unit or 'unit of time'}")
