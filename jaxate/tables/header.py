"""The rows of a text file or a sheet that are not data: titles, the header, and comments.

A row that starts with # may be a remark, a row that someone struck out, or data like order #1001.
"""

import re
import statistics
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxate.tables import base, cells

HEAD = 300  # Rows that are looked at to learn a file's layout.
_VALUE = r"#(?:N/A|[A-Z/0]+[!?]|[0-9a-fA-F]{6}|#*)$"  # A spreadsheet's error, or a colour.
_QUESTIONS = ("StartDate", "Start Date"), ("ResponseId", "Response ID")


def matching_names(rows: Sequence[Sequence[Any]], wanted: set[str]) -> int:
    """Return the most `wanted` names in any row, or 0 if just one of several: that is chance."""
    most = max((len(wanted & set(map(cells.plain, set(row)))) for row in rows), default=0)
    return most if most >= min(len(wanted), 2) else 0


def filled(row: Sequence[Any]) -> list[str]:
    return [text for text in map(cells.shown, row) if text]


def find_header(rows: Sequence[Sequence[Any]], wanted: set[str]) -> int:
    """The first row with most `wanted` names, or else the first full row without numbers."""
    matches = [matching_names([row], wanted) for row in rows]
    if any(matches):
        return matches.index(max(matches))
    usual = max(statistics.multimode(len(filled(row)) for row in rows if filled(row)), default=1)
    for least in usual, max(usual - 1, 2):  # An index, or R's row names, has no name of its own.
        for position, row in enumerate(rows):
            names = filled(row)
            named = not any(map(_is_number, names)) or wanted & set(map(cells.plain, names))
            if len(names) + (len(names) > 1 and not cells.shown(row[0])) >= least and named:
                return position
    raise ValueError("no row of column names was found; add one above the data")


def descriptions(rows: Sequence[Sequence[Any]]) -> int:
    """Return how many rows below the header, `rows[0]`, only describe the columns.

    Qualtrics writes the questions there, and in a text file then a row of its own ids.
    """
    below = [(count, texts) for count, texts in enumerate(map(filled, rows[1:6]), 1) if texts]
    for count, texts in below[:2]:  # Its user may have added columns and blank rows.
        if 2 * sum(bool(re.match(r"\{\s*.?ImportId", text)) for text in texts) > len(texts):
            return count
    return int(any(pair in _QUESTIONS for pair in zip(*rows[:2], strict=False)))


def skipped(count: int) -> str | None:
    rows = cells.counted(count, "row")
    return f"Left out {rows} of Qualtrics' descriptions below the header." if count else None


def _is_number(text: str) -> bool:
    return any(map(str.isdigit, text)) and any(cells.parse(text, m) is not None for m in ".,")


def blank_remarks(text: bytes, start: int, delimiter: str, width: int) -> tuple[bytes, list[int]]:
    """The text with empty lines for the remarks after `start`, and the numbers of those lines.

    This comes before parsing, because a remark's commas and quotation marks are not cells.
    """
    if width < 2 or b"#" not in text:
        return text, []
    gap = r" \t" if delimiter == " " else re.escape(delimiter)
    prose, one_cell = r"#* +[^\d\s]", rf"[^{gap}\n]*$"
    too_many_cells = rf'(?:[^{gap}\n"]*[{gap}]+){{{width}}}[^{gap}\n]'
    remark = re.compile(rf"\n *#(?:{prose}|{one_cell}|{too_many_cells}).*".encode(), re.MULTILINE)
    pieces, lines = [], []
    kept, seen, line, quotes = 0, start - 1, text.count(b"\n", 0, start), 0
    for match in remark.finditer(text, start - 1):
        line += text.count(b"\n", seen, match.start()) + 1
        quotes += text.count(b'"', seen, match.start())
        seen = match.end()
        if quotes % 2:  # A line of a quoted cell.
            quotes += match[0].count(b'"')
        else:
            pieces.append(text[kept : match.start() + 1])
            lines.append(line)
            kept = match.end()
    return b"".join([*pieces, text[kept:]]), lines


def without_struck_rows(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the rows that start with #, unless that is how the first column is written."""
    if table.shape[1] < 2 or table.iloc[:, 0].dtype.kind != "O":
        return table
    first = table.iloc[:, 0].dropna().astype(str).str.strip()
    hashed = first.str.startswith("#")
    marked, others = first[hashed], first[~hashed]
    if marked.empty or others.empty:
        return table
    bare = marked.str.lstrip("# ")
    like_others = bare.isin(others) | (bare.str.isdigit() & others.str.isdigit().all())
    label = marked.duplicated(keep=False) | marked.str.match(_VALUE)
    struck = marked.index[like_others | ~label]
    if len(struck) > len(others):
        base.warn(
            table,
            f"Most rows start with #, so they were read as data, from row {struck[0]} on. "
            "If they are comments, delete them.",
        )
    elif len(struck):
        table = table.drop(struck).infer_objects()
        base.warn(table, f"{left_out(struck)} If that is data, remove the #.")
    return table


def left_out(rows: Sequence[int]) -> str | None:
    if len(rows) == 0:
        return None
    if len(rows) == 1:
        return f"Left out row {rows[0]}, which starts with # like a comment."
    return f"Left out {len(rows):,} rows that start with # like comments, from row {rows[0]} on."
