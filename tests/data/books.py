"""Workbooks of each kind, written from rows of Python values."""

import io
import zipfile
from datetime import date

import openpyxl
import xlwt
from openpyxl.utils import range_boundaries
from openpyxl.utils.datetime import CALENDAR_MAC_1904


def _filled(rows):
    """`rows` is a list of lists, or else gives the cells by row and column, from 0."""
    if isinstance(rows, dict):
        return rows
    return {(i, j): x for i, row in enumerate(rows) for j, x in enumerate(row) if x is not None}


def xlsx(sheets, merged=(), hidden=(), mac=False):
    book = openpyxl.Workbook()
    book.remove(book.active)
    if mac:
        book.epoch = CALENDAR_MAC_1904
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for (i, j), value in _filled(rows).items():
            sheet.cell(i + 1, j + 1, value)
        for cells in merged:
            sheet.merge_cells(cells)
        sheet.sheet_state = "hidden" if title in hidden else "visible"
    book.active = next(k for k, title in enumerate(sheets) if title not in hidden)
    book.save(file := io.BytesIO())
    return file.getvalue()


def xls(sheets, merged=(), hidden=(), mac=False):
    book, dated = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.dates_1904 = mac
    for title, rows in sheets.items():
        sheet = book.add_sheet(title, cell_overwrite_ok=True)
        for (i, j), value in _filled(rows).items():
            if str(value).startswith("#"):
                sheet.row(i).set_cell_error(j, {"#N/A": 42, "#REF!": 23, "#DIV/0!": 7}[value])
            else:
                sheet.write(i, j, value, *[dated] * isinstance(value, date))
        for left, top, right, bottom in map(range_boundaries, merged):
            sheet.merged_ranges.append((top - 1, bottom - 1, left - 1, right - 1))
        sheet.visibility = int(title in hidden)
    book.save(file := io.BytesIO())
    return file.getvalue()


def _ods_cell(value, span):
    if isinstance(value, date):
        kind = f'office:value-type="date" office:date-value="{value}"'
    elif not isinstance(value, str):
        kind = f'office:value-type="float" office:value="{value}"'
    elif value.startswith("="):
        return f'<table:table-cell table:formula="of:{value}"/>'
    elif value.startswith("#"):
        kind = 'table:formula="of:=1/0" office:value-type="float" office:value="0"'
    else:
        kind = 'office:value-type="string"'
    return f"<table:table-cell {kind} {span}><text:p>{value}</text:p></table:table-cell>"


def ods(sheets, merged=(), hidden=(), mac=False):
    spans = {
        (top - 1, left - 1): f'table:number-rows-spanned="{bottom - top + 1}" '
        f'table:number-columns-spanned="{right - left + 1}"'
        for left, top, right, bottom in map(range_boundaries, merged)
    }
    xml = '<style:style style:name="True"><style:table-properties table:display="false"/>'
    xml += "</style:style>" + '<table:null-date table:date-value="1904-01-01"/>' * mac
    for title, rows in sheets.items():
        xml += f'<table:table table:name="{title}" table:style-name="{title in hidden}">'
        xml, row, column = xml + "<table:table-row>", 0, 0
        for (i, j), value in sorted(_filled(rows).items()):
            if i > row:
                empty = f'<table:table-row table:number-rows-repeated="{i - row - 1}"/>'
                xml += "</table:table-row>" + empty * (i > row + 1) + "<table:table-row>"
                column = 0
            xml += f'<table:table-cell table:number-columns-repeated="{j - column}"/>' * (
                j > column
            )
            xml, row, column = xml + _ods_cell(value, spans.get((i, j), "")), i, j + 1
        xml += "</table:table-row></table:table>"
    return zipped({"content.xml": f"<office:document-content>{xml}</office:document-content>"})


def zipped(parts):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return file.getvalue()


def unzipped(content):
    archive = zipfile.ZipFile(io.BytesIO(content))
    return {name: archive.read(name) for name in archive.namelist()}


def edited(content, old, new):
    parts = unzipped(content)
    assert any(old in part for part in parts.values())
    return zipped({name: part.replace(old, new) for name, part in parts.items()})
