"""What is known of the next unit before it is assigned: its stratum and its covariates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.core.constants import parts_of
from jaxate.core.encoding import Named, as_matrix, indicators
from jaxate.core.setup import MAX_STRATA
from jaxate.designs.base import Design
from jaxate.designs.minimisation import Minimisation
from jaxate.designs.stratified import Stratified
from jaxate.field.replay import columns_of
from jaxate.logs import covariates
from jaxate.logs.columns import find, first_rows
from jaxate.logs.labels import natural
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.cells import listed

MOST_STRATA = 1000  # With more, the next unit must name its own.
_MISSING = "(missing)"


class Upcoming(NamedTuple):
    values: dict[Any, Any]  # By the log's own name of the column.
    stratum: list[Any] | None  # Its value in each of the columns of `strata`.

    @classmethod
    def of(cls, log: Log, given: Mapping[str, Any] | None) -> "Upcoming":
        if not isinstance(given, Mapping | pd.Series | None):
            raise TypeError(f"`upcoming` must be like {{'site': 'north'}}, got {given!r:.60}")
        strata, known = (log.excerpt.roles.get(role, []) for role in ("strata", "covariates"))
        columns, values = {cells.plain(name): name for name in (*strata, *known)}, {}
        for name, value in () if given is None else given.items():
            if cells.plain(name) not in columns:
                raise ValueError(
                    f"`upcoming` has {name!r}, which is in neither `strata` nor `covariates`"
                )
            column = log.excerpt.column(columns[cells.plain(name)])
            values[column.name] = _as_time(value, column) if column.dtype.kind == "M" else value
        absent = [name for name in strata if name not in values]
        if 0 < len(absent) < len(strata):
            raise ValueError(f"give the next unit's {listed(absent)} in `upcoming` too")
        return cls(values, [values[name] for name in strata] if strata and not absent else None)

    def require_covariates(self, log: Log, design: str) -> None:
        if absent := [name for name in log.excerpt.roles["covariates"] if name not in self.values]:
            raise ValueError(
                f"{design} gives each unit its own probabilities, by its covariates; give the "
                f"next unit's {listed(absent)} in `upcoming`"
            )

    def beside_covariates(self, log: Log, design: Design) -> tuple[np.ndarray, list[str]]:
        """The log's covariates with the next unit's as a last row, and the columns' names."""
        stratified = [part for part in parts_of(design) if isinstance(part, Stratified)]
        factors = [part.factors for part in parts_of(design) if isinstance(part, Minimisation)]
        names, columns = log.excerpt.roles.get("covariates", []), []
        for position, name in enumerate(names):
            both = self._beside(log.excerpt.column(name))
            is_strata = any(s.by in (position, str(name)) and not s.cuts for s in stratified)
            is_strata |= any(not f or {position, str(name)} & set(f) for f in factors)
            columns += (_as_strata if is_strata else _as_numbers)(both, log.excerpt.decimal)
        if factors or any(
            s.by in range(1, len(names)) for s in stratified
        ):  # Gaps must shift no position.
            gaps = {f"{name} is missing" for name in names} - set(names)
            columns.sort(key=lambda column: column[0] in gaps)
        return as_matrix(columns, len(log.arm) + 1)

    def _beside(self, column: pd.Series) -> pd.Series:
        """The log's column with the next unit's value after it."""
        # Where that value is not needed, an earlier one adds no new category.
        value = self.values.get(column.name, column.iloc[0] if len(column) else 0)
        both = pd.Series([*column, value], [*column.index, "`upcoming`"], name=column.name)
        both = both.astype("category") if column.dtype == "category" else both
        return find(both.to_frame(), column.name, "covariates")

    def strata(self, log: Log) -> tuple[Log, pd.Index, list[Log]]:
        """Return the log with any new note, the strata that need an answer, and their rows."""
        if log.strata is None:
            return log, pd.Index([None]), [log]
        names, codes = log.excerpt.roles["strata"], pd.factorize(log.strata)[0]
        firsts = [log.excerpt.column(name).iloc[first_rows(codes)] for name in names]
        if self.stratum is not None:
            labels = [tuple(map(_label, self.stratum))]
            pairs = zip(firsts, self.stratum, strict=True)
            own = np.all([_matches(*pair, log.excerpt.decimal) for pair in pairs], axis=0)
            where = " and ".join(map("{!r} in {!r}".format, labels[0], names))
            new = f"No row has {where} yet, so the design starts afresh there."
            log, parts = log.noting(None if own.any() else new), [log.where(own[codes])]
        elif 0 < (count := len(firsts[0])) <= MOST_STRATA:
            labels = list(zip(*(map(_label, column.array) for column in firsts), strict=True))
            order = sorted(range(count), key=lambda k: [natural(x.casefold()) for x in labels[k]])
            labels, parts = [labels[k] for k in order], [log.where(codes == k) for k in order]
        else:
            found = f"{count:,} values, too many to list" if count else "no value yet"
            raise ValueError(
                f"`strata` ({listed(names)}) has {found}; give the next unit's in `upcoming`"
            )
        index = pd.MultiIndex.from_tuples(labels, names=names)
        return log, index if len(names) > 1 else index.get_level_values(0), parts


