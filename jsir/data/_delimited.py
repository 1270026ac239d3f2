"""From text with separators to a grid."""

import csv
import io
import re
from collections import Counter, deque
from itertools import chain, islice

import numpy as np
import pyarrow as pa
from pyarrow import compute
from pyarrow import csv as arrow_csv

from .._errors import InputError
from ._cells import is_value
from ._grid import Grid, Sheet, Texts
from ._limits import LIMITS, check_shape

_SAMPLE = 200  # lines that show the separator
_WIDE = 2_000  # columns, from which Arrow's cost for each outweighs its speed
_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}


def read_delimited(blocks: deque[bytes], name: str, encoding: str) -> Grid:
    """`blocks` are whole lines of UTF-8, and are used up."""
    lines = sum(block.count(b"\n") for block in blocks)
    check_shape(name, lines, 1)
    separator, width = _dialect(blocks, name)
    check_shape(name, lines, width)
    # A note below the table may have one more cell. Zeros take no memory until they are set.
    codes, texts = np.zeros((lines, width + 1), np.int32, "F"), Texts(name)
    done, unfinished = 0, b""
    while blocks:
        block = unfinished + blocks.popleft()
        if not (count := _read_even(block, separator, texts, codes[done:])):
            count = _read_uneven(block, separator, texts, codes[done:], done + 1)
        unfinished = block.split(b"\n", count)[-1] if count < block.count(b"\n") else b""
        done += count
        if unfinished and (not blocks or len(unfinished) > LIMITS["bytes in one row"]):
            raise _open_quote(done + 1, name)
    sheet = Sheet(codes, np.arange(1, lines + 1, dtype=np.int32), np.arange(1, width + 2))
    form = f"{name} is {encoding} text with {_SEPARATORS.get(separator, repr(separator))}."
    return Grid({"": sheet}, texts.array(), name, [form], separator)


def _open_quote(line: int, name: str) -> InputError:
    return InputError(f"A quotation mark in line {line} of {name} is open; close it.")


def _dialect(blocks: deque[bytes], name: str) -> tuple[str, int]:
    """The separator, and the most cells in any of the first lines."""
    filled = (line for block in islice(blocks, 2) for line in io.BytesIO(block) if line.strip())
    if not (lines := [line.decode() for line in islice(filled, _SAMPLE)]):
        raise InputError(f"{name} is empty, with no header; export it again.")

    def widths(separator: str) -> list[int]:
        try:
            return list(map(len, csv.reader(lines, delimiter=separator, skipinitialspace=True)))
        except csv.Error:  # too long a cell, as a wide line is with the wrong separator
            return [1]

    def headed(width: int) -> bool:
        rows = [cells for line in lines if len(cells := line.split()) == width]
        return len(rows) > 1 and (len(lines[0].split()) == width or not any(map(is_value, rows[0])))

    def agreeing(separator: str) -> float:
        counts = Counter(width for width in widths(separator) if width > 1)
        if separator == " " and counts and not headed(counts.most_common()[0][0]):
            return 0  # the spaces lie within the cells of one column
        return max(counts.values(), default=0) / (10 if separator == " " else 1)

    declared = re.fullmatch(r'"?sep=([^"\n\0])"?\n', lines[0])
    separator = declared[1] if declared else max(_SEPARATORS, key=agreeing)
    return separator, max(widths(separator))


def _read_even(block: bytes, separator: str, texts: Texts, out: np.ndarray) -> int:
    """By Arrow, which needs a whole row on each line. Gives the lines read, which may be none."""
    width = out.shape[1] - 1
    spaced = separator == " " or b' "' in block  # Arrow does not skip the spaces before a cell
    if spaced or not separator.isascii():
        return 0
    if width > _WIDE:
        return _read_wide(block, separator.encode(), texts, out[:, :width])
    names = list(map(str, range(width)))
    try:
        table = arrow_csv.read_csv(
            pa.BufferReader(block),
            arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
            arrow_csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return 0
    if len(table) != block.count(b"\n") or "\n" in table[-1][-1].as_py():
        return 0
    cells = pa.concat_arrays([chunk for column in table.columns for chunk in column.chunks])
    out[: len(table), :width] = texts.encode(cells).reshape(width, -1).T
    return len(table)


def _read_wide(block: bytes, separator: bytes, texts: Texts, out: np.ndarray) -> int:
    """As `_read_even`, but all columns at once, which needs cells without quotation marks."""
    lines = block.split(b"\n")[:-1]
    if b'"' in block or any(line.count(separator) != out.shape[1] - 1 for line in lines):
        return 0
    cells = compute.split_pattern(pa.array(lines, pa.string()), separator).flatten()
    out[: len(lines)] = texts.encode(cells).reshape(len(lines), -1)
    return len(lines)


def _read_uneven(block: bytes, separator: str, texts: Texts, out: np.ndarray, first: int) -> int:
    """Gives the lines read, which leave out a last row that goes on in the next block."""
    lines = chain(io.StringIO(block.decode()), ["\n"])  # an open cell takes in this extra line
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    total, most, done = block.count(b"\n"), out.shape[1], 0
    cells: list[str] = []
    starts, widths = [], []
    try:
        for row in reader:
            if (end := reader.line_num) > total:
                break
            if end > done + 1 and any(_holds_rows(x, separator, most - 1) for x in row):
                raise _open_quote(first + done, texts.name)
            if len(row) > most:
                if any(map(str.strip, row[most:])):
                    raise InputError(
                        f"Line {first + done} of {texts.name} has too many cells; "
                        "check its separators and quotation marks."
                    )
                del row[most:]
            cells += row
            starts.append(done)
            widths.append(len(row))
            done = end
    except csv.Error:
        raise InputError(
            f"A cell in line {first + done} of {texts.name} is over the limit of "
            f"{csv.field_size_limit():,} characters; check its separators and quotation marks."
        ) from None
    if cells:
        columns = np.arange(len(cells)) - np.repeat(np.cumsum(widths) - widths, widths)
        out[np.repeat(starts, widths), columns] = texts.encode(pa.array(cells, pa.string()))
    return done


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    """Whether a cell of several lines has taken in rows of the table, which is this wide."""
    later = (line for line in cell.split("\n")[1:] if re.search(rf"{re.escape(separator)}\d", line))
    return any(line[0].isdigit() or line.count(separator) == width - 1 for line in later)
