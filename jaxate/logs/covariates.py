"""Covariates as a matrix of numbers: categories become indicators, and gaps are filled."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxate.logs.columns import Excerpt, first_rows, groups
from jaxate.tables import cells
from jaxate.tables.remarks import counted

MOST_CATEGORIES = 100  # Of one covariate. Each costs a column, and rarer ones predict little.


class Covariates(NamedTuple):
    values: np.ndarray  # (rows, columns), all finite.
    names: list[str]  # One for each column.
    notes: list[str]


def of_strata(strata: np.ndarray, name: Any) -> Covariates:
    """Numbered strata as a covariate, about which there is nothing to tell."""
    return _categories(pd.Series(strata, name=name))._replace(notes=[])


def read(excerpt: Excerpt, names: list[Any]) -> Covariates:
    parts = []
    for name in names:
        column = excerpt.use(name, "covariates")
        values = _numbers(column, excerpt.decimal)
        parts.append(_categories(column) if values is None else _filled(values, str(column.name)))
    return Covariates(
        np.hstack([part.values for part in parts], dtype=float),
        [name for part in parts for name in part.names],
        [note for part in parts for note in part.notes],
    )


def _numbers(column: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The column as numbers, or None if it holds categories."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return None
    if column.dtype.kind in "mM":
        return np.where(column.isna(), np.nan, column.array.asi8)
    try:
        return cells.numbers(column, decimal)
    except ValueError:
        # A slip among many amounts must not turn each amount into a category. 0, 1, 2, "3+" may.
        texts = [str(cell) for cell in column.dropna().unique()[:1000]]
        amounts = sum(any(cells.parse(text, mark) is not None for mark in ".,") for text in texts)
        if column.dtype.kind == "f" or amounts > max(10, len(texts) / 2):
            raise
        return None


def _filled(values: np.ndarray, name: str) -> Covariates:
    """With an indicator of the gaps beside it, the value that fills them does not matter."""
    if (largest := np.nanmax(np.abs(values), initial=0)) > 1e100:
        raise ValueError(f"covariate {name!r} reaches {largest:g}, which is too large to square")
    missing = np.isnan(values)
    if not missing.any():
        return Covariates(values[:, None], [name], [])
    if missing.all():
        return _left_out(len(values), f"Left out the covariate {name!r}, which is always missing.")
    known = values[~missing]
    filled = np.where(missing, np.clip(known.mean(), known.min(), known.max()), values)
    note = (
        f"The covariate {name!r} is missing in {counted(missing.sum(), 'row')}. They are kept, "
        "with its mean in the gap, and being missing is a covariate too."
    )
    return Covariates(np.column_stack([filled, missing]), [name, f"{name} is missing"], [note])


def _categories(column: pd.Series) -> Covariates:
    """An indicator of every category but the commonest. Missing is a category like any other."""
    name, given = str(column.name), groups(column, ignore_case=True)
    codes = pd.factorize(given)[0]
    first, sizes = first_rows(codes), np.bincount(codes)
    shared = np.flatnonzero(sizes > 1)
    labels = {
        k: "missing" if given[first[k]] < 0 else cells.shown(column.iloc[first[k]]) for k in shared
    }
    # Ties go by name, so that the order of the rows changes nothing.
    common = sorted(shared, key=lambda k: (-sizes[k], labels[k].casefold()))[:MOST_CATEGORIES]
    rare = len(sizes) - len(common)
    if len(sizes) < 2 or not common:
        why = "is constant" if len(sizes) < 2 else "is different text in every row"
        return _left_out(len(column), f"Left out the covariate {name!r}, which {why}.")

    indicators = {f"{name} = {labels[k]}": codes == k for k in common[1:]}
    note = f"The covariate {name!r} has {counted(len(sizes), 'category', 'categories')}"
    if (missing := (given < 0).sum()) > 0:
        note += f", one of them for the {counted(missing, 'row')} where it is missing"
    if rare:
        indicators[f"{name} is rare"] = ~np.isin(codes, common)
    note += f"; the {rare:,} rarest count as one." if rare > 1 else "."
    return Covariates(np.column_stack(list(indicators.values())), list(indicators), [note])


def _left_out(rows: int, note: str) -> Covariates:
    return Covariates(np.empty((rows, 0)), [], [note])
