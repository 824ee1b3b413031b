"""Covariates as a matrix: a number is one column, and a category is an indicator for each level.

Which levels get one, and what becomes of a gap, is for the caller to say. A problem takes its table
as it is and refuses gaps; a real log has its gaps filled and its rare levels pooled.
"""

from collections.abc import Mapping, Sequence

import numpy as np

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
