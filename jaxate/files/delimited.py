"""Delimited text: its encoding, delimiter, header and decimal mark."""

import codecs
import csv
import io
import itertools
import re
import statistics

import pandas as pd

from jaxate.files.header import filled, find_header, has_names
from jaxate.logs import cells

HEAD = 300  # Rows that are looked at to learn a file's layout.
# Commas and spaces come last, because they also occur inside numbers and labels.
_DELIMITERS = "\t", ";", "|", ",", " "
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read(
    content: bytes, wanted: set[str], decimal: str | None, encoding: str | None
) -> tuple[pd.DataFrame, str | None]:
    """The table, and its decimal mark if that was given or can be told."""
    text = _decode(content, encoding).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    if not text or text.isspace():
        return pd.DataFrame(), decimal
    if re.match(r'\s*(\[\s*)?\{\s*"|\s*<[a-zA-Z?!]+[ >]', text[:200]):
        raise ValueError("this looks like JSON or markup; save it as CSV or xlsx")
    lines = [f"{line}\n" for line in text[: 2**22].split("\n", HEAD)[:HEAD]]
    delimiter, rows, ends = _split(lines, wanted)
    header = find_header(rows, wanted)
    names, sample = [cells.shown(name) for name in rows[header]], rows[header + 1 :]

    decimal = decimal or cells.decimal_marks(itertools.chain(*sample))[0]
    if decimal is None and delimiter in ", " and not _any_doubtful_comma(sample):
        decimal = "."
    width = max(map(len, [names, *sample])) + 1
    # pandas would read 1.234 as a decimal, even where it may be a number of thousands.
    as_text = {} if decimal else {i: str for i in range(width) if _doubtful(sample, i)}
    body = text[sum(map(len, lines[: ends[header]])) :]
    table = _parse(body, delimiter, width, decimal or ".", as_text, first_row=header + 2)
    return _name(table, names, spaced=delimiter == " "), decimal


def _decode(content: bytes, encoding: str | None) -> str:
    encoding = encoding or next((v for k, v in _MARKS.items() if content.startswith(k)), None)
    start = content[:400]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(attempt).lstrip("\ufeff")
        except LookupError:
            raise ValueError(f"`encoding` is {attempt!r}, which Python does not know") from None
        except UnicodeError:
            continue
        if "\x00" in text:
            raise ValueError("this is not a text file, a workbook or a Stata file")
        return text
    raise ValueError(f"this is not {encoding} text; say what it is with `encoding`")


def _split(lines: list[str], wanted: set[str]) -> tuple[str, list[list[str]], list[int]]:
    """The delimiter, the rows that it gives, and how many lines have passed after each."""
    splits = {}
    for delimiter in _DELIMITERS:
        source = [line.replace("\t", " ").strip() for line in lines] if delimiter == " " else lines
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True)
        try:
            rows, ends = zip(*((row, reader.line_num) for row in reader), strict=True)
        except csv.Error:
            continue
        splits[delimiter] = delimiter, list(rows), list(ends)
    if not splits:
        raise ValueError("a quotation mark is never closed, or a cell is far too long")

    def fit(delimiter: str) -> tuple[bool, bool]:
        rows = splits[delimiter][1]
        named = any(has_names(row, wanted) for row in rows)
        widths = [len(row) for row in rows if filled(row)] or [0]
        return named, widths[-1] > 1 if len(widths) < 9 else statistics.median_high(widths) > 1

    return splits[max(splits, key=fit)]


def _doubtful(sample: list[list[str]], column: int) -> str | None:
    return cells.decimal_marks(row[column] for row in sample if column < len(row))[1]


def _any_doubtful_comma(sample: list[list[str]]) -> bool:
    return cells.decimal_marks(cell for row in sample for cell in row if "," in cell)[1] is not None


def _parse(
    body: str,
    delimiter: str,
    width: int,
    decimal: str,
    as_text: dict[int, type[str]],
    first_row: int,
) -> pd.DataFrame:
    try:
        table = pd.read_csv(
            io.BytesIO(body.encode()),
            sep=r"\s+" if delimiter == " " else delimiter,
            names=range(width),
            dtype=as_text,
            decimal="." if decimal == delimiter else decimal,
            skipinitialspace=True,
            skip_blank_lines=False,
            keep_default_na=False,
            na_values=[""],
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        if crowded := re.search(r"in line (\d+)", str(error)):
            raise ValueError(_crowded(int(crowded[1]) + first_row - 1)) from error
        if unclosed := re.search(r"starting at row (\d+)", str(error)):
            row = int(unclosed[1]) + first_row
            raise ValueError(f"row {row} opens a quotation mark that is never closed") from error
        raise
    return table.set_axis(range(first_row, first_row + len(table)))


def _name(table: pd.DataFrame, names: list[str], spaced: bool) -> pd.DataFrame:
    """Give the columns their names, having made sure that no row's cells are out of place."""
    used = table.notna().any(axis=1)
    beyond = table.iloc[:, len(names) :].notna().any(axis=1)
    if spaced and used.any() and beyond[used].all() and table[0][used].is_unique:
        names, beyond = ["", *names], table.iloc[:, len(names) + 1 :].notna().any(axis=1)  # From R.
    if beyond.any():
        raise ValueError(_crowded(beyond.idxmax()))
    if spaced and (short := used & table[len(names) - 1].isna()).any():
        raise ValueError(
            f"row {short.idxmax()} has fewer cells than the header, and spaces cannot show which "
            "is missing; write NA in its place"
        )
    return table.iloc[:, : len(names)].set_axis(names, axis=1)


def _crowded(row: int) -> str:
    return f"row {row} has more cells than the header; a cell that holds the delimiter needs quotes"
