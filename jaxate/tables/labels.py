"""A column's labels, which name arms or outcomes, matched without regard to case and padding."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.tables import cells
from jaxate.tables.words import listed

_ALIASES = {"0": "false", "false": "0", "1": "true", "true": "1"}


class Labels(NamedTuple):
    """A column's distinct labels, which differ by more than case and padding."""

    column: pd.Series
    codes: np.ndarray  # Each row's position in `keys`, or −1 where it has no label.
    keys: list[str]
    names: list[str]  # As first written.

    @classmethod
    def of(cls, column: pd.Series, missing: set[str]) -> "Labels":
        codes, distinct = pd.factorize(column)
        keys = [cells.plain(cell) for cell in distinct]
        names: dict[str, str] = {}
        for key, cell in zip(keys, distinct, strict=True):
            if key not in missing:
                names.setdefault(key, cells.shown(cell))
        positions = {key: position for position, key in enumerate(names)}
        merged = np.array([positions.get(key, -1) for key in keys] + [-1])[codes]
        return cls(column, merged, list(names), list(names.values()))

    def key(self, label: Any) -> str | None:
        """The key for a label that the user gave. 1 may stand for True, or for its value label."""
        if label is None:
            return None
        key = cells.plain(label)
        if key not in self.keys and self.column.dtype == "category":
            for name in self.column.cat.categories:
                if isinstance(name, cells.Labelled) and cells.plain(name.code) == key:
                    return cells.plain(name)
        return _ALIASES[key] if key not in self.keys and _ALIASES.get(key) in self.keys else key

    def rows(self, key: str | None) -> np.ndarray:
        return self.codes == (self.keys.index(key) if key in self.keys else -2)

    def name(self, key: str | None) -> str | None:
        return self.names[self.keys.index(key)] if key in self.keys else key

    def __str__(self) -> str:
        def describe(key: str) -> str:
            rows = self.rows(key)
            first = self.column.index[rows.argmax()]
            return f"{self.name(key)!r:.40} ({rows.sum():,}×, first in row {first})"

        text = f"column {self.column.name!r} has {listed(self.keys, describe)}"
        unlabelled = (self.codes < 0).sum()
        return f"{text}, and {unlabelled:,} blank or NA" if unlabelled else text


def natural(key: str | None) -> list[Any]:
    """Sorts 2 before 10, also within text, so that the order of the rows changes nothing."""
    parts = re.split(r"(\d+(?:\.\d+)?)", key or "")
    return [(float(part), part) if i % 2 else part for i, part in enumerate(parts)]


def negates(key: str, other: str | None) -> bool:
    return any(key == f"{word}{gap}{other}" for word in ("no", "not", "non") for gap in " _-")
