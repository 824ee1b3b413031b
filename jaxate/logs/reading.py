"""From a table, and what the user says its columns are, to a log."""

from dataclasses import replace

import numpy as np
import pandas as pd

from jaxate.logs.columns import Excerpt, Schema, groups, in_order, instants
from jaxate.logs.covariates import with_covariates
from jaxate.logs.labels import ArmLabels, arm_labels, outcomes
from jaxate.logs.log import Log
from jaxate.logs.probabilities import with_probabilities
from jaxate.logs.units import as_units
from jaxate.tables.cells import counted, listed


def read_log(table: pd.DataFrame, schema: Schema, running: bool = False) -> Log:
    """The table's units. In a `running` experiment, those without an outcome still count."""
    excerpt = Excerpt(table)
    arms = arm_labels(excerpt.use(schema.arm, "arm"), schema.control, schema.treatment)
    log = _outcomes(excerpt, arms, schema)
    log = with_probabilities(log, schema, arms.every)
    if schema.time is not None:
        order = in_order(instants(log.excerpt.use(schema.time, "time"), excerpt.decimal))
        log = log.take(order).noting(f"The rows are taken in order of {schema.time!r}.")
    if names := schema.covariate_names:
        log = with_covariates(log, names)
    if schema.strata is not None:
        log = _with_strata(log, schema.strata)
    log = as_units(log, schema)
    if log.missing:
        noun = "row" if (schema.unit, schema.count, schema.trials) == (None, None, None) else "unit"
        fate = "Counted as assigned" if running else "Left out"
        log = log.noting(
            f"{fate} {counted(log.missing, noun)} whose outcome is missing or pending."
        )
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


def _with_strata(log: Log, name: str) -> Log:
    codes = groups(log.excerpt.use(name, "strata"), ignore_case=True)
    if blank := (codes < 0).sum():
        log = log.noting(f"One stratum is the {counted(blank, 'row')} where {name!r} is missing.")
    return replace(log, strata=pd.factorize(codes)[0])
