"""How a table's rows become one number for each unit.

| A row is                 | Said with         | It becomes                                     |
|--------------------------|-------------------|------------------------------------------------|
| a tally of like units    | `count`           | one entry with that count                      |
| successes among units    | `trials`          | an entry of 1s and an entry of 0s              |
| a mean of units          | `count` and `sd`  | two entries with just that mean and spread     |
| a part of a unit         | `unit`, `combine` | one entry, with the unit's other rows          |
| a ratio's top and bottom | `per`             | a number whose mean is the arm's ratio         |

So no method of analysis needs to know what a row was.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.logs.columns import first_rows, groups
from jaxate.logs.log import Log, crossed_groups, is_binary
from jaxate.logs.schema import Schema
from jaxate.tables import cells
from jaxate.tables.cells import counted, option

_COMBINED = {
    "mean": "the mean of its rows as its outcome",
    "sum": "the sum of its rows as its outcome",
    "last": "its last row's outcome",
    "any": "an outcome of 1 if any of its rows is not 0",
}
_OTHER_WAYS = (
    f"For each unit's total give {option('combine', 'sum')}, for whether it has any "
    f"{option('combine', 'any')}, and for its latest value `time` with {option('combine', 'last')}."
)


def as_units(rows: Log, schema: Schema, running: bool = False) -> Log:
    """The units that these rows hold. In a `running` experiment, those without an outcome count."""
    log, unit = rows, None
    if schema.count is not None:
        log = _from_counts(log, schema.count)
    if schema.sd is not None:
        log = _from_means(log, schema.sd)
    if schema.trials is not None:
        log = _from_trials(log, schema.trials)
    if names := schema.names("unit"):
        log, unit = _whole_units(log, names)
    parts = [log.outcome]
    if schema.per is not None:
        log, parts = _with_denominators(log, schema)
    if unit is not None:
        log, parts = _merged(log, unit, parts, schema)
    if schema.per is not None:
        log = _as_ratio(log, parts[1], schema.per)
    if log.missing:
        noun = "row" if unit is None and log.count is None else "unit"
        fate, which = "Counted as assigned" if running else "Left out", counted(log.missing, noun)
        log = log.noting(f"{fate} {which} whose outcome is missing or pending.")
    log = log.noting(*dict.fromkeys(log.excerpt.notes))
    log = log.warning(*dict.fromkeys(log.excerpt.warnings))
    return log if rows.whole is None else replace(log, whole=as_units(rows.whole, schema))


def check_options(schema: Schema) -> None:
    """Refuse the options that have no meaning together."""
    if schema.combine not in (None, *_COMBINED):
        raise ValueError(
            f"`combine` must be 'mean', 'sum', 'last' or 'any', got {schema.combine!r}"
        )
    for one, other, why in [
        ("count", "trials", "each says how many units a row stands for"),
        ("per", "trials", "`per` is for a row that is one unit, and `trials` for a row of many"),
        ("per", "sd", "a ratio's variance needs each unit's own two numbers"),
        ("unit", "sd", "a unit's outcome does not depend on the spread within its rows"),
    ]:
        if schema.names(one) and schema.names(other):
            raise ValueError(f"give `{one}` or `{other}`, not both: {why}")
    if schema.sd is not None and schema.count is None:
        raise ValueError("`sd` needs `count`, the number of units behind each row's mean")
    if schema.combine not in (None, "mean") and not schema.names("unit"):
        raise ValueError(
            "`combine` joins the rows of a unit, so it needs `unit` to say whose they are"
        )
    if schema.per is not None and schema.combine == "any":
        raise ValueError(
            f"`per` divides one sum by another, so {option('combine', 'any')} cannot apply"
        )


def _from_counts(log: Log, name: str) -> Log:
    """Take each row for as many units as this column says, all with the row's outcome."""
    count = _whole_numbers(log, name, "count")
    rows, units = counted(len(count), "row"), counted(count.sum(), "unit")
    note = f"By {name!r}, the {rows} stand for {units}."
    return replace(log, count=count).where(count > 0).noting(note)


