import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, Z

import jsir
from jsir.studies import STUDIES, Tally
from jsir.studies._tally import lasting, rms

KNOWN = ["gamma", "population"]


def test_monte_carlo_errors_are_the_textbooks():
    tally, values = Tally(), np.random.default_rng(1).normal(size=2000)
    tally.count(("", "m"), [], [])
    for statistic in (np.mean, np.median, rms):
        tally.add(("", "m"), "", values, statistic)
    expected = np.array([1, (np.pi / 2) ** 0.5, 0.5**0.5]) / 2000**0.5
    # The median's is the roughest, as it goes by the fourth root of the sample.
    np.testing.assert_allclose(tally.study("").measures["error"], expected, rtol=2 * 2000**-0.25)


def test_what_is_unknown_does_not_cover():
    tally, estimates = Tally(), [{"R0": jsir.Estimate(1, 0.5, None)}, {}]
    results = [jsir.Result("", "", None, [], parameters=x) for x in estimates]
    tally.add_estimates(("", "m"), results, "R0", 2.0)
    table = tally.study("").measures
    assert table["fits"].tolist() == [2, 1, 1] and table["value"][0] == 0 < table["error"][0]


def test_an_outbreak_that_finishes_first_has_not_died_out():
    counts = np.array([[5, 90, 5, 0], *[[1, 9, 80, 10]] * 4, [9, 30, 0, 0], [2, 0, 0, 0]])
    assert lasting(SimpleNamespace(counts=counts)).tolist() == [True] * 5 + [False] * 2


@pytest.mark.slow
def test_a_study_of_ones_own_counts_those_that_die_out(tmp_path):
    params, options = OUTBREAK | {"i0": 2.0}, {"methods": [jsir.Trajectory()], "replicates": 60}
    found = jsir.study(jsir.sir(), params, range(1, 21), known=KNOWN, **options)
    runs, measures = found.runs.iloc[0], found.measures.set_index("measure")
    assert runs["runs"] == 60 and abs(runs["died_out"] - 15) < Z * (60 * 0.25 * 0.75) ** 0.5
    assert runs["died_out"] > 0 and measures.loc["RMSE of R0", "value"] < 0.2
    assert "coverage of rho" in measures.index and "bias of gamma" not in measures.index
    found.save(tmp_path)
    assert pd.read_csv(tmp_path / "runs.csv")["runs"][0] == 60 and "died_out" in repr(found)
    with pytest.raises(jsir.InputError, match="own starts"):
        jsir.study(jsir.sir(), params, range(1, 21), start=params)


def test_the_command_writes_a_table_and_a_figure(command, tmp_path):
    status, out, _ = command("study park-density --replicates 20 --json --out", tmp_path)
    rows = pd.DataFrame(json.loads(out)["measures"]).dropna()
    assert status == 0 and (tmp_path / "study.png").stat().st_size and len(rows) == 3
    assert len(pd.read_csv(tmp_path / "measures.csv")) == 6
    # The paper gives both R0 to one decimal.
    assert np.all(
        np.abs(rows["value"] - rows["paper"]) < Z * rows["error"] + 0.05 * (rows["paper"] > 2)
    )
    status, _, err = command("study park-densty")
    assert status == 2 and "did you mean 'park-density'" in err
    status, _, err = command(
        "study ganyani-exponent --methods bilinear,nonliner --out", tmp_path / "x"
    )
    assert status == 2 and "did you mean 'nonlinear'" in err


def _run(name, replicates, **options):
    found = Tally(replicates, **options).carry_out(STUDIES[name])
    return found.measures.set_index(["setting", "method", "measure"]), found.runs


def _assert_few_fail(runs):
    assert ((runs["failed"] + runs["doubted"]) <= 0.01 * runs["runs"]).all(), runs


@pytest.mark.slow
def test_constant_beta():
    table, runs = _run("park-constant", 1000, methods=["gaussian", "gradient"])
    _assert_few_fail(runs)
    gaussian, gradient = (table.loc["one outbreak", name] for name in ("gaussian", "gradient"))
    coverage, rmse = gaussian.loc["coverage of β"], gaussian.loc["RMSE of log β"]
    assert abs(coverage["value"] - 0.95) < Z * coverage["error"]
    assert (
        rmse["value"] < 0.018 + Z * rmse["error"] and gradient.loc["coverage of β", "value"] > 0.85
    )


@pytest.mark.slow
def test_seasonal_beta():
    table, runs = _run("park-seasonal", 20, methods=["gaussian"], settings=["sinusoid", "dip"])
    _assert_few_fail(runs)
    rows = table.xs("median RRMSE of β(t)", level="measure")
    assert (rows["value"] < 0.028 + 2 * rows["error"]).all()


@pytest.mark.slow
def test_profiling_and_summaries_recover_a_season():
    methods = ["profiling", "spectral", "synthetic"]
    table, runs = _run("park-seasonal", 20, methods=methods, settings=["sinusoid"])
    _assert_few_fail(runs)
    values = table.droplevel("setting")["value"]
    assert values["profiling", "median RRMSE of β(t)"] <= 0.05
    assert values["spectral", "largest error in mean β"] <= 0.2
    assert values["synthetic", "largest error in mean β"] <= 0.15
    rows = table.xs("coverage of β(t)", level="measure")
    assert (rows["value"] > 0.95 - Z * rows["error"] - 1e-9).all()


@pytest.mark.slow
def test_small_towns():
    table, runs = _run("small-towns", 20, settings=["20,000"])
    _assert_few_fail(runs)
    for name in ("beta", "imports"):
        (row,) = table.xs(f"bias of log {name}", level="measure").itertuples()
        assert abs(row.value) < Z * row.error


@pytest.mark.slow
def test_peak_to_peak_iteration():
    table, runs = _run("jagan-ptpi", 200, settings=["4"])
    _assert_few_fail(runs)
    rows = table.dropna()
    assert len(rows) == 3 and (abs(rows["value"] - rows["paper"]) < Z * 1.1 * rows["error"]).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("park-series", {"settings": ["known"], "methods": ["incidence"]}),
        ("park-susceptibles", {"methods": ["spline"]}),
        ("jagan-noise", {"methods": ["si"]}),
        (
            "jagan-sensitivity",
            {"settings": ["0.2, R0 32", "true mu", "given s0"], "methods": ["si"]},
        ),
        ("ganyani-removals", {"settings": ["seen"]}),
        ("ganyani-exponent", {"settings": ["1.00"], "methods": ["bilinear"]}),
    ],
)
def test_the_other_studies_run(name, options):
    found = Tally(3, **options).carry_out(STUDIES[name])
    assert found.measures["value"].notna().all() and not found.runs["failed"].any()
    assert found.plot()._repr_png_()
