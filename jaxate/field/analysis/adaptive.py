"""The analysis of a log whose probabilities changed, by an estimator that weights by them."""

import copy
import inspect
import math
from dataclasses import replace
from typing import Any

import numpy as np

from jaxate.estimators.a2ipw import PooledA2IPW
from jaxate.estimators.base import Estimator, doubt_about_intervals, is_bounded
from jaxate.estimators.regression_a2ipw import RegressionA2IPW
from jaxate.estimators.weighted_a2ipw import WeightedA2IPW
from jaxate.field import replay
from jaxate.field.checks import order, outcomes, splits
from jaxate.field.fit import Baseline, Fit, Groups, satterthwaite
from jaxate.field.request import Regressor, Request
from jaxate.logs.covariates import with_strata_as_covariates
from jaxate.logs.log import Log

_FIRST_FIT = 20  # Units.
_GROWTH = 1.3  # Of the log between two fits, so all of them cost about four times the last.
# As in `RegressionA2IPW`:
_REACH = 4.0  # How many standard deviations a guess may be from its arm's mean.
_HEAVIEST = 9.0  # The largest weight of a unit in a fit.


def fit_adaptive(log: Log, request: Request) -> tuple[Fit, Estimator]:
    """Fit a log by weighting. Arms that were left out stay in, as the probabilities count them."""
    estimator, whole = request.estimator or PooledA2IPW(), log.whole or log
    treatments = np.array([whole.labels.index(label) for label in log.labels[1:]])
    whole = _with_probabilities(whole, request, estimator)
    units = whole.known()
    doubts = [
        doubt_about_intervals(estimator),
        splits.misfit(whole),
        _disorder(whole, estimator),
        splits.ruled_out(units, treatments, skipped=estimator.martingale),
        splits.unreached(units, treatments),
        *outcomes.under_coverage(log.known()),
    ]
    fit, estimator = _best_fit(units, treatments, estimator, request)
    if estimator.martingale and np.isfinite(fit.errors).all():
        doubts.append(splits.tiny(units, treatments))
    if request.bounds and (fit.history is None or "finite_lower" not in fit.history):
        fit = fit.noting("The finite-sample interval is for two arms, without covariates.")
    if log.whole is not None:
        fit = fit.noting("The other arms' rows still count as units that could have had these.")
    return fit.warning(*doubts), estimator


def _best_fit(
    log: Log, treatments: np.ndarray, estimator: Estimator, request: Request
) -> tuple[Fit, Estimator]:
    """Fit with the covariates and the strata, if there are any and the estimator allows it."""
    bare, rich = replace(log, covariates=None), with_strata_as_covariates(log)
    if not rich.covariate_names:
        return _fit(bare, treatments, estimator, request, _span(request, estimator)), estimator

    if request.regressor is None and request.estimator is None:
        estimator = RegressionA2IPW()
    reads = replay.reads_covariates(estimator, rich)
    plain = _fit(bare, treatments, PooledA2IPW() if reads else estimator, request)
    if reads and request.regressor is None:
        fit = _fit(rich, treatments, estimator, request)
    elif log.covariates is None:
        unused = "The strata are not used, since the probabilities already allow for them."
        return plain.noting(unused), estimator
    else:
        regressor = LinearRegressor() if request.regressor is None else request.regressor
        rest = replace(rich if reads else bare, outcome=log.outcome - explained(rich, regressor))
        name = "least squares" if request.regressor is None else type(regressor).__name__
        fit = _fit(rest, treatments, estimator, request)
        fit = fit._replace(method=f"{estimator!r}, with predictions by {name}")
    fit = fit.beside(plain, log.adjusters)
    # The control's mean is as uncertain as before, but less of that is shared with the effect.
    shared = plain.baseline.covariance * min(1 - (fit.variance_saved or 0), 1)
    return fit._replace(baseline=plain.baseline._replace(covariance=shared)), estimator


