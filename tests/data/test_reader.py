"""The forms in which people save a table give the same series, or one clear sentence."""

import gzip
import io
import sys
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jsir
from jsir.data._calendar import week_ends

DAYS = [date(2020, 3, 5) + timedelta(k) for k in range(12)]
CASES = [0, 0, 3, 25, np.nan, 980, 1200, 15_300, 2400, 310, 40, 7]
FRAME = pd.DataFrame({"date": DAYS, "cases": CASES, "births": 12.25, "population": 2_500_000})
CLEAN = FRAME.to_csv(index=False, float_format="%.10g")


def read(content, **options):
    return jsir.read(
        io.BytesIO(content.encode() if isinstance(content, str) else content), **options
    )


def assert_clean(series):
    table = series.to_pandas()
    assert table["time"].dt.date.tolist() == DAYS and not series.notes
    assert_array_equal(table[["cases", "births", "population"]], FRAME.iloc[:, 1:])


def times(series):
    return series.clock.labels(series.times).astype(str).tolist()


@given(
    marks=st.sampled_from([",.", ",.,", ";,", ";,.", ";, ", ";.'", "\t.", "\t,\xa0", "|.,"]),
    spelling=st.sampled_from(
        [
            "%Y-%m-%d",
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%Y/%m/%d",
            "%Y%m%d",
            "%d %b %Y",
            "%B %d, %Y",
            "%d%b%Y",
            "%Y-%m-%dT00:00:00Z",
            "%a %d %b %Y",
            "%d/%m/%Y 00:00",
        ]
    ),
    missing=st.sampled_from(["", "NA", "n/a", "NaN", "#N/A", "-", ".", "NULL"]),
    heading=st.sampled_from([str.upper, str.title, " {} ".format]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    above=st.sampled_from(["", "Cas déclarés, 2020\n\n", "Exported: 2021-01-05\nRows|12\n"]),
    below=st.sampled_from(["", "\n\n", "Total|20265||\n", "|||\nSource: the ministry\n"]),
    order=st.permutations(range(12)),
    columns=st.permutations(range(4)),
)
def test_any_mixture_of_forms(
    marks, spelling, missing, heading, encoding, ending, above, below, order, columns
):
    separator, decimal, thousands = marks[0], marks[1], marks[2:]

    def number(x):
        return missing if x != x else f"{x:,.10g}".translate({44: thousands, 46: decimal})

    rows = [[day.strftime(spelling), *map(number, rest)] for day, *rest in FRAME.to_numpy()]
    rows = [list(map(heading, FRAME)), *(rows[k] for k in order)]
    lines = [
        separator.join(f'"{row[k]}"' if separator in row[k] else row[k] for k in columns)
        for row in rows
    ]
    lines.insert(5, "")
    above, below = (text.replace("|", separator) for text in (above, below))
    text = above + "\n".join(lines) + "\n" + below
    assert_clean(read(text.replace("\n", ending).encode(encoding)))


def test_workbooks_parquet_frames_and_pipes(tmp_path, monkeypatch):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["Weekly returns"]}).to_excel(book, sheet_name="notes", index=False)
        FRAME.to_excel(book, sheet_name="data", index=False, startrow=3, startcol=1)
    FRAME.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    indexed = FRAME.set_index(pd.DatetimeIndex(DAYS)).drop(columns="date")
    for source in (*tmp_path.iterdir(), FRAME, indexed, "-", io.StringIO(CLEAN)):
        assert_clean(jsir.read(source))
    with pytest.raises(jsir.InputError, match="did you mean 'data'"):
        jsir.read(tmp_path / "a.xlsx", sheet="date")
    exact = pd.DataFrame({"time": [1.125, 2.125], "cases": [1.234, 0.1 + 0.2]})
    assert jsir.read(exact).cases.tolist() == exact["cases"].tolist()


@pytest.mark.parametrize(
    ("town", "page"), [("Zürich", "cp1252"), ("Москва и область", "cp1251"), ("007", "utf-8")]
)
def test_names_keep_their_spelling(town, page):
    text = f"town;day;cases\n{town};1;0\n{town};2;3\n7;1;5\n7;2;6\n"
    assert [s.name for s in jsir.read_stack(io.BytesIO(text.encode(page)), "town")] == [town, "7"]


