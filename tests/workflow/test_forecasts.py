import dataclasses
import json

import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, SEASONAL, Z, assert_coverage, simulated

import jsir
from jsir.data import extended
from jsir.workflow import describe_loglik

KNOWN = {"gamma": 1.0, "population": 1e5}
LEVELS = {"lower": 0.025, "q25": 0.25, "median": 0.5, "q75": 0.75, "upper": 0.975}
GROWTH = {"beta": 0.6, "gamma": 0.3, "i0": 40.0, "population": 1e4}


def at_truth(model, params, series, method):
    return describe_loglik(model, series, params=params, method=method, progress=lambda *_: None)


@pytest.mark.parametrize(
    ("method", "process"),
    [
        (jsir.Gaussian(), jsir.Hazard()),
        pytest.param(jsir.Trajectory(), jsir.ODE(), marks=pytest.mark.slow),
        pytest.param(jsir.Particle(), jsir.Hazard(), marks=pytest.mark.slow),
        pytest.param(jsir.Particle(process=jsir.Renewal()), jsir.Renewal(), marks=pytest.mark.slow),
    ],
)
def test_with_nothing_reported_it_is_the_models_own_law(method, process):
    params = OUTBREAK | {"i0": 200.0}
    fit = at_truth(jsir.sir(), params, jsir.Series(range(1, 4), np.nan), method)
    table = jsir.forecast(fit, 3, draws=400).forecast
    runs = jsir.simulate(jsir.sir(), params, range(1, 7), key=5, process=process, replicates=4000)
    assert table["time"].tolist() == [4, 5, 6]
    for name, level in LEVELS.items():
        below = np.mean(runs.cases[:, 3:] <= table[name].to_numpy(), axis=0)
        assert np.all(np.abs(below - level) < Z * np.sqrt(2 * level * (1 - level) / 4000) + 0.002)


def test_the_command_goes_on_from_a_saved_fit(command, csv, tmp_path):
    days = np.arange("2020-03-01", "2020-03-21", dtype="datetime64[D]")
    cases = simulated(jsir.sir(), OUTBREAK, 20).cases
    path = csv(pd.DataFrame({"date": days, "cases": cases}).to_csv(index=False))
    fit, ahead = tmp_path / "fit", tmp_path / "ahead"
    command("fit --method gaussian --population 1e5 --generation 1d --out", fit, path)
    status, out, _ = command("forecast --steps 2 --json --out", ahead, fit)
    table = json.loads(out)["results"][0]["forecast"]
    assert status == 0 and table["time"] == ["2020-03-21", "2020-03-22"]
    assert (
        table["lower"][0] <= table["median"][0] <= cases[-2] and table["upper"][0] > cases[-1] / 3
    )
    assert pd.read_csv(ahead / "forecast.csv")["median"].tolist() == table["median"]
    assert "2020-03-22" in (ahead / "report.html").read_text()
    for options, words in (("--steps 0", "--steps"), (f"--steps 2 --out {fit}", "another folder")):
        status, _, err = command(f"forecast {options}", fit)
        assert status == 2 and words in err


def test_months_and_births_are_carried_on():
    ends = pd.date_range("2018-01-31", periods=24, freq="ME")
    series = jsir.Series(ends, 5, births=2.0 * ends.day, duration=ends.day)
    table = extended(series, 2).to_pandas().tail(2)
    assert table["time"].astype(str).tolist() == ["2020-01-31", "2020-02-29"]
    assert table["births"].tolist() == [62, 58]


def test_a_model_of_ones_own_must_be_given_again():
    def own(scale):
        return jsir.sir(transmission=jsir.Custom(lambda t, p: scale * p["beta"]))

    series = simulated(jsir.sir(), OUTBREAK, 5)
    fit = at_truth(own(1.0), OUTBREAK, series, jsir.Gaussian())
    for model, words in ((None, "model of your own"), (own(1.1), "not the model that was fitted")):
        with pytest.raises(jsir.InputError, match=words):
            jsir.forecast(fit, 2, model=model)
    plain = dataclasses.replace(
        fit, setup=at_truth(jsir.sir(), OUTBREAK, series, jsir.Gaussian()).setup
    )
    for steps, options, words in (
        (2, {"model": jsir.sir(infectious_stages=2)}, "not the model"),
        (2, {"method": jsir.Trajectory()}, "by the gaussian method"),
        (2.0, {}, "whole number"),
    ):
        with pytest.raises(jsir.InputError, match=words):
            jsir.forecast(plain, steps, **options)


def _assert_calibrated(fits, futures):
    """The first step and the last, each over independent series."""
    tables = [jsir.forecast(fit, futures.shape[1], seed=k).forecast for k, fit in enumerate(fits)]
    q = {name: np.array([table[name] for table in tables]) for name in LEVELS}
    found = {}
    for step in (0, -1):
        for lower, upper, level in (("lower", "upper", 0.95), ("q25", "q75", 0.5)):
            hits = ((q[lower] <= futures) & (futures <= q[upper]))[:, step]
            found[step, level] = round(float(hits.mean()), 3)
            assert_coverage(hits, level)
    print(found)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "process", "count"),
    [
        (jsir.Gaussian(), jsir.Gillespie(), 200),
        (jsir.Trajectory(), jsir.ODE(), 200),
        (jsir.Particle(500), jsir.Gillespie(), 60),
    ],
)
def test_outbreak_forecasts_are_calibrated(method, process, count):
    params = OUTBREAK | {"i0": 30.0, "phi": 30.0}
    runs = jsir.simulate(
        jsir.sir(), params, np.arange(1, 29) / 2, key=2, process=process, replicates=count
    )
    stack = [jsir.Series(runs.series.times[:22], row[:22]) for row in runs.cases]
    _assert_calibrated(
        jsir.Batch(stack).fit(jsir.sir(), method=method, fixed=KNOWN), runs.cases[:, 22:]
    )


@pytest.mark.slow
def test_seasonal_forecasts_are_calibrated():
    model = jsir.sir(transmission=jsir.Sinusoid(26))
    runs = jsir.simulate(model, SEASONAL, range(1, 157), key=2, replicates=60)
    columns = {"population": 5e6, "births": 5e6 * SEASONAL["mu"]}
    stack = [jsir.Series(range(1, 131), row[:130], **columns) for row in runs.cases]
    options = {"method": jsir.Gaussian(), "fixed": {"gamma": 1.0, "noise": 0}, "starts": 1}
    _assert_calibrated(jsir.Batch(stack).fit(model, **options), runs.cases[:, 130:])


@pytest.mark.slow
def test_a_saved_posterior_of_the_exact_method_is_calibrated(tmp_path):
    model, process = jsir.sir(errors=jsir.Binomial()), jsir.PoissonSteps()
    runs = jsir.simulate(
        model, GROWTH | {"rho": 1}, range(1, 12), key=2, process=process, replicates=60
    )
    stack = [jsir.Series(range(1, 9), row[:8]) for row in runs.cases]
    fixed = {name: x for name, x in GROWTH.items() if name != "beta"}
    jsir.Batch(stack).sample(model, method=jsir.Exact(64), fixed=fixed, draws=250).save(tmp_path)
    _assert_calibrated(jsir.load(tmp_path), runs.cases[:, 8:])
