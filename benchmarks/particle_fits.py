"""Iterated filtering beside pomp and pypomp, and He et al.'s model beside pypomp."""

import importlib.util
import runpy
import warnings
from pathlib import Path

import numpy as np

from .filters import PARAMS, seasonal_data
from .harness import in_python, in_r, in_turns

PARTICLES, PASSES = 2000, 3
FREE = ("beta", "amplitude", "rho", "phi", "s0", "i0")
FIXED = {name: x for name, x in PARAMS.items() if name not in FREE} | {"phase": 0, "noise": 0}


def problem(path):
    import jsir

    method = jsir.Particle(PARTICLES, process=jsir.Hazard(0.1, raw_rates=True))
    return jsir.sir(transmission=jsir.Sinusoid(26)), jsir.read(path), method


def objective_of(path):
    import jsir

    model, series, method = problem(path)
    return jsir.objective(model, series, method=method, fixed=FIXED)


def passes(path):
    from jsir.estimate._iterated import Cooling, iterate
    from jsir.numerics import key_words

    objective = objective_of(path)
    start, size = objective.space.unconstrain(PARAMS), 0.02 * len(objective.series) ** 0.5
    walk = start, np.array(0.0), np.eye(len(start)), np.array([size, size]), np.array(PASSES)

    def run(seed):
        return float(
            np.asarray(iterate(objective, Cooling(*walk, key_words(seed)))[0])[PASSES - 1, -1]
        )

    return "", run


def pypomp_passes(path):
    from .peers.pypomp_sir import prepare_passes

    return prepare_passes(path, PARAMS, PARTICLES, PASSES)


def he(peer):
    warnings.simplefilter("ignore")
    if not peer:
        example = runpy.run_path(str(Path(__file__).parents[1] / "examples/he_measles.py"))
        series, loglik = example["data"]("London"), example["jsir"].loglik
        method = example["jsir"].Particle(PARTICLES, process=example["process"])
        given = example["model"], example["params"]("London"), series
        return "", lambda seed: float(loglik(*given, method=method, key=seed))
    from .peers.pypomp_sir import prepare_measles

    return prepare_measles("London", PARTICLES, alpha=0.976)


def settings(params, **more):
    return [f"{name}={float(value)!r}" for name, value in (params | more).items()]


def run(report, folder):

    warnings.simplefilter("ignore")
    path, has_pypomp = folder / "cases.csv", importlib.util.find_spec("pypomp")
    path.write_bytes(seasonal_data(folder).read_bytes())
    ours = report.add(f"IF2, {PASSES} passes, jsir", in_python(passes, path, runs=5))
    peers = {
        "pypomp": in_python(pypomp_passes, path, runs=3) if has_pypomp else None,
        "pomp": in_r(
            "pomp", "pomp.R", path, PARTICLES, 2, *settings(PARAMS, passes=PASSES, cooling=1)
        ),
    }
    for (name, peer), least in zip(peers.items(), (5, 8), strict=True):
        if report.add(f"IF2, {PASSES} passes, {name}", peer):
            report.check(f"jsir's speed over {name}'s", peer.steady / ours.steady, least)

    ours = report.add("He et al., London, jsir", in_python(he, False, runs=5))
    peer = in_python(he, True, runs=3) if has_pypomp else None
    if report.add("He et al., London, pypomp", peer):
        report.check("jsir's speed over pypomp's", in_turns((he, False), (he, True), turns=5), 8)
        # pypomp leaves out one week, and its demography differs a little.
        report.check(
            "gap in log-likelihood", abs(np.mean(ours.values) - np.mean(peer.values)), most=12
        )
