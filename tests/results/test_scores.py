"""Scores, and the tables of quantiles that they and the hubs take."""

import numpy as np
import pandas as pd
import pytest
import scoringrules
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import jsir
from jsir.results import COLUMNS, LEVELS, summarised


@given(st.integers(0, 2**32), st.sampled_from([LEVELS, np.array([0.1, 0.25, 0.75, 0.9])]))
def test_the_score_is_that_of_scoringrules(seed, levels):
    random = np.random.default_rng(seed)
    observed = random.poisson(random.gamma(1, 30, 20)).astype(float)
    quantiles = np.sort(random.poisson(random.gamma(3, 10, (20, len(levels))))).astype(float)
    found = jsir.score(observed, quantiles, levels)
    assert_allclose(found["wis"], scoringrules.crps_quantile(observed, quantiles, levels))
    parts = found[["dispersion", "overprediction", "underprediction"]]
    assert_allclose(parts.sum(axis=1), found["wis"])

    lower, upper = quantiles[:, levels == 0.25], quantiles[:, levels == 0.75]
    alone = jsir.score(observed, np.hstack([lower, upper]), [0.25, 0.75])
    interval = scoringrules.interval_score(observed, lower[:, 0], upper[:, 0], 0.5)
    assert_allclose(alone["wis"], np.ravel(interval) / 4)
    assert found["within_50"].tolist() == (alone["wis"] == alone["dispersion"]).tolist()


def test_a_sure_forecast_scores_its_error_and_a_missing_report_nothing():
    found = jsir.score([3, 12, np.nan], np.full((3, 23), 10))
    assert_allclose(found["overprediction"], [7, 0, np.nan])
    assert_allclose(found["underprediction"], [0, 2, np.nan])
    assert found.iloc[2].isna().all()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1], [[3, 2, 1]], [0.1, 0.5, 0.9]), "row 1 fall"),
        (([1], [[1, 2, 3]], [0.1, 0.5, 0.8]), "pair off"),
        (([1], [[1, 2, 3]], [10, 50, 90]), "pair off"),
        (([1, 2], [[1, 2, 3]], [0.1, 0.5, 0.9]), "2 by 3"),
        ((["many"], [[1]], [0.5]), "as numbers"),
    ],
)
def test_what_cannot_be_scored(arguments, words):
    with pytest.raises(jsir.InputError, match=words):
        jsir.score(*arguments)


def ahead(times, name="01"):
    """A forecast of all but the first time, whose quantile at a level is 1,000 times that."""
    times = np.array(times, "datetime64[D]" if isinstance(times[0], str) else float)
    table = summarised(np.tile(np.arange(1.0, 1001), (len(times) - 1, 1)))
    forecast = {"time": times[1:], **dict(zip(COLUMNS, table, strict=True))}
    fitted = {"time": times[:1], "cases": np.ones(1)}
    return jsir.Result(name, "ensemble", "day", [], fitted=fitted, forecast=forecast)


WEEKS = ["2024-12-14", "2024-12-21", "2024-12-28"]


def test_each_level_has_its_own_quantile():
    table = ahead(WEEKS).quantiles()
    assert list(table) == ["series", "time", "step", "level", "value"]
    assert table["step"].tolist() == [1] * 23 + [2] * 23
    assert_allclose(table["value"], 1000 * table["level"], atol=1)


@pytest.mark.parametrize(
    ("times", "reference", "horizons"),
    [
        (WEEKS, None, [0, 1]),
        (WEEKS, "2024-12-28", [-1, 0]),
        (WEEKS, "2024-12-14", [1, 2]),
        (["2024-12-31", "2025-01-31", "2025-02-28", "2025-03-31"], None, [0, 1, 2]),
        (["2024-12-30", "2024-12-31", "2025-01-01"], None, [0, 1]),
    ],
)
def test_horizons_count_rows_from_the_reference_date(times, reference, horizons):
    table = ahead(times).to_hub("inc", reference)
    assert table["horizon"].unique().tolist() == horizons and table["value"].dtype == int
    assert set(table["reference_date"]) == {pd.Timestamp(reference or times[1])}


@pytest.mark.parametrize(
    ("results", "reference", "words"),
    [
        ([ahead([1, 2])], None, "by date"),
        ([ahead(WEEKS)], "2024-12-18", "no whole number of rows"),
        ([ahead(WEEKS)], "2024", "such as 2024-12-21"),
        ([ahead(WEEKS)] * 2, None, "several"),
        ([jsir.Result("a", "gaussian", "day", [])], None, "no forecast"),
    ],
)
def test_what_a_hub_cannot_take(results, reference, words):
    with pytest.raises(jsir.InputError, match=words):
        jsir.Results(results).to_hub("inc", reference)
