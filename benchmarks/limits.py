"""The reader's limits: a file just past one is refused quickly, and one just within is read.

`python -m benchmarks.limits NAME ...` runs only the cases whose names hold one of these words.
"""

import gzip
import io
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

import jsir
from jsir.data._limits import LIMITS

from .harness import Report, in_python

MEGABYTES, SECONDS = 3000, 10
ROWS, SERIES, COLUMNS = LIMITS["rows"], LIMITS["series"], LIMITS["columns"]
VALUES, FILLED = LIMITS["different values"], LIMITS["filled cells"]


def long_text(path, series, rows, *extra, quote=""):
    """Each of `extra` gives one more cell from a row's number."""
    days = (np.datetime64("2000-01-01") + np.arange(rows)).astype(str).tolist()
    with gzip.open(path, "wt", compresslevel=1) as file:
        file.write(",".join(["town", "date", "cases", *("births", "population")[: len(extra)]]))
        for k in range(series):
            cells = [
                [f"{quote}t{k}{quote}"] * rows,
                days,
                [str((k + 7 * j) % 97) for j in range(rows)],
            ]
            cells += [list(map(make, range(k * rows, (k + 1) * rows))) for make in extra]
            file.write("\n" + "\n".join(map(",".join, zip(*cells, strict=True))))


