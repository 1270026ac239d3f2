"""Plots, the report, and saved results."""

import dataclasses
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, Z, assert_mean, simulated

import jsir
from jsir.results import Problem, document

NAME = '=1+1 <script>document.title="x"</script> $\\frac{ & "b"'
PLAIN = {"method": jsir.Trajectory(), "fixed": {"gamma": 1.0, "population": 1e5}}
SAVED = Path(__file__).parents[1] / "saved"


@pytest.fixture(scope="module")
def fit():
    series = simulated(jsir.sir(), OUTBREAK, 20, process=jsir.ODE())
    found = jsir.fit(
        jsir.sir(), series.with_cases(series.cases, NAME), intervals="profile", **PLAIN
    )
    return dataclasses.replace(found, problems=[Problem("<b>Mind</b> the gap.")])


@pytest.fixture(scope="module")
def folder(fit, tmp_path_factory):
    fit.save(folder := tmp_path_factory.mktemp("saved"))
    return folder


def test_the_reproduction_number_is_beta_s_over_gamma_n(fit):
    table = fit.transmission
    np.testing.assert_allclose(table["effective"], table["beta"] * fit.states["S"] / 1e5)
    # At first everyone is susceptible, so its band is R0's.
    assert table["effective_upper"][0] / table["effective"][0] == pytest.approx(
        table["upper"][0] / table["beta"][0], rel=1e-3
    )


@pytest.mark.slow
def test_the_reproduction_numbers_band_covers():
    times = np.arange(1, 81) / 4
    runs = jsir.simulate(jsir.sir(), OUTBREAK, times, key=3, process=jsir.ODE(), replicates=300)
    truth = 2 * np.asarray(runs.states["S"][0]) / 1e5
    tables = [r.transmission for r in jsir.Batch(runs.to_stack()).fit(jsir.sir(), **PLAIN)]
    hits = [
        ((t["effective_lower"] < truth) & (truth < t["effective_upper"])).mean() for t in tables
    ]
    assert_mean(hits, 0.95)


def test_plots(fit):
    def titles(*kinds):
        return [axes.get_title("left") for axes in fit.plot(*kinds).axes]

    assert titles() == ["Reported cases", "Transmission rate", "Effective reproduction number"]
    assert titles("profiles")[0] == "Profile of beta" and titles("susceptibles") == ["Susceptibles"]
    drawn = fit.plot("residuals").axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(drawn * fit.fitted["sd"], fit.fitted["cases"] - fit.fitted["mean"])
    assert fit.plot("fit")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(jsir.InputError, match="did you mean 'residuals'"):
        fit.plot("residual")


def test_saved_results_load_whole(fit, folder):
    (again,) = jsir.load(folder)
    assert "".join(document([again])) == "".join(document([fit]))
    pd.testing.assert_frame_equal(again.details["profiles"]["R0"], fit.details["profiles"]["R0"])
    assert pd.read_csv(folder / "parameters.csv")["series"][0] == "'" + NAME
    assert "<script>" not in fit._repr_html_() + jsir.Results([fit])._repr_html_()
    with pytest.raises(jsir.InputError, match="overwrite"):
        fit.save(folder)


def test_no_file_is_lost_to_a_save(fit, command, tmp_path):
    own = tmp_path / "transmission.csv"
    own.write_text(text := fit.fitted[["time", "cases"]].to_csv(index=False))
    status, _, err = command("fit --population 1e5 --out", tmp_path, own)
    assert status == 2 and "would be overwritten" in err
    with pytest.raises(jsir.InputError, match="overwrite"):
        fit.save(tmp_path)
    (tmp_path / "posterior.nc").write_text("earlier")
    with pytest.raises(TypeError):
        dataclasses.replace(fit, details={"note": {1}}).save(tmp_path, overwrite=True)
    assert own.read_text() == text and (tmp_path / "posterior.nc").exists()
    fit.save(tmp_path, overwrite=True)
    assert not (tmp_path / "posterior.nc").exists()


