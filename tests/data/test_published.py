"""Counts in the forms that surveillance systems publish, and what the reader makes of them."""

from io import StringIO

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from outbreaks import MONDAY, SHAPES, WEEK, carried, clean, dated, noisy, wave

import jsir
from jsir.data import LEAST, MOST, WINDOW, leading_zeros, screened
from jsir.data._limits import LIMITS

DAYS = MONDAY + np.arange(98)
CASES = noisy(np.random.default_rng(0), wave(98))
SMALL = noisy(np.random.default_rng(0), wave(98, 40))


def table(cases, days=None, name="cases", **more):
    days = MONDAY + np.arange(len(cases)) if days is None else days
    return pd.DataFrame({"date": days.astype(str), **more, name: cases})


def said(series):
    return " ".join([*series.notes, *(text for text, _ in screened(series).problems)])


def statuses(series):
    return {status for _, status in [*series.problems, *screened(series).problems]} - {None}


def check_reports(series, truth, first=MONDAY):
    """Each report holds the cases of the days that it covers. It gives those days."""
    rows = (series.clock.labels(series.times) - first).astype(int)
    np.testing.assert_array_equal(np.diff(rows), 1)
    window = series.columns.get(WINDOW, np.ones(len(rows))).astype(int)
    least, most = (series.columns.get(name, 0 * rows) for name in (LEAST, MOST))
    covered = []
    for k in np.flatnonzero(~np.isnan(series.rough)):
        days = np.arange(max(rows[k] + 1 - window[k], 0), rows[k] + 1)
        ends = (least[k], most[k]) if most[k] else (series.cases[k],) * 2
        assert ends[0] <= truth[days].sum() <= ends[1]
        covered += days.tolist()
    assert len(set(covered)) == len(covered)
    return np.array(covered)


def on_days(cases, shown):
    return table(carried(cases, ~shown)[shown], DAYS[shown])


SCHEDULES = {
    "three days": np.isin(np.arange(98) % 7, (0, 2, 4)),
    "two days": np.isin(np.arange(98) % 7, (0, 3)),
    "weekdays": np.arange(98) % 7 < 5,
    "then weekly": (np.arange(98) < 42) | (np.arange(98) % 7 == 6),
    "soon weekly": (np.arange(98) < 21) | (np.arange(98) % 7 == 6),
    "then daily": (np.arange(98) > 48) | (np.arange(98) % 7 == 6),
}


@pytest.mark.parametrize("schedule", SCHEDULES)
def test_carried_rows_are_read_or_named(schedule):
    shown = SCHEDULES[schedule]
    series = jsir.read(on_days(CASES, shown), absent="carried")
    assert len(check_reports(series, CASES)) == np.flatnonzero(shown)[-1] + 1
    assert "option `absent`" in said(series) and not statuses(series)
    guessed = jsir.read(on_days(CASES, shown))
    assert "option `absent`" in said(guessed)
    if "days" in schedule.split():
        assert statuses(guessed) == {"unclear_counts"}
    else:
        np.testing.assert_array_equal(guessed.cases, series.cases)
        assert not statuses(guessed)


@pytest.mark.parametrize("schedule", ["weekdays", "then weekly"])
def test_rows_that_are_only_lost_stay_missing(schedule):
    shown = SCHEDULES[schedule]
    for absent in None, "missing":
        series = jsir.read(table(CASES[shown], DAYS[shown]), absent=absent)
        assert series.is_plain and len(check_reports(series, CASES)) == shown.sum()
        assert not statuses(series)


@pytest.mark.parametrize("schedule", ["three days", "then weekly", "then daily"])
def test_blanks_may_stand_for_absent_rows(schedule):
    shown = SCHEDULES[schedule]
    frame = table(np.where(shown, carried(CASES, ~shown), np.nan))
    for absent in "carried", None:
        series = jsir.read(frame, absent=absent)
        assert len(check_reports(series, CASES)) == np.flatnonzero(shown)[-1] + 1
    assert jsir.read(frame, absent="missing").is_plain
    series = jsir.read(table([np.nan, 1, np.nan, 2, 3, np.nan]), absent="zero")
    assert series.cases.tolist() == [0, 1, 0, 2, 3, 0]


