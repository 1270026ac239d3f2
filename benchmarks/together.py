"""Panels beside pypomp's, their growth with the series, and compiling for many groups.

Imports are inside the functions: each runs in its own process, and pypomp's must stay in float32.
"""

import importlib.util
import warnings
from statistics import median

import numpy as np

from . import filters
from .harness import growth, in_python, in_turns

UNITS, PARTICLES, RUNS = 10, 1000, 5
OWN = {"beta": filters.PARAMS["beta"] * np.linspace(0.99, 1.01, UNITS)}
OUTBREAK = {"gamma": 0.5, "i0": 40.0, "rho": 0.5, "phi": 20.0}
METHODS = "Trajectory", "Gaussian", "Laplace", "Particle"


def panel_filter(path):
    import jsir

    method = jsir.Particle(PARTICLES, process=jsir.Hazard(0.1, raw_rates=True))
    fixed = {name: x for name, x in filters.PARAMS.items() if name not in ("beta", "rho")}
    options = {"method": method, "fixed": fixed | {"phase": 0.0, "noise": 0.0}, "share": "rho"}
    panel = jsir.objective(filters._model(), [jsir.read(path)] * UNITS, **options)
    u = panel.unconstrain(filters.PARAMS | OWN)
    return "", lambda seed: float(panel(u, seed))


def pypomp(path):
    from .peers.pypomp_sir import prepare_panel

    return prepare_panel(path, filters.PARAMS, OWN, PARTICLES)


def pooled_fit(count):
    import jax

    import jsir

    model, times = jsir.sir(transmission=jsir.Constant()), np.arange(1, 26)
    blank = jsir.Series(times, np.nan, population=2e4)
    betas = np.exp(0.1 * np.random.default_rng(0).normal(size=count))
    run = jax.vmap(
        lambda x, key: jsir.simulate(model, OUTBREAK | {"beta": x}, blank, key=key).cases
    )
    cases = np.asarray(run(betas, jax.random.split(jax.random.key(0), count)))
    batch = jsir.Batch([blank.with_cases(x[0], str(k)) for k, x in enumerate(cases)])
    options = {"method": jsir.Gaussian(), "fixed": {"gamma": 0.5}, "pool": "beta", "share": "rho"}
    return "", lambda seed: batch.fit(model, **options)[0].parameters["beta_spread"].estimate


def in_groups(name, count):
    """The log-likelihood of an outbreak in so many groups, or for one in none."""
    import jsir

    warnings.simplefilter("ignore", jsir.ResultWarning)
    times = np.arange(1, 26)
    cases = np.round(1500 * np.exp(-((times - 11) ** 2) / 30)) + 10
    stack = [jsir.Series(times, cases, population=2e4, name=str(k)) for k in range(count)]
    contacts = 0.9 * np.eye(count) + 0.1 / count
    series = jsir.Series.of_groups(stack, contacts) if count > 1 else stack[0]
    params = OUTBREAK | {"beta": 1.0, "i0": np.full(count, 40.0) if count > 1 else 40.0}
    model, method = jsir.sir(), getattr(jsir, name)()
    return "", lambda seed: float(jsir.loglik(model, params, series, method=method, key=seed))


def run(report, folder):
    path = filters.seasonal_data(folder)
    ours = report.add("Panel filter, jsir", in_python(panel_filter, path, runs=RUNS))
    installed = importlib.util.find_spec("pypomp")
    peer = in_python(pypomp, path, runs=RUNS) if installed else None
    if report.add("Panel filter, pypomp", peer):
        ratio = in_turns((panel_filter, path), (pypomp, path), turns=3)
        report.check("jsir's speed over pypomp's", ratio, 8)
        errors = [np.std(x.values, ddof=1) / np.sqrt(RUNS + 1) for x in (ours, peer)]
        gap = abs(np.mean(ours.values) - np.mean(peer.values))
        report.check("gap in mean log-likelihood", gap, most=4 * np.hypot(*errors))

    few, many = (
        report.add(f"Pooled fit, {n:,} series", in_python(pooled_fit, n, runs=1))
        for n in (100, 1000)
    )
    report.check("time for ten times the series", growth(pooled_fit, (100,), (1000,), 3), most=12)
    if many.megabytes:
        report.check(
            "peak memory for ten times the series", many.megabytes / few.megabytes, most=12
        )

    for name in METHODS:
        turns = [[in_python(in_groups, name, count, runs=1) for count in (1, 20)] for _ in range(3)]
        report.add(f"{name}, one population", turns[0][0])
        report.add(f"{name}, 20 groups", turns[0][1])
        ratios = ((b.first - b.steady) / (a.first - a.steady) for a, b in turns)
        report.check("tracing and compiling for 20 groups, over one", median(ratios), most=2)
