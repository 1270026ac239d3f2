"""The case study that Park's guide (2019) sets out: every kind of method on one city's measles.

    python examples/boston.py [FILE [CITY [FOLDER]]]

FILE has the columns time, cases, births and pop, and city if it holds several. The Boston data of
Dalziel et al. (2016), doi:10.1371/journal.pcbi.1004655, have that form, and come with the R package
epimdr. Without a file, this runs on the London data that come with jsir.
"""

import sys
from pathlib import Path

import numpy as np

import jsir

file, city, folder = [*sys.argv[1:], *[None] * 3][:3]
if not file:
    series = jsir.measles("London")
else:
    try:
        series = jsir.read(file, where={"city": city} if city else None)
    except jsir.InputError:
        if city:
            raise
        series = jsir.read(file, where={"city": "Boston"})
folder = Path(folder or "case-study")


def longest_stretch(series):
    """The reconstructions need reports without long gaps."""
    seen = np.flatnonzero(~np.isnan(series.cases))
    rows = max(np.split(seen, np.flatnonzero(np.diff(seen) > 3) + 1), key=len)
    return jsir.read(series.to_pandas()[rows[0] : rows[-1] + 1], duration="duration").with_cases(
        series.cases[rows[0] : rows[-1] + 1], series.name
    )


series, model = longest_stretch(series), jsir.sir()
print(series)

methods = [jsir.TSIR(), jsir.Gradient(), jsir.SI(), jsir.Auto()]
results = jsir.compare(model, series, methods=methods, generation="14d")
results.save(folder, overwrite=True)
print(f"\n{results!r}\n\nTSIR, by its regression of births on cases:")

for regression in ("linear", "spline", "loess", "lowess", "gaussian"):
    fit = jsir.fit(model, series, method=jsir.TSIR(regression), generation="14d")
    names = [name for name in ("alpha", "rho", "s_mean", "R0") if name in fit.parameters]
    found = ", ".join(f"{name} {fit.parameters[name].estimate:.3g}" for name in names)
    print(f"  {regression:<9}{fit.status:<15}{found}")

print("\nTSIR, by its process: the median correlation with the reports")
tsir = results[0]
for process in ("deterministic", "poisson", "negbin"):
    line = f"  {process:<15}"
    for label, one_step in (("one step ahead", True), ("from the start", False)):
        runs = jsir.simulate_tsir(tsir, process=process, one_step=one_step, replicates=100)
        paths = runs.pivot(index="time", columns="replicate", values="cases")
        agreement = paths.corrwith(tsir.fitted.set_index("time")["cases"]).median()
        line += f"{label} {agreement:5.2f}   "
    print(line)
print(f"\nOpen {folder / 'report.html'} for β(t) by each method.")
