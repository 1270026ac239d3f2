"""The command that shows what a file holds."""

import sys
from collections import defaultdict
from typing import Any

import numpy as np

from .._aliases import Params
from ..data import MAIN, Law, Reading, Series, Unreadable, check_counts, is_law, is_survey, oddities
from ..outline import PLAIN_SIR, SHORT, Given, Outline, advise, examined, is_recurrent
from ..results import other_document
from ._commands import Inspect
from ._console import invocation, printable, with_flags
from ._options import Modelling
from ._progress import progress
from ._shell import command_line
from ._summary import console, print_table
from ._values import by_stream, only_given, read_source, set_params

_LISTED = 25  # series
_Facts = dict[str, Any]  # as they go into the JSON


def _facts(series: Series | Unreadable, model: Outline, fixed: Params, law: Law | None) -> _Facts:
    if not isinstance(series, Series):
        return {"series": series.name, "method": None, "warnings": [with_flags(series.reason)]}
    facts: _Facts = {
        "series": series.name,
        "rows": len(series),
        "first": series.clock.labels(series.times[0]),
        "last": series.clock.labels(series.times[-1]),
        "interval": series.interval,
        "total": float(np.nansum(series.rough)),
        "missing": int(np.isnan(series.rough).sum()),
        "suppressed": int(np.sum(np.isnan(series.cases) & ~np.isnan(series.rough))),
        "zeros": int(np.sum(series.cases == 0)),
        "warnings": [with_flags(text) for text in (*series.notes, *oddities(series))],
        "method": None,
    }
    if facts["total"]:
        given = Given.of(model, series, fixed, [])._replace(law=law)
        # One outbreak is advised as if it had a population, which the next command asks for.
        weighs = (recurrent := is_recurrent(series, given)) and not model.shaped
        choice = advise(series, given, any_kind=True, weighs=weighs, stepped=False)
        facts |= {"method": choice.method, "reason": choice.reason}
        facts["warnings"] += [with_flags(problem.message) for problem in choice.problems]
        found = examined(series, given).screening
        facts["warnings"] += [with_flags(text) for text, _ in found.problems]
        facts |= {"window": found.details["window"]} if "window" in found.details else {}
        facts["recurrent"] = recurrent
    return facts


def _next_command(
    reading: Reading, series: Series, facts: _Facts, by: str | None, modelling: Modelling
) -> tuple[str, list[str]]:
    """The user's own options with what the file does not say; and what to fill in."""
    words, layout, blanks = [x for x in invocation.get()[1:] if x != "--json"], reading.layout, []
    if reading.by and not by:
        words += ["--where", f"{reading.by}={series.name}"]
        column = command_line([reading.by])
        blanks.append(f"To fit every series, put --by {column} in place of --where.")
    if layout.lines and "--line-list" not in words:
        words += ["--line-list"]
    if "window" in facts:
        words += ["--window", str(facts["window"])]
    if layout.others:
        words += ["--cases", layout.columns["cases"]]
    if MAIN not in by_stream("observe", modelling.observe) and layout.observed != "incidence":
        words += ["--observe", layout.observed]
    if facts["method"] not in ("si", "laplace") and "population" not in series.columns:
        words += ["--population", "N"]
        optional = len(series) > SHORT and not facts["recurrent"]
        blanks.append("N is the number of people" + "; R(t) alone needs none" * optional + ".")
    if facts["recurrent"] and series.clock.year is None and modelling.period is None:
        words += ["--period", "T"]
        blanks.append("T is the length of the season, in the unit of the time column.")
    if modelling.generation is None and "gamma" not in set_params(modelling):
        words += ["--generation", "D"]
        form = "such as 13d" if series.clock.unit else "in the unit of the time column"
        blanks.append(f"D is the mean time from one infection to the next, {form}.")
    return command_line(["jsir", "fit", *words, "--out", "results"]), blanks


