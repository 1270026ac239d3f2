"""Estimates as text."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..data import COMPLETE
from ..results import EFFECTIVE, QUANTILES, SHOWN, Estimate, Result, uncached

MEANINGS = {
    "R0": "basic reproduction number",
    "R0_raw": "R0 without TSIR's correction",
    "beta": "mean transmission rate",
    "beta_raw": "beta without TSIR's correction",
    "amplitude": "strength of the season",
    "phase": "time of highest transmission",
    "alpha": "exponent on I",
    "gamma": "removal rate",
    "sigma": "rate of leaving latency",
    "mu": "death rate",
    "waning": "rate of losing immunity",
    "imports": "infectious visitors",
    "noise": "noise in transmission",
    "discrepancy": "share by which a flow departs in a row",
    "drift": "spread of the drift in log β",
    "serial": "swing shared by neighbouring reports",
    "drift_time": "timescale of the drift",
    "drift_order": "smoothness of the drift",
    "generation_variance": "of the generation interval",
    "s0": "susceptible at the start",
    "s_mean": "susceptible on average",
    "delay": "from infection to report",
    "e0": "latent at the start",
    "i0": "infectious at the start",
    "rho": "reporting rate",
    "ratio": "reports for each of the main counts",
    "share_drift": "spread of a row's change in the log share",
    "phi": "negative binomial size",
    "theta": "beta-binomial dispersion",
}

_OF_LAW = {
    "mean": "the usual {} among the series",
    "spread": "their spread in {}, as a log or logit if bounded",
}


def number(x: float | None, digits: int = 4) -> str:
    if x is None:
        return "no limit found"
    return f"{x:,.0f}" if 10 ** (digits - 1) <= abs(x) < 1e10 else f"{x:.{digits}g}"


def shown(name: str, estimate: Estimate) -> str:
    """A reporting law whose size has run off to infinity has no extra scatter."""
    return (
        {"phi": "Poisson", "theta": "binomial"}.get(re.split(r"[_[]", name)[0], "inf")
        if estimate.estimate == np.inf
        else number(estimate.estimate)
    )


def meaning(name: str, result: Result) -> str:
    if drifts(result) and name.partition("[")[0] in ("beta", "R0"):
        return f"{MEANINGS[name.partition('[')[0]].removeprefix('mean ')} at the start"
    name, _, group = name.removesuffix("]").partition("[")
    if group and group not in groups(result):
        return ""
    pooled, _, part = name.rpartition("_")
    if part in _OF_LAW and pooled in result.details.get("panel", {}).get("pooled", ()):
        return _OF_LAW[part].format(pooled)
    plain, _, stream = name.partition("_")
    if stream not in streams(result):
        plain, stream = name, ""
    text = MEANINGS.get(plain, "")
    drifting = result.setup.get("model", {}).get("drifting_stream")
    if (plain == "rho" and drifting == stream) or (plain == "ratio" and drifting in ("", stream)):
        text += " at the start"
    return f"{text}, of {stream}" if text and stream else text


def streams(result: Result) -> list[str]:
    """The names of the further ones."""
    return list(result.setup.get("model", {}).get("streams", ()))


def groups(result: Result) -> list[str]:
    return list(result.setup.get("series", {}).get("groups", ()))


def drifts(result: Result) -> bool:
    return "drift" in result.parameters and "drift" in result.columns("states")


def interval(value: Estimate, digits: int = 4) -> str:
    if value.lower is None and value.upper is None:
        return "fixed" if value.fixed else "none"
    return f"{number(value.lower, digits)} to {number(value.upper, digits)}"


def priors(result: Result) -> Iterator[str]:
    for name, text in result.details.get("priors", {}).items():
        yield f"Prior for {name}: {text}{' (default)' * (name in result.details['default_priors'])}"


def is_comparison(results: Sequence[Result]) -> bool:
    return all("seconds" in result.details for result in results)


def statuses(results: Sequence[Result]) -> list[tuple[str, int]]:
    """How many results have each status, the commonest first."""
    return Counter(result.status for result in uncached(results)).most_common()


def most_doubted(results: Sequence[Result], most: int) -> tuple[list[Result], int]:
    """The first results with warnings, those whose status is ok last; and how many have any."""
    ranks = [(r.status == "ok", k) for k, r in enumerate(uncached(results)) if r.problems]
    return [results[k] for _, k in sorted(ranks)[:most]], len(ranks)


def are_from_counts(results: Sequence[Result]) -> bool:
    """Whether they are forecasts that rest on no fit."""
    return bool(results) and results[0].method == "ensemble"


def _forecasts(results: Sequence[Result]) -> list[list[str]]:
    """The first step and the last of each."""
    rows = [["Series", "Status", *["Report", "Median", "95% range"] * 2]]
    for r in uncached(results):
        steps = [*forecast_rows(r)] or [[""] * 4]
        rows.append([r.series, r.status, *(x[k] for x in (steps[0], steps[-1]) for k in (0, 1, 3))])
    return rows if any(row[2] != row[5] for row in rows) else [row[:5] for row in rows]


def listing(results: Sequence[Result]) -> list[list[str]]:
    """A header, and a row for each result. Methods on one series also show β and their times."""
    if are_from_counts(results):
        return _forecasts(results)
    timed = is_comparison(results)
    names = ["R0", "beta"] if timed else ["R0"]
    modelled = timed and any("model" in r.details for r in results)
    rows = [["Series"] * (not timed) + ["Model"] * modelled + ["Method", "Status"]]
    rows[0] += [x for name in names for x in (name, "95% interval")]
    changing = not timed and any(map(drifts, uncached(results)))
    rows[0] += ["R now", "95% interval"] * changing
    rows[0] += ["Log-lik."] + ["AIC", "Seconds"] * timed
    for r in uncached(results):
        row = (
            [r.series] * (not timed)
            + [r.details.get("model", "")] * modelled
            + [r.method, r.status]
        )
        for value in map(r.parameters.get, names):
            row += [number(value.estimate, 3), interval(value, 3)] if value else ["", ""]
        if changing:
            table = r.columns("transmission")
            now = [float(table[name][-1]) for name in EFFECTIVE if name in table]
            row += [number(now[0], 3), interval(Estimate(*now), 3)] if now else ["", ""]  # type: ignore[arg-type]
        row.append("" if r.loglik is None else f"{r.loglik:.1f}")
        aic = f"{r.details['aic']:.1f}" if "aic" in r.details else ""
        rows.append(row + [aic, f"{r.details.get('seconds', 0):.1f}"] * timed)
    return rows


def of_comparison(results: Sequence[Result]) -> list[str]:
    """The benchmarks, and where the estimates disagree."""
    if not is_comparison(results):
        return []
    table: dict = next((r.details["benchmarks"] for r in results if "benchmarks" in r.details), {})
    each = zip(*(table.get(name, ()) for name in ("benchmark", "loglik", "aic")), strict=True)
    lines = [f"Benchmark, {name}: log-likelihood {x:.1f}, AIC {aic:.1f}." for name, x, aic in each]
    return [*lines, *dict.fromkeys(x for r in results for x in r.details.get("disagreements", ()))]


def probe_rows(result: Result) -> list[list[str]]:
    """A header, and each feature of the data beside the simulations'; or nothing."""
    if (table := result.details.get("probes")) is None:
        return []
    rows = [["Probe", "Data", "Simulated", "95% range", "p"]]
    for name, observed, lower, median, upper, p in table.itertuples(index=False):
        span = f"{number(lower, 3)} to {number(upper, 3)}"
        rows.append([name, number(observed, 3), number(median, 3), span, f"{p:.2g}"])
    return [*rows, ["spectrum", "", "", "", f"{result.details['spectrum_p_value']:.2g}"]]


