"""From a workbook of any kind to a grid for each sheet that may hold the table."""

import io
from zipfile import ZipFile

from .._errors import InputError, choices
from ._binary_books import open_xls, open_xlsb
from ._book import SPLIT, Archive, Book
from ._grid import Grid, Texts
from ._limits import check_limit
from ._ods import open_ods
from ._xlsx import open_xlsx


def _opened(content: bytes, texts: Texts, sheet: str | None) -> Book:
    if not content.startswith(b"PK"):
        return open_xls(content, texts)
    listing = 46 * content.count(b"PK\1\2")  # the least that the list of its parts takes
    check_limit(texts.name, "bytes of metadata", listing, "save the table as CSV")
    archive = Archive(ZipFile(io.BytesIO(content)), texts.name)
    if "content.xml" in archive.parts:
        return open_ods(archive, texts, sheet)
    if "xl/workbook.bin" in archive.parts:
        return open_xlsb(content, archive, texts)
    return open_xlsx(archive, texts, sheet)


def read_workbook(content: bytes, name: str, sheet: str | None) -> Grid:
    """A hidden sheet is read only if it is named."""
    texts = Texts(name)
    book = _opened(content, texts, sheet)
    if sheet is not None and sheet not in book.visible:
        known = choices(sheet, book.visible)
        raise InputError(f"{name} has no sheet '{sheet}' for option `sheet`; {known}")
    titles = [title for title, shown in book.visible.items() if shown] if sheet is None else [sheet]
    sheets, cells = {}, 0
    for title in titles:
        sheets[title] = book.read(title)
        check_limit(name, "cells", cells := cells + sheets[title].codes.size, SPLIT)
    remarks = [f"{name} is a workbook."]
    if sheet is None and (hidden := [title for title in book.visible if title not in titles]):
        if not cells:
            cause = f"{name} has no rows in a visible sheet"
            raise InputError(
                f"{cause}; name a hidden one, such as '{hidden[0]}', with option `sheet`."
            )
        remarks.append(f"Hidden sheets, such as '{hidden[0]}', were skipped (option `sheet`).")
    return Grid(sheets, texts.array(), name, remarks, None, book.serial_zero)
