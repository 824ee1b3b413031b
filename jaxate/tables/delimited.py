"""Delimited text: its delimiter, header and decimal mark."""

import csv
import io
import itertools
import re
import statistics
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.tables import base, cells, header, spellings
from jaxate.tables.text import as_utf8, line_breaks

# Commas and spaces come last, because they also occur inside numbers and labels.
_DELIMITERS = "\t", ";", "|", ",", " "
_HEAD_BYTES = 2**22
_DAY_OR_BLANK = re.compile(r"\s*((0?[1-9]|[12]\d|3[01])\.(0[1-9]|1[0-2])\.?)?\s*")
# pandas parses floats exactly from 3.1 on, and objects to being asked.
_OLD_PANDAS = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT_FLOATS = {"float_precision": "round_trip"} if _OLD_PANDAS else {}


class _Head(NamedTuple):
    """What the first lines show of the whole file."""

    delimiter: str
    names: list[str]
    sample: list[list[str]]  # The first rows below the header.
    start: int  # The byte at which they begin.
    first_row: int
    descriptions: int  # Rows between the header and those.

    @property
    def width(self) -> int:
        """The number of columns to parse: one to spare, in which a row too long shows itself."""
        return max(map(len, [self.names, *self.sample])) + 1


def read(content: bytes, options: base.Options) -> pd.DataFrame:
    """The table, with its decimal mark in `attrs` if that was given or can be told."""
    text = as_utf8(content, options.encoding)
    if not text or text.isspace():
        return pd.DataFrame()
    if re.match(rb'\s*\[\s*[{[]\s*["[{\d]|\s*<[a-zA-Z?!]+[ >]', text[:200]):
        raise ValueError("this looks like JSON without records, or markup; save it as CSV or xlsx")
    head = _head(text, options.wanted)
    base.check_shape(line_breaks(text, head.start), head.width - 1)
    text, prose = header.blank_remarks(text, head.start, head.delimiter, len(head.names))
    if prose:
        head = _head(text, options.wanted)
    delimiter, names, sample, start, *_ = head

    decimal = options.decimal or _evident_mark(names, sample, options.wanted, delimiter)
    likely = decimal or cells.decimal_marks(itertools.chain(*sample))[0] or "."
    mark = "." if likely == delimiter else likely  # The one that pandas reads.
    # Unless that is known to be right, pandas must not read 1.234. As text, each column decides.
    thousands = re.compile(rf"(?<![\d.])[1-9]\d{{0,2}}[{mark}]\d{{3}}(?!\d)".encode())
    doubt = mark != decimal and thousands.search(text, start)
    table = _parse(text, head, mark, str if doubt else None)
    # A blank makes a column of long ids floats, in which ids could come out equal.
    largest = table.head(header.HEAD).select_dtypes(float).abs().max()
    if long_ids := list(largest.index[largest >= 2**53]):
        table = _parse(text, head, mark, dict.fromkeys(long_ids, str))
    table = _name(table, names, spaced=delimiter == " ")
    if suspects := spellings.suspects(memoryview(text)[start:], delimiter, table):
        written = _parse(text, head, mark, dict.fromkeys(suspects, str))
        for position in suspects:
            spellings.keep(table, written[position].rename(table.columns[position]))

    table.attrs["decimal"] = decimal
    base.note(table, header.skipped(head.descriptions), header.left_out(prose))
    base.warn(table, _hidden_rows(text, start, len(table)))
    base.warn(table, _split_number(names, sample, options.wanted, delimiter))
    marked = b"#" in text and re.search(rb'\n[ "]*#', text)
    return header.without_struck_rows(table) if marked else table


def _head(text: bytes, wanted: set[str]) -> _Head:
    lines = [line + b"\n" for line in text[:_HEAD_BYTES].split(b"\n", header.HEAD)[: header.HEAD]]
    delimiter, rows, ends = _split([line.decode(errors="replace") for line in lines], wanted)
    base.check_shape(rows=1, columns=max(map(len, rows)))
    row = header.find_header(rows, wanted)
    names, extra = list(map(cells.shown, rows[row])), header.descriptions(rows[row:])
    first, start = row + extra + 1, sum(map(len, lines[: ends[row + extra]]))
    return _Head(delimiter, names, rows[first:], start, first + 1, extra)


def _split(lines: list[str], wanted: set[str]) -> tuple[str, list[list[str]], list[int]]:
    """The delimiter, the rows that it gives, and how many lines have passed after each."""
    splits = {}
    for delimiter in _DELIMITERS:
        source = [line.replace("\t", " ").strip() for line in lines] if delimiter == " " else lines
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        usual = csv.field_size_limit(2 * _HEAD_BYTES)  # A long cell must not stop the read.
        try:
            rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        finally:
            csv.field_size_limit(usual)
        splits[delimiter] = delimiter, list(rows), list(ends)

    def fit(delimiter: str) -> tuple[int, bool, bool]:
        rows = splits[delimiter][1]
        named = header.matching_names(rows, wanted)
        widths = [len(row) for row in rows if any(map(cells.shown, set(row)))] or [0]
        divides = widths[-1] > 1 if len(widths) < 9 else statistics.median_high(widths) > 1
        return named, divides, all(len(cell) <= usual for row in rows for cell in row)

    return splits[max(splits, key=fit)]


