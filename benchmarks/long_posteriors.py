"""Default posteriors of seasonal series in the command, with an empty cache.

They are set beside the release if `JSIR_RELEASED` names its Python, which then takes half an hour.
"""

import json
import os
import sys

import pandas as pd

from .filters import PARAMS, seasonal_data
from .harness import DATA, in_command


def _files(folder):
    """For each, its options and the least gain."""
    known = f"--set gamma=1 --set mu={PARAMS['mu']} --population {PARAMS['population']}"
    (folder / "seasonal.csv").write_bytes(seasonal_data(folder).read_bytes())
    yield "seasonal.csv", f"--period 26 {known}", 3
    if not (cities := DATA / "measles_twenty_cities.csv").exists():
        print(f"{cities.name} is absent, so London is left out.")
        return
    table = pd.read_csv(cities).query("city == 'London'").drop(columns="city")
    table.rename(columns={"pop": "population"}).to_csv(folder / "london.csv", index=False)
    yield "london.csv", "--time-unit year --generation 13d", 7


def _posterior(python, folder, name, options):
    """The seconds, the least effective size, and the mean of R0 with its spread."""
    words = f"sample {name} {options} --transmission seasonal --json"
    seconds, printed = in_command(python, words, folder, f"cache-{hash((python, name))}")
    result = json.loads(printed)["results"][0]
    size = min(result["details"]["diagnostics"]["ess_bulk"])
    print(f"{name}: {seconds:.0f} s, status {result['status']}", *result["warnings"], flush=True)
    return (
        seconds,
        size,
        result["parameters"]["R0"]["estimate"],
        result["details"]["posterior_sd"]["R0"],
    )


def run(report, folder):
    ours = {case: _posterior(sys.executable, folder, *case[:2]) for case in _files(folder)}
    for (name, options, least), (seconds, size, mean, sd) in ours.items():
        report.check(f"seconds, {name}", seconds)
        report.check("least effective size", size)
        if released := os.environ.get("JSIR_RELEASED"):
            old_seconds, old_size, old_mean, _ = _posterior(released, folder, name, options)
            report.check("its speed over the release's", old_seconds / seconds, least)
            report.check(
                "the same for each effective draw", old_seconds / seconds * size / old_size
            )
            # The release fixes the smoothness, for which a tenth is allowed.
            most = 0.1 + 4 * (1 / size + 1 / old_size) ** 0.5
            report.check("gap in R0, in standard deviations", abs(mean - old_mean) / sd, most=most)