def of_panel(results: Sequence[Result]) -> list[list[str]]:
    """A header, and a row for each shared parameter and each pooled one's law; or nothing."""
    if (first := next((r for r in uncached(results) if "panel" in r.details), None)) is None:
        return []
    panel, rows = first.details["panel"], []
    laws = [f"{name}_{part}" for name in panel["pooled"] for part in _OF_LAW]
    for name, value in first.parameters.items():
        if name.partition("[")[0] in (*panel["shared"], *laws):
            counted = re.match(r"[sei]0(?!_spread)", name)
            text = meaning(name, first) + f", for the people of {first.series}" * bool(counted)
            rows.append([name, shown(name, value), interval(value), text])
    if "shape" in panel["shared"]:
        rows.append(["shape", "", "", "the course of β(t), which is the same in all"])
    return [[f"Panel of {panel['series']:,}", "Value", "95% interval", ""], *rows]


def text_of(result: Result) -> str:
    head = f"{result.series}, {result.method}: {result.status}"
    if result.loglik is not None:
        head += f", log-likelihood {result.loglik:.2f}"
    hidden = re.compile(rf"({'|'.join(set(QUANTILES) - set(SHOWN))})(?!\d)")
    ahead = result.forecast.drop(columns=[*filter(hidden.match, result.forecast)])
    tables = result.to_pandas(), ahead.set_index("time") if len(ahead) else ahead
    texts = [table.to_string(na_rep="", float_format=number) for table in tables if len(table)]
    if rows := probe_rows(result):
        texts.append(pd.DataFrame(rows[1:], columns=rows[0]).to_string(index=False))
    choice = [result.details["choice"]] if "choice" in result.details else []
    return "\n".join([head, *choice, *present(result), *texts, *priors(result), *result.warnings])


