"""Months and names in other languages than English."""

import io
from datetime import date, timedelta

import pytest
from babel.dates import format_date

import jsir
from jsir.data import _months

LANGUAGES = "fr de es pt ca fi lt pl sk hr hu el tr ru ja ko"
DAYS = [date(2019, 1, 3) + timedelta(28 * k) for k in range(14)]


def times(cells, header="date", **options):
    text = f"{header};cases\n" + "".join(f"{cell};1\n" for cell in cells)
    series = jsir.read(io.StringIO(text), **options)
    return series.clock.labels(series.times).astype(str).tolist()


@pytest.mark.parametrize("language", LANGUAGES.split())
def test_dates_in_words(language):
    forms = ["long", "d MMMM y", "dd-MMM-y", "EEEE d LLLL y", "EEE d MMM y"]
    for form in forms[: 1 if language in ("ja", "ko") else None]:
        cells = [format_date(day, form, language) for day in DAYS]
        assert times(cells, "x") == list(map(str, DAYS)), cells


@pytest.mark.parametrize(
    ("header", "cells", "options", "expected"),
    [
        ("year;month", ["2019;marras", "2019;joulu"], {}, "2019-11-30 2019-12-31"),
        ("year;month", ["2019;listopad", "2019;grudzień"], {}, "2019-11-30 2019-12-31"),
        ("year;month", ["2019;listopad", "2019;studeni"], {}, "2019-10-31 2019-11-30"),
        ("year;month", ["2019;Jan", "2019;Febuary"], {}, "2019-01-31 2019-02-28"),
        ("Jahr;Monat", ["2020;Feb", "2020;Mrz"], {"time": "Jahr,Monat"}, "2020-02-29 2020-03-31"),
        ("mois", ["dec.-19", "janv.-20", "fevr.-20"], {}, "2019-12-31 2020-01-31 2020-02-29"),
        ("mes", ["diciembre de 2019", "enero de 2020"], {}, "2019-12-31 2020-01-31"),
        ("date", ["20-Mar-05", "20-Mar-06"], {"date_order": "ymd"}, "2020-03-05 2020-03-06"),
        ("date", ["20 mai 05", "20 mai 06"], {"date_order": "ymd"}, "2020-05-05 2020-05-06"),
        ("date", ["19-Dec", "20-Jan"], {"date_order": "ymd"}, "2019-12-31 2020-01-31"),
        ("date", ["01-Jan-19", "01-Jan-20"], {}, "2019-01-01 2020-01-01"),
        ("date", ["13 abr 00:00 2020", "14 abr 00:00 2020"], {}, "2020-04-13 2020-04-14"),
        ("date", ["05-Mar-20", "06-Mar-20"], {}, "2020-03-05 2020-03-06"),
        ("date", ["5 Mar 2020", "6 Mar 2020"], {"date_order": "ymd"}, "2020-03-05 2020-03-06"),
    ],
)
def test_named_months(header, cells, options, expected):
    assert times(cells, header, **options) == expected.split()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["1 listopada 2020", "2 listopada 2020"], "line 2.*10 in Croatian but month 11 in Polish"),
        (["20-Mar-05", "20-Mar-06"], "line 2.*`date_order`"),
        (["1 mars 2020", "2 marsupial 2020"], "line 3.*not a date"),
    ],
)
def test_months_that_are_unclear(cells, message):
    with pytest.raises(jsir.InputError, match=message):
        times(cells)


def test_months_as_headings():
    text = "ville;décembre 2019;janvier 2020;février 2020\nLyon;1;2;3\nNice;4;5;6\n"
    nice = jsir.read(io.StringIO(text), where={"ville": "Nice"})
    assert str(nice) == "Nice: 3 reports from 2019-12-31 to 2020-02-29"
    months = ";".join(format_date(date(2020, k, 1), "LLL", "es") for k in range(1, 13))
    text = f"year;{months};Total\n" + "".join(f"{year}{';2' * 12};24\n" for year in (2019, 2020))
    assert str(jsir.read(io.StringIO(text))) == "data: 24 reports from 2019-01-31 to 2020-12-31"


def test_english_needs_no_babel(monkeypatch):
    _months._meanings.cache_clear()
    monkeypatch.setattr(_months, "_languages", None)
    assert times(["Mon 9th March 2020", "Tue 10 Mar 2020"]) == ["2020-03-09", "2020-03-10"]
    assert times(["2020;Jan", "2020;February"], "year;month") == ["2020-01-31", "2020-02-29"]


def names(towns, page):
    text = "town,day,cases\n" + "".join(f"{town},{k},1\n" for town in towns for k in (1, 2))
    return jsir.read_stack(io.BytesIO(text.encode(page)), "town")


@pytest.mark.parametrize(
    ("towns", "pages"),
    [
        ("Zürich Genève Neuchâtel Besançon", "cp1252 mac-roman cp850"),
        ("Tromsø Ålesund Næstved", "cp1252"),
        ("Forlì Cantù Nardò", "cp1252"),
        ("Côte-d\u2019Or Nariño Maranhão Malmö", "cp1252"),
        ("Łódź Kraków Gdańsk Śląskie", "cp1250 iso8859-2"),
        ("Plzeň Třebíč Děčín", "cp1250 iso8859-2"),
        ("Győr Pécs Gödöllő", "cp1250"),
        ("Москва Тверь Уфа", "cp1251 koi8-r cp866"),
        ("Αθήνα Πάτρα Κρήτη", "cp1253"),
        ("İzmir Muğla Eskişehir", "cp1254"),
        ("Šiauliai Klaipėda Panevėžys", "cp1257"),
        ("東京都 大阪府 北海道", "shift-jis euc-jp"),
        ("北京 上海 湖北", "gbk"),
        ("서울 부산 대구", "cp949"),
    ],
)
def test_code_pages(towns, pages):
    for page in pages.split():
        assert [series.name for series in names(towns.split(), page)] == towns.split()


def test_a_doubtful_code_page_is_a_warning():
    assert not names(["Zürich"], "cp1252")[0].notes
    (series,) = names(["Bodø"], "cp1252")
    assert series.name == "Bodø" and "read as cp1252, but may be" in series.notes[0]
