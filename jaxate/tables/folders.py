"""A folder of Parquet parts, as Spark, Hive, Dask and DuckDB write a table."""

import re
import warnings
from pathlib import Path
from urllib.parse import unquote

import pandas as pd

from jaxate.tables import arrow, base, cells

_VERSIONED = "_delta_log", ".hoodie"  # Such a folder also has the parts of earlier versions.
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"


def read(folder: Path) -> pd.DataFrame:
    """Return the parts' rows, one part after another. A folder like day=3 gives a column."""
    if any((folder / name).exists() for name in _VERSIONED):
        raise ValueError("this is a Delta or Hudi table, which keeps deleted rows; export it first")
    paths = _parts(folder)
    base.check_bytes(sum((folder / path).stat().st_size for path in paths))
    parts = arrow.read_parts([(folder / path).read_bytes() for path in paths])
    for path, part in zip(paths, parts, strict=True):
        for name, value in (p.split("=", 1) for p in path.parent.parts if "=" in p):
            if unquote(name) not in part.columns:
                part[unquote(name)] = None if value == _NO_VALUE else unquote(value)
        if set(part.columns) != set(parts[0].columns):
            raise ValueError(f"{path} and {paths[0]} have different columns; name one file")
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # On empty columns.
        table = pd.concat([part for part in parts if len(part)] or parts, ignore_index=True)
    table.index += 1
    if unread := {n: why for part in parts for n, why in part.attrs.get("unread", {}).items()}:
        table.attrs["unread"] = unread
    base.note(table, f"Read {cells.counted(len(parts), 'part')}, in the order of their names.")
    return table


def _parts(folder: Path) -> list[Path]:
    """Return the files below the folder, with 2 before 10, but none like _SUCCESS or .crc."""
    paths = []
    for file in folder.rglob("*"):
        path = file.relative_to(folder)
        if file.is_file() and not any(re.fullmatch(r"\..*|_[^=]*", name) for name in path.parts):
            with file.open("rb") as stream:
                if stream.read(4) != b"PAR1":
                    raise ValueError(f"this is a folder, and {path} is not Parquet; name a file")
            paths.append(path)
    if not paths:
        raise ValueError("this is a folder without Parquet files; name a file")
    return sorted(paths, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), path.as_posix()))
