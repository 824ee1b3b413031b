"""Parquet and Feather files, which are measured before their repeats are written out."""

import io
import struct
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import base, frames

_PARQUET = "a Parquet file"
_FEATHER = "a Feather file"
_FILE, _FIRST_VERSION, _STREAM = b"ARROW1\x00\x00", b"FEA1", b"\xff\xff\xff\xff"
_WIDTHS = {"INT32": 4, "FLOAT": 4, "INT64": 8, "DOUBLE": 8, "INT96": 8, "BYTE_ARRAY": 4}
_SLICE = 2**20  # Rows that are measured at a time.
Columns = list[tuple[str, Any]]


def is_parquet(content: bytes) -> bool:
    # A column of a CSV file may be called PAR1 too, but no binary header follows it.
    return content.startswith(b"PAR1") and (content[4:5] == b"\x15" or content.endswith(b"PAR1"))


def read_parquet(content: bytes, options: base.Options) -> pd.DataFrame:
    return read_parts([content])[0]


def read_parts(contents: Sequence[bytes]) -> list[pd.DataFrame]:
    """Return the tables of several Parquet files, which must be within the limits together."""
    parquet = base.optional("pyarrow.parquet", _PARQUET)
    with base.blamed_on(_PARQUET):
        layouts = [parquet.read_metadata(io.BytesIO(content)) for content in contents]
        width = max(layout.num_columns for layout in layouts)
        base.check_shape(sum(layout.num_rows for layout in layouts), width)
        base.check_bytes(sum(map(_least_size, layouts)))
        budget = base.Budget()
        parts = [_parquet_columns(*part, budget) for part in zip(contents, layouts, strict=True)]
        return list(map(_as_frame, parts))


def _leaves(layout: Any) -> Iterator[tuple[Any, list[Any]]]:
    """Yield each column that is no list, with its chunk in each group of rows."""
    groups = [layout.row_group(i) for i in range(layout.num_row_groups)]
    for position, column in enumerate(layout.schema):
        if not column.max_repetition_level:
            yield column, [group.column(position) for group in groups]


def _least_size(layout: Any) -> int:
    """Return the bytes that the file must unpack to, however briefly it stores its repeats."""
    size = 0
    for column, chunks in _leaves(layout):
        decimal = column.logical_type.type == "DECIMAL"
        width = 16 if decimal else _WIDTHS.get(column.physical_type, column.length)
        size += max(layout.num_rows * width, sum(c.total_uncompressed_size for c in chunks))
    return size


