"""The particle filter on the cholera model of King et al. (2008), beside pypomp's own version.

Imports are inside the functions: each runs in its own process, and pypomp's must stay in float32.
"""

import importlib.util
import runpy
import warnings
from pathlib import Path

import numpy as np

from .filters import pooled
from .harness import DATA, in_python, in_turns

EXAMPLE = Path(__file__).parents[1] / "examples/cholera.py"
PARTICLES, RUNS = 2000, 9
STEPS = 20  # in a month, as in the example


def ours(path):
    import jax

    import jsir

    warnings.simplefilter("ignore", jsir.ResultWarning)
    example = runpy.run_path(str(EXAMPLE))
    model, params, series = example["model"], example["ESTIMATES"], example["read"](path)
    method = jsir.Particle(PARTICLES, process=jsir.Euler(1 / (12 * STEPS)))

    def run(seed):
        return float(jsir.loglik(model, params, series, method=method, key=seed))

    return f"JAX {jax.__version__}", run


def pypomp():
    from pypomp.models import dacca

    from .peers.pypomp_sir import _filter

    return _filter(dacca(dt=None, nstep=STEPS), PARTICLES)


def run(report, folder):
    path = DATA / "cholera_dhaka.csv"
    if not path.exists():
        print(f"{path.name} is absent, so cholera is left out.")
        return
    own = report.add("Cholera filter, jsir", in_python(ours, path, runs=RUNS))
    installed = importlib.util.find_spec("pypomp")
    peer = report.add("Cholera filter, pypomp", in_python(pypomp, runs=RUNS) if installed else None)
    if peer:
        report.check("jsir's speed over pypomp's", in_turns((ours, path), (pypomp,), RUNS), 3)
        (a, a_error), (b, b_error) = pooled(own), pooled(peer)
        report.check("gap in log-likelihood", abs(a - b), most=4 * np.hypot(a_error, b_error))
