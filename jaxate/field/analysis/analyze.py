"""The effects in a real experiment, with their intervals."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from jaxate.field.analysis import few_events, several
from jaxate.field.analysis.intervals import compare, history_table, range_remarks
from jaxate.field.analysis.methods import fit_log, is_adaptive, usable
from jaxate.field.analysis.result import DIFFERENCE_IN_MEANS, Analyses, Analysis
from jaxate.field.checks import hints, outcomes, rows, splits
from jaxate.field.fit import Groups
from jaxate.field.request import Hypothesis, Regressor, Request
from jaxate.logs.columns import find
from jaxate.logs.log import Log
from jaxate.logs.probabilities import with_logged_probability
from jaxate.logs.reading import read_rows
from jaxate.logs.schema import Schema
from jaxate.logs.units import as_units
from jaxate.tables import cells
from jaxate.tables.frames import as_pandas

if TYPE_CHECKING:
    from jaxate.estimators.base import Estimator


@overload
def analyze(
    log: pd.DataFrame, *, outcome: str = ..., by: None = ..., **options: Any
) -> Analysis: ...
@overload
def analyze(log: pd.DataFrame, **options: Any) -> Analysis | Analyses: ...
def analyze(  # type: ignore[misc]
    log: pd.DataFrame,
    *,
    arm: str = "arm",
    outcome: str | Sequence[str] = "outcome",
    by: str | None = None,
    probability: str | float | Sequence[str | float] | None = None,
    propensity: str | None = None,
    control: Any = None,
    treatment: Any = None,
    success: Any = None,
    covariates: str | Sequence[str] | None = None,
    strata: str | Sequence[str] | None = None,
    unit: str | Sequence[str] | None = None,
    combine: str | None = None,
    per: str | None = None,
    time: str | None = None,
    count: str | None = None,
    sd: str | None = None,
    trials: str | None = None,
    missing: str | None = None,
    cap: float | str | None = None,
    alternative: str = "two-sided",
    margin: float | str | None = None,
    estimator: "Estimator | None" = None,
    regressor: Regressor | None = None,
    alpha: float = 0.05,
    horizon: int = 1000,
    bounds: tuple[float, float] | None = None,
) -> Analysis | Analyses:
    """Estimate each treatment's effect over the control, from a pandas, Polars or Arrow table.

    A fixed split gets Welch's difference in means, whatever the order of the rows, or with
    covariates Lin's estimator. If the probabilities change, it is `PooledA2IPW()`, or with
    covariates `RegressionA2IPW()`. Those need the rows in order of assignment.

    Args:
        log: the table. Each row is one unit, unless `unit`, `count` or `trials` says otherwise.
        arm: the column of arms.
        outcome: the column of outcomes, or a list of several.
        by: a column of segments, such as countries, that are each analysed by themselves.
        probability: that of treatment, as a column or a number; or a list with one for each arm,
            control first and the others in sorted order. By default it is the column
            "probability", or columns like "probability_0". Without any, a fixed split is assumed.
        propensity: instead, the column with the probability of the arm received.
        control: the control's label, where that is not plain.
        treatment: a treatment's label, or a list of them. Other arms are then left out.
        success: the outcome that counts as 1, if outcomes are labels.
        covariates: columns, known before assignment, that predict the outcome.
        strata: the column, or columns, of the blocks or pairs within which arms were assigned.
        unit: the column, or columns, of what was randomised, such as users, if they have many rows.
        combine: how a unit's rows become its outcome: "mean", the default, "sum", "last" or "any".
        per: a column to divide by. The metric is then the sum of the outcome over its sum.
        time: the column that puts the rows in order of assignment.
        count: the column that says how many units had the row's outcome.
        sd: the column of those units' standard deviation, if the outcome is their mean.
        trials: the column that says among how many units the outcome counts successes.
        missing: "zero" if a blank outcome means 0, or "drop" to confirm that it is unknown.
        cap: a value, or a percentile like "99%", that larger outcomes are lowered to.
        alternative: "greater" or "less" for a one-sided test and fixed-horizon interval.
        margin: how much worse than the control a treatment may be, in the outcome's units or,
            like "5%", as a share of the control's mean.
        estimator: one to use whatever the split. Its figures are given as they come out.
        regressor: a scikit-learn regressor that predicts the outcome from the `covariates`. Copies
            of it are fitted as the log grows, and each predicts only rows that came later.
        alpha: the error level, for all comparisons together.
        horizon: where the anytime interval is tightest. Choose it before looking, and keep it.
        bounds: limits that outcomes cannot pass, for the finite-sample sequence. 0/1 needs none.

    Returns:
        The effects, their intervals, and what a reader should know about them. For several
        outcomes or for segments, `Analyses` holds one such answer for each.

    Examples:
        >>> import pandas as pd
        >>> log = pd.DataFrame({"arm": ["control", "new"] * 200, "outcome": [5, 7, 6, 8] * 100})
        >>> analyze(log).estimate
        2.0
    """
    schema, table = Schema.among(locals()), as_pandas("log", log)
    hypothesis, names = Hypothesis.checked(alpha, alternative, margin), schema.names("outcome")
    if not names:
        raise ValueError("`outcome` must name at least one column")
    if len(names) > 1 and sd is not None:
        raise ValueError("`sd` is the spread of one outcome, so analyse each by itself")
    if len(names) > 1 and hypothesis.margin.value and not hypothesis.margin.relative:
        raise ValueError("with several outcomes, give `margin` as a percentage like 5%")
    if bounds is not None and (per is not None or sd is not None):
        raise ValueError("`bounds` limit each unit's outcome, which `per` and `sd` do not give")

    def answer(found: Log) -> Analysis:
        last = rows.last_rows(found, schema.names("unit")) if combine == "last" and unit else None
        units = outcomes.without_stray_arms(as_units(found, schema)).warning(last)
        units = outcomes.capped(units, None if units.binary and len(names) > 1 else cap)
        known = units.known()
        known.require_units(1)
        request = Request.checked(known, hypothesis, horizon, estimator, regressor, bounds)
        if (kept := usable(units, request)) is not units:
            units, known = kept, kept.known()
            known.require_units(1)
        return _analysis(units, known, request)

    def read(name: Any) -> Log:
        named = estimator is not None or regressor is not None
        # Among several outcomes, `success` is for those that are labels.
        numeric = len(names) > 1 and find(table, name, "outcome").dtype.kind in "biuf"
        label = None if numeric and cells.parse(str(success), ".") is None else success
        return _read(table, replace(schema, outcome=name, success=label), named)

    if len(names) == 1 and by is None:
        return answer(read(names[0]))
    return several.each(answer, map(read, names), by, schema.names("unit"))


def _read(table: pd.DataFrame, schema: Schema, names_method: bool) -> Log:
    """Return the rows. If weighting needs the arms that were left out, their `whole` has them."""
    schema = with_logged_probability(schema, table)
    log = read_rows(table, schema)
    among_all = schema.propensity is not None or np.size(schema.probability) > len(log.labels)
    if log.share == 1 or not among_all or (splits.is_fixed(log) and not names_method):
        return log
    return replace(
        log, whole=read_rows(table, replace(schema, control=log.control, treatment=None))
    )


def _analysis(log: Log, known: Log, request: Request) -> Analysis:
    """Return the analysis of `log`, of which `known` is the part that has outcomes."""
    repeated, adaptive = rows.not_units(log), is_adaptive(log, request)
    doubts = [
        repeated,
        hints.blanks(log),
        hints.time_order(log, matters=adaptive),
        hints.unused_probability(log),
    ]
    fit, estimator = fit_log(log, request, independent=not repeated)
    fit = range_remarks(fit, request).warning(outcomes.uneven_gaps(log))
    fit = fit.noting(rows.pairs(log), hints.codes(known))
    if log.ratios is not None:  # The numbers that stand for a ratio depend on the whole log.
        fit = fit._replace(history=None)
    scarce = {} if request.own_estimator else few_events.scarce_rates(known, adaptive)
    comparisons, groups = compare(fit, known, request, scarce), Groups.by_arm(known, known.outcome)
    p_values = comparisons["p_value"].to_numpy()
    fit = few_events.remarks(fit, scarce, known, p_values, request.hypothesis.alpha)
    sd = np.sqrt(groups.squares / np.where(groups.size > 1, groups.size - 1, np.nan))
    means = groups.mean if log.ratios is None else np.array([*map(log.ratios.get, known.labels)])
    arms = pd.DataFrame({"arm": known.labels, "units": known.sizes, "mean": means, "sd": sd})
    plain = means[1:] - means[0]
    if (np.abs(plain - fit.effects) > np.maximum(fit.errors / 2, 1e-9 * np.abs(plain))).any():
        fit = fit.noting("The arms' means are not adjusted, so their difference is not the effect.")
    first = {name: float(value) for name, value in comparisons.iloc[0, 1:].items()}
    figures: dict[str, Any] = {"finite_lower": None, "finite_upper": None}
    figures |= {name: None if math.isnan(value) else value for name, value in first.items()}
    return Analysis(
        **figures,
        alpha=request.hypothesis.alpha,
        units=int(known.sizes.sum()),
        missing=log.missing,
        control=log.control,
        treatment=log.treatment,
        estimator=estimator or DIFFERENCE_IN_MEANS,  # type: ignore[arg-type]
        notes=[*log.notes, *fit.notes],
        warnings=[*log.warnings, *filter(None, doubts), *fit.warnings],
        history=history_table(fit, comparisons, known, request),
        method=fit.method,
        alternative=request.hypothesis.alternative,
        margin=float(request.hypothesis.margin.given(fit.baseline.mean[0])),
        variance_saved=fit.variance_saved,
        arms=arms,
        comparisons=comparisons.drop(columns=["finite_lower", "finite_upper"], errors="ignore"),
    )
