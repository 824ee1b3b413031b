"""Covariates as a matrix of numbers: categories become indicators, and gaps are filled."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.core import encoding
from jaxate.core.encoding import Named
from jaxate.logs.columns import first_rows, groups
from jaxate.logs.log import Log
from jaxate.tables import cells, spellings
from jaxate.tables.cells import counted

MOST_CATEGORIES = 100  # Of one covariate. Each costs a column, and rarer ones predict little.


def with_covariates(log: Log, names: list[Any]) -> Log:
    """The log with these columns as its covariates, and notes on how they were read."""
    columns: list[Named] = []
    for name in names:
        found, note = encoded(log.excerpt.use(name, "covariates"), log.excerpt.decimal)
        columns, log = columns + found, log.noting(note)
    values, names = encoding.as_matrix(columns, len(log.arm))
    return replace(log, covariates=values, covariate_names=names)


def with_strata_as_covariates(log: Log) -> Log:
    """The log with its strata among the covariates, for an estimator that predicts from those."""
    if log.strata is None:
        return log
    columns, _ = _categories(pd.Series(log.strata, name=log.excerpt.roles["strata"][0]))
    values, names = encoding.as_matrix(columns, len(log.arm))
    values = values if log.covariates is None else np.hstack([log.covariates, values])
    return replace(log, covariates=values, covariate_names=log.covariate_names + names)


def encoded(column: pd.Series, decimal: str | None) -> tuple[list[Named], str | None]:
    """The finite columns that stand for one covariate, and any note on them."""
    values = _numbers(column, decimal)
    return _categories(column) if values is None else _filled(values, str(column.name))


def levels(column: pd.Series, decimal: str | None) -> np.ndarray:
    """Return each row's level of the covariate, from 0 up. Being missing is a level too."""
    values = _numbers(column, decimal)
    values = groups(column, ignore_case=True) if values is None else values
    return pd.factorize(values, use_na_sentinel=False)[0]


def _numbers(column: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The column as numbers, or None if it holds categories."""
    if encoding.is_categorical(column) or _has_codes(column):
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


def _has_codes(column: pd.Series) -> bool:
    """Whether the column is a few labels that recur, some of which are one number, as 07 and 7."""
    if column.dtype.kind != "O" or pd.api.types.infer_dtype(column) != "string":
        return False
    labels = pd.Series(column.dropna().unique())
    return len(labels) <= min(MOST_CATEGORIES, len(column) / 4) and bool(spellings.clash(labels))


def _filled(values: np.ndarray, name: str) -> tuple[list[Named], str | None]:
    """Return the values with their mean in any gaps, an indicator of the gaps, and a note."""
    if (largest := np.nanmax(np.abs(values), initial=0)) > 1e100:
        raise ValueError(f"covariate {name!r} reaches {largest:g}, which is too large to square")
    missing = np.isnan(values)
    if not missing.any():
        return [(name, values)], None
    if missing.all():
        return [], f"Left out the covariate {name!r}, which is always missing."
    known = values[~missing]
    filled = np.where(missing, np.clip(known.mean(), known.min(), known.max()), values)
    note = (
        f"The covariate {name!r} is missing in {counted(missing.sum(), 'row')}. They are kept, "
        "with its mean in the gap, and being missing is a covariate too."
    )
    return [(name, filled), (f"{name} is missing", missing)], note


def _categories(column: pd.Series) -> tuple[list[Named], str | None]:
    """An indicator of every category but the commonest. Missing is a category like any other."""
    name, given = str(column.name), groups(column, ignore_case=True)
    codes = pd.factorize(given)[0]
    first, sizes = first_rows(codes), np.bincount(codes)
    shared = np.flatnonzero(sizes > 1).tolist()
    labels = {
        k: "missing" if given[first[k]] < 0 else cells.label(column.iloc[first[k]]) for k in shared
    }
    # Ties go by name, so that the order of the rows changes nothing.
    common = sorted(shared, key=lambda k: (-sizes[k], labels[k].casefold()))[:MOST_CATEGORIES]
    rare = len(sizes) - len(common)
    if len(sizes) < 2 or not common:
        why = "is constant" if len(sizes) < 2 else "is different text in every row"
        return [], f"Left out the covariate {name!r}, which {why}."

    indicators = dict(encoding.indicators(f"{name} = ", codes, {k: labels[k] for k in common}))
    note = f"The covariate {name!r} has {counted(len(sizes), 'category', 'categories')}"
    if (missing := (given < 0).sum()) > 0:
        note += f", one of them for the {counted(missing, 'row')} where it is missing"
    if rare:
        indicators[f"{name} is rare"] = ~np.isin(codes, common)
    note += f"; the {rare:,} rarest count as one." if rare > 1 else "."
    return list(indicators.items()), note