def text_of_all(results: Sequence[Result]) -> str:
    if results and is_comparison(results):
        header, *rows = listing(results)
        table = pd.DataFrame(rows, columns=header).to_string(index=False)
        return "\n".join([table, *of_comparison(results)])
    counts = ", ".join(f"{count:,} {status}" for status, count in statuses(results))
    lines = (f"{name} {value} ({ends})" for name, value, ends, _ in of_panel(results)[1:] if value)
    return "\n".join([f"{len(results):,} series: {counts}", *lines])


def _stated(value: Estimate, scale: float = 1.0, unit: str = "") -> str:
    middle, lower, upper = (None if x is None else number(scale * x, 3) + unit for x in value[:3])
    return f"{middle} (95% interval {lower} to {upper})" if lower and upper else f"{middle}"


def sentences(result: Result) -> Iterator[str]:
    """The findings, for a reader who does not know the symbols."""
    found = {n: x for n, x in result.parameters.items() if np.isfinite(x.estimate)}
    unit, rates = result.time_unit or "time unit", result.columns("transmission")
    if r0 := found.get("R0"):
        sense = "the number of people whom one case would infect if everyone were susceptible"
        yield f"R0 is {_stated(r0)}{' at the start' * drifts(result)}: {sense}."
    if names := groups(result):
        yield f"R0 and R(t) are those of {len(names)} groups together, and β is for each contact."
    if "alpha" in found and found["alpha"].estimate != 1 and result.method != "tsir":
        yield "As the exponent alpha is not 1, that holds only for the first case."
    beta = rates.get("beta", np.array([np.nan]))
    if np.isfinite(beta).any():
        low, high = np.nanquantile(beta, [0.025, 0.975])
        if high > 1.001 * low:
            yield f"Transmission mostly lies from {number(low, 3)} to {number(high, 3)} per {unit}."
        elif "beta" in found:
            yield f"Transmission is taken as constant, at {_stated(found['beta'])} per {unit}."
    if (rho := found.get("rho")) and not rho.fixed:
        yield f"The share of cases that are reported is {_stated(rho, 100, '%')}."
    if (gamma := found.get("gamma")) and gamma.estimate > 0:
        stay, units = (365.2425, "day") if unit == "year" else (1, unit)
        stay /= gamma.estimate
        length = f"{stay:.3g} {units}" + "s" * (stay != 1)
        if gamma.fixed:
            yield f"R0 rests on the assumption that a case is infectious for {length} on average."
        else:
            yield f"A case is estimated to be infectious for {length} on average."
    if panel := result.details.get("panel"):
        ties = (
            f"{verb} {', '.join(panel[key])}"
            for key, verb in (("shared", "share"), ("pooled", "pool"))
            if panel[key]
        )
        yield f"It is one of {panel['series']:,} series that {' and '.join(ties)}."
    if times := result.details.get("sudden_changes"):
        yield f"Transmission seems to have changed suddenly around {', '.join(times)}."


