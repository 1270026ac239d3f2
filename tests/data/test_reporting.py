import dataclasses
import doctest
import json

import jax
import numpy as np
import pytest
from scipy import stats

import jsir
from jsir.data import (
    COMPLETE,
    DOUBT,
    IMPORTED,
    PUBLISHED,
    WEEKDAY,
    Clock,
    Law,
    Unreadable,
    extended,
    first_rows,
    from_record,
    is_law,
    perturbed,
    record,
    stacked,
)

DAYS = Clock("day")
WEEK = [1.25, 1.15, 1.1, 1.1, 1.05, 0.75, 0.6]


def law(given, interval=1.0, clock=DAYS):
    return Law.of(given, clock, interval, "delays")


def daily(rows=30, first="2022-01-05"):
    return jsir.Series(np.datetime64(first) + np.arange(rows), np.full(rows, 100.0))


@pytest.mark.parametrize("family", ["gamma", "lognormal", "weibull"])
@pytest.mark.parametrize(("mean", "sd"), [(8, 4), (3.6, 3.1), (2, 5), (5.5, 0.05), (0.1, 0.1)])
@pytest.mark.parametrize("step", [0.25, 1, 7])
def test_chances_keep_the_mean(family, mean, sd, step):
    chances = law(f"{family}({mean}d,{sd}d)").chances(step)
    assert chances.min() >= 0 and chances.sum() == pytest.approx(1)
    assert step * chances @ np.arange(len(chances)) == pytest.approx(mean, rel=1e-8)


@pytest.mark.parametrize(
    "known", [stats.gamma(4, scale=2), stats.lognorm(0.5, scale=6), stats.weibull_min(1.7, scale=5)]
)
def test_chances_are_for_an_event_anywhere_in_its_step(known):
    family = {"lognorm": "lognormal", "weibull_min": "weibull"}.get(known.dist.name, "gamma")
    chances = law(f"{family}({known.mean()},{known.std()})").chances(1.0)
    ends = np.arange(1, 11)[:, None] - (np.arange(1000) + 0.5) / 1000
    np.testing.assert_allclose(np.cumsum(chances)[:10], known.cdf(ends).mean(1), atol=1e-6)
    assert 0.995 < known.cdf(len(chances)) < 0.9995


@pytest.mark.parametrize("given", ["0.1,0.6,0.3", "1/10, 6/10, 3/10", [0.1, 0.6, 0.3]])
def test_chances_of_rows(given):
    weekly = law(given, 7.0)
    np.testing.assert_allclose(weekly.chances(7.0), [0.1, 0.6, 0.3])
    fine = weekly.chances(1.0)
    assert fine @ np.arange(len(fine)) == pytest.approx(8.4) and fine.max() < 0.1


def test_errors_and_units():
    given = law(" Gamma(2w±7d, 1+-0.5w)", clock=Clock("week"))
    assert str(given) == "gamma(2+-1,1+-0.5)" and law(str(given)) == given
    pairs = [[(x.mean, x.sd) for x in pair] for pair in given.perturbed()]
    assert pairs == [[(1, 1), (3, 1)], [(2, 0.5), (2, 1.5)]]
    for each in (given, law("0.5,0.5")):
        assert {Law(**json.loads(json.dumps(dataclasses.asdict(each))))} == {each}
    assert all(map(is_law, [given, "gamma(1,2", "0.5,0.5", np.ones(2) / 2]))
    assert not any(map(is_law, [None, 5, 2.5, "5d"]))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"delays": "5d"}, "such as gamma"),
        ({"delays": "gamma(8d)"}, "such as gamma"),
        ({"delays": "gama(8d,4d)"}, "did you mean 'gamma'"),
        ({"delays": "gamma(8d+-9d,4d)"}, "standard error"),
        ({"delays": "gamma(-8d,4d)"}, "positive length"),
        ({"delays": "gamma(1d,4y)"}, "standard deviation"),
        ({"delays": "gamma(8y,4y)"}, "check its units"),
        ({"late": "0.5,0.2"}, "add up to 1"),
        ({"late": [1.5, -0.5]}, "from 0 to 1"),
        ({"weekdays": [1, 2]}, "seven positive"),
        ({"imported": -1}, "no count"),
        ({"as_of": "2001-01-01"}, "No row had ended"),
    ],
)
def test_a_wrong_request_is_refused(options, words):
    with pytest.raises(jsir.InputError, match=words):
        daily().with_reporting(**options)


