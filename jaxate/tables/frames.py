"""Tables in memory as pandas frames: those of Polars and Arrow, and pandas' own Arrow columns."""

from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd


def as_pandas(name: str, table: object) -> pd.DataFrame:
    """Return a pandas, Polars or Arrow `table` as a pandas frame. Errors call it `name`."""
    if isinstance(table, pd.DataFrame):
        return _without_arrow_types(table)
    import narwhals  # Only now, so that users of pandas do not wait for it.

    frame: Any = narwhals.from_native(table, pass_through=True)  # type: ignore[call-overload]
    if isinstance(frame, narwhals.LazyFrame):
        raise TypeError(f"{name} is a query that has not been run; call its collect() first")
    if not isinstance(frame, narwhals.DataFrame):
        raise TypeError(
            f"{name} must be a pandas or Polars DataFrame or an Arrow Table, such as "
            f"jaxate.read_table('log.csv'), got {table!r:.60}"
        )
    columns = [(column.name, column.to_native()) for column in frame.iter_columns()]
    if frame.implementation.is_pyarrow():
        columns += range_index(frame.to_native().schema, len(frame))
    return of_columns(columns)


def of_columns(
    columns: Iterable[tuple[Any, Any]], prepare: Callable = lambda column: column
) -> pd.DataFrame:
    """Return a frame of these named columns. One that cannot be converted is marked as unread."""
    parts, failures = [], {}
    for name, column in columns:
        try:
            if hasattr(column, "chunks"):  # A damaged offset would crash pyarrow.
                column.validate(full=True)
            values = _values(prepare(column))
        except MemoryError:
            raise
        except Exception as error:  # Each library has errors of its own.
            values = [None] * len(column)
            failures[name] = f"column {name!r} cannot be read ({error!s:.100})"
        parts.append(pd.Series(values, name=name, copy=False))
    frame = pd.concat(parts, axis=1) if parts else pd.DataFrame()  # A name may occur twice.
    frame.attrs = {"unread": failures} if failures else {}
    return frame


def range_index(schema: Any, rows: int) -> list[tuple[str, Any]]:
    """Return the named index that pandas wrote into an Arrow schema as a range, if it did."""
    import pyarrow as pa

    for index in (schema.pandas_metadata or {}).get("index_columns", []):
        if isinstance(index, dict) and index["name"] not in (None, *schema.names):
            numbers = pd.RangeIndex(index["start"], index["stop"], index["step"])
            if len(numbers) == rows:
                return [(str(index["name"]), pa.chunked_array([numbers.to_numpy()]))]
    return []


def _without_arrow_types(table: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with pandas' usual types, because its Arrow types lack many operations."""
    backed = [i for i, kind in enumerate(table.dtypes) if isinstance(kind, pd.ArrowDtype)]
    if not backed:
        return table
    import pyarrow as pa

    usual = of_columns((table.columns[i], pa.table([table.iloc[:, i]], [""])[0]) for i in backed)
    table = table.copy(deep=False)
    for position, (_, column) in zip(backed, usual.items(), strict=True):
        table.isetitem(position, column.array)
    table.attrs = table.attrs | usual.attrs
    return table


def _values(native: Any) -> Any:
    import narwhals

    column = narwhals.from_native(native, series_only=True)
    if column.dtype.is_integer() and column.null_count():  # As floats, long ids would merge.
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    try:
        return column.to_pandas()
    except ImportError:  # Polars converts through pyarrow, which its users need not have.
        return column.to_numpy()
