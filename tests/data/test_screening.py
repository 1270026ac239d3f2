import json

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from outbreaks import MONDAY, SHAPES, WEEK, carried, clean, dated, held_up, noisy, wave

import jsir
from jsir.data import (
    COMPLETE,
    PUBLISHED,
    WEEKDAY,
    WINDOW,
    Clock,
    Law,
    extended,
    from_record,
    record,
    screened,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
T = np.arange(100)
RUNS = 20


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def date(row, step=1):
    return str(MONDAY + step * row)


def late(rng, cases, law):
    ages = np.arange(len(cases))[::-1]
    return rng.binomial(cases.astype(int), Law.of(law, Clock("day"), 1, "late").within(ages, 1))


@pytest.mark.parametrize(("step", "lengths"), [(1, [21, 35, 100, 150]), (7, [14, 30, 52])])
def test_clean_series_seldom_draw_a_warning(rng, step, lengths):
    found = [
        screened(dated(clean(rng, shape, rng.choice(lengths), size, step), step))
        for shape in SHAPES
        for size in (3, 10, 50, 0, -20) * 15
    ]
    # At a true rate of 1%, more than 8 of 300 has a chance of 0.4%.
    assert sum(bool(x.problems) for x in found) <= 8
    assert sum("weekdays" in x.details for x in found) <= 8


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("growth", [0.15, 0.3])
def test_a_sharp_peak_is_real(rng, step, growth):
    rows = np.arange(40 if step == 1 else 15)
    mean = 1e6 * np.exp(-growth * step**0.7 * np.abs(rows - len(rows) // 2))
    assert not screened(dated(noisy(rng, mean, 0), step)).problems


@pytest.mark.parametrize("town", ["London", "Sheffield", "Bristol", "Hastings", "Halesworth"])
def test_measles_is_left_nearly_alone(town):
    assert sum(map(len, screened(jsir.measles(town)).details.values())) <= 3


def test_short_or_unitless_series_are_not_looked_at():
    cases = np.where(T == 50, 9000, 100)
    for series in (jsir.Series(T, cases), dated(cases[45:55]), dated(cases, 30)):
        assert screened(series).series is series


@pytest.mark.parametrize("peak", [40, 3000])
@pytest.mark.parametrize(
    "closed",
    [T % 7 > 4, T % 7 == 6, np.isin(T % 7, [1, 4, 5]) & (T < 99), (T % 7 > 4) & (T > 45)],
    ids=["weekends", "sundays", "three days", "from midway"],
)
def test_closed_days_are_pooled(rng, closed, peak):
    cases = carried(noisy(rng, wave(peak=peak) + 1), closed)
    series, problems, _ = screened(dated(cases))
    assert np.isnan(series.cases[closed]).all() and np.isnan(series.cases[~closed]).sum() <= 2
    assert np.nansum(series.cases) == cases.sum()
    assert series.columns[WINDOW][~np.isnan(series.cases)].sum() == 100
    assert_array_equal(series.columns[PUBLISHED], cases)
    assert "carried" in problems[0][0] and all(status is None for _, status in problems)


def test_holidays_join_weekends_and_the_last_weekend_is_missing(rng):
    closed = ((T % 7 > 4) | (T == 42) | (T == 58))[:98]
    series, _, details = screened(dated(carried(noisy(rng, wave(98)), closed)))
    assert_array_equal(np.isnan(series.cases), closed)
    assert series.columns[WINDOW][[43, 49, 59]].tolist() == [4, 3, 2] and series.widest == 4
    assert details["zeros"] == [date(96), date(97)]


def test_weekends_that_are_blank_or_lost(rng):
    cases, closed = noisy(rng, wave()), T % 7 > 4
    assert (
        screened(dated(np.where(closed, np.nan, carried(cases, closed))))
        .series.columns[WINDOW]
        .max()
        == 3
    )
    assert not screened(dated(np.where(closed, np.nan, cases))).problems
    lost = screened(dated(np.where(closed, 0, cases))).series
    assert lost.widest == 1 and np.array_equal(np.isnan(lost.cases), closed)


def test_scattered_blanks_are_only_missing(rng):
    stack = [np.where(rng.random(100) < 0.3, np.nan, noisy(rng, wave(), 10)) for _ in range(50)]
    assert sum("carried" in screened(dated(cases)).details for cases in stack) <= 1


def test_zeros_at_the_end_are_missing(rng):
    series = screened(dated(np.append(noisy(rng, wave()[:40]), [0, 0, 0]))).series
    assert np.isnan(series.cases[-3:]).all() and len(series) == 43


@pytest.mark.parametrize(("peak", "size"), [(2000, 50), (60, 0), (2000, 10)])
def test_weekdays_are_nearly_as_precise_as_with_a_known_trend(rng, peak, size):
    mean, errors = wave(140, peak), []
    for _ in range(RUNS):
        series, _, details = screened(dated(noisy(rng, mean * np.tile(WEEK, 20), size)))
        errors.append(np.log(details["weekdays"]["last"] / WEEK))
        assert series.columns[WEEKDAY][-7:].mean() == pytest.approx(1)
    best = np.sqrt(6 / np.sum(1 / (1 / mean + (1 / size if size else 0))))
    assert np.sqrt(np.mean(np.square(errors))) < 1.3 * best


def test_weekdays_change_only_if_they_do(rng):
    days = np.arange(700)
    mean = 1000 * np.exp(np.sin(days / 30))
    steady = screened(dated(noisy(rng, mean * WEEK[days % 7]))).details["weekdays"]
    assert steady["first"] == steady["last"]
    deepening = WEEK[days % 7] ** (0.5 + 2 * days / 700)
    found = screened(dated(noisy(rng, mean * deepening))).details["weekdays"]
    for key, power in (("first", 0.5), ("last", 2.5)):
        assert_allclose(found[key], WEEK**power / np.mean(WEEK**power), rtol=0.25)


def test_the_request_decides_on_weekdays(rng):
    cases = noisy(rng, 500 * WEEK[T % 7])
    assert screened(dated(cases).with_reporting(weekdays=False)).series.is_plain
    given = screened(dated(cases).with_reporting(weekdays=WEEK)).series
    assert_allclose(given.columns[WEEKDAY], WEEK[T % 7])
    undated = screened(jsir.Series(T, cases).with_reporting(weekdays=True))
    assert_allclose(undated.details["weekdays"]["first"], WEEK, rtol=0.15)


@pytest.mark.parametrize(
    ("length", "share", "over"), [(3, 0.7, 1), (7, 0.6, 1), (7, 1, 1), (21, 0.5, 1), (10, 0.8, 2)]
)
@pytest.mark.parametrize("weekdays", [1, WEEK[T % 7]], ids=["", "weekdays"])
def test_a_backlog_is_pooled(rng, length, share, over, weekdays):
    right = 0
    for day in rng.integers(35, 65, RUNS):
        cases = held_up(rng, noisy(rng, wave() * weekdays), day, length, share, over)
        series, problems, _ = screened(dated(cases))
        last = day + over - 1
        if series.widest > 1 and abs(series.columns[WINDOW][last] - length - over) <= 1:
            right += np.nansum(series.cases) == cases.sum() and len(problems) == 1
            assert any(date(last) in message for message, _ in problems)
    assert right >= 0.8 * RUNS


def test_a_backlog_in_weekly_counts_or_across_weekends(rng):
    weekly = held_up(rng, noisy(rng, wave(50), 200), 22, 2, 0.7)
    assert screened(dated(weekly, 7)).details == {"backlogs": [date(22, 7)]}
    daily = carried(held_up(rng, noisy(rng, wave()), 45, 8, 0.7), T % 7 > 4)
    assert screened(dated(daily)).details["backlogs"] == [date(45)]


@pytest.mark.parametrize("factor", [0, 0.1, 5, 100])
def test_an_outlier_is_left_out(rng, factor):
    right = 0
    for day in rng.integers(30, 70, RUNS):
        cases = np.round(noisy(rng, wave()) * np.where(day == T, factor, 1))
        series, problems, details = screened(dated(cases))
        assert np.isnan(series.cases[day]) or series.columns[WINDOW][day] > 1
        right += details.get("outliers") == [date(day)] and date(day) in problems[0][0]
    assert right >= 0.8 * RUNS


@pytest.mark.parametrize("law", ["gamma(3d,2d)", "lognormal(5d,5d)", "gamma(7d,4d)"])
def test_lateness_is_named_unless_it_is_stated(rng, law):
    named = stated = 0
    for rows in rng.integers(32, 65, RUNS):
        series = dated(late(rng, noisy(rng, wave()[:rows]), law))
        _, problems, details = screened(series)
        statuses = {status: message for message, status in problems}
        named += (
            "option `late`" in statuses.get("incomplete_rows", "") and "outliers" not in details
        )
        stated += bool(screened(series.with_reporting(late=law)).problems)
    assert named >= 0.8 * RUNS and stated <= 1


def test_a_screened_series_is_stable(rng):
    cases = held_up(rng, noisy(rng, wave(140)[:100] * WEEK[T % 7]), 45, 6, 0.8)
    cases = carried(late(rng, cases, "gamma(2d,2d)"), T % 7 == 6)
    first = screened(dated(cases).with_reporting(late="gamma(2d,2d)"))
    second = screened(first.series)
    assert second.series is first.series and second[1:] == first[1:]
    assert json.loads(json.dumps(first.details)) == first.details
    reopened = screened(from_record(record(first.series), first.series.cases, "saved")).series
    jax.tree.map(lambda a, b: assert_allclose(a, b, rtol=1e-6), reopened, first.series)
    assert not screened(first.series.with_cases(first.series.cases)).problems

    factors, window = (first.series.columns[name] for name in (WEEKDAY, WINDOW))
    week = ~np.isnan(first.series.cases) & (T > 70) & (T <= 77)
    assert factors[week] @ window[week] == pytest.approx(7)
    ahead = extended(first.series, 7).columns
    assert ahead[WEEKDAY][-7:].mean() == pytest.approx(1)
    assert ahead[WINDOW][-7:].max() == ahead[COMPLETE][-7:].min() == 1


@pytest.mark.parametrize("step", [1, 7])
def test_any_counts_can_be_screened(rng, step):
    for _ in range(150):
        rows = rng.choice([3, 14, 15, 30, 120])
        cases = np.round(
            10 ** (rng.uniform(-1, 7) + rng.choice([0, 0.1, 2]) * rng.normal(size=rows))
        )
        cases[rng.random(rows) < rng.choice([0, 0.1, 0.6, 1])] = 0
        cases[rng.random(rows) < rng.choice([0, 0, 0.1, 0.6, 1])] = np.nan
        forced = True if step == 1 and rng.random() < 0.3 else None
        series = screened(dated(cases, step).with_reporting(weekdays=forced)).series
        assert len(series) == rows and np.nansum(series.cases) <= np.nansum(cases)
        assert all(np.all(x > 0) for name, x in series.columns.items() if name != PUBLISHED)


def test_italy_and_germany(shared):
    assert screened(jsir.read(shared("covid_italy_2020.csv"))).details["outliers"] == ["2020-06-20"]
    germany = screened(jsir.read(shared("covid_germany.csv"), where={"age": "all"})).series
    mondays = germany.to_pandas().set_index("time")["weekday"][1::7]
    assert_allclose(mondays.groupby(mondays.index.year).mean(), [0.47, 0.39, 0.24], atol=0.03)
