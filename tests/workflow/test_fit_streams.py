"""Fits, posteriors, forecasts and files with several streams."""

import json

import numpy as np
import pytest
from helpers import Z

import jsir
from jsir.studies import Tally, gostic_streams

TIMES = np.arange(1, 41)
MODEL = jsir.sir(transmission=jsir.Constant()).replace(streams={"immune": jsir.Stream("immunity")})
KNOWN = {"gamma": 0.25, "population": 2e5}
TRUTH = {"beta": 0.5, "i0": 100.0, "rho": 0.3, "phi": 30.0, "rho_deaths": 0.02, "phi_deaths": 10.0}


def outbreak(process=None):
    blank = jsir.Series(TIMES, np.nan, time_unit="day")
    blank = blank.with_stream("deaths", np.nan, delays="gamma(5d,2d)")
    blank = blank.with_stream("immune", np.nan, tested=np.where(TIMES % 20, 0, 1000))
    return jsir.simulate(MODEL, TRUTH | KNOWN, blank, key=3, process=process).to_stack()[0]


def assert_recovered(fit):
    assert fit.status == "ok", fit.warnings
    truth = TRUTH | {"ratio_deaths": 0.02 / 0.3}
    for name in ("beta", "rho", "rho_deaths", "ratio_deaths"):
        estimate, lower, upper, _ = fit.parameters[name]
        assert abs(np.log(estimate / truth[name])) < Z * np.log(upper / lower) / 3.92 < 0.5


def assert_forecast_goes_on(fit):
    """Tomorrow's deaths are about today's, which are at their peak."""
    table, last = jsir.forecast(fit, 3, draws=40).forecast, fit.fitted["mean_deaths"].iloc[-1]
    assert table["q10_deaths"][0] < last < table["q90_deaths"][0] < 2.5 * last
    assert "median_immune" not in table


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", [jsir.Trajectory(), jsir.Auto(), jsir.Laplace(), jsir.Particle(500)]
)
def test_a_fit_recovers_the_shares_and_is_saved(method, tmp_path):
    series = outbreak(jsir.ODE() if isinstance(method, jsir.Trajectory) else None)
    assert_recovered(fit := jsir.fit(MODEL, series, fixed=KNOWN, method=method))
    np.testing.assert_array_equal(fit.fitted["reports_deaths"], series.streams["deaths"].cases)
    fit.save(tmp_path)
    assert "negative binomial size, of deaths" in (tmp_path / "report.html").read_text()
    assert_forecast_goes_on(jsir.load(tmp_path)[0])
    titles = [axes.get_title("left") for axes in fit.plot().axes]
    assert {"Reported deaths", "Reported immune"} <= set(titles)


@pytest.mark.slow
def test_a_posterior_recovers_them(tmp_path):
    found = jsir.sample(MODEL, outbreak(jsir.ODE()), fixed=KNOWN, method=jsir.Trajectory())
    assert_recovered(found)
    found.save(tmp_path)
    assert_forecast_goes_on(jsir.load(tmp_path)[0])


@pytest.mark.slow
@pytest.mark.parametrize("method", [jsir.Gaussian(), jsir.Laplace()])
def test_a_share_that_doubles_under_a_constant_beta(method):
    share = np.interp(TIMES, [15, 25], [0.2, 0.4])
    blank = outbreak().with_columns(rho=share)
    truth = {name: x for name, x in TRUTH.items() if name != "rho"} | {"rho_deaths": 0.2}
    run = jsir.simulate(MODEL, truth | KNOWN, blank, key=4).to_stack()[0]
    series = outbreak().with_cases(run.cases, streams={k: x.cases for k, x in run.streams.items()})
    fit = jsir.fit(MODEL.replace(drifting_share=True), series, fixed=KNOWN, method=method)
    beta, level = fit.parameters["beta"], fit.states["share_drift"]
    assert fit.status == "ok" and abs(beta.estimate - 0.5) < Z * (beta.upper - beta.lower) / 3.92
    assert 0.5 < (level[28:].mean() - level[8:14].mean()) / np.log(2) < 1.5
    ahead = jsir.forecast(fit, 2, draws=40)
    assert ahead.forecast["lower"][0] < series.cases[-1] < ahead.forecast["upper"][0]
    ahead.plot()


@pytest.mark.slow
def test_a_wrong_delay_is_a_misfit_of_that_stream():
    series = outbreak(jsir.ODE())
    series = series.with_stream("deaths", series.streams["deaths"].cases, delays="gamma(15d,2d)")
    fit = jsir.fit(MODEL, series, fixed=KNOWN, method=jsir.Trajectory())
    assert fit.status == "misfit"
    assert any(text.startswith("In 'deaths'") and "its delays" in text for text in fit.warnings)


@pytest.mark.slow
def test_without_a_population_the_command_gives_ratios(command, tmp_path):
    path, law = tmp_path / "runs.csv", "--time-unit day --stream"
    values = " ".join(f"--set {name}={x}" for name, x in (TRUTH | KNOWN).items())
    options = f"simulate --steps 60 --replicates 2 {values} {law} deaths=gamma(5d,2d) --out"
    assert command(options, path)[0] == 0
    options = f"--by replicate --generation gamma(4d,4d) {law} reports_deaths=gamma(5d,2d)"
    status, printed, _ = command(f"fit {options} --drifting-share cases --json", path)
    for fit in json.loads(printed)["results"]:
        ratio = fit["parameters"]["ratio_reports_deaths"]
        error = np.log(ratio["upper"] / ratio["lower"]) / 3.92
        assert status == 0 and abs(np.log(ratio["estimate"] * 15)) < Z * error < 1
        assert "ratios of the streams' shares" in fit["details"]["choice"]
        assert "share_upper" in fit["states"]


@pytest.mark.slow
def test_cases_and_deaths_of_new_york(shared):
    options = {"where": {"state": "New York"}, "delays": "gamma(10d,5d)"}
    series = jsir.read(
        shared("covid_us_states_2020.csv"), streams={"deaths": "gamma(19d,8d)"}, **options
    )
    model = jsir.sir().replace(drifting_share=True)
    fit = jsir.fit(model, series, generation="gamma(5d,2.5d)")
    number = fit.transmission.set_index("time")["effective"]
    assert fit.status == "ok" and number["2020-03-08"] > 1.5 and number["2020-04-20"] < 1
    share = fit.states.set_index("time")["share"]
    assert share["2020-07-01"] > 2 * share["2020-03-25"]


@pytest.mark.slow
def test_the_study_of_admissions_and_deaths():
    found = Tally().carry_out(gostic_streams).measures.set_index(["measure", "setting", "method"])
    errors = found.loc["RMSE of R(t)", "lockdown"]
    assert errors["value"]["streams"] < errors["value"]["cases"]
    covered = found.loc["coverage of R(t)"].xs("streams", level="method")
    assert (covered["value"] > 0.9).all() and (covered["value"] - 2 * covered["error"] < 0.99).all()
    bias = found.loc["bias of R(t) as testing grows", "waves, testing doubles"]["value"]
    assert abs(bias["streams"]) < 0.05 and bias["cases"] > 0.2
