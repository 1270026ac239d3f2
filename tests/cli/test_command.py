import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, simulated

import jsir

SET = " ".join(f"--set {name}={value}" for name, value in OUTBREAK.items())


@pytest.fixture
def outbreak(csv):
    cases = simulated(jsir.sir(), OUTBREAK, 20).cases
    days = np.arange("2020-03-01", "2020-03-21", dtype="datetime64[D]")
    return csv(pd.DataFrame({"date": days, "cases": cases}).to_csv(index=False))


def test_fit_prints_and_saves_the_document(command, outbreak, tmp_path):
    options = "fit --population 1e5 --generation 1d --json --out", tmp_path / "out", outbreak
    status, out, err = command(*options)
    document = json.loads(out)
    (result,) = document["results"]
    assert (status, document["format"], document["time_unit"]) == (0, 1, "day")
    assert (result["series"], result["method"], result["status"]) == ("cases", "gaussian", "ok")
    assert "the two agree" in result["details"]["choice"] and result["details"]["choice"] in err
    assert result["parameters"]["R0"]["estimate"] == pytest.approx(2, rel=0.1)
    assert result["transmission"]["time"][0] == "2020-03-01" and len(result["states"]["S"]) == 20
    assert json.loads((tmp_path / "out/result.json").read_text()) == document
    table = pd.read_csv(tmp_path / "out/parameters.csv", index_col="parameter")
    assert table.loc["rho", "upper"] == pytest.approx(result["parameters"]["rho"]["upper"])
    assert len(pd.read_csv(tmp_path / "out/transmission.csv")) == 20

    status, _, err = command(*options, "--set", "rho=0.5")
    assert status == 2 and "other data or options" in err
    assert json.loads((tmp_path / "out/result.json").read_text()) == document


@pytest.mark.optimised  # or the two programs round their draws differently
def test_loglik_is_the_librarys(command, outbreak):
    status, out, _ = command(
        f"loglik --method particle --repeats 3 --seed 4 --json {SET}", outbreak
    )
    (result,) = json.loads(out)["results"]
    method = jsir.Particle(repeats=3)
    params = dict(OUTBREAK)
    series = jsir.read(outbreak, population=params.pop("population"))  # as the command reads it
    expected = jsir.loglik(jsir.sir(), params, series, method=method, key=4)
    assert status == 0 and result["loglik"] == pytest.approx(float(expected), abs=1e-9)
    assert len(result["fitted"]["ess"]) == 20 and result["details"]["loglik_se"] > 0


def test_impossible_data_exit_with_one(command, outbreak):
    options = SET.replace("i0=10.0", "i0=0")
    status, out, err = command(f"loglik --method particle --json {options}", outbreak)
    (result,) = json.loads(out)["results"]
    assert (status, result["status"], result["loglik"]) == (1, "particles_failed", None)
    assert "at time 2020-03-01" in err


@pytest.mark.parametrize("process", ["ode", "hazard"])
def test_simulate_writes_replicates(command, tmp_path, process):
    path = tmp_path / "runs.csv"
    status, *_ = command(f"simulate --process {process} --steps 5 --replicates 3 {SET} --out", path)
    table = pd.read_csv(path)
    assert status == 0 and list(table)[:6] == ["replicate", "time", "cases", "S", "I", "R"]
    assert table["time"].tolist() == [1, 2, 3, 4, 5] * 3
    np.testing.assert_allclose(table[["S", "I", "R"]].sum(axis=1), 1e5)


def test_a_model_from_a_file(command, csv, outbreak):
    path = csv("import jsir\nmine = jsir.sir(infectious_stages=2)\n", "own.py")
    ways = f"--model {path}:mine", "--infectious-stages 2"
    own, given = (command(f"loglik --method gaussian {SET} {way}", outbreak)[1] for way in ways)
    assert own == given and "Log-likelihood -" in own
    status, _, err = command(f"fit --model {csv('x = 1 / 0', 'bad.py')}:x", outbreak)
    assert status == 2 and "line 1" in err


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ("fit", "--population"),
        ("fit --population 1e5 --cases ill", "--cases"),
        ("fit --population 1e5 --generation soon", "--generation"),
        ("fit --population 1e5 --method magic", "--method"),
        ("fit --population 1e5 --set rho", "--set"),
        ("fit --population 1e5 --set rho=two", "rho"),
        ("fit --population 1e5 --from 2021", "--from"),
        ("fit --population 10", "line"),
        ("fit --nonsense", "--nonsense"),
        ("loglik --method gaussian --population 1e5", "beta"),
        (f"loglik --method particle --particles 0 {SET}", "--particles"),
        (f"loglik --method gaussian --step 1e-9 {SET}", "--step"),
    ],
)
def test_bad_input_gets_one_sentence(command, outbreak, options, named):
    status, out, err = command(options, outbreak)
    assert (status, out) == (2, "") and named in err and err.count("\n") == 1


@pytest.mark.slow
def test_demo_finds_the_summer_low(tmp_path):
    environment = os.environ | {"JSIR_CACHE": str(tmp_path / "cache")}
    arguments = [sys.executable, "-m", "jsir", "demo", "--json"]
    done = subprocess.run(arguments, cwd=tmp_path, env=environment, capture_output=True, check=True)
    (result,) = json.loads(done.stdout)["results"]
    table = pd.DataFrame(result["transmission"])
    assert result["status"] == "ok" and table["time"][table["beta"].idxmin()][5:7] in ("08", "09")
    assert 11 < 13 * table["beta"].mean() < 57  # TSIR's R0, and that of He et al. (2010)
    fitted = pd.DataFrame(result["fitted"])
    assert abs(((fitted["cases"] - fitted["mean"]) / fitted["sd"]).autocorr()) < 0.2
    assert (tmp_path / "jsir-demo/report.html").stat().st_size and any(
        (tmp_path / "cache").iterdir()
    )