def _length(time: float, unit: str | None) -> str:
    """In days, if the unit is a year."""
    time, unit = (time * 365.2425, "day") if unit == "year" else (time, unit or "time unit")
    return f"{number(time, 3)} {unit}s"


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def present(result: Result) -> Iterator[str]:
    """R now, the chance that it exceeds 1, and how fast the cases change."""
    rates = result.columns("transmission")
    if not len(known := np.flatnonzero(np.isfinite(rates.get("effective", [])))):
        return
    now = {name: x[known[-1]] for name, x in rates.items()}

    def stated(name: str, form: str) -> str:
        middle, lower, upper = (now.get(name + end, np.nan) for end in ("", "_lower", "_upper"))
        return f"{middle:{form}}" + f" (95% interval {lower:{form}} to {upper:{form}})" * bool(
            np.isfinite(lower + upper)
        )

    line = f"R now, at {_time(now['time'])}, is {stated('effective', '.2f')}."
    if np.isfinite(chance := now.get("above_one", np.nan)):
        line += f" The chance that it exceeds 1 is {_percent(chance)}."
    yield line
    if np.isfinite(growth := now.get("growth", np.nan)) and growth:
        unit, ends = result.time_unit, np.array([now["growth_lower"], now["growth_upper"]])
        line = f"The growth rate is {stated('growth', '+.3g')} per {unit or 'time unit'}: "
        time = _length(np.log(2) / abs(growth), unit)
        line += f"infections {'double' if growth > 0 else 'halve'} in {time}"
        if np.all(ends * growth > 0):
            line += " ({} to {})".format(
                *(_length(x, unit).split()[0] for x in np.sort(np.log(2) / np.abs(ends)))
            )
        elif np.isfinite(ends).all():
            line += f", but they may be {'falling' if growth > 0 else 'rising'}"
        yield f"{line}."
    if rows := int(barely_informed(result).sum()):
        last_rows = f"{rows} rows" if rows > 1 else "row"
        yield f"The reports say little yet of the last {last_rows}, whose R follows from the trend."
    fitted = result.columns("fitted")
    if "nowcast" in fitted and np.isfinite(last := fitted["nowcast"][-1]):
        band = [fitted[name][-1] for name in ("nowcast_lower", "nowcast_upper") if name in fitted]
        span = " ({:,.0f} to {:,.0f})".format(*band) if band else ""
        yield f"Once complete, the last count should be {last:,.0f}{span}."


def barely_informed(result: Result) -> np.ndarray:
    """The last rows of a drifting β, of whose infections under half can have been reported."""
    saved, cases = (
        result.setup.get("series", {}),
        result.columns("fitted").get("cases", np.empty(0)),
    )
    if not drifts(result):
        return np.zeros(len(cases), bool)
    each = [{"cases": cases} | saved, *saved.get("streams", {}).values()]
    return np.all([_reported_so_far(stream, len(cases)) < 0.5 for stream in each], axis=0)


def _reported_so_far(saved: dict, rows: int) -> np.ndarray:
    """The share of each row's infections, by one stream."""
    given = ~np.isnan(np.asarray(saved["cases"], float)), saved["columns"].get(COMPLETE, [1.0])
    seen, complete = (np.reshape(x, (len(x), -1)).mean(axis=1) for x in given)
    seen, complete = (np.pad(x, (rows - len(x), 0), "edge") for x in (seen, complete))
    seen = np.maximum.accumulate((seen * complete)[::-1])[::-1]  # later reports bridge a gap
    delays = np.asarray(saved.get("delays", [1.0]))
    return np.correlate(np.pad(seen, (0, len(delays) - 1)), delays)


def forecast_rows(result: Result, stream: str = "") -> Iterator[list[str]]:
    """Each report's time, median, and central 50% and 95%."""
    table, own = result.columns("forecast"), f"_{stream}" * bool(stream)
    for k, time in enumerate(table["time"] if f"median{own}" in table else ()):
        ranges = (
            (table[x + own][k] for x in ends) for ends in (("q25", "q75"), ("lower", "upper"))
        )
        spans = [f"{_count(low)} to {_count(high)}" for low, high in ranges]
        yield [_time(time), _count(table["median" + own][k]), *spans]


def _count(x: float) -> str:
    return f"{x:.3g}" if x % 1 and x < 100 else f"{x:,.0f}"


def forecast_tables(result: Result) -> Iterator[list[list[str]]]:
    """A header and the rows, for each stream that has a forecast."""
    for stream in ("", *streams(result)):
        if rows := list(forecast_rows(result, stream)):
            yield [
                [f"{stream}, by row" if stream else "Report", "Median", "50% range", "95% range"],
                *rows,
            ]


def _time(time: float | np.datetime64) -> str:
    return str(time)[:10] if isinstance(time, np.datetime64) else f"{time:.8g}"