def _fit(
    log: Log,
    treatments: np.ndarray,
    estimator: Estimator,
    request: Request,
    span: float | None = None,
) -> Fit:
    if len(log.labels) > 2:
        return _fit_many(log, treatments, estimator, request)
    log.require_units(1)
    history = replay.history_of(log, estimator, request, span)
    effects, errors = history[["estimate", "standard_error"]].to_numpy()[-1:].T
    covariance, degrees = np.diag(errors**2), np.array([np.inf])
    if isinstance(estimator, WeightedA2IPW) and not splits.is_fixed(log):
        degrees = _degrees(log, treatments, estimator, _control_share(log))
        history["degrees"] = np.maximum(degrees[0] * history["units"] / len(log.arm), 1)
    baseline = _baseline(log, errors**2)
    return Fit(repr(estimator), effects, covariance, degrees, baseline, history=history)


def _fit_many(log: Log, treatments: np.ndarray, estimator: Estimator, request: Request) -> Fit:
    """Fit more than two arms, which get t intervals and no history."""
    sizes = splits.concurrent(log, treatments)
    effects, errors, overlap = replay.final_estimates(log, estimator, request, treatments)
    errors = np.where(sizes.min(axis=0) > 1, errors, np.inf)  # One outcome shows no spread.
    degrees = _degrees(log, treatments, estimator, overlap)
    # Comparisons that have only some of the control's units are safely taken as independent.
    shared = np.where(np.isfinite(errors) & (sizes[0] == log.sizes[0]), errors, 0) * overlap**0.5
    covariance = np.outer(shared, shared)
    np.fill_diagonal(covariance, errors**2)
    return Fit(repr(estimator), effects, covariance, degrees, _baseline(log, errors**2))


def _degrees(
    log: Log, treatments: np.ndarray, estimator: Estimator, overlap: np.ndarray
) -> np.ndarray:
    """The degrees of freedom of comparisons that have `overlap` of their variance from the control.

    Uneven weights make an arm's units count for fewer. `WeightedA2IPW` is for arms that a bandit
    has starved. How many units those get is chance too, so a squared score varies by 3σ⁴, not 2σ⁴.
    """
    weighted = isinstance(estimator, WeightedA2IPW)
    effective = splits.effective_sizes(log, 0.5 if weighted else 1)
    sizes = np.broadcast_arrays(effective[0], effective[treatments])
    free = np.minimum(splits.concurrent(log, treatments), sizes) - 1
    share = 2 / 3 if weighted and not splits.is_fixed(log) else 1
    return satterthwaite((overlap, share * free[0]), (1 - overlap, share * free[1]))


def _control_share(log: Log) -> np.ndarray:
    """The control's share of the variance of two arms' means, when weighted by 1/√p."""
    assert log.received is not None
    arms = Groups.of(log.arm, 2, log.outcome, log.received**-0.5)
    variances = arms.squares / arms.size**3 * np.bincount(log.arm, 1 / log.received, 2)
    return np.asarray(variances[:1] / max(variances.sum(), 1e-300))


def _with_probabilities(log: Log, request: Request, estimator: Estimator) -> Log:
    """The log, once it is known to have all that the estimator needs."""
    if log.count is not None:
        needy = "a `regressor`" if request.estimator is None else repr(estimator)
        raise ValueError(
            f"{needy} needs the order of the units, which `count` and `trials` do not give; "
            "leave it out"
        )
    if log.propensity is not None and not estimator.martingale:
        raise ValueError(
            f"{estimator!r} needs every arm's probability, and `propensity` has only that of the "
            "arm received; give a column for each arm in `probability`, or leave out `estimator`"
        )
    if log.has_probabilities:
        return log
    if request.estimator is not None and estimator.divides_by_probability:
        raise ValueError(
            f"{estimator!r} needs the `probability` of treatment: a column or a number"
        )
    shares = splits.observed_shares(log)
    return replace(log, chances=shares if log.strata is None else shares[log.strata])


def _disorder(log: Log, estimator: Estimator) -> str | None:
    problem = "The rows seem to be sorted or grouped, not in order of assignment."
    if order.is_sorted(log.arm) or order.is_sorted(log.outcome[log.seen]):
        raise ValueError(
            f"{problem} {estimator!r} needs that order; restore it, or give its column in `time`."
        )
    if log.probabilities is not None and order.clustered(log.arm == 0, log.probabilities[:, 0]):
        return f"{problem} The estimate relies on that order; `time` restores it."
    return None


def _span(request: Request, estimator: Estimator) -> float | None:
    """The length of the outcomes' range, if the finite-sample sequence applies."""
    if request.limits is not None and is_bounded(estimator, *request.limits):
        return request.span
    if request.bounds is not None:
        raise ValueError(f"`bounds` need an estimator that predicts within them, not {estimator!r}")
    return None


