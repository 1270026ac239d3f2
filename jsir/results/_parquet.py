"""Results as the rows of a Parquet file, from which each field is read when it is first used."""

import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields
from functools import lru_cache
from itertools import accumulate, chain, count, pairwise
from math import isfinite
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from .._copies import updated
from .._errors import InputError
from ._csv import Columns
from ._disk import Source
from ._draws import read_draws
from ._json import encoded, free_form, from_free_form, heading, time_unit_of
from ._result import TABLES, Estimate, Problem, Result
from ._tables import in_parts

FORMAT = 2
_KEY = b"jsir"  # of the header, in the file's metadata
_TEXT, _NUMBER = pa.string(), pa.float64()
_ENDS = [("estimate", _NUMBER), ("lower", _NUMBER), ("upper", _NUMBER)]
_PARAMETER = pa.struct([("name", _TEXT), *_ENDS, ("fixed", pa.bool_())])
_COLUMN = pa.struct([("name", _TEXT), ("type", _TEXT), ("values", pa.list_(_NUMBER))])
_TYPES = {"f": "float64", "i": "int64", "u": "int64", "b": "bool", "M": "datetime64[D]"}
_HEADING = {
    "series": _TEXT,
    "method": _TEXT,
    "status": _TEXT,
    "warnings": pa.list_(_TEXT),
    "statuses": pa.list_(_TEXT),
    "time_unit": _TEXT,
    "loglik": _NUMBER,
    "seconds": _NUMBER,
    "draws": pa.int64(),  # the result's place in posterior.nc
}
_SCHEMA = pa.schema(
    _HEADING
    | {"parameters": pa.list_(_PARAMETER), "other": _TEXT}
    | dict.fromkeys(TABLES, pa.list_(_COLUMN))
)


def _writer(file: BinaryIO, schema: pa.Schema) -> pq.ParquetWriter:
    """Without checksums, a damaged file could give other numbers."""
    options = {"compression": "zstd", "use_dictionary": False, "write_statistics": False}
    return pq.ParquetWriter(file, schema, write_page_checksum=True, **options)


def write_table(file: BinaryIO, parts: Iterator[Columns]) -> None:
    """A plain table, for other programs."""
    first = next(parts)
    texts = (name for name, x in first.items() if x.dtype == object)
    types = {name: pa.bool_() if name == "fixed" else _TEXT for name in texts}

    def table(part: Columns) -> pa.Table:
        return pa.table({n: pa.array(x, types.get(n), from_pandas=True) for n, x in part.items()})

    with _writer(file, table(first).schema) as writer:
        for part in chain([first], parts):
            writer.write_table(table(part))


def _lists(lengths: Iterable[int], items: pa.Array) -> pa.ListArray:
    return pa.ListArray.from_arrays(list(accumulate(lengths, initial=0)), items)


def _packed(tables: Sequence[Columns]) -> pa.ListArray:
    """Series can differ in their columns, so each is a name, a type and numbers."""
    names = [name for table in tables for name in table]
    columns = [column for table in tables for column in table.values()]
    types = [_TYPES.get(column.dtype.kind) for column in columns]
    if None in types:
        cause = f"The column '{names[types.index(None)]}' holds neither numbers nor dates"
        raise InputError(f"{cause}; set option `format` to json.")
    columns = [x.astype(_TYPES["M"]) if x.dtype.kind == "M" else x for x in columns]
    values = np.concatenate([[], *columns], dtype=float, casting="unsafe")
    parts = (
        pa.array(names, _TEXT),
        pa.array(types, _TEXT),
        _lists(map(len, columns), pa.array(values)),
    )
    return _lists(map(len, tables), pa.StructArray.from_arrays(parts, fields=list(_COLUMN)))


def _row(result: Result, places: Iterator[int]) -> dict[str, Any]:
    return heading(result) | {
        "seconds": result._seconds,
        "draws": None if result.draws is None else next(places),
        "parameters": [(name, *value) for name, value in result.parameters.items()],
        "other": encoded(free_form(result)),
    }


def write_results(file: BinaryIO, results: Sequence[Result], **extra: object) -> None:
    """`extra` goes in the header."""
    header = {"format": FORMAT, "time_unit": time_unit_of(results), **extra}
    schema, places = _SCHEMA.with_metadata({_KEY: json.dumps(header)}), count()
    with _writer(file, schema) as writer:
        for part in in_parts(results, "transmission"):
            rows = [_row(result, places) for result, _ in part]
            columns: dict = {name: [row[name] for row in rows] for name in rows[0]}
            columns |= {name: _packed([r.columns(name) for r, _ in part]) for name in TABLES}
            writer.write_table(pa.table(columns, schema))


def header_of(path: Path) -> dict[str, Any] | None:
    """`None` unless jsir saved results in this file."""
    try:
        with path.open("rb") as file:
            return json.loads((pq.read_schema(file).metadata or {})[_KEY])
    except (FileNotFoundError, ValueError, KeyError):
        return None


