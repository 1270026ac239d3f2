"""Forecasts from counts, and their backtests. Most share two compiled kernels."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import OUTBREAK, Z, assert_coverage, simulated
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import jsir
from jsir.backtests._baseline import flat
from jsir.data import extended
from jsir.results import LEVELS
from jsir.workflow._signals import Counts, signals

STEPS, ROWS = 4, 120
SATURDAYS = np.datetime64("2022-09-03") + 7 * np.arange(ROWS + STEPS)
YEARS = np.arange(ROWS + STEPS) * 7 / 365.2425
SEASON = np.exp(1.5 * np.sin(2 * np.pi * YEARS))


def weekly(means, name="town", seed=0):
    cases = np.random.default_rng(seed).poisson(means[:ROWS])
    return jsir.Series(SATURDAYS[:ROWS], cases, name=name)


def versions(means, first=0.7):
    """Two places, whose last row is that share of what it becomes, published four days on."""
    final = np.random.default_rng(0).poisson(np.outer([1, 3], means[:ROWS]))
    entries = [
        (SATURDAYS[now] + 4, SATURDAYS[k], place, round(row[k] * (first if k == now else 1)))
        for place, row in zip(("01", "US"), final, strict=True)
        for now in range(ROWS - 20, ROWS)
        for k in range(0 if now == ROWS - 20 else now - 1, now + 1)
    ]
    return pd.DataFrame(entries, columns=["as_of", "date", "location", "value"])


def medians(result):
    return result.forecast["median"].to_numpy()


def assert_near(result, truth):
    """The forecast's own 95% range holds the truth, and is narrow enough to mean something."""
    table = result.forecast
    assert np.all((table["lower"] <= truth) & (truth <= table["upper"])), (table, truth)
    assert np.all(table["upper"] < 1.6 * table["lower"]), table


def test_the_season_and_its_holidays_are_learnt():
    usual = 5000 * SEASON
    found = jsir.forecast(weekly(usual), STEPS)
    assert found.status == "ok" and found.forecast["time"].tolist() == [*SATURDAYS[ROWS:]]
    assert_near(found, usual[ROWS:])
    holiday = np.arange(ROWS + STEPS) % 52 == (ROWS + 1) % 52
    shares = medians(jsir.forecast(weekly(usual * (1 - 0.2 * holiday)), STEPS)) / usual[ROWS:]
    assert shares[1] < 0.9 < shares[[0, 2, 3]].min()


def test_growth_goes_on_with_growing_doubt():
    means = 300 * np.exp(0.2 * np.maximum(np.arange(ROWS + STEPS) - (ROWS - 8), 0))
    table = jsir.forecast(weekly(means), STEPS).forecast
    assert table["median"][0] > means[ROWS - 1] and table["median"][1] > table["median"][0]
    assert np.all(np.diff(table["upper"] / table["lower"]) > 0)


def test_a_small_series_learns_from_the_others():
    """All turn upwards three rows from the end, which ten cases a week can hardly show."""
    shape = np.exp(0.25 * np.maximum(np.arange(ROWS + STEPS) - (ROWS - 4), 0))
    shape *= np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.1, len(shape))))
    small = [weekly(5 * shape, f"small {k}", k) for k in range(12)]
    together = jsir.forecast([*small, weekly(5000 * shape, "large", 12)], STEPS)[:-1]
    alone = [jsir.forecast(series, STEPS) for series in small]
    errors = [[np.abs(medians(x) - 5 * shape[ROWS:]).mean() for x in y] for y in (together, alone)]
    assert stats.ttest_rel(*errors, alternative="less").pvalue < 0.01


def test_low_first_reports_are_not_taken_for_a_fall():
    stack = jsir.read_stack(versions(2000 * SEASON), "location", versions="as_of")
    for result, size in zip(jsir.forecast(stack, STEPS), (2000, 6000), strict=True):
        assert_near(result, size * SEASON[ROWS:])


