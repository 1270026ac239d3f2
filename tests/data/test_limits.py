"""A file past a limit is refused by the limit's name. benchmarks/limits.py has time and memory."""

import gzip
import io
from datetime import date
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from books import edited, ods, unzipped, xls, xlsx, zipped

import jsir
from jsir.data import _encodings, _frames
from jsir.data._limits import LIMITS

FRAME = pd.DataFrame({"town": np.repeat(list("ABC"), 20), "day": [*range(20)] * 3, "cases": 100})
ROWS = [list(FRAME), *FRAME.to_numpy().tolist()]
TEXT = FRAME.to_csv(index=False).encode()
WIDE = FRAME.pivot(index="day", columns="town", values="cases").to_csv().encode()
FILES = {
    "text": TEXT,
    "gzip": gzip.compress(TEXT),
    "wide": WIDE,
    "parquet": FRAME.to_parquet(),
    "xlsx": xlsx({"a": ROWS}),
    "ods": ods({"a": ROWS}),
    "xls": xls({"a": ROWS}),
}


def stack(content):
    return jsir.read_stack(io.BytesIO(content), "town")


@pytest.mark.parametrize(
    ("what", "size", "kinds"),
    [
        ("bytes", len(TEXT), "text gzip"),
        ("bytes", len(unzipped(FILES["ods"])["content.xml"]), "ods"),
        ("rows", 61, "text gzip xlsx ods xls"),
        ("rows", 60, "parquet wide"),
        ("columns", 3, "text parquet xlsx ods xls"),
        ("cells", 183, "text xlsx ods xls"),
        ("cells", 180, "parquet wide"),
        ("different values", 27, "text xlsx ods xls"),
        ("different values", 24, "parquet"),
        ("bytes of different values", 48, "text xlsx"),
        ("series", 3, "text wide"),
        ("filled cells", 183, "xlsx ods"),
        ("sheets", 1, "xlsx ods xls"),
        ("cells of xls or xlsb", 183, "xls"),
        ("bytes of xls or xlsb", len(FILES["xls"]), "xls"),
    ],
)
def test_just_within_and_just_past(what, size, kinds, monkeypatch):
    for kind in kinds.split():
        monkeypatch.setitem(LIMITS, what, size)
        assert [len(series) for series in stack(FILES[kind])] == [20] * 3
        monkeypatch.setitem(LIMITS, what, size - 1)
        with pytest.raises(jsir.InputError, match=f"over the limit of {size - 1:,} {what};"):
            stack(FILES[kind])


def test_what_unpacks_to_too_much(monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes", 20_000)
    notes = pa.Table.from_pandas(FRAME.assign(note=[f"{'x' * 1000}{k}" for k in range(60)]))
    files = [edited(FILES["xlsx"], b"<sheetData>", b"<sheetData>" + b" " * 20_000)]
    for encoding in "PLAIN", "DELTA_BYTE_ARRAY":
        options = {"use_dictionary": False, "column_encoding": {"note": encoding}}
        pq.write_table(notes, file := io.BytesIO(), **options)
        files.append(file.getvalue())
    for content in (*files, *map(gzip.compress, files)):
        with pytest.raises(jsir.InputError, match="unpacked, is over the limit of 20,000 bytes"):
            stack(content)


def test_repeats_are_counted_before_they_are_made():
    row = b'<table:table-row table:number-rows-repeated="1000000000">'
    with pytest.raises(jsir.InputError, match="filled cells"):
        stack(edited(FILES["ods"], b"<table:table-row>", row))
    entity = b'<!DOCTYPE a [<!ENTITY a "aa">]><a>&a;</a>'
    for xml in entity, b"<a>" * 200:
        with pytest.raises(jsir.InputError, match="damaged"):
            stack(zipped({"content.xml": xml}))


def test_a_frame_has_no_limit_of_size(monkeypatch):
    for what in LIMITS.keys() - {"series", "reports"}:
        monkeypatch.setitem(LIMITS, what, 1)
    assert len(jsir.read_stack(FRAME, "town")) == 3


def test_a_long_row(monkeypatch):
    monkeypatch.setattr(_encodings, "_BLOCK", 50)
    monkeypatch.setitem(LIMITS, "bytes in one row", 100)
    with pytest.raises(jsir.InputError, match="100 bytes in one row"):
        stack(TEXT + b"," * 200)
    with pytest.raises(jsir.InputError, match="quotation mark in line 3"):
        stack(TEXT.replace(b"A,1,", b'A,1,"', 1))


@pytest.mark.parametrize("block", [11, 30, 1000])
def test_rows_may_span_blocks(block, monkeypatch):
    monkeypatch.setattr(_encodings, "_BLOCK", block)
    text = "day,cases,note\r\n" + "".join(f'{k},{k},"a,\r\n""b""\r\n"\r\n' for k in range(9))
    assert jsir.read(io.BytesIO(text.encode())).cases.tolist() == list(range(9))
    with pytest.raises(jsir.InputError, match="'x' in line 29"):
        jsir.read(io.BytesIO(text.encode() + b"9,x,\r\n"))


@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2020-03-01", periods=4, tz="Asia/Tokyo"),
        pd.period_range("2020-03", periods=4, freq="M"),
        pd.period_range("2020-03-01", periods=4, freq="W", name="week"),
        pd.RangeIndex(3, 11, 2, name="day"),
        pd.Index([date(1665, 1, k) for k in (1, 2, 3, 4)], name="date"),
    ],
)
def test_parquet_is_read_in_batches_as_its_frame_is(index, monkeypatch):
    monkeypatch.setattr(_frames, "_BATCH", 20)
    columns = {"cases": pd.array([1, None, 3, 4], "Int16"), "births": np.float32(1.1)}
    columns |= {"list": [[1], [], [2], [3]], "record": [{"a": 1}] * 4, "none": None, "flag": True}
    columns |= {"population": Decimal("1000.500"), "kind": pd.Categorical(["a", None, "b", "a"])}
    frame = pd.DataFrame(columns, index)
    series = jsir.read(io.BytesIO(frame.to_parquet(row_group_size=3)))
    pd.testing.assert_frame_equal(series.to_pandas(), jsir.read(frame).to_pandas())
