"""Signs that a row is not a unit: repeated users, clusters, counts and totals."""

import contextlib
import math
import re

import numpy as np
import pandas as pd

from jaxate.field.checks import hints
from jaxate.logs.columns import first_rows, groups
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.remarks import option

_PEOPLE = (
    "user|customer|visitor|patient|subject|participant|member|account|client|person|student"
    "|respondent|player|recipient|subscriber|household|unit"
)
_PERSON = re.compile(
    rf"(.* )?({_PEOPLE})( ?(id|uuid|key|no|num|number|name|hash|pseudo id))?|e ?mail( address)?"
    r"|(device|cookie|anonymous|distinct) ?id|[up]?id|uuid|guid"
)
_NUMBER_OF = r"((n|num|number of|no of|total|unique|daily) ?)?"
_CROWD = rf"{_NUMBER_OF}(({_PEOPLE}|trial)s|people|sample size)|({_PEOPLE}) count"
_COUNT = re.compile(rf"{_CROWD}|counts?|cnt|n|freq|frequency|total|weight|cases")
_TRIALS = re.compile(
    rf"{_NUMBER_OF}(impressions|sessions|visits|views|sent|sends|delivered|exposures|exposed)"
    r"|n|total|count|size|traffic"
)


def not_units(log: Log) -> str | None:
    """A warning if rows seem to share a unit, or to stand for many."""
    if not len(log.arm):
        return None
    sample, roles = hints.sample(log), log.excerpt.roles.keys()
    columns = [column for column in sample.excerpt.unused() if _can_group(column)]
    people = [column for column in columns if _PERSON.fullmatch(hints.spaced_name(column))]
    if not roles & {"count", "trials", "unit"} and (totals := _totals(sample, people)):
        return totals
    if "unit" not in roles and log.count is None:
        for column in people:
            if repeats := _repeats(log, column):
                return repeats
    if log.count is None:
        for column in columns:
            if _is_cluster(sample, groups(column)):
                return (
                    f"Rows with the same {column.name!r} have the same arm. If whole groups were "
                    "assigned, or these are the same users, the intervals are too narrow: give "
                    f"{option('unit', column.name)}."
                )
    return None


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


def _can_group(column: pd.Series) -> bool:
    """Whether the column could hold ids or categories, as measurements with fractions cannot."""
    return column.dtype.kind != "f" or bool((column.dropna() % 1 == 0).all())


def _repeats(log: Log, sampled: pd.Series) -> str | None:
    if not sampled.dropna().duplicated().any():
        return None
    unit = groups(log.excerpt.column(sampled.name))
    rows, units = (unit >= 0).sum(), unit.max() + 1
    # A yes or no is no id, and a repeat in a hundred rows changes no interval to speak of.
    if units < 2 * len(log.labels) or rows - units < 0.01 * rows:
        return None
    return (
        f"The {rows:,} rows have only {units:,} values of {sampled.name!r}. Each row is taken as a "
        f"unit of its own, which makes the intervals too narrow: give "
        f"{option('unit', sampled.name)}."
    )


def _is_cluster(log: Log, group: np.ndarray) -> bool:
    """Whether rows of one group nearly always share their arm, and not just as its other name."""
    if (group < 0).mean() > 0.05:
        return False
    arm, group = log.arm[group >= 0], group[group >= 0]
    leaders = arm[first_rows(group)]
    repeats = len(group) - len(leaders)
    if np.bincount(leaders, minlength=len(log.labels)).min() < 3 or repeats < 0.001 * len(group):
        return False
    chance = ((log.sizes / log.sizes.sum()) ** 2).sum()
    expected, differing = repeats * (1 - chance), (arm != leaders[group]).sum()
    return (
        differing < 0.1 * expected
        and (repeats - differing) * -math.log(chance) > 12 + 4 * differing
    )


def _totals(log: Log, people: list[pd.Series]) -> str | None:
    if any(column.is_unique for column in people if hints.spaced_name(column) != "id"):
        return None
    outcome = np.nan_to_num(log.outcome)
    for column in log.excerpt.unused():
        name, size = hints.spaced_name(column), _sizes(column, log.excerpt.decimal)
        if size is None:
            continue
        if _is_tally(log, column, size):
            return (
                f"The column {column.name!r} seems to count the units in each row, but "
                f"each row is taken as one unit. If so, give {option('count', column.name)}."
            )
        holds = not log.binary and (outcome % 1 == 0).all() and (outcome <= size).all()
        large = np.median(size) >= 20 and holds and outcome.min() >= 0
        crowd = re.fullmatch(_CROWD, name) and (holds or np.median(size) >= 20)
        # One user may well have twenty sessions, but hardly a hundred.
        named = _TRIALS.fullmatch(name) and (np.median(size) >= 100 or log.sizes.max() == 1)
        if crowd or (large and (named or _one_row_a_period(log))):
            return (
                f"Each row seems to be a total over the units in {column.name!r}, but is taken as "
                f"one unit. If the outcome is their number of successes, give "
                f"{option('trials', column.name)}."
            )
    return None


def _sizes(column: pd.Series, decimal: str | None) -> np.ndarray | None:
    """The column, if it could be numbers of units."""
    if column.dtype.kind == "O" and not re.fullmatch(r"[\d., ]+", str(column.iloc[0])):
        return None
    with contextlib.suppress(ValueError, TypeError):
        size = cells.numbers(column, decimal)
        timely = hints.is_time_name(column) or _PERSON.fullmatch(hints.spaced_name(column))
        if not timely and size.min() >= 0 and size.max() > 1 and (size % 1 == 0).all():
            return size
    return None


def _is_tally(log: Log, column: pd.Series, size: np.ndarray) -> bool:
    """Whether outcomes repeat, but no two rows are alike in arm, outcome and categories."""
    named, rows = _COUNT.fullmatch(hints.spaced_name(column)), len(log.arm)
    keys = pd.DataFrame({"arm": log.arm, "outcome": log.outcome})
    if (
        not (named or (np.median(size) >= 20 and rows <= 40))
        or keys["outcome"].nunique() > 0.75 * rows
    ):
        return False
    if not keys.duplicated().any():
        return bool(named or rows == len(log.labels) * keys["outcome"].nunique())
    for position, other in enumerate(filter(_can_group, log.excerpt.unused())):
        if other.name != column.name and other.nunique() <= rows / 2:
            keys[position] = groups(other)
    if log.strata is not None:
        keys["stratum"] = log.strata
    # Enough columns tell any rows apart. A tally lists several outcomes for each kind of unit.
    kinds = len(keys.drop(columns="outcome").drop_duplicates())
    return bool(named and kinds <= 0.6 * rows and not keys.duplicated().any())


def _one_row_a_period(log: Log) -> bool:
    def is_period(values: np.ndarray) -> bool:
        keys = pd.DataFrame({"arm": log.arm, "time": values})
        return keys["time"].nunique() <= 0.6 * len(keys) and not keys.duplicated().any()

    return any(is_period(values) for _, values in hints.times(log))
