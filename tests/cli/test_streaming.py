import json
from contextlib import closing
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK

import jsir
from jsir.cli import _streaming
from jsir.results import other_document
from jsir.statespace import _simulate, simulate_in_parts

SET = " ".join(f"--set {name}={value}" for name, value in OUTBREAK.items())
SERIES = jsir.Series(range(1, 6), np.nan)


@pytest.fixture
def small_parts(monkeypatch):
    monkeypatch.setattr(_simulate, "_PART", 100)
    monkeypatch.setattr(_streaming, "_CELLS", 30)


def test_the_pieces_join_into_one_table(small_parts):
    cases = np.where(np.eye(7, 5), np.nan, np.arange(35.0).reshape(7, 5) / 3)
    parts = [jsir.Simulation(x, x, {"I": x}, SERIES, ("I",)) for x in (cases, cases[:4], cases[4:])]
    whole, tables = parts[0].to_pandas(), list(_streaming.tables_of(parts[1:]))
    assert "".join(_streaming.as_csv(tables)) == "".join(_streaming.as_csv([whole]))
    with closing(_streaming.Columns()) as columns:
        for table in tables:
            columns.add(table)
        assert "".join(columns.document("runs", unit="day")) == other_document(
            unit="day", runs=whole
        )


@pytest.mark.slow
def test_what_is_written_in_parts_is_the_whole_simulation(command, small_parts, tmp_path):
    table = jsir.simulate(jsir.sir(), OUTBREAK, SERIES, key=3, replicates=7).to_pandas()
    text = table.to_csv(index=False, float_format="%.15g", lineterminator="\n")
    given, path = f"simulate --steps 5 --replicates 7 --seed 3 {SET}", tmp_path / "runs.csv"
    assert command(given)[:2] == (0, text)
    status, document, _ = command(f"{given} --json --out", path)
    assert (status, document) == (0, other_document(time_unit=None, simulation=table))
    assert path.read_bytes() == text.encode()
    assert json.loads(command(f"{given} --json")[1]) == json.loads(document)


@pytest.mark.slow
@pytest.mark.parametrize(
    "process",
    [
        *(jsir.ODE(), jsir.Gillespie(), jsir.TauLeap(), jsir.Hazard(exact=True)),
        *(jsir.PoissonSteps(), jsir.Renewal(lags=80)),
    ],
    ids=lambda process: process.name,
)
def test_every_draw_follows_the_replicate(process, monkeypatch):
    monkeypatch.setattr(_simulate, "_PART", 300)
    model = jsir.sir(transmission=jsir.Drift(jsir.Sinusoid(10)))
    params = OUTBREAK | {"i0": 10.5, "noise": 0.1, "drift": 0.2, "amplitude": 0.2}
    params |= {"phase_noise": 0.3} if process.name in ("gillespie", "tau-leap") else {}
    series = SERIES.with_reporting(delays="0.5,0.3,0.2")
    whole = jsir.simulate(model, params, series, key=1, process=process, replicates=11)
    parts = list(simulate_in_parts(model, params, series, 1, process, 11))
    joined = jax.tree.map(lambda *x: np.concatenate(x), *((x.cases, x.states) for x in parts))
    assert len(parts) > 1
    np.testing.assert_array_equal(joined[0], whole.cases)
    pd.testing.assert_frame_equal(
        *(pd.DataFrame(jax.tree.map(np.ravel, x)) for x in (joined[1], whole.states)), rtol=1e-12
    )


@pytest.mark.slow
def test_a_failure_leaves_the_old_file(command, small_parts, tmp_path):
    (path := tmp_path / "runs.csv").write_text("old")
    model = f"{Path(__file__).parents[1] / 'statespace' / 'test_negative_rates.py'}:FALLING"
    status, _, error = command(
        f"simulate --steps 5 --replicates 7 {SET} --out", path, "--model", model
    )
    assert status == 2 and "'treatment' from I to R is negative at time 3.5" in error
    assert [x.read_text() for x in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("options", "limit"),
    [
        ("--steps 1000 --replicates 200001", "at most 200,000,000 reports"),
        ("--steps 1000001", "to 1,000,000"),
        ("--steps 100000 --time-unit day --delays gamma(400d,100d)", "at most 50,000,000"),
    ],
)
def test_the_command_names_the_limit(command, options, limit):
    status, out, error = command(f"simulate {options} {SET}")
    assert (status, out) == (2, "") and limit in error


def test_a_simulation_in_memory_counts_its_compartments_and_its_history():
    for rows, replicates, process in ((1000, 100_000, None), (2, 100_000, jsir.Renewal(lags=4000))):
        with pytest.raises(jsir.InputError, match=r"at most 120,000,000 numbers.*`replicates`"):
            given = {"key": 0, "process": process, "replicates": replicates}
            jsir.simulate(jsir.sir(), OUTBREAK, range(1, rows + 1), **given)