def test_intervals_cover_a_wandering_level():
    random = np.random.default_rng(0)
    logs = np.cumsum(random.normal(0, 0.1, (60, ROWS + STEPS)), axis=1)
    cases = random.poisson(500 * np.exp(logs))
    stack = [jsir.Series(SATURDAYS[:ROWS], x[:ROWS], name=str(k)) for k, x in enumerate(cases)]
    values = jsir.forecast(stack, STEPS).quantiles()["value"].to_numpy().reshape(-1, 23)
    scores = jsir.score(cases[:, ROWS:].ravel(), values)
    for step in (0, STEPS - 1):
        assert_coverage(scores["within_95"][step::STEPS])
        assert_coverage(scores["within_50"][step::STEPS], 0.5)


def test_awkward_series_get_a_forecast_or_a_status():
    usual = weekly(200 * SEASON)
    stack = [
        usual,
        jsir.Series(SATURDAYS[:ROWS], 0, name="none"),
        jsir.Series(SATURDAYS[: ROWS - 2], usual.cases[:-2], name="overdue"),
        jsir.Series(SATURDAYS[ROWS - 5 : ROWS], usual.cases[-5:], name="new"),
        jsir.Series(SATURDAYS[:ROWS], np.nan, name="blank"),
        jsir.Series(SATURDAYS[:ROWS], usual.cases / 1234.5, name="rate"),
    ]
    found = {x.series: x for x in jsir.forecast(stack, STEPS)}
    assert [x.status for x in found.values()] == [*["ok"] * 3, "few_reports", "bad_input", "ok"]
    assert not medians(found["none"]).any()
    assert found["overdue"].forecast["time"].tolist() == [*SATURDAYS[ROWS:]]
    rates, counts = 1234.5 * medians(found["rate"]), found["town"].forecast
    assert np.all((counts["q25"] < rates) & (rates < counts["q75"]))


@pytest.mark.parametrize("jump", [5, 35, 10_000])
def test_a_jump_from_no_cases_is_not_magnified(jump):
    counts = Counts.of([jsir.Series(range(6), [0, 0, 0, 0, 0, jump])], 6)
    found = signals(counts, np.arange(7) / 26, 1.0)
    assert abs(found.logs[0, -1] - np.log(jump)) < np.sqrt(found.noise[0, -1]) / 2


def test_rates_of_few_cases_are_forecast_as_their_counts():
    counts = weekly(1.5 * SEASON)
    rates = jsir.Series(SATURDAYS[:ROWS], counts.cases / 2.5, name=counts.name)
    one, other = (jsir.forecast(x, STEPS).quantiles()["value"] for x in (counts, rates))
    assert_allclose(2.5 * other, one, atol=1)  # a draw may fall to the next count


def test_missing_last_reports_are_told_of():
    cases = weekly(200 * SEASON).cases
    stack = [
        jsir.Series(SATURDAYS[:ROWS], np.append(cases[:-n], [np.nan] * n), name=str(n))
        for n in (1, 10)
    ]
    stack.append(jsir.Series(SATURDAYS[: ROWS - 10], cases[:-10], name="ended"))
    found = jsir.forecast(stack, STEPS)
    assert [x.status for x in found] == ["ok", "no_recent_reports", "ok"]
    for result, row in zip(found, (-2, -11, -11), strict=True):
        assert any(str(SATURDAYS[ROWS + row]) in x for x in result.warnings)
    with pytest.warns(jsir.ResultWarning, match="such as ended"):
        assert set(found.to_hub("inc")["location"]) == {"1", "10"}


def test_weeks_dated_by_their_start_suit_a_hub():
    cases = weekly(200 * SEASON).cases
    found = jsir.forecast(jsir.Series(SATURDAYS[:ROWS] - 6, cases, time_marks="start"), STEPS)
    with pytest.warns(jsir.ResultWarning, match="a day earlier"):
        table = found.to_hub("inc", str(SATURDAYS[ROWS]))
    assert table["target_end_date"][::23].tolist() == [*SATURDAYS[ROWS:]]
    assert table["horizon"][::23].tolist() == [0, 1, 2, 3]
    with pytest.raises(jsir.InputError, match="no whole number"):
        found.to_hub("inc", str(SATURDAYS[ROWS] + 3))
    with pytest.raises(jsir.InputError, match="target"):
        found.to_hub("")


