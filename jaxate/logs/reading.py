"""From a table, and what the user says its columns are, to a log with one entry per unit."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxate.logs.columns import Excerpt, groups, instants, runs_backwards
from jaxate.logs.covariates import with_covariates
from jaxate.logs.labels import ArmLabels, arm_labels, outcomes
from jaxate.logs.log import Log, crossed_groups, is_binary
from jaxate.logs.probabilities import with_probabilities
from jaxate.logs.schema import Schema
from jaxate.logs.totals import without_totals
from jaxate.logs.units import as_units, check_options
from jaxate.tables.cells import counted, listed


def read_log(table: pd.DataFrame, schema: Schema, running: bool = False) -> Log:
    """The table's units. In a `running` experiment, those without an outcome still count."""
    return as_units(read_rows(table, schema), schema, running)


def read_rows(table: pd.DataFrame, schema: Schema) -> Log:
    """The table's rows as a log, whatever each of them stands for."""
    check_options(schema)
    excerpt = without_totals(Excerpt(table), schema)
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
        if column.dtype.kind not in "biuf":  # An outcome that is said to be pending is not 0.
            blank[blank] = column[blank].astype(str).str.strip().str.lower() != "pending"
        values = np.where(blank, 0, values)
        notes.append(f"Took {counted(blank.sum(), 'missing outcome')} as 0.")
    return Log(
        arms.arm[kept],
        arms.names,
        values,
        rows,
        binary=is_binary(values),
        blanks_explained=missing is not None,
        share=len(values) / (len(values) + others) if others else 1.0,
        notes=list(filter(None, notes)),
        warnings=list(excerpt.table.attrs.get("warnings", [])),
    )


def _with_strata(log: Log, names: list[Any]) -> Log:
    """The log with a stratum for each combination of these columns' values."""
    each = [groups(log.excerpt.use(name, "strata"), ignore_case=True) for name in names]
    for name, codes in zip(names, each, strict=True):
        if blank := (codes < 0).sum():
            rows = counted(blank, "row")
            log = log.noting(f"One stratum is the {rows} where {name!r} is missing.")
    return replace(log, strata=crossed_groups([pd.factorize(codes)[0] for codes in each]))
