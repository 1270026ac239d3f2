"""Influenza in 53 locations on two cores: one date's forecasts, and a season's backtest."""

import os

import pandas as pd

from .harness import CORES, DATA, in_python

FILE, STEPS = DATA / "flu_us_versions.csv", 4


def _ready(cores):
    import jax

    from jsir.cli._tuning import tune_process

    if cores:
        os.sched_setaffinity(0, cores)
    tune_process()
    dates = pd.read_csv(FILE)["as_of"].drop_duplicates().sort_values()
    return f"on {jax.local_device_count()} cores", dates[
        dates.between("2024-11-01", "2025-05-31")
    ].tolist()


def _forecast(date):
    import jsir

    stack = jsir.read_stack(FILE, "location", versions="as_of", as_of=date)
    return jsir.forecast(stack, STEPS, generation="3d")


def one_date(cores):
    devices, _ = _ready(cores)
    return devices, lambda _: len(_forecast("2024-12-18"))


def season(cores, together):
    """The first call only compiles."""
    import jsir

    devices, dates = _ready(cores)
    options = {"by": "location", "versions": "as_of", "generation": "3d"}

    def run(turn):
        some = dates if turn else [dates[0], dates[-1]]
        if together:
            return len(jsir.backtest(FILE, STEPS, dates=some, **options).forecasts)
        return len([_forecast(date) for date in some])

    return devices, run


def run(report, folder):
    if not FILE.exists():
        report.add("Forecasts of influenza", None)
        return
    cores = CORES[-2:]
    one = report.add("Reading and forecasting 53 locations", in_python(one_date, cores, runs=5))
    report.check("its seconds", one.steady, most=60)
    apart = report.add("A season's dates one by one", in_python(season, cores, False, runs=1))
    batch = report.add(
        f"A backtest of those {apart.values[1]}", in_python(season, cores, True, runs=1)
    )
    report.check("its time, with the scoring, over theirs", batch.steady / apart.steady, most=1)