@given(st.dates(date(1500, 1, 8), date(2200, 1, 1)))
def test_weeks_follow_their_rules(day):
    year, week, weekday = day.isocalendar()
    assert week_ends(np.array([year]), np.array([week]), "iso") == day + timedelta(7 - weekday)
    saturday = day + timedelta((5 - day.weekday()) % 7)
    wednesday = saturday - timedelta(3)  # an MMWR week belongs to the year of its fourth day
    week = (wednesday.timetuple().tm_yday + 6) // 7
    assert week_ends(np.array([wednesday.year]), np.array([week]), "mmwr") == saturday


@given(st.dates(date(1000, 1, 1), date(2200, 1, 1)), st.sampled_from(["%Y-%m-%d", "%d %B %Y"]))
def test_dates_of_any_century(first, spelling):
    days = [first + timedelta(7 * k) for k in range(4)]
    text = "date,cases\n" + "".join(f"{day.strftime(spelling)},1\n" for day in days)
    assert times(read(text)) == list(map(str, days))


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("year,week", ["2020,52", "2020,53", "2021,1"], {}, "2020-12-27 2021-01-03 2021-01-10"),
        ("year,week", ["2014,52", "2014,53", "2015,1"], {}, "2014-12-27 2015-01-03 2015-01-10"),
        ("year,week", ["2015,52", "2016,1"], {}, "2016-01-02 2016-01-09"),
        ("MMWR Year,MMWR Week", ["2020,53", "2021,1"], {}, "2021-01-02 2021-01-09"),
        (
            "y,w_week",
            ["2020,53", "2021,1"],
            {"time": "y,w_week", "weeks": "mmwr"},
            "2021-01-02 2021-01-09",
        ),
        ("week", ["2020-W53", "2021-W01"], {}, "2021-01-03 2021-01-10"),
        ("epiweek", ["202053", "202101"], {}, "2021-01-02 2021-01-09"),
        ("month", ["2020-01", "2020-02", "2020-03"], {}, "2020-01-31 2020-02-29 2020-03-31"),
        ("date", ["Jan 2020", "Feb 2020"], {}, "2020-01-31 2020-02-29"),
        ("year,month,day", ["1665,12,31", "1666,1,1"], {}, "1665-12-31 1666-01-01"),
        ("date", ["43890", "43891"], {}, "2020-02-29 2020-03-01"),
        ("date", ["31/12/99", "01/01/00"], {}, "1999-12-31 2000-01-01"),
        ("date", ["01/03/2020", "02/03/2020"], {"date_order": "dmy"}, "2020-03-01 2020-03-02"),
        ("week starting", ["2020-01-06", "2020-01-13"], {}, "2020-01-13 2020-01-20"),
        ("year,EW", ["2019,52", "2020,1"], {"time": ["year", "EW"]}, "2019-12-29 2020-01-05"),
        ("Report Year,Week", ["2019,52", "2020,1"], {}, "2019-12-29 2020-01-05"),
        ("year,Week of year", ["2019,W52", "2020,W01"], {"weeks": "iso"}, "2019-12-29 2020-01-05"),
        ("year,month", ["2019,Dec", "2020,January"], {}, "2019-12-31 2020-01-31"),
        ("month", ["Dec-19", "Jan-20"], {}, "2019-12-31 2020-01-31"),
        ("month", ["12/2019", "01/2020"], {}, "2019-12-31 2020-01-31"),
        ("month", ["2019-12-01", "2020-01-01"], {}, "2019-12-31 2020-01-31"),
        ("Week", ["43890.5", "43897.5"], {}, "2020-02-29 2020-03-07"),
        ("Week of", ["2020-01-06", "2020-01-13"], {}, "2020-01-13 2020-01-20"),
        ("Week starting (Monday)", ["2020-01-06", "2020-01-13"], {}, "2020-01-13 2020-01-20"),
        ("date", ["Mon 09/03/2020", "Mon 16/03/2020"], {}, "2020-03-09 2020-03-16"),
        ("date,time", ["2020-03-09,09:00", "2020-03-10,09:00"], {}, "2020-03-09 2020-03-10"),
        ("date", ["30-03-20", "31-03-20", "01-04-20"], {}, "2020-03-30 2020-03-31 2020-04-01"),
        ("date", ["20/03/09", "20/03/10", "20/03/11"], {}, "2020-03-09 2020-03-10 2020-03-11"),
        ("year,biweek", ["1920,26", "1921,1"], {}, f"{1920 + 25 / 26} 1921.0"),
    ],
)
def test_kinds_of_time(header, cells, options, expected):
    series = read(f"{header},cases\n" + "".join(f"{cell},1\n" for cell in cells), **options)
    assert times(series) == expected.split()