def _from_trials(log: Log, name: str) -> Log:
    """Take each row's outcome for the successes among as many units as this column says."""
    trials, successes = _whole_numbers(log, name, "trials"), log.outcome
    possible = (successes >= 0) & (successes <= trials) & (successes == np.round(successes))
    if (bad := log.seen & ~possible).any():
        at = bad.argmax()
        raise ValueError(
            f"row {log.excerpt.row(at)}: with `trials` the outcome is a number of successes, from "
            f"0 to {trials[at]:,.0f} here, but it is {successes[at]:g}; a rate must be multiplied "
            "out, and an amount needs `per`, or its mean with `count` and `sd`"
        )
    successes = np.nan_to_num(successes)
    outcomes = np.where(log.seen, [[1.0], [0.0]], np.nan)
    note = f"The outcome is taken as successes among {counted(trials.sum(), 'unit')} in {name!r}."
    return replace(_split(log, outcomes, [successes, trials - successes]), binary=True).noting(note)


def _from_means(log: Log, name: str) -> Log:
    """Take each row's outcome for its units' mean, and this column for their standard deviation.

    Half of the units are put below the mean and half above it. Every method for a fixed split
    needs only means and sums of squares, which these have exactly.
    """
    column, count = log.excerpt.use(name, "sd"), log.counts
    sd = np.where((count > 1) & log.seen, cells.numbers(column, log.excerpt.decimal), 0)
    _require(sd >= 0, column, sd, "`sd` must be 0 or more")
    below = np.ceil(count / 2)
    above = count - below
    reach = sd * np.sqrt((count - 1) / count / np.maximum(below * above, 1))
    log = _split(log, [log.outcome - reach * above, log.outcome + reach * below], [below, above])
    note = f"Each row's outcome is its units' mean, and {name!r} their standard deviation."
    return replace(log, binary=False).noting(note)


def _split(log: Log, outcomes: Any, counts: Any) -> Log:
    """The log with two entries in place of each, which have these outcomes and counts."""
    outcome, count = np.column_stack(outcomes).ravel(), np.column_stack(counts).ravel()
    twice = log.take(np.repeat(np.arange(len(log.arm)), 2))
    return replace(twice, outcome=outcome, count=count).where(count > 0)


def unit_numbers(log: Log, names: list[Any]) -> np.ndarray:
    """Each entry's unit, from 0 up in order of appearance, or −1 where a part of it is missing."""
    columns = [log.excerpt.use(name, "unit") for name in names]
    for column in columns:
        if column.dtype.kind == "f" and column.abs().max() > 2**53:
            raise ValueError(
                f"the numbers in column {column.name!r} are so long that they lost digits when "
                "they were read, which could merge units; save them as text that starts with a "
                "letter"
            )
    return crossed_groups([groups(column) for column in columns])


def _whole_units(log: Log, names: list[Any]) -> tuple[Log, np.ndarray]:
    """The rows of the units that had one arm throughout, and each row's unit."""
    unit, name = unit_numbers(log, names), " and ".join(map(repr, names))
    if nameless := (unit < 0).sum():
        log = log.where(unit >= 0).warning(f"Left out {counted(nameless, 'row')} with no {name}.")
        unit = unit[unit >= 0]
    first = first_rows(unit)
    mixed = np.bincount(unit, log.arm != log.arm[first][unit]) > 0
    where = "both arms" if len(log.labels) == 2 else "more than one arm"
    advice = (
        f"If arms were assigned within each, give {option('strata', names[-1])} instead, or add "
        "the column of periods to `unit`"
    )
    if mixed.sum() > 0.9 * len(mixed):
        raise ValueError(
            f"{mixed.sum():,} of the {len(mixed):,} values of {name} are in {where}, so it is "
            f"not the `unit` that was randomised. {advice}"
        )
    if mixed.any():
        kept = ~mixed[unit]
        log = log.where(kept).warning(
            f"{mixed.sum():,} of the {len(mixed):,} units in {name} are in {where}. They are left "
            f"out, with their {counted((~kept).sum(), 'row')}, which may bias the effect, since "
            f"units with many rows are the likeliest to be among them. {advice}."
        )
        unit = pd.factorize(unit[kept])[0]
        first = first_rows(unit)
    if log.strata is not None and (bad := log.strata != log.strata[first][unit]).any():
        raise ValueError(
            f"row {log.excerpt.row(bad.argmax())} is in another stratum than the earlier rows of "
            f"its {name}; `strata` must hold whole units"
        )
    return log.noting(f"By {name} there are {counted(len(first), 'unit')}."), unit


