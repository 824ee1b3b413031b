"""What every format's reader shares: the user's options, limits, and ways to report.

A reader checks the limits before it allocates, so a refusal costs little. It keeps its notes and
warnings in the table's `attrs`, and the commands pass them on. A column with cells that it could
not read has blanks there, and the reason in `attrs["unread"]`, which stops only those who use it.
"""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import cells

BYTES = 2 * 10**9  # After unpacking: ten million rows of 200 characters.
ROWS = 50_000_000
COLUMNS = 50_000
CELLS = 300_000_000
WORKBOOK_CELLS = 50_000_000  # Fewer, because each becomes a Python object.
# Of a workbook that stores under one cell in ten. The parser needs more room for those of ods.
SPARSE_CELLS = {"xlsx": 20_000_000, "ods": 10_000_000}


@dataclass(frozen=True)
class Options:
    """The options of `read_table`, as every format gets them."""

    wanted: set[str]  # Names of columns, as `cells.plain` spells them.
    sheet: str | None
    decimal: str | None
    encoding: str | None

    def wants(self, column: Any) -> bool:
        return cells.plain(column) in self.wanted


def optional(module: str, kind: str) -> Any:
    """The module that reads this `kind` of file."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ValueError(
            f"this is {kind}, and reading it needs {package}; run: pip install {package}"
        ) from error


@contextmanager
def blamed_on(kind: str) -> Iterator[None]:
    """Turn any of a parser's many errors into one: that the file is not of this `kind`."""
    try:
        yield
    except (TooLarge, MemoryError):
        raise
    except Exception as error:
        raise ValueError(f"this is not {kind} that can be read ({error})") from error


class TooLarge(ValueError):
    def __str__(self) -> str:
        return (
            f"the table is too large: the limit is {self.args[0]}; "
            "save only the rows and columns that you need"
        )


def check_bytes(size: int) -> None:
    if size > BYTES:
        raise TooLarge(f"{BYTES / 10**9:g} GB after unpacking")


@dataclass
class Budget:
    """The bytes that a table's pieces have come to so far."""

    spent: int = 0

    def spend(self, size: int) -> None:
        self.spent += size
        check_bytes(self.spent)


def check_shape(rows: int, columns: int = 1) -> None:
    sizes = ("rows", rows, ROWS), ("columns", columns, COLUMNS), ("cells", rows * columns, CELLS)
    for what, size, limit in sizes:
        if size > limit:
            raise TooLarge(f"{limit:,} {what}")


def filled_rows(table: pd.DataFrame) -> np.ndarray:
    """Return which rows have a value. The first column or two usually settle it."""
    filled = np.zeros(len(table), bool)
    for _, column in table.items():
        if filled.all():
            break
        filled |= column.notna().to_numpy()
    return filled


def note(table: pd.DataFrame, *sentences: str | None) -> None:
    """Say how the file was understood."""
    table.attrs.setdefault("notes", []).extend(filter(None, sentences))


def warn(table: pd.DataFrame, *sentences: str | None) -> None:
    """Say how the file may have been misread."""
    table.attrs.setdefault("warnings", []).extend(filter(None, sentences))
