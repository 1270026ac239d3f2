"""Damaged files and odd texts give the right answer or an InputError, and nothing else.

The seeds are fixed. JSIR_FUZZ=100 runs a hundred times as many cases.
"""

import csv
import gzip
import io
import os
import random
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from books import ods, unzipped, xls, xlsx, zipped

import jsir
from jsir.data import Clock, Law, _delimited, _source

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SCALE = int(os.environ.get("JSIR_FUZZ", 1))
COUNTS = [12, 0, 345, 6789, 7, 41, 980, 23]
ROWS = [["date", "cases", "note"]]
ROWS += [[date(2020, 3, 13) + timedelta(k), x, "ab"[k % 2]] for k, x in enumerate(COUNTS)]
FRAME = pd.DataFrame(ROWS[1:], columns=ROWS[0])
TEXT = FRAME.to_csv(index=False, lineterminator="\n").encode()
PIECES = [*(bytes([x]) for x in b"\0\xff\x80\"',;\t\r\n -./:<>&09eE#="), b"\xef\xbb\xbf", b"9" * 20]
ODD = [
    *("", " ", "-1", "1e400", "1e-400", "inf", "nan", "0x1F", "1_000", "١٢", "½", "1 2", "5%"),
    *(
        "12\x003",
        "--5",
        "5-",
        "(5)",
        "1,2,3",
        "1.2.3",
        "TRUE",
        "#REF!",
        "=1+1",
        "9" * 400,
        "3 mars",
    ),
    *("0000-00-00", "9999-12-31", "2020-W99", "31 Feb 2020", "Mar 99999999999999999999", "Total"),
    *(
        "1 mars ²⁰",
        "2020年13月",
        "mar 1e9",
        "10:61 May 2020",
        '"',
        "a\nb",
        "\u0131" * 9,
        "a" + " " * 5000 + "1",
    ),
]


def mutated(content, rng):
    content = bytearray(content)
    for _ in range(rng.choice([1, 1, 2, 5])):
        k, other = rng.randrange(len(content) + 1), rng.randrange(len(content) + 1)
        piece = rng.choice([rng.choice(PIECES), rng.randbytes(1), content[other : other + 9], b""])
        content[k : k + rng.choice([0, 1, len(piece), len(piece), 7])] = piece
    return bytes(content)


def outcome(source, **options):
    """The series, or None if it is refused in one sentence."""
    try:
        return jsir.read(io.BytesIO(source) if isinstance(source, bytes) else source, **options)
    except jsir.InputError as error:
        assert str(error).endswith((".", "?"))
    return None


def by_day(series):
    days = series.clock.labels(series.times).astype(str)
    return {day: x for day, x in zip(days, series.cases, strict=True) if not np.isnan(x)}


def test_a_damaged_line_changes_no_other():
    rng = random.Random(1)
    for _ in range(80 * SCALE):
        lines, k = TEXT.splitlines(keepends=True), rng.randrange(1, len(ROWS))
        lines[k] = mutated(lines[k][:-1], rng) + b"\n"
        if series := outcome(b"".join(lines)):
            others = {str(day): x for day, x, _ in ROWS[1:k] + ROWS[k + 1 :]}
            assert others.items() <= by_day(series).items(), lines[k]


@pytest.mark.parametrize("kind", ["gzip", "xlsx", "ods"])
def test_a_file_with_a_checksum_is_right_or_refused(kind):
    files = {"xlsx": xlsx({"a": ROWS}), "ods": ods({"a": ROWS}), "gzip": gzip.compress(TEXT)}
    rng = random.Random(2)
    for _ in range(40 * SCALE):
        if series := outcome(mutated(files[kind], rng)):
            assert series.cases.tolist() == COUNTS


@pytest.mark.parametrize("kind", ["text", "utf-16", "parquet", "xls"])
def test_any_other_is_read_or_refused(kind):
    files = {"text": TEXT, "utf-16": TEXT.decode().encode("utf-16"), "xls": xls({"a": ROWS})}
    content, rng = files.get(kind) or FRAME.to_parquet(compression=None), random.Random(3)
    for _ in range(40 * SCALE):
        outcome(mutated(content, rng))


@pytest.mark.parametrize("write", [xlsx, ods])
def test_damage_within_a_workbook(write):
    parts, rng = unzipped(write({"a": ROWS}, ["C2:C3"])), random.Random(4)
    parts = {name: x for name, x in parts.items() if "theme" not in name}
    for _ in range(40 * SCALE):
        name = rng.choices(list(parts), list(map(len, parts.values())))[0]
        outcome(zipped(parts | {name: mutated(parts[name], rng)}))


def test_an_odd_cell_is_never_taken_for_another_count():
    rng = random.Random(5)
    for _ in range(60 * SCALE):
        rows, i, j = [list(row) for row in ROWS], rng.randrange(len(ROWS)), rng.randrange(3)
        rows[i][j] = rng.choice(ODD)
        csv.writer(text := io.StringIO(), delimiter=rng.choice(",;\t")).writerows(rows)
        frame = pd.DataFrame(rows[1:], columns=rows[0])
        if series := outcome(rng.choice([text.getvalue().encode(), frame])):
            expected = {str(row[0]): row[1] for row in ROWS[1:]}
            changed = expected.items() ^ by_day(series).items()
            may_change = i and (j < 2 or rows[i][j] == "Total")
            assert len(changed) <= (2 if may_change else 0), rows[i]
            assert j != 1 or changed <= expected.items() or rows[i][j] == "1e-400", rows[i]


def test_the_parsers_of_text_agree(monkeypatch):
    def cells(content):
        try:
            grid = _source.load(io.BytesIO(content), "latin-1", None)
        except jsir.InputError as error:
            return str(error)
        return grid.texts[grid.sheets[""].codes].tolist()

    rng, quoted = random.Random(6), FRAME.to_csv(index=False, quoting=csv.QUOTE_ALL).encode()
    files = [mutated(rng.choice([TEXT, quoted]), rng) for _ in range(60 * SCALE)]
    quick = list(map(cells, files))
    for name, value in ("_WIDE", 0), ("_read_even", lambda *_: 0):
        monkeypatch.setattr(_delimited, name, value)
        for content, expected in zip(files, quick, strict=True):
            assert cells(content) == expected, content


def test_a_law_keeps_its_mean_or_is_refused():
    clock, rng = Clock.of([1, 2], "day")[0], random.Random(7)
    laws = "gamma(8d,4d)", "lognormal(5+-1d,2d±0.5d)", "weibull(1w, 3.5)", "0.1,0.6,0.3", "1/3,2/3"
    pieces = [
        *"0123456789.,()+-±/edwy ",
        "e9",
        "e-9",
        "e308",
        "e-320",
        "nan",
        "inf",
        "",
        "\u0661",
        "\0",
    ]
    for _ in range(300 * SCALE):
        text = rng.choice(laws)
        for _ in range(rng.choice([1, 2, 3])):
            k = rng.randrange(len(text) + 1)
            text = text[:k] + rng.choice(pieces) + text[k + rng.randrange(2) :]
        try:
            given = Law.of(text, clock, 1.0, "delays")
            for law in (given, *(x for pair in given.perturbed() for x in pair)):
                chances = law.chances(step := rng.choice([1.0, 0.25, 7.0]))
                assert chances.min() >= 0 and np.isclose(chances.sum(), 1), text
                mean = step * chances @ np.arange(len(chances))
                assert np.isclose(mean, law.mean, rtol=1e-6, atol=1e-9), text
        except jsir.InputError as error:
            assert str(error).endswith((".", "?"))
