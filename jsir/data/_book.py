"""What the readers of each kind of workbook share."""

from array import array
from collections.abc import Callable
from datetime import date
from typing import Any, NamedTuple
from xml.parsers import expat
from zipfile import ZipFile

import numpy as np

from ._grid import SERIAL_ZERO, Sheet
from ._limits import check_limit, check_shape

SPLIT = "name one sheet with option `sheet`, or save the table as CSV"
_CHUNK = 1 << 20
_NAMES = 10_000  # of different XML elements and attributes
_DEPTH = 100  # of XML elements


class Book(NamedTuple):
    visible: dict[str, bool]  # by title
    read: Callable[[str], Sheet]
    serial_zero: date = SERIAL_ZERO


class Cells:
    """The filled cells of a sheet, so that empty rows and columns cost nothing."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.rows, self.columns, self.codes = array("i"), array("i"), array("i")
        self.merges = array("i")

    def add(self, row: int, column: int, code: int) -> None:
        """Rows and columns are numbered from 1."""
        if code:
            self.rows.append(row)
            self.columns.append(column)
            self.codes.append(code)

    def merge(self, top: int, bottom: int, left: int, right: int) -> None:
        """The ends are included."""
        self.merges.extend((top, bottom + 1, left, right + 1))
        check_limit(self.name, "merged ranges", len(self.merges) // 4, "save the table as CSV")

    def sheet(self) -> Sheet:
        rows, down = np.unique(self.rows, return_inverse=True)
        columns, across = np.unique(self.columns, return_inverse=True)
        check_shape(self.name, len(rows), len(columns))
        codes = np.zeros((len(rows), len(columns)), np.int32, "F")
        codes[down, across] = self.codes
        given = np.reshape(self.merges, (-1, 4))
        merges = np.hstack([rows.searchsorted(given[:, :2]), columns.searchsorted(given[:, 2:])])
        heights, widths = np.maximum(merges[:, 1::2] - merges[:, ::2], 0).T
        if (areas := heights * widths).sum() > codes.size:
            raise ValueError("merged ranges overlap")
        return Sheet(codes, rows, columns, merges[areas > 1])


class Archive:
    """The zipped parts of a workbook, which together may unpack to no more than the limit."""

    def __init__(self, file: ZipFile, name: str) -> None:
        self.name, self._file, self._size = name, file, 0
        self.parts = {x.filename.replace("\\", "/").lower(): x for x in file.infolist()}

    def count(self, part: str, *marks: bytes) -> int:
        """About how often these occur, which is far quicker to find than by parsing."""
        with self._open(part) as stream:
            chunks = iter(lambda: stream.read(_CHUNK), b"")
            return sum(chunk.count(mark) for chunk in chunks for mark in marks)

    def read(self, part: str) -> bytes:
        with self._open(part) as stream:
            return stream.read(self.parts[part.lower()].file_size)

    def _open(self, part: str) -> Any:
        info = self.parts[part.lower()]
        if info.compress_type not in (0, 8):  # the others are not unpacked a piece at a time
            raise ValueError("unknown compression")
        return self._file.open(info)

    def reserve(self, *parts: str) -> None:
        """Zip files give no more than the sizes that they declare."""
        self._size += sum(self.parts[part.lower()].file_size for part in parts)
        check_limit(f"{self.name}, unpacked,", "bytes", self._size, SPLIT)

    def parse(
        self,
        part: str,
        start: Callable[[str, dict[str, str]], None],
        end: Callable[[str], None] = lambda tag: None,
        text: list[str] | None = None,
    ) -> None:
        """Calls these with each element's name, without its prefix, and adds to `text`."""
        parser, depth = expat.ParserCreate(), 0

        def opened(tag: str, attributes: dict[str, str]) -> None:
            nonlocal depth
            if (depth := depth + 1) > _DEPTH:
                raise ValueError("elements are nested too deeply")
            start(tag.rpartition(":")[2] if ":" in tag else tag, attributes)

        def closed(tag: str) -> None:
            nonlocal depth
            depth -= 1
            end(tag.rpartition(":")[2] if ":" in tag else tag)

        def refuse(*_: object) -> None:
            raise ValueError("entities could expand without bound")

        parser.StartElementHandler, parser.EndElementHandler = opened, closed
        parser.EntityDeclHandler, parser.buffer_text = refuse, True
        if text is not None:
            parser.CharacterDataHandler = text.append
        with self._open(part) as stream:
            while chunk := stream.read(_CHUNK):
                parser.Parse(chunk)
                pending = stream.tell() - parser.CurrentByteIndex + sum(map(len, text or ()))
                check_limit(self.name, "bytes in one row", pending, "save the table as CSV")
                if len(parser.intern) > _NAMES:
                    raise ValueError("too many kinds of element")
            parser.Parse(b"", True)

    def elements(self, part: str, *tags: str) -> list[tuple[str, dict[str, str]]]:
        """Those with these names in a small part, and their attributes without prefixes."""
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag in tags:
                found.append((tag, {k.rpartition(":")[2]: x for k, x in attributes.items()}))

        size = self.parts[part.lower()].file_size
        check_limit(self.name, "bytes of metadata", size, "save the table as CSV")
        self.parse(part, start)
        return found
