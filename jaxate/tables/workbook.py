"""Workbooks: choosing the sheet, and reading its cells as they are shown."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import base, cells, header

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "[Content_Types].xml", "mimetype"}
_SHEET = re.compile(r"xl/worksheets/[^/]*\.xml")
_TEXTS = re.compile(r"xl/sharedStrings\.xml", re.IGNORECASE)
_ERROR_VALUE = re.compile(rb"v>#(?!N/A<)")  # #N/A is a missing value, so it may read as blank.
# A cell that has content. One that only has a style ends in "/>", and takes no room.
_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*>')
_TEXT_USE = re.compile(rb't="s"[^>]*><(?:\w+:)?v>(\d+)')
_TEXT_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>")
_BLOCK = 2**22


def matches(content: bytes) -> bool:
    if not content.startswith(_ZIP):
        return content.startswith(_XLS)
    with (
        base.blamed_on("a workbook or zip archive"),
        zipfile.ZipFile(io.BytesIO(content)) as archive,
    ):
        return not _PARTS.isdisjoint(archive.namelist())


def read(content: bytes, options: base.Options) -> pd.DataFrame:
    """The table on `sheet`, or else on the only sheet that could hold it."""
    with base.blamed_on("a workbook"):
        has_errors = content.startswith(_ZIP) and _survey(content)
        sheets = _sheets_with_errors(content) if has_errors else _sheets(content)
    heads = {name: grid.head(header.HEAD).to_numpy().tolist() for name, grid in sheets.items()}
    if (name := _choose(heads, options)) is None:
        return pd.DataFrame()
    grid, row = sheets[name], header.find_header(heads[name], options.wanted)
    table = grid.iloc[row + 1 :].set_axis(grid.iloc[row].map(cells.shown), axis=1)
    return header.without_struck_rows(table.set_axis(table.index + 1).infer_objects())


def _choose(heads: dict[str, list[Any]], options: base.Options) -> str | None:
    if options.sheet is not None:
        names = [name for name in heads if cells.plain(name) == cells.plain(options.sheet)]
    else:
        fit = {
            name: header.matching_names(rows, options.wanted)
            for name, rows in heads.items()
            if rows
        }
        names = [name for name in fit if fit[name] == max(fit.values())]
    if len(names) > 1 or (options.sheet is not None and not names):
        raise ValueError(f"choose a `sheet` among {', '.join(map(repr, names or heads))}")
    return names[0] if names and heads[names[0]] else None


def _sheets(content: bytes) -> dict[str, pd.DataFrame]:
    """Each sheet's cells. Before pandas 3, `read_excel` would take TRUE and 1 for the same."""
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    grids = {}
    for sheet in book.sheets_metadata:
        if sheet.typ == SheetTypeEnum.WorkSheet:
            rows = book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False)
            grids[sheet.name] = pd.DataFrame([list(map(_cell, row)) for row in rows], dtype=object)
    return grids


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, datetime.date):
        return pd.Timestamp(value)
    return np.nan if value == "" else value


def _sheets_with_errors(content: bytes) -> dict[str, pd.DataFrame]:
    """Each sheet's cells by a slower parser, since the fast one takes #DIV/0! for a blank."""
    import openpyxl

    with warnings.catch_warnings(action="ignore"):  # About styles and the like.
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # Some writers understate them, which would lose rows.
        grids = {s.title: pd.DataFrame(s.values, dtype=object) for s in book.worksheets}
    return {name: grid.mask(grid == "") for name, grid in grids.items()}


def _survey(content: bytes) -> bool:
    """Refuse a workbook that is too large to lay out, and tell if it has cells like #DIV/0!."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(part.file_size for part in archive.infolist())
        base.check_bytes(size)
        lengths = _text_lengths(archive)
        has_errors, area = False, 0
        for name in filter(_SHEET.fullmatch, archive.namelist()):
            height = width = 0
            for block in _blocks(archive, name):
                has_errors |= bool(_ERROR_VALUE.search(block))
                if places := _CELL.findall(block):
                    height = max(height, int(places[-1][1]))
                    width = max(width, *map(_column_number, {letters for letters, _ in places}))
                if area + height * width > base.WORKBOOK_CELLS:
                    raise base.TooLarge(
                        f"{base.WORKBOOK_CELLS:,} cells in a workbook, counting the empty ones "
                        "between A1 and each sheet's last cell"
                    )
                size += sum(lengths[int(position)] for position in _TEXT_USE.findall(block))
                base.check_bytes(size)
            area += height * width
    return has_errors


def _text_lengths(archive: zipfile.ZipFile) -> list[int]:
    """The length of each shared text, which the parser copies into every cell that uses it."""
    lengths = [0]
    for name in filter(_TEXTS.fullmatch, archive.namelist()):
        for block in _blocks(archive, name):
            rest, *whole = map(len, _TEXT_END.split(block))
            lengths[-1] += rest
            lengths += whole
    return lengths


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """The part's XML, cut only after a closing tag, so that no pattern is cut in two."""
    rest = b""
    with archive.open(name) as part:
        while block := part.read(_BLOCK):
            block = rest + block
            cut = block.find(b">", block.rfind(b"</", 0, -20)) + 1 or len(block)
            yield block[:cut]
            rest = block[cut:]
    yield rest


def _column_number(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(letters[::-1]))