def test_times_that_open_their_intervals_carry_forwards():
    shown = SCHEDULES["three days"]
    sums = np.add.reduceat(CASES, np.flatnonzero(shown))
    series = jsir.read(table(sums, DAYS[shown]), absent="carried", time_marks="start")
    assert len(check_reports(series, CASES, MONDAY + 1)) == 98


def test_carried_births_keep_their_rate_and_a_long_gap_is_no_report():
    days = MONDAY + np.array([0, 1, 4, 5, 100])
    series = jsir.read(table([1, 2, 9, 4, 70], days, births=[5, 5, 15, 5, 5]), absent="carried")
    np.testing.assert_allclose(series.columns["births"], 5)
    assert np.isnan(series.cases[-1]) and "Over 62 rows" in said(series)


def test_zeros_reach_the_ends_of_the_whole_file():
    rows = [("a", 1, 2), ("a", 9, 1), ("b", 4, 3), ("c", 2, 1), ("c", 3, "NA"), ("c", 7, 5)]
    frame = pd.DataFrame(rows, columns=["town", "day", "cases"])
    a, b, c = jsir.read_stack(frame, "town", absent="zero")
    assert a.cases.tolist() == [2, 0, 0, 0, 0, 0, 0, 0, 1]
    assert b.cases.tolist() == [0, 0, 0, 3, 0, 0, 0, 0, 0]
    np.testing.assert_array_equal(c.cases, [0, 1, np.nan, 0, 0, 0, 5, 0, 0])
    part = jsir.read(frame, where={"town": "b"}, absent="zero", start=3, end=5)
    assert part.cases.tolist() == [0, 3, 0]


@pytest.mark.parametrize(
    "labels", [("2021-W50", "2021-W51", "2022-W02"), ("2021-12", "2022-01", "2022-04")]
)
def test_absent_weeks_and_months_are_zero_too(labels):
    series = jsir.read(pd.DataFrame({"time": labels, "cases": [1, 2, 3]}), absent="zero")
    assert series.cases.tolist() == [1, 2, 0, 0, 3]


def test_a_file_without_zeros_is_noticed():
    series = jsir.read(table(SMALL[SMALL > 0], DAYS[SMALL > 0]))
    check_reports(series, SMALL)
    assert not np.isnan(series.cases).any() and "option `absent`" in said(series)


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [
        *[(text, 0, 4) for text in ("<5", "< 5", "<5*", "fewer than 5", "0-4", "\uff1c5")],
        *[(text, 1, 4) for text in ("1-4", "1–4", "1 to 4", "[1-4]")],
        *[(text, 0, 5) for text in ("≤5", "<=5")],
        ("<10", 0, 9),
    ],
)
def test_a_suppressed_count_is_a_range(text, least, most):
    series = jsir.read(table([text, "12", "30", text]))
    np.testing.assert_array_equal(series.cases, [np.nan, 12, 30, np.nan])
    ranges = series.to_pandas()[["least", "most"]].to_numpy()
    assert ranges[[0, 3]].tolist() == [[least, most]] * 2 and "suppressed" in series.notes[0]


def test_where_zeros_are_written_a_suppressed_count_is_not_zero():
    assert jsir.read(table(["0", "<5", "9", "<1"])).columns[LEAST].tolist() == [0, 1, 0, 0]
    assert jsir.read(table(["<1", "7", "9"])).cases.tolist() == [0, 7, 9]


def line_list(cases, rng):
    days = rng.permutation(np.repeat(DAYS[: len(cases)], cases.astype(int)))
    ages, sexes = rng.integers(1, 90, len(days)), rng.choice(["f", "m"], len(days))
    columns = {"id": np.arange(len(days)) + 1, "onset_date": days.astype(str)}
    return pd.DataFrame(columns | {"age": ages, "sex": sexes})