def _baseline(log: Log, effect_variances: np.ndarray) -> Baseline:
    """The control's mean, weighted so that it is the mean over all units despite any trend."""
    assert log.received is not None
    control = log.arm == 0
    outcome, weight = log.outcome[control], 1 / log.received[control]
    mean = np.average(outcome, weights=weight)
    # The arms' means are independent in the limit, so this is a part of each effect's variance.
    own = ((weight * (outcome - mean)) ** 2).sum() / weight.sum() ** 2
    variance = np.minimum(own, effect_variances)
    return Baseline(np.full(len(variance), mean), variance, -variance)


class LinearRegressor:
    """For estimators that take no covariates themselves. A little ridge steadies the first fits."""

    def fit(self, x: np.ndarray, y: np.ndarray, /) -> None:
        self.centre, self.level = x.mean(axis=0), y.mean()
        self.scale = np.where(np.ptp(x, axis=0) > 0, x.std(axis=0), np.inf)
        z, count = (x - self.centre) / self.scale, x.shape[1]
        self.slopes = np.linalg.solve(z.T @ z + (count + 2) * np.eye(count), (y - self.level) @ z)

    def predict(self, x: np.ndarray, /) -> np.ndarray:
        return self.level + (x - self.centre) / self.scale @ self.slopes


def explained(log: Log, regressor: Regressor) -> np.ndarray:
    """Return what a regressor explains of each outcome, having been fitted on earlier units only.

    Whatever it predicts is known before the unit is assigned, and is the same for every arm. So
    taking it off the outcome changes no effect, and a poor regressor costs precision but adds no
    bias. The log has covariates, probabilities and every outcome.
    """
    assert log.received is not None
    # The estimate's variance weighs a unit's residual by 1/p², so the fit does too.
    weights = np.minimum((1 / len(log.labels) / log.received) ** 2, _HEAVIEST)
    guesses, residuals, variances = np.zeros((3, len(log.arm)))
    start = _FIRST_FIT
    while start < len(log.arm):
        later = slice(start, math.ceil(start * _GROWTH))
        arms = Groups.of(log.arm[:start], len(log.labels), log.outcome[:start], None)
        means = np.where(arms.size > 0, arms.mean, log.outcome[:start].mean())
        residuals[later] = log.outcome[later] - means[log.arm[later]]
        variances[later] = arms.squares.sum() / start
        try:
            guesses[later] = _guesses(regressor, log, means, weights[:start], later)
        except ValueError as error:  # Some need more rows than the first fits have.
            if later.stop >= len(log.arm):
                raise ValueError(f"`regressor` failed on {start:,} rows: {error}") from error
        start = later.stop
    guesses = np.clip(guesses, -_REACH * variances**0.5, _REACH * variances**0.5)

    # A guess is trusted as far as the earlier ones were borne out, so overfitting costs little.
    sums = ((weights * guesses * other).cumsum() for other in (residuals, guesses))
    agreement, boldness = (np.append(0, so_far[:-1]) for so_far in sums)
    trust = agreement / np.where(boldness > 0, boldness + variances, np.inf)
    return np.clip(trust, 0, 1) * guesses


def _guesses(
    regressor: Regressor, log: Log, means: np.ndarray, weights: np.ndarray, later: slice
) -> np.ndarray:
    """How far the `later` units are from their arms' means, by a fit on those before them."""
    assert log.covariates is not None
    earlier = slice(later.start)
    target = log.outcome[earlier] - means[log.arm[earlier]]
    target = target - target.min() + log.outcome[earlier].min()  # Some need positive outcomes.
    # A clone forgets any fit, which could have seen the later rows.
    model: Any = getattr(regressor, "__sklearn_clone__", lambda: copy.deepcopy(regressor))()
    weighs = "sample_weight" in inspect.signature(model.fit).parameters
    options = {"sample_weight": weights / weights.mean()} if weighs else {}
    model.fit(log.covariates[earlier].copy(), target, **options)
    x = log.covariates[later].copy()
    guesses = np.asarray(model.predict(x), float).reshape(len(x))
    if not np.isfinite(guesses).all():
        raise ValueError("it predicted NaN or infinity")
    return guesses - target.mean()
