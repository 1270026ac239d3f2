import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jsir
from jsir.data import Clock


def test_usual_columns_are_found(csv):
    series = jsir.read(csv("Date,Cases,Births,Pop\n2020-01-08,5,2,100\n2020-01-01,3,1,100\n"))
    assert series.cases.tolist() == [3, 5] and series.columns["births"].tolist() == [1, 2]
    assert series.clock == Clock("day", dates=True) and series.interval == 7
    assert series.clock.text(series.start) == "2019-12-25"


def test_an_absent_row_is_missing_and_not_zero(csv):
    series = jsir.read(csv("time,cases,births\n1,3,10\n2,NA,10\n3,4,10\n6,9,40\n7,0,40\n"))
    np.testing.assert_array_equal(series.cases, [3, np.nan, 4, np.nan, np.nan, 9, 0])
    assert series.columns["births"].tolist() == [10, 10, 10, 20, 30, 40, 40]
    assert "2 absent rows" in series.notes[0]


@given(st.sets(st.integers(3, 60)), st.sampled_from([1, 7, 1 / 52, 0.25]), st.randoms())
def test_rows_land_in_their_intervals(kept, unit, random):
    rows = [*range(-60, 3), *kept]
    random.shuffle(rows)
    series = jsir.Series(np.round(np.array(rows) * unit, 6), np.array(rows) + 60)
    seen = ~np.isnan(series.cases)
    assert seen.sum() == len(rows)
    np.testing.assert_array_equal(series.cases[seen], np.flatnonzero(seen))


def test_uneven_records_that_open_their_intervals():
    series = jsir.Series([0, 7, 11, 25], [1, 2, 3, 4], duration=[7, 4, 7, 7], time_marks="start")
    assert series.times.tolist() == [7, 11, 18, 25, 32]
    np.testing.assert_array_equal(series.cases, [1, 2, 3, np.nan, 4])


def test_selection_is_inclusive(csv):
    rows = "".join(f"{town},{t},{t}\n" for town in "ab" for t in range(1, 9))
    series = jsir.read(csv("town,week,cases\n" + rows), where={"town": "b"}, start=3, end=6)
    assert (series.name, series.cases.tolist(), series.clock.unit) == ("b", [3, 4, 5, 6], "week")


def test_durations_convert_to_the_clock():
    years, _ = Clock.of([1950.0, 1950.04, 1950.08], None)
    assert years.decimal_years and years.duration("13d", "x") == pytest.approx(13 / 365.2425)
    assert Clock("day").duration("2w", "x") == 14
    with pytest.raises(jsir.InputError, match="time_unit"):
        Clock().duration("2w", "x")


def test_yearly_births_are_spread_over_the_year(csv):
    days = np.arange("2000-01-02", "2002-01-02", dtype="datetime64[D]")
    cases = csv("date,cases\n" + "".join(f"{day},1\n" for day in days))
    yearly = csv("year,births,population\n2000,366,1000\n2001,730,2000\n", "yearly.csv")
    series = jsir.read(cases, demography=yearly)
    np.testing.assert_allclose(series.columns["births"], [1] * 366 + [2] * 365)
    assert series.columns["population"][[0, -1]].tolist() == [1000, 2000]
    with pytest.raises(jsir.InputError, match="covers 2000 to 2000"):
        jsir.read(cases, demography=csv("year,births\n2000,366\n", "short.csv"))


def test_deaths_reconcile_births_with_the_population():
    t = np.arange(100.0)
    people = 1e6 * np.exp(0.001 * t)
    series = jsir.Series(t, 0, population=people, births=0.003 * people * np.exp(-0.0005))
    assert series.death_rate() == pytest.approx(0.002, rel=1e-5)


def test_bundled_london_blanks_its_known_error():
    london = jsir.measles()
    assert london.clock.labels(london.times[np.isnan(london.cases)]).astype(str).tolist() == [
        "1955-08-26"
    ]
    assert london.clock.text(london.times[-1]).startswith("1964-12")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("time,cases\n1,2\n2,x\n", {}, "'x' in line 3"),
        ("time,cases\n1,2\n\n2,-1\n", {}, "line 4 .* negative"),
        ("time,cases\n1,2\n1,3\n", {}, "repeated"),
        ("time,cases\n1,2\n2,inf\n", {}, "infinite"),
        ("time,cases\n1,2\n,3\n", {}, "line 3"),
        ("date,cases\n2020-02-28,2\n2020-02-30,3\n", {}, "'2020-02-30' in line 3"),
        ("time,cases\n1,2\n2,30\n", {"population": 10}, "line 3 .* larger than the population"),
        ("time,cases\n1,2\n2,3\n", {"cases": "case"}, "did you mean 'cases'"),
        ("time,cases\n1,2\n2,3\n", {"start": 5}, "No row lies"),
        ("time,cases\n1,2\n2,3\n3,1\n1e12,1\n", {}, "line 5 .* longest gap"),
        ("time,a,b\n1,2,2\n2,3,3\n", {}, "option `cases`"),
        ("time,cases,cases\n1,2,2\n2,3,3\n", {}, "two columns"),
        ("time,cases\n", {}, "no rows"),
        ("", {}, "no header"),
    ],
)
def test_bad_files_are_refused_with_the_place(csv, text, options, message):
    with pytest.raises(jsir.InputError, match=message):
        jsir.read(csv(text), **options)


def test_yearly_births_in_weekly_rows_are_noticed():
    series = jsir.Series([1, 2, 3], [4, 5, 6], births=2000, population=1e5, time_unit="week")
    assert "not yearly totals" in series.notes[0]
