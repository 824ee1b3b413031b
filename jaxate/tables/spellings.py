"""Labels that look like numbers. As ids, 1.1 and 1.10 differ, and so do 007 and 7.

A reader cannot know whether a column holds ids or amounts, so it always gives numbers. Where that
merges two spellings, it also keeps the cells in `attrs["spellings"]`, for roles that need labels.
"""

from contextlib import suppress

import numpy as np
import pandas as pd

from jaxate.tables import cells

_BLOCK = 2**18
_BREAK = np.uint8(ord("\n"))
_CHECKED = 1000  # Rows that show whether a table is still as it was read.


def clash(column: pd.Series) -> tuple[str, str] | None:
    """Return two different labels that spell one number, if any do. 7 and 7.0 are one label."""
    texts = pd.Series(column.dropna().unique()).astype(str).str.strip()
    texts = texts[texts.str.fullmatch(r"[0-9]+([.,][0-9]+)?([eE][0-9]+)?")]
    labels = texts.str.replace(",", ".").str.replace(r"\.0+$", "", regex=True).drop_duplicates()
    numbers = labels.astype(float)
    if not (again := numbers.duplicated()).any():
        return None
    first, second = texts[numbers.index[numbers == numbers[again].iloc[0]][:2]]
    return first, second


def keep(table: pd.DataFrame, written: pd.Series) -> None:
    """Keep these cells of the table, if making numbers of them merges two labels."""
    if pair := clash(written):
        texts = written.dropna().astype(str).str.strip()
        texts = texts.str.replace(r"\s|[.,]00?$", "", regex=True)
        # One text with a line for each row, because pandas copies `attrs` at every step.
        lines = "\n".join(texts.reindex(range(texts.index[-1] + 1), fill_value="").tolist())
        table.attrs.setdefault("spellings", {})[written.name] = {"pair": pair, "lines": lines}


def merged_pair(table: pd.DataFrame, column: pd.Series) -> tuple[str, str] | None:
    """Return two labels of the file that are one number in this column, if there are any."""
    kept = table.attrs.get("spellings", {}).get(column.name)
    return kept["pair"] if kept and column.dtype.kind in "iuf" else None


def restored(table: pd.DataFrame, column: pd.Series) -> pd.Series | None:
    """Return a column that has a `merged_pair` as written, or None if it has been changed since."""
    lines = np.array(table.attrs["spellings"][column.name]["lines"].split("\n"), object)
    with suppress(IndexError, ValueError):
        known = column.notna().to_numpy()
        texts = np.full(len(column), None)
        texts[known] = lines[column.index[known]]
        written = pd.Series(texts, column.index, name=column.name)
        some = slice(None, None, len(column) // _CHECKED + 1)
        numbers = cells.numbers(written.iloc[some], table.attrs.get("decimal") or ".")
        if np.array_equal(numbers, cells.numbers(column.iloc[some]), equal_nan=True):
            return written
    return None


def suspects(body: memoryview, delimiter: str, table: pd.DataFrame) -> list[int]:
    """Return the positions of the numeric columns in which one number may have two spellings.

    `table` has a row for each line of `body`. Two spellings differ in length or in a final zero,
    and to measure that takes a small part of the time that parsing them as text would.
    """
    numeric = [i for i, kind in enumerate(table.dtypes) if kind.kind in "iuf"]
    codes = np.frombuffer(body, np.uint8)
    if not _has_leading_zeros(codes, delimiter):  # Integers have no other second spelling.
        numeric = [i for i in numeric if table.dtypes.iloc[i].kind == "f"]
    if not numeric:
        return []
    lengths, starts = _measured(codes, delimiter)
    if len(starts) != len(table):  # A stray quotation mark has misled the count.
        return numeric
    return [
        i for i in numeric if _lengths_vary(table.iloc[:, i], lengths.take(starts + i, mode="clip"))
    ]


def _has_leading_zeros(body: np.ndarray, delimiter: str) -> bool:
    """Whether a number like 07 starts a line, or follows a delimiter, a space or a quote."""
    for start in range(0, len(body), _BLOCK):
        block = (
            body[start - 1 : start + _BLOCK + 1] if start else np.append(_BREAK, body[: _BLOCK + 1])
        )
        first = (block[:-2] <= ord('"')) | (block[:-2] == ord(delimiter))
        if (first & (block[1:-1] == ord("0")) & (block[2:] - ord("0") < 10)).any():
            return True
    return False


def _measured(body: np.ndarray, delimiter: str) -> tuple[np.ndarray, np.ndarray]:
    """Return each cell's length, plus 128 if it ends in a zero, and the cells that start a row."""
    lengths, breaks, quoted, previous = [], [np.array([True])], False, -1
    for start in range(0, len(body), _BLOCK):
        block = body[start : start + _BLOCK]
        if start + _BLOCK >= len(body) and block[-1] != ord("\n"):
            block = np.append(block, _BREAK)
        marks = (block == ord(delimiter)) | (block == ord("\n")) | (block == ord('"'))
        ends = np.flatnonzero(marks | (block == ord("\t")) if delimiter == " " else marks)
        if (quotes := block[ends] == ord('"')).any() or quoted:
            inside = np.logical_xor.accumulate(quotes) ^ quoted
            ends, quoted = ends[~(inside | quotes)], quoted ^ bool(quotes.sum() % 2)
        length, is_break = np.diff(ends, prepend=previous) - 1, block[ends] == ord("\n")
        zero = (body[ends + (start - 1)] == ord("0")).view(np.uint8) << 7
        previous = (ends[-1] if len(ends) else previous) - _BLOCK
        kept = (length > 0) | is_break if delimiter == " " else slice(None)  # Spaces run together.
        lengths.append((length.astype(np.uint8) + zero)[kept])
        breaks.append(is_break[kept])
    return np.concatenate(lengths), np.flatnonzero(np.concatenate(breaks))[:-1]


def _lengths_vary(column: pd.Series, lengths: np.ndarray) -> bool:
    """Whether some number is in cells of two lengths, which sorting puts side by side."""
    values = column.to_numpy()
    if values.dtype.kind == "f":
        if (known := ~np.isnan(values)).sum() < len(values):
            values, lengths = values[known], lengths[known]
        if (values[:_CHECKED][lengths[:_CHECKED] % 128 > 15] % 1).any():
            return False  # Only measurements have so many decimals.
        keys = values.view(np.uint64) >> 8
    else:
        keys = values.astype(np.uint64)
    if not len(keys) or lengths.min() == lengths.max():
        return False
    keys <<= 8
    keys |= lengths
    keys.sort()
    steps = keys[1:] ^ keys[:-1]
    return bool(((steps > 0) & (steps < 256)).any())