def _merged(
    log: Log, unit: np.ndarray, parts: list[np.ndarray], schema: Schema
) -> tuple[Log, list[np.ndarray]]:
    """One entry for each unit, and each unit's value of the `parts`, of which one is its outcome.

    What was randomised then counts once, so the usual intervals hold even with few units.
    """
    first, how = first_rows(unit), schema.combine or "mean"
    how = "sum" if how == "mean" and schema.per is not None else how

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        origin = np.nan_to_num(values[first])  # So that equal values keep their exact mean.
        sums = np.bincount(unit, np.nan_to_num(values - origin[unit]) * weights, len(first))
        with np.errstate(invalid="ignore"):  # A unit with no outcome yet gets NaN.
            return origin + sums / np.bincount(unit, weights, len(first))

    def combined(values: np.ndarray) -> np.ndarray:
        if how == "mean":
            return mean(values, weights)
        terms = np.nan_to_num(values) * weights
        if how == "any":
            totals = np.bincount(unit, terms != 0, len(first)) > 0
        else:
            totals = np.bincount(unit, terms, len(first))
        known = np.bincount(unit, weights, len(first))
        return np.where(
            known > 0, totals / np.maximum(known, 1) if how == "last" else totals, np.nan
        )

    weights = log.counts * log.seen
    if how == "last":
        last = len(unit) - 1 - first_rows(unit[::-1])
        weights *= log.positions == log.positions[last][unit]
    parts = [combined(part) for part in parts]
    merged = replace(log.take(first), outcome=parts[0], count=None)
    if how != "mean":
        merged = replace(merged, binary=is_binary(merged.outcome))
    if log.covariates is not None and log.covariate_names:
        covariates = np.column_stack([mean(x, log.counts) for x in log.covariates.T])
        merged = replace(merged, covariates=covariates)
    skipped = 0 if how == "last" else (~log.seen & merged.seen[unit]).sum()
    unsaid = schema.combine is None and schema.per is None and len(first) < len(unit)
    return merged.noting(
        f"Each counts once, with {_COMBINED[how]}.",
        f"That skips {counted(skipped, 'row')} with no outcome." if skipped else None,
        _OTHER_WAYS if unsaid else None,
    ), parts


def _with_denominators(log: Log, schema: Schema) -> tuple[Log, list[np.ndarray]]:
    """The log, and its ratio's top and bottom. Without a bottom, an outcome is missing or 0."""
    column = log.excerpt.use(schema.per, "per")
    bottom = np.where(log.seen, cells.numbers(column, log.excerpt.decimal), 0)
    if schema.missing == "drop":
        log = replace(log, outcome=np.where(np.isnan(bottom), np.nan, log.outcome))
    excused = ~log.seen | ((log.outcome == 0) & (schema.missing == "zero"))
    bottom = np.where(excused, np.nan_to_num(bottom), bottom)
    if (blank := np.isnan(bottom)).any():
        raise ValueError(
            f"{cells.where(column, blank.argmax())}: there is an outcome but nothing to divide it "
            f"by; fill that in, or leave such rows out with {option('missing', 'drop')}"
        )
    _require(bottom >= 0, column, bottom, "`per` must be 0 or more")
    return log, [log.outcome, bottom]


