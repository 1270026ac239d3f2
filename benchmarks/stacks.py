"""The Python that a batch spends on each series, and Gaussian fits beside the released jsir's."""

import os
import time

import numpy as np

from .batches import FIXED, as_command, further_seconds, outbreaks
from .harness import in_python

SEASONAL = {"beta": 500 / 26, "amplitude": 0.15, "gamma": 1.0, "mu": 0.02 / 26, "population": 5e6}
SEASONAL |= {"s0": 2.5e5, "i0": 500.0, "rho": 0.7, "phi": 10.0}
COUNTS = {"trajectory": 2048, "gaussian": 512, "auto": 512, "exact": 512, "particle": 512}
COUNTS |= {"renewal": 512} | dict.fromkeys(("si", "s", "fc", "tsir", "gradient"), 256)
# The Python does not depend on these, and the kernels take less time with few.
FEW = {name: {"particles": 100} for name in ("particle", "renewal")}
FEW |= {name: {"replicates": 40} for name in ("si", "s", "fc")}


def _work(name):
    import jsir
    from jsir.cli._methods import FITTING, for_fitting

    count, model, fixed = COUNTS[name], jsir.sir(), FIXED
    method = for_fitting(name, FITTING, **FEW.get(name, {}))
    if name == "exact":
        fixed = {"gamma": 0.3, "i0": 10.0, "population": 1e4}
        model = jsir.sir(errors=jsir.Binomial())
        truth, process = fixed | {"beta": 0.45, "rho": 1.0}, jsir.PoissonSteps()
        runs = jsir.simulate(model, truth, range(1, 13), key=1, process=process, replicates=count)
    elif isinstance(method, jsir.Auto | jsir.Likelihood):
        runs = outbreaks(count)
    else:
        waves = jsir.sir(transmission=jsir.Sinusoid(26))
        runs = jsir.simulate(waves, SEASONAL, range(1, 235), key=1, replicates=count)
        model = jsir.sir(transmission=jsir.Seasonal(26))
        fixed = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}
    return runs.to_stack(), model, {"method": method, "fixed": fixed}


def python_share(name):
    """Its answer is the seconds for each series that were spent outside compiled code."""
    import jsir
    from jsir.batch import _workers
    from jsir.numerics import _devices

    devices, (stack, model, options) = as_command(), _work(name)
    spent = []

    def timed(function, sign):
        """Each thread's own clock leaves out XLA's threads, and its waits for other threads."""

        def call(*arguments, **options):
            start = time.thread_time()
            found = function(*arguments, **options)
            spent.append(sign * (time.thread_time() - start))
            return found

        return call

    def compiled(*form, original=_devices._compiled):
        return timed(original(*form), -1)

    def run(seed):
        spent.clear()
        timed(jsir.Batch(stack).fit, 1)(model, **options)
        return sum(spent) / len(stack)

    _devices._compiled, _workers.run_chunk = compiled, timed(_workers.run_chunk, 1)
    return devices, run


def run(report, folder):
    for name, count in COUNTS.items():
        found = report.add(f"{count:,} fits, {name}", in_python(python_share, name, runs=2))
        report.check("milliseconds of Python for each", 1e3 * np.median(found.values[1:]), most=1)

    released = os.environ.get("JSIR_RELEASED")  # a Python in which the release is installed
    for method in "gaussian", "auto":
        ours, theirs = np.full((2, 3), np.nan)
        for turn in range(3):
            ours[turn] = further_seconds(folder, method, (300, 3300))[1]
            if released:
                theirs[turn] = further_seconds(folder, method, (40, 340), released)[1]
        report.check(f"milliseconds for each further fit, {method}", 1e3 * np.median(ours))
        if released:
            report.check("its speed over the release's", np.median(theirs / ours), 3)
