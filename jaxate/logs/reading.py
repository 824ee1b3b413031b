"""From a table, and what the user says its columns are, to a log with one entry per unit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.logs.columns import Excerpt, first_rows, groups, instants, runs_backwards
from jaxate.logs.covariates import with_covariates
from jaxate.logs.labels import ArmLabels, arm_labels, outcomes
from jaxate.logs.log import Log
from jaxate.logs.probabilities import with_probabilities
from jaxate.logs.schema import Schema
from jaxate.tables import cells
from jaxate.tables.cells import counted, listed, option


def read_log(table: pd.DataFrame, schema: Schema, running: bool = False) -> Log:
    """The table's units. In a `running` experiment, those without an outcome still count."""
    excerpt = Excerpt(table)
    arms = arm_labels(excerpt.use(schema.arm, "arm"), schema.control, schema.treatment)
    log = _outcomes(excerpt, arms, schema)
    log = with_probabilities(log, schema, arms.every)
    if schema.time is not None:
        times = instants(log.excerpt.use(schema.time, "time"), excerpt.decimal)
        # A table that runs backwards does so within ties too.
        backwards = runs_backwards(times)
        order = np.arange(len(times))[::-1] if backwards else np.argsort(times, kind="stable")
        log = log.take(order).noting(f"The rows are taken in order of {schema.time!r}.")
    if names := schema.names("covariates"):
        log = with_covariates(log, names)
    if names := schema.names("strata"):
        log = _with_strata(log, names)
    if schema.count is not None and schema.trials is not None:
        raise ValueError("give `count` or `trials`, not both")
    if schema.count is not None:
        log = _from_counts(log, schema.count)
    if schema.trials is not None:
        log = _from_trials(log, schema.trials)
    if names := schema.names("unit"):
        log = _from_repeats(log, names[0])
    if log.missing:
        noun = "row" if (schema.unit, schema.count, schema.trials) == (None, None, None) else "unit"
        fate, which = "Counted as assigned" if running else "Left out", counted(log.missing, noun)
        log = log.noting(f"{fate} {which} whose outcome is missing or pending.")
    return log


def _outcomes(excerpt: Excerpt, arms: ArmLabels, schema: Schema) -> Log:
    """The arm and the outcome of each row that has one of these arms."""
    if (missing := schema.missing) not in (None, "zero", "drop"):
        raise ValueError(f"`missing` must be 'zero' or 'drop', got {missing!r}")
    kept = arms.arm >= 0
    rows = excerpt if kept.all() else excerpt.take(np.flatnonzero(kept))
    column = rows.use(schema.outcome, "outcome")
    values, success = outcomes(column, schema.success, excerpt.decimal)

    control, *treatments = arms.names
    roles = [] if control is None else [f"Control is {control!r}."]
    if treatments != [None]:
        roles += [f"Treatment{'s are' if len(treatments) > 1 else ' is'} {listed(treatments)}."]
    notes = [*excerpt.table.attrs.get("notes", []), " ".join(roles)]
    if success is not None:
        notes.append(f"The outcome {success!r} counts as 1.")
    others = len(kept) - len(values) - arms.unlabelled
    left_out = {"with no arm": arms.unlabelled, "of other arms": others}
    notes += [f"Left out {counted(n, 'row')} {why}." for why, n in left_out.items() if n]
    if missing == "zero":
        blank = np.isnan(values)
        if column.dtype.kind == "O":  # An outcome that is said to be pending is not 0.
            blank[blank] = column[blank].astype(str).str.strip().str.lower() != "pending"
        values = np.where(blank, 0, values)
        notes.append(f"Took {counted(blank.sum(), 'missing outcome')} as 0.")
    return Log(
        arms.arm[kept],
        arms.names,
        values,
        rows,
        binary=bool(((values == 0) | (values == 1) | np.isnan(values)).all()),
        blanks_explained=missing is not None,
        share=len(values) / (len(values) + others) if others else 1.0,
        notes=list(filter(None, notes)),
        warnings=list(excerpt.table.attrs.get("warnings", [])),
    )


def _with_strata(log: Log, names: list[Any]) -> Log:
    """The log with a stratum for each combination of these columns' values."""
    strata = np.zeros(len(log.arm), np.int64)
    for name in names:
        codes = groups(log.excerpt.use(name, "strata"), ignore_case=True)
        if blank := (codes < 0).sum():
            rows = counted(blank, "row")
            log = log.noting(f"One stratum is the {rows} where {name!r} is missing.")
        strata = pd.factorize(strata * (codes.max(initial=0) + 2) + codes + 1)[0]
    return replace(log, strata=strata)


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
