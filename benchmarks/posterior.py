"""Effective draws per second on Ganyani et al.'s San Francisco model, beside JAGS."""

import numpy as np
import pandas as pd

from .harness import DATA, in_python, in_r

POPULATION, DAYS, DRAWS, ITERATIONS = 550_000, 17, 2500, 100_000
PRIORS = {"beta": "uniform(0.1, 10)", "alpha": "uniform(0.1, 10)", "gamma": "uniform(1/6, 1/3)"}


def ours(path):
    import jsir

    series = jsir.read(path, population=POPULATION)
    options = {"method": jsir.Exact(), "priors": PRIORS, "fixed": {"i0": 1}, "draws": DRAWS}

    def run(seed):
        found = jsir.sample(jsir.sir(), series, key=seed, **options)
        sizes = found.details["diagnostics"].set_index("parameter")["ess_bulk"]
        return float(sizes[list(PRIORS)].min()), found.parameters["alpha"].estimate

    return "", run


def _outbreak(folder):
    import jsir

    path, real = folder / "cases.csv", DATA / "flu_san_francisco_1918.csv"
    if real.exists():
        pd.read_csv(real)[:DAYS].to_csv(path, index=False)
        return path
    print(f"{real.name} is absent, so a simulated outbreak stands in.")
    params = {"beta": 1.2, "alpha": 0.8, "gamma": 0.25, "i0": 1, "rho": 1, "population": POPULATION}
    model, days = jsir.sir(errors=jsir.Binomial()), np.arange(1, DAYS + 1)
    runs = jsir.simulate(model, params, days, process=jsir.PoissonSteps(), replicates=9, key=0)
    median = np.argsort(runs.cases.sum(axis=1))[4]
    pd.DataFrame({"day": days, "cases": runs.cases[median]}).to_csv(path, index=False)
    return path


def run(report, folder):
    path = _outbreak(folder)
    nuts = report.add(f"NUTS, 4 chains of {DRAWS} draws", in_python(ours, path, runs=2))
    size, alpha = np.mean(nuts.values, axis=0)
    report.check("effective draws a second", size / nuts.steady)
    settings = f"population={POPULATION}", f"iterations={ITERATIONS}"
    peer = in_r("rjags", "jags.R", path, 1, *settings)
    if report.add(f"JAGS, {ITERATIONS} iterations", peer):
        rate = np.mean(peer.values) / peer.steady
        report.check("effective draws a second", rate)
        report.check("jsir's over JAGS's", size / nuts.steady / rate, 10)
        report.check("the same with jsir's compilation", size / nuts.first / rate, 3)
        draws = pd.read_csv(f"{path}.draws")["alpha"]
        error = draws.std() * np.sqrt(1 / peer.values[-1] + 1 / size)
        report.check("gap in the mean of alpha", abs(draws.mean() - alpha), most=4 * error)
