"""How rows become one number for each unit, where a row is many units or a part of one."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxate.logs.columns import Schema, first_rows, groups
from jaxate.logs.log import Log
from jaxate.tables import cells
from jaxate.tables.cells import counted, option


def as_units(log: Log, schema: Schema) -> Log:
    """Turn a log whose entries are rows into one of units, or of counts of like units."""
    if schema.count is not None and schema.trials is not None:
        raise ValueError("give `count` or `trials`, not both")
    if schema.count is not None:
        log = _from_counts(log, schema.count)
    if schema.trials is not None:
        log = _from_trials(log, schema.trials)
    return log if schema.unit is None else _from_repeats(log, schema.unit)


def _from_counts(log: Log, name: str) -> Log:
    """Take each row for as many units as this column says, all with the row's outcome."""
    count = _whole_numbers(log, name, "count")
    note = (
        f"By {name!r}, the {counted(len(count), 'row')} stand for {counted(count.sum(), 'unit')}."
    )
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
            "out, and totals of an amount do not show its spread"
        )
    successes = np.nan_to_num(successes)
    count = np.column_stack([successes, trials - successes]).ravel()
    outcome = np.where(log.seen[:, None], [1.0, 0.0], np.nan).ravel()
    twice = log.take(np.repeat(np.arange(len(trials)), 2))
    note = f"The outcome is taken as successes among {counted(trials.sum(), 'unit')} in {name!r}."
    return replace(twice, outcome=outcome, count=count, binary=True).where(count > 0).noting(note)


def _from_repeats(log: Log, name: str) -> Log:
    """Merge the rows that share a value of this column into one unit, with their mean outcome.

    What was randomised then counts once, so the usual intervals hold even with few units.
    """
    column = log.excerpt.use(name, "unit")
    if column.dtype.kind == "f" and column.abs().max() > 2**53:
        raise ValueError(
            f"the numbers in column {name!r} are so long that they lost digits when they were "
            "read, which could merge units; save them as text that starts with a letter"
        )
    log, unit = _in_one_arm(log, groups(column), name)
    first = first_rows(unit)
    if log.strata is not None and (bad := log.strata != log.strata[first][unit]).any():
        raise ValueError(
            f"row {log.excerpt.row(bad.argmax())} is in another stratum than the earlier rows of "
            f"its {name!r}; `strata` must hold whole units"
        )

    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        origin = np.nan_to_num(values[first])  # So that equal values keep their exact mean.
        sums = np.bincount(unit, np.nan_to_num(values - origin[unit]) * weights, len(first))
        with np.errstate(invalid="ignore"):  # A unit with no outcome yet gets NaN.
            return origin + sums / np.bincount(unit, weights, len(first))

    weights = log.counts
    merged = replace(log.take(first), outcome=mean(log.outcome, weights * log.seen), count=None)
    if log.covariates is not None and log.covariate_names:
        covariates = np.column_stack([mean(x, weights) for x in log.covariates.T])
        merged = replace(merged, covariates=covariates)
    skipped = (~log.seen & merged.seen[unit]).sum()
    return merged.noting(
        f"By {name!r} there are {counted(len(first), 'unit')}. Each counts once, with the mean of "
        "its rows as its outcome.",
        f"Those means skip {counted(skipped, 'row')} with no outcome." if skipped else None,
    )


def _in_one_arm(log: Log, unit: np.ndarray, name: str) -> tuple[Log, np.ndarray]:
    """The rows of the units that had one arm throughout, and each row's unit."""
    if nameless := (unit < 0).sum():
        log = log.where(unit >= 0).warning(f"Left out {counted(nameless, 'row')} with no {name!r}.")
        unit = unit[unit >= 0]
    mixed = np.bincount(unit, log.arm != log.arm[first_rows(unit)][unit]) > 0
    if not mixed.any():
        return log, unit
    where = "both arms" if len(log.labels) == 2 else "more than one arm"
    advice = f"If arms were assigned within each, give {option('strata', name)} instead"
    if mixed.mean() > 0.9:
        raise ValueError(
            f"{mixed.sum():,} of the {len(mixed):,} values of {name!r} are in {where}, so it is "
            f"not the `unit` that was randomised. {advice}"
        )
    kept = ~mixed[unit]
    warning = (
        f"{mixed.sum():,} of the {len(mixed):,} units in {name!r} are in {where}. They are left "
        f"out, with their {counted((~kept).sum(), 'row')}, which may bias the effect, since units "
        f"with many rows are the likeliest to be among them. {advice}."
    )
    return log.where(kept).warning(warning), pd.factorize(unit[kept])[0]


def _whole_numbers(log: Log, name: str, role: str) -> np.ndarray:
    column = log.excerpt.use(name, role)
    values = cells.numbers(column, log.excerpt.decimal)
    if (bad := ~((values >= 0) & (values < 1e15) & (values == np.round(values)))).any():
        value = values[bad.argmax()]
        got = "but it is missing" if np.isnan(value) else f"got {value:g}"
        raise ValueError(
            f"{cells.where(column, bad.argmax())}: `{role}` must be a whole number of units, {got}"
        )
    return values
