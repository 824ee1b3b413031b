"""JSON records: one object to a line, as event logs have them, or an array of objects."""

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
_ARRAY = re.compile(r'\s*\[\s*(?=\{\s*["}]|\]\s*$)')
_BETWEEN = re.compile(r"\s*(?:,\s*(?!\s*\])|(?=\]\s*$))")
_NO_RECORD = re.compile(rb"\s*(#|//|```|$)")  # A comment, a fence of Markdown, or a blank.
_BATCH = 50_000  # Lines that are Python objects at one time.
_MAX_DEPTH = 20
_DECODER = json.JSONDecoder()
Record = dict[str, Any]


def matches(content: bytes) -> bool:
    opening = text.opening(content)
    return bool(_OPENING.match(opening) or _ARRAY.match(opening))


def read(content: bytes, options: base.Options) -> pd.DataFrame:
    """The table, in which an absent key is a missing value, and a nested one is like "user.id"."""
    utf8 = text.as_utf8(content, options.encoding)
    comments: list[int] = []
    source = _items(utf8.decode()) if _ARRAY.match(text.opening(utf8)) else _lines(utf8, comments)
    parts, names, rows = [], set[str](), 0
    while records := dict(itertools.islice(source, _BATCH)):
        names.update(*records.values())
        rows += len(records)
        base.check_shape(rows, len(names))
        part = pd.DataFrame(list(records.values()), index=list(records), dtype=object)
        parts.append(part.apply(_typed))
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # On empty columns.
        table = pd.concat(parts or [pd.DataFrame()])
    if comments:
        base.note(table, f"Left out the comments: {len(comments):,}, from row {comments[0]} on.")
    return table


def _lines(utf8: bytes, comments: list[int]) -> Iterator[tuple[int, Record]]:
    """Each line's number and record. The numbers of comments are added to `comments`."""
    for row, line in enumerate(io.BytesIO(utf8), 1):
        if not _NO_RECORD.match(line):
            yield row, _record(row, line.decode().strip(), alone=True)[0]
        elif not line.isspace():
            comments.append(row)


def _items(array: str) -> Iterator[tuple[int, Record]]:
    """Each record of an array with its number. They are parsed one by one, to spare memory."""
    gap, row = _ARRAY.match(array), 0
    while gap and not array.startswith("]", gap.end()):
        record, end = _record(row := row + 1, array, gap.end())
        yield row, record
        gap = _BETWEEN.match(array, end)
    if not gap:
        raise ValueError(f"this JSON array is cut short or damaged after row {row}")


def _record(row: int, source: str, start: int = 0, alone: bool = False) -> tuple[Record, int]:
    """Return the object that starts here, and where it ends."""
    try:
        record, end = _DECODER.raw_decode(source, start)
        if not isinstance(record, dict) or (alone and end < len(source)):
            raise ValueError
        nested = source.count("{", start, end) > 1 or source.find("[", start, end) >= 0
        return _flattened(record) if nested else record, end
    except RecursionError:
        raise ValueError(
            f"row {row} is nested too deeply: the limit is {_MAX_DEPTH} levels"
        ) from None
    except ValueError:
        raise ValueError(
            f"this looks like JSON, but row {row} is not one whole object; give an array of "
            'objects such as {"arm": "control", "outcome": 1.5}, or one on each line'
        ) from None


def _flattened(record: Record, prefix: str = "", depth: int = 1) -> Record:
    if depth > _MAX_DEPTH:
        raise RecursionError
    flat: Record = {}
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
    try:
        return column.infer_objects() if kind == "string" else column
    except UnicodeError:  # A text was cut off within an emoji.
        return column.str.encode("utf-8", "backslashreplace").str.decode("utf-8")