def test_rows_must_suit_the_request():
    months = jsir.Series(np.arange("2020-01", "2021-01", dtype="datetime64[M]"), 5)
    assert months.with_reporting(delays="gamma(40d,9d)").delays is not None
    with pytest.raises(jsir.InputError, match="each day"):
        months.with_reporting(weekdays=True)
    with pytest.raises(jsir.InputError, match="one length"):
        jsir.Series([1, 2, 5], 5, duration=[1, 1, 3]).with_reporting(late="0.5,0.5")


def test_a_request_that_does_nothing_leaves_a_plain_series():
    series = daily().with_reporting(delays=[], imported=0)
    assert series.is_plain and series.reporting is None
    assert jax.tree.structure(series) == jax.tree.structure(daily())
    assert record(series).keys() == {"times", "columns", "interval", "start", "clock"}
    with pytest.raises(jsir.InputError, match="could not be read"):
        Unreadable("a", "why").delays  # noqa: B018


def test_delays_add_and_are_perturbed():
    series = daily().with_reporting(delays=["gamma(5d+-1d,2d)", "lognormal(3d,2d+-1d)", [0, 1]])
    lags = np.arange(len(series.delays))
    assert len(lags) % 4 == 0 and series.delays @ lags == pytest.approx(9)
    means = [[x.delays @ lags for x in pair] for pair in perturbed(series)]
    np.testing.assert_allclose(means, [[8, 10], [9, 9]])
    assert perturbed(daily()) == [] and len(first_rows(series, 3).delays) == len(lags)


def test_late_rows():
    series = daily().with_reporting(late="gamma(3d+-0.5d,2d)")
    ages = np.array([[2], [1], [0]]) + (np.arange(1000) + 0.5) / 1000
    shares = stats.gamma(2.25, scale=4 / 3).cdf(ages).mean(1)
    np.testing.assert_allclose(series.columns[COMPLETE][-3:], shares, atol=1e-6)
    assert series.columns[DOUBT][0] == 0 < series.columns[DOUBT][-3] < series.columns[DOUBT][-2]
    later = daily().with_reporting(late="gamma(3d,2d)", as_of="2022-02-05")
    assert later.columns.keys() == {COMPLETE}
    assert later.columns[COMPLETE][-1] == series.columns[COMPLETE][-3]
    slow = daily().with_reporting(late="gamma(6d,2d)")
    assert np.isnan(slow.cases[-2:]).all() and slow.columns[PUBLISHED][-1] == 100
    assert len(daily().with_reporting(as_of="2022-01-09")) == 5


def test_a_series_keeps_its_reporting():
    series = daily().with_reporting(
        delays="gamma(8d+-1d,4d)", late="gamma(6d+-1d,2d)", weekdays=WEEK, imported=np.arange(30)
    )
    assert series.columns[WEEKDAY][5] == pytest.approx(1.25)  # a Monday
    assert "report." not in repr(series) and "imported" in series.to_pandas()
    text = json.dumps(record(series), default=np.ndarray.tolist).replace("NaN", "null")
    again = from_record(json.loads(text), series.cases, "again")
    assert {again.reporting} == {series.reporting}
    jax.tree.map(np.testing.assert_array_equal, again, series)

    longer = extended(series, 10).columns
    np.testing.assert_allclose(longer[WEEKDAY][7:], longer[WEEKDAY][:-7])
    ahead = [longer[name][-1] for name in (COMPLETE, DOUBT, IMPORTED, PUBLISHED)]
    np.testing.assert_array_equal(ahead, [1, 0, 22.5, np.nan])
    both = stacked([series, first_rows(series, 20)], 32)
    assert both.delays.shape == (2, len(series.delays)) and not both.columns[IMPORTED][1, 20:].any()


def test_the_example():
    runner = doctest.DocTestRunner()
    for example in doctest.DocTestFinder().find(jsir.Series.with_reporting, "with_reporting"):
        runner.run(example)
    assert runner.tries and not runner.failures
