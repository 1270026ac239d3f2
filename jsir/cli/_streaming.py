"""A table that is too large for memory, written piece by piece as CSV or JSON."""

import json
import tempfile
from collections.abc import Iterable, Iterator
from functools import partial
from typing import IO

import pandas as pd

from ..results import other_document, without_formulas
from ..statespace import Simulation

_CELLS = 500_000  # that are turned into text at once
_BLOCK = 2**20  # characters


def tables_of(parts: Iterable[Simulation]) -> Iterator[pd.DataFrame]:
    """The rows of successive parts of a simulation, some at a time."""
    done = 0
    for part in parts:
        table = part.to_pandas()
        table["replicate"] += done
        done, rows = done + len(part.cases), _CELLS // table.shape[1]
        yield from (table[first : first + rows] for first in range(0, len(table), rows))


def as_csv(tables: Iterable[pd.DataFrame]) -> Iterator[str]:
    """Lines end in a bare line feed, as on Windows a text stream adds the carriage return."""
    for k, table in enumerate(tables):
        header = k == 0 and list(map(without_formulas, table))
        yield table.to_csv(index=False, header=header, float_format="%.15g", lineterminator="\n")


class Columns:
    """JSON lists one column after another, so each waits in a temporary file for its last row."""

    def __init__(self) -> None:
        self._files: dict[str, IO[str]] = {}

    def add(self, table: pd.DataFrame) -> None:
        for name, column in table.items():
            if name in self._files:
                self._files[name].write(", ")
            else:
                self._files[name] = tempfile.TemporaryFile("w+", encoding="ascii")  # noqa: SIM115
            text = other_document(values=column.to_numpy())
            self._files[name].write(text[text.index("[") + 1 : text.rindex("]")])

    def document(self, key: str, **fields: object) -> Iterator[str]:
        """That of these fields, with the table under `key`."""
        yield other_document(**fields, **{key: {}}).removesuffix("}}\n")
        for k, (name, file) in enumerate(self._files.items()):
            yield ", " * (k > 0) + json.dumps(name) + ": ["
            file.seek(0)
            yield from iter(partial(file.read, _BLOCK), "")
            yield "]"
        yield "}}\n"

    def close(self) -> None:
        for file in self._files.values():
            file.close()
