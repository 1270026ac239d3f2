"""The plots of results, each on its own axes."""

import calendar
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..data import WINDOW, Clock
from ..results import EFFECTIVE, Result, label_of, of_group
from ._words import barely_informed, drifts, groups, streams

if TYPE_CHECKING:
    from matplotlib.axes import Axes


FIT, DATA, MARK = "#c2452d", "#33475b", "#e9b949"
COLOURS = "#c2452d", "#0072b2", "#009e73", "#e69f00", "#7b4ea3", "#56b4e9", "#cc79a7", "#33475b"
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365
_MOST_TRACES, _MOST_GROUPS = 9, 24

_Names = tuple[str, str, str]  # the columns of a line and of its band's edges
Panel = Callable[["Axes"], None]


def _line(
    axes: "Axes", table: pd.DataFrame, names: _Names, label: str = "estimate", colour: str = FIT
) -> None:
    middle, lower, upper = names
    if lower in table and table[lower].notna().any():
        edges, band = (table[lower], table[upper]), "95% band" if label == "estimate" else None
        axes.fill_between(table["time"], *edges, color=colour, alpha=0.18, lw=0, label=band)
    axes.plot(table["time"], table[middle], color=colour, linewidth=1.2, label=label)


def _dots(axes: "Axes", times: pd.Series, values: pd.Series, label: str | None = None) -> None:
    size = np.clip(60 / np.sqrt(len(times)), 2.5, 9)
    axes.plot(times, values, ".", color=DATA, markersize=size, label=label)


def _reports(axes: "Axes", table: pd.DataFrame) -> None:
    _dots(axes, table["time"], table["cases"], label="reported")
    if "most" in table:
        ranges = table[["time", "least", "most"]].dropna().to_numpy().T
        axes.vlines(*ranges, color=DATA, alpha=0.4, label="suppressed")
    axes.set_ylabel("cases")


def _shade(result: Result, axes: "Axes", label: str | None = "barely informed yet") -> None:
    if (rows := barely_informed(result)).any():
        times = result.fitted["time"]
        start = times.iloc[max(int(np.argmax(rows)) - 1, 0)]
        axes.axvspan(start, times.iloc[-1], color="0.5", alpha=0.15, lw=0, label=label)


def _fit(result: Result, axes: "Axes") -> None:
    table, states = result.fitted, result.states
    _reports(axes, table)
    if "mean" in table:
        label = "fitted" if result.method == "trajectory" else "predicted from earlier reports"
        _line(axes, table, ("mean", "lower", "upper"), label)
    if "count" in states and not groups(result):
        rho = result.parameters.get("rho")
        names, share = ("count", "count_lower", "count_upper"), rho.estimate if rho else 1.0
        scaled = states.assign(**{name: states[name] * share for name in names if name in states})
        if (
            "count_lower" in states and rho and not rho.fixed
        ):  # whose doubt is not that of the share seen
            scaled = scaled.drop(columns=list(names[1:]))
        what = "infections" if result.setup["model"]["observe"] == "infection" else "cases"
        moving = result.setup["model"].get("drifting_stream") == ""
        label = f"{what}, at the first share" if moving else f"{what} that get reported"
        _line(axes, scaled, names, label, COLOURS[1])
    if (
        "nowcast_upper" in table
        and (late := table["nowcast_upper"] > 1.02 * table["cases"].fillna(0)).any()
    ):
        _line(
            axes,
            table[late],
            ("nowcast", "nowcast_lower", "nowcast_upper"),
            "once complete",
            COLOURS[2],
        )
    highest = np.nanmax(table.filter(["cases", "most", "nowcast"]).to_numpy())
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * highest + 1))
    _shade(result, axes, None)
    axes.set_title("Reported cases", loc="left")