@pytest.mark.parametrize("rule", ["MS", "ME", "2MS", "QS", "QE", "YS", "YE", "28D", "30D", "91D"])
@pytest.mark.parametrize("rows", [3, 14])
def test_rows_to_come_keep_to_the_calendar(rule, rows):
    dates = pd.date_range("2000-07-01", periods=rows + 5, freq=rule)
    whole = extended(jsir.Series(dates[:rows], 5), 5)
    assert whole.clock.labels(whole.times).tolist() == [*dates.date]


def test_days_without_a_report_are_not_scored():
    cases = weekly(2000 * SEASON).cases.copy()
    cases[-6:-4] = 0
    found = jsir.backtest(jsir.Series(SATURDAYS[:ROWS], cases), STEPS, dates=[SATURDAYS[ROWS - 8]])
    assert found.scores["wis"].isna().tolist() == [False, True, True, False]
    assert any("2 reports are not scored" in x for x in found.warnings)


def test_totals_are_not_scored_against_new_cases():
    """Their first rows only rise, as do those of new cases in an outbreak."""
    new = np.append(np.round(5 * 1.3 ** np.arange(12)), weekly(100 * SEASON).cases[12:])
    table = pd.DataFrame({"date": SATURDAYS[:ROWS], "cases": new.cumsum()})
    dates = SATURDAYS[[3, ROWS - 8]]
    found = jsir.backtest(table, STEPS, dates=dates)
    assert set(found.scores["as_of"]) == {pd.Timestamp(dates[1])}
    assert any("`cumulative`" in x for x in found.warnings)


@pytest.mark.parametrize("versioned", [True, False])
def test_later_data_change_no_forecast(versioned):
    table, date = versions(300 * SEASON), str(SATURDAYS[ROWS - 8] + 4)
    options = {"by": "location", "dates": [date, str(SATURDAYS[ROWS - 2] + 4)]}
    if versioned:
        options["versions"], later = "as_of", table["as_of"] > date
    else:
        table = table.drop_duplicates(["location", "date"], keep="last").drop(columns="as_of")
        later = table["date"] > date
    changed = table.assign(value=table["value"].mask(later, 7 * table["value"] + 1))
    one, other = (jsir.backtest(x, STEPS, **options).quantiles() for x in (table, changed))
    early = one["as_of"] == date
    assert_frame_equal(one[early], other[early])
    assert (one["value"] < other["value"])[~early].all()

    known = jsir.read_stack(table[~later], "location", versions=options.get("versions"))
    assert jsir.forecast(known, STEPS).quantiles()["value"].tolist() == [*one["value"][early]]


def test_the_baseline_walks_on_from_the_last_report():
    cases = 10_000 + np.cumsum(np.random.default_rng(0).normal(0, 10, 2000))
    spreads = flat(jsir.Series(range(2000), cases), 4) - cases[-1]
    error = np.sqrt(2 * LEVELS * (1 - LEVELS) / 2000) / stats.norm.pdf(stats.norm.ppf(LEVELS))
    assert np.all(
        abs(spreads / 10 / np.sqrt([[1], [2], [3], [4]]) - stats.norm.ppf(LEVELS)) < Z * error
    )

    days = np.datetime64("2024-01-01") + np.arange(70)
    week = [5, 9, 9, 9, 9, 2, 1]
    assert_allclose(flat(jsir.Series(days, week * 10), 9), np.tile([*week, 5, 9], (23, 1)).T)


@pytest.fixture
def file(csv):
    return csv(versions(300 * SEASON).to_csv(index=False))


READ = f"--by location --versions as_of --generation 3d --steps {STEPS}"


def test_the_command_forecasts_a_file(command, file, tmp_path):
    paths = {"quantiles": tmp_path / "out/q.csv", "hub": tmp_path / "hub", "out": tmp_path / "out"}
    flags = [x for name, path in paths.items() for x in (f"--{name}", path)]
    date = SATURDAYS[ROWS - 3]
    status, out, _ = command(f"forecast {READ} --as-of {date + 4} --target inc", file, *flags)
    assert (
        status == 0
        and "2 ok" in out
        and "<h2>Forecasts" in (paths["out"] / "report.html").read_text()
    )
    table, hub = (pd.read_csv(paths[x], dtype=str) for x in ("quantiles", "hub"))
    assert list(table) == ["series", "time", "step", "level", "value"]
    assert jsir.load(paths["out"]).quantiles()["value"].tolist() == [*table["value"].astype(float)]
    assert hub.iloc[-1].to_dict() == {
        **{"reference_date": str(date + 7), "target": "inc", "horizon": "3"},
        **{"target_end_date": str(date + 28), "location": "US", "output_type": "quantile"},
        **{"output_type_id": "0.99", "value": table["value"].iloc[-1].removesuffix(".0")},
    }
    assert hub["location"][0] == "01" and hub["output_type_id"][:23].tolist() == [
        f"{x:g}" for x in LEVELS
    ]


