"""Whether the rows are in order of assignment, and whether the split changed along them."""

import math

import numpy as np
from scipy.special import chdtrc, gammaln

from jaxate.field.checks import hints
from jaxate.field.checks.splits import SURPRISE, crossed, observed_shares, surprise
from jaxate.logs.columns import groups
from jaxate.logs.log import Log
from jaxate.tables.cells import option

_PERIODS = 20  # A log is cut into at most so many, to see whether their splits differ.
_CHANCE = 1e-4  # The level of the tests here.
_PLACE = (  # Names of groups within which arms may have been assigned.
    r"(site|school|strat|stratum|strata|block|region|country|cent(er|re)|clinic|hospital|store"
    r"|village|district|market|city)( ?(id|no|code|name))?"
)


def split_change(log: Log, grouped: bool) -> str | None:
    """A warning if the split differs between periods or places that no option accounts for."""
    sample = hints.sample(log)
    for column, times in hints.times(sample):
        if _differs(sample, _periods(sample, times)):
            strata = option("strata", column.name)
            if column.nunique() > len(column) / 4:
                strata = "a column of periods in `strata`"
            return (
                f"The split changed with {column.name!r}, so a trend in the outcomes would pass "
                f"for an effect. Give each row's `probability`, or {strata} to compare within "
                "periods. If each period had just one arm, give a column of periods in `unit`."
            )
    for column in sample.excerpt.unused():
        if hints.is_named(column, _PLACE) and _differs(sample, groups(column) + 1):
            return (
                f"The split differs by {column.name!r}, so differences between those would pass "
                f"for an effect. Give {option('strata', column.name)} to compare within each."
            )
    if grouped or log.count is not None or not _differs_along_rows(log):
        return None
    return (
        "The split varies along the rows. If it changed over time, a trend in the outcomes would "
        "pass for an effect: give each row's `probability`, or a column of periods in `strata`."
    )


def is_grouped(log: Log) -> bool:
    """Whether the rows are sorted, or gathered by arm, rather than in order of assignment."""
    arms, units = len(log.labels), len(log.arm)
    switches = np.count_nonzero(log.arm[1:] != log.arm[:-1])
    if (switches < arms and log.sizes.min() >= 3) or is_sorted(log.outcome[log.seen]):
        return True
    # A split that changes explains some runs of one arm, so each stretch is judged by its own.
    table = _by_stretch(log)
    sizes = table.sum(axis=1)
    expected = (sizes - (table**2).sum(axis=1) / sizes).sum()
    return units > 20 and expected - switches > max(0.2 * expected, 4 * math.sqrt(expected))


def clustered(member: np.ndarray, p: np.ndarray) -> bool:
    """Whether being in an arm can be told from a unit's neighbour or position, beyond `p`."""
    residual = member - p
    residual -= residual.mean()
    position = np.linspace(-1, 1, len(p))
    neighbours = surprise(residual[1:], p[1:], residual[:-1])
    return max(neighbours, abs(surprise(residual, p, position))) > SURPRISE


def is_sorted(values: np.ndarray) -> bool:
    """Whether the values are in order, and chance would have put them so less than once in 10⁴."""
    if (values[1:] > values[:-1]).any() and (values[1:] < values[:-1]).any():
        return False
    ties = np.unique(values, return_counts=True)[1]
    return bool(gammaln(ties + 1).sum() - gammaln(len(values) + 1) < math.log(_CHANCE))


def _period_count(log: Log) -> int:
    return int(np.clip(log.sizes.sum() // (20 * len(log.labels)), 2, _PERIODS))


def _by_stretch(log: Log) -> np.ndarray:
    """The number of each arm's rows, in each of several equal stretches of the log."""
    stretches = np.array_split(log.arm, min(_period_count(log), len(log.arm)))
    return np.array([np.bincount(arm, minlength=len(log.labels)) for arm in stretches])


def _differs_along_rows(log: Log) -> bool:
    table = _by_stretch(log)
    if log.strata is not None:
        return _differs(log, np.repeat(np.arange(len(table)), table.sum(axis=1)))
    return _is_unlikely(table, np.outer(table.sum(axis=1), log.sizes / len(log.arm)))


def _periods(log: Log, times: np.ndarray) -> np.ndarray:
    distinct, periods = np.unique(times, return_inverse=True)
    if len(distinct) <= (count := _period_count(log)):
        return periods
    return np.searchsorted(np.sort(periods), periods) * count // len(periods)


def _differs(log: Log, group: np.ndarray) -> bool:
    """Whether some group lacks the split of its strata."""
    strata = np.zeros_like(group) if log.strata is None else log.strata
    if (group.max() + 1) * (strata.max() + 1) > 1e7:
        return False
    shares = observed_shares(log)
    expected = crossed(group, strata, len(shares), log.count) @ shares
    return _is_unlikely(crossed(group, log.arm, len(log.labels), log.count), expected)


def _is_unlikely(observed: np.ndarray, expected: np.ndarray) -> bool:
    """Whether Pearson's test rejects, on the cells that are large enough for it."""
    firm, shares = expected >= 5, expected / expected.sum()
    degrees = np.outer(1 - shares.sum(axis=1), 1 - shares.sum(axis=0))[firm].sum()
    statistic = ((observed - expected)[firm] ** 2 / expected[firm]).sum()
    return bool(chdtrc(max(degrees, 1), statistic) < _CHANCE)
