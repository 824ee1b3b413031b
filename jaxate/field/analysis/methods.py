"""Which method suits a log and why, and how a split that was fixed is analysed."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxate.field.analysis.blocked import adjusted_blocked, blocked
from jaxate.field.analysis.few_events import are_events
from jaxate.field.analysis.regression import Predictors, least_squares, lin
from jaxate.field.analysis.welch import finite_sequence, welch, welch_history
from jaxate.field.checks import order, outcomes, splits
from jaxate.field.fit import Fit
from jaxate.field.request import Request
from jaxate.logs.log import Log

if TYPE_CHECKING:
    from jaxate.estimators.base import Estimator

_NAMED = "The estimator is the one that was asked for."
_BALANCING = (
    "The probabilities jump to keep the arms in balance, which makes weighting noisy. After "
    "TrackedNeyman or ERADE, `estimator=DifferenceInMeans` is more precise, and after Minimisation "
    "or Atkinson `estimator=LeastSquares`."
)
_NO_FINITE = "The finite-sample interval is for two arms, without strata, covariates or counts."


def is_adaptive(log: Log, request: Request) -> bool:
    """Whether the estimate will weight by the probabilities, and rely on the order of the rows."""
    if request.regressor is not None or request.estimator is not None:
        return request.regressor is not None or request.own_estimator
    return log.count is None and not (splits.is_fixed(log, log.strata) or splits.is_in_blocks(log))


def usable(log: Log, request: Request) -> Log:
    """The units that the method can use."""
    estimator, arms = request.estimator, len((log.whole or log).labels)
    if estimator and not (estimator.martingale or (arms == 2 and estimator.divides_by_probability)):
        return log  # It estimates each arm's mean by itself, from any unit that had that arm.
    return splits.without_certain(log) if is_adaptive(log, request) else log


def fit_log(log: Log, request: Request, independent: bool) -> tuple[Fit, "Estimator | None"]:
    """Return the fit by the method that suits the log, and its `Estimator` if it has one."""
    steady = splits.is_fixed(log, log.strata)
    if is_adaptive(log, request):
        from jaxate.field.analysis import adaptive  # It brings JAX, which takes a second.

        fit, estimator = adaptive.fit_adaptive(log, request)
        why = "The probability changed as the units came in, so each is weighted by its own."
        if steady:
            why = "The `regressor` learns from earlier rows, so the answer depends on their order."
        if request.estimator is None and splits.is_balancing(log, by_covariates=False):
            fit = fit.noting(_BALANCING)
        return fit._replace(notes=(_NAMED if request.estimator else why, *fit.notes)), estimator

    blocks = not steady and log.count is None and splits.is_in_blocks(log)
    within, bias = "" if log.strata is None else " within each stratum", None
    if request.estimator is not None:
        why = _NAMED
        if not (steady or blocks) and splits.is_balancing(log, request.common_slopes):
            why = f"{_NAMED} The probabilities change to keep the arms in balance, which suits it."
        elif not (steady or blocks):
            name = "Least squares" if request.common_slopes else "The difference in means"
            bias = f"{name} is biased when the probability changes."
    elif blocks:
        why = (
            "The probabilities change only to keep the split the same, as with permuted blocks, "
            "so the arms are compared directly."
        )
    elif not steady:  # Counts have no order, but units with equal chances compare.
        why = "The probability changed, so the units that had the same one form a stratum."
        log = _by_probability(log)
    elif log.has_probabilities:
        why = f"The split is fixed{within}, so the arms are compared directly."
    else:
        why = f"No `probability` is given, so a fixed split is assumed{within}."
    fit = _fit_fixed(log, request, independent).warning(bias)
    return fit._replace(notes=(why, *fit.notes)), request.estimator


def _by_probability(log: Log) -> Log:
    if log.probabilities is None:
        raise ValueError(
            "with `count` or `trials`, `propensity` does not show which rows had the same split; "
            "give the column of their periods in `strata`"
        )
    strata = np.zeros(len(log.arm)) if log.strata is None else log.strata
    keys = np.column_stack([strata, log.probabilities.round(9)])
    return replace(log, strata=np.unique(keys, axis=0, return_inverse=True)[1].ravel())


def _fit_fixed(log: Log, request: Request, independent: bool) -> Fit:
    """Fit a fixed split. `independent` is false if rows seem to share a unit or stand for many."""
    units = log.known()
    fit = (welch(units) if log.strata is None else blocked(units))._replace(plain=True)
    if log.covariates is not None:
        fit = _adjusted(units, fit, request.common_slopes)
    grouped = order.is_grouped(log)
    doubts = []
    if independent and not splits.counts_other_arms(log):  # Or they would be false alarms.
        doubts.append(splits.misfit(log))
    if independent and splits.is_fixed(log):  # It may have changed without being logged.
        doubts.append(order.split_change(log, grouped))
    fit = fit.warning(*doubts, outcomes.rare_arms(units))
    if not are_events(units):  # Or a score interval makes up for few of them.
        fit = fit.warning(*outcomes.under_coverage(units, t_based=True))
    fit = fit.noting(outcomes.few_units(units))

    if len(log.labels) > 2 or log.adjusters or log.count is not None:
        return fit.noting(_NO_FINITE if request.bounds else None)
    if grouped:
        return fit.noting(
            "The rows seem to be sorted or grouped, so there is no history or finite-sample "
            "interval. The estimate holds in any order, unless the split changed over time."
        )
    history = welch_history(units)
    fit = fit._replace(history=history)
    if request.limits is None or any(doubts) or not independent or not splits.is_fixed(log):
        return fit
    if log.probabilities is None or splits.counts_other_arms(log):
        return fit.noting(
            "For a finite-sample interval, give the fixed `probability` of treatment between "
            "these two arms."
        )
    scaled = (units.outcome - request.limits[0]) / request.span
    p, alpha, stops = log.probabilities[0, 1], request.hypothesis.alpha, history["units"].to_numpy()
    lower, upper = request.span * finite_sequence(units.treated, scaled, p, alpha, stops)
    return fit._replace(history=history.assign(finite_lower=lower, finite_upper=upper))


def _adjusted(log: Log, plain: Fit, common_slopes: bool) -> Fit:
    predictors = Predictors.of(log)
    if not predictors.names:
        return plain._replace(variance_saved=0.0).noting(
            *predictors.notes, "No covariate is left, so nothing is adjusted."
        )
    if log.strata is None:
        fit = (least_squares if common_slopes else lin)(log, predictors).warning(
            predictors.imbalance(log)
        )
    else:
        fit = adjusted_blocked(log, predictors)
    return fit.noting(*predictors.notes).beside(plain)