def test_the_command_scores_past_forecasts(command, file, tmp_path):
    out = tmp_path / "scores"
    status, text, _ = command(
        f"backtest {READ} --since {SATURDAYS[ROWS - 8]} --json --out", out, file
    )
    summary = pd.DataFrame(json.loads(text)["summary"]).set_index("step")
    scores, quantiles = (pd.read_csv(out / f"{name}.csv") for name in ("scores", "quantiles"))
    assert status == 0 and (out / "backtest.png").stat().st_size > 10_000
    # Seven dates of two places; the last row is still filling, and is not scored.
    assert summary["forecasts"].tolist() == [12, 10, 8, 6, 36]
    again = jsir.score(scores["observed"], quantiles["value"].to_numpy().reshape(-1, 23))["wis"]
    assert_allclose(scores["wis"], again)
    relative = again.sum() / scores["baseline"].sum()
    assert summary["relative"]["all"] == pytest.approx(relative) and relative < 0.5


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ("forecast --steps 0", "--steps"),
        ("forecast --steps 2 --target inc", "--hub"),
        ("forecast --steps 2 --hub h.csv", "dates"),
        ("forecast --steps 2 --quantiles cases.csv", "overwritten"),
        ("forecast --steps 2 --quantiles no/q.csv", "folder that exists"),
        ("forecast --steps 2 --method tsir --generation 1", "no model of the reports"),
        ("forecast --steps 2 --to 2", "at least 3"),
        ("forecast --steps 2 --quantiles q.parquet", "writes CSV"),
        ("forecast --steps 2 --quantiles o/forecast.csv --out o", "overwritten"),
        ("forecast --steps 2 --period 1", "two rows or more"),
        ("backtest --steps 2 --hub o/scores.csv --out o", "overwritten"),
        ("backtest --steps 2 --dates 20,40", "none that is later"),
        ("backtest --steps 2 --dates 5 --every 2", "without --since"),
        ("backtest --steps 2 --since 99", "not 0"),
        ("backtest --steps 2 --dates 1,2", "No forecast could be made"),
        ("backtest --steps 2 --late 0.5,0.5", "--versions"),
    ],
)
def test_bad_input(command, csv, words, error, monkeypatch):
    path = csv(
        pd.DataFrame({"time": range(1, 31), "cases": 50 + np.arange(30) % 3}).to_csv(index=False)
    )
    monkeypatch.chdir(path.parent)
    status, _, err = command(words, path)
    assert status == 2 and error in err, err


def test_a_released_fit_gives_the_quantiles(command, tmp_path):
    saved, path = Path(__file__).parents[1] / "saved/1/forecast", tmp_path / "q.csv"
    assert command("forecast --steps 2 --quantiles", path, saved)[0] == 0
    values = pd.read_csv(path).pivot(index="level", columns="step", values="value")
    was = jsir.load(saved)[0].forecast
    assert values.shape == (23, 2) and (values.diff()[1:] >= 0).all(axis=None)
    assert np.all(
        (was["q25"][:2] <= values.loc[0.5].to_numpy())
        & (values.loc[0.5].to_numpy() <= was["q75"][:2])
    )


@pytest.mark.slow
def test_a_model_is_fitted_at_each_date():
    series = simulated(jsir.sir(), OUTBREAK, 20)
    fit = {"method": jsir.Gaussian(), "fixed": {"gamma": 1.0, "population": 1e5}}
    found = jsir.backtest(series, 2, dates=[12, 15], model=jsir.sir(), fit=fit)
    past = jsir.Series(series.times[:12], series.cases[:12])
    alone = jsir.forecast(jsir.fit(jsir.sir(), past, **fit), 2)
    assert_allclose(found.scores["median"][:2], medians(alone), rtol=0.01)
    assert found.summary["relative"]["all"] < 1
