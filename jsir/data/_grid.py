"""A grid of text cells, held as indices into one list of the different texts."""

import re
from collections.abc import Iterable
from datetime import date, datetime
from itertools import islice
from typing import NamedTuple
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa

from ._limits import check_limit

SERIAL_ZERO = date(1899, 12, 30)  # a spreadsheet's day 0
SERIAL_ZERO_1904 = date(1904, 1, 1)
_SPACES = " \t\r\n\xa0\u200b\ufeff"
_THREE_DECIMALS = re.compile(r"-?\d{1,3}\.\d{3}")


class Sheet(NamedTuple):
    codes: np.ndarray  # by row and column; 0 is a blank
    rows: np.ndarray  # their numbers in the file, from 1
    columns: np.ndarray
    merges: np.ndarray = np.empty((0, 4), int)  # the top, bottom, left and right of slices
    header: list[str] | None = None  # if it is no row of the sheet


class Texts:
    """Gives each different text a code, after trimming it."""

    def __init__(self, name: str, limited: bool = True) -> None:
        self.name, self._limited = name, limited
        self._codes, self._size = {"": 0}, 0

    def code(self, text: str) -> int:
        code = self._codes.get(text)
        return self._added([text])[0] if code is None else code

    def codes(self, texts: Iterable[str]) -> np.ndarray:
        return np.array(self._added(texts), np.int32)

    def _added(self, texts: Iterable[str]) -> list[int]:
        known, before = self._codes, len(self._codes)
        codes = [known.setdefault(normalize("NFC", x.strip(_SPACES)), len(known)) for x in texts]
        # Python may take 4 bytes for each character of a text that is not ASCII.
        new = islice(reversed(known), len(known) - before)
        self._size += sum([len(x) if x.isascii() else 4 * len(x) for x in new])
        if self._limited:
            advice = "split it, or remove unused columns"
            check_limit(self.name, "different values", len(known) - 1, advice)
            check_limit(self.name, "bytes of different values", self._size, advice)
        return codes

    def encode(self, cells: pa.Array) -> np.ndarray:
        """As `codes`, but quicker where texts repeat."""
        encoded = cells.dictionary_encode()
        return self.codes(encoded.dictionary.to_numpy(zero_copy_only=False))[
            encoded.indices.to_numpy()
        ]

    def array(self) -> np.ndarray:
        """The text of each code."""
        return np.fromiter(self._codes, object, len(self._codes))


class Grid(NamedTuple):
    sheets: dict[str, Sheet]  # a text file has one
    texts: np.ndarray
    name: str
    remarks: list[str]  # on its form
    separator: str | None = None
    serial_zero: date = SERIAL_ZERO


def text_of(value: object) -> str:
    """A typed cell, written so that nothing about it can be ambiguous."""
    if isinstance(value, str):
        return value
    if isinstance(value, float | np.floating):
        text = "" if value != value else str(value).removesuffix(".0")
        return text + "0" if _THREE_DECIMALS.fullmatch(text) else text
    if isinstance(value, pd.Period):
        return str(value).rpartition("/")[2]
    if isinstance(value, date):
        return (value.date() if isinstance(value, datetime) else value).isoformat()
    return "" if value is None else str(value)


def categories(texts: np.ndarray) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(texts, dtype=object, copy=False))


def frame_of(columns: Iterable[pd.Categorical], names: list[str], rows: np.ndarray) -> pd.DataFrame:
    """Names may repeat."""
    frame = pd.DataFrame(dict(enumerate(columns)), pd.Index(rows, copy=False), copy=False)
    frame.columns = pd.Index(names, dtype=object)
    return frame
