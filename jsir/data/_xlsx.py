"""The cells of an xlsx workbook (ECMA-376).

Calamine gives errors and unsaved formulas as blanks, and allocates every cell up to the farthest.
"""

import posixpath
import re
from array import array
from datetime import date, datetime, timedelta
from functools import lru_cache

from ._book import SPLIT, Archive, Book, Cells
from ._faults import UNSAVED, error_text
from ._grid import SERIAL_ZERO, SERIAL_ZERO_1904, Sheet, Texts, text_of
from ._limits import check_limit

_DATE_FORMATS = {*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)}  # built in
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]|general', re.I)
_ELAPSED = re.compile(r"\[[hms]+\]", re.I)
_ESCAPE = re.compile(r"_x(00[0-9A-F]{2})_")
_DIGITS = "0123456789"
_TRUE = ("1", "true")


def open_xlsx(archive: Archive, texts: Texts, wanted: str | None) -> Book:
    main = next((x for kind, x in links(archive, "").values() if kind == "officeDocument"), None)
    related = links(archive, main := main or "xl/workbook.xml")
    by_kind = {kind: part for kind, part in related.values() if part.lower() in archive.parts}
    found = archive.elements(main, "sheet", "workbookPr", "calcPr")
    settings = {key: x for tag, given in found if tag != "sheet" for key, x in given.items()}
    sheets = {given["name"]: given for tag, given in found if tag == "sheet"}
    check_limit(archive.name, "sheets", len(sheets))
    visible = {title: x.get("state", "visible") == "visible" for title, x in sheets.items()}
    parts = {title: related[x["id"]][1] for title, x in sheets.items() if x.get("id") in related}
    read = [x for title, x in parts.items() if title == wanted or (not wanted and visible[title])]
    strings, styles = (by_kind.get(x, f"xl/{x}.xml") for x in ("sharedStrings", "styles"))
    shared = [strings] if strings.lower() in archive.parts else []
    archive.reserve(*read, *shared)
    filled = sum(archive.count(part, b"</c>", b":c>") for part in read)
    check_limit(archive.name, "filled cells", filled, SPLIT)
    codes = _shared_strings(archive, strings, texts) if shared else array("i")
    dated = _date_styles(archive, styles) if styles.lower() in archive.parts else set()
    zero = SERIAL_ZERO_1904 if settings.get("date1904") in _TRUE else SERIAL_ZERO
    stale = settings.get("fullCalcOnLoad") in _TRUE

    def sheet(title: str) -> Sheet:
        reader = _SheetReader(texts, codes, dated, zero)
        if title in parts:
            archive.parse(parts[title], reader.start, reader.end, reader.text)
        if stale and not reader.computed:  # some libraries save 0 for every formula
            for k in reader.zeros:
                reader.cells.codes[k] = texts.code(UNSAVED)
        return reader.cells.sheet()

    return Book(visible, sheet, zero)


def links(archive: Archive, part: str) -> dict[str, tuple[str, str]]:
    """The kind and path of each part to which this one refers."""
    folder, file = posixpath.split(part)
    listing, found = posixpath.join(folder, "_rels", f"{file}.rels"), {}
    if listing.lower() in archive.parts:
        for _, link in archive.elements(listing, "Relationship"):
            path = posixpath.normpath(posixpath.join(folder, link["Target"].replace("\\", "/")))
            found[link["Id"]] = posixpath.basename(link.get("Type", "")), path.lstrip("/")
    return found


def _date_styles(archive: Archive, part: str) -> set[str]:
    dates, styles, within = dict.fromkeys(_DATE_FORMATS, True), [], False
    for tag, given in archive.elements(part, "numFmt", "cellXfs", "cellStyleXfs", "xf", "dxfs"):
        if tag == "dxfs":  # conditional formats, whose numbers are their own
            break
        if tag == "numFmt":
            number, code = int(given["numFmtId"]), given.get("formatCode", "")[:255]
            dated = re.search("[dmyhs]", _LITERAL.sub("", code).partition(";")[0], re.I)
            dates[number] = bool(dated) and not _ELAPSED.search(code)
        elif tag != "xf":
            within = tag == "cellXfs"
        elif within:
            styles.append(int(given.get("numFmtId", 0)))
    return {str(k) for k, number in enumerate(styles) if dates.get(number)}


