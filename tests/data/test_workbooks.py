"""A workbook is read as its user sees it, or a cell is refused by its place."""

import io
import re
from datetime import date

import numpy as np
import pytest
from books import edited, ods, unzipped, xls, xlsx, zipped
from numpy.testing import assert_array_equal

import jsir

every_kind = pytest.mark.parametrize("write", [xlsx, xls, ods])
HEAD, PLAIN = ["day", "cases"], [["day", "cases"], [1, 5], [2, 6], [3, 7]]


def read(content, **options):
    return jsir.read(io.BytesIO(content), **options)


def stack(content, by="town", **options):
    series = jsir.read_stack(io.BytesIO(content), by, **options)
    return {x.name: getattr(x, "reason", None) or x.cases.tolist() for x in series}


def times(series):
    return series.clock.labels(series.times).astype(str).tolist()


@every_kind
@pytest.mark.parametrize(
    ("rows", "options", "place"),
    [
        ([HEAD, [1, 5], [2, "#REF!"], [3, 7]], {}, "row 3 of data, column 'cases'"),
        ([HEAD, ["#REF!", "#REF!"], [2, 6], [3, 7]], {}, "row 2 of data, column 'day'"),
        ([HEAD, [1, 5], [2, 6], ["#REF!", "#REF!"]], {}, "row 4 of data, column 'day'"),
        ([["day", "sick"], [1, "#REF!"], [2, "#REF!"]], {}, "row 2 of data, column 'sick'"),
        ([[*HEAD, "k"], [1, 5, "a"], [2, 6, "#REF!"]], {"where": {"k": "a"}}, "row 3 .* 'k'"),
        ([["day", "A", "B"], [1, 5, 1], [2, 6, "#REF!"]], {"where": {"k": "B"}}, "row 3 .* 'B'"),
        ([["k", "2020-01-01", "2020-01-02", "#REF!"], ["a", 1, 2, 3]], {}, "the header"),
    ],
)
def test_an_error_is_refused(write, rows, options, place):
    with pytest.raises(jsir.InputError, match=f"'#REF!' in {place}.* spreadsheet's error"):
        read(write({"a": rows}), **options)


@every_kind
def test_not_available_is_missing_and_unused_errors_do_no_harm(write):
    rows = [[*HEAD, "rate"], [1, 5, "#DIV/0!"], [2, "#N/A", "#DIV/0!"], [3, 7, 0.5]]
    assert_array_equal(read(write({"a": rows})).cases, [5, np.nan, 7])


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_formula_with_no_value_is_refused(write):
    with pytest.raises(jsir.InputError, match=r"formula in row 3 .* no saved value"):
        read(write({"a": [HEAD, [1, 5], [2, "=B2+1"], [3, 7]]}))


def test_the_values_of_formulas():
    book = xlsx({"a": [HEAD, [1, 5], [2, "=B2"], [3, "=B3"]]})
    empty = re.search(rb"<v ?/>|<v></v>", unzipped(book)["xl/worksheets/sheet1.xml"])[0]
    assert read(edited(book, empty, b"<v>5</v>")).cases.tolist() == [5, 5, 5]
    zeros = edited(book, empty, b"<v>0</v>")  # to be computed when it is opened
    with pytest.raises(jsir.InputError, match="no saved value"):
        read(zeros)
    assert read(edited(zeros, b'fullCalcOnLoad="1"', b"")).cases.tolist() == [5, 0, 0]
    assert_array_equal(read(edited(book, b"><f>", b' t="str"><f>')).cases, [5, np.nan, np.nan])


@every_kind
def test_merged_labels_fill_down(write):
    rows = [["town", "year", "month", "cases"], ["A", 2019, 12, 1], [None, 2020, 1, 2]]
    rows += [["B", None, 1, 3], [None, None, 2, 4]]
    book = write({"a": rows}, ["A2:A3", "A4:A5", "B3:B5"])
    assert stack(book) == {"A": [1, 2], "B": [3, 4]}
    assert times(read(book, where={"town": "B"})) == ["2020-01-31", "2020-02-29"]


@every_kind
def test_a_merged_count_is_refused(write):
    rows = [["day", "A", "B", "C"], [1, 5, 1, 1], [2, 6, 2, 2], [3, None, 3, None], [4, 8, 4, 4]]
    with pytest.raises(jsir.InputError, match=r"row 3 .* 'A', is merged"):
        read(write({"a": rows}, ["B3:B4"]), cases="A")
    found = stack(write({"a": rows}, ["C4:D4"]))
    assert "merged" in found["B"] and "merged" in found["C"] and found["A"][0] == 5


