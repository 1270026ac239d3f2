"""The particle and Gaussian filters on a seasonal SIR, beside pomp and pypomp.

Imports are inside the functions: each runs in its own process, and pypomp's must stay in float32.
"""

import importlib.util
import warnings

import numpy as np
from scipy.special import logsumexp

from .harness import DATA, growth, in_python, in_r, in_turns

PARAMS = {"beta": 500 / 26, "amplitude": 0.15, "gamma": 1, "mu": 0.02 / 26, "population": 5e6}
PARAMS |= {"s0": 250_000, "i0": 500, "rho": 0.7, "phi": 10}
PARTICLES, RUNS = 2000, 9


def _model():
    import jsir

    return jsir.sir(transmission=jsir.Sinusoid(26))


def simulated(path, rows):
    import jsir

    params = PARAMS | {"imports": 1}  # so that a long series does not die out
    run = jsir.simulate(_model(), params, np.arange(1, rows + 1), key=1)
    run.to_pandas()[["time", "cases"]].to_csv(path, index=False)
    return path


def ours(path, particles, step=0.1, imports=0):
    import jax

    import jsir

    warnings.simplefilter("ignore", jsir.ResultWarning)
    model, series, params = _model(), jsir.read(path), PARAMS | {"imports": imports}
    rules = {"step": step, "raw_rates": True}
    method = jsir.Gaussian(**rules)
    if particles:
        method = jsir.Particle(particles, process=jsir.Hazard(**rules))

    def run(seed):
        return float(jsir.loglik(model, params, series, method=method, key=seed))

    return f"JAX {jax.__version__}", run


def pypomp(path):
    from .peers.pypomp_sir import prepare

    return prepare(path, PARAMS, PARTICLES)


def pooled(timing):
    """The log of the mean likelihood, and its standard error."""
    values = np.array(timing.values)
    return logsumexp(values) - np.log(len(values)), values.std(ddof=1) / np.sqrt(len(values))


def seasonal_data(folder):
    path = DATA / "simulated_seasonal.csv"
    if not path.exists():
        print(f"{path.name} is absent, so a series simulated from the same model stands in.")
        path = simulated(folder / "seasonal.csv", 234)
    return path


def run(report, folder):
    path = seasonal_data(folder)
    settings = [f"{name}={value!r}" for name, value in PARAMS.items()]
    particle = report.add("Particle filter, jsir", in_python(ours, path, PARTICLES, runs=RUNS))
    installed = importlib.util.find_spec("pypomp")
    peers = {
        "pypomp": in_python(pypomp, path, runs=RUNS) if installed else None,
        "pomp": in_r("pomp", "pomp.R", path, PARTICLES, RUNS, *settings),
    }
    for (name, peer), least in zip(peers.items(), (14, 10), strict=True):
        if report.add(f"Particle filter, {name}", peer):
            ratio = peer.steady / particle.steady
            if name == "pypomp":
                ratio = in_turns((ours, path, PARTICLES), (pypomp, path), turns=RUNS)
            report.check(f"jsir's speed over {name}'s", ratio, least)
            (a, a_error), (b, b_error) = pooled(particle), pooled(peer)
            report.check("gap in log-likelihood", abs(a - b), most=4 * np.hypot(a_error, b_error))
    if peers["pypomp"]:
        report.check("first call over pypomp's", particle.first / peers["pypomp"].first, most=1)

    gaussian = report.add("Gaussian filter", in_python(ours, path, None, runs=200))
    value, error = pooled(particle)
    report.check("gap from the particles", abs(gaussian.values[0] - value), most=0.5 + 4 * error)
    if peers["pomp"]:
        report.check("speed over pomp's filter", peers["pomp"].steady / gaussian.steady, 200)

    short, long = (simulated(folder / f"{rows}.csv", rows) for rows in (234, 2340))
    for name, base, larger in (
        ("particles", (path, PARTICLES), (path, 10 * PARTICLES)),
        ("reports", (short, PARTICLES, 0.1, 1), (long, PARTICLES, 0.1, 1)),
    ):
        report.check(f"time for ten times the {name}", growth(ours, base, larger), most=12)
    coarse, fine = (in_python(ours, path, 5 * PARTICLES, step, runs=1) for step in (0.1, 0.01))
    if fine.megabytes:
        report.check(
            "peak memory for ten times the steps", fine.megabytes / coarse.megabytes, most=1.1
        )
