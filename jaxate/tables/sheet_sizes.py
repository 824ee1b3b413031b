"""The size of a zipped workbook, told from its XML before the parser lays its sheets out.

The parser fills the rectangle up to a sheet's last cell, and copies a shared or repeated text into
every cell that has it. If that is too much for the memory, it ends the process.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple
from zipfile import ZipFile

from jaxate.tables import base

_TEXTS = re.compile(r"xl/sharedStrings\.xml", re.IGNORECASE)
_TEXT_USE = re.compile(rb"""t=["']s["'][^>]*>\s*<(?:\w+:)?v>(\d+)""")
_TEXT_END = re.compile(rb"</(?:\w+:)?si>|<(?:\w+:)?si/>")
# A cell that has content. One that only has a style ends in "/>", and takes no room.
_CELL = re.compile(rb' r="([A-Z]+)(\d+)"[^>/]*>')
_CELL_END = re.compile(rb"</(?:\w+:)?c>")
_XLSX_TAG = re.compile(rb"<(?:\w+:)?(row|c)(?=[\s/>])([^>]*)>")
_PLACE = re.compile(rb"""\br\s*=\s*["']([A-Za-z]*)(\d+)""")
_ODS_TAG = re.compile(rb"<\w+:(table|table-row|(?:covered-)?table-cell|s)(?=[\s/>])([^>]*)>")
_REPEATS = re.compile(rb"""(?:-repeated|:c)\s*=\s*["'](\d+)""")
_BLOCK = 2**22


class _Extent(NamedTuple):
    height: int
    width: int
    filled: int  # Cells that the file spells out.


def check(archive: ZipFile) -> None:
    """Refuse a workbook that is too large to lay out."""
    budget = base.Budget()
    budget.spend(sum(part.file_size for part in archive.infolist()))
    kind = "ods" if "content.xml" in archive.namelist() else "xlsx"
    if kind == "ods":
        extents = list(_ods_sheets(archive, budget))
    else:
        lengths = _text_lengths(archive)
        extents = [_xlsx_sheet(archive, name, lengths, budget) for name in sheet_parts(archive)]
    area = sum(height * width for height, width, _ in extents)
    sparse = area > 10 * sum(extent.filled for extent in extents)
    if area > base.WORKBOOK_CELLS or (sparse and area > base.SPARSE_CELLS[kind]):
        raise _too_large(max(extents, key=lambda extent: extent.height * extent.width), kind)


def _too_large(extent: _Extent, kind: str) -> base.TooLarge:
    return base.TooLarge(
        f"{base.WORKBOOK_CELLS:,} cells in a workbook, counting the empty ones from A1 on, or "
        f"{base.SPARSE_CELLS[kind]:,} if over nine in ten are empty or repeats, and a sheet "
        f"reaches row {extent.height:,} and column {extent.width:,}"
    )


def sheet_parts(archive: ZipFile) -> list[str]:
    """Return the names of the parts that hold cells, which a writer may put anywhere."""

    def has_cells(name: str) -> bool:
        with archive.open(name) as part:
            return bool(re.search(rb"<(\w+:)?worksheet\b", part.read(4096)))

    usual = re.compile(r"content\.xml|xl/worksheets/[^/]*\.xml")
    return [name for name in archive.namelist() if usual.fullmatch(name) or has_cells(name)]


def blocks(archive: ZipFile, name: str) -> Iterator[bytes]:
    """Yield the part's XML, cut after a row or a shared text, so that no cell is cut in two."""
    rest = b""
    with archive.open(name) as part:
        while block := part.read(_BLOCK):
            block = rest + block
            end = max(block.rfind(b"row>") + 4, block.rfind(b"si>") + 3)
            cut = end if end > 3 else block.rfind(b">") + 1 or len(block)
            yield block[:cut]
            rest = block[cut:]
    yield rest


def _xlsx_sheet(archive: ZipFile, name: str, lengths: list[int], budget: base.Budget) -> _Extent:
    height = width = filled = row = column = 0
    for block in blocks(archive, name):
        places, count = _CELL.findall(block), len(_CELL_END.findall(block))
        if len(places) >= count > 0:
            height = max(height, row := max(int(digits) for _, digits in places))
            width = max(width, *map(_column_number, {letters for letters, _ in places}))
        elif count:  # A row or a cell that gives no place follows the one before it.
            for tag, attributes in _XLSX_TAG.findall(block):
                place = _PLACE.search(attributes)
                if tag == b"row":
                    row, column = int(place[2]) if place else row + 1, 0
                    continue
                column = _column_number(place[1]) if place else column + 1
                if not attributes.endswith(b"/"):
                    height, width = max(height, int(place[2]) if place else row), max(width, column)
        filled += count
        if height * width > base.WORKBOOK_CELLS:
            raise _too_large(_Extent(height, width, filled), "xlsx")
        budget.spend(sum(lengths[int(position)] for position in _TEXT_USE.findall(block)))
    return _Extent(height, width, filled)


def _text_lengths(archive: ZipFile) -> list[int]:
    lengths = [0]
    for name in filter(_TEXTS.fullmatch, archive.namelist()):
        for block in blocks(archive, name):
            rest, *whole = map(len, _TEXT_END.split(block))
            lengths[-1] += rest
            lengths += whole
    return lengths


def _column_number(letters: bytes) -> int:
    return sum((letter % 32) * 26**place for place, letter in enumerate(letters[::-1]))


def _ods_sheets(archive: ZipFile, budget: base.Budget) -> Iterator[_Extent]:
    """Yield each sheet's extent. A row, a cell or a space may say how often it is repeated."""
    height = width = filled = row = column = rows = copies = 0
    for block in blocks(archive, "content.xml"):
        rest, *pieces = _ODS_TAG.split(block)
        size = copies * len(rest)
        for tag, attributes, text in zip(pieces[::3], pieces[1::3], pieces[2::3], strict=True):
            times = int(found[1]) if (found := _REPEATS.search(attributes)) else 1
            if tag == b"table":
                yield _Extent(height, width, filled)
                height = width = filled = row = copies = 0
            elif tag == b"table-row":
                row, rows, column, copies = row + times, times, 0, 0
            elif tag == b"s":
                size += max(copies, 1) * (times + len(text))
            else:
                column += times
                copies = rows * times if b"value" in attributes or b"formula" in attributes else 0
                if copies:
                    height, width, filled = row, max(width, column), filled + 1
                    size += copies * len(attributes if b"string-value" in attributes else text)
        if height * width > base.WORKBOOK_CELLS:
            raise _too_large(_Extent(height, width, filled), "ods")
        budget.spend(size)
    yield _Extent(height, width, filled)
