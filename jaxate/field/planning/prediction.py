"""What a pilot shows that covariates and strata can predict, corrected for overfitting.

Each unit is predicted from the others alone, so a useless covariate makes the residuals larger.
A gain that chance could explain is not counted at all.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxate.field.blocked import within
from jaxate.field.fit import Groups
from jaxate.field.predictors import Predictors
from jaxate.logs.log import Log

_CHANCE = 0.002  # The chance that useless covariates, or strata, pass for useful.
_LEAST_GAIN = 0.002  # A smaller share of the variance is no gain.


class Prediction(NamedTuple):
    residuals: np.ndarray  # As large as they would be in a new experiment.
    explained: np.ndarray  # Of shape (unit, arm): what is predicted beyond that arm's mean.
    slopes: int  # How many `analyze` would fit.
    useful: tuple[str, ...]  # Of "covariates" and "strata".

    @classmethod
    def of(cls, log: Log) -> "Prediction":
        """For a log of known outcomes, with an entry for each unit."""
        plain, arms = _within_arms(log, log.outcome), len(log.labels)
        best, free = cls(plain, np.zeros((len(plain), arms)), 0, ()), len(plain) - arms
        if log.strata is not None:
            rest, fitted = within(log, log.outcome), len(np.unique(log.strata)) - 1
            # Strata can be pairs, where leaving a unit out overcorrects. Degrees of freedom do not.
            honest = rest * np.sqrt(len(rest) / max(free - fitted, 1))
            if _is_gain(plain, rest, honest, fitted, free):
                best = cls(honest, np.tile((plain - rest)[:, None], arms), 0, ("strata",))
            free -= fitted
        if log.covariates is None or not (x := Predictors.of(log).values).size:
            return best

        demean = _within_arms if log.strata is None else within
        y, centred = demean(log, log.outcome), np.column_stack([demean(log, c) for c in x.T])
        slopes, held_out = _fit(centred, y, 1 - free / len(y))
        best, honest = best._replace(slopes=x.shape[1]), held_out * np.sqrt(free / len(y))
        if not _is_gain(y, y - centred @ slopes, honest, x.shape[1], free):
            return best
        by_strata = (
            0 if log.strata is None else (plain - y) - _within_arms(log, (x - centred) @ slopes)
        )
        explained = np.tile((x @ slopes + by_strata)[:, None], arms)
        best = cls(
            honest * np.sqrt(len(y) / free), explained, x.shape[1], (*best.useful, "covariates")
        )
        return best if log.strata is not None else _by_arm(log, x, best)


def _by_arm(log: Log, x: np.ndarray, common: Prediction) -> Prediction:
    """With slopes for each arm, as Lin's estimator has, if the pilot shows that they differ."""
    residuals, explained = np.zeros(len(x)), np.zeros_like(common.explained)
    if log.sizes.min() < 2 * x.shape[1] + 10:
        return common
    for arm, size in enumerate(log.sizes):
        rows = log.arm == arm
        y = log.outcome[rows]
        slopes, residuals[rows] = _fit(x[rows] - x[rows].mean(axis=0), y - y.mean(), 1 / size)
        explained[:, arm] = x @ slopes
    if (residuals**2).sum() >= 0.98 * (common.residuals**2).sum():
        return common
    return common._replace(residuals=residuals, explained=explained)


def _fit(x: np.ndarray, y: np.ndarray, spent: float) -> tuple[np.ndarray, np.ndarray]:
    """The slopes, and each unit's residual from a fit without it.

    `spent` is the leverage that a unit has from the means that were taken out of `x` and `y`.
    """
    basis, sizes, turn = np.linalg.svd(x, full_matrices=False)
    kept = sizes > 1e-7 * np.sqrt(len(x))  # The columns were standardised.
    basis, parts = basis[:, kept], y @ basis[:, kept]
    free = (1 - spent) - (basis**2).sum(axis=1)
    # A unit alone in its category is fitted exactly, and the others say nothing about it.
    held_out = np.where(free > 0.01, (y - basis @ parts) / np.maximum(free, 0.01), y / (1 - spent))
    return (parts / sizes[kept]) @ turn[kept], held_out * np.sqrt(1 - spent)


def _is_gain(
    before: np.ndarray, after: np.ndarray, honest: np.ndarray, fitted: int, free: int
) -> bool:
    """Whether the `honest` residuals are smaller, and an F test on the fit's own agrees."""
    if free - fitted < 3 or not fitted or honest @ honest >= (1 - _LEAST_GAIN) * (before @ before):
        return False
    ratio = (before @ before / max(after @ after, 1e-300) - 1) * (free - fitted) / fitted
    return bool(fdtrc(fitted, free - fitted, ratio) < _CHANCE)


def _within_arms(log: Log, values: np.ndarray) -> np.ndarray:
    return values - Groups.by_arm(log, values).mean[log.arm]