def test_saved_posteriors_of_unequal_length_stay_whole(tmp_path):
    long = jsir.load(SAVED / "1/posteriors")[0]
    long.save(tmp_path / "one")
    (long,) = jsir.load(tmp_path / "one")
    short = dataclasses.replace(long, draws=long.draws.isel(draw=slice(10)), series="short")
    jsir.Results([long, short]).save(tmp_path)
    for before, after in zip((long, short), jsir.load(tmp_path), strict=True):
        for name, values in before.draws["sample_stats"].items():
            np.testing.assert_array_equal(after.draws["sample_stats"][name], values)
    (tmp_path / "posterior.nc").unlink()
    with pytest.warns(jsir.ResultWarning, match="posterior.nc"):
        assert jsir.load(tmp_path)[0].parameters == long.parameters


@pytest.mark.parametrize(
    ("text", "words"),
    [('{"format": 2}', "upgrade jsir"), ('{"format": 1, "res', "damaged"), (None, "Cannot read")],
)
def test_what_cannot_be_loaded(tmp_path, text, words):
    if text:
        (tmp_path / "result.json").write_text(text)
    with pytest.raises(jsir.InputError, match=words):
        jsir.load(tmp_path)


@pytest.mark.parametrize(
    "kept", sorted(SAVED.glob("*/*/")), ids=lambda path: f"{path.parent.name}/{path.name}"
)
def test_results_of_every_format_still_open(kept):
    """These files stand for users' own. Add to them, and never write them again."""
    results = jsir.load(kept)
    saved = json.loads((kept / "result.json").read_text())["results"]
    now = json.loads("".join(document(results)))["results"]
    assert [{key: new[key] for key in old} for old, new in zip(saved, now, strict=True)] == saved
    for result in (result for result in results if "diagnostics" in result.details):
        draws = result.draws["posterior"]["beta"]
        assert draws.mean() == pytest.approx(result.parameters["beta"].estimate)
        assert (
            result.draws["observed_data"]["cases"].values.tolist()
            == result.fitted["cases"].tolist()
        )


@pytest.mark.slow
def test_a_fit_of_the_first_format_still_forecasts():
    (kept,) = jsir.load(SAVED / "1/forecast")
    again = jsir.forecast(kept, 2).forecast
    spread = (kept.forecast["upper"] - kept.forecast["lower"]) / 3.92
    assert (abs(again["mean"] - kept.forecast["mean"]) < Z * spread * (2 / 200) ** 0.5).all()


@pytest.fixture
def browser():
    webdriver = pytest.importorskip("selenium.webdriver")
    if not (driver := shutil.which("chromedriver")):
        pytest.skip("chromedriver is absent")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium") or ""
    for flag in (
        "headless",
        "no-sandbox",
        "disable-dev-shm-usage",
        "disable-background-networking",
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as window:
        yield window


def test_the_report_in_a_browser(fit, folder, browser, tmp_path):
    def open_alone(page):
        browser.get(Path(shutil.copy(page, tmp_path / "sent.html")).as_uri())
        widths = browser.execute_script("return [...document.images].map(x => x.naturalWidth)")
        assert min(widths) > 500 and not browser.get_log("browser")
        assert not browser.find_elements("css selector", "script, link, li b")
        browser.set_window_size(400, 800)
        assert browser.execute_script("return document.body.scrollWidth <= innerWidth")
        return browser.find_element("tag name", "body").text, len(widths)

    text, pictures = open_alone(folder / "report.html")
    assert pictures == 6 and browser.find_element("tag name", "h1").text == NAME
    assert f"R0 is {fit.parameters['R0'].estimate:.3g} (95% interval" in text
    assert "<b>Mind</b> the gap." in text and "Made with jsir" in text

    refused = jsir.Result("empty", "auto", None, [Problem("No cases.", "bad_input")])
    jsir.Results([fit, fit, refused]).save(tmp_path / "batch")
    text, pictures = open_alone(tmp_path / "batch/report.html")
    assert pictures == 1 and "2 ok, 1 bad_input" in text and NAME in text