def _of_stream(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """A further stream's columns, under the names that the main one's have."""
    own = {x: x.removesuffix(f"_{name}") for x in table if x.partition("_")[2] == name}
    return table[["time", *own]].rename(columns=own).rename(columns={"reports": "cases"})


def _stream(result: Result, name: str, axes: "Axes") -> None:
    table = _of_stream(result.fitted, name)
    if "tested" in table:
        table[["cases", "mean"]] /= table[["tested"]].clip(1).to_numpy()
    else:  # a row without a report is predicted alone, where the reports may be sums
        table = table[table["cases"].notna()]
    _dots(axes, table["time"], table["cases"], label="reported")
    _line(axes, table, ("mean", "lower", "upper"), "predicted")
    axes.set_ylim(0, min(axes.get_ylim()[1], 2 * table["cases"].max() + 1 / len(table)))
    axes.set_ylabel("share positive" if "tested" in table else "reports")
    axes.set_title(f"Reported {name}", loc="left", parse_math=False)


def _group(result: Result, name: str, axes: "Axes") -> None:
    def own(table: pd.DataFrame) -> pd.DataFrame:
        names = {of_group(x, name): x for x in ("cases", "mean", "median", "lower", "upper")}
        return table.filter(["time", *names]).rename(columns=names)

    table = own(result.fitted)
    _dots(axes, table["time"], table["cases"])
    _line(axes, table, ("mean", "lower", "upper"), "_predicted")
    axes.set_ylim(
        0, min(axes.get_ylim()[1], 2 * np.nan_to_num(table["cases"].max(), nan=np.inf) + 1)
    )
    if "median" in (ahead := own(result.forecast)):
        _line(axes, ahead, ("median", "lower", "upper"), "_forecast", COLOURS[1])
    axes.set_title(name, loc="left", parse_math=False)


def _share(result: Result, axes: "Axes") -> None:
    states, name = result.states, result.setup["model"]["drifting_stream"]
    own = result.parameters.get(f"rho_{name}" if name else "rho")
    if "share" not in states:
        states = states.assign(share=np.exp(states["share_drift"]) * (own.estimate if own else 1))
    _line(axes, states, ("share", "share_lower", "share_upper"))
    axes.set_ylim(bottom=0)
    axes.set_ylabel("share" if own else "share, over that at the start")
    axes.set_title(f"Share reported as {name or 'cases'}", loc="left", parse_math=False)


def fan(axes: "Axes", table: pd.DataFrame, labelled: bool = True) -> None:
    """A forecast's median and ranges."""
    times, hidden = table["time"], "_" * (not labelled)
    for lower, upper, label, alpha in (("lower", "upper", "95%", 0.2), ("q25", "q75", "50%", 0.35)):
        look: dict = {"color": FIT, "alpha": alpha, "label": hidden + label}
        if len(table) > 1:
            axes.fill_between(times, table[lower], table[upper], lw=0, **look)
        else:
            axes.vlines(times, table[lower], table[upper], lw=4, **look)
    axes.plot(times, table["median"], ".-", color=FIT, markersize=3, label=f"{hidden}median")


def small_forecast(result: Result, axes: "Axes") -> None:
    """For one of many."""
    past = result.fitted.tail(max(4 * len(result.forecast), 30))
    _dots(axes, past["time"], past["cases"])
    fan(axes, result.forecast, labelled=False)
    axes.set_ylim(bottom=0)
    axes.set_title(result.series[:30], loc="left", parse_math=False)


def _forecast(result: Result, axes: "Axes", stream: str = "") -> None:
    table, past = result.forecast, result.fitted
    if stream:
        table, past = _of_stream(table, stream), _of_stream(past, stream)
        rows = result.setup["series"]["streams"][stream]["columns"].get(WINDOW, [1.0])
        rows = np.reshape(rows, (len(rows), -1)).max(axis=1)
        past["cases"] /= np.resize(np.flip(rows), len(past))[::-1]  # a forecast is of single rows
    _reports(axes, past.tail(max(4 * len(table), 60)))
    fan(axes, table)
    if axes.dataLim.y1 > 10 * table["upper"].max():
        axes.set_yscale("symlog")
    axes.set_ylabel(stream or "cases", parse_math=False)
    axes.set_ylim(bottom=0)
    axes.set_title(
        f"Forecast of {stream}, by row" if stream else "Forecast", loc="left", parse_math=False
    )


def _label_rate(axes: "Axes", result: Result, title: str = "Transmission rate") -> None:
    axes.set_title(title, loc="left")
    axes.set_ylabel(f"β per {result.time_unit or 'unit of time'}")


def _transmission(result: Result, axes: "Axes") -> None:
    _line(axes, result.transmission, ("beta", "lower", "upper"))
    if result.transmission["beta"].nunique() == 1:
        axes.set_ylim(0, 1.2 * axes.dataLim.y1)
    _shade(result, axes)
    _label_rate(axes, result)


def _reproduction(result: Result, axes: "Axes") -> None:
    _line(axes, result.transmission, EFFECTIVE)
    axes.axhline(1, color=DATA, linewidth=0.7, linestyle="--")
    _shade(result, axes)
    axes.set_title("Effective reproduction number", loc="left")


def _season_table(result: Result) -> pd.DataFrame:
    """β by time within the season. One that differs between years is averaged over them."""
    if "raw" in result.transmission or drifts(result):
        mean = result.season["mean"]
        reach = 1.96 * np.sqrt(result.season["variance"] / result.season["cycles"])
        return result.season.assign(beta=mean, lower=mean - reach, upper=mean + reach)
    table, period = result.transmission, result.details["period"]
    times = Clock.of(table["time"].to_numpy(), result.time_unit)[1]
    middle = np.abs(times - np.median(times)) <= period / 2  # TSIR's β grows with the population
    return table.assign(time=times % period)[middle].sort_values("time")


def has_season(result: Result) -> bool:
    unshaped = "raw" in result.transmission or drifts(result)
    return "period" in result.details and not (unshaped and result.season.empty)


def _label_season(axes: "Axes", result: Result) -> None:
    period = result.details["period"]
    clock = Clock.of(result.transmission["time"].to_numpy(), result.time_unit)[0]
    axes.set_xlim(0, period)
    if (clock.dates or clock.decimal_years) and np.isclose(period, clock.year or 0, rtol=1e-3):
        axes.set_xticks(_MONTH_STARTS * period, [])
        middles = (_MONTH_STARTS[1:] + _MONTH_STARTS[:-1]) / 2 * period
        axes.set_xticks(middles, calendar.month_abbr[1:], minor=True)
        axes.tick_params(which="minor", length=0, pad=5)
    _label_rate(axes, result, "Transmission rate through the season")


def _season(result: Result, axes: "Axes") -> None:
    for label, ends in result.details.get("season_marks", {}).items():
        start, end = np.multiply(ends, result.details["period"])
        axes.axvspan(start, end, color=MARK, alpha=0.25, lw=0, label=label)
    _line(axes, _season_table(result), ("beta", "lower", "upper"))
    _label_season(axes, result)


def compared_rates(results: Sequence[Result], seasonal: bool, axes: "Axes") -> None:
    limits = []
    for result, colour in zip(results, cycle(COLOURS)):
        if "beta" in result.transmission and (not seasonal or has_season(result)):
            table = _season_table(result) if seasonal else result.transmission
            if table["beta"].notna().any():
                _line(axes, table, ("beta", "lower", "upper"), label_of(result), colour)
                limits += list(np.nanquantile(table[["beta", "lower", "upper"]], [0.02, 0.98]))
                (_label_season if seasonal else _label_rate)(axes, result)
    if limits and np.isfinite(limits).all():  # a few wild values must not flatten the rest
        axes.set_ylim(0.9 * min(limits), 1.1 * max(limits))


def common_shape(results: Sequence[Result], axes: "Axes") -> None:
    """Each series' β(t) over its own mean."""
    for result in results:
        table = _season_table(result) if has_season(result) else result.transmission
        axes.plot(table["time"], table["beta"] / table["beta"].mean(), color=FIT, alpha=0.5, lw=1)
    if has_season(results[0]):
        _label_season(axes, results[0])
    axes.set_title("Transmission in each series", loc="left")
    axes.set_ylabel("β over its mean")


def _susceptibles(result: Result, axes: "Axes") -> None:
    axes.plot(result.states["time"], result.states["S"], color=FIT, linewidth=1.2)
    axes.set_title("Susceptibles", loc="left")
    axes.set_ylabel("people")


def _residuals(result: Result, axes: "Axes") -> None:
    table = result.fitted
    if "sd" in table:
        values, label = (table["cases"] - table["mean"]) / table["sd"], "standard deviations"
    else:
        values, label = np.log1p(table["cases"]) - np.log1p(table["mean"].clip(0)), "log ratio"
    _dots(axes, table["time"], values)
    axes.axhline(0, color=FIT, linewidth=0.9)
    axes.set_title("Residuals: reported less predicted", loc="left")
    axes.set_ylabel(label)


def _profile(name: str, table: pd.DataFrame, axes: "Axes") -> None:
    table = table.dropna().drop_duplicates("value")
    values, falls = table["value"], table["loglik"].max() - table["loglik"]
    axes.plot(values, -falls, ".", color=FIT)
    if len(table) > 2 and np.isfinite(falls).all():
        # The signed root of the fall is nearly straight.
        roots = np.sign(values - values[falls.idxmin()]) * np.sqrt(falls)
        grid = np.linspace(values.min(), values.max(), 200)
        from scipy.interpolate import PchipInterpolator  # slow to import

        axes.plot(grid, -(PchipInterpolator(values, roots)(grid) ** 2), color=FIT, linewidth=1.2)
    axes.axhline(-1.92, color=DATA, linewidth=0.7, linestyle="--")
    axes.set(ylim=(-4, 0.3), ylabel="log-likelihood")
    axes.set_title(f"Profile of {name}", loc="left")


def _spectrum(result: Result, axes: "Axes") -> None:
    table = result.details["spectrum"].rename(columns={"period": "time"})
    edges = table["lower"], table["upper"]
    axes.fill_between(table["time"], *edges, color=FIT, alpha=0.18, lw=0, label="middle 95%")
    axes.plot(table["time"], table["median"], color=FIT, linewidth=1.2, label="simulated")
    _dots(axes, table["time"], table["observed"], "reported")
    axes.set(xscale="log", xlabel=f"period, in {result.time_unit or 'time unit'}s", ylabel="power")
    axes.set_yscale("log" if table["upper"].max() > 0 else "linear")
    axes.set_title(f"Spectrum (p = {result.details['spectrum_p_value']:.2g})", loc="left")


def _trace(name: str, values: np.ndarray, unit: str, axes: "Axes") -> None:
    axes.plot(values.T, linewidth=0.4 if values.ndim > 1 else 1.2)
    axes.set_xlabel(unit)
    axes.set_title(f"Trace of {name}", loc="left")


def _traces(result: Result) -> Iterator[Panel]:
    if result.draws is not None:
        for name, draws in result.draws["posterior"].data_vars.items():
            if draws.ndim == 2:
                yield partial(_trace, name, draws.values, "draw")
    elif (trace := result.details.get("trace")) is not None:
        for name in trace.columns[1:]:
            yield partial(_trace, name, trace[name].to_numpy(), "step")


def panels(result: Result) -> dict[str, list[Panel]]:
    """The plots that this result has, by kind."""

    def has(table: pd.DataFrame, name: str) -> bool:
        return name in table and bool(table[name].notna().any())

    rates, fitted = result.transmission, result.fitted
    single = {
        "forecast": (_forecast, has(result.forecast, "median")),
        "fit": (_fit, has(fitted, "cases")),
        "share": (_share, has(result.states, "share_drift")),
        "season": (_season, has(rates, "beta") and has_season(result)),
        "transmission": (_transmission, has(rates, "beta")),
        "reproduction": (_reproduction, has(rates, "effective")),
        "susceptibles": (_susceptibles, has(result.states, "S")),
        "residuals": (_residuals, has(fitted, "mean")),
        "spectrum": (_spectrum, "spectrum" in result.details),
    }
    found: dict = {kind: [partial(draw, result)] * there for kind, (draw, there) in single.items()}
    each = [partial(_stream, result, name) for name in streams(result)]
    by_group = [partial(_group, result, name) for name in groups(result)[:_MOST_GROUPS]]
    found = {"forecast": [], "fit": [], "groups": by_group, "streams": each} | found
    ahead = (name for name in streams(result) if has(result.forecast, f"median_{name}"))
    found["forecast"] += [partial(_forecast, result, stream=name) for name in ahead]
    profiles = result.details.get("profiles", {}).items()
    found["profiles"] = [partial(_profile, *pair) for pair in profiles]
    found["traces"] = list(_traces(result))[:_MOST_TRACES]
    return {kind: drawers for kind, drawers in found.items() if drawers}
