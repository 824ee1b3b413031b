"""One reader for tables as people save them, and a writer whose labels stay text."""

import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from jaxate.core import atomic
from jaxate.tables import arrow, base, cells, delimited, json_lines, statistical, workbook
from jaxate.tables.base import Options
from jaxate.tables.header import HEAD
from jaxate.tables.unpack import unpacked

# For each format: whether a file's content is of it, and the reader. The first that matches reads
# the file, and delimited text, which has no signature, takes the rest. A reader imports its parser
# when it is called, checks the limits before it allocates, and indexes the table by row number.
FORMATS = [
    (workbook.matches, workbook.read),
    (arrow.is_parquet, arrow.read_parquet),
    (arrow.is_feather, arrow.read_feather),
    (statistical.is_stata, statistical.read_stata),
    (statistical.is_spss, statistical.read_spss),
    (statistical.is_sas, statistical.read_sas),
    (json_lines.matches, json_lines.read),
]


def read_table(
    path: atomic.PathLike,
    *,
    columns: Iterable[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, JSON lines, a workbook, Parquet, Feather, Stata, SPSS or SAS.

    The format is told from the content, which may be packed with gzip, bz2, xz or zip. The index
    is the row's number in the file. Columns that are numbers throughout become numeric, and the
    others stay as written. `attrs["notes"]` and `attrs["warnings"]` say how it was read.

    Args:
        path: the file, or "-" for standard input.
        columns: names that the header has. They help to find it, the delimiter and the sheet.
        sheet: a workbook's sheet or a zip archive's file, if several could hold the table.
        decimal: "." or ",", for a file in which 1,234 could be read either way.
        encoding: for text that is not UTF-8, UTF-16 or Windows-1252.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', got {decimal!r}")
    wanted = {cells.plain(name) for name in ([columns] if isinstance(columns, str) else columns)}
    source = "standard input" if path == "-" else path
    try:
        table = _read(path, Options(wanted, sheet, decimal, encoding))
        return _tidy(table, table.attrs.get("decimal", decimal))
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error
    except MemoryError:
        raise ValueError(f"{source}: the table is too large for the memory that is free") from None


def write_csv(table: pd.DataFrame, path: atomic.PathLike) -> None:
    """Write UTF-8 that a spreadsheet opens as it is meant.

    Text that starts like a formula gets an apostrophe, or it would be run. Excel needs a byte-order
    mark to show accents, but to a plain CSV reader the mark is part of the first column's name. So
    only a file with letters beyond ASCII has one, and not a file with just a ± or ×.
    """

    def as_text(cell: Any) -> Any:
        risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{cell}" if risky else cell

    safe = table.map(as_text).rename(columns=as_text)
    text = safe.to_csv(index=False)
    accents = any(unicodedata.category(c)[0] in "LM" for c in set(text) if not c.isascii())
    atomic.write(path, text.encode("utf-8-sig" if accents else "utf-8"))


def _read(path: atomic.PathLike, options: Options) -> pd.DataFrame:
    content, options = unpacked(path, options)
    read = next((read for matches, read in FORMATS if matches(content)), delimited.read)
    if options.sheet is not None and read is not workbook.read:
        raise ValueError("this is not a workbook, so it has no `sheet`")
    table = read(content, options)
    if table.columns.empty:  # Not an error: a running experiment's log starts out so.
        base.note(table, "The file is empty.")
    return table


def _tidy(table: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """The table without blank rows and columns, with numbers where text spells nothing else."""
    blank = table.isna()
    table = table.loc[~blank.all(axis=1), ~(blank.all() & (table.columns == "")).to_numpy()]
    table = table.rename_axis(index="row", columns=None)
    for position in range(table.shape[1]):
        column = table.iloc[:, position]
        if column.dtype.kind == "O" and _bare_numbers(column.dropna().head(HEAD)):
            with suppress(ValueError):
                table.isetitem(position, cells.numbers(column, decimal))
    table.attrs = {"notes": [], "warnings": [], **table.attrs, "decimal": decimal}
    return table


def _bare_numbers(sample: pd.Series) -> bool:
    """Whether all are plain numbers. "yes", "$5" and "10%" may be labels, and are read later."""
    texts = {cells.plain(cell) for cell in sample} - cells.MISSING
    if any(re.fullmatch(r"-?\d{16,}", text) for text in texts):  # Ids, which floats would merge.
        return False
    return bool(texts) and all(re.fullmatch(r"[-+−]?[\d., ]+(e[-+]?\d+)?", text) for text in texts)
