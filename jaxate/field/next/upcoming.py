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
    stratum: str | None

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
            values[columns[cells.plain(name)]] = value
        return cls(values, _label(values[strata[0]]) if strata and strata[0] in values else None)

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

    def strata(self, log: Log) -> tuple[Log, dict[str | None, Log]]:
        """The log with any new note, and the rows of each stratum that needs an answer."""
        if log.strata is None:
            return log, {None: log}
        name, codes = log.excerpt.roles["strata"][0], pd.factorize(log.strata)[0]
        labels = [_label(cell) for cell in log.excerpt.column(name).iloc[first_rows(codes)]]
        if self.stratum is not None:
            wanted = self.stratum.casefold()
            own = [k for k, label in enumerate(labels) if label.casefold() == wanted]
            new = f"No row has {self.stratum!r} in {name!r} yet, so the design starts afresh there."
            return log.noting(None if own else new), {self.stratum: log.where(np.isin(codes, own))}
        if not 0 < len(labels) <= MOST_STRATA:
            found = f"{len(labels):,} values, too many to list" if labels else "no value yet"
            raise ValueError(
                f"the column {name!r} has {found}; give the next unit's stratum in `upcoming`"
            )
        order = sorted(range(len(labels)), key=lambda k: natural(labels[k].casefold()))
        return log, {labels[k]: log.where(codes == k) for k in order}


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
    return _MISSING if cells.plain(cell) in cells.MISSING else cells.shown(cell)