def _evident_mark(
    names: list[str], sample: list[list[str]], wanted: set[str], delimiter: str
) -> str | None:
    """The decimal mark that wanted columns show (dates like 24.12 aside), or a cell like 0,5."""
    columns = itertools.zip_longest(*sample, fillvalue="")
    used = [
        cells.plain(name) in wanted and not all(map(_DAY_OR_BLANK.fullmatch, column))
        for name, column in zip(names, columns, strict=False)
    ]
    pairs = (pair for row in sample for pair in zip(row, used, strict=False))
    telling = (cell for cell, is_used in pairs if is_used or re.match(r"\s*-?0[.,]\d", cell))
    if mark := cells.decimal_marks(telling)[0]:
        return mark
    commas = any(
        "," in cell for row in sample for cell in row if cells.parse(cell, ",") is not None
    )
    return "." if delimiter in ", " and not commas else None


def _parse(text: bytes, head: _Head, decimal: str, kind: Any) -> pd.DataFrame:
    """Return the rows. Parsing in pieces saves time and memory, but they must agree on types."""
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        table = _by_pandas(text, head, decimal, kind, in_pieces=True)
    if not any(_is_mixed(table[position]) for position in table):
        return table
    del table
    return _by_pandas(text, head, decimal, kind, in_pieces=False)


def _is_mixed(column: pd.Series) -> bool:
    if column.dtype.kind == "f":  # Signed and unsigned integers are joined as floats.
        return bool(np.fmax.reduce(column.to_numpy(), initial=0) >= 2**63)
    pure = "string", "boolean", "empty"
    return column.dtype == object and pd.api.types.infer_dtype(column) not in pure


def _by_pandas(text: bytes, head: _Head, decimal: str, kind: Any, in_pieces: bool) -> pd.DataFrame:
    body, first_row = io.BytesIO(text), head.first_row
    body.seek(head.start)
    try:
        table = pd.read_csv(
            body,
            sep=r"\s+" if head.delimiter == " " else head.delimiter,
            names=range(head.width),
            dtype=kind,
            decimal=decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=in_pieces,
            **_EXACT_FLOATS,
        )
    except pd.errors.ParserError as error:
        if crowded := re.search(r"in line (\d+)", str(error)):
            raise ValueError(_crowded(int(crowded[1]) + first_row - 1)) from error
        if unclosed := re.search(r"starting at row (\d+)", str(error)):
            row = int(unclosed[1]) + first_row
            raise ValueError(f"row {row} opens a quotation mark that is never closed") from error
        if "out of memory" in str(error):
            raise MemoryError from error
        raise
    return table.set_axis(range(first_row, first_row + len(table)))


def _name(table: pd.DataFrame, names: list[str], spaced: bool) -> pd.DataFrame:
    """Give the columns their names, having made sure that no row's cells are out of place."""
    used, beyond = base.filled_rows(table), base.filled_rows(table.iloc[:, len(names) :])
    if beyond.any() and beyond[used].all() and _are_row_names(table[0][used], spaced):
        names, beyond = ["", *names], base.filled_rows(table.iloc[:, len(names) + 1 :])  # From R.
    if beyond.any():
        raise ValueError(_crowded(table.index[beyond.argmax()]))
    if spaced and (short := used & table[len(names) - 1].isna()).any():
        raise ValueError(
            f"row {short.idxmax()} has fewer cells than the header, and spaces cannot show which "
            "is missing; write NA in its place"
        )
    return table.iloc[:, : len(names)].set_axis(names, axis=1)


def _are_row_names(column: pd.Series, spaced: bool) -> bool:
    numbered = len(column) > 2 and (pd.to_numeric(column, errors="coerce").diff()[1:] > 0).all()
    return bool(numbered or (spaced and column.is_unique))


def _crowded(row: int) -> str:
    return f"row {row} has more cells than the header; a cell that holds the delimiter needs quotes"


def _hidden_rows(text: bytes, start: int, rows: int) -> str | None:
    """A warning if there are more lines than rows."""
    if text.find(b'"', start) < 0:
        return None
    if (hidden := line_breaks(text, start) + (not text.endswith(b"\n")) - rows) <= 0:
        return None
    return f"Quoted cells hold {hidden:,} line breaks. A stray quotation mark would hide rows."


def _split_number(
    names: list[str], sample: list[list[str]], wanted: set[str], delimiter: str
) -> str | None:
    """Return a warning if an unquoted 1,267 became two cells, unnoticed among short rows."""
    last = min((len(row) for row in sample if len(header.filled(row)) > 1), default=len(names)) - 1
    if delimiter != "," or last >= len(names) - 1:
        return None
    if wanted and [cells.plain(name) in wanted for name in names[last : last + 2]] != [True, False]:
        return None
    for text in (",".join(row[last : last + 2]) for row in sample):
        if re.fullmatch(r"-?[$€£¥]?\d+,(\d+|\d{3}\.\d+)", text.strip()):
            return (
                f"Rows differ in length, and {text} is read as two cells, {names[last]!r} and "
                f"{names[last + 1]!r}. If it is one number, it needs quotes."
            )
    return None