def _unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text) if "_x00" in text else text


def _shared_strings(archive: Archive, part: str, texts: Texts) -> array:
    check_limit(archive.name, "different values", archive.count(part, b"</si>", b":si>"))
    codes, text = array("i"), list[str]()
    kept = before_hint = 0  # how many pieces of the text belong to this string

    def start(tag: str, _: dict[str, str]) -> None:
        del text[kept:]

    def end(tag: str) -> None:
        nonlocal kept, before_hint
        if tag == "t":
            before_hint, kept = kept, len(text)
        elif tag == "rPh":  # how to pronounce it
            kept = before_hint
        elif tag == "si":
            codes.append(texts.code(_unescaped("".join(text[:kept]))))
            kept = 0

    archive.parse(part, start, end, text)
    return codes


@lru_cache(maxsize=1 << 15)
def _column(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters):
        raise ValueError("no column")
    return sum((ord(x) - 64) * 26**k for k, x in enumerate(reversed(letters.upper())))


def _place(reference: str) -> tuple[int, int]:
    letters = reference.rstrip(_DIGITS)
    return int(reference[len(letters) :]), _column(letters)


class _SheetReader:
    def __init__(self, texts: Texts, strings: array, dated: set[str], zero: date) -> None:
        self.texts, self.strings, self.dated, self.zero = texts, strings, dated, zero
        self.cells, self.text, self.kept, self.before_hint = Cells(texts.name), list[str](), 0, 0
        self.row = self.column = 0
        self.cell: dict[str, str] = {}
        self.formula = self.saved = False
        self.zeros, self.computed = array("i"), False  # the formulas of value 0, and any other
        self.number = lru_cache(maxsize=1 << 16)(self._number)

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        del self.text[self.kept :]
        if tag == "c":
            self.cell, self.formula, self.saved = attributes, False, False
            if reference := attributes.get("r"):
                self.row, self.column = _place(reference)
            else:
                self.column += 1
        elif tag == "row":
            self.row, self.column = int(attributes.get("r", self.row + 1)), 0
        elif tag == "f":
            self.formula = True
        elif tag == "is":  # which overrides a value before it
            self.kept = 0
        elif tag == "mergeCell" and ":" in attributes["ref"]:
            (top, left), (bottom, right) = map(
                _place, attributes["ref"].replace("$", "").split(":")
            )
            self.cells.merge(top, bottom, left, right)

    def end(self, tag: str) -> None:
        if tag == "v" or tag == "t":
            self.before_hint, self.kept, self.saved = self.kept, len(self.text), True
        elif tag == "rPh":
            self.kept = self.before_hint
        elif tag == "c":
            value, self.kept = "".join(self.text[: self.kept]), 0
            if self.formula and value == "0":
                self.zeros.append(len(self.cells.codes))
            elif self.formula and value:
                self.computed = True
            self.cells.add(self.row, self.column, self._code(value))

    def _code(self, value: str) -> int:
        kind = self.cell.get("t", "n")
        if not value and kind != "e":
            blank = not self.formula or (self.saved and kind in ("str", "inlineStr"))
            return 0 if blank else self.texts.code(UNSAVED)
        if kind == "n":
            return self.number(value, self.cell.get("s", "0") in self.dated)
        if kind == "s":
            return self.strings[abs(int(value))]
        if kind == "e":
            value = error_text(value)
        elif kind == "b":
            value = str(value in _TRUE)
        elif kind == "d":
            value = value.partition("T")[0]
        return self.texts.code(_unescaped(value))

    def _number(self, value: str, dated: bool) -> int:
        try:
            number = float(value)
        except ValueError:
            return self.texts.code(value)
        if not (dated and 0 <= number < 2_900_000):
            return self.texts.code(text_of(number))
        # Spreadsheets count a 29 February in 1900.
        days = number + (1 <= number < 60 and self.zero == SERIAL_ZERO)
        moment = datetime.fromordinal(self.zero.toordinal()) + timedelta(0, round(days * 86_400, 3))
        return self.texts.code(text_of(moment.time() if number < 1 else moment))
