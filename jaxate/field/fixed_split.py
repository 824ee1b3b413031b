"""The analysis of a split that was fixed, overall or within strata."""

import pandas as pd

from jaxate.field import diagnostics, order, sequences, splits
from jaxate.field.blocked import adjusted_blocked, blocked
from jaxate.field.fit import Fit
from jaxate.field.lin import lin
from jaxate.field.predictors import Predictors
from jaxate.field.request import Request
from jaxate.field.welch import welch, welch_history
from jaxate.logs.log import Log

_NO_FINITE = "The finite-sample interval is for two arms, without strata, covariates or counts."


def fit_fixed(log: Log, request: Request, independent: bool) -> Fit:
    """`independent` is false if rows seem to share a unit, or to stand for many."""
    units = log.known()
    fit = welch(units) if log.strata is None else blocked(units)
    if log.covariates is not None:
        fit = _adjusted(units, fit)
    grouped = order.is_grouped(log)
    doubts = _split_doubts(log, grouped) if independent else []  # Or they would be false alarms.
    fit = fit.warning(*doubts, diagnostics.rare_arms(units))
    fit = fit.warning(*diagnostics.under_coverage(units, t_based=True))
    fit = fit.noting(diagnostics.few_units(units))

    if len(log.labels) > 2 or log.adjusters or log.count is not None:
        return fit.noting(_NO_FINITE if request.bounds else None)
    if grouped:
        return fit.noting(
            "The rows seem to be sorted or grouped, so there is no history or finite-sample "
            "interval. The estimate holds in any order, unless the split changed over time."
        )
    history = welch_history(units, sequences.stops_for(len(units.arm)))
    fit = fit._replace(history=history)
    if request.limits is None or any(doubts) or not independent or not splits.is_fixed(log):
        return fit
    if log.probabilities is None or splits.counts_other_arms(log):
        return fit.noting(
            "For a finite-sample interval, give the fixed `probability` of treatment between "
            "these two arms."
        )
    return fit._replace(history=_with_finite(history, units, request))


def _split_doubts(log: Log, grouped: bool) -> list[str | None]:
    """Warnings if the arms do not fit the logged split, or if it changed without being logged."""
    change_is_logged = not splits.is_fixed(log)
    return [
        None if splits.counts_other_arms(log) else splits.misfit(log),
        None if change_is_logged else order.split_change(log, grouped),
    ]


def _adjusted(log: Log, plain: Fit) -> Fit:
    predictors = Predictors.of(log)
    if not predictors.names:
        return plain._replace(variance_saved=0.0).noting(
            *predictors.notes, "No covariate is left, so nothing is adjusted."
        )
    if log.strata is None:
        fit = lin(log, predictors).warning(predictors.imbalance(log))
    else:
        fit = adjusted_blocked(log, predictors)
    return fit.noting(*predictors.notes).beside(plain)


def _with_finite(history: pd.DataFrame, log: Log, request: Request) -> pd.DataFrame:
    assert log.probabilities is not None
    assert request.limits is not None
    scaled = (log.outcome - request.limits[0]) / request.span
    p, alpha, stops = log.probabilities[0, 1], request.hypothesis.alpha, history["units"].to_numpy()
    lower, upper = request.span * sequences.finite_sequence(log.treated, scaled, p, alpha, stops)
    return history.assign(finite_lower=lower, finite_upper=upper)