def _matches(column: pd.Series, value: Any, decimal: str | None) -> np.ndarray:
    """Mark the cells that have this label or, if none has, that are the same number.

    Two texts are never compared as numbers, since version 1.10 is not version 1.1.
    """
    same = [_label(cell).casefold() == _label(value).casefold() for cell in column.array]
    if not any(same) and (number := _number(value, decimal)) is not None:
        same = [
            not type(cell) is type(value) is str and _number(cell, decimal) == number
            for cell in column.array
        ]
    return np.array(same, bool)


def _number(cell: Any, decimal: str | None) -> float | None:
    """Return the number that a cell spells or stands for, unless it is too long to be exact."""
    text = str(cell.code if isinstance(cell, cells.Labelled) else cell)
    number = cells.parse(text, (decimal or ".") if "," in text else ".")
    return number if number is not None and abs(number) < 2**53 else None


def _as_time(value: Any, column: pd.Series) -> Any:
    """Return the value as a cell of this column of times, and so in its time zone."""
    if _label(value) == _MISSING:
        return pd.NaT
    time = pd.to_datetime(str(value), format="ISO8601", errors="coerce")
    if pd.isna(time):
        raise ValueError(
            f"`upcoming` has {value!r:.60} for the times in {column.name!r}; write it like "
            "2026-01-31 or 2026-01-31T14:30"
        )
    return time.tz_convert(column.dt.tz) if time.tz else time.tz_localize(column.dt.tz)


def _as_numbers(column: pd.Series, decimal: str | None) -> list[Named]:
    """Return the covariate's columns, or one of zeros if it has not varied yet."""
    return covariates.encoded(column, decimal)[0] or [(str(column.name), np.zeros(len(column)))]


def _as_strata(column: pd.Series, decimal: str | None) -> list[Named]:
    """The columns of a covariate whose values are strata, and so must all be told apart.

    The usual columns pool rare categories and put a gap at the mean, which suits only predicting.
    Where they would merge two strata, each stratum gets an indicator instead.
    """
    try:
        usual, codes = _as_numbers(column, decimal), covariates.levels(column, decimal)
    except ValueError:  # A label among numbers is a slip in an amount, but may name a stratum.
        return _as_strata(column.astype(str).astype("category"), decimal)
    if (count := codes.max() + 1) > MAX_STRATA:
        raise ValueError(
            f"covariate {column.name!r} has over {MAX_STRATA} values, too many for Stratified "
            "or Minimisation; give that column in `strata`, or give Stratified `cuts` or another "
            "covariate as `by`"
        )
    seen = columns_of(*as_matrix(usual, len(column)))
    if seen is not None and seen.cuts[0] is not None and len(seen.cuts[0]) + 1 == count:
        return usual
    return indicators(f"{column.name}=", codes, {code: str(code) for code in range(count)})


def _label(cell: Any) -> str:
    return _MISSING if cells.plain(cell) in cells.MISSING else cells.label(cell)
