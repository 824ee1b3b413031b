"""Signs that a row is not a unit, found in the columns that were given no role.

| A row is                 | Sign                                            | Option   |
|--------------------------|-------------------------------------------------|----------|
| a tally of like units    | a column of sizes, and no two rows alike        | `count`  |
| a total over many units  | a column of sizes that hold the outcomes        | `trials` |
| one visit of a person    | a column of ids that repeat                     | `unit`   |
| one member of a cluster  | a column whose groups each have one arm         | `unit`   |
| one of a matched set     | a column whose groups have each arm once        | `strata` |
"""

import contextlib
import math
import re

import numpy as np
import pandas as pd

from jaxate.field.checks import hints
from jaxate.logs.columns import first_rows, groups
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.cells import option

# Names of columns, as `hints.spaced_name` spells them.
_PEOPLE = (
    "user|customer|visitor|patient|subject|participant|member|account|client|person|student"
    "|respondent|player|recipient|subscriber|household|unit"
)
_ID = (
    rf"(.* )?({_PEOPLE})( ?(id|uuid|key|no|num|number|name|hash|pseudo id))?|e ?mail( address)?"
    r"|(device|cookie|anonymous|distinct) ?id|[up]?id|uuid|guid"
)
_NUMBER_OF = r"((n|num|number of|no of|total|unique|daily) ?)?"
_CROWD = rf"{_NUMBER_OF}(({_PEOPLE}|trial)s|people|sample size)|({_PEOPLE}) count"
_COUNT = rf"{_CROWD}|counts?|cnt|n|freq|frequency|total|weight|cases"
_TRIALS = (
    rf"{_NUMBER_OF}(impressions|sessions|visits|views|sent|sends|delivered|exposures|exposed)"
    r"|n|total|count|size|traffic"
)
_MANY = 20  # Units in a typical row, from which it is hardly one person's.


def not_units(log: Log) -> str | None:
    """A warning if rows seem to stand for many units, or to share one."""
    if not len(log.arm) or log.count is not None:
        return None
    sample = hints.sample(log)
    columns = list(filter(_can_group, sample.excerpt.unused()))
    if "unit" in log.excerpt.roles:
        return _clusters(sample, columns)
    ids = [column for column in columns if hints.is_named(column, _ID)]
    return _many_units(sample, ids) or _repeats(log, ids) or _clusters(sample, columns)


def pairs(log: Log) -> str | None:
    """A note if some column's groups have one row of each arm."""
    arms, rows = len(log.labels), len(log.arm)
    if log.strata is not None or log.count is not None or np.ptp(log.sizes) or rows < 4 * arms:
        return None
    for column in filter(_can_group, log.excerpt.unused()):
        if column.head(rows // 2 + arms).is_unique:  # Spares a long table's ids a closer look.
            continue
        group = groups(column)
        if group.min() == 0 and (np.bincount(group * arms + log.arm, minlength=rows) == 1).all():
            return (
                f"Each {column.name!r} has one row of each arm. If they were matched, give "
                f"{option('strata', column.name)}, which usually narrows the interval."
            )
    return None


def _many_units(log: Log, ids: list[pd.Series]) -> str | None:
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
                f"{option('trials', column.name)}."
            )
    return None


def _sizes(column: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The column's values, if they could be numbers of units."""
    if hints.is_named(column, hints.TIME) or hints.is_named(column, _ID):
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
    for position, other in enumerate(filter(_can_group, log.excerpt.unused())):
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
    return any(_is_period(log, values) for _, values in hints.times(log))


def _is_period(log: Log, times: np.ndarray) -> bool:
    """Whether the arms share these times, and have at most one row at each."""
    keys = pd.DataFrame({"arm": log.arm, "time": times})
    return keys["time"].nunique() <= 0.6 * len(keys) and not keys.duplicated().any()


def _repeats(log: Log, ids: list[pd.Series]) -> str | None:
    """A warning if a column of ids repeats. The `ids` are a sample, which spares a long table."""
    for name in (column.name for column in ids if column.dropna().duplicated().any()):
        unit = groups(log.excerpt.column(name))
        rows, units = (unit >= 0).sum(), unit.max() + 1
        # A yes or no is no id, and a repeat in a hundred rows changes no interval to speak of.
        if units >= 2 * len(log.labels) and rows - units >= 0.01 * rows:
            return (
                f"The {rows:,} rows have only {units:,} values of {name!r}. Each row is taken as a "
                f"unit of its own, which makes the intervals too narrow: give "
                f"{option('unit', name)}."
            )
    return None


def _clusters(log: Log, columns: list[pd.Series]) -> str | None:
    """A warning if the groups of one of these columns seem to have been assigned whole."""
    for column in columns:
        if _is_cluster(log, groups(column)):
            return (
                f"Rows with the same {column.name!r} have the same arm. If whole groups were "
                "assigned, or these are the same users, the intervals are too narrow: give "
                f"{option('unit', column.name)}."
            )
    return None


def _is_cluster(log: Log, group: np.ndarray) -> bool:
    """Return whether each group keeps to about one arm, and is not just a name for that arm."""
    if (group < 0).mean() > 0.05:
        return False
    arm, group = log.arm[group >= 0], group[group >= 0]
    leaders = arm[first_rows(group)]  # The arm of each group's first row.
    repeats = len(group) - len(leaders)
    if np.bincount(leaders, minlength=len(log.labels)).min() < 3 or repeats < 0.001 * len(group):
        return False
    chance = ((log.sizes / log.sizes.sum()) ** 2).sum()  # That two units share their arm.
    expected, differing = repeats * (1 - chance), (arm != leaders[group]).sum()
    evidence = (repeats - differing) * -math.log(chance)
    return differing < 0.1 * expected and evidence > 12 + 4 * differing


def _can_group(column: pd.Series) -> bool:
    """Whether the column could hold ids or categories, as measurements with fractions cannot."""
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())
