"""A CSV file as text cells that remember their lines."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, choices

_MISSING = ("", "na", "n/a", "nan", "null")
_ISO_DATE = r"\d{4}-\d\d-\d\d"


@cache
def _plain(name: str) -> str:
    return "_".join(name.lower().split())


@dataclass(frozen=True)
class Table:
    """Some rows of a file. Each column is parsed once, for all the series that the file holds."""

    cells: pd.DataFrame  # the whole file, indexed by line number
    name: str
    kept: np.ndarray
    _parsed: dict[Any, Any]

    @staticmethod
    def load(path: str | PathLike[str]) -> "Table":
        try:
            # Opened here because pandas would fetch a name that looks like a URL.
            with Path(path).open(encoding="utf-8-sig", newline="") as file:
                raw = pd.read_csv(
                    file, header=None, dtype=str, na_filter=False, skip_blank_lines=False
                )
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except UnicodeError:
            raise InputError(f"{path} is not UTF-8 text; save it as CSV in UTF-8.") from None
        except pd.errors.EmptyDataError:
            raise InputError(f"{path} has no header in its first line.") from None
        except pd.errors.ParserError as error:
            detail = str(error).strip().split("error: ")[-1]
            raise InputError(f"{path} is not a regular CSV file ({detail}).") from None
        raw = raw.fillna("").apply(lambda column: column.str.strip())
        raw.index += 1
        cells = raw.iloc[1:].set_axis(list(raw.iloc[0]), axis=1)
        cells = cells[(cells != "").any(axis=1)]
        if cells.empty:
            raise InputError(f"{path} has no rows below its header.")
        return Table(cells, Path(path).name, np.arange(len(cells)), {})

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._parsed:
            self._parsed[key] = make()
        return self._parsed[key]

    @property
    def lines(self) -> np.ndarray:
        return self._once("lines", self.cells.index.to_numpy)[self.kept]

    def find(self, option: str, given: str | None, usual: Sequence[str] = ()) -> str | None:
        """The column named `given`, or else the first with one of the usual names."""
        names = self._once("names", lambda: [(_plain(c), c) for c in self.cells.columns])
        for name in usual if given is None else [given]:
            found = [column for plain, column in names if plain == _plain(name)]
            if len(found) > 1:
                raise InputError(f"{self.name} has two columns named '{name}'; rename one.")
            if found:
                return found[0]
        if given is not None:
            raise InputError(
                f"{self.name} has no column '{given}' for option `{option}`; "
                + choices(given, self.cells.columns)
            )
        return None

    def require(self, option: str, given: str | None, usual: Sequence[str] = ()) -> str:
        if (name := self.find(option, given, usual)) is None:
            raise InputError(
                f"Name the {option} column with option `{option}`; "
                f"{self.name} has {', '.join(self.cells.columns)}."
            )
        return name

    def _with(self, kept: np.ndarray) -> "Table":
        return Table(self.cells, self.name, kept, self._parsed)

    def rows(self, keep: np.ndarray) -> "Table":
        return self._with(self.kept[keep])

    def _groups(self, name: str) -> dict[str, np.ndarray]:
        """The rows of the whole file with each value, in order of first appearance."""
        column = self.cells[name]
        groups = column.groupby(column, sort=False).indices
        return dict(sorted(groups.items(), key=lambda group: group[1][0]))

    def where(self, conditions: Mapping[str, object]) -> "Table":
        kept = self.kept
        for name, value in conditions.items():
            column = self.require("where", name)
            groups = self._once(("groups", column), partial(self._groups, column))
            rows = groups.get(str(value), kept[:0])
            if not len(rows := rows if len(kept) == len(self.cells) else rows[np.isin(rows, kept)]):
                raise InputError(
                    f"No row of {self.name} has {name} = '{value}' (option `where`); "
                    + choices(str(value), self.cells[column].iloc[kept].unique())
                )
            kept = rows
        return self._with(kept)

    def split(self, name: str) -> dict[str, "Table"]:
        """A table for each value in this column."""
        chosen = np.zeros(len(self.cells), bool)
        chosen[self.kept] = True
        groups = {value: rows[chosen[rows]] for value, rows in self._groups(name).items()}
        if len(groups.get("", ())):
            raise InputError(
                f"Line {self.cells.index[groups[''][0]]} of {self.name} has no {name} "
                "(option `by`); fill it in."
            )
        return {value: self._with(rows) for value, rows in groups.items() if len(rows)}

    def _column(self, name: str, parse: Callable[[pd.Series], np.ndarray]) -> np.ndarray:
        """The kept rows of a column, of which each distinct text is parsed once."""

        def whole() -> np.ndarray:
            codes, texts = self.cells[name].factorize()
            return parse(pd.Series(texts))[codes]

        return self._once((parse, name), whole)[self.kept]

    def _refuse(self, name: str, wrong: np.ndarray, expected: str) -> None:
        if wrong.any():
            line = self.lines[np.argmax(wrong)]
            raise InputError(
                f"'{self.cells[name][line]}' in line {line} of {self.name}, column '{name}', "
                f"is not {expected}."
            )

    def numbers(self, name: str) -> np.ndarray:
        values = self._column(name, _numbers)
        if (blank := np.isnan(values)).any():
            unreadable = blank & ~self._column(name, _are_blank)
            self._refuse(name, unreadable, "a number; correct it or blank it")
        return values

    def times(self, name: str) -> np.ndarray:
        """Numbers, or dates if most of the column is ISO dates."""
        if self._column(name, _look_like_dates).mean() < 0.5:
            values = self._column(name, _numbers)
            self._refuse(
                name, np.isnan(values), "a time; write a number or a date such as 2020-03-31"
            )
            return values
        dates = self._column(name, _dates)
        self._refuse(name, np.isnat(dates), "a date such as 2020-03-31")
        return dates


def _are_blank(texts: pd.Series) -> np.ndarray:
    return texts.str.lower().isin(_MISSING).to_numpy()


def _numbers(texts: pd.Series) -> np.ndarray:
    """Through Python's `float`, as pandas can miss the last digit."""
    return np.array(texts.mask(pd.to_numeric(texts, errors="coerce").isna(), "nan").tolist(), float)


def _look_like_dates(texts: pd.Series) -> np.ndarray:
    return texts.str.fullmatch(_ISO_DATE).to_numpy()


def _dates(texts: pd.Series) -> np.ndarray:
    def date(text: str) -> np.datetime64:
        try:
            return np.datetime64(text, "D")
        except ValueError:
            return np.datetime64("NaT", "D")

    return np.array([date(text) for text in texts.where(_look_like_dates(texts), "NaT")])
