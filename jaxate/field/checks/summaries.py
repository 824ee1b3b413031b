"""Signs that a row sums up many outcomes, although it is taken for one unit.

| A row is                | Sign                                              | Option          |
|-------------------------|---------------------------------------------------|-----------------|
| a tally of like units   | a column of sizes, and no two rows alike          | `count`         |
| a total over many units | a column of sizes that hold the outcomes          | `trials`        |
"""

import contextlib
import re

import numpy as np
import pandas as pd

from jaxate.field.checks import hints
from jaxate.logs.columns import groups
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.cells import option

# Names of columns, as `hints.spaced_name` spells them.
_NUMBER_OF = r"((n|num|number of|no of|total|unique|daily) ?)?"
_CROWD = rf"{_NUMBER_OF}(({hints.PEOPLE}|trial)s|people|sample size)|({hints.PEOPLE}) count"
_COUNT = rf"{_CROWD}|counts?|cnt|n|freq|frequency|total|weight|cases"
_TRIALS = (
    rf"{_NUMBER_OF}(impressions|sessions|visits|views|sent|sends|delivered|exposures|exposed)"
    r"|n|total|count|size|traffic"
)
_MANY = 20  # Units in a typical row, from which it is hardly one person's.


def unnoticed(log: Log, ids: list[pd.Series]) -> str | None:
    """A warning if some column seems to say how many units each row stands for."""
    if any(column.is_unique for column in ids if hints.spaced_name(column) != "id"):
        return None  # Each row has a person of its own. A bare "id" may only number the rows.
    for column in log.excerpt.unused():
        if (size := _sizes(column, log.excerpt.decimal)) is None:
            continue
        if _is_tally(log, column, size):
            return (
                f"The column {column.name!r} seems to count the units in each row, but "
                f"each row is taken as one unit. If so, give {option('count', column.name)}."
            )
        if _is_total(log, column, size):
            return (
                f"Each row seems to be a total over the units in {column.name!r}, but is taken as "
                f"one unit. If the outcome is their number of successes, give "
                f"{option('trials', column.name)}; if it is their mean, give "
                f"{option('count', column.name)} and `sd`. If a row is indeed one unit, "
                f"{option('per', column.name)} compares the rates."
            )
    return None


def _sizes(column: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The column's values, if they could be numbers of units."""
    if hints.is_named(column, hints.TIME) or hints.is_named(column, hints.ID):
        return None
    if column.dtype.kind == "O" and not re.fullmatch(r"[\d., ]+", str(column.iloc[0])):
        return None
    with contextlib.suppress(ValueError, TypeError):
        size = cells.numbers(column, decimal)
        if size.min() >= 0 and size.max() > 1 and (size % 1 == 0).all():
            return size
    return None


def _is_tally(log: Log, column: pd.Series, size: np.ndarray) -> bool:
    """Whether outcomes repeat, but no two rows are alike in arm, outcome and categories."""
    named, rows = hints.is_named(column, _COUNT), len(log.arm)
    if not named and (np.median(size) < _MANY or rows > 40):
        return False
    keys = pd.DataFrame({"arm": log.arm, "outcome": log.outcome})
    if (outcomes := keys["outcome"].nunique()) > 0.75 * rows:
        return False
    if not keys.duplicated().any():
        return named or rows == len(log.labels) * outcomes
    for position, other in enumerate(filter(hints.can_group, log.excerpt.unused())):
        if other.name != column.name and other.nunique() <= rows / 2:
            keys[position] = groups(other)
    if log.strata is not None:
        keys["stratum"] = log.strata
    # Enough columns tell any rows apart. A tally lists several outcomes for each kind of unit.
    kinds = len(keys.drop(columns="outcome").drop_duplicates())
    return named and kinds <= 0.6 * rows and not keys.duplicated().any()


def _is_total(log: Log, column: pd.Series, size: np.ndarray) -> bool:
    """Whether each outcome seems to be a sum over as many units as the column says."""
    outcome, typical = np.nan_to_num(log.outcome), np.median(size)
    like_successes = not log.binary and bool((outcome % 1 == 0).all() and (outcome <= size).all())
    if hints.is_named(column, _CROWD):
        return like_successes or typical >= _MANY
    if not like_successes or typical < _MANY or outcome.min() < 0:
        return False
    # One user may well have twenty sessions, but hardly a hundred.
    if hints.is_named(column, _TRIALS) and (typical >= 100 or log.sizes.max() == 1):
        return True
    return any(is_period(log, values) for _, values in hints.times(log))


def is_period(log: Log, times: np.ndarray) -> bool:
    """Whether the arms share these times, and have at most one row at each."""
    keys = pd.DataFrame({"arm": log.arm, "time": times})
    return keys["time"].nunique() <= 0.6 * len(keys) and not keys.duplicated().any()
