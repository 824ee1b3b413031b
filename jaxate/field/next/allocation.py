"""The probabilities for the next unit of a running experiment."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

from jaxate.core import checks
from jaxate.designs.base import Design
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.designs.stratified import Stratified
from jaxate.engine import replay
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.field.checks import hints, rows, splits
from jaxate.field.next.answer import Answer, Question
from jaxate.field.next.upcoming import Upcoming
from jaxate.field.replay import columns_of, record_of
from jaxate.logs.labels import labels_in, plain_control
from jaxate.logs.log import ROLES, Log
from jaxate.logs.probabilities import arms_named_by, with_logged_probability
from jaxate.logs.reading import read_log
from jaxate.logs.schema import Schema
from jaxate.problems.base import MAX_ARMS
from jaxate.problems.distributions import Support
from jaxate.tables import cells
from jaxate.tables.cells import listed
from jaxate.tables.frames import as_pandas


def next_allocation(
    log: pd.DataFrame,
    design: Design | None = None,
    *,
    arm: str = "arm",
    outcome: str = "outcome",
    probability: str | float | Sequence[str | float] | None = None,
    control: Any = None,
    treatment: Any = None,
    success: Any = None,
    horizon: int | None = None,
    batch: int = 1,
    propensity: str | None = None,
    covariates: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    upcoming: Mapping[str, Any] | None = None,
    unit: str | Sequence[str] | None = None,
    combine: str | None = None,
    time: str | None = None,
    count: str | None = None,
    trials: str | None = None,
    missing: str | None = None,
) -> float | pd.Series | pd.DataFrame:
    """The probabilities with which to assign the next unit of a running experiment.

    The log is the only state. It may be empty, and a unit whose outcome is pending counts as
    assigned. It warns if the log parts from what the design would have done. Arguments that are
    not listed here are as for `analyze`.

    Args:
        log: the units so far, in order of assignment.
        design: by default `PooledNeyman()`, with `RegressionA2IPW()` if there are `covariates`.
        probability: as for `analyze`. Without any, those that the design would have given.
        treatment: a treatment's label, or a list of them, which may include arms that have no
            row yet. Columns like "probability_new" name the arms too.
        horizon: the planned number of units, for designs that need it. With `strata`, that of
            each stratum.
        batch: the probabilities change only after every so many units, of each stratum.
        covariates: columns, known before assignment, for a design or estimator that uses them.
        strata: one or more columns. The design is run on the rows of each value, or each
            combination of values, alone.
        upcoming: the next unit's stratum and covariates, such as `{"site": "north", "age": 31}`.
            The stratum may be one that has no row yet.

    Returns:
        With two arms, the probability of treatment. With more, a Series of every arm's, by label
            and control first. With `strata`, unless `upcoming` names one, a DataFrame with a row
            for each stratum and a column for each arm. Its index has a level for each column.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"arm": [0, 1] * 20, "outcome": [5, 0, 6, 9] * 10})
        >>> round(next_allocation(log), 2)
        0.7
    """
    units = running_log(log, Schema.among(locals()))
    found = NextShares.of(units, design, horizon, batch, upcoming)
    for text in found.log.warnings:
        warnings.warn(text, stacklevel=2)
    return found.answer


class NextShares(NamedTuple):
    log: Log
    design: Design
    shares: pd.DataFrame  # A column for each arm, and a row for each stratum or just one.
    counts: pd.DataFrame  # Likewise by row: its `units`, those `pending`, and `holds_for`.
    by_stratum: bool

    @classmethod
    def of(
        cls,
        log: Log,
        design: Design | None,
        horizon: int | None,
        batch: int,
        upcoming: Mapping[str, Any] | None,
    ) -> "NextShares":
        design, batch = _checked(design, log), checks.whole("batch", batch)
        horizon = None if horizon is None else checks.whole("horizon", horizon)
        unit = Upcoming.of(log, upcoming)
        values, names = unit.beside_covariates(log, design)
        columns, own = columns_of(values, names), None
        if columns is not None:
            setup = record_of(log, horizon, None).setup._replace(columns=columns)
            if replay.reads_covariates(design, setup):
                unit.require_covariates(log, repr(design))
                own = values[-1]
            elif not replay.reads_covariates(design.scoring, setup):
                columns = None
                log = log.warning(f"{design!r} makes no use of the `covariates`.")
        log = replace(log, covariates=None if columns is None else values[:-1])
        log, index, parts = unit.strata(log)

        answers = list(map(Question(design, horizon, batch, columns, own).answer, parts))
        log = _with_remarks(log, answers, index)
        wait = 1 if design.tracks_assignments else batch
        counts = [(len(p.arm), (~p.seen).sum(), wait - len(p.arm) % wait) for p in parts]
        shares = [answer.shares for answer in answers]
        by_stratum = log.strata is not None and unit.stratum is None
        labels = [ROLES[min(k, 1)] if name is None else name for k, name in enumerate(log.labels)]
        tally = pd.DataFrame(counts, index, ["units", "pending", "holds_for"])
        return cls(log, design, pd.DataFrame(shares, index, labels), tally, by_stratum)

    @property
    def answer(self) -> float | pd.Series | pd.DataFrame:
        if self.by_stratum:
            return self.shares
        shares = self.shares.iloc[0].rename("probability")
        return shares if len(shares) > 2 else float(shares.iloc[1])


def _with_remarks(log: Log, answers: list[Answer], strata: pd.Index) -> Log:
    """Return the log with the first note and the first warning that any stratum has."""

    def first(texts: list[str | None]) -> str | None:
        found = [(stratum, text) for stratum, text in zip(strata, texts, strict=True) if text]
        if not found or log.strata is None:
            return texts[0]
        stratum, text = found[0]
        more = f" and {len(found) - 1:,} more" if len(found) > 1 else ""
        return f"{text} This concerns the stratum {stratum!r}{more}."

    log, warning = log.noting(first([a.note for a in answers])), first([a.warning for a in answers])
    # Probabilities that do not even fit the arms have had their warning, which names the cause.
    return log.noting(warning) if warning and splits.misfit(log) else log.warning(warning)


def _checked(design: Design | None, log: Log) -> Design:
    roles = log.excerpt.roles
    if len(log.labels) > MAX_ARMS:  # Compiling a design for a hundred takes many minutes.
        raise ValueError(
            f"the log has {len(log.labels)} arms, and a design takes at most {MAX_ARMS}"
        )
    if design is None:
        design = PooledNeyman()
        design = design.replace(estimator=RegressionA2IPW()) if "covariates" in roles else design
    checks.instance("design", design, Design, "PooledNeyman()")
    if isinstance(design, Stratified) and "strata" in roles and not design.cuts:
        by_strata = design.by in roles["strata"] or "covariates" not in roles
        if by_strata:  # Running the inner design on each stratum is what it stands for.
            own = {} if design.estimator is None else {"estimator": design.estimator}
            design = design.design.replace(**own)
    if log.seen.any():
        design.check(Support.of(log.outcome[log.seen]))
    return design


def running_log(table: Any, schema: Schema) -> Log:
    """The log of an experiment that may have no rows yet for some arms, or for any.

    The covariates get their role but are not read yet, since the next unit's belong with them.
    """
    table, names = as_pandas("log", table), schema.names("covariates")
    if table.columns.empty:
        labels = schema.control, schema.treatment, schema.success
        schema = Schema(schema.arm, schema.outcome, None, *labels, strata=schema.strata)
        columns = dict.fromkeys([schema.arm, schema.outcome, *schema.names("strata"), *names])
        table = pd.DataFrame(columns=[name for name in columns if name is not None])
    schema = with_logged_probability(schema, table)
    if schema.treatment is None and schema.probability is not None:
        schema = _with_named_arms(schema, labels_in(table, schema.arm))
    log = read_log(table, replace(schema, covariates=None), running=True)
    for name in names:
        log.excerpt.use(name, "covariates")
    doubts = [
        rows.not_units(log) or splits.misfit(log),
        hints.time_order(log, matters=True),
        hints.blanks(log, running=True),
    ]
    return log.warning(*doubts).expanded()


def _with_named_arms(schema: Schema, seen: list[str]) -> Schema:
    """The schema with every arm's label, if columns like p0, p1 and p2 name arms not yet `seen`."""
    columns, control = checks.several("probability", schema.probability), schema.control
    if len(columns) <= max(len(seen), 1) or not (names := arms_named_by(columns, seen)):
        return schema
    if control is None and (control := plain_control(names)) is None:
        if len(names) == 2:  # Two arms need no names until they are seen.
            return schema
        raise ValueError(f"the arms are {listed(names)}; say which is the control with `control`")
    others = [name for name in names if cells.plain(name) != cells.plain(control)]
    return replace(schema, control=control, treatment=None if others == names else others)
