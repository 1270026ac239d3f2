"""Agreement with fastbeta, tsiR and mgcv, and what real data give."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import jsir
from jsir.results import over_cycles

TOWNS = "measles_twenty_cities.csv"


@pytest.fixture(scope="module")
def by_row(shared):
    """A town with the row number as its time, as in the reference files."""
    table = pd.read_csv(shared(TOWNS))

    def series(town, first=0, population=None):
        rows = table[table["city"] == town]
        return jsir.Series(
            first + np.arange(len(rows)),
            rows["cases"],
            births=rows["births"],
            population=population or rows["pop"],
        )

    return series


@pytest.mark.parametrize("case", ["sir", "seir_waning"])
def test_si_matches_fastbeta(reference, by_row, case):
    expected = reference("si_method")["results"]["London"][case]
    given, start = expected["inputs"], expected["inputs"]["initial"]
    params = {"rho": given["reporting_probability"], "waning": given["delta"]}
    params |= {name: given[name] for name in ("mu", "gamma", "sigma") if name in given}
    params |= {f"{name.lower()}0": start[name] for name in "SEI" if name in start}
    people, model = sum(start.values()), jsir.seir() if "E" in start else jsir.sir()
    method = jsir.SI(smooth=0, replicates=0)
    fit = jsir.fit(model, by_row("London", population=people), method=method, fixed=params)
    for name in start:
        assert_allclose(fit.states[name][expected["index"]], expected[name], rtol=1e-9)
    beta = fit.transmission["beta"] / people
    assert_allclose(beta[expected["index"]], np.array(expected["beta"], float), rtol=1e-9)
    assert_allclose(fit.parameters["beta"].estimate / people, expected["mean_beta"], rtol=1e-9)


def test_ptpi_matches_fastbeta_and_its_failure_is_named(reference, by_row):
    results = reference("si_method")["results"]["London"]
    method = jsir.SI(smooth=0, replicates=0, iterates=25, first_guess=644000)
    fits = {}
    for case in ("ptpi", "ptpi_negative"):
        given = results[case]["inputs"]
        params = {"rho": given["reporting_probability"], "mu": given["mu"], "gamma": 14 / 13}
        fits[case] = fit = jsir.fit(jsir.sir(), by_row("London"), method=method, fixed=params)
        assert fit.details["peaks"].tolist() == [given["a"], given["b"]]
        assert_allclose(fit.details["s_at_first_peak"], results[case]["S_a_converged"], rtol=1e-9)
        assert_allclose(fit.states["S"][0], results[case]["S_0_converged"], rtol=1e-9)

    expected, (good, bad) = results["ptpi"], fits.values()
    iterates = good.details["iterates"][expected["iterations"]]
    assert_allclose(iterates, expected["S_a_after_iterations"], rtol=1e-9)
    moved = expected["S_0_with_reporting_probability_times_1_01"]
    assert_allclose(good.details["s0_if_rho_1_percent_higher"], moved, rtol=1e-9)
    assert any("fragile" in warning for warning in good.warnings)
    assert bad.status == "negative_susceptibles" and "try rho near 0.48" in bad.warnings[0]
    assert bad.transmission["beta"].isna().all() and "R0" not in bad.parameters


@pytest.mark.parametrize("regression", ["linear", "spline", "loess", "lowess", "gaussian"])
def test_tsir_matches_tsir(reference, by_row, regression):
    model = jsir.sir(transmission=jsir.Periods(26))
    for town, results in reference("tsir")["results"].items():
        expected, series = results[regression.replace("linear", "lm")], by_row(town)
        fit = jsir.fit(model, series, method=jsir.TSIR(regression))
        # There a straight line leaves a level of S five times that without slow changes.
        vague = (town, regression) == ("Liverpool", "linear")
        assert fit.status == ("not_identified" if vague else "ok")
        assert_allclose(fit.parameters["alpha"].estimate, expected["tsiR"]["alpha"], atol=3e-3)
        assert_allclose(fit.parameters["s_mean"].estimate, expected["tsiR"]["sbar"], rtol=0.04)
        per_pair = fit.transmission["beta"] / series.columns["population"]
        assert_allclose(per_pair[:26], expected["tsiR"]["beta"], rtol=0.05)
        interval = expected["clean"]["sbar_95_interval"]  # on a grid of this spacing
        spacing = np.ptp(expected["tsiR"]["sbar_grid_ends"]) / 249
        assert_allclose(fit.details["s_mean_by_regression"][1:], interval, rtol=0.04, atol=spacing)


def test_the_spline_matches_mgcv(reference, by_row):
    expected = reference("smoothers")["results"]["gam"]["cyclic_p_spline"]
    model, series = jsir.sir(transmission=jsir.Seasonal(26)), by_row("London", first=1)
    fit = jsir.fit(model, series, method=jsir.TSIR("linear"), fixed={"s_mean": 120000})
    table = fit.transmission[:26]
    log_beta = np.log(table["beta"] / series.columns["population"][:26])
    assert_allclose(log_beta, expected["log_beta"], atol=1e-4)
    errors = np.log(table["upper"] / table["beta"]) / 1.96
    assert_allclose(errors, expected["log_beta_se"], rtol=1e-3)
    assert_allclose(fit.details["smoothness"], expected["lambda"], rtol=1e-3)


@pytest.mark.parametrize(
    "method",
    [jsir.SI(replicates=0), jsir.TSIR(), pytest.param(jsir.Gradient(), marks=pytest.mark.slow)],
    ids=lambda m: m.name,
)
@pytest.mark.slow
def test_every_town_gives_a_result_or_a_reason(shared, method):
    for town in pd.read_csv(shared(TOWNS))["city"].unique():
        series = jsir.read(shared(TOWNS), where={"city": town})
        fit = jsir.fit(jsir.sir(), series, method=method, generation="13d")
        if np.mean(series.cases == 0) > 0.3:
            assert fit.status == "too_many_zeros", town
        elif town in ("London", "Birmingham", "Manchester"):
            assert fit.status == "ok", town
        if fit.status == "ok":
            assert 0.3 < fit.parameters["rho"].estimate < 0.8, town
            assert 3 < fit.parameters["R0"].estimate < 50 and fit.states["S"].min() > 0, town


@pytest.mark.parametrize(
    "method", [jsir.SI(smooth=0, replicates=0), jsir.TSIR()], ids=lambda m: m.name
)
def test_boston_with_its_gaps(shared, method):
    series = jsir.read(shared("measles_us_cities.csv"), where={"city": "Boston"})
    fit = jsir.fit(jsir.sir(), series, method=method, generation="14d")
    season = fit.season
    assert any("were filled" in warning for warning in fit.warnings)
    if method.name == "tsir":  # its R0 of 3.6 comes from 43 years of drift in cases over births
        assert fit.status == "not_identified" and fit.parameters["R0"].upper > 20
    else:
        assert fit.status == "ok" and 20 < fit.parameters["R0"].estimate < 30
    assert 0.45 < season["time"][np.nanargmin(season["mean"])] < 0.7  # the summer


@pytest.mark.slow
def test_three_centuries_of_smallpox(shared):
    table = pd.read_csv(shared("smallpox_london.csv"))

    def fit(rows, method):
        series = jsir.Series(
            rows["from"].to_numpy("datetime64[D]"),
            rows["smallpox"],
            births=rows["births"],
            duration=rows["nday"],
            time_marks="start",
        )
        return jsir.fit(jsir.sir(observe="mortality"), series, method=method, generation="22d")

    for method in (jsir.SI(replicates=0), jsir.TSIR()):
        whole = fit(table, method)
        assert whole.status != "ok" or np.isfinite(whole.transmission["beta"]).mean() > 0.5
        assert "R0" not in whole.parameters and any("no population" in w for w in whole.warnings)
    endemic = fit(table[table["from"].between("1700", "1800")], jsir.SI(replicates=0))
    assert endemic.status == "ok" and 0.07 < endemic.parameters["rho"].estimate < 0.16


@pytest.mark.slow
def test_three_methods_agree_on_londons_season():
    series, seasons = jsir.measles(), []
    for method in (jsir.SI(), jsir.TSIR(), jsir.Gaussian()):
        fit = jsir.fit(jsir.sir(), series, method=method, generation="13d", starts=1)
        season = over_cycles(series, fit.transmission["beta"], 365.2425)
        assert 205 < season["time"][np.nanargmin(season["mean"])] < 265, method.name
        seasons.append(season["mean"])
    assert np.corrcoef(seasons).min() > 0.75
