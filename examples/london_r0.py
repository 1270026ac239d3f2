"""Why methods disagree on R0 for measles in London: each is given data whose R0 is known.

A seasonal SIR is fitted to London and simulated with London's births. Then one assumption at a time
is broken, and last the model of He et al. (2010) takes its place. Every fit assumes SIR with a
generation of 14 days. It prints each method's median R0, and how often its interval covers.

    python examples/london_r0.py [RUNS]
"""

import sys

import he_measles as he
import numpy as np
import pandas as pd

import jsir

RUNS, GENERATION = int(sys.argv[1]) if len(sys.argv) > 1 else 10, 14.0
FILTER = jsir.Gaussian(step=1.75)
METHODS = jsir.TSIR(), jsir.Gradient(), jsir.SI(replicates=40), FILTER

london = jsir.measles("London")
sir, seir = jsir.sir(transmission=jsir.Seasonal()), jsir.seir(transmission=jsir.Seasonal())
fitted = jsir.fit(sir, london, method=FILTER, generation=GENERATION).params
rho = jsir.fit(jsir.sir(), london, method=jsir.SI(), generation=GENERATION).states["rho"]

# The season of that fit, with an R0 near that of the SI method.
R0 = 26.0
level = fitted["beta"] * GENERATION / R0
base = fitted | {"beta": R0 / GENERATION, "s0": fitted["s0"] * level, "phi": 100.0, "noise": 0.3}
base |= {"imports": 1.0}


def simulated(model, params, series=london):
    cases = jsir.simulate(model, params, series, key=1, replicates=RUNS).cases
    return [london.with_cases(np.asarray(y), str(k)) for k, y in enumerate(cases)]


def from_he(recruits=False):
    """1950 to 1963, with the births of the same years, or else those of four years before."""
    dates = london.clock.labels(london.times)
    kept = (dates > np.datetime64("1950-01-01")) & (dates < np.datetime64("1964-01-01"))
    series = jsir.read(london.to_pandas()[kept], duration="duration")
    given = he.model, he.params("London"), he.data("London")
    if recruits:
        series = series.with_columns(births=given[2].columns["recruits"] * 7 * he.DAY)
    cases = jsir.simulate(*given, key=1, process=he.process, replicates=RUNS).cases
    return [series.with_cases(np.asarray(y), str(k)) for k, y in enumerate(cases)]


steady = {name: x for name, x in base.items() if name != "rho"}
latent = base | {"sigma": 1 / 8, "gamma": 1 / 6, "beta": R0 / 6, "e0": base["i0"] / 2}
longer = base | {"gamma": 1 / 25, "beta": R0 / 25}
curbed = base | {"alpha": 0.97, "beta": base["beta"] * 2000**0.03}  # the same at 2,000 infectious
late = np.pad(london.columns["births"], (209, 0), "edge")[: len(london)]
SETTINGS = {
    "the data": (np.nan, [london]),
    "as fitted": (fitted["beta"] * GENERATION, simulated(sir, fitted | {"imports": 1.0})),
    "R0 of 26": (R0, simulated(sir, base)),
    "latent for 8 of the 14 days": (R0, simulated(seir, latent)),
    "a generation of 25 days": (R0, simulated(sir, longer)),
    "an exponent of 0.97": (R0, simulated(sir, curbed)),
    "rho as SI finds it": (R0, simulated(sir, steady, london.with_columns(rho=rho.to_numpy()))),
    "births count four years later": (R0, simulated(sir, base, london.with_columns(births=late))),
    "He et al.": (he.params("London")["R0"], from_he()),
    "He et al., with the births moved": (he.params("London")["R0"], from_he(True)),
}

rows = {}
for setting, (truth, stack) in SETTINGS.items():
    rows[setting] = row = {"R0": f"{truth:.3g}"}
    for method in METHODS:
        model = sir if method is FILTER else jsir.sir()
        table = jsir.Batch(stack).fit(model, method=method, generation=GENERATION).to_pandas()
        middle, lower, upper = table[["R0", "R0_lower", "R0_upper"]].median()
        covers = (table["R0_lower"] < truth) & (truth < table["R0_upper"])
        row[method.name] = f"{middle:.1f} ({lower:.0f}-{upper:.0f}), {covers.sum()} cover"
        row[method.name] += f", {(table['status'] == 'ok').sum()} ok"
    print(setting, row, file=sys.stderr, flush=True)
print(pd.DataFrame(rows).T.to_string())