def test_a_line_list_is_counted_by_date():
    frame = line_list(SMALL, np.random.default_rng(1))
    with pytest.raises(jsir.InputError, match="option `line_list`"):
        jsir.read(frame)
    with pytest.raises(jsir.InputError, match="option `line_list`"):
        jsir.read_stack(frame, "sex")
    series = jsir.read(frame, line_list=True)
    assert SMALL[check_reports(series, SMALL)].sum() == len(frame)
    dates = StringIO(frame[["onset_date"]].to_csv(index=False))
    np.testing.assert_array_equal(jsir.read(dates, line_list=True).cases, series.cases)
    women, men = jsir.read_stack(frame, "sex", line_list=True)
    np.testing.assert_array_equal(women.cases + men.cases, series.cases)
    frame.loc[:2, "onset_date"] = ["", "NA", "unknown"]
    frame["travel"] = np.where(frame["age"] > 80, "yes", "no")
    series = jsir.read(frame, line_list=True, imported="travel")
    assert "3 of" in series.notes[1] and series.to_pandas()["imported"].sum() == sum(
        frame["age"][3:] > 80
    )
    assert series.to_pandas()[["cases", "imported"]].sum(axis=None) == len(frame) - 3


def test_a_line_list_with_dates_of_report_shows_its_own_lateness():
    rng = np.random.default_rng(2)
    frame = line_list(np.full(40, 300), rng)
    onsets = frame["onset_date"].to_numpy("datetime64[D]")
    frame["report_date"] = (onsets + rng.integers(0, 4, len(frame))).astype(str)
    with pytest.raises(jsir.InputError, match="several dates"):
        jsir.read(frame, line_list=True)
    series = jsir.read(frame, line_list=True, versions="report_date", as_of=str(DAYS[39]))
    complete = series.to_pandas()["complete"][-5:]
    assert len(jsir.read(frame, line_list=True, versions="report_date", as_of=str(DAYS[29]))) == 30
    np.testing.assert_allclose(complete, [1, 1, 0.75, 0.5, 0.25], atol=4 * (0.25 / 9000) ** 0.5)


@pytest.mark.parametrize(("cases", "step"), [(CASES, 1), (CASES[:42], 1), (SMALL, 1), (CASES, 7)])
def test_totals_are_seen_without_a_name(cases, step):
    totals, days = np.cumsum(cases)[step - 1 :: step], DAYS[: len(cases)][step - 1 :: step]
    series = jsir.read(table(totals, days))
    np.testing.assert_array_equal(series.cases, np.diff(totals, prepend=0))
    assert "running totals" in said(series)
    np.testing.assert_array_equal(jsir.read(table(totals, days), cumulative=False).cases, totals)


@pytest.mark.parametrize(
    "cases", [np.arange(60), np.full(40, 7), np.round(3 * 1.1 ** np.arange(70)), CASES[:42]]
)
def test_counts_that_only_grow_are_no_totals(cases):
    series = jsir.read(table(cases))
    np.testing.assert_array_equal(series.cases, cases)
    assert not statuses(series)


def test_the_whole_file_shows_what_a_short_series_holds():
    frame = pd.concat([table(np.cumsum(CASES), state="a"), table([1, 1, 3, 4], state="b")])
    assert jsir.read_stack(frame, "state")[1].cases.tolist() == [1, 0, 2, 1]
    assert jsir.read(frame, where={"state": "b"}).cases.tolist() == [1, 0, 2, 1]
    frame = pd.concat([table(np.cumsum(CASES), measure="total"), table(CASES, measure="new")])
    for measure in "total", "new":
        np.testing.assert_array_equal(jsir.read(frame, where={"measure": measure}).cases, CASES)


def changed(values, rows, change):
    values = values.copy()
    values[rows] += change
    return values


@pytest.mark.parametrize(
    ("counts", "lost"),
    [
        (changed(CASES, 80, -300), [80]),
        (changed(changed(CASES, 80, -900), 75, 900), [75, 80]),
        (changed(np.cumsum(CASES), np.s_[80:], -300), [80]),
        (changed(np.cumsum(CASES), 60, 1e5), [60, 61]),
        (np.cumsum(CASES) * ~np.isin(np.arange(98), (60, 61)), [60, 61, 62]),
        (np.cumsum(CASES) * (np.arange(98) < 96), [96, 97]),
        (np.r_[np.cumsum(CASES[:70]), np.cumsum(CASES[70:])], []),
    ],
)
def test_a_correction_is_left_out_and_named(counts, lost):
    series = jsir.read(table(counts))
    assert np.setdiff1d(np.arange(98), check_reports(series, CASES)).tolist() == lost
    assert str(DAYS[lost[0] if lost else 70]) in said(series) and not statuses(series)


