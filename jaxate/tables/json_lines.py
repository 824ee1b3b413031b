"""JSON lines: one object to a line, as event logs and data warehouses write them."""

import io
import itertools
import json
import re
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxate.tables import base, text

_OPENING = re.compile(r'(\s*+(#|//|```).*+)*+\s*\{\s*("|\}\s*\{)')
_NO_RECORD = re.compile(rb"\s*(#|//|```|$)")  # A comment, a fence of Markdown, or a blank.
_BATCH = 50_000  # Lines that are Python objects at one time.
_MAX_DEPTH = 20


def matches(content: bytes) -> bool:
    return bool(_OPENING.match(text.opening(content)))


def read(content: bytes, options: base.Options) -> pd.DataFrame:
    """The table, in which an absent key is a missing value, and a nested one is like "user.id"."""
    utf8 = text.as_utf8(content, options.encoding)
    comments: list[int] = []
    lines = _lines(utf8, comments)
    parts, names, rows = [], set[str](), 0
    while records := {row: _record(row, line) for row, line in itertools.islice(lines, _BATCH)}:
        names.update(*records.values())
        rows += len(records)
        base.check_shape(rows, len(names))
        part = pd.DataFrame(list(records.values()), index=list(records), dtype=object)
        parts.append(part.apply(_typed))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # On empty columns.
        table = pd.concat(parts)
    if comments:
        base.note(table, f"Left out the comments: {len(comments):,}, from row {comments[0]} on.")
    return table


def _lines(utf8: bytes, comments: list[int]) -> Iterator[tuple[int, bytes]]:
    """Each record's line with its number. The numbers of comments are added to `comments`."""
    for row, line in enumerate(io.BytesIO(utf8), 1):
        if not _NO_RECORD.match(line):
            yield row, line
        elif not line.isspace():
            comments.append(row)


def _record(row: int, line: bytes) -> dict[str, Any]:
    try:
        record = json.loads(line.decode())
        if not isinstance(record, dict):
            raise ValueError
        nested = line.count(b"{") > 1 or b"[" in line
        return _flattened(record) if nested else record
    except RecursionError:
        raise ValueError(
            f"row {row} is nested too deeply: the limit is {_MAX_DEPTH} levels"
        ) from None
    except ValueError:
        raise ValueError(
            f"this looks like JSON, but row {row} is not one whole object; JSON lines have one "
            'on each line, such as {"arm": "control", "outcome": 1.5}'
        ) from None


def _flattened(record: dict[str, Any], prefix: str = "", depth: int = 1) -> dict[str, Any]:
    if depth > _MAX_DEPTH:
        raise RecursionError
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            flat[prefix + key] = json.dumps(value) if isinstance(value, list) else value
    return flat


def _typed(column: pd.Series) -> pd.Series:
    """The column in a compact type that neither merges long ids nor takes true for 1."""
    kind = pd.api.types.infer_dtype(column)
    if kind == "integer" and column.dropna().abs().max() < 2**63:
        return column.astype("Int64")
    if kind in ("floating", "mixed-integer-float"):
        return column.astype(float)
    return column.infer_objects() if kind == "string" else column
