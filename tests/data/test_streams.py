"""Further columns of reports, in a series and in a file."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import jsir
from jsir.data import COMPLETE, TESTED, WINDOW, extended, from_record, perturbed, record, stacked
from jsir.outline import PLAIN_SIR, Given, examined
from jsir.results._json import encoded

DAYS = pd.date_range("2021-03-01", periods=42).strftime("%Y-%m-%d")
RANDOM = np.random.default_rng(0)
CASES, DEATHS = (RANDOM.poisson(x / np.cosh((np.arange(42) - 22) / 14)) for x in (400, 30))
SUNDAYS = np.arange(42) % 7 == 6
WEEKLY = np.where(SUNDAYS, np.convolve(DEATHS, np.ones(7))[:42], np.nan)


def read(columns, **options):
    text = pd.DataFrame({"date": DAYS} | columns).to_csv(index=False)
    return jsir.read(io.StringIO(text), **options)


def test_each_column_is_judged_for_itself():
    columns = {"cases": CASES, "deaths": np.cumsum(DEATHS)}
    series = read(columns, streams={"deaths": "gamma(20d,8d)"}, delays="gamma(5d,2d)")
    deaths = series.streams["deaths"]
    np.testing.assert_array_equal(series.cases, CASES)
    np.testing.assert_array_equal(deaths.cases[1:], DEATHS[1:])
    means = [x.delays @ np.arange(len(x.delays)) for x in (series, deaths)]
    np.testing.assert_allclose(means, [5, 20])
    assert any(note.startswith("In 'deaths': ") and "totals" in note for note in series.notes)


@pytest.mark.parametrize("totals", [False, True])
def test_weekly_deaths_beside_daily_cases_are_sums(totals):
    given = np.where(SUNDAYS, np.cumsum(DEATHS), np.nan) if totals else WEEKLY
    columns = {"cases": np.cumsum(CASES) if totals else CASES, "deaths": given}
    series = read(columns, streams="deaths", cumulative=totals)
    deaths = series.streams["deaths"]
    np.testing.assert_array_equal(deaths.cases[7:], WEEKLY[7:])
    np.testing.assert_array_equal(deaths.columns[WINDOW][7:], np.where(SUNDAYS, 7, 1)[7:])
    assert any("every 7 rows" in note for note in series.notes)


@pytest.mark.parametrize("totals", [False, True])
def test_the_main_counts_may_be_the_weekly_ones(totals):
    given = np.where(SUNDAYS, np.cumsum(DEATHS), np.nan) if totals else WEEKLY
    streams = {"cases": {"cumulative": False}}
    columns = {"cases": CASES, "deaths": given}
    series = read(columns, cases="deaths", streams=streams, cumulative=totals)
    np.testing.assert_array_equal(series.cases[7:], WEEKLY[7:])
    np.testing.assert_array_equal(series.columns[WINDOW][7:], np.where(SUNDAYS, 7, 1)[7:])
    np.testing.assert_array_equal(series.streams["cases"].cases, CASES)


def test_a_lost_week_does_not_lengthen_the_next():
    given = np.where(np.arange(42) == 20, np.nan, WEEKLY)
    deaths = read({"cases": CASES, "deaths": given}, streams="deaths").streams["deaths"]
    np.testing.assert_array_equal(deaths.cases, given)
    assert deaths.columns[WINDOW].max() == 7


@pytest.mark.parametrize(("name", "options"), [("deaths", {"absent": "missing"}), ("in_bed", {})])
def test_spaced_counts_that_are_no_sums(name, options):
    stream = read({"cases": CASES, name: WEEKLY}, streams=name, **options).streams[name]
    assert WINDOW not in stream.columns
    np.testing.assert_array_equal(stream.cases, WEEKLY)


def test_a_shifted_and_an_extra_report_cover_the_rows_since_the_last():
    at = np.array([6, 13, 21, 27, 28, 34, 41])
    given = np.full(42, np.nan)
    given[at] = np.diff(np.cumsum(DEATHS)[at], prepend=0)
    deaths = read({"cases": CASES, "deaths": given}, streams="deaths").streams["deaths"]
    np.testing.assert_array_equal(deaths.columns[WINDOW][at], np.diff(at, prepend=-1))


@pytest.mark.parametrize(
    "options", [{"as_of": "2021-03-09"}, {"start": "2021-04-03"}, {"absent": "zero"}]
)
def test_no_cut_or_rule_changes_what_a_weekly_report_is(options):
    series = read({"cases": CASES, "deaths": WEEKLY}, streams="deaths", **options)
    deaths = series.streams["deaths"]
    assert set(deaths.columns[WINDOW][~np.isnan(deaths.cases)]) == {7}


def test_a_time_that_opens_its_week():
    given = np.roll(WEEKLY, -6)
    series = read({"cases": CASES, "deaths": given}, streams="deaths", time_marks="start")
    np.testing.assert_array_equal(series.streams["deaths"].cases, WEEKLY)


def test_reports_on_no_schedule_are_doubted():
    given = np.where(np.isin(np.arange(42), [2, 7, 19, 22, 35]), DEATHS, np.nan)
    series = read({"cases": CASES, "deaths": given}, streams="deaths")
    assert "unclear_counts" in dict(series.problems).values()


def test_a_column_that_ends_early_gets_no_zeros():
    given = np.where((np.arange(42) > 35) | (np.arange(42) == 3), np.nan, DEATHS)
    deaths = read({"cases": CASES, "deaths": given}, streams="deaths", absent="zero")
    counts = deaths.streams["deaths"].cases
    assert counts[3] == 0 and np.isnan(counts[36:]).all()


def test_a_window_is_for_its_own_column():
    rolling = np.convolve(CASES, np.ones(7))[:42]
    streams = {"deaths": None, "visits": {"window": 7}}
    series = read(
        {"cases": rolling, "deaths": DEATHS, "visits": rolling}, streams=streams, window=7
    )
    np.testing.assert_array_equal(series.streams["deaths"].cases, DEATHS)
    np.testing.assert_array_equal(series.streams["visits"].cases, series.cases)


def test_versions_of_weekly_reports_and_of_surveys():
    """Deaths fill in over six days, and a revision of them leaves the cases blank."""
    rows = []
    for k, day in enumerate(DAYS):
        rows.append((day, day, CASES[k], 25 if SUNDAYS[k] else None, 10, 100))
        for age in range(1, 6 if SUNDAYS[k] else 0):
            rows += [
                (day, later, None, 25 * (age + 1), None, None) for later in DAYS[k + age :][:1]
            ]
    table = pd.DataFrame(rows, columns=["date", "as_of", "cases", "deaths", "pos", "n"])
    series = jsir.read(table, versions="as_of", streams="deaths", surveys={"pos": "n"})
    np.testing.assert_array_equal(series.cases, CASES)
    assert series.streams["deaths"].columns[COMPLETE][-1] == pytest.approx(1 / 6, abs=0.02)
    assert series.streams["pos"].columns.keys() == {TESTED}


def test_a_suppressed_survey_keeps_its_number_tested():
    positives = np.where(np.arange(42) == 5, "<5", "12")
    series = read({"cases": CASES, "pos": positives, "n": 100}, surveys={"pos": "n"})
    assert (series.streams["pos"].columns[TESTED] == 100).all()


def test_one_window_for_a_blank_stream_is_a_schedule():
    deaths = jsir.Series(DAYS, CASES).with_stream("deaths", np.nan, window=7).streams["deaths"]
    np.testing.assert_array_equal(deaths.columns[WINDOW], np.where(SUNDAYS, 7, 1))


def test_the_command_gives_each_stream_its_options(command, csv):
    table = pd.DataFrame({"date": DAYS, "cases": CASES, "deaths": WEEKLY, "H": WEEKLY})
    path, streams = csv(table.to_csv(index=False)), "--stream deaths --stream H"
    printed = command(f"inspect {streams} --absent deaths=missing --json", path)[1]
    notes = json.loads(printed)["series"][0]["warnings"]
    assert [note.split("'")[1] for note in notes if "every 7 rows" in note] == ["H"]
    status, _, error = command(f"inspect {streams} --window other=7", path)
    assert status == 2 and "'other' in --window" in error


def test_a_stream_is_not_taken_for_the_main_counts():
    series = read({"deaths": DEATHS, "admitted": CASES}, streams="deaths")
    np.testing.assert_array_equal(series.cases, CASES)


def test_a_survey_has_its_numbers_tested():
    tested = np.where(SUNDAYS, 500.0, np.nan)
    series = read({"cases": CASES, "pos": np.where(SUNDAYS, np.arange(42), np.nan), "n": tested},
                  surveys={"pos": "n"})  # fmt: skip
    survey = series.streams["pos"]
    np.testing.assert_array_equal(survey.cases[SUNDAYS], np.arange(6, 42, 7))
    np.testing.assert_array_equal(survey.columns[TESTED], np.nan_to_num(tested))
    assert WINDOW not in survey.columns


def test_a_fault_in_one_series_stream_spares_the_others():
    table = pd.DataFrame({"date": DAYS, "cases": CASES, "deaths": DEATHS.astype(str)})
    both = pd.concat([table.assign(town="a"), table.assign(town="b")], ignore_index=True)
    both.loc[50, "deaths"] = "several"
    good, bad = jsir.read_stack(both, by="town", streams="deaths")
    np.testing.assert_array_equal(good.streams["deaths"].cases, DEATHS)
    assert bad.reason.startswith("In 'deaths'") and "several" in bad.reason


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"streams": "death"}, "deaths"),
        ({"streams": "cases", "cases": "cases"}, "main counts"),
        ({"streams": {"deaths": "gamma(3d"}}, "In 'deaths'"),
        ({"streams": ["deaths", "Deaths"]}, "holds the stream"),
        ({"streams": {"deaths": {"windows": 7}}}, "window"),
        ({"streams": 3}, "option `streams`"),
        ({"surveys": {"cases": "deaths"}, "cases": "other"}, "more positives than people tested"),
        ({"streams": "deaths", "line_list": True}, "cannot go together"),
    ],
)
def test_what_the_reader_refuses(options, words):
    with pytest.raises(jsir.InputError, match=words):
        read({"cases": CASES, "deaths": DEATHS, "other": CASES}, **options)


@pytest.mark.parametrize(
    ("counts", "options", "words"),
    [
        (DEATHS[1:], {}, "42 times but 41"),
        (-DEATHS, {}, "negative"),
        (DEATHS, {"window": 7}, "would sum rows"),
        (WEEKLY, {"window": 8}, "would sum rows"),
        (WEEKLY, {"window": 1.5}, "whole numbers"),
        (DEATHS / 100, {"tested": 100}, "not a count"),
        (DEATHS, {"tested": np.nan}, "no number tested"),
    ],
)
def test_what_a_series_refuses(counts, options, words):
    with pytest.raises(jsir.InputError, match=f"In 'deaths'.*{words}"):
        jsir.Series(DAYS, CASES).with_stream("deaths", counts, **options)


@pytest.fixture
def series():
    both = jsir.Series(DAYS, CASES)
    return both.with_stream("deaths", WEEKLY, window=7, delays="gamma(9d+-1d,3d)")


def test_streams_are_saved_padded_cut_and_extended(series):
    again = from_record(json.loads(encoded(record(series))), CASES, series.name).streams["deaths"]
    np.testing.assert_array_equal(again.cases, WEEKLY)
    np.testing.assert_array_equal(again.delays, series.streams["deaths"].delays)
    assert stacked([series, series], 48).streams["deaths"].columns[WINDOW].shape == (2, 48)
    assert len(series.with_reporting(as_of="2021-03-20").streams["deaths"]) == 20
    later = extended(series, 3).streams["deaths"]
    assert np.isnan(later.cases[42:]).all() and (later.columns[WINDOW][42:] == 1).all()
    np.testing.assert_array_equal(series.to_pandas()["reports_deaths"], WEEKLY)


def test_doubt_about_a_streams_delay_is_passed_on(series):
    (pair,) = perturbed(series)
    delays = [x.streams["deaths"].delays for x in pair]
    np.testing.assert_allclose([x @ np.arange(len(x)) for x in delays], [8, 10])


def test_each_stream_is_screened():
    week = np.tile([1.3, 1.2, 1.2, 1.1, 1.1, 0.7, 0.4], 6)
    series = jsir.Series(DAYS, CASES).with_stream("visits", np.round(3 * CASES * week))
    details = examined(series, Given.of(PLAIN_SIR, series, {}, [])).screening.details
    assert "weekdays" not in details
    np.testing.assert_allclose(details["streams"]["visits"]["weekdays"]["last"], week[:7], atol=0.1)


def test_leading_zeros_stay_while_another_stream_has_cases():
    late = np.where(np.arange(42) < 25, 0, CASES)
    alone = jsir.Series(range(42), late)
    both = alone.with_stream("deaths", np.where(np.arange(42) < 5, 0, DEATHS))
    skipped = [examined(x, Given.of(PLAIN_SIR, x, {}, [])).skipped for x in (alone, both)]
    assert skipped == [25, 5]
