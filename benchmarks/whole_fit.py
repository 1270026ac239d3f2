"""How soon a particle fit comes within 1 of the best log-likelihood, beside pomp's `mif2`."""

import time
import warnings

import numpy as np
import pandas as pd

from .filters import PARAMS, seasonal_data
from .harness import in_python, in_r
from .particle_fits import FIXED, FREE, PARTICLES, objective_of, problem, settings

PASSES = 45


def _judge(path):
    """The Gaussian filter is within 0.2 of the particles here, and has no noise."""
    import jsir

    model, series, _ = problem(path)
    method = jsir.Gaussian(0.1, raw_rates=True)
    best = jsir.fit(model, series, method=method, fixed=FIXED, intervals="none").loglik
    return lambda params: best - float(jsir.loglik(model, FIXED | params, series, method=method))


def ours(path):
    import jsir

    model, series, method = problem(path)

    def run(seed):
        """The estimate, and the time until the search ended."""
        start, stages = time.perf_counter(), {}

        def note(stage, share):
            stages[stage] = time.perf_counter() - start

        fit = jsir.fit(model, series, method=method, fixed=FIXED, seed=seed, progress=note)
        return {name: float(fit.params[name]) for name in FREE}, stages["Evaluating the fit"]

    return "", run


def run(report, folder):
    from jsir.estimate import begin

    warnings.simplefilter("ignore")
    path = folder / "cases.csv"
    path.write_bytes(seasonal_data(folder).read_bytes())
    fits, shortfall = report.add("Whole fit, jsir", in_python(ours, path, runs=3)), _judge(path)
    search = np.median([seconds for _, seconds in fits.values[1:]])
    report.check("seconds of that in the search", search)
    report.check("its worst shortfall", max(shortfall(x) for x, _ in fits.values), most=1)
    # pomp has no way to find a start, so it gets the first that jsir reasons from the data.
    objective = objective_of(path)
    start = PARAMS | objective.space.constrain(np.asarray(begin(objective).typical))
    peer = in_r("pomp", "pomp.R", path, PARTICLES, 0, *settings(start, passes=PASSES, cooling=0.25))
    if peer is None:
        report.add("Whole fit, pomp", None)
        return
    points = pd.read_csv(f"{path}.path").rename(columns={"b0": "beta"})[list(FREE)]
    gaps = np.array([shortfall(point) for point in points.to_dict("records")])
    seconds = peer.first / PASSES * (np.argmax(gaps < 1) if np.any(gaps < 1) else PASSES)
    report.check(f"pomp's least shortfall in {PASSES} passes", np.nanmin(gaps))
    report.check("its seconds to first come within 1, or to stop", seconds)
    report.check("that over jsir's search", seconds / search, 20)
    report.check("that over jsir's fit, with likelihood and intervals", seconds / fits.steady)