def _parquet_columns(content: bytes, layout: Any, budget: base.Budget) -> Columns:
    import pyarrow as pa
    from pyarrow import parquet

    encodings = {
        column.path: {kind for chunk in chunks for kind in chunk.encodings}
        for column, chunks in _leaves(layout)
    }
    # As dictionaries, repeated texts can be measured before they are copied into every row.
    # pyarrow cannot read a delta encoding as a dictionary.
    texts = [name for name in encodings if not any("DELTA" in kind for kind in encodings[name])]
    file = parquet.ParquetFile(
        pa.BufferReader(content),
        metadata=layout,
        read_dictionary=texts,
        coerce_int96_timestamp_unit="us",  # Nanoseconds end in the year 2262.
    )
    columns = []
    for name in encodings:
        if "DELTA_BYTE_ARRAY" in encodings[name]:  # Each text may repeat most of the last one.
            trial, step = base.Budget(budget.spent), min(layout.num_rows // 1000 + 1, 1024)
            for batch in file.iter_batches(step, columns=[name], use_threads=False):
                trial.spend(batch.get_total_buffer_size())
        columns += _measured(file.read([name], use_threads=False), budget)
    return columns + frames.range_index(file.schema_arrow, layout.num_rows)


def is_feather(content: bytes) -> bool:
    first_version = content.startswith(_FIRST_VERSION) and content.endswith(_FIRST_VERSION)
    stream = content.startswith(_STREAM) and content[7:8] == b"\x00"
    return content.startswith(_FILE) or first_version or stream


def read_feather(content: bytes, options: base.Options) -> pd.DataFrame:
    pa = base.optional("pyarrow", _FEATHER)
    with base.blamed_on(_FEATHER):
        if content.startswith(_FIRST_VERSION):  # It has no compression.
            from pyarrow import feather

            with warnings.catch_warnings(action="ignore"):  # That the version is old.
                table = feather.read_table(pa.BufferReader(content))
        else:
            open_reader = pa.ipc.open_file if content.startswith(_FILE) else pa.ipc.open_stream
            reader = open_reader(content, options=pa.ipc.IpcReadOptions(use_threads=False))
            sizes = [_stated_size(message) for message in _messages(content)]
            base.check_shape(sum(rows for rows, _ in sizes), len(reader.schema))
            base.check_bytes(sum(size for _, size in sizes))
            table = reader.read_all()
        columns = _measured(table, base.Budget())
        return _as_frame(columns + frames.range_index(table.schema, len(table)))


def _messages(content: bytes) -> Iterable[Any]:
    """Return the messages of a Feather file or a stream, still compressed."""
    import pyarrow as pa

    if content.startswith(_STREAM):
        return (m for m in pa.ipc.MessageReader.open_stream(content) if m.type != "schema")
    footer = content[-10 - struct.unpack("<i", content[-10:-6])[0] : -10]
    blocks = [block for field in (2, 3) for block in _vector(footer, [field], 3)]
    return (pa.ipc.read_message(pa.py_buffer(content).slice(block[0])) for block in blocks)


def _stated_size(message: Any) -> tuple[int, int]:
    """Return the rows and bytes of a batch, which pyarrow would tell only after unpacking it.

    The paths are the numbers of the fields in Arrow's Message.fbs. A compressed buffer starts with
    its unpacked length, or with −1 if it was left as it is.
    """
    header, batch = message.metadata.to_pybytes(), [2, 1] if message.type == "dictionary" else [2]
    columns, buffers = _vector(header, [*batch, 1], 2), _vector(header, [*batch, 2], 2)
    rows = columns[0][0] if columns and message.type != "dictionary" else 0
    if _follow(header, [*batch, 3]) is None:
        return rows, sum(length for _, length in buffers)
    return rows, sum(
        max(struct.unpack_from("<q", message.body, at)[0], n) for at, n in buffers if n
    )


def _vector(flatbuffer: bytes, path: list[int], width: int) -> list[list[int]]:
    """Return the records, of `width` 64-bit numbers each, to which this path of fields leads."""
    if (at := _follow(flatbuffer, path)) is None:
        return []
    (count,) = struct.unpack_from("<I", flatbuffer, at)
    return np.frombuffer(flatbuffer, "<i8", count * width, at + 4).reshape(-1, width).tolist()


def _follow(flatbuffer: bytes, path: list[int]) -> int | None:
    """Return the position to which this path of fields leads, or None if one of them is absent."""

    def number(kind: str, at: int) -> int:
        return struct.unpack_from(kind, flatbuffer, at)[0]

    at = number("<I", 0)
    for field in path:
        offsets, slot = at - number("<i", at), 4 + 2 * field
        if slot >= number("<H", offsets) or not (offset := number("<H", offsets + slot)):
            return None
        at += offset + number("<I", at + offset)
    return at


def _measured(table: Any, budget: base.Budget) -> Columns:
    """Return the table's columns, with a record's fields named like "user.id", and no lists."""
    import pyarrow as pa

    table.validate()
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    base.check_shape(*table.shape)
    columns = [
        (name, column)
        for name, column in zip(table.column_names, table.columns, strict=True)
        if not column.type.num_fields and not name.startswith("__index_level_")
    ]
    for _, column in columns:
        for chunk in column.chunks:
            for start in range(0, len(chunk), _SLICE):
                budget.spend(_size(chunk.slice(start, _SLICE)))
    return columns


def _size(chunk: Any) -> int:
    """The chunk's bytes, once every row has its own copy of a value that the file stores once."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if isinstance(chunk, pa.ExtensionArray):
        return _size(chunk.storage)
    if pa.types.is_dictionary(chunk.type):
        with suppress(ValueError):  # Texts have no fixed width.
            return len(chunk) * chunk.type.value_type.bit_width // 8
        values = chunk.dictionary
        if pa.types.is_null(values.type):
            return 0
        lengths = _view_lengths(values) if _is_view(values) else pc.binary_length(values)
        return int(pc.sum(pc.take(lengths, chunk.indices)).as_py() or 0)
    return int(_view_lengths(chunk).sum() if _is_view(chunk) else chunk.nbytes)


def _is_view(chunk: Any) -> bool:
    return str(chunk.type) in ("string_view", "binary_view")


def _view_lengths(chunk: Any) -> np.ndarray:
    """Return the length of each text, with which its view of 16 bytes starts."""
    return np.frombuffer(chunk.buffers()[1] or b"", np.uint32)[4 * chunk.offset :: 4][: len(chunk)]


def _as_frame(columns: Columns) -> pd.DataFrame:
    frame = frames.of_columns(columns, _plain)
    frame.index += 1
    return frame


def _plain(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        kind = pa.large_string() if kind in (pa.string(), pa.string_view()) else kind
        chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
        column = pa.chunked_array(chunks, kind)
    if column.type in (pa.binary(), pa.large_binary(), pa.string_view()):
        with suppress(pa.ArrowInvalid):  # Some writers do not mark their text as such.
            return column.cast(pa.large_string())
    return column
