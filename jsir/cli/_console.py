"""Sentences for the user, in the command's own words and the stream's own characters."""

import codecs
import re
import sys
import unicodedata
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any, TextIO

_FLAGS = {"start": "from", "end": "to", "covariates": "covariate", "exact": "exact_draws"}
_SIGNS = {"−": "-", "–": "-", "×": "x", "±": "+/-", "∞": "inf", "≈": "~", "≤": "<=", "≥": ">="}

invocation = ContextVar[Sequence[str]]("invocation", default=())


def with_flags(text: str) -> str:
    def flag(match: re.Match[str]) -> str:
        return "--" + _FLAGS.get(match[1], match[1]).replace("_", "-")

    return re.sub(r"option `(\w+)`", flag, text)


def say(text: str) -> None:
    print(printable(with_flags(text), sys.stderr), file=sys.stderr)


def _spelt(character: str) -> str:
    if (name := unicodedata.name(character, "")).startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    bare = unicodedata.normalize("NFKD", character).encode("ascii", "ignore").decode()
    return _SIGNS.get(character) or bare or "?"


def _spell(error: Any) -> tuple[str, int]:
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


codecs.register_error("jsir.spell", _spell)


def printable(text: str, stream: TextIO | None = None) -> str:
    """Without the codes by which a name in a file could steer the terminal.

    What the stream's code page lacks is spelt out, such as β in a pipe on Windows.
    """
    encoding = getattr(stream or sys.stdout, "encoding", None) or "utf-8"
    text = text.encode(encoding, "jsir.spell").decode(encoding)
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", " ", text)