def everything(path):
    """Nearly all the limits of a text file at once, with every column in use."""
    rows, count = ROWS // SERIES, VALUES - SERIES - 1000
    width = (LIMITS["bytes of different values"] - 10 * SERIES) // count
    filler = "9" * (LIMITS["bytes"] // ROWS - 25 - width * count // ROWS)

    def different(k):
        return f"1.{k:0{width - 2}}" if k < count else "1"

    long_text(path, SERIES - 1, rows, different, lambda k: filler)


def repeated(path, head, piece, count):
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write(head)
        for done in range(0, count, step := max(10**7 // len(piece), 1)):
            file.write(piece * min(step, count - done))


def wide_text(path, series, rows):
    with path.open("w") as file:
        file.write("day," + ",".join(f"town_{k}" for k in range(series)) + "\n")
        for day in range(rows):
            file.write(f"{day}," + ",".join(str((day * 7 + k) % 97) for k in range(series)) + "\n")


def parquet(path, series, rows, spare=0):
    k = np.arange(series * rows)
    columns = {"town": k // rows, "day": k % rows, "cases": k * 7 % 97}
    pq.write_table(pa.table(columns | {"x" * (j + 1): k % 5 for j in range(spare)}), path)


def parquet_of_one_text(path):
    """20 kB in each of a million rows, which must not be expanded."""
    k = np.arange(1_000_000)
    note = pa.DictionaryArray.from_arrays(np.zeros(len(k), np.int32), ["x" * 20_000])
    table = pa.table({"town": k // 1000, "day": k % 1000, "cases": k * 7 % 97, "note": note})
    pq.write_table(table, path, store_schema=False)


def xlsx(path, series, rows, last=""):
    def row(k, cells):
        cells = (f'<c r="{x}{k}"{y}</c>' for x, y in zip("ABC", cells, strict=True))
        return f'<row r="{k}">{"".join(cells)}</row>'

    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as book:
        book.writestr("xl/workbook.xml", '<workbook><sheet name="a" id="a"/></workbook>')
        book.writestr("xl/_rels/workbook.xml.rels", '<Relationship Id="a" Target="a.xml"/>')
        with io.TextIOWrapper(book.open("xl/a.xml", "w")) as sheet:
            names = (f' t="str"><v>{name}</v>' for name in ("town", "day", "cases"))
            sheet.write("<sheetData>" + row(1, names))
            for k in range(series * rows):
                sheet.write(row(k + 2, (f"><v>{x}</v>" for x in (k // rows, k % rows, k * 7 % 97))))
            sheet.write(last + "</sheetData>")


def ods_of_repeats(path):
    cell = '<table:table-cell office:value="1" table:number-columns-repeated="16384"/>'
    row = f'<table:table-row table:number-rows-repeated="1048576">{cell}</table:table-row>'
    with zipfile.ZipFile(path, "w") as book:
        book.writestr("content.xml", f'<table:table table:name="a">{row}</table:table>')


def distant(path, series):
    """Each series has a million rows, nearly all absent."""
    rows = (f"{k},{day},{k % 3}\n" for k in range(series) for day in (1, 2, 3, 4, 999_000 - k))
    path.write_bytes(HEAD + "".join(rows).encode())


def made(make, *arguments, **options):
    return lambda path: make(path, *arguments, **options)


HEAD, FAR = b"town,day,cases\n", '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
WITHIN = {
    "1,422 series of 1,095 rows": made(long_text, 1422, 1095),
    "100,000 series of 20 rows": made(long_text, 100_000, 20),
    "100,000 series of 100 rows": made(long_text, 100_000, 100, quote='"'),
    "20 series with distant times": made(distant, 20),
    "text at every limit": everything,
    "text at the limit of columns": made(wide_text, COLUMNS - 1, ROWS // COLUMNS),
    "Parquet at the limit of cells": made(parquet, SERIES, ROWS // SERIES, spare=2),
    "Parquet of one long text": parquet_of_one_text,
    "xlsx at the limit of cells": made(xlsx, FILLED // 3000, 1000),
    "xlsx with a far cell": made(xlsx, 5, 1000, FAR),
}
PAST = {  # and the limit that the message must name
    "gzip of 4 GB": (made(repeated, HEAD, b"a,1,1\n", 4 * 10**9 // 6), "bytes"),
    "one line": (made(repeated, HEAD, b",", 4 * 10**8), "bytes in one row"),
    "too many rows": (made(repeated, HEAD, b"a,1,1\n", ROWS), "rows"),
    "too many cells": (made(repeated, HEAD, b"a,1,1,1,1,1\n", LIMITS["cells"] // 6), "cells"),
    "too many reports": (made(distant, 500), "reports"),
    "too many columns": (made(wide_text, COLUMNS, 20), "columns"),
    "too many rows once long": (
        made(wide_text, COLUMNS - 1, LIMITS["cells"] // COLUMNS - 1),
        "rows",
    ),
    "too many values": (
        made(long_text, ROWS // 101, 100, lambda k: f"n{k * VALUES // (ROWS - 200_000)}"),
        "different values",
    ),
    "too many series": (made(long_text, SERIES + 1, ROWS // SERIES - 1), "series"),
    "Parquet of too many cells": (made(parquet, SERIES, ROWS // SERIES, spare=3), "cells"),
    "xlsx of too many cells": (made(xlsx, FILLED // 3000 + 1, 1000), "filled cells"),
    "ods of repeated cells": (ods_of_repeats, "filled cells"),
}


def reading(path):
    def read(seed):
        try:
            return sum(isinstance(x, jsir.Series) for x in jsir.read_stack(path, "town"))
        except jsir.InputError as error:
            return str(error)

    return "", read


def run(report, folder, words=("",)):
    cases = {name: (make, None) for name, make in WITHIN.items()} | PAST
    for name, (make, limit) in cases.items():
        if not any(word in name for word in words):
            continue
        make(path := folder / "table")
        timing = in_python(reading, path, runs=0)
        outcome = timing.values[0]
        right = f"{LIMITS[limit]:,} {limit};" in str(outcome) if limit else isinstance(outcome, int)
        print(f"{name}: {outcome}" + " series" * isinstance(outcome, int), flush=True)
        report.check(f"{name}: {'refused by name' if limit else 'read'}", right, least=1)
        report.check(f"{name}: seconds", timing.first, most=SECONDS if limit else None)
        if timing.megabytes:
            report.check(f"{name}: peak MB", timing.megabytes, most=MEGABYTES)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run(Report(), Path(scratch), sys.argv[1:] or [""])
