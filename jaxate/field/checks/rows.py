"""Signs that rows share a unit, found in the columns that were given no role.

| A row is                 | Sign                                                   | Option   |
|--------------------------|--------------------------------------------------------|----------|
| one visit of a person    | a column of ids that repeat                            | `unit`   |
| one member of a cluster  | a column, or several, whose groups each have one arm   | `unit`   |
| one of a matched set     | a column whose groups have each arm once               | `strata` |
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxate.field.checks import hints, sizes, summaries
from jaxate.logs.columns import first_rows, groups
from jaxate.logs.log import Log, crossed_groups
from jaxate.logs.units import unit_numbers
from jaxate.tables.cells import counted, option, plain

_TRIED = 4000  # The rows on which combinations of columns are tried.
_MOST_CROSSED = 10  # Columns.
_BASELINE = r"pre(.?(test|treatment))?|before|baseline|screening"


def not_units(log: Log) -> str | None:
    """A warning if rows seem to stand for many units, or to share one."""
    if not len(log.arm):
        return None
    if (doubt := sizes.misread(log)) or log.count is not None:
        return doubt
    sample = hints.sample(log)
    columns = list(filter(hints.can_group, sample.excerpt.unused()))
    if "unit" in log.excerpt.roles:
        return _clusters(sample, columns)
    ids = [column for column in columns if hints.is_named(column, hints.ID)]
    many = None if "per" in log.excerpt.roles else summaries.unnoticed(sample, ids)
    return many or _repeats(log, ids) or _clusters(sample, columns)


def pairs(log: Log) -> str | None:
    """A note if some column's groups have one row of each arm."""
    arms, rows = len(log.labels), len(log.arm)
    if log.strata is not None or log.count is not None or np.ptp(log.sizes) or rows < 4 * arms:
        return None
    for column in filter(hints.can_group, log.excerpt.unused()):
        if column.head(rows // 2 + arms).is_unique:  # Spares a long table's ids a closer look.
            continue
        group = groups(column)
        if group.min() == 0 and (np.bincount(group * arms + log.arm, minlength=rows) == 1).all():
            return (
                f"Each {column.name!r} has one row of each arm. If they were matched, give "
                f"{option('strata', column.name)}, which usually narrows the interval."
            )
    return None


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
    """A warning if the groups of some of these columns seem to have been assigned whole."""
    chance = ((log.sizes / log.sizes.sum()) ** 2).sum()  # That two units share their arm.
    alone = ([column.name] for column in columns if _is_cluster(log, groups(column), chance))
    if (names := next(itertools.chain(alone, _crossed_clusters(log, columns)), None)) is None:
        return None
    return (
        f"Rows with the same {' and '.join(map(repr, names))} have the same arm. If whole groups "
        "were assigned, or these are the same users, the intervals are too narrow: give "
        f"{option('unit', names if len(names) > 1 else names[0])}."
    )


def _crossed_clusters(log: Log, columns: list[pd.Series]) -> Iterator[list[Any]]:
    """The sets of two or three columns that together seem to name what was assigned."""
    log = hints.sample(log, _TRIED)
    found = {column.name: groups(log.excerpt.column(column.name)) for column in columns}
    chances = {name: _chance(log, group) for name, group in found.items() if group.max() > 0}
    loose = [name for name, chance in chances.items() if chance < 0.95][:_MOST_CROSSED]
    for size in 2, 3:
        for names in itertools.combinations(loose, size):
            # Together they must tell the arm far better than any one of them does.
            chance = max(chances[name] for name in names)
            if _is_cluster(log, crossed_groups([found[name] for name in names]), chance):
                yield list(names)


def _is_cluster(log: Log, group: np.ndarray, chance: float) -> bool:
    """Whether a group's rows share their arm far more than by `chance`, and it is no arm's name."""
    if (group < 0).mean() > 0.05:
        return False
    arm, group = log.arm[group >= 0], group[group >= 0]
    leaders = arm[first_rows(group)]
    repeats, differing = len(group) - len(leaders), (arm != leaders[group]).sum()
    if repeats < 0.001 * len(group) or differing >= 0.1 * repeats * (1 - chance):
        return False
    evidence = (repeats - differing) * -math.log(chance)
    fewest = int(np.bincount(leaders, minlength=len(log.labels)).min())
    return fewest >= 3 and bool(evidence > 12 + 4 * differing)


def _chance(log: Log, group: np.ndarray) -> float:
    """The chance that a row has the same arm as one that is drawn from its group."""
    cell = (group + 1) * len(log.labels) + log.arm
    return float(np.mean(np.bincount(cell)[cell] / np.bincount(group + 1)[group + 1]))


def last_rows(rows: Log, names: list[Any]) -> str | None:
    """A warning if the last of these units' rows may not hold their final outcomes."""
    unit = unit_numbers(rows, names)
    final = np.zeros(len(unit), bool)
    final[pd.Series(unit).drop_duplicates(keep="last").index] = True
    for column in (c for c in rows.excerpt.unused() if c.dtype.kind == "O"):
        labels = column.iloc[np.flatnonzero(final)[:_TRIED]].map(plain)
        if labels.str.fullmatch(_BASELINE).mean() > 0.25:
            return (
                f"By {column.name!r}, the last row of many units is from before the treatment. "
                "Sort the rows by visit, or give a column that numbers them in `time`."
            )
    for column, times in hints.times(rows):
        by_unit = pd.Series(times[unit >= 0]).groupby(unit[unit >= 0])
        ends = by_unit.last()
        if (ends < by_unit.max()).any() and "time" not in rows.excerpt.roles:
            return (
                f"By {column.name!r}, a unit's last row in the file is not always its latest. "
                f"Give {option('time', column.name)}."
            )
        # Where most units end at the same visit, the others have dropped out.
        if 0 < (early := ends < ends.max()).mean() < 0.5:
            return (
                f"For {counted(early.sum(), 'unit')} the rows end at an earlier {column.name!r} "
                "than for the rest, so an earlier outcome is taken for the final one. To count "
                "those as missing, add their final rows with a blank outcome."
            )
    return None
