"""Several questions of one experiment: its segments, and p-values that allow for them all."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from jaxate.field.analysis.result import Analyses, Analysis, changed
from jaxate.field.checks import splits
from jaxate.logs.columns import first_rows, groups
from jaxate.logs.labels import natural
from jaxate.logs.log import Log
from jaxate.logs.probabilities import steadied
from jaxate.logs.units import unit_numbers
from jaxate.tables import cells
from jaxate.tables.cells import counted

_MOST_SEGMENTS = 100
_SMALL = 20  # Units in an arm, below which a segment's standard error is itself rough.


def each(
    answer: Callable[[Log], Analysis], outcomes: Iterable[Log], by: Any, units: list[Any]
) -> Analyses:
    """The `answer` for the rows of each outcome, in each segment if `by` names their column."""
    results, warnings, failure = [], [], None
    for rows in outcomes:
        outcome = str(rows.excerpt.roles["outcome"][0])
        for segment, part in [(None, rows)] if by is None else _segments(rows, by):
            try:
                results.append(changed(answer(part), outcome=outcome, segment=segment))
            except ValueError as error:
                failure = error
                if by is None:
                    raise ValueError(f"for {outcome!r}, {error}") from error
                warnings.append(f"Left out the segment {segment!r} of {outcome!r}: {error}.")
        if not results or results[-1].outcome != outcome:
            raise ValueError(f"no segment of {outcome!r} can be analysed: {failure}") from failure
    if by is not None and units:
        warnings += _straddlers(rows, by, units)
    return _together(results, by, warnings)


def _segments(rows: Log, by: Any) -> Iterator[tuple[str, Log]]:
    """Each value of this column, with its rows. Being missing is a value too."""
    rows.excerpt.use(by, "by")
    column = replace(rows.excerpt, rows=None).column(by)
    segment = groups(column, ignore_case=True) + 1
    first = first_rows(segment)
    if len(found := np.unique(segment[rows.positions])) > _MOST_SEGMENTS:
        raise ValueError(
            f"`by` is {by!r}, which has {len(found):,} values, and at most {_MOST_SEGMENTS} "
            "segments can be compared; put its values into a few groups first"
        )
    if splits.is_in_blocks(rows):  # A part of the blocks would not be known for blocks.
        rows = replace(rows, chances=None, propensity=None, whole=None)

    def part(log: Log, k: int) -> Log:
        return steadied(log.where(segment[log.positions] == k))

    names = {k: cells.label(column.iloc[first[k]]) if k else "missing" for k in found}
    for k in sorted(names, key=lambda k: (k == 0, natural(names[k].casefold()))):
        yield names[k], replace(part(rows, k), whole=rows.whole and part(rows.whole, k))


def _straddlers(rows: Log, by: Any, units: list[Any]) -> list[str]:
    """A warning if some units have rows in more than one segment."""
    unit, segment = unit_numbers(rows, units), groups(rows.excerpt.column(by), ignore_case=True)
    unit, segment = unit[unit >= 0], segment[unit >= 0]
    if not (count := len(np.unique(unit[segment != segment[first_rows(unit)][unit]]))):
        return []
    return [
        f"For {counted(count, 'unit')} the rows are in more than one segment. They count in each, "
        f"which biases the effects if the treatment can change {by!r}. The test that segments "
        "differ takes them to share no units."
    ]


def _together(results: list[Analysis], by: Any, warnings: list[str]) -> Analyses:
    """The analyses as one answer, with adjusted p-values and the tests that segments differ."""
    adjusted = holm([result.comparisons["p_value"].to_numpy() for result in results])
    results = [
        changed(
            one,
            adjusted_p_value=float(p[0]),
            comparisons=one.comparisons.assign(adjusted_p_value=p),
        )
        for one, p in zip(results, adjusted, strict=True)
    ]
    tables = [one.comparisons.assign(outcome=one.outcome, segment=one.segment) for one in results]
    table = pd.concat(tables, ignore_index=True)
    table = table[["outcome", "segment", *table.columns[:-2]]]
    differences, alpha = _differences(table), results[0].alpha
    small = any(one.arms["units"].min() < _SMALL for one in results)
    if small and (differences["adjusted_p_value"] < alpha).any():
        warnings.append(
            f"Some segments have under {_SMALL} units in an arm, so the test that they differ "
            "rejects too easily."
        )
    return Analyses(results, table, differences, by, alpha, warnings)


def holm(families: list[np.ndarray]) -> list[np.ndarray]:
    """Holm's adjustment across families, whose p-values already hold jointly within each.

    A family shares the level with the others until all of its own hypotheses are rejected.

    Examples:
        >>> holm([np.array([0.04]), np.array([0.01])])
        [array([0.04]), array([0.02])]
    """
    p = np.concatenate(families)
    order, largest = np.argsort(p), np.array([family.max() for family in families])
    still_open = (largest >= p[order, None]).sum(axis=1)
    p[order] = np.minimum(np.maximum.accumulate(p[order] * still_open), 1)
    return np.split(p, np.cumsum([len(family) for family in families])[:-1])


def _differences(table: pd.DataFrame) -> pd.DataFrame:
    """Cochran's Q for each outcome and treatment, over the segments that have a standard error."""
    known = table[table["standard_error"].between(0, np.inf, inclusive="neither")]
    rows = []
    for (outcome, treatment), parts in known.groupby(["outcome", "treatment"], sort=False):
        if degrees := len(parts) - 1:
            effects, weights = parts["estimate"], parts["standard_error"] ** -2
            q = weights @ (effects - np.average(effects, weights=weights)) ** 2
            rows.append((outcome, treatment, q, degrees, chdtrc(degrees, q)))
    tests = pd.DataFrame(rows, columns=["outcome", "treatment", "q", "degrees", "p_value"])
    adjusted = holm([np.array([row[-1]]) for row in rows]) if rows else []
    return tests.assign(adjusted_p_value=np.ravel(adjusted))
