"""Which method suits a log, and why."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from jaxate.field import splits, weights
from jaxate.field.fit import Fit
from jaxate.field.fixed_split import fit_fixed
from jaxate.field.request import Request
from jaxate.logs.log import Log

if TYPE_CHECKING:
    from jaxate.estimators.base import Estimator


def is_adaptive(log: Log, request: Request) -> bool:
    """Whether the estimate will weight by the probabilities, and rely on the order of the rows."""
    if request.regressor is not None or request.estimator is not None:
        return request.regressor is not None or request.names_scores
    return log.count is None and not (splits.is_fixed(log, log.strata) or splits.is_in_blocks(log))


def usable(log: Log, request: Request) -> Log:
    """The units that the method can use."""
    estimator, arms = request.estimator, len((log.whole or log).labels)
    if estimator and not (estimator.martingale or (arms == 2 and estimator.divides_by_probability)):
        return log  # It estimates each arm's mean by itself, from any unit that had that arm.
    return weights.without_certain(log) if is_adaptive(log, request) else log


def fit_log(log: Log, request: Request, independent: bool) -> tuple[Fit, "Estimator | None"]:
    """The fit, and its estimator if there is an object for it."""
    steady = splits.is_fixed(log, log.strata)
    if is_adaptive(log, request):
        from jaxate.field.adaptive import fit_adaptive  # It brings JAX, which takes a second.

        fit, estimator = fit_adaptive(log, request)
        why = "The probability changed as the units came in, so each is weighted by its own."
        if steady:
            why = "The `regressor` learns from earlier rows, so the answer depends on their order."
        return _because(fit, _NAMED if request.estimator else why), estimator
    blocks = not steady and log.count is None and splits.is_in_blocks(log)
    if request.estimator is not None:
        bias = "The difference in means is biased when the probability changes."
        fit = fit_fixed(log, request, independent).warning(None if steady or blocks else bias)
        return _because(fit, _NAMED), request.estimator
    if not (steady or blocks):  # Counts have no order, but units with equal chances compare.
        why = "The probability changed, so the units that had the same one form a stratum."
        return _because(fit_fixed(_by_probability(log), request, independent), why), None

    within = "" if log.strata is None else " within each stratum"
    why = f"The split is fixed{within}, so the arms are compared directly."
    if blocks:
        why = (
            "Some probabilities are 0 or 1 and the split stays the same, as with permuted blocks, "
            "so the arms are compared directly."
        )
    elif not log.has_probabilities:
        why = f"No `probability` is given, so a fixed split is assumed{within}."
    return _because(fit_fixed(log, request, independent), why), None


_NAMED = "The estimator is the one that was asked for."


def _because(fit: Fit, reason: str) -> Fit:
    return fit._replace(notes=(reason, *fit.notes))


def _by_probability(log: Log) -> Log:
    if log.probabilities is None:
        raise ValueError(
            "with `count` or `trials`, `propensity` does not show which rows had the same split; "
            "give the column of their periods in `strata`"
        )
    strata = np.zeros(len(log.arm)) if log.strata is None else log.strata
    keys = np.column_stack([strata, log.probabilities.round(9)])
    return replace(log, strata=np.unique(keys, axis=0, return_inverse=True)[1].ravel())
