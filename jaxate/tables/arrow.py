"""Tables in Arrow's form as pandas frames: Polars and Arrow tables, Parquet and Feather files."""

import io
import warnings
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxate.tables import base

if TYPE_CHECKING:
    import narwhals
_PARQUET = "a Parquet file"
_FEATHER = "a Feather file"
_FILE, _FIRST_VERSION, _STREAM = b"ARROW1\x00\x00", b"FEA1", b"\xff\xff\xff\xff"


def as_pandas(name: str, table: object) -> pd.DataFrame:
    """Return a pandas, Polars or Arrow `table` as a pandas frame. Errors call it `name`."""
    if isinstance(table, pd.DataFrame):
        return table
    import narwhals  # Only now, so that users of pandas do not wait for it.

    frame: Any = narwhals.from_native(table, pass_through=True)  # type: ignore[call-overload]
    if isinstance(frame, narwhals.LazyFrame):
        raise TypeError(f"{name} is a query that has not been run; call its collect() first")
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(
            f"{name} must be a pandas or Polars DataFrame or an Arrow Table, such as "
            f"jaxate.read_table('log.csv'), got {table!r:.60}"
        )
    return pd.DataFrame({column.name: _values(column) for column in frame.iter_columns()})


def _values(column: "narwhals.Series[Any]") -> Any:
    if column.dtype.is_integer() and column.null_count():  # As floats, long ids would merge.
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    try:
        return column.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which its users need not have.
        return column.to_numpy()


def is_parquet(content: bytes) -> bool:
    # A column of a CSV file may be called PAR1 too, but no binary header follows it.
    return content.startswith(b"PAR1") and (content[4:5] == b"\x15" or content.endswith(b"PAR1"))


def read_parquet(content: bytes, options: base.Options) -> pd.DataFrame:
    parquet = base.optional("pyarrow.parquet", _PARQUET)
    with base.blamed_on(_PARQUET):
        layout = parquet.read_metadata(io.BytesIO(content))
        base.check_shape(layout.num_rows, layout.num_columns)
        groups = [layout.row_group(i) for i in range(layout.num_row_groups)]
        names, texts, size = [], [], 0
        for position, column in enumerate(layout.schema):
            if column.max_repetition_level:  # Lists are not read.
                continue
            chunks = [group.column(position) for group in groups]
            stored = sum(chunk.total_uncompressed_size for chunk in chunks)
            size += max(stored, layout.num_rows * column.length)
            names.append(column.path)
            # pyarrow cannot read a delta encoding as a dictionary.
            delta = any(kind.startswith("DELTA") for chunk in chunks for kind in chunk.encodings)
            if column.physical_type == "BYTE_ARRAY" and not delta:
                texts.append(column.path)
        base.check_bytes(size)
        # As dictionaries, repeated texts can be measured before they are copied into every row.
        file = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts)
        return _as_frame(file.read(names, use_threads=False))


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
                return _as_frame(feather.read_table(pa.BufferReader(content)))
        one_thread = pa.ipc.IpcReadOptions(use_threads=False)
        _measure(content, one_thread)
        open_reader = pa.ipc.open_file if content.startswith(_FILE) else pa.ipc.open_stream
        table = open_reader(content, options=one_thread).read_all()
        table.validate(full=True)  # pyarrow trusts offsets, and a damaged one would crash it.
        return _as_frame(table)


def _measure(content: bytes, one_thread: Any) -> None:
    """Refuse a file that is too large. It does not state its size, so each batch is unpacked."""
    import pyarrow as pa
    from pyarrow import dataset

    if content.startswith(_STREAM):
        batches = pa.ipc.open_stream(content, options=one_thread)
    else:
        file = pa.ipc.open_file(content, options=one_thread)
        rows = dataset.IpcFileFormat().make_fragment(pa.py_buffer(content)).count_rows()
        base.check_shape(rows, len(file.schema))  # One batch may hold all of them.
        batches = map(file.get_batch, range(file.num_record_batches))
    rows = size = 0
    for batch in batches:
        rows += batch.num_rows
        own = (getattr(column, "indices", column) for column in batch.columns)  # No dictionaries.
        size += sum(column.get_total_buffer_size() for column in own)
        base.check_shape(rows, batch.num_columns)
        base.check_bytes(size)


def _as_frame(table: Any) -> pd.DataFrame:
    """An Arrow table as a frame, with a record's fields named like "user.id", and no lists."""
    import pyarrow as pa

    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    base.check_shape(*table.shape)
    columns = [
        (name, column)
        for name, column in zip(table.column_names, table.columns, strict=True)
        if not pa.types.is_nested(column.type) and not name.startswith("__index_level_")
    ]
    base.check_bytes(sum(_size(chunk) for _, column in columns for chunk in column.chunks))
    # One at a time, because a file may use a name twice.
    frames = [as_pandas(name, pa.table({name: _plain(column)})) for name, column in columns]
    frame = pd.concat(frames, axis=1) if frames else pd.DataFrame()
    return frame.set_axis(frame.index + 1)


def _size(chunk: Any) -> int:
    """The chunk's bytes, once every row has its own copy of a text that the file stores once."""
    import pyarrow as pa
    import pyarrow.compute as pc

    if pa.types.is_dictionary(chunk.type):
        with suppress(pa.ArrowNotImplementedError):  # A dictionary of numbers.
            lengths = pc.binary_length(chunk.dictionary.cast(pa.large_binary()))
            return int(pc.sum(lengths.take(chunk.indices)).as_py() or 0)
    if chunk.type in (pa.string_view(), pa.binary_view()):  # 16 bytes each, the length first.
        return int(np.frombuffer(chunk.buffers()[1] or b"", np.uint32)[::4].sum())
    return int(chunk.get_total_buffer_size())


def _plain(column: Any) -> Any:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        kind = column.type.value_type
        kind = pa.large_string() if pa.types.is_string_view(kind) else kind
        chunks = [chunk.dictionary.cast(kind).take(chunk.indices) for chunk in column.chunks]
        column = pa.chunked_array(chunks, kind)
    if column.type in (pa.binary(), pa.large_binary(), pa.string_view()):
        with suppress(pa.ArrowInvalid):  # Some writers do not mark their text as such.
            return column.cast(pa.large_string())
    return column
