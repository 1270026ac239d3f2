"""Numbers and missing values, as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

import numpy as np

from ._months import names_month

_MISSING = {"", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "nat", "null", "none", "missing"}
_MISSING |= {"unknown", "nd", "n/d", "-", "--", "–", "—", ".", "..", "...", "…", "?"}
_MISSING |= {"n.a", "n.d.", "nr", ":", "no data", "not reported", "not available"}
_SPACED = re.compile(r"[-+]?\d{1,3}([ '\u2019]\d{3})+([.,]\d*)?")
_FOOTNOTE = re.compile("[\u00b2\u00b3\u00b9\u2070-\u209f\u2460-\u24ff\u00bc-\u00be\u2150-\u215f]")
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 or 1.234
_NUMBER = {  # by decimal mark
    mark: re.compile(
        rf"[-+]?((\d+|[1-9]\d{{0,2}}([{other}]\d{{2,3}})*[{other}]\d{{3}})([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[-+]?\d+)?|[-+]?inf(inity)?",
        re.I | re.A,
    )
    for mark, other in (".,", ",.")
}
_VALUE = re.compile(r"[-+.,]?\d|[a-z]{3,9}[-., ]+\d+([-., ]+[a-z]*[-., ]*\d+)?$", re.I)


@lru_cache(maxsize=4096)
def plain(name: str) -> str:
    """A column's name without its letter case, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold()) or name


def words(name: str) -> set[str]:
    """Those of a column's name, which may be run together as in CaseCount."""
    return set(re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()))


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def is_value(text: str) -> bool:
    """Whether it could be a number or a date, and so is no heading."""
    return bool(_VALUE.match(text[:100])) or names_month(text)


def normalised(text: str) -> str:
    """With plain digits and signs, unless a footnote's mark would become a further digit."""
    if text.isascii() or _FOOTNOTE.search(text):
        return text
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _tidy(text: str) -> str:
    text = normalised(text)
    return re.sub("[ '\u2019]", "", text) if _SPACED.fullmatch(text) else text


def decimal_marks(texts: Iterable[str]) -> dict[str, str]:
    """The mark that each number shows, if it can be read in only one way."""
    marked = ((text, _tidy(text)) for text in texts if "." in text or "," in text)
    found = {text: [m for m in ".," if _NUMBER[m].fullmatch(tidy)] for text, tidy in marked}
    return {text: marks[0] for text, marks in found.items() if len(marks) == 1}


def ambiguous(texts: Iterable[str]) -> list[str]:
    return list(filter(_EITHER.fullmatch, texts))


def numbers(texts: Iterable[str], mark: str) -> np.ndarray:
    """NaN for what is no number. Python's `float` reads them, as pandas can miss the last digit."""
    pattern, other = _NUMBER[mark], ".,".replace(mark, "")

    def number(text: str) -> float:
        if not pattern.fullmatch(text) and not pattern.fullmatch(text := _tidy(text)):
            return np.nan
        return float(text.replace(other, "").replace(mark, "."))

    return np.fromiter(map(number, texts), float)


def fractions(text: str) -> list[float]:
    """An option's numbers, such as "0.1, 1/13"; or none, if any is no number."""
    try:
        parts = [part.partition("/") for part in text.split(",")]
        return [float(top) / float(bottom if slash else 1) for top, slash, bottom in parts]
    except (ValueError, ZeroDivisionError):
        return []
