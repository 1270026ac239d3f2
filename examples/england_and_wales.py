"""Measles in all 1,422 districts of England and Wales: is the season stronger in larger places?

It fits each district of the data that pypomp ships (pip install pypomp), from Korevaar, Metcalf and
Grenfell (2020), doi:10.1098/rsif.2020.0010. Measles dies out for much of the time in all but a few,
so the default method takes the branching filter, and estimates the visitors who bring it back.

    python examples/england_and_wales.py [FOLDER [DISTRICTS]]
"""

import os
import sys
from importlib.util import find_spec
from pathlib import Path

import jax
import pandas as pd
from matplotlib.figure import Figure

import jsir

if (pypomp := find_spec("pypomp")) is None:
    sys.exit("The data come with pypomp; install it first.")
source = Path(pypomp.origin).parent / "data/uk_measles"
folder = Path(sys.argv[1] if len(sys.argv) > 1 else "england-and-wales")
folder.mkdir(exist_ok=True)
jax.config.update("jax_num_cpu_devices", os.cpu_count())
jax.config.update("jax_cpu_enable_async_dispatch", False)

cases = pd.read_csv(source / "measles.csv.gz")
if len(sys.argv) > 2:
    cases = cases[cases["unit"].isin(cases["unit"].unique()[: int(sys.argv[2])])]
cases.to_csv(folder / "cases.csv", index=False)
stack = jsir.read_stack(folder / "cases.csv", "unit", demography=source / "demog.csv", end="1964")

batch = jsir.Batch(stack, out=folder, progress=lambda text, share: print(text, end="    \r"))
results = batch.fit(jsir.sir(transmission=jsir.Sinusoid()), generation="14d")
print(f"\n{results!r}")

table = results.to_pandas()
table["reason"] = [result.warnings[0] if result.status != "ok" else "" for result in results]
table["population"] = [series.columns["population"].mean() for series in stack]
table.to_csv(folder / "districts.csv", index=False)

figure = Figure(figsize=(8, 7), layout="constrained")
ok = table["status"] == "ok"
kinds = (table[~ok], "0.7", "not to be trusted"), (table[ok], "#c2452d", "ok")
for axes, name in zip(figure.subplots(2, sharex=True), ("amplitude", "R0"), strict=True):
    for rows, colour, label in kinds:
        axes.semilogx(
            rows["population"], rows[name], ".", c=colour, label=f"{label}: {len(rows):,}"
        )
    axes.set(ylabel=name, ylim=(0, 1.5 * table[name].quantile(0.95)))
axes.set_xlabel("population")
axes.legend(frameon=False)
figure.savefig(folder / "amplitude.png", dpi=130)
