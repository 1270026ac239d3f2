"""A little of everything that leans on a dependency. `test_installs.py` runs it in a new folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jsir
from jsir.workflow._cache import Entries

TRUTH = {"beta": 2.0, "gamma": 1.0, "i0": 10.0, "rho": 0.7, "phi": 10.0, "population": 1e5}
KNOWN = "--population 100000 --set gamma=1"


def command(text):
    words = [sys.executable, "-m", "jsir", *text.split()]
    done = subprocess.run(words, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, f"jsir {text}\n{done.stderr}"
    return done.stdout


def files(cases):
    table = pd.DataFrame({"date": pd.date_range("2020-03-01", periods=len(cases)), "cases": cases})
    table.to_csv("cases.csv", index=False)
    table.to_excel("cases.xlsx", index=False)
    table.to_parquet("cases.parquet")
    named = table.assign(date=table["date"].dt.strftime("%d %B %Y"), place="Besançon")
    named.to_csv("named.csv", index=False, sep=";", encoding="cp1252")
    named.replace("March", "März", regex=True).to_csv("german.csv", index=False)
    for name in ("cases.csv", "cases.xlsx", "cases.parquet", "named.csv", "german.csv"):
        np.testing.assert_array_equal(jsir.read(name).cases, cases)
    pd.concat([table.assign(place=name) for name in "ab"]).to_csv("two.csv", index=False)


def library(series):
    for method in (jsir.Trajectory(), jsir.Gaussian(), jsir.Particle(500), jsir.Laplace()):

        def loglik(beta, method=method):
            return jsir.loglik(jsir.sir(), TRUTH | {"beta": beta}, series, method=method, key=0)

        assert np.isfinite(jax.value_and_grad(loglik)(2.0)).all(), method


def internals():
    """What leans on parts of JAX that may change without notice."""
    flows = [jsir.Flow("S", "I", lambda t, x, p: jax.numpy.where(t > 1, 2 - t, 1.0), "infection")]
    model = jsir.Model(flows, lambda p: {"S": 100.0}, errors=jsir.Poisson())
    try:
        jsir.simulate(model, {"rho": 1.0}, [1, 2, 3], key=0)
    except jsir.InputError as error:
        assert "negative at time 2" in str(error), error
    else:
        raise AssertionError("a negative rate was simulated")


def commands():
    for name in ("", "fit"):
        assert "Usage" in command(f"{name} --help")
    assert "jsir fit" in command("inspect cases.xlsx")
    given = " ".join(f"--set {name}={value}" for name, value in TRUTH.items())
    assert len(command(f"simulate --steps 5 --process gillespie {given}").splitlines()) == 6
    kept = list((cache := Path(os.environ["JSIR_CACHE"])).iterdir())
    assert kept and all(Entries(cache).get(x.name.removesuffix("-cache")) for x in kept)

    assert "R0" in command(f"fit cases.csv {KNOWN} --method trajectory --out fit")
    assert abs(jsir.load("fit")[0].parameters["R0"].estimate - 2) < 0.3
    written = {path: path.stat().st_mtime_ns for path in cache.glob("jsir-*")}
    assert "R0" in command(f"fit cases.csv {KNOWN} --method trajectory")
    assert written and written == {x: x.stat().st_mtime_ns for x in cache.glob("jsir-*")}
    assert "<html" in Path("fit/report.html").read_text(encoding="utf-8")
    assert json.loads(command("forecast fit --steps 2 --draws 20 --json"))["results"][0]["forecast"]
    command(f"fit two.csv --by place {KNOWN} --method trajectory --out batch --format parquet")
    assert len(jsir.load("batch")) == 2
    command(f"sample cases.csv {KNOWN} --method trajectory --draws 50 --warmup 50 --out draws")
    assert jsir.load("draws")[0].draws["posterior"]["beta"].shape == (4, 50)


if __name__ == "__main__":
    run = jsir.simulate(jsir.sir(), TRUTH, range(1, 21), key=1)
    files(np.asarray(run.cases[0]))
    internals()
    library(run.series.with_cases(run.cases[0]))
    commands()