class Store:
    """A file of results. Its header is read at once, and a row group's columns on demand."""

    def __init__(self, path: Path) -> None:
        self._source = Source(path)
        self.draws: Source | None = None
        with self._source.open() as file:
            self._metadata = pq.read_metadata(file)
            self.header = json.loads(self._metadata.metadata[_KEY])
        if self.header["format"] > FORMAT:
            number = self.header["format"]
            raise InputError(f"{path} is in format {number}; upgrade jsir to open it.")

    def read(self, group: int, columns: Sequence[str] | None = None) -> pa.Table:
        with self._source.open() as file:
            reader = pq.ParquetFile(file, metadata=self._metadata, page_checksum_verification=True)
            return reader.read_row_group(group, columns, use_threads=False)

    @property
    def _groups(self) -> range:
        return range(self._metadata.num_row_groups)

    def verify(self) -> None:
        for group in self._groups:
            self.read(group)

    def has_draws(self) -> bool:
        columns = (self.read(group, ["draws"])["draws"] for group in self._groups)
        return any(column.null_count < len(column) for column in columns)

    def results(self) -> Iterator[Result]:
        for group in self._groups:
            for row in range(self._metadata.row_group(group).num_rows):
                result = object.__new__(Stored)
                object.__setattr__(result, "_place", (self, group, row))
                yield result


def _split(lists: pa.ListArray, items: Sequence) -> list:
    """`items` stand for those of `lists.flatten()`."""
    offsets = lists.offsets.to_numpy()
    return [items[a:b] for a, b in pairwise((offsets - offsets[0]).tolist())]


def _finite(ends: np.ndarray) -> list[float | None]:
    return [x if isfinite(x) else None for x in ends.tolist()]


# Rows are mostly used in order, so a few decoded row groups are enough.
@lru_cache(maxsize=32)
def _decoded(store: Store, group: int, part: str) -> list:
    """For each row, its `heading` or the column of this name."""
    if part == "heading":
        return store.read(group, list(_HEADING)).to_pylist()
    column = store.read(group, [part])[part].combine_chunks()
    if part == "other":
        return column.to_pylist()
    items = column.flatten()
    if part == "parameters":
        names, estimates, *ends, fixed = (x.to_numpy(zero_copy_only=False) for x in items.flatten())
        values = map(Estimate, estimates.tolist(), *map(_finite, ends), fixed.tolist())
        return _split(column, list(zip(names, values, strict=True)))
    names, types, lists = items.flatten()
    labels = (x.to_numpy(zero_copy_only=False) for x in (names, types))
    return _split(
        column, list(zip(*labels, _split(lists, lists.flatten().to_numpy()), strict=True))
    )


class _Field:
    """Once read, its value is the result's own attribute, which hides this one."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Stored | None", owner: type) -> Any:
        if result is None:
            return self
        for name, value in result._fields_with(self._name).items():
            vars(result).setdefault(name, value)
        return vars(result)[self._name]


class Stored(Result):
    """A result that stays in its file. Being one, it lets `Results` remain a true list."""

    _place: tuple[Store, int, int]  # with the row group and the row
    series: Any = _Field()
    method: Any = _Field()
    time_unit: Any = _Field()
    problems: Any = _Field()
    loglik: Any = _Field()
    parameters: Any = _Field()
    params: Any = _Field()
    details: Any = _Field()
    draws: Any = _Field()
    setup: Any = _Field()

    def _read(self, part: str) -> Any:
        store, group, row = self._place
        return _decoded(store, group, part)[row]

    def _fields_with(self, name: str) -> Mapping[str, Any]:
        """This field, and any that are read with it."""
        if name == "parameters":
            return {name: dict(self._read(name))}
        if name in ("params", "details", "setup"):
            return from_free_form(json.loads(self._read("other")))
        row = self._read("heading")
        if name == "problems":
            return {name: list(map(Problem, row["warnings"], row["statuses"]))}
        if name == "draws":
            source, place = self._place[0].draws, row["draws"]
            return {name: None if source is None or place is None else read_draws(source, place)}
        return {name: row[name]}

    def columns(self, table: str) -> dict[str, np.ndarray]:
        if table in vars(self) or table not in TABLES:
            return super().columns(table)
        return {name: values.astype(kind) for name, kind, values in self._read(table)}

    @property
    def _seconds(self) -> float | None:
        return super()._seconds if "details" in vars(self) else self._read("heading")["seconds"]

    def _uncached(self) -> Result:
        return updated(self)

    def __reduce__(self) -> tuple[type, tuple]:
        """A pickle or a copy does not need the file."""
        names = (field.name for field in fields(Result))
        return Result, tuple(self.columns(n) if n in TABLES else getattr(self, n) for n in names)
