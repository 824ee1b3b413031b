"""A table's covariates as numbers, checked."""

from typing import Any

import numpy as np

from jaxate.core import checks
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
    """A column of text or categories becomes an indicator for each of its values but the first."""
    columns = []
    for name in frame.columns:
        values = np.asarray(frame[name])
        if values.dtype.kind in "biufmM" and "categor" not in str(frame[name].dtype).lower():
            dated = values.dtype.kind in "mM"
            columns.append(
                (str(name), (values - values[0]) / np.timedelta64(1, "D") if dated else values)
            )
            continue
        labels = values.astype(str)
        if (blank := np.isin(labels, ["nan", "None", "<NA>"]) & (labels != values)).any():
            raise _missing(name, blank.argmax())
        levels = np.unique(labels)
        _check_width(len(columns) + len(levels) - 1)
        columns += [(f"{name}={level}", labels == level) for level in levels[len(levels) > 1 :]]
    if not columns:
        raise ValueError("covariates must have at least one column")
    names, values = zip(*columns, strict=True)
    return np.stack(values, axis=1), names


def _check_width(columns: int) -> None:
    advice = "; each category counts as a column, so keep those that predict the outcome best"
    checks.whole("the number of covariates", columns, most=MAX_COVARIATES, advice=advice)


def _missing(name: Any, row: Any) -> ValueError:
    return ValueError(
        f"covariates must not be NaN or infinite, but column {name!r} is so in row {row}; "
        "fill the gaps, with the column's mean for example, or leave those rows out"
    )
