"""From a file, a stream or a data frame to a grid of text."""

import gzip
import io
import sys
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import InputError
from ._delimited import read_delimited
from ._encodings import utf8_blocks
from ._frames import read_frame, read_parquet
from ._grid import Grid
from ._limits import check_limit
from ._workbooks import read_workbook

_CHUNK = 1 << 22


def load(source: Any, encoding: str | None, sheet: str | None) -> Grid:
    """The kind of a file is told by its content, as extensions are often wrong."""
    if isinstance(source, pd.DataFrame | pd.Series) or hasattr(source, "to_pandas"):
        frame = source if isinstance(source, pd.DataFrame | pd.Series) else source.to_pandas()
        return read_frame(pd.DataFrame(frame))
    content, name, decoded = _content(source)
    try:
        if content.startswith(b"\x1f\x8b"):
            content = _drained(gzip.GzipFile(fileobj=io.BytesIO(content)), f"{name}, unpacked,")[0]
        if content.startswith(b"PAR1"):
            return read_parquet(content, name)
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return read_workbook(content, name, sheet)
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # each library has errors of its own, and Rust's are no Exception
        raise InputError(f"{name} is damaged or holds no table; save it again as CSV.") from None
    blocks, encoding, remarks = utf8_blocks(content, name, "utf-8" if decoded else encoding)
    del content
    grid = read_delimited(blocks, name, "plain" if decoded else encoding)
    return grid._replace(remarks=grid.remarks + remarks)


def _drained(stream: Any, name: str) -> tuple[bytes, bool]:
    """All its bytes, and whether it gave text, which is then in UTF-8."""
    content = io.BytesIO()
    while chunk := stream.read(_CHUNK):
        content.write(chunk.encode(errors="replace") if isinstance(chunk, str) else chunk)
        check_limit(name, "bytes", content.tell())
    return content.getvalue(), isinstance(chunk, str)


def _content(source: Any) -> tuple[bytes, str, bool]:
    if hasattr(source, "read"):
        try:
            content, decoded = _drained(source, "data")
        except UnicodeError as error:
            raise InputError(f"Cannot decode the open file ({error}); open it as binary.") from None
        return content, "data", decoded
    if not isinstance(source, str | PathLike):
        raise InputError("Give a file's name, an open file or a data frame to read.")
    if str(source) == "-":
        if sys.stdin.isatty():
            raise InputError("Nothing is piped to standard input; give a file in place of '-'.")
        content, decoded = _drained(getattr(sys.stdin, "buffer", sys.stdin), "stdin")
        return content, "stdin", decoded
    path = Path(source).expanduser()  # opened here, as pandas would fetch a name like a URL
    try:
        check_limit(path.name, "bytes", path.stat().st_size)
        with path.open("rb") as file:
            return _drained(file, path.name)[0], path.name, False
    except OSError as error:
        raise InputError(f"Cannot read {source}: {error.strerror}.") from None
