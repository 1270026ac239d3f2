"""Time jsir beside its peers: python -m benchmarks [SUITE ...] [--json FILE]."""

import argparse
import importlib
import json
import sys
import tempfile
from pathlib import Path

from .harness import Report, pin

SUITES = ("filters", "reconstruction", "simulators", "particle_fits", "whole_fit", "posterior")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
parser.add_argument("--json", type=Path, help="also save every figure here")
options = parser.parse_args()
if unknown := set(options.suites) - set(SUITES):
    parser.error(f"no suite {unknown.pop()}; choose from {', '.join(SUITES)}")

pin()
report = Report()
for suite in options.suites or SUITES:
    with tempfile.TemporaryDirectory() as folder:
        importlib.import_module(f"benchmarks.{suite}").run(report, Path(folder))
if options.json:
    options.json.write_text(json.dumps(vars(report), indent=1))
sys.exit(0 if all(check["met"] for check in report.checks) else 1)