def test_wide_tables_either_way():
    across = "date,Leeds,York\n2020-01-01,1,4\n2020-01-02,2,\n2020-01-03,3,6\n"
    down = "town,2020-01-01,2020-01-02,2020-01-03\nLeeds,1,2,3\nYork,4,,6\n"
    for text in (across, down):
        leeds, york = jsir.read_stack(io.StringIO(text), "town")
        assert (leeds.name, leeds.cases.tolist(), times(york)[0]) == (
            "Leeds",
            [1, 2, 3],
            "2020-01-01",
        )
        assert_array_equal(read(text, where={"town": "York"}).cases, [4, np.nan, 6])


def test_running_totals():
    text = "day,cumulative cases\n1,2\n2,5\n3,9\n5,20\n6,26\n7,NA\n8,30\n9,31\n"
    nan = np.nan
    assert_array_equal(read(text).cases, [2, 3, 4, nan, nan, 6, nan, nan, 1])
    assert_array_equal(read(text, start=3, end=6).cases, [4, nan, nan, 6])
    late = read("day,cases\n1,500\n2,504\n3,510\n", cumulative=True)
    assert_array_equal(late.cases, [nan, 4, 6])
    unflagged = FRAME.assign(cases=np.nancumsum(CASES))
    assert "running totals" in jsir.read(unflagged).notes[0]


@pytest.mark.parametrize(
    ("text", "options", "cases", "note"),
    [
        ("day,k,total_cases/1,A,10/1,B,1/2,A,30/2,B,3", {"where": {"k": "A"}}, [10, 20], "totals"),
        ("day,Total/1,5/2,9/3,7/4,3", {}, [5, 9, 7, 3], "new cases"),
        ("day,Cumbria/1,1/2,2/3,4", {"cases": "Cumbria"}, [1, 2, 4], None),
        ("day,cases_cum/1,1/2,2/3,4", {"cases": "cases_cum"}, [1, 1, 2], None),
        ("day,cumulative/1,200/2,250/3,320", {}, [200, 50, 70], "taken for one report"),
        ("day,Daily cases,Deaths/1,5,0/2,9,1", {}, [5, 9], "'Daily cases' was taken"),
        ("day,sick,deaths/1,5,0/2,9,1", {}, [0, 1], "not 'sick'"),
        ("day,cases,new_cases/1,5,5/2,9,4", {}, [5, 4], "not 'cases'"),
        ('day,cases/1,950/2,"1,200"/3,2100', {}, [950, 1200, 2100], None),
        ("Year,2020/Onset day,N/1,5/2,6", {"time": "onset day", "cases": "N"}, [5, 6], None),
        ("day,cases/1,5/2,6/Total cases,11/Source: WHO, 2020/1. Provisional", {}, [5, 6], None),
        ("k,day,cases/A,1,5/A,2,6/A,Total,11/B,1,1/B,3,1", {"where": {"k": "A"}}, [5, 6], None),
        (
            "year,week,A,B/2018,52,1,2/2019,1,3,4",
            {"where": {"k": "B"}, "time": "year,week", "weeks": "iso"},
            [2, 4],
            None,
        ),
    ],
)
def test_the_counts_and_what_is_said_of_them(text, options, cases, note):
    series = read(text.replace("/", "\n"), **options)
    assert series.cases.tolist() == cases
    assert note in " ".join(series.notes) if note else not series.notes


