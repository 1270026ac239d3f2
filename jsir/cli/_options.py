"""The groups of options that commands share. Help needs nothing else, and so starts at once."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import typer

# For the help alone. The library's tables say what is accepted, and a test compares the two.
SHAPES = "constant, sinusoid, seasonal, smooth, periods, terms"
ERRORS = "negbin, poisson, binomial, betabinomial"
LIKELIHOODS = (
    "trajectory, gaussian, branching, laplace, profiling, exact, spectral, synthetic, abc, "
    "particle, renewal, euler"
)
RECONSTRUCTIONS = "tsir, gradient, si, s, fc"
PROCESSES = "ode, gillespie, tau-leap, hazard, poisson, renewal, euler"

_PANEL = "Reconstruction"
_REPORTS = "How cases are reported. A LAW is like gamma(8d,4d), or 0.1,0.6,0.3 by row"
_STREAMS = "Further columns of reports"
_GROUPS = "Groups that infect each other"
_FORM = "Where the file leaves it unclear"


def option(panel: str, metavar: str | None, text: str, *names: str, default: object = None) -> Any:
    """Stands as the default of an argument or a field. With `default=...` it must be given."""
    return typer.Option(default, *names, metavar=metavar, help=text, rich_help_panel=panel)


POPULATION = option("Input", "COL|NUMBER", "The population.")
TIME_UNIT = option("Input", "day|week|year", "The unit of numeric times.")
FREE = option("Parameters", "NAME[=START]", "Estimate it.")
SHARE = option("Batch", "NAME", "One value for all the series.")
POOL = option("Batch", "NAME", "Values drawn from one law.")
BY = option("Batch", "COL", "A series for each of its values.")
CONTACTS = option(_GROUPS, "FILE", "Of one person of a row with a column; both are named.")
JSON = option("Output", None, "Print JSON and nothing else.", "--json", default=False)
PROBE = option("Output", None, "Check the fit by its own simulations.", "--probe", default=False)
SEED = option("Method", "K", "The seed of the random numbers.", default=0)


@dataclass
class Input:
    file: Path = typer.Argument(metavar="FILE", help="CSV, TSV, xlsx or Parquet; - for a pipe.")
    time: str | None = option("Input", "COL", "Times, dates, or YEAR,WEEK.", "--time")
    cases: str | None = option("Input", "COL", "Counts.")
    births: str | None = option("Input", "COL", "Births in each interval.")
    removals: str | None = option("Input", "COL", "Removals, for the exact method.")
    population: str | None = POPULATION
    covariate: list[str] | None = option("Input", "COL", "rho, mu, susceptibles, or your own.")
    demography: Path | None = option("Input", "FILE", "Yearly births, population.")
    where: list[str] | None = option("Input", "COL=VALUE", "Keep these rows.")
    start: str | None = option("Input", "T", "The first time to keep.", "--from")
    end: str | None = option("Input", "T", "The last time to keep.", "--to")
    time_unit: str | None = TIME_UNIT
    duration: str | None = option("Input", "COL", "Each record's length.")
    time_marks: str | None = option("Input", "start|end", "What a time marks.")
    cumulative: bool | None = option(
        "Input", None, "Counts are running totals.", "--cumulative/--no-cumulative"
    )
    absent: list[str] | None = option("Input", "[COL=]RULE", "missing, zero or carried rows.")
    window: list[str] | None = option("Input", "[COL=]N", "Each count sums the last N intervals.")
    line_list: bool = option("Input", None, "A row is one case.", "--line-list", default=False)
    delays: list[str] | None = option(_REPORTS, "LAW", "From infection to report; they add.")
    weekdays: bool | None = option(
        _REPORTS, None, "An effect of the day; on where it shows.", "--weekdays/--no-weekdays"
    )
    late: str | None = option(_REPORTS, "LAW", "From a row's date until it is complete.")
    versions: str | None = option(_REPORTS, "COL", "When each value was published.")
    as_of: str | None = option(_REPORTS, "T", "Use only what was known then.")
    imported: str | None = option(_REPORTS, "COL", "Cases infected elsewhere.")
    stream: list[str] | None = option(_STREAMS, "COL[=LAW]", "Such as deaths, with its delay.")
    survey: list[str] | None = option(_STREAMS, "COL=TESTED", "Positives, and people tested.")
    groups: str | None = option(_GROUPS, "COL", "Ages or places, each with its population.")
    contacts: Path | None = CONTACTS
    date_order: str | None = option(_FORM, "dmy|mdy|ymd", "What is first.")
    weeks: str | None = option(_FORM, "iso|mmwr", "How weeks are numbered.")
    decimal: str | None = option(_FORM, ".|,", "The decimal mark.")
    encoding: str | None = option(_FORM, "NAME", "Such as cp1251.")
    sheet: str | None = option(_FORM, "NAME", "Of a workbook.")


@dataclass
class Batching:
    by: str | None = BY
    scheduler: str | None = option("Batch", "ADDRESS", "Of a Dask cluster.")
    devices: int | None = option("Batch", "N", "Cores or GPUs; all by default.")
    chunk: int | None = option("Batch", "N", "Series to work on at a time.")
    memory: float | None = option("Batch", "GB", "For work in progress; 1 by default.")
    wait: float | None = option("Batch", "SECONDS", "For a cluster's workers; 1,800 by default.")


@dataclass
class Modelling:
    model: str = option("Model", "sir|seir|FILE.py:NAME", "The compartments.", default="sir")
    latent_stages: int | None = option("Model", "N", "Erlang stages of latency.")
    infectious_stages: int | None = option("Model", "N", "And of infectiousness.")
    transmission: str | None = option("Model", "SHAPE", f"{SHAPES}, drift, seasonal+drift.")
    knots: int | None = option("Model", "N", "The knots of a spline.")
    period: str | None = option("Model", "T", "The season, if not a year.")
    observe: list[str] | None = option(
        "Model", "[COL=]WHAT", "incidence (default), prevalence, mortality, immunity."
    )
    errors: list[str] | None = option("Model", "[COL=]LAW", f"{ERRORS}.")
    drifting_share: str | None = option(_STREAMS, "COL", "Its reported share changes with time.")
    by_group: list[str] | None = option(_GROUPS, "NAME", "Differs by group, as rho and i0 do.")
    common: list[str] | None = option(_GROUPS, "NAME", "A share, such as rho, that does not.")
    generation: str | None = option(
        "Model", "DURATION|LAW", "The generation interval, such as 13d or gamma(8d,4d)."
    )
    settings: list[str] | None = option("Parameters", "NAME=VALUE", "Fix a parameter.", "--set")


@dataclass
class Output:
    json: bool = JSON
    out: Path | None = option("Output", "DIR", "Save the results and report.html.")
    format: str = option("Output", "json|parquet", "Parquet suits a large batch.", default="json")


@dataclass
class Stepping:
    step: str | None = option("Method", "DT", "The stochastic process's step.")
    raw_rates: bool | None = option("Method", None, "No dwell-time correction.", "--raw-rates")
    exact_draws: bool | None = option("Method", None, "Slower, exact samplers.", "--exact-draws")
    lags: int | None = option("Method", "N", "The renewal process's history.")


@dataclass
class Sampling:
    draws: int | None = option("Method", "N", "Per chain; 1,000 by default.")
    chains: int | None = option("Method", "N", "Chains; 4 by default.")
    warmup: int | None = option("Method", "N", "Tuning iterations; 150, or 300 with particles.")
    acceptance: float | None = option("Method", "P", "For NUTS; 0.9 by default.")


@dataclass
class Reconstructing:
    smooth: int | None = option(_PANEL, "Q", "Neighbours for loess; 0 for none.")
    regression: str | None = option(_PANEL, "KIND", "linear, spline, loess, lowess or gaussian.")
    replicates: int | None = option(_PANEL, "R", "Of the bootstrap band.")
    varying_rho: bool | None = option(
        _PANEL, None, "Whether rho changes slowly.", "--varying-rho/--constant-rho"
    )
    peaks: str | None = option(_PANEL, "T,T", "Two peaks in phase, for PTPI.")
    iterates: int | None = option(_PANEL, "N", "List PTPI's iterates.")


@dataclass
class Task:
    """The options that all these commands have."""

    source: Input
    modelling: Modelling
    stepping: Stepping
    particles: int | None = option("Method", "N", "2,000, or sample's choice.")
    repeats: int | None = option("Method", "N", "Filters to average.")
    simulations: int | None = option("Method", "N", "For summaries; 1,000, or 5,000 for abc.")
    summaries: str | None = option("Method", "FILE.py:NAME", "Your own function of the reports.")