@pytest.mark.parametrize("window", [3, 7, 14])
@pytest.mark.parametrize("weekdays", [False, True])
def test_rolling_sums_are_named_and_undone(window, weekdays):
    cases = noisy(np.random.default_rng(window), wave(98) * np.tile(WEEK, 14) ** weekdays)
    sums = pd.Series(cases).rolling(window, min_periods=1).sum().to_numpy()
    plain = jsir.read(table(sums))
    assert f"likely {window}; if so" in said(plain) and statuses(plain) == {"unclear_counts"}
    for counts in sums, np.round(sums / window, 2), np.where(np.arange(98) < window, np.nan, sums):
        series = jsir.read(table(counts), window=window)
        # Only the first window's cases can be put on the wrong days.
        assert np.nanmax(np.abs(series.cases - cases)) <= sums[window] and not statuses(series)
        again = pd.Series(series.cases).rolling(window).sum()
        np.testing.assert_allclose(again[2 * window :], sums[2 * window :])


def test_rolling_sums_with_a_gap_are_used_where_they_do_not_overlap():
    sums = pd.Series(CASES).rolling(7).sum().to_numpy()
    series = jsir.read(table(sums).drop([40, 41]), window=7)
    assert len(check_reports(series, CASES)) >= 91 and "do not overlap" in said(series)


@pytest.mark.parametrize(
    "codes",
    [
        {"location": 36},
        {"fips": "06"},
        {"area": 36},
        {"row": np.arange(98) + 1},
        {"age": 5, "x": 1},
    ],
)
@pytest.mark.parametrize("name", ["value", "admissions"])
def test_a_code_is_not_the_counts(codes, name):
    series = jsir.read(table(CASES, name=name, **codes))
    np.testing.assert_array_equal(series.cases, CASES)
    assert f"Column '{name}' was taken for the counts" in series.notes[0]


def test_sums_that_only_grow_are_not_quietly_totals():
    sums = np.convolve(CASES, np.ones(7))
    assert all(statuses(jsir.read(table(sums[:rows]))) == {"unclear_counts"} for rows in (48, 52))


def test_sums_are_often_noticed_though_one_is_revised():
    rng = np.random.default_rng(0)
    each = (np.convolve(noisy(rng, wave(98)), np.ones(7))[:98] for _ in range(40))
    # At the true rate of about 45%, fewer than 7 has a chance of 1 in 10,000.
    assert sum("`window`" in said(dated(changed(sums, 50, 600))) for sums in each) >= 7


def test_simulated_counts_with_little_noise_are_no_totals():
    means = np.round(20 * 1.2 ** np.arange(30)).astype(int)
    counts = np.random.default_rng(0).binomial(means, 0.9, (20, 30))
    frame = pd.DataFrame(counts.T).add_prefix("run ").assign(time=np.arange(30))
    np.testing.assert_array_equal([x.cases for x in jsir.read_stack(frame, "run")], counts)


def test_what_a_row_covers_is_known_before_the_series_is_cut():
    bounds = {"start": str(DAYS[35]), "end": str(DAYS[41])}
    for absent in "carried", None:
        series = jsir.read(on_days(CASES, SCHEDULES["weekdays"]), absent=absent, **bounds)
        assert check_reports(series, CASES).tolist() == [*range(33, 40)]
    sums = np.convolve(np.r_[0, CASES[1:]], np.ones(7))[:98]
    np.testing.assert_array_equal(jsir.read(table(sums), window=7, **bounds).cases, CASES[35:42])


def test_totals_that_are_zero_at_weekends_or_mistyped():
    totals = np.cumsum(CASES)
    series = jsir.read(table(totals * SCHEDULES["weekdays"])[:96])
    assert len(check_reports(series, CASES)) == 96
    weekly = changed(totals[6::7], 5, 9 * totals[41])
    series = jsir.read(table(weekly, DAYS[6::7]), cumulative=True)
    assert np.flatnonzero(np.isnan(series.cases)).tolist() == [5, 6]


