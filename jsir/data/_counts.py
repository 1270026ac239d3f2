"""Which column holds the counts."""

import re
from collections.abc import Collection

import numpy as np

from .._errors import InputError
from . import _names
from ._cells import plain, words
from ._table import Table
from ._wide import spare_columns


def find_counts(
    table: Table, given: str | None, used: Collection[object], guess: bool
) -> tuple[str, list[str], list[str]]:
    """The column, others that it might be, and a note. With `guess`, the first will do."""
    if given is not None:
        return table.require("cases", given), [], []
    if found := table.find("cases", None, (*_names.CASES, *_names.TOTALS)):
        others = [name for name in table.cells if name != found and plain(name) in _names.CASES]
        return found, others, _note(found, others) if others else []
    spare = spare_columns(table, used)
    likely = [name for name in spare if words(name) & _names.OF_CASES]
    if not likely and (found := table.find("cases", None, _names.DEATHS)):
        return found, spare, _note(found, spare) if spare else []
    if not (spare := likely or spare) or (len(spare) > 1 and not guess):
        wide = ", or give option `by` any name if each is a series" * (len(spare) > 1)
        raise InputError(
            f"Name the column of counts with option `cases`{wide}; "
            f"{table.name} has {table.listing}."
        )
    found, *others = spare
    return found, others, [] if others or plain(found) in _names.PREVALENCE else _note(found, [])


def _note(name: str, others: list[str]) -> list[str]:
    rather = f", and not '{others[0]}'" if others else ""
    return [f"Column '{name}' was taken for the counts{rather} (option `cases`)."]


def refuse_spilt(table: Table, name: str) -> None:
    """An unquoted 1,200 leaves 1 as the count, and 200 in the next column if that is empty."""
    after = list(table.cells)[list(table.cells).index(name) + 1 :]
    if table.separator != "," or not after or plain(after[0]) in _names.KNOWN:
        return
    codes, texts = table.distinct(after[0])
    if any(text.isdigit() and len(text) != 3 for text in texts):
        return
    spilt = np.array([bool(re.fullmatch(r"\d{3}", text)) for text in texts])[codes]
    if spilt.any() and not spilt.all():
        counts = np.nan_to_num(table.parsed(name, whole=True))
        if counts.max() < 1000 and 100 + 10 * np.median(counts[spilt]) < counts[~spilt].max():
            cause = f"seems to go on in column '{after[0]}'; remove the thousands separators"
            table.refuse(name, spilt, cause)
