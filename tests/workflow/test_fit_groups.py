"""Fits, posteriors, forecasts and files with groups."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import Z

import jsir
from jsir.studies import Tally, age_groups

PEOPLE = {"young": 2e5, "old": 4e5}
CONTACTS = pd.DataFrame([[9.0, 3.0], [1.5, 4.0]], list(PEOPLE), list(PEOPLE))
MODEL = jsir.sir(transmission=jsir.Constant())
TRUTH = {"beta": 0.06, "gamma": 0.3, "i0": np.array([200.0, 100]), "phi": 30.0}
TRUTH["rho"] = np.array([0.2, 0.6])
R0 = 0.2 * np.linalg.eigvals(CONTACTS).real.max()


def outbreak(key=1, rows=40, **reporting):
    days = np.arange(1, rows + 1)
    each = [
        jsir.Series(days, np.nan, population=n, name=k, time_unit="day") for k, n in PEOPLE.items()
    ]
    blank = jsir.Series.of_groups(each, CONTACTS).with_reporting(**reporting)
    return jsir.simulate(MODEL, TRUTH, blank, key=key).to_stack()[0]


def assert_recovered(fit):
    assert fit.status == "ok", fit.warnings
    for name, truth in {"R0": R0, "rho[young]": 0.2, "rho[old]": 0.6}.items():
        estimate, lower, upper, _ = fit.parameters[name]
        assert abs(np.log(estimate / truth)) < Z * np.log(upper / lower) / 3.92 < 0.5
    table = fit.fitted
    np.testing.assert_allclose(table["mean"], table["mean[young]"] + table["mean[old]"])
    assert fit.transmission["effective"].iloc[0] > 1.5 > 1 > fit.transmission["effective"].iloc[-1]


def assert_forecast_goes_on(fit):
    table = jsir.forecast(fit, 3, draws=40).forecast
    for name in ("", "[young]", "[old]"):
        assert (
            table[f"lower{name}"][0]
            < fit.fitted[f"mean{name}"].iloc[-1]
            < 2 * table[f"upper{name}"][0]
        )
    np.testing.assert_allclose(table["mean"], table["mean[young]"] + table["mean[old]"])


@pytest.mark.slow
def test_from_the_command_to_a_saved_fit_and_its_forecast(command, tmp_path):
    CONTACTS.to_csv(contacts := tmp_path / "contacts.csv")
    values = "--set beta=0.06 --set gamma=0.3 --set i0=200,100 --set rho=0.2,0.6 --set phi=30"
    file, folder = tmp_path / "cases.csv", tmp_path / "fit"
    words = f"simulate --steps 40 --population 2e5,4e5 {values} --contacts {contacts} --out {file}"
    assert command(words)[0] == 0
    table = pd.read_csv(file)[["time", "group", "cases"]]
    table.assign(population=table["group"].map(PEOPLE)).to_csv(file, index=False)
    options = f"{file} --groups group --contacts {contacts} --set gamma=0.3"
    assert "2 groups that mix" in command(f"inspect {options}")[1]
    status, out, _ = command(f"fit {options} --json --out {folder}")
    assert status == 0 and len(json.loads(out)["results"]) == 1
    assert_recovered(fit := jsir.load(folder)[0])
    assert_forecast_goes_on(fit)
    assert "2 groups together" in (folder / "report.html").read_text()
    assert [axes.get_title("left") for axes in fit.plot("groups").axes] == list(PEOPLE)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Trajectory(), jsir.Particle(500), jsir.Laplace()])
def test_each_likelihood_fits_delayed_and_late_groups(method, tmp_path):
    series = outbreak(delays="gamma(3d,1.5d)", late=[0.5, 0.3, 0.2], rows=50)
    fit = jsir.fit(MODEL, series, method=method, fixed={"gamma": 0.3})
    assert_recovered(fit)
    assert fit.fitted["nowcast[old]"].iloc[-1] > 1.5 * fit.fitted["cases[old]"].iloc[-1]
    jsir.Results([fit]).save(tmp_path, format="parquet")
    assert jsir.forecast(jsir.load(tmp_path)[0], 2, draws=20).forecast["median[old]"].gt(0).all()


@pytest.mark.slow
def test_a_batch_of_groups_gives_what_each_gives_alone_and_may_share():
    stack, options = (
        [outbreak(1), outbreak(2, 36)],
        {"method": jsir.Trajectory(), "fixed": {"gamma": 0.3}},
    )
    model = MODEL.replace(by_group="beta")
    for fit, series in zip(jsir.Batch(stack).fit(model, **options), stack, strict=True):
        assert fit.loglik == pytest.approx(jsir.fit(model, series, **options).loglik, abs=1e-3)
        assert "beta[old]" in fit.parameters
    first, second = jsir.Batch(stack).fit(MODEL, **options, share="rho")
    assert first.parameters["rho[old]"] == second.parameters["rho[old]"]
    assert_recovered(first)


@pytest.mark.slow
def test_a_group_without_reports_leaves_the_rest_their_intervals():
    series = outbreak(delays="gamma(3d+-0.5d,1.5d)")
    series = series.with_cases(series.cases * [1, np.nan])
    fit = jsir.fit(MODEL, series, method=jsir.Trajectory(), fixed={"gamma": 0.3, "i0": [200, 100]})
    estimate, lower, upper, _ = fit.parameters["R0"]
    assert fit.status == "ok" and abs(estimate - R0) < Z * (upper - lower) / 3.92 < 0.3
    assert "'old': No case" in fit.warnings[0] and (fit.parameters["rho[old]"].upper or 1) == 1


@pytest.mark.slow
def test_a_posterior_of_groups(tmp_path):
    options = {"method": jsir.Trajectory(), "fixed": {"gamma": 0.3}, "draws": 1500}
    fit = jsir.sample(MODEL, outbreak(), **options, acceptance=0.97)
    assert_recovered(fit)
    fit.save(tmp_path)
    assert jsir.load(tmp_path)[0].draws["posterior_predictive"]["cases"].shape == (4, 1500, 40, 2)
    assert_forecast_goes_on(fit)


@pytest.mark.slow
def test_the_study_of_age_groups():
    found = Tally(methods=["gaussian"]).carry_out(age_groups).measures.set_index("measure")
    assert found["fits"].min() == 50 and found["value"]["RMSE of R0"] < 0.03 * 2 / 2
    assert abs(found["value"]["coverage of R0"] - 0.95) < 3 * (0.95 * 0.05 / 50) ** 0.5
