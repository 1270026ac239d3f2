"""Batches of trajectory fits of Park's single outbreak beside pomp, and two cores against one."""

import sys
import tempfile
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from . import filters
from .harness import CORES, beside, in_command, in_python, in_r, two_cores_against_one

TRUTH = {"beta": 2.0, "i0": 10.0, "rho": 0.7, "theta": 10.0}
FIXED = {"gamma": 1.0, "population": 1e5}
BATCH, PEER_BATCH = 1000, 30


def outbreaks(count):
    import jsir

    model = jsir.sir(errors=jsir.BetaBinomial())
    return jsir.simulate(model, TRUTH | FIXED, np.arange(1, 21), key=1, replicates=count)


def as_command():
    import jax

    from jsir.cli._tuning import tune_process

    tune_process(batch=True)
    return f"on {jax.local_device_count()} {jax.local_devices()[0].device_kind}"


def fits(count):
    import jsir

    devices, stack = as_command(), outbreaks(count).to_stack()

    def run(seed):
        results = jsir.Batch(stack).fit(jsir.sir(), method=jsir.Trajectory(), fixed=FIXED)
        return np.mean([r.status == "ok" for r in results]), [
            r.loglik for r in results[:PEER_BATCH]
        ]

    return devices, run


def particle_filters(count):
    import jsir

    devices, model = as_command(), jsir.sir(transmission=jsir.Sinusoid(26))
    params = filters.PARAMS | {"imports": 1}
    stack = jsir.simulate(model, params, np.arange(1, 235), key=1, replicates=count).to_stack()

    def run(seed):
        return jsir.Batch(stack).loglik(model, params, method=jsir.Particle(), key=seed)[0].loglik

    return devices, run


def _in_pomp(folder):
    """pomp has no way to find a start, so it gets the one from which jsir optimises."""
    import jsir
    from jsir.estimate import begin

    stack, paths = outbreaks(PEER_BATCH).to_stack(), (folder / "counts.csv", folder / "starts.csv")
    pd.DataFrame([series.cases for series in stack]).to_csv(paths[0], index=False)
    objective = jsir.objective(jsir.sir(), stack[0], method=jsir.Trajectory(), fixed=FIXED)
    points = np.array([begin(objective.with_cases(series.cases)).typical for series in stack])
    starts = pd.DataFrame(objective.space.constrain(points))
    starts.rename(columns={"beta": "b0"}).to_csv(paths[1], index=False)
    return partial(in_r, "pomp", "trajectory.R", *paths, *(f"{n}={x}" for n, x in FIXED.items()))


def _command_seconds(folder, method, count, python):
    path = folder / f"{count}.csv"
    if not path.exists():
        outbreaks(count).to_pandas()[["replicate", "time", "cases"]].to_csv(path, index=False)
    options = f"--by replicate --method {method} --population 1e5 --set gamma=1 --json"
    out = Path(tempfile.mkdtemp(dir=folder)).name
    return in_command(python, f"fit {path.name} {options} --out {out}", folder, "cache")[0]


_warm_up = cache(_command_seconds)


def further_seconds(folder, method, counts, python=sys.executable):
    """The command's time for the smaller count, and for each further series, with its cache."""
    for count in counts:
        _warm_up(folder, method, count, python)
    few, many = (_command_seconds(folder, method, count, python) for count in counts)
    return few, (many - few) / (counts[1] - counts[0])


def run(report, folder):
    ours = report.add(f"{BATCH:,} trajectory fits", in_python(fits, BATCH, runs=7))
    report.check("share with status ok", ours.values[0][0])
    in_pomp = _in_pomp(folder)
    if peer := report.add(f"{PEER_BATCH} trajectory fits, pomp", in_pomp()):
        ratios = np.array(beside(in_pomp, fits, BATCH, turns=5)) * BATCH / PEER_BATCH
        report.check("jsir's speed over pomp's", np.median(ratios), 500)
        report.check("the same in the worst turn", ratios.min())
        logliks = pd.read_csv(folder / "counts.csv.loglik")["loglik"].to_numpy()
        # pomp's solver is less exact, which can raise a log-likelihood by about this much.
        report.check("pomp's greatest lead", np.max(logliks - ours.values[0][1]), most=2e-3)

    turns = []
    for _ in range(3):
        few, extra = further_seconds(folder, "trajectory", (BATCH, 11 * BATCH))
        turns.append((few, extra, in_pomp().steady / PEER_BATCH / extra if peer else np.nan))
    few, extra, ratio = np.median(turns, axis=0)
    report.check(f"seconds for {BATCH:,} in the command, with its cache", few)
    report.check("milliseconds for each further series", 1e3 * extra)
    if peer:
        report.check("the command's speed over pomp's", ratio, 250)

    works = ("trajectory fits", fits, 20 * BATCH), ("particle filters", particle_filters, 96)
    for name, prepare, count in works if len(CORES) > 1 else ():
        ratios, limits = two_cores_against_one(prepare, count, runs=5)
        report.check(f"two cores against one, {count:,} {name}", np.median(ratios), 1.6)
        report.check("the same for two separate processes", np.median(limits))