@every_kind
def test_cells_merged_only_for_their_size(write):
    rows = [["day", "cases", None], [1, 5, None], [], [2, 6, None], []]
    assert read(write({"a": rows}, ["B1:C1", "A2:A3", "B2:C3", "A4:A5", "B4:C5"])).cases[1] == 6


@every_kind
def test_headers_of_two_rows(write):
    rows = [["Weekly cases"], ["day", "Deaths", None, "Cases"], [None, "new", "all", "new", "all"]]
    rows += [[1, 0, 0, 5, 5], [2, 1, 1, 6, 11]]
    for merged in ["A1:E1", "B2:C2", "D2:E2"], ["A1:C1", "A2:A3", "B2:C2", "D2:E2"]:
        assert read(write({"a": rows}, merged), cases="cases new").cases.tolist() == [5, 6]
        with pytest.raises(jsir.InputError, match="Deaths new, Deaths all, Cases new"):
            read(write({"a": rows}, merged))
    rows = [["day", "Cases"], [None, "Leeds", "York"], [1, 5, 1], [2, 6, 2]]
    assert stack(write({"a": rows}, ["A1:A2", "B1:C1"])) == {"Leeds": [5, 6], "York": [1, 2]}
    titled = write({"a": [["Cases by day"], *PLAIN]}, ["A1:B1"])
    assert read(titled).cases.tolist() == [5, 6, 7]


@every_kind
@pytest.mark.parametrize("months", [["Nov", "Dec", "Jan"], [11, 12, 1], ["nov.", "déc.", "janv."]])
def test_years_over_months(write, months):
    rows = [["town", 2019, None, 2020], [None, *months], ["A", 1, 2, 3], ["B", 4, 5, 6]]
    series = read(write({"a": rows}, ["A1:A2", "B1:C1"]), where={"town": "B"})
    assert series.cases.tolist() == [4, 5, 6] and times(series)[::2] == ["2019-11-30", "2020-01-31"]


@every_kind
def test_a_hidden_sheet_is_read_only_by_name(write):
    book = write({"old": PLAIN, "new": [["day", "sick"], [1, 8], [2, 9]]}, hidden=["old"])
    assert read(book).cases.tolist() == [8, 9]
    assert read(book, sheet="old").cases.tolist() == [5, 6, 7]
    with pytest.raises(jsir.InputError, match="'old', with option `sheet`"):
        read(write({"old": PLAIN, "new": []}, hidden=["old"]))


@every_kind
@pytest.mark.parametrize(("mac", "serial"), [(False, 43891), (True, 42429)])
def test_both_systems_of_dates(write, mac, serial):
    for days in (serial, serial + 1), (date(2020, 3, 1), date(2020, 3, 2)):
        book = write({"a": [["date", "cases"], *([day, 1] for day in days)]}, mac=mac)
        assert times(read(book)) == ["2020-03-01", "2020-03-02"]


@pytest.mark.parametrize(
    ("write", "far"), [(xlsx, (1_048_575, 16_383)), (ods, (1_048_575, 16_383)), (xls, (4999, 255))]
)
def test_a_far_cell_is_passed_over(write, far):
    cells = {(i, j): x for i, row in enumerate(PLAIN) for j, x in enumerate(row)}
    assert read(write({"a": cells | {far: 1}})).cases.tolist() == [5, 6, 7]


def test_xlsx_as_other_programs_write_it():
    sheet = """<x:sheetData><x:row><x:c t="inlineStr"><x:is><x:r><x:t>d</x:t></x:r> <x:r>
        <x:t>ay</x:t></x:r><x:rPh><x:t>hi</x:t></x:rPh></x:is></x:c><x:c t='s'><x:v>1</x:v></x:c>
        </x:row><x:row><x:c><x:v>1</x:v></x:c><x:c> <x:f>2+3</x:f> <x:v>5.0E0</x:v> </x:c></x:row>
        <x:row r="9"><x:c><x:v>2</x:v></x:c><x:c r="B9"><x:v>1.125</x:v></x:c></x:row>
        </x:sheetData>"""
    parts = unzipped(xlsx({"a": PLAIN})) | {"xl/worksheets/sheet1.xml": sheet}
    parts["xl/sharedStrings.xml"] = "<sst><si/><si><t>cases</t><rPh><t>x</t></rPh></si></sst>"
    series = read(zipped(parts))
    assert series.cases.tolist() == [5, 1.125] and series.clock.unit == "day"
