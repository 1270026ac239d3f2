"""The cells of an OpenDocument spreadsheet.

Calamine gives neither errors nor merged cells, and expands whatever is repeated.
"""

from datetime import date

from ._book import SPLIT, Archive, Book, Cells
from ._faults import UNSAVED, error_text, is_fault
from ._grid import SERIAL_ZERO, Texts, text_of
from ._limits import check_limit

_CELLS = ("table-cell", "covered-table-cell")
_ASIDE = ("annotation", "frame", "shapes", "custom-shape")  # whose text is no cell's


def open_ods(archive: Archive, texts: Texts, wanted: str | None) -> Book:
    archive.reserve("content.xml")
    filled = archive.count("content.xml", b"</table:table-cell>")
    check_limit(archive.name, "filled cells", filled, "save the table as CSV")
    reader = _Reader(texts, wanted)
    archive.parse("content.xml", reader.start, reader.end, reader.text)
    return Book(reader.visible, lambda title: reader.sheets[title].sheet(), reader.zero)


class _Reader:
    def __init__(self, texts: Texts, wanted: str | None) -> None:
        self.texts, self.wanted, self.zero = texts, wanted, SERIAL_ZERO
        self.sheets: dict[str, Cells] = {}
        self.visible: dict[str, bool] = {}
        self.hiding, self.style = set[str](), ""  # the styles that hide a sheet, and the latest
        self.cells, self.skipped, self.filled = Cells(texts.name), False, 0
        self.row = self.column = self.repeats = 1
        self.cell: dict[str, str] = {}
        self.text, self.kept, self.aside, self.inside = list[str](), 0, 0, False
        self.shown = False  # whether this cell has a paragraph, though it may be empty
        self.runs: list[tuple[int, int, int]] = []  # of this row: first column, length and code

    def start(self, tag: str, given: dict[str, str]) -> None:
        if self.aside or tag in _ASIDE:
            self.aside += tag in _ASIDE
        elif tag in _CELLS:
            self.cell, self.kept, self.shown = given, 0, False
            self.text.clear()
        elif tag == "p":
            self.text[self.kept :], self.inside = ["\n"] * bool(self.kept), True
        elif tag in ("s", "tab", "line-break"):
            self.text.append(" " * min(int(given.get("text:c", 1)), 20))
        elif tag == "table-row":
            self.column, self.repeats = 1, _count(given, "rows-repeated")
        elif tag == "table":
            title, self.cells, self.row = given["table:name"], Cells(self.texts.name), 1
            self.sheets[title] = self.cells
            self.visible[title] = given.get("table:style-name") not in self.hiding
            self.skipped = title != self.wanted if self.wanted else not self.visible[title]
            check_limit(self.texts.name, "sheets", len(self.sheets))
        elif tag == "style":
            self.style = given.get("style:name", "")
        elif tag == "table-properties" and given.get("table:display") == "false":
            self.hiding.add(self.style)
        elif tag == "null-date" and "table:date-value" in given:
            self.zero = date.fromisoformat(given["table:date-value"][:10])

    def end(self, tag: str) -> None:
        if self.aside:
            self.aside -= tag in _ASIDE
            del self.text[self.kept :]
        elif tag == "p":
            self.kept, self.inside, self.shown = len(self.text), False, True
        elif tag in _CELLS:
            self._end_cell(tag)
        elif tag == "table-row":
            for row in range(self.row, self.row + self.repeats) if self.runs else ():
                for first, length, code in self.runs:
                    for column in range(first, first + length):
                        self.cells.add(row, column, code)
            self.row += self.repeats
            self.runs.clear()
        elif not self.inside:
            del self.text[self.kept :]

    def _end_cell(self, tag: str) -> None:
        length = _count(self.cell, "columns-repeated")
        if tag == "table-cell" and not self.skipped and (code := self.texts.code(self._value())):
            self.filled += length * self.repeats
            check_limit(self.texts.name, "filled cells", self.filled, SPLIT)
            self.runs.append((self.column, length, code))
            down, across = _count(self.cell, "rows-spanned"), _count(self.cell, "columns-spanned")
            if down * across > 1:
                self.cells.merge(
                    self.row, self.row + down - 1, self.column, self.column + across - 1
                )
        self.column += length

    def _value(self) -> str:
        cell, shown = self.cell, "".join(self.text[: self.kept])
        formula = "table:formula" in cell
        failed = formula and (is_fault(shown) or shown == "#N/A")  # whose value may be saved as 0
        if failed or cell.get("calcext:value-type") == "error":
            return error_text(shown)
        if "office:value" in cell:
            return text_of(float(cell["office:value"]))
        if "office:date-value" in cell:
            return cell["office:date-value"].partition("T")[0]
        if "office:boolean-value" in cell:
            return str(cell["office:boolean-value"] == "true")
        if formula and not self.shown and "office:string-value" not in cell:
            return UNSAVED
        return cell.get("office:string-value") or shown


def _count(attributes: dict[str, str], what: str) -> int:
    return max(int(attributes.get(f"table:number-{what}", 1)), 1)
