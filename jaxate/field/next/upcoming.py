"""What is known of the next unit before it is assigned: its stratum and its covariates."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.core.encoding import Named, as_matrix
from jaxate.logs import covariates
from jaxate.logs.columns import find, first_rows
from jaxate.logs.labels import natural
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.remarks import listed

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

    def beside_covariates(self, log: Log) -> tuple[np.ndarray, list[str]]:
        """The log's covariates with the next unit's as a last row, and the columns' names."""
        columns: list[Named] = []
        for name in log.excerpt.roles.get("covariates", []):
            column = log.excerpt.column(name)
            # Where the next unit's value is not needed, an earlier one adds no new category.
            value = self.values.get(name, column.iloc[0] if len(column) else 0)
            both = pd.Series([*column, value], [*column.index, "`upcoming`"], name=name)
            table = (both.astype("category") if column.dtype == "category" else both).to_frame()
            found, _ = covariates.encoded(find(table, name, "covariates"), log.excerpt.decimal)
            # In a young log, a covariate may not have varied yet.
            columns += found or [(str(name), np.zeros(len(both)))]
        return as_matrix(columns, len(log.arm) + 1)

    def strata(self, log: Log) -> tuple[Log, dict[str | None, Log]]:
        """The log with any new note, and the rows of each stratum that needs an answer."""
        if log.strata is None:
            return log, {None: log}
        name, codes = log.excerpt.roles["strata"][0], pd.factorize(log.strata)[0]
        labels = [_label(cell) for cell in log.excerpt.column(name).iloc[first_rows(codes)]]
        if self.stratum is not None:
            own = [
                k for k, label in enumerate(labels) if label.casefold() == self.stratum.casefold()
            ]
            new = f"No row has {self.stratum!r} in {name!r} yet, so the design starts afresh there."
            return log.noting(None if own else new), {self.stratum: log.where(np.isin(codes, own))}
        if not 0 < len(labels) <= MOST_STRATA:
            found = f"{len(labels):,} values, too many to list" if labels else "no value yet"
            raise ValueError(
                f"the column {name!r} has {found}; give the next unit's stratum in `upcoming`"
            )
        order = sorted(range(len(labels)), key=lambda k: natural(labels[k].casefold()))
        return log, {labels[k]: log.where(codes == k) for k in order}


def _label(cell: Any) -> str:
    return _MISSING if cells.plain(cell) in cells.MISSING else cells.shown(cell)
