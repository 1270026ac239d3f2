"""The reader's options for how cases were reported."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from outbreaks import MONDAY, noisy, wave

import jsir
from jsir.data import COMPLETE, DOUBT, IMPORTED, Unreadable

SHARES = np.array([0.2, 0.5, 0.8, 0.95, 1.0])  # by age in rows


def published(step=1, shares=SHARES, wobble=0.0, rows=45):
    """The whole file on each of its last 25 dates."""
    rng = np.random.default_rng(0)
    final, speed = noisy(rng, wave()[:rows] + 200), np.exp(wobble * rng.normal(size=rows))
    entries = [
        (
            MONDAY + step * k,
            round(final[k] * shares[min(now - k, 4)] ** speed[k]),
            MONDAY + step * now,
        )
        for now in range(rows - 25, rows)
        for k in range(now + 1)
    ]
    return pd.DataFrame(entries, columns=["date", "cases", "as_of"])


def changes(table):
    return table[table.groupby("date")["cases"].diff() != 0]


def totals(table):
    return table.assign(cases=table.groupby("as_of")["cases"].cumsum())


FORMS = {
    "whole": (lambda x: x, {}),
    "changes": (changes, {}),
    "shuffled": (lambda x: changes(x).sample(frac=1, random_state=0), {}),
    "some versions lost": (lambda x: x[~x["as_of"].isin(x["as_of"].unique()[[-2, -5, -6]])], {}),
    "totals": (lambda x: changes(totals(x)), {"cumulative": True}),
    "starts": (lambda x: x, {"time_marks": "start"}),
    "other names": (
        lambda x: x.set_axis(["onset_date", "n", "date"], axis=1).iloc[:, ::-1],
        {"versions": "date"},
    ),
}


@pytest.mark.parametrize("step", [1, 7])
@pytest.mark.parametrize("form", FORMS)
def test_completeness_is_learnt(form, step):
    table, (reshaped, options) = published(step), FORMS[form]
    series = jsir.read(reshaped(table), **{"versions": "as_of"} | options)
    assert_array_equal(series.cases, table["cases"][-45:])
    assert_allclose(series.columns[COMPLETE][-5:], SHARES[::-1], atol=0.01)
    assert np.all(series.columns[COMPLETE][:-5] == 1)


def test_revisions_may_go_down_and_may_vary():
    down = jsir.read(published(shares=2 - SHARES), versions="as_of")
    assert down.columns[COMPLETE][-1] == pytest.approx(1.8, abs=0.02)
    varied = jsir.read(published(wobble=0.2), versions="as_of")
    assert np.sqrt(varied.columns[DOUBT][-1]) == pytest.approx(-0.2 * np.log(0.2), rel=0.5)
    assert jsir.read(published(shares=np.ones(5)), versions="as_of").is_plain


def test_only_what_was_known_is_used():
    table, day = published(wobble=0.2), MONDAY + 35
    then = jsir.read(table, versions="as_of", as_of=str(day))
    cut = jsir.read(table[table["as_of"] <= day], versions="as_of")
    pd.testing.assert_frame_equal(then.to_pandas(), cut.to_pandas())
    assert len(then) == 36
    first = jsir.read(table, versions="as_of", as_of=str(MONDAY + 20))
    assert first.is_plain and "option `late`" in first.notes[0]


def test_a_stated_law_wins_and_is_dated_by_the_file():
    table, law = published(), [0.1, 0.6, 0.3]
    last = table[-45:].drop(columns="as_of")

    def shares(source, **options):
        return jsir.read(source, late=law, **options).columns[COMPLETE][-2:]

    assert_allclose(shares(table, versions="as_of"), [0.7, 0.1])
    assert_allclose(shares(last), [0.7, 0.1])
    assert_allclose(shares(last, time_marks="start"), [0.7, 0.1])
    assert_allclose(shares(last, as_of=str(MONDAY + 30)), [0.7, 0.1])
    assert_allclose(shares(last, as_of=str(MONDAY + 45)), [1, 0.7])
    assert_allclose(shares(last, end=str(MONDAY + 43)), [1, 0.7])


def test_each_series_has_its_own_versions():
    slow, quick = published(), published(shares=SHARES**0.5)
    new = slow[slow["as_of"] > MONDAY + 42]
    table = pd.concat([slow.assign(area="a"), quick.assign(area="b"), new.assign(area="c")])
    a, b, c = jsir.read_stack(table, "area", versions="as_of", as_of=str(MONDAY + 40))
    assert_allclose([x.columns[COMPLETE][-1] for x in (a, b)], [0.2, 0.2**0.5], atol=0.01)
    assert isinstance(c, Unreadable) and "option `as_of`" in c.reason
    assert len(jsir.read(table, versions="as_of", where={"area": "b"})) == 45
    with pytest.raises(jsir.InputError, match="a series for each area"):
        jsir.read(table, versions="as_of")


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda x: x, {}, "option `versions` as_of"),
        (lambda x: x.assign(as_of=3), {"versions": "as_of"}, "must hold dates"),
        (lambda x: x.assign(as_of=x["as_of"].shift()), {"versions": "as_of"}, "publication"),
        (lambda x: pd.concat([x, x[-1:]]), {"versions": "as_of"}, "repeated"),
        (lambda x: x, {"versions": "as_of", "time": "as_of"}, "different columns"),
        (lambda x: x, {"versions": "asof2"}, "option `versions`"),
        (lambda x: x, {"versions": "as_of", "as_of": "soon"}, "option `as_of`"),
    ],
)
def test_unclear_versions_are_refused(change, options, words):
    with pytest.raises(jsir.InputError, match=words):
        jsir.read(change(published()), **options)


def test_imported_cases_and_delays(csv):
    path = csv("day,imported cases,local\n1,2,5\n2,,6\n3,1,8\n5,4,9\n")
    series = jsir.read(
        path, imported="imported cases", delays=["gamma(2d,1d)", "0,1"], weekdays=False
    )
    assert_array_equal(series.cases, [5, 6, 8, np.nan, 9])
    assert series.columns[IMPORTED].tolist() == [2, 0, 1, 0, 4]
    assert series.delays @ np.arange(len(series.delays)) == pytest.approx(3)
    assert series.reporting.weekdays is False
    running = csv("day,cases,travel\n1,5,2\n2,11,2\n3,19,3\n4,28,7\n")
    series = jsir.read(running, imported="travel", cumulative=True, start=2)
    assert series.columns[IMPORTED].tolist() == [0, 1, 4]
    with pytest.raises(jsir.InputError, match="line 3"):
        jsir.read(csv("day,cases,travel\n1,5,2\n2,11,-2\n"), imported="travel")
