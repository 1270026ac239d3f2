"""One picture of a report: where each first call goes, and how time and memory grow."""

import numpy as np
from matplotlib.figure import Figure


def plot(report):
    grown = tuple(f" {axis}" for axis in report.curves)
    timings = {name: t for name, t in report.timings.items() if t and not name.endswith(grown)}
    heights = [1 + 0.22 * len(timings), 5 if report.curves else 0.01]
    figure = Figure(figsize=(11, sum(heights)), layout="constrained")
    upper, lower = figure.subfigures(2, height_ratios=heights)
    steady, first = upper.subplots(1, 2, sharey=True)
    names, rows = list(timings), timings.values()
    steady.barh(names, [np.median(t["seconds"]) for t in rows], color="#33475b")
    steady.set(xscale="log", xlabel="seconds for a later call")
    steady.invert_yaxis()
    tracing = [t.get("tracing", 0) for t in rows]
    first.barh(names, tracing, color="#e9b949", label="tracing")
    compiling = [t["compiling"] or 0 for t in rows]
    first.barh(names, compiling, left=tracing, color="#c2452d", label="compiling")
    first.set(xlabel="further seconds for the first call")
    first.legend(frameon=False)
    if not report.curves:
        return figure

    grid = lower.subplots(2, len(report.curves), sharex="col", squeeze=False)
    for (times, memory), (axis, works) in zip(grid.T, report.curves.items(), strict=True):
        for work, points in works.items():
            seconds, megabytes = np.array(list(points.values()), float).T
            times.loglog(list(points), seconds, "o-", label=work)
            memory.semilogx(list(points), megabytes, "o-")
        times.tick_params(which="minor", labelleft=False)
        memory.tick_params(which="minor", labelbottom=False)
        times.legend(frameon=False)
        memory.set(xlabel=axis, ylim=(0, 1.1 * memory.get_ylim()[1]))
    grid[0, 0].set_ylabel("seconds")
    grid[1, 0].set_ylabel("peak MB")
    return figure
