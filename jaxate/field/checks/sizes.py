"""Signs that rows are not what `count`, `trials`, `per` or `sd` takes them for.

| A row is                | Sign                                              | Option          |
|-------------------------|---------------------------------------------------|-----------------|
| one unit's own total    | rates that scatter more than `trials` allows      | `per`           |
| a mean of many units    | outcomes that `count` takes for exact never recur | `sd`            |
| a randomised cluster    | groups of one arm, whose means are far apart      | `unit`          |
| a total so far          | sizes and sums that only grow                     | keep the last   |
"""

import contextlib
import re
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxate.field.checks import hints
from jaxate.field.checks.summaries import is_period
from jaxate.field.fit import Groups, within
from jaxate.logs.columns import first_rows, groups
from jaxate.logs.log import Log, crossed_groups
from jaxate.tables import cells
from jaxate.tables.cells import option

# Names of columns, as `hints.spaced_name` spells them.
_SD = r"(.* )?(sd|std|stdev|stddev|std dev|standard deviation)( .*)?"
_NO_SD = r"(.* )?(se|sem|stderr|std ?err\w*|standard error|var|variance|ci|moe)( .*)?"
_SO_FAR = r".*\b(cum\w*|running|to date|so far|[ym]td)\b.*"
_MEAN = r"(.* )?(mean|avg|average)( .*)?"


def misread(log: Log) -> str | None:
    """A warning if the rows are not what `count`, `trials` or `per` takes them for."""
    roles = log.excerpt.roles
    if "unit" in roles or (log.count is None and "per" not in roles) or not log.seen.any():
        return None
    if "sd" in roles and hints.is_named(log.excerpt.column(roles["sd"][0]), _NO_SD):
        return (
            f"`sd` must be the standard deviation of a row's units, and {roles['sd'][0]!r} is "
            "named like something else. Multiply a standard error by the root of the row's "
            "count, or take the root of a variance."
        )
    known = log.known()
    rows, arms = _as_rows(known), Groups.by_arm(known, known.outcome)
    # One unit's variance in each arm, where the rows show it.
    spread = arms.squares / np.maximum(arms.size, 1) if roles.keys() & {"trials", "sd"} else None
    if _are_running_totals(rows, spread):
        return (
            "In each arm the sizes and the sums only grow from row to row. If they are running "
            "totals, adding them up counts each unit many times: keep only each arm's last row."
        )
    if "trials" in roles and spread is not None and (excess := _excess_scatter(rows, spread)):
        name = roles["trials"][0]
        return (
            f"The rows' rates scatter {excess:.3g} times as much as independent trials would, so "
            f"the intervals may be too narrow. If a row is one user or cluster, give "
            f"{option('per', name)} in place of `trials`. If it is a period, give that in `strata`."
        )
    if "count" not in roles or "per" in roles:
        return None
    return _whole_groups(known, rows) or (None if "sd" in roles else _means(rows))


def _as_rows(log: Log) -> Log:
    """The log with an entry for each row, which has the row's size as `count` and its mean."""
    if "per" in log.excerpt.roles:
        names = (log.excerpt.roles[role][0] for role in ("outcome", "per"))
        with contextlib.suppress(ValueError):  # Labels are no totals.
            columns = (cells.numbers(log.excerpt.column(n), log.excerpt.decimal) for n in names)
            top, size = map(np.nan_to_num, columns)
            return replace(log, outcome=top / np.where(size > 0, size, 1), count=size)
        return replace(log, count=log.counts)
    row = pd.factorize(log.positions)[0]
    size, mean, _ = Groups.of(row, row.max() + 1, log.outcome, log.count)
    return replace(log.take(first_rows(row)), outcome=mean, count=size)


def _categories(rows: Log) -> list[np.ndarray]:
    """The groups of the strata, the time and each unused column, where rows share them."""
    timed = map(rows.excerpt.column, rows.excerpt.roles.get("time", []))
    columns = filter(hints.can_group, [*timed, *rows.excerpt.unused()])
    found = [pd.factorize(groups(column))[0] for column in columns]
    found += [] if rows.strata is None else [rows.strata]
    return [group for group in found if 0 < group.max() < 0.6 * len(group)]


def _scatter(rows: Log, periods: np.ndarray, spread: np.ndarray) -> tuple[float, float]:
    """The means' variance within arms and `periods` over what `spread` implies, and its degrees."""
    size = rows.counts
    residuals = within(replace(rows, strata=periods), rows.outcome)
    variance = size * spread[rows.arm]
    # A row's residual is small where the row is much of its own period or arm.
    free = 1 - size / np.bincount(rows.arm, size)[rows.arm]
    if periods.any():
        free *= 1 - size / np.bincount(periods, size)[periods]
    if (expected := variance @ free) <= 0:
        return 0.0, 1.0
    degrees = expected**2 / ((variance**2 + variance / 2) @ free)
    return float(((size * residuals) ** 2).sum() / expected), float(degrees)


