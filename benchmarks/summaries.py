"""A synthetic likelihood and a simulated spectrum of a seasonal SIR, beside pomp's."""

import numpy as np

from .filters import PARAMS, _model, seasonal_data
from .harness import in_python, in_r

SIMULATIONS, RUNS = 1000, 7


def ours(path, which):
    import jax
    import jax.numpy as jnp

    import jsir

    def as_in_pomp(cases):
        return jnp.stack([jnp.log1p(cases).mean(), jnp.log1p(cases).std(ddof=1)])

    model, series, process = _model(), jsir.read(path), jsir.Hazard(0.1, raw_rates=True)
    method = {
        "same": jsir.Synthetic(as_in_pomp, SIMULATIONS, process),
        "usual": jsir.Synthetic(None, SIMULATIONS, process),
        "spectrum": jsir.Spectral(SIMULATIONS, process),
    }[which]

    def run(seed):
        return float(jsir.loglik(model, PARAMS, series, method=method, key=seed))

    return f"JAX {jax.__version__}", run


def run(report, folder):
    path, settings = seasonal_data(folder), [f"{name}={x!r}" for name, x in PARAMS.items()]

    def both(name, which, theirs):
        own = report.add(f"{name}, jsir", in_python(ours, path, which, runs=3 * RUNS))
        peer = in_r("pomp", "probes.R", path, theirs, SIMULATIONS, RUNS, *settings)
        if report.add(f"{name}, pomp's {theirs}", peer):
            report.check("jsir's speed over pomp's", peer.steady / own.steady, 20)
        return own, peer

    own, peer = both("Synthetic likelihood of two summaries", "same", "probe")
    usual = report.add("With jsir's default summaries", in_python(ours, path, "usual", runs=RUNS))
    if peer:
        report.check("its speed over pomp's two", peer.steady / usual.steady)
        # pomp plays down the runs that die out, where jsir counts their share.
        report.check("gap in log-likelihood", abs(np.mean(own.values) - np.mean(peer.values)))
    both("Simulated spectrum", "spectrum", "spect")
