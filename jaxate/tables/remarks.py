"""What a user is told about a table: notes, warnings, and pieces of their sentences.

A reader keeps its sentences in the table's `attrs`, and the commands pass them on.
"""

from collections.abc import Callable, Sequence
from typing import Any, SupportsInt

import pandas as pd


def note(table: pd.DataFrame, *sentences: str | None) -> None:
    """Say how the file was understood."""
    table.attrs.setdefault("notes", []).extend(filter(None, sentences))


def warn(table: pd.DataFrame, *sentences: str | None) -> None:
    """Say how the file may have been misread."""
    table.attrs.setdefault("warnings", []).extend(filter(None, sentences))


def counted(count: SupportsInt, noun: str, plural: str | None = None) -> str:
    return f"{int(count):,} {noun if count == 1 else plural or noun + 's'}"


def listed(
    items: Sequence[Any], describe: Callable[[Any], str] = "{!r:.40}".format, most: int = 6
) -> str:
    """The first few items, and how many more there are."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(describe, items[:most])) + more


def option(name: str, value: Any) -> str:
    """An argument with its value. The command line respells it as a flag."""
    return f"`{name}={value!r}`"