def test_a_second_file_supplies_what_it_has():
    main = FRAME.assign(town="A")
    people = pd.DataFrame({"year": 2020, "city": ["A", "B"], "Mid-year population": [1e6, 2e6]})
    series = jsir.read(main, where={"town": "A"}, demography=people)
    assert (series.columns["births"][0], series.columns["population"][0]) == (12.25, 1e6)
    other = jsir.read(main, where={"town": "A"}, demography=people[1:])
    assert "no column 'town'" in other.notes[0]


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,cases\n01/02/2020,1\n02/02/2020,2\n", {}, "'01/02/2020' in line 2.*`date_order`"),
        ("date,cases\n13/02/2020,1\n14/02/2020,1\n02/15/2020,2\n", {}, "line 4"),
        ("year,week,cases\n2021,52,1\n2021,53,2\n", {}, "'53' in line 3.*week"),
        ("day,cases\n1,980\n2,1.200\n", {}, "'1.200' in line 3.*`decimal`"),
        ("day,cases\n1,980\n2,1,200\n3,5\n", {}, "Line 3 .* more cells"),
        ("day,cases\n1,5\n2,>5\n", {}, "'>5' in line 3"),
        ("day,cases\n1,5\n2,4\n", {"cumulative": True}, "line 3.*earlier total"),
        ("town,day,cases\na,1,1\na,2,1\nb,1,1\nb,2,1\n", {}, "town=a.*`by` town"),
        ("week,cases\n51,1\n52,1\n1,1\n2,1\n", {}, "'1' in line 4.*begins the count again"),
        ("month,day,cases\n3,30,1\n3,31,1\n4,1,1\n", {}, "line 4.*begins the count again"),
        ("year,week,cases\n2020,1,1\n,2,1\n", {}, "blank in line 3.*'year'"),
        ("year,month,day,cases\n" + "".join(f"2020,3,{k},1\n" for k in (3, 4, 55, 6)), {}, "'55'"),
        ("month,cases\n2019.11,1\n2019.12,1\n2020.01,1\n2020.02,1\n", {}, "week or a month"),
        ("time,cases\n201951,1\n201952,1\n202001,1\n202002,1\n", {}, "week or a month"),
        ("month,cases\n202001,1\n202004,1\n202007,1\n", {}, "week or a month"),
        ("date,cases\n31032020,1\n01042020,1\n", {}, "may be a date"),
        ("date,cases\n01/03/2020,1\n02/03/2020,1\n03/18/2020,1\n", {}, "line 4.*another order"),
        ("date,cases\n2020-11-03,1\n2020-12-03,1\n13/03/2020,1\n", {}, "line 2.*swapped"),
        ("date,cases\n1-7 March 2020,1\n8-14 March 2020,1\n", {}, "line 2.*not a date"),
        ("date,cases\nMar-05,1\nMar-06,1\n", {}, "line 2.*not a date"),
        ("day,cases,notes\n1,950\n2,1,200\n3,700\n", {}, "line 3.*thousands"),
        ('day,cases\n1,"1,200"\n2,"1,50"\n3,"2,100"\n', {}, "'1,50' in line 3"),
        ("day\tcases\tbirths\n1\t5\t980\n2\t6\t1.200\n", {}, "'1.200' in line 3"),
        ('day,cases,note\n1,5,"a\n2,6,\n3,7,b"\n4,8,\n', {}, "quotation mark in line 2"),
        (CLEAN, {"where": "town=A"}, "a mapping"),
        ("1,4\n2,5\n3,9\n", {}, "no header"),
        (b"PK\x03\x04junk", {}, "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), {}, "not a table"),
        (CLEAN, {"encoding": "klingon"}, "`encoding`"),
        (CLEAN, {"demography": pd.DataFrame({"year": [1990], "births": [9]})}, "covers 1990"),
    ],
)
def test_what_is_unclear_gets_one_sentence(text, options, message):
    with pytest.raises(jsir.InputError, match=message) as error:
        read(text, **options)
    assert "\n" not in str(error.value)


@given(st.text('0123456789,;."\n\t-/ ea', max_size=60))
def test_no_text_crashes_the_reader(text):
    try:
        series = read("date,cases\n" + text)
    except jsir.InputError as error:
        assert str(error).endswith((".", "?"))
    else:
        assert np.all(np.diff(series.times) > 0) and not np.any(series.cases < 0)
