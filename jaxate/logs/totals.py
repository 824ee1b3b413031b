"""The rows of a summary table that only add up its other rows, as pivot tables and SQL write them.

In the column of arms, a word like "Total" is enough. In any other it may be a category, so the
sums must agree too. A blank may then mark such a row as well.
"""

import contextlib
import re
from typing import Any

import numpy as np
import pandas as pd

from jaxate.logs.columns import Excerpt, find, groups
from jaxate.logs.schema import Schema
from jaxate.tables import cells
from jaxate.tables.cells import counted

_LONGEST_SUMMARY = 200_000  # Rows.
_TOTAL = r"(grand |sub-? ?)?(totals?|totale|totaal|gesamt(summe|ergebnis)?|summe|sum|overall):?"
_PERHAPS_TOTAL = rf"(.* )?({_TOTAL}|\(?all\)?|both|combined|alle|tous|todos)( .*)?"


def without_totals(excerpt: Excerpt, schema: Schema) -> Excerpt:
    """The other rows of the table, with a note on those that are left out."""
    role = next((role for role in ("count", "trials", "per") if schema.names(role)), None)
    if role is None or len(excerpt.table) > _LONGEST_SUMMARY:
        return excerpt
    arms = find(excerpt.table, schema.arm, "arm")
    kept = ~_marked(arms, _TOTAL, [schema.control, *np.atleast_1d(schema.treatment)])
    sums = _sums(excerpt, schema, role)
    for column in excerpt.unused() if len(sums) else ():
        named, blank = _marked(column, _PERHAPS_TOTAL, []) & kept, np.zeros(len(kept), bool)
        if len(sums) > 1 and column.dtype.kind not in "biu":
            blank = (groups(column) < 0) & kept
        if _add_up(sums, named, kept, 1e-9, 0.01 if role == "count" else 1e-9):
            kept &= ~named
        elif 2 * blank.sum() < kept.sum() and _add_up(sums, blank, kept, 1e-9, 1e-6):
            kept &= ~blank
        elif _add_up(sums, named & _marked(column, _TOTAL, []), kept, 0.25, 0.25):
            excerpt.warnings.append(
                f"By {column.name!r}, row {excerpt.row(named.argmax())} seems to hold totals, but "
                "the others do not add up to them. If it does, remove it, or units count twice."
            )
    if kept.all():
        return excerpt
    rows = f"{counted((~kept).sum(), 'row')} (first in row {excerpt.row(kept.argmin())})"
    excerpt.notes.append(f"Left out {rows} with totals of the other rows.")
    return excerpt.take(np.flatnonzero(kept))


def _marked(column: pd.Series, pattern: str, apart_from: list[Any]) -> np.ndarray:
    """Whether each cell has these words."""
    if column.dtype.kind in "biufmM":
        return np.zeros(len(column), bool)
    (codes, distinct), spared = pd.factorize(column), set(map(cells.plain, apart_from))
    texts = map(cells.plain, distinct)
    found = [text not in spared and bool(re.fullmatch(pattern, text)) for text in texts]
    return np.array([*found, False])[codes]


def _sums(excerpt: Excerpt, schema: Schema, role: str) -> np.ndarray:
    """Each row's size, and the sum of its outcomes, as far as they are numbers."""
    sums = []
    with contextlib.suppress(ValueError):
        for name in role, "outcome":
            column = find(excerpt.table, getattr(schema, name), name)
            sums.append(cells.numbers(column, excerpt.decimal))
        sums[1] = sums[1] * sums[0] if role == "count" else sums[1]
    return np.nan_to_num(sums)


def _add_up(sums: np.ndarray, marked: np.ndarray, kept: np.ndarray, *tolerances: float) -> bool:
    """Whether the marked rows hold the other kept ones once or, with subtotals, several times."""
    theirs, rest = sums @ marked, sums @ (kept & ~marked)
    if rest[0] <= 0 or not (times := round(theirs[0] / rest[0])):
        return False
    return bool(
        (abs(theirs - times * rest) <= tolerances[: len(sums)] * (abs(sums) @ marked)).all()
    )