def test_a_list_may_weigh_its_rows_and_must_have_dates():
    frame = pd.DataFrame({"day": [1, 2, 2, 3, 3], "cases": [7, 40, "<5", 2, 3]})
    np.testing.assert_array_equal(jsir.read(frame, line_list=True).cases, [7, np.nan, 5])
    for columns, message in [
        ({"date": [*"xyz"]}, "'x' in row 1"),
        ({"reported": DAYS[:3].astype(str), "onset": DAYS[:3].astype(str)}, "several dates"),
    ]:
        with pytest.raises(jsir.InputError, match=message):
            jsir.read(pd.DataFrame(columns), line_list=True)


@pytest.mark.parametrize("form", ["onset date/%Y-%m-%d", "date/%Y-%m-%d 10:15", "onset/%d %b %Y"])
def test_a_list_of_one_column_is_not_split_at_its_spaces(form):
    header, pattern = form.split("/")
    days = pd.to_datetime(DAYS[[0, 0, 1, 3]]).strftime(pattern)
    series = jsir.read(StringIO("\n".join([header, *days])), line_list=True)
    assert series.cases.tolist() == [2, 1, 0, 1]


def test_series_with_the_same_times_are_each_as_if_read_alone():
    counts = [[3, 1, 2], [4, 9, 6], [4, 9.5, 6], [4, 900, 6], [7, "NA", 1], [5, 5, 8], [1, 2, 3]]
    frame = pd.concat(
        pd.DataFrame({"run": k, "day": [3, 1, 2], "cases": x, "pop": 100, "births": 1 + (k == 6)})
        for k, x in enumerate(counts)
    )
    for k, series in enumerate(jsir.read_stack(frame, "run")):
        if k == 3:
            assert "larger than the population" in series.reason
        else:
            alone = jsir.read(frame, where={"run": k})
            assert series.to_pandas().equals(alone.to_pandas()) and series.notes == alone.notes


def test_unfinished_last_rows_of_a_short_series():
    weeks = [15, 66, 299, 1265, 4900]
    assert not said(dated(weeks, 7)) and not said(dated([*weeks, 14825, 30979, 30211, 15250], 7))
    assert statuses(dated([*weeks, 2654], 7)) == {"incomplete_rows"}
    found = screened(dated([*weeks, 0, 0], 7))
    np.testing.assert_array_equal(found.series.cases, [*weeks, np.nan, np.nan])


def test_only_a_long_run_of_first_zeros_is_before_the_outbreak():
    start = [0, 0, 1, 4, 2, 6, 2, 5, 3, 3, 10, 11, 17]
    assert leading_zeros(dated(start)) == 0
    assert leading_zeros(dated([0] * 10 + [1, 0, 0, 0, 0, 1, 0, 0, 0, 1, 1, 0, 1, 5])) == 0
    assert leading_zeros(dated([0] * 28 + start)) == 29
    assert leading_zeros(dated([0] * 4 + [15, 66, 299], 7)) == 4


@pytest.mark.parametrize(
    ("counts", "options", "message"),
    [
        (["5", ">100"], {}, "'>100' in row 2.*no upper end"),
        (["5", "12¹"], {}, "is no number"),
        (["5", "<5²"], {}, "is no number"),
        (["5", "*"], {}, "write its range"),
        (["5", "100-999"], {}, "spans over 100"),
        ([5, -3, 4, -1] * 5, {}, "row 2.*negative, as are 9 more"),
        (CASES, {"cumulative": True}, "below an earlier total"),
        (CASES, {"absent": "none"}, "option `absent`"),
        (CASES, {"window": 0}, "option `window`"),
        (CASES, {"window": 7, "cumulative": True}, "cannot go together"),
    ],
)
def test_what_cannot_be_read_is_refused(counts, options, message):
    with pytest.raises(jsir.InputError, match=message):
        jsir.read(table(counts), **options)


def test_the_reports_of_a_file_are_limited_before_they_fill_memory(monkeypatch):
    monkeypatch.setitem(LIMITS, "reports", 5000)
    frame = pd.DataFrame({"town": np.repeat(np.arange(500), 4), "day": [1, 2, 3, 2000] * 500})
    with pytest.raises(jsir.InputError, match=r"limit of 5,000 reports; .* times of '2'"):
        jsir.read_stack(frame.assign(cases=5), "town")


