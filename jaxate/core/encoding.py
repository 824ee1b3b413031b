"""Covariates as a matrix: a number is one column, and a category is an indicator for each level.

`as_numbers` takes a problem's table as it is, and refuses gaps. `logs/covariates.py` fills a real
log's gaps and pools its rare levels first.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from jaxate.core import checks

MAX_COVARIATES = 128  # A regression keeps the square of this many numbers for every run.

Named = tuple[str, np.ndarray]  # A column of the matrix, with its name.


def is_categorical(column: object) -> bool:
    """Whether a pandas or Polars column is declared to hold categories, which may be numbers."""
    return "categor" in str(getattr(column, "dtype", "")).lower()


def indicators(prefix: str, codes: np.ndarray, levels: Mapping[int, str]) -> list[Named]:
    """A column for each of the `levels` but the first, which marks the rows that have its code."""
    return [(f"{prefix}{label}", codes == code) for code, label in list(levels.items())[1:]]


def as_matrix(columns: Sequence[Named], rows: int) -> tuple[np.ndarray, list[str]]:
    """The columns side by side as floats, and their names."""
    if not columns:
        return np.empty((rows, 0)), []
    names, values = zip(*columns, strict=True)
    return np.stack(values, axis=1, dtype=float), list(names)


def as_numbers(covariates: Any, names: tuple[str, ...]) -> tuple[np.ndarray, tuple[str, ...]]:
    """An array of shape (row, column), with the columns' names if they have any."""
    if checks.is_traced(covariates):
        return covariates.reshape(len(covariates), -1), names
    if hasattr(covariates, "to_frame"):
        covariates = covariates.to_frame()
    if hasattr(covariates, "columns"):
        covariates, names = _from_frame(covariates)
    table = np.asarray(covariates)
    if table.ndim not in (1, 2) or not table.size or table.dtype.kind not in "biuf":
        raise ValueError(
            "covariates must be a DataFrame, or numbers of shape (rows, columns), "
            f"got {table.dtype} of shape {table.shape}"
        )
    table = table.reshape(len(table), -1).astype(float)
    _check_width(table.shape[1])
    if names and len(names) != table.shape[1]:
        raise ValueError(f"covariate_names must have {table.shape[1]} names, got {len(names)}")
    if not np.isfinite(table).all():
        row, place = np.argwhere(~np.isfinite(table))[0]
        raise _missing(names[place] if names else int(place), row)
    table.flags.writeable = False
    return table, names


def _from_frame(frame: Any) -> tuple[np.ndarray, tuple[str, ...]]:
    """A frame's numbers and names. Text or categories become indicators, and dates become days."""
    columns: list[Named] = []
    for name in frame.columns:
        values = np.asarray(frame[name])
        if values.dtype.kind in "biufmM" and not is_categorical(frame[name]):
            dated = values.dtype.kind in "mM"
            values = (values - values[0]) / np.timedelta64(1, "D") if dated else values
            columns.append((str(name), values))
            continue
        labels = values.astype(str)
        if (blank := np.isin(labels, ["nan", "None", "<NA>"]) & (labels != values)).any():
            raise _missing(name, blank.argmax())
        levels, codes = np.unique(labels, return_inverse=True)
        _check_width(len(columns) + len(levels) - 1)
        marked = indicators(f"{name}=", codes, dict(enumerate(levels)))
        columns += marked or [(f"{name}={level}", codes == 0) for level in levels]
    if not columns:
        raise ValueError("covariates must have at least one column")
    table, names = as_matrix(columns, len(frame))
    return table, tuple(names)


def _check_width(columns: int) -> None:
    advice = "; each category counts as a column, so keep those that predict the outcome best"
    checks.whole("the number of covariates", columns, most=MAX_COVARIATES, advice=advice)


def _missing(name: Any, row: Any) -> ValueError:
    return ValueError(
        f"covariates must not be NaN or infinite, but column {name!r} is so in row {row}; "
        "fill the gaps, with the column's mean for example, or leave those rows out"
    )