def _excess_scatter(rows: Log, spread: np.ndarray) -> float | None:
    """The `_scatter`, if it is too large for chance and no column of periods accounts for it."""
    rows = hints.sample(rows)
    categories, none = _categories(rows), np.zeros(len(rows.arm), int)
    crossed = [crossed_groups(categories)] if len(categories) > 1 else []
    found = []
    for periods in none, *categories, *crossed:
        if periods.max() < 0.6 * len(periods):
            scatter, degrees = _scatter(rows, periods, spread)
            if scatter < 1.1 or chdtrc(degrees, scatter * degrees) > 0.01:
                return None
            found.append(scatter)
    return min(found)


def _are_running_totals(rows: Log, spread: np.ndarray | None) -> bool:
    """Whether each arm's sizes and sums only grow, overall or within some category."""
    if len(rows.arm) > hints.SAMPLE:
        return False
    times = next((values for _, values in hints.times(rows)), np.arange(len(rows.arm)))
    for category in np.zeros(len(rows.arm), int), *_categories(rows):
        series = category * len(rows.labels) + rows.arm
        order = np.lexsort([times, series])
        if any(_only_grow(rows.take(way), series[way], spread) for way in (order, order[::-1])):
            return True
    return False


def _only_grow(rows: Log, series: np.ndarray, spread: np.ndarray | None) -> bool:
    """Whether each row seems to hold all that the row before it in its `series` does, and more."""
    later = np.flatnonzero(series[1:] == series[:-1]) + 1
    size, total = rows.counts, rows.counts * rows.outcome
    added, gained = size[later] - size[later - 1], total[later] - total[later - 1]
    if len(later) < max(2, 0.5 * len(series)) or added.min() < 0 or (added > 0).mean() <= 0.5:
        return False
    if gained.min() < -1e-6 and "sd" not in rows.excerpt.roles:  # Amounts may be negative.
        return False
    if any(
        re.match(_SO_FAR, hints.spaced_name(rows.excerpt.column(names[0])))
        for names in rows.excerpt.roles.values()
    ):
        return True
    if len(later) < max(4, 0.6 * len(series)) or added.sum() < 0.25 * size[later - 1].max():
        return False
    # A total's k-th step adds about 1/k to it, or 2/k as traffic grows. More is a ramp, or
    # segments that are sorted by size.
    step = pd.Series(series).groupby(series).cumcount().to_numpy()
    last = step[later] == step.max()
    if added[last].sum() > 2.1 / step.max() * size[later - 1][last].sum():
        return False
    if spread is None:
        return True
    # Where traffic grows and the rows are apart, their differences are too noisy to be new units.
    steps = replace(rows.take(later), outcome=gained / np.maximum(added, 1), count=added)
    scatter = _scatter(steps.where(added > 0), step[later][added > 0], spread)[0]
    return scatter < _scatter(rows, step, spread)[0] + 2


def _whole_groups(log: Log, rows: Log) -> str | None:
    """A warning if some column's groups each have one arm, and differ more than their units."""
    shared = [*_categories(rows), *(values for _, values in hints.times(rows))]
    if log.strata is not None or any(is_period(rows, values) for values in shared):
        return None
    arms = Groups.by_arm(log, log.outcome)
    for column in filter(hints.can_group, log.excerpt.unused()):
        group = groups(column)
        first, counts = first_rows(group + 1), column.dtype.kind in "iuf"
        if group.min() < 0 or (
            counts and np.ptp(column) > 3 * group.max() and not hints.is_named(column, hints.ID)
        ):
            continue
        leaders, found = (
            log.arm[first[1:]],
            Groups.of(group, group.max() + 1, log.outcome, log.count),
        )
        if (log.arm != leaders[group]).any() or np.bincount(leaders).min() < 3:
            continue
        between = found.size @ (found.mean - arms.mean[leaders]) ** 2
        if (
            chdtrc(
                len(leaders) - len(log.labels),
                between * arms.size.sum() / max(arms.squares.sum(), 1e-300),
            )
            < 0.01
        ):
            without = " in place of `sd`" if "sd" in log.excerpt.roles else ""
            return (
                f"Each {column.name!r} has one arm, and they differ by more than chance. If they "
                "were assigned whole, the intervals are too narrow: give "
                f"{option('unit', column.name)}{without}."
            )
    return None


def _means(rows: Log) -> str | None:
    """A warning if each row's outcome seems to be its units' mean, not the value of every one."""
    spreads = [column.name for column in rows.excerpt.unused() if hints.is_named(column, _SD)]
    named = hints.is_named(rows.excerpt.column(rows.excerpt.roles["outcome"][0]), _MEAN)
    # A value that many units have had will be in another row too. A mean seldom is, and a period
    # that has just one row for each arm cannot list all of its values.
    common = rows.counts >= 5
    recurs = pd.Series(rows.outcome).duplicated(keep=False).to_numpy()
    lone = common.mean() > 0.5 and recurs[common].mean() < 0.5
    periodic = common.mean() > 0.5 and any(is_period(rows, t) for _, t in hints.times(rows))
    if rows.binary or not (spreads or named or lone or periodic):
        return None
    give = (
        option("sd", spreads[0]) if spreads else "the column of their standard deviations in `sd`"
    )
    return (
        "Each row's outcome seems to be a mean, but all of the row's units are taken to have had "
        f"just that outcome, which makes the intervals far too narrow. If so, give {give}."
    )
