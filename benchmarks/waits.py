"""What a user waits for in the command, beside the release if `JSIR_RELEASED` names its Python."""

import json
import os
import sys
from functools import partial
from statistics import median

import numpy as np
import pandas as pd

from .harness import DATA, in_command

FIT = "--population 550000 --generation 3d --transmission constant --json"
TARGETS = {"help": 5, "inspect": None, "first fit": 2, "again": 1.6, "one more row": 3.5, "demo": 2}


def _files(folder):
    if (real := DATA / "flu_san_francisco_1918.csv").exists():
        table = pd.read_csv(real)
    else:
        print(f"{real.name} is absent, so a simulated outbreak stands in.")
        means = 2000 / np.cosh((np.arange(63) - 35) / 8) ** 2
        cases = np.random.default_rng(0).negative_binomial(20, 20 / (20 + means))
        table = pd.DataFrame({"day": np.arange(63) + 1, "cases": cases})
    table.to_csv(folder / "today.csv", index=False)
    table.loc[len(table)] = len(table) + 1, table["cases"].iloc[-1]
    table.to_csv(folder / "tomorrow.csv", index=False)


def _waits(python, folder, cache):
    """The seconds for each piece of work, and the first fit's log-likelihood."""
    timed = partial(in_command, python, folder=folder, cache=cache)

    def typical(words):
        return median(timed(words)[0] for _ in range(3))

    seconds = {"help": typical("--help"), "inspect": typical("inspect today.csv")}
    seconds["first fit"], printed = timed(f"fit today.csv {FIT}")
    seconds["again"] = typical(f"fit today.csv {FIT}")
    seconds["one more row"] = timed(f"fit tomorrow.csv {FIT}")[0]
    seconds["demo"] = timed(f"demo --out {cache}-demo")[0]
    return seconds, json.loads(printed)["results"][0]["loglik"]


def run(report, folder):
    _files(folder)
    ours, loglik = _waits(sys.executable, folder, "ours")
    released = os.environ.get("JSIR_RELEASED")
    theirs, old = _waits(released, folder, "theirs") if released else ({}, loglik)
    for name, least in TARGETS.items():
        report.check(f"seconds, {name}", ours[name])
        if theirs:
            report.check("its speed over the release's", theirs[name] / ours[name], least)
    report.check("gap between the log-likelihoods", abs(loglik - old), most=1e-4)