@settings(max_examples=80)
@given(st.integers(0, 2**32), st.sampled_from(["new", "totals", "sums", "lines"]), st.data())
def test_random_mixtures_of_forms_are_read_back(seed, form, data):
    def maybe(label):
        return data.draw(st.booleans(), label=label)

    rng, first = np.random.default_rng(seed), 14 * maybe("first zeros")
    peak = 30 if form == "lines" or maybe("small") else 1000
    truth = np.r_[np.zeros(first), noisy(rng, wave(98 - first, peak))]
    truth[-1] += 1  # so that the last day has a row
    counts, shown, options, lost = truth, np.ones(98, bool), {}, 0
    absent = data.draw(st.sampled_from([None, "missing", "zero", "carried"]), label="absent")
    if form == "lines":
        frame, options = line_list(truth, rng), {"line_list": True}
    else:
        if form == "sums":
            options["window"] = window = data.draw(st.sampled_from([2, 3, 7]), label="window")
            counts, absent = np.convolve(truth, np.ones(window))[:98], absent and "missing"
            counts[: window - 1] = np.nan
        if absent == "carried":
            shown = SCHEDULES[data.draw(st.sampled_from([*SCHEDULES][:-1]), label="schedule")]
            counts = carried(truth, ~shown)
        elif absent:
            shown = truth > 0 if absent == "zero" else (rng.random(98) > 0.05) | (np.arange(98) < 1)
        if form == "totals":
            counts, lost = np.cumsum(truth), 2 * np.sum(~shown) * (absent == "missing")
            options |= {"cumulative": True} if maybe("said") else {}
        counts = counts.copy()
        if form != "sums" and maybe("correction"):
            k, lost = np.flatnonzero(shown)[-3], lost + 7
            rise = truth[np.flatnonzero(shown)[-4] + 1 : k + 1].sum()
            counts[k : None if form == "totals" else k + 1] -= rise + 3
        texts = np.array(["" if np.isnan(x) else f"{x:.0f}" for x in counts], object)
        if form != "totals" and maybe("suppressed"):
            texts[(counts > 0) & (counts < 5)] = data.draw(st.sampled_from(["<5", "1-4", "≤4"]))
        name = "value" if maybe("coded") else "cases"
        frame, options = table(texts, name=name, location=36)[shown], options | {"absent": absent}
    series = jsir.read(frame.sample(frac=1, random_state=rng), **options)
    if form == "sums" and series.is_plain:  # whose first window is shared out by smoothness
        days = (series.clock.labels(series.times) - MONDAY).astype(int)
        assert np.nanmax(np.abs(series.cases - truth[days])) <= truth[: 2 * window].sum()
        return
    covered = check_reports(series, truth)
    span = np.flatnonzero(shown & ((truth > 0) | (form != "lines")))
    lost += np.sum(~shown) * (absent == "missing") * (window if form == "sums" else 1)
    assert len(covered) >= np.ptp(span) + 1 - lost - 7 * (form == "sums")


def test_clean_series_seldom_draw_a_warning():
    rng, alarms = np.random.default_rng(0), []
    for k in range(200):
        step, size = (1, 7)[k % 3 == 0], (0, 50, 10, -30)[k // 4 % 4]
        rows = int(rng.integers(6, 30) if step == 7 else rng.integers(20, 150))
        cases = clean(rng, SHAPES[k % 4], rows, size, step)
        series = jsir.read(table(cases, MONDAY + step * np.arange(rows)))
        alarms.append(bool(said(series) or leading_zeros(series)))
    assert np.mean(alarms) < 0.05


def test_real_files(shared):
    states = jsir.read_stack(shared("covid_us_states_2020.csv"), "state", cases="cases")
    assert len(states) == 55 and all("running totals" in " ".join(s.notes) for s in states)
    source = shared("flu_us_admissions.csv")
    counts = pd.read_csv(source, dtype={"location": str}).sort_values("date")
    for series in jsir.read_stack(source, "location"):
        np.testing.assert_array_equal(
            series.cases, counts["value"][counts["location"] == series.name]
        )
        assert not series.notes and not statuses(series)
    for name in (
        *("cold_tristan_da_cunha_1967", "ebola_yambuku_1976"),
        *("flu_san_francisco_1918", "measles_consett_1948", "plague_bombay_1906"),
        *("polio_wisconsin", "simulated_outbreak", "simulated_seasonal"),
    ):
        series = jsir.read(shared(f"{name}.csv"))
        assert not said(series) and not leading_zeros(series)
