"""Outcomes as numbers. If it is not plain which label is a success, the user is asked."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxate.tables import cells
from jaxate.tables.labels import Labels, negates


def outcomes(column: pd.Series, success: Any, decimal: str | None) -> tuple[np.ndarray, str | None]:
    """The outcomes as numbers and, if they were labels, the one that counts as 1."""
    if success is None:
        try:
            return cells.numbers(column, decimal), None
        except ValueError:
            labels = _outcome_labels(column, None)
            numeric = any(re.search(r"\d|^-?inf(inity)?$", key) for key in labels.keys)
            if numeric or len(labels.keys) > 2:
                raise
        a, b = (*labels.keys, "")[:2]
        if not (negates(a, b) or negates(b, a)):
            raise ValueError(f"{labels}; say which counts as 1 with `success`")
        success = b if negates(a, b) else a
    labels = _outcome_labels(column, cells.plain(success))
    key = labels.key(success)
    if len({*labels.keys, key}) > 2:
        raise ValueError(f"`success` is {success!r}, so one other outcome is allowed, but {labels}")
    return np.where(labels.codes < 0, np.nan, labels.rows(key)), labels.name(key)


def _outcome_labels(column: pd.Series, success: str | None) -> Labels:
    """Beside one label, as in purchase/none, "none" is the other. Beside two it is missing."""
    missing = {key for key in cells.MISSING | {"pending"} if key != success}
    labels = Labels.of(column, missing)
    return Labels.of(column, missing | {"none"}) if len(labels.keys) > 2 else labels
