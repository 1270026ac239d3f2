import numpy as np
import pytest
from helpers import SEASONAL, Z, simulated

import jsir

KNOWN = {name: SEASONAL[name] for name in ("gamma", "mu", "population")}


@pytest.fixture(scope="module")
def series():
    return simulated(jsir.sir(transmission=jsir.Sinusoid(26)), SEASONAL, 234)


@pytest.mark.slow
def test_a_spline_recovers_the_season(series):
    fit = jsir.fit(jsir.sir(transmission=jsir.Seasonal(26)), series, fixed=KNOWN)
    table = fit.transmission
    truth = SEASONAL["beta"] * (1 + 0.15 * np.cos(2 * np.pi * table["time"] / 26))
    errors = 1.96 * np.log(table["beta"] / truth) / np.log(table["upper"] / table["beta"])
    assert (fit.method, fit.status) == ("gaussian", "ok") and np.abs(errors).max() < Z
    assert np.corrcoef(table["beta"], truth)[0, 1] > 0.95
    assert 2 < fit.details["shape_degrees_of_freedom"] < 11


@pytest.mark.slow
def test_recurrence_without_births_is_named(series):
    model = jsir.sir(transmission=jsir.Sinusoid(26))
    fixed = {"gamma": 1, "population": 5e6, "rho": 0.7, "noise": 0}
    options = {"fixed": fixed, "starts": 1, "intervals": "none"}
    assert jsir.fit(model, series, method=jsir.Gaussian(), **options).status == "no_births"
    found = jsir.fit(model, series, **options)
    assert "births are not known" in found.warnings[0]
    # Births follow from the total of 234 reports, each with an error of a third.
    assert found.parameters["mu"].estimate == pytest.approx(SEASONAL["mu"], rel=Z * 0.03)


@pytest.mark.slow
def test_the_higher_of_londons_two_peaks_is_found():
    weekly = jsir.measles()
    pairs = len(weekly) // 2

    def summed(x):
        return x[: 2 * pairs].reshape(pairs, 2).sum(axis=1)

    series = jsir.Series(
        weekly.clock.labels(weekly.times[1::2]),
        summed(weekly.cases),
        births=summed(weekly.columns["births"]),
        population=weekly.columns["population"][1::2],
    )
    fit = jsir.fit(
        jsir.sir(), series, method=jsir.Gaussian(), generation="13d", starts=1, intervals="none"
    )
    assert fit.loglik > -3376  # the other peak is at -3380.6
