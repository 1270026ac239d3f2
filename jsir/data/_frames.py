"""From typed columns, in a data frame or in Parquet, to a grid."""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from ._grid import Grid, Sheet, Texts, text_of
from ._limits import LIMITS, check_limit, check_shape

_BATCH = 2_000_000  # cells that are unpacked at once
_NESTED = "[...]"  # stands for a list or a record, which is never unpacked


def _grid(codes: np.ndarray, header: list[str], texts: Texts, form: str) -> Grid:
    rows, columns = (np.arange(1, size + 1, dtype=np.int32) for size in codes.shape)
    sheet = Sheet(codes, rows, columns, header=header)
    return Grid({"": sheet}, texts.array(), texts.name, [f"{texts.name} is {form}."])


def _codes(column: pd.Series, texts: Texts) -> np.ndarray:
    try:
        codes, values = column.factorize()
    except (TypeError, NotImplementedError):  # lists and the like
        codes, values = column.astype(str).factorize()
    return np.append(texts.codes(map(text_of, values)), 0)[codes]


def read_frame(frame: pd.DataFrame) -> Grid:
    if isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    codes, texts = np.empty(frame.shape, np.int32, "F"), Texts("data", limited=False)
    for k, (_, column) in enumerate(frame.items()):
        codes[:, k] = _codes(column, texts)
    return _grid(codes, list(map(text_of, frame.columns)), texts, "a data frame")


def _stored(kind: pa.DataType) -> pa.DataType:
    return kind.storage_type if isinstance(kind, pa.BaseExtensionType) else kind


def _arrow_codes(column: pa.Array, texts: Texts) -> np.ndarray:
    """Only the different values become Python objects."""
    kind = column.type
    if isinstance(column, pa.ExtensionArray):
        column = column.storage
    if pa.types.is_null(column.type):
        return np.zeros(len(column), np.int32)
    if pa.types.is_float16(column.type):
        return _codes(column.to_pandas(), texts)
    encoded = column.dictionary_encode()
    codes, used = pd.factorize(encoded.indices.cast(pa.int64()).fill_null(-1).to_numpy())
    values = encoded.dictionary.take(pa.array(used, mask=used < 0))
    if isinstance(kind, pa.BaseExtensionType):
        values = pa.ExtensionArray.from_storage(kind, values)
    if pa.types.is_float32(values.type) or isinstance(kind, pa.BaseExtensionType):
        return _codes(values.to_pandas(), texts)[codes]  # as a frame would be read
    return texts.codes(map(text_of, values.to_pylist()))[codes]


def _batch_rows(metadata: Any, leaves: list[int], name: str) -> tuple[int, list[int]]:
    """How many rows are safe to unpack at once, and the columns whose texts can stay coded."""
    groups = [metadata.row_group(k) for k in range(metadata.num_row_groups)]
    check_shape(name, sum(group.num_rows for group in groups), len(leaves))
    size, row_size, coded = 0, 1, []
    for leaf in leaves:
        column, parts = metadata.schema.column(leaf), [group.column(leaf) for group in groups]
        sizes = [part.total_uncompressed_size for part in parts]
        size += sum(sizes)
        if column.physical_type != "BYTE_ARRAY":
            row_size += max(column.length, 8)
        elif any("DELTA" in encoding for part in parts for encoding in part.encodings):
            row_size += max(sizes)  # each text may repeat all of the one before
        else:
            coded.append(leaf)
    check_limit(f"{name}, unpacked,", "bytes", size)
    return max(min(_BATCH // len(leaves), LIMITS["bytes"] // row_size), 1), coded


def _index_columns(schema: pa.Schema) -> tuple[dict[int, str], dict[str, range]]:
    """The headings of the stored columns, and any named range that pandas kept as the index."""
    names = schema.names
    headings, ranges = dict(enumerate(names)), {}
    for index in (schema.pandas_metadata or {}).get("index_columns", ()):
        if isinstance(index, dict):
            if index["name"] is not None and str(index["name"]) not in names:
                ranges[str(index["name"])] = range(index["start"], index["stop"], index["step"])
        elif index in names:
            k, kind = names.index(index), schema.field(index).type
            if not index.startswith("__index_level_"):
                headings = {k: index} | headings
                continue
            del headings[k]
            if (pa.types.is_timestamp(kind) or "period" in str(kind)) and "date" not in names:
                headings = {k: "date"} | headings
    return headings, ranges


def read_parquet(content: bytes, name: str) -> Grid:
    from pyarrow.parquet import ParquetFile

    pa.array(pd.PeriodIndex([], freq="D"))  # so that pandas tells Arrow of its types
    footer = int.from_bytes(content[-8:-4], "little") if content.endswith(b"PAR1") else 0
    if footer < len(content):
        check_limit(name, "bytes of metadata", footer, "save it with fewer columns or row groups")
    file = ParquetFile(pa.BufferReader(content))
    metadata, schema, count = file.metadata, file.schema_arrow, file.metadata.num_rows
    check_shape(name, count, len(schema))
    flat = [k for k, x in enumerate(schema) if not _stored(x.type).num_fields]
    paths = enumerate(file.reader.column_paths)
    leaves = [k for k, x in paths if len(x) == 1 and not file.schema.column(k).max_repetition_level]
    step, coded = _batch_rows(metadata, leaves, name)
    headings, ranges = _index_columns(schema)
    texts, places = Texts(name), {k: len(ranges) + place for place, k in enumerate(headings)}
    codes = np.zeros((count, len(ranges) + len(headings)), np.int32, "F")
    for place, index in enumerate(ranges.values()):
        check_limit(name, "different values", len(index))
        codes[:, place] = texts.codes(map(str, index))
    for k in places.keys() - set(flat):
        codes[:, places[k]] = texts.code(_NESTED)
    reader = ParquetFile(pa.BufferReader(content), metadata=metadata, read_dictionary=coded).reader
    done = size = 0
    for batch in reader.iter_batches(step, range(metadata.num_row_groups), leaves, False):
        for k, column in zip(flat, batch.columns, strict=True):
            if not pa.types.is_dictionary(column.type):
                size += max(column.nbytes - 8 * len(column), 0)
                check_limit(f"{name}, unpacked,", "bytes", size)
            if k in places:
                codes[done : done + len(batch), places[k]] = _arrow_codes(column, texts)
        done += len(batch)
    if done != count:
        raise ValueError("rows are lost")
    return _grid(codes, [*ranges, *headings.values()], texts, "Parquet")
