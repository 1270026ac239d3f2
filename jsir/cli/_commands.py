"""Each command's options, and the module whose function of that name carries it out."""

from dataclasses import dataclass
from pathlib import Path

import typer

from ._options import (
    BY,
    CONTACTS,
    FREE,
    JSON,
    LIKELIHOODS,
    POOL,
    POPULATION,
    PROBE,
    PROCESSES,
    RECONSTRUCTIONS,
    SEED,
    SHARE,
    TIME_UNIT,
    Batching,
    Input,
    Modelling,
    Output,
    Reconstructing,
    Sampling,
    Stepping,
    Task,
    option,
)

_INTERVALS = option("Method", "KIND", "wald, profile or none.", default="wald")


@dataclass(kw_only=True)
class Demo:
    """Fit seasonal transmission to measles in London, 1944 to 1964."""

    output: Output


@dataclass(kw_only=True)
class Inspect:
    """Show what was read, what is odd, which method suits, and the command to run next."""

    source: Input
    modelling: Modelling
    by: str | None = BY
    json: bool = JSON


@dataclass(kw_only=True)
class Fitting:
    """The options of every command that fits."""

    task: Task
    reconstructing: Reconstructing
    batching: Batching
    free: list[str] | None = FREE
    share: list[str] | None = SHARE
    pool: list[str] | None = POOL
    method: str = option("Method", "M", f"auto, {LIKELIHOODS}, {RECONSTRUCTIONS}.", default="auto")
    intervals: str = _INTERVALS
    starts: int | None = option("Method", "N", "To optimise from; up to 4 by default.")
    iterations: int | None = option("Method", "N", "Of iterated filtering.")
    seed: int = SEED


@dataclass(kw_only=True)
class Fit(Fitting):
    """Estimate β(t), R0 and the other parameters, with intervals."""

    output: Output
    probe: bool = PROBE


@dataclass(kw_only=True)
class Sample:
    """Draw from the posterior of β(t), R0 and the other parameters."""

    task: Task
    chains: Sampling
    batching: Batching
    output: Output
    free: list[str] | None = FREE
    share: list[str] | None = SHARE
    pool: list[str] | None = POOL
    prior: list[str] | None = option(
        "Parameters", "NAME=uniform(A,B)", "Or normal, lognormal, gamma, beta."
    )
    method: str = option("Method", "M", f"auto, {LIKELIHOODS}.", default="auto")
    probe: bool = PROBE
    seed: int = SEED


@dataclass(kw_only=True)
class Loglik:
    """Give the log-likelihood at the --set values."""

    task: Task
    batching: Batching
    output: Output
    method: str = option("Method", "M", f"{LIKELIHOODS}.", default=...)
    probe: bool = PROBE
    seed: int = SEED


@dataclass(kw_only=True)
class Compare:
    """Fit by several methods or models, and show β(t), R0 and AIC side by side."""

    task: Task
    reconstructing: Reconstructing
    output: Output
    free: list[str] | None = FREE
    methods: str | None = option("Method", "A,B", "Those that suit, by default.")
    models: str | None = option(
        "Model", "A,B", "Each MODEL, SHAPE or MODEL/SHAPE, as sir/sinusoid."
    )
    intervals: str = _INTERVALS
    seed: int = SEED


@dataclass(kw_only=True)
class Ahead:
    steps: int = option("Forecast", "N", "How many reports ahead.", default=...)
    draws: int = option("Forecast", "N", "Of the parameters, with ten paths each.", default=200)
    quantiles: Path | None = option("Forecast", "FILE.csv", "Write 23 quantiles of each report.")
    hub: Path | None = option("Forecast", "FILE.csv", "The same in the hubverse's format.")
    target: str | None = option("Forecast", "NAME", "The hub's name for what is counted.")


@dataclass(kw_only=True)
class Forecast:
    """Give quantiles of the next reports. FILE has counts, or is the folder of a saved fit.

    Counts are forecast by weighed structures, unless an option names a model or a method to fit.
    """

    ahead: Ahead
    reference_date: str | None = option("Forecast", "T", "The hub's, if not the next row's end.")
    output: Output
    fitting: Fitting


@dataclass(kw_only=True)
class Backtest:
    """Forecast from past dates with what was then known, and score the forecasts."""

    ahead: Ahead
    dates: str | None = option("Forecast", "T,T", "To forecast from; up to 100 by default.")
    since: str | None = option("Forecast", "T", "The first of the dates.")
    every: int | None = option("Forecast", "N", "Take each Nth version or row.")
    output: Output
    fitting: Fitting


@dataclass(kw_only=True)
class Simulate:
    """Simulate epidemics and their reports."""

    modelling: Modelling
    stepping: Stepping
    steps: int = option("Process", "N", "Give reports at times 1 to N.", default=...)
    process: str | None = option("Process", "P", f"{PROCESSES}; hazard by default.")
    replicates: int = option("Process", "R", "How many epidemics.", default=1)
    population: str | None = POPULATION
    contacts: Path | None = CONTACTS
    time_unit: str | None = TIME_UNIT
    tolerance: float | None = option("Process", "E", "Of a leap; 0.05 by default.")
    persist: bool | None = option("Process", None, "No fade-out.", "--persist")
    delays: list[str] | None = option("Process", "LAW", "From infection to report; they add.")
    weekdays: str | None = option("Process", "A,B,...", "Seven factors, from the first day.")
    late: str | None = option("Process", "LAW", "From a row's date until it is complete.")
    stream: list[str] | None = option("Process", "NAME[=LAW]", "A further stream, with its delay.")
    seed: int = SEED
    json: bool = JSON
    out: Path | None = option("Output", "FILE.csv", "Write here, not to the screen.")


@dataclass(kw_only=True)
class Study:
    """Repeat a paper's simulation study, and show jsir's figures beside the paper's."""

    output: Output
    name: str | None = typer.Argument(None, help="Leave it out for a list.")
    replicates: int | None = option("Study", "R", "Runs of every part.")
    methods: str | None = option("Study", "A,B", "Run only these methods.")
    settings: str | None = option("Study", "A,B", "And settings with these words.")
    seed: int = SEED


COMMANDS: dict[type, str] = {Demo: "_estimate", Inspect: "_inspect"}
COMMANDS |= dict.fromkeys((Fit, Sample, Loglik, Compare), "_estimate")
COMMANDS |= dict.fromkeys((Forecast, Backtest), "_forecast")
COMMANDS |= dict.fromkeys((Simulate, Study), "_simulate")
