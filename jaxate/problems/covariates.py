"""A table's covariates as numbers, checked."""

from typing import Any

import numpy as np

from jaxate.core import checks, encoding
from jaxate.core.setup import MAX_COVARIATES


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
    columns: list[encoding.Named] = []
    for name in frame.columns:
        values = np.asarray(frame[name])
        if values.dtype.kind in "biufmM" and not encoding.is_categorical(frame[name]):
            dated = values.dtype.kind in "mM"
            values = (values - values[0]) / np.timedelta64(1, "D") if dated else values
            columns.append((str(name), values))
            continue
        labels = values.astype(str)
        if (blank := np.isin(labels, ["nan", "None", "<NA>"]) & (labels != values)).any():
            raise _missing(name, blank.argmax())
        levels, codes = np.unique(labels, return_inverse=True)
        _check_width(len(columns) + len(levels) - 1)
        marked = encoding.indicators(f"{name}=", codes, dict(enumerate(levels)))
        columns += marked or [(f"{name}={level}", codes == 0) for level in levels]
    if not columns:
        raise ValueError("covariates must have at least one column")
    table, names = encoding.as_matrix(columns, len(frame))
    return table, tuple(names)


def _check_width(columns: int) -> None:
    advice = "; each category counts as a column, so keep those that predict the outcome best"
    checks.whole("the number of covariates", columns, most=MAX_COVARIATES, advice=advice)


def _missing(name: Any, row: Any) -> ValueError:
    return ValueError(
        f"covariates must not be NaN or infinite, but column {name!r} is so in row {row}; "
        "fill the gaps, with the column's mean for example, or leave those rows out"
    )
