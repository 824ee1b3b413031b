"""What every format's reader needs: the user's options, and other people's parsers."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from jaxate.tables import cells
from jaxate.tables.limits import TooLarge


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
