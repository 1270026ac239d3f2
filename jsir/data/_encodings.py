"""From bytes in any encoding to lines of UTF-8."""

import codecs
import io
from collections import deque

from .._errors import InputError
from ._code_pages import code_page
from ._limits import LIMITS, check_limit

_BLOCK = 1 << 21  # characters
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
DOUBTFUL_ENCODING = "if names are garbled, give option `encoding`."


def utf8_blocks(
    content: bytes, name: str, encoding: str | None
) -> tuple[deque[bytes], str, list[str]]:
    """Blocks of whole lines, the encoding that was taken, and a remark if that is in doubt."""
    head = content[:2000]
    encoding = encoding or next((code for mark, code in _MARKS if head.startswith(mark)), None)
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return _blocks(content, name, encoding or "utf-8", "strict"), encoding or "utf-8", []
    except LookupError:
        raise InputError(f"'{encoding}' is no value for option `encoding`; try cp1252.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{name} is not in {encoding}; check option `encoding`.") from None
    _refuse_binary(head, name)
    encoding, rival = code_page(content)
    doubt = f"{name} was read as {encoding}, but may be {rival}; {DOUBTFUL_ENCODING}"
    return _blocks(content, name, encoding, "replace"), encoding, [doubt] if rival else []


def _refuse_binary(head: bytes, name: str) -> None:
    if b"\0" in head[:2000]:
        raise InputError(f"{name} is not a table; save it as CSV, xlsx or Parquet.")


def _blocks(content: bytes, name: str, encoding: str, errors: str) -> deque[bytes]:
    stream = io.TextIOWrapper(io.BytesIO(content), encoding, errors)  # which unifies line ends
    blocks, size = deque[bytes](), 0
    while text := stream.read(_BLOCK):
        text += stream.readline(LIMITS["bytes in one row"] + 1)
        block = (text if blocks else text.lstrip("\ufeff")).removesuffix("\n").encode()
        if not blocks:
            _refuse_binary(block, name)
        last = len(block) - block.rfind(b"\n") - 1
        check_limit(name, "bytes in one row", last, "check its line ends")
        check_limit(f"{name}, as UTF-8,", "bytes", size := size + len(block))
        blocks.append(block + b"\n")
    return blocks
