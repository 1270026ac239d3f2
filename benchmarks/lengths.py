"""One process that fits many lengths and models must stop growing. It reads Linux's /proc."""

import os
from pathlib import Path

import numpy as np

from .harness import in_python

LENGTHS = 300


def many_lengths():
    """Its answer is the megabytes and the memory maps after each fit."""
    import jsir

    models = jsir.sir(), jsir.sir(errors=jsir.Poisson()), jsir.sir(infectious_stages=2)
    rng, known = np.random.default_rng(0), {"gamma": 0.25, "population": 1e6}

    def run(seed):
        held = []
        for k, rows in enumerate(rng.permutation(np.arange(LENGTHS) + 30)):
            means = 3000 / np.cosh((np.arange(rows) - rows / 2) / (rows / 8)) ** 2
            series = jsir.Series(np.arange(rows), rng.poisson(means))
            jsir.fit(models[k % 3], series, fixed=known, method=jsir.Trajectory())
            pages = int(Path("/proc/self/statm").read_text().split()[1])
            maps = Path("/proc/self/maps").read_bytes().count(b"\n")
            held.append((pages * os.sysconf("SC_PAGE_SIZE") / 1e6, maps))
        return held

    return "", run


def run(report, folder):
    held = np.array(in_python(many_lengths, runs=0).values[0])
    for k, name in enumerate(("megabytes", "memory maps")):
        middle, last = held[: LENGTHS // 2, k].max(), held[:, k].max()
        report.check(f"most {name} in {LENGTHS} fits", last)
        report.check("over the most in the first half", last / middle, most=1.15)
