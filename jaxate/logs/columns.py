"""Columns: finding them by name, giving them roles, and reading them as groups or times."""

import contextlib
import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import cells, spellings

# A time may also be a stratum or a covariate, but these say one thing each.
_EXCLUSIVE = {"arm", "outcome", "count", "trials", "per", "sd"}
_LABELS = {"arm", "unit", "strata", "by", "covariates"}  # In these roles, 1.10 is not 1.1.
_DAYS = [
    *(
        mark.join([*order, year])
        for order in (("%d", "%m"), ("%m", "%d"))
        for mark in "/.-"
        for year in ("%Y", "%y")
    ),
    *("%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%d %B %Y", "%d-%b-%Y", "%d-%b-%y", "%d%b%Y"),
    *("%b %d, %Y", "%B %d, %Y", "%b %d %Y"),
]
_HOURS = ["%H:%M", "%H:%M:%S", "%H:%M:%S.%f", "%I:%M %p", "%I:%M:%S %p", "%I:%M:%S.%f %p"]
_HOURS += ["%H:%M:%S %Z", "%H:%M:%S.%f %Z"]
_LAYOUTS = ["ISO8601", *_DAYS, *_HOURS, *map(" ".join, itertools.product(_DAYS, _HOURS))]


@dataclass(frozen=True, eq=False)
class Excerpt:
    """Some rows of a table, and the columns that have been given a role."""

    table: pd.DataFrame
    rows: np.ndarray | None = None  # Positions in the table. None, for all, saves copies.
    roles: dict[str, list[Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # On how the columns with a role were read.
    warnings: list[str] = field(default_factory=list)

    @property
    def decimal(self) -> str | None:
        return self.table.attrs.get("decimal")

    def take(self, positions: np.ndarray) -> "Excerpt":
        """The excerpt of these rows, among those that it has."""
        return replace(self, rows=positions if self.rows is None else self.rows[positions])

    def use(self, name: Any, role: str) -> pd.Series:
        """The column with this name, which from now on has this role."""
        column = find(self.table, name, role)
        for other, names in self.roles.items():
            if column.name in names and other != role and {role, other} & _EXCLUSIVE:
                raise ValueError(f"`{other}` and `{role}` both name the column {column.name!r}")
        self.roles.setdefault(role, []).append(column.name)
        column = self._cut(column)
        if role not in _LABELS or not (pair := spellings.merged_pair(self.table, column)):
            return column
        both = f"In column {column.name!r}, {pair[0]} and {pair[1]}"
        if (written := spellings.restored(self.table, column)) is None:
            self.warnings.append(
                f"{both} count as one label, because the table's index or that column was changed "
                "after `read_table`. If they differ, leave both as they were read."
            )
            return column
        if role == "arm" and cells.plain(pair[0]) == cells.plain(pair[1]):
            self.notes.append(f"{both} are one arm.")
        elif role != "covariates":
            self.notes.append(f"{both} are different labels. If they are not, spell them alike.")
        return written

    def column(self, name: Any) -> pd.Series:
        """The column with this name, as labels unless it has a role that needs numbers."""
        column = self._cut(self.table.iloc[:, matching(self.table, name)[0]])
        roles = {role for role, names in self.roles.items() if column.name in names}
        if (roles and not roles & _LABELS) or not spellings.merged_pair(self.table, column):
            return column
        written = spellings.restored(self.table, column)
        return column if written is None else written

    def unused(self) -> Iterator[pd.Series]:
        """The columns without a role, except those that could not be given one."""
        used = [name for names in self.roles.values() for name in names]
        for position, name in enumerate(self.table.columns):
            if name not in used:
                column = self._cut(self.table.iloc[:, position])
                if not _is_nested(column):
                    yield column

    def row(self, position: Any) -> Any:
        """The number that the file, or the frame's index, gives one of these rows."""
        return self.table.index[position if self.rows is None else self.rows[position]]

    def _cut(self, column: pd.Series) -> pd.Series:
        return column if self.rows is None else column.iloc[self.rows]


def matching(table: pd.DataFrame, name: Any) -> list[int]:
    """The positions of the columns with this name or, failing that, with it in another case."""
    exact = [i for i, column in enumerate(table.columns) if column == name]
    return exact or [i for i, c in enumerate(table.columns) if cells.plain(c) == cells.plain(name)]


def find(table: pd.DataFrame, name: Any, role: str) -> pd.Series:
    if table.columns.empty:
        raise ValueError("the file or table is empty")
    found = matching(table, name)
    if len(found) > 1:
        raise ValueError(f"`{role}` is {name!r}, and {len(found)} columns have that name")
    if not found:
        choices = ", ".join(f"{column!r:.40}" for column in table.columns[:30])
        raise ValueError(
            f"`{role}` is {name!r}, which is not a column; there are: {choices or 'none'}"
        )
    if _is_nested(column := table.iloc[:, found[0]]):
        raise ValueError(
            f"`{role}` is {name!r}, whose cells hold lists or records; put each of their entries "
            "in a column of its own"
        )
    if (reason := table.attrs.get("unread", {}).get(column.name)) and column.hasnans:
        raise ValueError(reason)
    return column


def _is_nested(column: pd.Series) -> bool:
    """Whether some cells hold lists, arrays or records, which pandas cannot group or count."""
    if column.dtype != object:
        return column.dtype.type in (list, dict)  # Arrow's nested types.
    mixed = pd.api.types.infer_dtype(column).startswith("mixed")  # Far faster than the next line.
    return mixed and not all(map(pd.api.types.is_hashable, column))


def groups(column: pd.Series, ignore_case: bool = False) -> np.ndarray:
    """A number for each distinct value, in order of appearance, and −1 where there is none."""
    codes, distinct = pd.factorize(column)
    if distinct.dtype.kind in "biufmM":
        return codes
    texts = pd.Series(_texts(distinct))
    folded = texts.str.lower()
    merged = pd.factorize((folded if ignore_case else texts).mask(folded.isin(cells.MISSING)))[0]
    return np.append(merged, -1)[codes]


def _texts(values: pd.Index) -> pd.Index:
    """Return the values as text without padding. pandas would try to decode binary ones."""
    if values.dtype == "category":
        values = values.astype(object)
    if values.dtype == object and values.inferred_type != "string":
        values = pd.Index(list(map(str, values)), dtype=object)
    return values.astype(str).str.strip()


def first_rows(codes: np.ndarray) -> np.ndarray:
    """Where each of the numbers from 0 up first occurs."""
    first = np.full(codes.max(initial=-1) + 1, len(codes))
    np.minimum.at(first, codes, np.arange(len(codes)))
    return first


def instants(column: pd.Series, decimal: str | None = None) -> np.ndarray:
    """Return the times as sortable numbers. Refuse a cell that is no time, or is ambiguous."""
    if (blank := column.isna().to_numpy()).any():
        raise ValueError(f"{cells.where(column, blank.argmax())}: the time is missing")
    if column.dtype.kind in "iuf":
        return column.to_numpy()
    if column.dtype.kind in "mM":
        return column.array.asi8
    codes, distinct = pd.factorize(column)
    texts = _texts(distinct)
    if cells.parse(texts[0] if len(texts) else "", decimal or ".") is not None:
        with contextlib.suppress(ValueError):
            if not np.isnan(values := cells.numbers(column, decimal)).any():
                return values

    if word := re.match(r"([^\W\d]+ ?)-?\d+$", texts[0] if len(texts) else ""):  # As in "Week 12".
        numbers = pd.to_numeric(texts.str.removeprefix(word[1]), errors="coerce").to_numpy(float)
        if not np.isnan(numbers).any():
            return numbers[codes]
    if texts.str.endswith((" UTC", " GMT")).any():  # A time without a zone is taken as UTC too.
        texts = texts.str.removesuffix(" UTC").str.removesuffix(" GMT")
    layouts = (layout for layout in _LAYOUTS if _as_times(texts[:1], layout).notna().all())
    readings = [_as_times(texts, layout) for layout in layouts] or [_as_times(texts, "ISO8601")]
    whole = [reading.asi8 for reading in readings if reading.notna().all()]
    if not whole:
        bad = max(readings, key=lambda reading: reading.notna().sum()).isna()[codes].argmax()
        raise ValueError(
            f"{cells.where(column, bad)}: {str(column.iloc[bad])!r:.60} cannot be read as a time; "
            "write every time as a number, or like 2026-01-31 14:30"
        )
    if len({np.argsort(reading, kind="stable").tobytes() for reading in whole}) > 1:
        raise ValueError(
            f"the dates in column {column.name!r} could have the day or the month first, which "
            "changes their order; write them like 2026-01-31"
        )
    return whole[0][codes]


def runs_backwards(times: np.ndarray) -> bool:
    return bool(len(times) > 1 and times[0] > times[-1] and (times[1:] <= times[:-1]).all())


def _as_times(texts: pd.Index, layout: str) -> pd.DatetimeIndex:
    return pd.to_datetime(texts, format=layout, errors="coerce", utc=True)
