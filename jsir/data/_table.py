"""A table of text cells that remember their places."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import partial
from types import SimpleNamespace as Options  # the arguments of `read`
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, choices
from . import _cells
from ._cells import is_missing, plain, words
from ._encodings import DOUBTFUL_ENCODING
from ._faults import explained, is_fault
from ._grid import SERIAL_ZERO
from ._header import RIVAL_SHEET, find_table
from ._limits import check_limit
from ._source import load

_WHOLE = ("cases", "removals", "population")
_RATES = {"rate", "per"}
_FIRST = 1_000  # different texts of a column, which show what it holds
_SHOWN = 12  # columns, in a message


def folded(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


@dataclass(frozen=True)
class Table:
    """Some rows of a file. Each column is parsed once, for all the series that the file holds."""

    cells: pd.DataFrame  # the whole file's texts, mostly as categories, by line or row
    name: str
    separator: str | None
    decimal: str | None
    remarks: list[str]  # how it was read
    kept: np.ndarray
    _parsed: dict[Any, Any] = field(default_factory=dict)
    serial_zero: date = SERIAL_ZERO
    spread: tuple[str, str] | None = None  # of a wide table: the columns of its cells and headings

    @staticmethod
    def load(source: Any, names: Collection[str], o: Options, sheet: str | None = None) -> "Table":
        """`names` are those of columns that the user expects."""
        if (decimal := o.decimal) not in (None, ".", ","):
            raise InputError(f"Set option `decimal` to '.' or ',', not to '{decimal}'.")
        grid = load(source, o.encoding, sheet)
        counts = {plain(name) for name in (o.cases, o.births, o.imported, o.removals) if name}
        labels = {
            plain(part) for name in (*names, *o.covariates) for part in (name, *name.split(","))
        }
        cells = find_table(grid, set(map(plain, names)), labels - counts, grid.remarks)
        table = Table(
            cells, grid.name, grid.separator, decimal, grid.remarks, np.arange(len(cells))
        )
        return replace(table, serial_zero=grid.serial_zero)

    @property
    def warnings(self) -> list[str]:
        """The remarks on a guess, which every result repeats."""
        return [x for x in self.remarks if x.endswith((RIVAL_SHEET, DOUBTFUL_ENCODING))]

    def with_cells(self, cells: pd.DataFrame) -> "Table":
        return replace(self, cells=cells, kept=np.arange(len(cells)), _parsed={})

    def once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._parsed:
            self._parsed[key] = make()
        return self._parsed[key]

    @property
    def place(self) -> Callable[[int], str]:
        """Names a kept row as the user's editor would."""
        return lambda k: f"{'line' if self.separator else 'row'} {self.cells.index[self.kept[k]]}"

    @property
    def listing(self) -> str:
        names = list(self.cells.columns)
        return ", ".join(names[:_SHOWN]) + " and others" * (len(names) > _SHOWN)

    def find(self, option: str, given: str | None, usual: Sequence[str] = ()) -> str | None:
        """The column named `given`, or else the first with one of the usual names."""
        names = self.once("names", self._by_plain_name)
        for name in usual if given is None else [given]:
            found = names.get(plain(name), [])
            found = [name] if given is not None and found.count(name) == 1 else found
            if len(found) > 1:
                raise InputError(f"{self.name} has two columns named '{name}'; rename one.")
            if found:
                return found[0]
        if given is not None:
            advice = choices(given, self.cells.columns)
            raise InputError(f"{self.name} has no column '{given}' for option `{option}`; {advice}")
        return None

    def _by_plain_name(self) -> dict[str, list[str]]:
        names: dict[str, list[str]] = {}
        for column in self.cells.columns:
            names.setdefault(plain(column), []).append(column)
        return names

    def require(self, option: str, given: str | None) -> str:
        if (name := self.find(option, given)) is None:
            has = f"{self.name} has {self.listing}"
            raise InputError(f"Name the {option} column with option `{option}`; {has}.")
        return name

    def with_word(self, *wanted: str) -> str | None:
        """The one numeric column whose name has any of these words, and is no rate."""
        named = [name for name in self.cells if (x := words(name)) & {*wanted} and not x & _RATES]
        found = [name for name in named if self.is_numeric(name)]
        return found[0] if len(found) == 1 else None

    @property
    def whole(self) -> "Table":
        return self._with(np.arange(len(self.cells)))

    def rows(self, keep: np.ndarray) -> "Table":
        return self._with(self.kept[keep])

    def _with(self, kept: np.ndarray) -> "Table":
        shared = self.cells, self.name, self.separator, self.decimal, self.remarks
        return Table(*shared, kept, self._parsed, self.serial_zero, self.spread)

    def distinct(self, name: str) -> tuple[np.ndarray, list[str]]:
        """Each row of the whole file as an index into the column's texts, and those."""

        def factors() -> tuple[np.ndarray, list[str]]:
            codes, texts = self.coded(name)
            codes, used = pd.factorize(codes, size_hint=1)
            return codes, texts[used].tolist()

        return self.once(("distinct", name), factors)

    def coded(self, name: str) -> tuple[np.ndarray, np.ndarray]:
        """As `distinct`, but with no copy, and among texts that other columns may share."""

        def columns() -> dict[str, pd.Categorical]:
            arrays = [(name, column.array) for name, column in self.cells.items()]
            return dict(reversed(arrays))  # the first of each name

        column = self.once("columns", columns)[name]
        if not isinstance(column, pd.Categorical):
            return pd.factorize(np.asarray(column, object))
        return column.codes, np.asarray(column.categories, object)

    def first_texts(self, name: str, count: int) -> list[str]:
        """The first of `distinct`, without keeping codes for a column that may go unused."""
        codes, texts = self.coded(name)
        if len(used := pd.unique(codes[: 10 * count])) < count and len(codes) > 10 * count:
            used = self.once(("first", name), lambda: pd.unique(codes)[:_FIRST].copy())
        return texts[used[:count]].tolist()

    def _groups(self, name: str) -> dict[str, np.ndarray]:
        """The rows of the whole file with each value, in order of first appearance."""
        codes, texts = self.distinct(name)
        check_limit(f"Column '{name}' of {self.name}", "series", len(texts), "split the file")
        sizes, usual = np.bincount(codes), dict[str, int]()
        for k in np.argsort(-sizes, kind="stable"):
            usual.setdefault(folded(texts[k]), k)
        meant = np.array([usual[folded(text)] for text in texts])
        # A rare spelling that differs only in its letter case or the like is a typo.
        codes = np.where(5 * sizes < sizes[meant], meant, np.arange(len(texts)))[codes]
        parts = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
        groups = [(texts[k], rows) for k, rows in enumerate(parts) if len(rows)]
        return dict(sorted(groups, key=lambda group: group[1][0]))

    def where(self, conditions: Mapping[str, object]) -> "Table":
        kept = self.kept
        for name, value in conditions.items():
            column = self.require("where", name)
            groups = self.once(("groups", column), partial(self._groups, column))
            self._with(kept).refuse_faults(column)
            if (rows := groups.get(str(value))) is None:
                alike = [x for text, x in groups.items() if folded(text) == folded(str(value))]
                rows = alike[0] if len(alike) == 1 else kept[:0]
            if not len(rows := rows if len(kept) == len(self.cells) else rows[np.isin(rows, kept)]):
                raise InputError(
                    f"No row of {self.name} has {name} = '{value}' (option `where`); "
                    + choices(str(value), self._with(kept)._kept_texts(column)[:2000])
                )
            kept = rows
        return self._with(kept)

    def _kept_texts(self, name: str) -> list[str]:
        codes, texts = self.distinct(name)
        return [texts[code] for code in pd.unique(codes[self.kept])]

    def refuse_faults(self, name: str) -> None:
        """Stop at the first kept cell that is a spreadsheet's error, or has no value of its own."""
        codes, texts = self.distinct(name)
        faulty = self.once(
            ("faults", name), lambda: [k for k, x in enumerate(texts) if is_fault(x)]
        )
        if faulty:
            self.refuse(name, np.isin(codes[self.kept], faulty), "")

    def split(self, name: str) -> dict[str, "Table"]:
        """A table for each value in this column."""
        self.refuse_faults(name)
        chosen = np.zeros(len(self.cells), bool)
        chosen[self.kept] = True
        groups = {value: rows[chosen[rows]] for value, rows in self._groups(name).items()}
        if len(groups.get("", ())):
            place = self._with(groups[""]).place(0)
            raise InputError(f"The {name} in {place} of {self.name} is blank; fill it in.")
        return {value: self._with(rows) for value, rows in groups.items() if len(rows)}

    def refuse(self, name: str, wrong: np.ndarray, cause: str) -> None:
        """Stop at the first kept row that is `wrong`."""
        if wrong.any():
            raise self.fault(name, wrong, cause)

    def fault(self, name: str, wrong: np.ndarray, cause: str) -> InputError:
        (codes, texts), k = self.distinct(name), int(np.argmax(wrong))
        text = texts[codes[self.kept[k]]][:40]
        cell = f"'{text}'" if text else "The blank"
        if is_fault(text):
            cell, cause = explained(text)
        if self.spread and name == self.spread[1]:
            return InputError(f"{cell} in the header of {self.name} {cause}.")
        if self.spread and name == self.spread[0]:
            codes, headings = self.coded(self.spread[1])
            name = headings[codes[self.kept[k]]]
        return InputError(f"{cell} in {self.place(k)} of {self.name}, column '{name}', {cause}.")

    def _decimal_mark(self, name: str, whole: bool) -> str:
        """What this column shows, or else the file. `whole` says that it counts people."""
        if self.decimal:
            return self.decimal
        codes, texts = self.distinct(name)
        shown, unclear = _cells.decimal_marks(texts), _cells.ambiguous(texts)
        mark = "," if unclear and "," in unclear[0] else "."
        if whole and list(shown.values()) == [mark] and len(unclear) > 1:  # perhaps a typo
            unclear = list(shown)
        elif shown or not unclear:
            return Counter(shown.values()).most_common()[0][0] if shown else "."
        elif settled := self._settled(texts, mark, whole):
            return settled
        cause = "may have decimals or thousands; give the decimal mark with option `decimal`"
        raise self._with(np.arange(len(codes))).fault(name, codes == texts.index(unclear[0]), cause)

    def _settled(self, texts: list[str], mark: str, whole: bool) -> str | None:
        """The decimal mark of a column in which every `mark` comes before three digits."""
        other, usual = ".,".replace(mark, ""), "," if self.separator == ";" else "."
        digits = {len(text) > 3 for text in texts if text.isdigit()}
        if True in digits:  # a thousand is also written without a separator
            clear = (mark == "," and usual == ".") if whole else mark == usual
            return usual if clear else None
        heads = (text for column in self.cells for text in self.first_texts(column, _FIRST))
        shown = self.once("marks", lambda: set(_cells.decimal_marks(heads).values()))
        if len(shown) == 1 and not (whole and digits and mark in shown):
            return next(iter(shown))
        points = self.separator == "," if mark == "," else self.separator == ";"
        if not shown and (points or (mark == "," and whole)) and (whole or digits or mark == ","):
            return other
        return "." if mark == usual == "." and not whole else None

    def parsed(self, name: str, whole: bool = False) -> np.ndarray:
        """The kept rows' numbers, with NaN for anything else."""

        def parse() -> np.ndarray:
            codes, texts = self.distinct(name)
            return _cells.numbers(texts, self._decimal_mark(name, whole))[codes]

        return self.once(("numbers", name, whole), parse)[self.kept]

    def numbers(self, name: str, whole: bool = False) -> np.ndarray:
        """NaN only for a missing value."""
        values = self.parsed(name, whole)
        if (blank := np.isnan(values)).any():
            codes, texts = self.distinct(name)
            missing = self.once(("blank", name), lambda: np.array(list(map(is_missing, texts))))
            unread = blank & ~missing[codes[self.kept]]
            self.refuse(name, unread, "is no number; correct or blank it")
        return values

    def values(self, role: str, name: str) -> np.ndarray:
        """Births are often fractions, but between tabs nothing tells 1.200 from one."""
        whole = self.separator not in (",", ";", None) if role == "births" else role in _WHOLE
        return self.numbers(name, whole)

    def is_numeric(self, name: str) -> bool:
        """A column of nothing but faults counts too, so that they are refused and not left out."""

        def judge() -> bool:
            texts = [text for text in self.first_texts(name, 200) if not is_missing(text)]
            others = [text for text in texts if not text.isdecimal() and not is_fault(text)]
            if 2 * len(others) <= len(texts):
                return bool(texts)
            found = np.fmax(_cells.numbers(others, "."), _cells.numbers(others, ","))
            return 2 * int(np.isnan(found).sum()) <= len(texts)

        return self.once(("numeric", name), judge)
