"""One reader for tables as people save them, and a writer whose labels stay text."""

import io
import re
import sys
import tempfile
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path, PurePosixPath
from typing import IO, Any

import numpy as np
import pandas as pd

from jaxate.core import atomic
from jaxate.tables import (
    arrow,
    base,
    cells,
    delimited,
    folders,
    json_lines,
    spellings,
    statistical,
    workbook,
)
from jaxate.tables.header import HEAD
from jaxate.tables.text import line_breaks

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
_COMPRESSIONS = {  # Each signature's name, and the module that opens it.
    rb"\x1f\x8b": ("a gzip file", "gzip"),
    rb"BZh[1-9](1AY&SY|\x17rE8P)": ("a bz2 file", "bz2"),
    rb"\xfd7zXZ\x00": ("an xz file", "lzma"),
}
_ZIP = b"PK\x03\x04", b"PK\x05\x06"
_PAPERWORK = re.compile(r"^(read.?me|licen[cs]e|codebook)|\.(md|pdf|docx?|html?|png|do|r|py)$")
_LAYERS = 3  # Such as a gzipped file in a zip archive. An archive can also hold itself.
_BLOCK = 2**20
_KEPT = 2**28  # The most that is held in memory before its size is known to be within the limits.


def read_table(
    path: atomic.PathLike,
    *,
    columns: Iterable[str] = (),
    sheet: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """Read delimited text, JSON, a workbook, Parquet, Feather, Stata, SPSS or SAS.

    The format is told from the content, which may be packed with gzip, bz2, xz or zip. The index
    is the row's number in the file. Columns that are numbers throughout become numeric, and the
    others stay as written. `attrs["notes"]` and `attrs["warnings"]` say how it was read.

    Args:
        path: the file, a folder of Parquet parts, or "-" for standard input.
        columns: names that the header has. They help to find it, the delimiter and the sheet.
        sheet: a workbook's sheet or a zip archive's file, if several could hold the table.
        decimal: "." or ",", for a file in which 1,234 could be read either way.
        encoding: for text that is not UTF-8, UTF-16 or Windows-1252, also in SPSS and SAS files.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"`decimal` must be '.' or ',', got {decimal!r}")
    wanted = {cells.plain(name) for name in ([columns] if isinstance(columns, str) else columns)}
    source = "standard input" if path == "-" else path
    try:
        table = _read(path, base.Options(wanted, sheet, decimal, encoding))
        base.note(table, *(f"The {reason}." for reason in table.attrs.get("unread", {}).values()))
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


def _read(path: atomic.PathLike, options: base.Options) -> pd.DataFrame:
    if path != "-" and (folder := Path(path).expanduser()).is_dir():
        return folders.read(folder)
    content, options = _unpacked(path, options)
    read = next((read for matches, read in FORMATS if matches(content)), delimited.read)
    if options.sheet is not None and read is not workbook.read:
        raise ValueError("this is not a workbook, so it has no `sheet`")
    table = read(content, options)
    if table.columns.empty:  # Not an error: a running experiment's log starts out so.
        base.note(table, "The file is empty.")
    return table


def _tidy(table: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    """The table without blank rows and columns, with numbers where text spells nothing else."""
    if not (filled := base.filled_rows(table)).all():
        table = table.take(np.flatnonzero(filled))
    if "" in table.columns:
        table = table.loc[:, [name != "" or column.notna().any() for name, column in table.items()]]
    table.index.name, table.columns.name = "row", None
    for position, (_, column) in enumerate(list(table.items())):
        if column.dtype == object and _beyond_floats(column):
            table.isetitem(position, column.map(str, na_action="ignore"))
        elif column.dtype.kind == "O" and _bare_numbers(column):
            with suppress(ValueError):
                table.isetitem(position, cells.numbers(column, decimal))
                spellings.keep(table, column)
    table.attrs = {"notes": [], "warnings": [], **table.attrs, "decimal": decimal}
    return table


def _beyond_floats(column: pd.Series) -> bool:
    """Whether these are integers so long that pandas fails on them, such as strings of bits."""
    return pd.api.types.infer_dtype(column) == "integer" and max(map(abs, column.dropna())) > 1e308


def _bare_numbers(column: pd.Series) -> bool:
    """Whether all are plain numbers. "yes", "$5" and "10%" may be labels, and are read later."""
    start = column.head(HEAD)
    sample = start if start.notna().all() else column.dropna().head(HEAD)
    texts = {cells.plain(cell) for cell in sample} - cells.MISSING
    if any(re.fullmatch(r"-?\d{16,}", text) for text in texts):  # Ids, which floats would merge.
        return False
    return bool(texts) and all(re.fullmatch(r"[-+−]?[\d., ]+(e[-+]?\d+)?", text) for text in texts)


def _unpacked(path: atomic.PathLike, options: base.Options) -> tuple[bytes, base.Options]:
    """Return the unpacked content, and the options less any `sheet` that chose a zipped file."""
    content = _stored(path)
    for _ in range(_LAYERS + 1):
        if content.startswith(_ZIP) and not workbook.matches(content):
            content, options = _unzipped(content, options)
        elif kinds := [kind for start, kind in _COMPRESSIONS.items() if re.match(start, content)]:
            kind, module = kinds[0]
            with base.blamed_on(kind), import_module(module).open(io.BytesIO(content)) as stream:
                content = _drained(stream)
        else:
            return content, options
    raise ValueError(f"this is packed more than {_LAYERS} times over; unpack it first")


def _stored(path: atomic.PathLike) -> bytes:
    if path == "-":
        if sys.stdin is None:
            raise ValueError("it is closed; pipe a table into the command, or name a file")
        return _drained(sys.stdin.buffer)
    source = Path(path).expanduser()
    with source.open("rb") as file:
        base.check_bytes(source.stat().st_size)
        return _drained(file)


def _unzipped(content: bytes, options: base.Options) -> tuple[bytes, base.Options]:
    with base.blamed_on("a workbook or zip archive"):
        archive = zipfile.ZipFile(io.BytesIO(content))
    names = [name for name in archive.namelist() if not re.search(r"(^|/)\.[^/]*$|/$", name)]
    if chosen := [name for name in names if _is_called(name, options.sheet)]:
        names, options = chosen, replace(options, sheet=None)
    names = [n for n in names if not _PAPERWORK.search(PurePosixPath(n).name.lower())] or names
    if not names:
        return b"", options
    if len(names) > 1:
        choices = ", ".join(map(repr, names[:20]))
        raise ValueError(f"this archive has {len(names):,} files; choose a `sheet` among {choices}")
    member = archive.getinfo(names[0])
    if member.flag_bits & 1:
        raise ValueError("this archive has a password; unpack it first")
    base.check_bytes(member.file_size)
    with base.blamed_on("a zip archive"), archive.open(member) as stream:
        return _drained(stream), options


def _is_called(name: str, sheet: str | None) -> bool:
    spellings = name, PurePosixPath(name).name
    return sheet is not None and cells.plain(sheet) in map(cells.plain, spellings)


def _drained(stream: IO[bytes]) -> bytes:
    """Return the stream's bytes. A long one is measured first, so it cannot fill the memory."""
    if not stream.seekable():
        with tempfile.SpooledTemporaryFile(_KEPT) as spool:
            for block in _blocks(stream):
                spool.write(block)
            spool.seek(0)
            return spool.read()
    start, size, kept = stream.tell(), 0, io.BytesIO()
    for block in _blocks(stream):
        size += len(block)
        if size <= _KEPT:
            kept.write(block)
    if size <= _KEPT:
        return kept.getvalue()
    kept.close()
    stream.seek(start)
    return stream.read(size)


def _blocks(stream: IO[bytes]) -> Iterator[bytes]:
    size = lines = 0
    while block := stream.read(_BLOCK):
        size += len(block)
        lines += 0 if 0 in block else line_breaks(block)  # Only text has lines.
        base.check_bytes(size)
        base.check_shape(rows=lines - 1)
        yield block
