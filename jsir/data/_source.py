"""From a file, a stream or a data frame to a grid of text."""

import codecs
import csv
import gzip
import io
import re
import sys
from collections import Counter
from datetime import date, datetime
from itertools import islice
from os import PathLike
from pathlib import Path
from typing import Any, AnyStr, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, choices

MAX_BYTES = 1_000_000_000
_SAMPLE = 200  # lines that show the separator
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


class Grid(NamedTuple):
    sheets: dict[str, pd.DataFrame]  # of text, indexed by line or row; a text file has one
    name: str
    form: str  # in words
    separator: str | None = None
    headed: bool = False  # whether the frames' columns are the header already


def load(source: Any, encoding: str | None, sheet: str | None) -> Grid:
    """The kind of a file is told by its content, as extensions are often wrong."""
    if isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "to_pandas"):
        frame = source if isinstance(source, pd.DataFrame | pd.Series) else source.to_pandas()
        return Grid({"": _of_frame(pd.DataFrame(frame))}, "data", "a data frame", headed=True)
    content, name = _content(source)
    try:
        if isinstance(content, bytes) and content.startswith(b"\x1f\x8b"):
            content = _limited(gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1), name)
        if content[:4] == b"PAR1":
            frame = _of_frame(pd.read_parquet(io.BytesIO(content)))
            return Grid({"": frame}, name, "Parquet", headed=True)
        if content[:4] in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            return Grid(_of_workbook(content, name, sheet), name, "a workbook")
    except InputError:
        raise
    except Exception:  # each library has errors of its own
        raise InputError(f"{name} is damaged or holds no table; save it again as CSV.") from None
    if isinstance(content, bytes):
        content, encoding = _decoded(content, name, encoding)
    frame, separator = _of_text(content.lstrip("\ufeff"), name)
    form = f"{encoding or 'plain'} text with {_SEPARATORS.get(separator, repr(separator))}"
    return Grid({"": frame}, name, form, separator)


def _limited(content: AnyStr, name: str, size: int = 0) -> AnyStr:
    if max(len(content), size) > MAX_BYTES:
        raise InputError(f"{name} is over {MAX_BYTES / 1e9:g} GB; split it.")
    return content


def _content(source: Any) -> tuple[Any, str]:
    if hasattr(source, "read"):
        return _limited(source.read(MAX_BYTES + 1), "data"), "data"
    if not isinstance(source, str | PathLike):
        raise InputError("Give a file's name, an open file or a data frame to read.")
    if str(source) == "-":
        if sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input; give a file in place of '-'.")
        return _content(getattr(sys.stdin, "buffer", sys.stdin))[0], "stdin"
    path = Path(source).expanduser()  # opened here, as pandas would fetch a name like a URL
    try:
        _limited(b"", path.name, path.stat().st_size)
        with path.open("rb") as file:
            return _limited(file.read(MAX_BYTES + 1), path.name), path.name
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None


def _decoded(content: bytes, name: str, encoding: str | None) -> tuple[str, str]:
    head = content[:2000]
    encoding = encoding or next((code for mark, code in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is no value for option `encoding`; try cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{name} is not in {encoding}; check option `encoding`.") from None
        encoding = _code_page(content)
        text = content.decode(encoding, "replace")
    if "\0" in text[:2000]:
        raise InputError(f"{name} is not a table; save it as CSV, xlsx or Parquet.")
    return text, encoding or "utf-8"


def _code_page(content: bytes) -> str:
    """It affects only names. Western text has its accents singly, and other scripts have runs."""
    lines = re.findall(rb"(?m)^.*[\x80-\xff].*$", content[:1_000_000])
    sample = b"\n".join(dict.fromkeys(lines))
    undecoded = sample.decode(errors="replace").count("\ufffd")
    if undecoded < len(re.findall(rb"[\x80-\xff]", sample)) / 10:
        return "utf-8"  # with a stray byte
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    pages = [f"cp{number}" for number in (*range(1250, 1259), 874, 932, 936, 949, 950)]
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else "cp1252"


def _of_text(text: str, name: str) -> tuple[pd.DataFrame, str]:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = [line for line in islice(io.StringIO(text[:5_000_000]), _SAMPLE) if line.strip()]
    if not lines:
        raise InputError(f"{name} is empty, with no header; export it again.")

    def widths(separator: str) -> list[int]:
        return list(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))

    def agreeing(separator: str) -> float:
        counts = Counter(width for width in widths(separator) if width > 1)
        return max(counts.values(), default=0) / (10 if separator == " " else 1)

    try:
        declared = re.fullmatch(r'"?sep=(.)"?\n', lines[0])
        separator = declared[1] if declared else max(_SEPARATORS, key=agreeing)
        names = range(max(widths(separator)) + 1)
        options = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
        frame = pd.read_csv(
            io.StringIO(text), sep=separator, header=None, names=names, dtype=object, **options
        )
    except (csv.Error, pd.errors.ParserError) as error:
        line = re.search(r"in line (\d+)", str(error))
        cause = f"Line {line[1]} of {name} has too many cells" if line else f"{name} is uneven"
        raise InputError(f"{cause}; check its separators and quotation marks.") from None
    frame.index += 1
    if len(frame) < text.count("\n"):  # some cell has several lines
        row = rf"\n\d[^\n]*{re.escape(separator)}\d"
        for column in (frame[k].str.contains(row, na=False) for k in frame):
            if column.any():
                line = column.idxmax()
                raise InputError(f"A quotation mark in line {line} of {name} is open; close it.")
    return frame, separator


def _text(value: object) -> str:
    """A typed cell, written so that nothing about it can be ambiguous."""
    if isinstance(value, float | np.floating):
        text = "" if np.isnan(value) else str(value).removesuffix(".0")
        return text + "0" * bool(re.fullmatch(r"-?\d{1,3}\.\d{3}", text))
    if isinstance(value, pd.Period):
        return str(value).rpartition("/")[2]
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return "" if value is None else str(value)


def _texts(column: pd.Series) -> np.ndarray:
    try:
        codes, values = column.factorize()
    except TypeError:  # lists and the like
        codes, values = column.astype(str).factorize()
    return np.array([*map(_text, values), ""], object)[codes]


def _of_frame(frame: pd.DataFrame) -> pd.DataFrame:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    cells = {k: _texts(frame.iloc[:, k]) for k in range(frame.shape[1])}
    texts = pd.DataFrame(cells, np.arange(1, len(frame) + 1), dtype=object)
    return texts.set_axis(list(map(_text, frame.columns)), axis=1)


def _of_workbook(content: bytes, name: str, sheet: str | None) -> dict[str, pd.DataFrame]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    if sheet is not None and sheet not in book.sheet_names:
        known = choices(sheet, book.sheet_names)
        raise InputError(f"{name} has no sheet '{sheet}' for option `sheet`; {known}")
    sheets = {}
    for title in book.sheet_names if sheet is None else [sheet]:
        rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
        sheets[title] = _of_frame(pd.DataFrame(rows, dtype=object))
    return sheets