def _reading_in_words(reading: Reading, series: Series) -> list[str]:
    layout, clock = reading.layout, series.clock
    kind = "decimal years" if clock.decimal_years else layout.times.kind
    lines = [*reading.remarks, f"Time is '{', '.join(layout.times.columns)}': {kind}."]
    unit = f"Rates will be per {clock.unit}" if clock.unit else "The unit of time is not known"
    lines.append(f"{unit}, and each time marks the {layout.marks} of its report.")
    for role, column in (layout.columns | layout.covariates).items():
        totals = ", as running totals" * (role == "cases" and layout.cumulative)
        lines.append(f"Column '{column}' gives the {role}{totals}.")
    for name, stream in series.streams.items():
        kind = "survey" if is_survey(stream) else "further stream"
        lines.append(f"Column '{name}' is a {kind}, with {np.sum(stream.rough >= 0):,} reports.")
    if series.groups:
        lines.append(
            f"There are {len(series.groups)} groups that mix: {', '.join(series.groups[:9])}."
        )
    if layout.lines:
        lines.append("Each row is one case, and they are counted by time (option `line_list`).")
    if layout.others:
        lines.append(f"The counts could also be {', '.join(layout.others[:9])} (option `cases`).")
    if reading.by:
        lines.append(f"There are {len(reading.stack):,} series, one for each '{reading.by}'.")
    return [with_flags(line) for line in lines]


def _print(found: _Facts) -> None:
    def section(title: str, lines: list[str]) -> None:
        console().print(title, style="bold")
        for line in lines:
            console().print("  " + printable(line), soft_wrap=True)

    def cell(value: object) -> str:
        value = value[()] if isinstance(value, np.ndarray) else value
        return f"{value:.7g}" if isinstance(value, float | int) else str(value or "")

    section("What was read", found["reading"])
    keys = "series", "rows", "first", "last", "interval", "total", "missing", "zeros", "method"
    shown, several = found["series"][:_LISTED], len(found["series"]) > 1
    print_table([[key.title() for key in keys], *([cell(f.get(k)) for k in keys] for f in shown)])
    if len(found["series"]) > _LISTED:
        console().print(f"And {len(found['series']) - _LISTED:,} more, which --json lists.\n")
    named = defaultdict(list)
    for facts in found["series"]:
        for text in facts["warnings"]:
            named[text].append(facts["series"])
    who = [x[0] if len(x) == 1 else f"{len(x):,} series" for x in named.values()]
    odd = [f"{name}: " * several + text for name, text in zip(who, named, strict=True)]
    more = [f"And {len(odd) - _LISTED:,} more."] * (len(odd) > _LISTED)
    section("What is odd", odd[:_LISTED] + more or ["Nothing was noticed."])
    section("\nWhich method suits", [found["reason"]])
    section("\nTo run next", [found["command"], *found["fill_in"]])


def _outlined(modelling: Modelling, fixed: Params, series: Series) -> tuple[Outline, Params]:
    """The model, and what is set once the generation is. The usual model needs no JAX."""
    given = only_given(**vars(modelling)).keys() - {"model", "generation", "settings"}
    both = "gamma" in fixed and modelling.generation is not None
    if modelling.model == "sir" and not given and not both:
        if modelling.generation is not None and not is_law(modelling.generation):
            series.clock.duration(modelling.generation, "generation")
        return PLAIN_SIR, {"gamma": 1.0, **fixed}
    from ..models import fix_generation, outline_of
    from ._models import build_model

    model = build_model(modelling, series.clock, fixed, fitting=True)
    fixed = fix_generation(model, fixed, series, modelling.generation)
    return outline_of(model, series), {"gamma": 1.0, **fixed}


def inspect(o: Inspect) -> int:
    fixed = set_params(o.modelling)
    with progress("Reading"):
        reading = read_source(o.source, fixed, o.by, o.modelling, guess=True)
        readable = [series for series in reading.stack if isinstance(series, Series)]
        largest = max(readable, key=lambda series: np.nansum(series.rough))
        model, known = _outlined(o.modelling, fixed, largest)
        text = o.modelling.generation
        law = Law.of(text, largest.clock, largest.interval, "generation") if is_law(text) else None
        every = [_facts(series, model, known, law) for series in reading.stack]
    facts = next(f for f, series in zip(every, reading.stack, strict=True) if series is largest)
    check_counts(largest)
    command, blanks = _next_command(reading, largest, facts, o.by, o.modelling)
    found = {
        "time_unit": largest.clock.unit,
        "columns": {"time": ",".join(reading.layout.times.columns), **reading.layout.columns},
        "by": reading.by,
        "reading": _reading_in_words(reading, largest),
        "series": every,
        "reason": f"{largest.name}: " * (len(every) > 1) + facts["reason"],
        "command": command,
        "fill_in": blanks,
    }
    if o.json:
        sys.stdout.write(other_document(**found))
    else:
        _print(found)
    return 0