def _as_ratio(log: Log, bottom: np.ndarray, name: str) -> Log:
    """Replace each outcome y by R + (y − R·n)/mean(n), where R = Σy/Σn in the unit's arm.

    To first order the ratio varies as the mean of these does, so covariates and strata carry over.
    """
    parts, own = np.nan_to_num([log.outcome, bottom]), log.counts * log.seen
    tops, bottoms = plain = _means(log, parts, own)
    if (empty := bottoms == 0).any():
        raise ValueError(
            f"{name!r} is 0 throughout {log.arm_name(empty.argmax())}, so it has no ratio"
        )
    tops, bottoms = _at_common_covariates(log, parts, own * _stands_for(log))
    ratio, typical = (tops / bottoms)[log.arm], bottoms[log.arm]
    outcome = ratio + (log.outcome - ratio * parts[1]) / typical
    ratios = dict(zip(log.labels, plain[0] / plain[1], strict=True))
    return replace(log, outcome=outcome, binary=False, ratios=ratios).noting(
        f"Each arm's mean is the sum of its outcomes over the sum of {name!r}."
    )


def _means(log: Log, columns: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Each column's mean in each arm, or NaN for an arm that has no outcome yet."""
    sums = [np.bincount(log.arm, weights * x, len(log.labels)) for x in (*columns, 1)]
    with np.errstate(invalid="ignore"):
        return np.divide(sums[:-1], sums[-1])


def _at_common_covariates(log: Log, parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The arms' means of top and bottom, adjusted if covariates set the bottoms far apart.

    The first order is then not enough: a site in one arm would move that arm's R for all others.
    """
    means = _means(log, parts, weights)
    if log.covariates is None or not log.covariate_names or np.isnan(means).any():
        return means
    x = log.covariates - np.average(log.covariates, axis=0, weights=weights)
    x /= np.maximum(np.abs(x).max(axis=0), 1e-300)
    centres = _means(log, x.T, weights).T
    x, y = x - centres[log.arm], (parts - means[:, log.arm]).T
    slopes = np.linalg.lstsq((x.T * weights) @ x, (x.T * weights) @ y, rcond=1e-10)[0]
    shifts, variances = (centres @ slopes).T, _means(log, y.T[1:] ** 2, weights)[0]
    far = shifts[1] ** 2 > 9 * variances.min() / np.maximum(log.sizes, 1)
    return means - shifts if far.any() and (shifts[1] < means[1]).all() else means


def _stands_for(log: Log) -> np.ndarray | float:
    """Each entry's weight, such that every arm stands for the same units although splits differ."""
    if log.strata is not None and len(log.arm):
        arms = len(log.labels)
        cell, size = log.strata * arms + log.arm, (log.strata.max() + 1) * arms
        sizes = np.bincount(cell, log.counts * log.seen, size).reshape(-1, arms)
        compared = (sizes[:, :1] > 0) & (sizes[:, 1:] > 0).any(axis=1, keepdims=True)
        weights = sizes.sum(axis=1, keepdims=True) / np.maximum(sizes, 1)
        if (sizes * compared).any(axis=0).all():
            return np.asarray((weights * compared).ravel()[cell])
    return 1.0 if log.received is None or log.received.max(initial=0) == 1 else 1 / log.received


def _whole_numbers(log: Log, name: str, role: str) -> np.ndarray:
    column = log.excerpt.use(name, role)
    values = cells.numbers(column, log.excerpt.decimal)
    whole = (values >= 0) & (values < 1e15) & (values == np.round(values))
    _require(whole, column, values, f"`{role}` must be a whole number of units")
    return values


def _require(holds: np.ndarray, column: pd.Series, values: np.ndarray, rule: str) -> None:
    if not holds.all():
        value = values[holds.argmin()]
        got = "but it is missing" if np.isnan(value) else f"got {value:g}"
        raise ValueError(f"{cells.where(column, holds.argmin())}: {rule}, {got}")
