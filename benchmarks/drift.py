"""A drifting β through delays: one fit beside EpiNow2, and its growth with the length."""

import numpy as np
import pandas as pd

from .batches import as_command
from .harness import in_python, in_r

DAYS = 150


def _series(days):
    """Waves about an R of 1, so that the counts stay alike however long they go on."""
    import jsir
    from jsir.studies._gostic import DELAY, WEEKDAYS

    blank = jsir.Series(pd.date_range("2024-01-01", periods=days).to_numpy(), 0)
    blank = blank.with_reporting(delays=DELAY)
    params = {"beta": 0.25, "amplitude": 0.4, "sigma": 0.25, "gamma": 0.25, "i0": 2000.0}
    params |= {"rho": 0.3, "phi": 50.0, "population": 1e12}
    model, reported = (
        jsir.seir(transmission=jsir.Sinusoid(70)),
        blank.with_reporting(weekdays=WEEKDAYS),
    )
    return blank.with_cases(np.asarray(jsir.simulate(model, params, reported, key=0).cases[0]))


def fits(days):
    """By default options, so with a constant β weighed too. Its answer is R(t)."""
    import jsir
    from jsir.studies._gostic import GENERATION

    devices, series = as_command(), _series(days)

    def run(seed):
        fit = jsir.fit(jsir.sir(), series, generation=GENERATION)
        return fit.transmission["effective"].tolist()

    return devices, run


def drifts(days):
    """With no season weighed, which only the longer series would have."""
    import jsir
    from jsir.studies._gostic import GENERATION

    devices, series, model = as_command(), _series(days), jsir.sir(transmission=jsir.Drift())
    return devices, lambda seed: jsir.fit(model, series, generation=GENERATION).loglik


def run(report, folder):
    ours = report.add(f"A delayed fit of {DAYS} days, jsir", in_python(fits, DAYS, runs=7))
    _series(DAYS).to_pandas().rename(columns={"time": "date"})[["date", "cases"]].to_csv(
        path := folder / "cases.csv", index=False
    )
    if peer := in_r("EpiNow2", "epinow2.R", path):
        peer.seconds = [peer.first]
    if report.add("The same, EpiNow2", peer):
        report.check("jsir's speed over EpiNow2's", peer.first / ours.steady, 150)
        gaps = np.abs(pd.read_csv(f"{path}.R.csv")["R"] - ours.values[0])
        report.check("their mean difference in R(t)", gaps.mean(), most=0.1)
    short, long = (
        report.add(f"A drift through {n:,} days", in_python(drifts, n, runs=3))
        for n in (DAYS, 10 * DAYS)
    )
    report.check(
        "ten times the days take so many times as long", long.steady / short.steady, most=12
    )
    report.check("and so many times the memory", long.megabytes / short.megabytes, most=12)
