"""Workbooks: choosing the sheet, and reading its cells as they are shown."""

import datetime
import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import base, cells, header, sheet_sizes

_ZIP, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "[Content_Types].xml", "mimetype"}
_UNCALCULATED = "#UNCALCULATED"
_ERROR = re.compile(rb't="e"(?![^>]*/>|[^>]*>(?:<[^>]*f\b[^>]*>[^<]*){0,2}<(?:\w+:)?v>#N/A<)')
# A cell with a formula. The groups are its tag, prefix, attributes, result's XML and result.
_FORMULA = re.compile(
    rb"<((\w+:)?c)\b([^>]*)(?<!/)>\s*<(?:\w+:)?f\b[^>]*(?:/>|(?<!/)>[^<]*<[^>]*>)\s*"
    rb"(<(?:\w+:)?v\b[^>]*(?:/>|(?<!/)>([^<]*)<[^>]*>))?\s*</\1>"
)
_ODS_FORMULA = re.compile(rb'(<table:table-cell(?![^>]*value-type)[^>]*:formula="[^"]*"[^>]*)/>')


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
        if content.startswith(_ZIP):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                sheet_sizes.check(archive)
                content = _with_faults_as_text(archive) or content
        sheets = _sheets(content)
    heads = {name: grid.head(header.HEAD).to_numpy().tolist() for name, grid in sheets.items()}
    if (name := _choose(heads, options)) is None:
        return pd.DataFrame()
    grid, row = sheets[name], header.find_header(heads[name], options.wanted)
    extra = header.descriptions(heads[name][row:])
    table = grid.iloc[row + extra + 1 :].set_axis(grid.iloc[row].map(cells.shown), axis=1)
    table = _without_uncalculated(table.set_axis(table.index + 1))
    base.note(table, header.skipped(extra))
    return header.without_struck_rows(table.infer_objects())


def _without_uncalculated(table: pd.DataFrame) -> pd.DataFrame:
    """Return the table with blanks for formulas without a result, and their columns as unread."""
    if not (marked := table.to_numpy() == _UNCALCULATED).any():
        return table
    table = pd.DataFrame(np.where(marked, np.nan, table.to_numpy()), table.index, table.columns)
    table.attrs["unread"] = {
        name: f"column {name!r} has formulas that were never calculated, from row "
        f"{table.index[rows.argmax()]} on; recalculate the workbook in a spreadsheet, and save it"
        for name, rows in zip(table.columns, marked.T, strict=True)
        if rows.any()
    }
    return table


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
            grids[sheet.name] = _grid(rows)
    return grids


def _grid(rows: list[list[Any]]) -> pd.DataFrame:
    """Return the cells without the empty rows and columns that lead up to a stray cell."""
    kept = [i for i, row in enumerate(rows) if i < header.HEAD or row.count("") < len(row)]
    columns = {
        position: list(map(_cell, column))
        for position, column in enumerate(zip(*(rows[i] for i in kept), strict=True))
        if position == 0 or column.count("") < len(column)
    }
    return pd.DataFrame(columns, index=kept, dtype=object)


def _cell(value: Any) -> Any:
    if isinstance(value, float):
        return int(value) if value.is_integer() else value
    if isinstance(value, datetime.date):
        return pd.Timestamp(value)
    return np.nan if value == "" else value


def _with_faults_as_text(archive: zipfile.ZipFile) -> bytes | None:
    """Return the workbook with text for its errors and uncalculated formulas, if it has any.

    The parser would take both for blanks. Only #N/A does mean a missing value.
    """
    parts = sheet_sizes.sheet_parts(archive)

    def every_block() -> Iterator[bytes]:
        return (block for name in parts for block in sheet_sizes.blocks(archive, name))

    # XlsxWriter gives every formula the result 0, and asks the spreadsheet to calculate them.
    settings = archive.read("xl/workbook.xml") if "xl/workbook.xml" in archive.namelist() else b""
    formulas = (f for b in filter(_has_formulas, every_block()) for f in _FORMULA.finditer(b))
    zeros = b'fullCalcOnLoad="1"' in settings and all(f[5] in (b"0", b"", None) for f in formulas)
    if all(_marked(block, zeros) == block for block in every_block()):
        return None
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in archive.namelist():
            with copy.open(name, "w") as part:
                for block in sheet_sizes.blocks(archive, name):
                    part.write(_marked(block, zeros) if name in parts else block)
    return content.getvalue()


def _has_formulas(block: bytes) -> bool:
    return any(sign in block for sign in (b"f>", b"<f ", b":formula="))


def _marked(block: bytes, zeros: bool) -> bytes:
    """Return the XML with those cells as text. With `zeros`, a result of 0 is no result."""
    mark = _UNCALCULATED.encode()

    def formula(cell: re.Match[bytes]) -> bytes:
        tag, prefix, attributes, element, result = cell.groups(b"")
        if (result and not zeros) or (element and not result and b't="str"' in attributes):
            return cell[0]
        attributes = re.sub(rb'\st="\w*"', b"", attributes)
        return b'<%s%s t="str"><%sv>%s</%sv></%s>' % (tag, attributes, prefix, mark, prefix, tag)

    if _has_formulas(block):
        text = rb'\1 office:value-type="string" office:string-value="%s"/>' % mark
        block = _ODS_FORMULA.sub(text, _FORMULA.sub(formula, block))
    return _ERROR.sub(b't="str"', block)
