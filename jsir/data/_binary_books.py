"""The cells of xls and xlsb workbooks.

Calamine reads the values. It gives errors as blanks and allocates every cell up to the farthest,
so the records (MS-XLS and MS-XLSB) are first searched for errors and for each sheet's extent.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date
from struct import unpack_from

import numpy as np

from ._book import Archive, Book, Cells
from ._faults import ERRORS
from ._grid import SERIAL_ZERO, SERIAL_ZERO_1904, Sheet, Texts, text_of
from ._limits import check_limit
from ._xlsx import links

_AS_CSV = "save it as xlsx or CSV"
_SHEET, _DATE_MODE, _DIMENSIONS = 0x85, 0x22, 0x200
_FORMULA, _BOOLEAN_OR_ERROR, _NUMBERS, _END = 0x6, 0x205, 0xBD, 0xA
_FILLED = {_FORMULA, _BOOLEAN_OR_ERROR, _NUMBERS, 0x203, 0x204, 0x27E, 0xD6, 0xFD}


@dataclass
class _Survey:
    """Of one sheet, whose rows and columns are numbered from 0."""

    height: int = 0
    width: int = 0
    errors: list[tuple[int, int, int]] = field(default_factory=list)

    def see(self, row: int, column: int) -> None:
        self.height, self.width = max(self.height, row + 1), max(self.width, column + 1)


def _workbook_stream(content: bytes) -> bytes:
    """From the compound file that holds it (MS-CFB)."""
    size = 1 << min(unpack_from("<H", content, 30)[0], 12)
    directory, _, cutoff, small_table, _, more, count = unpack_from("<7I", content, 48)

    def sector(k: int) -> bytes:
        return content[(k + 1) * size : (k + 2) * size]

    def chain(k: int, table: np.ndarray, store: bytes | memoryview, step: int) -> bytes:
        parts: list[bytes | memoryview] = []
        while k < len(table) and len(parts) * step < len(store):
            parts.append(store[k * step : (k + 1) * step])
            k = int(table[k])
        if k < len(table):
            raise ValueError("sectors form a loop")
        return b"".join(parts)

    listed = list(unpack_from("<109I", content, 76))
    for _ in range(min(count, len(content) // size**2 + 1)):
        *others, more = np.frombuffer(sector(more), "<u4").tolist()
        listed += others
    table, body = np.frombuffer(b"".join(map(sector, listed)), "<u4"), memoryview(content)[size:]
    entries = chain(directory, table, body, size)
    for k in range(0, len(entries), 128):
        title = entries[k : k + 64].decode("utf-16-le", "replace").partition("\0")[0]
        first, length = unpack_from("<2I", entries, k + 116)
        if title.lower() in ("workbook", "book"):
            if length >= cutoff:
                return chain(first, table, body, size)[:length]
            store = chain(unpack_from("<I", entries, 116)[0], table, body, size)
            small = np.frombuffer(chain(small_table, table, body, size), "<u4")
            return chain(first, small, store, 64)[:length]
    raise ValueError("no workbook")


def _xls_records(stream: bytes, at: int) -> Iterator[tuple[int, int]]:
    """The kind and place of each, to the end of this sheet or of the part before the sheets."""
    while at + 4 <= len(stream):
        kind, length = unpack_from("<2H", stream, at)
        if kind == _END:
            return
        yield kind, at + 4
        at += 4 + length


def open_xls(content: bytes, texts: Texts) -> Book:
    check_limit(texts.name, "bytes of xls or xlsb", len(content), _AS_CSV)
    stream, starts, zero = _workbook_stream(content), [], SERIAL_ZERO
    for kind, at in _xls_records(stream, 0):
        if kind == _SHEET:
            starts.append(unpack_from("<I", stream, at)[0])
        elif kind == _DATE_MODE and stream[at]:
            zero = SERIAL_ZERO_1904
    check_limit(texts.name, "sheets", len(starts))
    if len(set(starts)) < len(starts):
        raise ValueError("sheets overlap")
    surveys = [_Survey() for _ in starts]
    for survey, start in zip(surveys, starts, strict=True):
        for kind, at in _xls_records(stream, start):
            if kind == _DIMENSIONS and stream[at - 2] == 14:
                top, bottom, _, right = unpack_from("<2I2H", stream, at)
                if not (top <= bottom <= 1 << 16 and right <= 1 << 8) and bottom and right:
                    raise ValueError("no such sheet could be")
            elif kind in _FILLED:
                row, column = unpack_from("<2H", stream, at)
                more = unpack_from("<H", stream, at - 2)[0] // 6 - 2 if kind == _NUMBERS else 0
                survey.see(row, column + more)
                if kind == _BOOLEAN_OR_ERROR and stream[at + 7]:
                    survey.errors.append((row, column, stream[at + 6]))
                elif kind == _FORMULA and unpack_from("<B5xH", stream, at + 6) == (2, 0xFFFF):
                    survey.errors.append((row, column, stream[at + 8]))
    return _opened(content, texts, surveys, zero)


def _xlsb_records(stream: bytes) -> Iterator[tuple[int, int]]:
    """The kind and place of each. Its kind and length are written 7 bits to a byte."""
    at = 0
    while at < len(stream):
        numbers = [0, 0]
        for k in 0, 1:
            for shift in 0, 7, 14, 21:
                numbers[k] |= (stream[at] & 127) << shift
                at += 1
                if stream[at - 1] < 128:
                    break
        yield numbers[0], at
        at += numbers[1]


def open_xlsb(content: bytes, archive: Archive, texts: Texts) -> Book:
    size = sum(part.file_size for part in archive.parts.values())
    check_limit(f"{texts.name}, unpacked,", "bytes of xls or xlsb", size, _AS_CSV)
    parts, book = links(archive, "xl/workbook.bin"), archive.read("xl/workbook.bin")
    paths, zero = [], SERIAL_ZERO
    for kind, at in _xlsb_records(book):
        if kind == 153 and book[at] & 1:  # BrtWbProp
            zero = SERIAL_ZERO_1904
        elif kind == 156 and (length := unpack_from("<i", book, at + 8)[0]) >= 0:  # BrtBundleSh
            paths.append(parts[book[at + 12 : at + 12 + 2 * length].decode("utf-16-le")][1])
    check_limit(texts.name, "sheets", len(paths))
    archive.reserve(*paths)
    surveys = [_Survey() for _ in paths]
    for survey, path in zip(surveys, paths, strict=True):
        row, stream = 0, archive.read(path)
        for kind, at in _xlsb_records(stream):
            if kind == 0:  # BrtRowHdr
                row = unpack_from("<I", stream, at)[0]
            elif 2 <= kind <= 11:  # the kinds of filled cell
                survey.see(row, column := unpack_from("<I", stream, at)[0])
                if kind in (3, 11):  # BrtCellError and BrtFmlaError
                    survey.errors.append((row, column, stream[at + 8]))
    return _opened(content, texts, surveys, zero)


def _opened(content: bytes, texts: Texts, surveys: list[_Survey], zero: date) -> Book:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    area = sum(survey.height * survey.width for survey in surveys)
    check_limit(texts.name, "cells of xls or xlsb", area, f"delete far cells, or {_AS_CSV}")
    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    by_title = dict(zip(book.sheet_names, surveys, strict=True))

    def read(title: str) -> Sheet:
        cells, sheet = Cells(texts.name), book.get_sheet_by_name(title, load_merged_cells=True)
        if sheet.start is not None:
            for row, values in enumerate(sheet.iter_rows(), 1):
                if values.count("") < len(values):
                    for column, value in enumerate(values, sheet.start[1] + 1):
                        cells.add(row, column, texts.code(text_of(value)))
        for row, column, code in by_title[title].errors:
            cells.add(row + 1, column + 1, texts.code(ERRORS.get(code, "#ERROR!")))
        for (top, left), (bottom, right) in sheet.merged_cell_ranges or ():
            cells.merge(top + 1, bottom + 1, left + 1, right + 1)
        return cells.sheet()

    tables = (x for x in book.sheets_metadata if x.typ == SheetTypeEnum.WorkSheet)
    visible = {x.name: x.visible == SheetVisibleEnum.Visible for x in tables}
    return Book(visible, read, zero)
