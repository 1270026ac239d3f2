"""Time jsir beside its peers: python -m benchmarks [SUITE ...] [--out DIR]."""

import argparse
import importlib
import json
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from .harness import Report, machine, pin
from .plot import plot

SUITES = (
    "waits",
    "filters",
    "cholera",
    "summaries",
    "together",
    "reconstruction",
    "simulators",
    "particle_fits",
    "whole_fit",
    "posterior",
    "long_posteriors",
    "drift",
    "forecasts",
    "batches",
    "stacks",
    "growth",
    "lengths",
    "limits",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
parser.add_argument("--out", type=Path, help="save benchmarks.json and benchmarks.png here")
options = parser.parse_args()
if unknown := set(options.suites) - set(SUITES):
    parser.error(f"no suite {unknown.pop()}; choose from {', '.join(SUITES)}")

setting = {"machine": machine(), "python": platform.python_version(), "jax": version("jax")}
print(setting)
pin()
report = Report()
for suite in options.suites or SUITES:
    with tempfile.TemporaryDirectory() as folder:
        importlib.import_module(f"benchmarks.{suite}").run(report, Path(folder))
    if options.out:
        options.out.mkdir(parents=True, exist_ok=True)
        (options.out / "benchmarks.json").write_text(json.dumps(setting | vars(report), indent=1))
        plot(report).savefig(options.out / "benchmarks.png", dpi=110)
sys.exit(0 if all(check["met"] for check in report.checks) else 1)
