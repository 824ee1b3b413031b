"""Lin's (2013) estimator: least squares in each arm, compared at the covariates' overall mean."""

from typing import NamedTuple

import numpy as np

from jaxate.field.fit import Fit
from jaxate.field.predictors import Predictors, independent
from jaxate.logs.log import Log
from jaxate.tables.remarks import counted, listed


class _Arm(NamedTuple):
    mean: float  # The intercept.
    variance: float
    degrees: float
    slopes: np.ndarray
    kept: np.ndarray  # The covariates that can be told apart in this arm.


def lin(log: Log, predictors: Predictors) -> Fit:
    """With HC2 variances, and Bell and McCaffrey's degrees of freedom for each arm."""
    x, count = predictors.values, log.counts
    arms = []
    for arm in range(len(log.labels)):
        rows = log.arm == arm
        arms.append(_regress(x[rows], log.outcome[rows], count[rows], log.arm_name(arm)))
    means, variances, degrees = np.array([arm[:3] for arm in arms]).T
    fit = Fit.of_arms("Lin's regression adjustment", means, variances, degrees)

    # The overall mean of the covariates is itself an estimate. That moves every arm alike, so it
    # leaves the effects alone but not the mean that a lift is relative to.
    shift = np.average((x @ arms[0].slopes) ** 2, weights=count) / count.sum()
    fit = fit._replace(baseline=fit.baseline._replace(variance=fit.baseline.variance + shift))
    everywhere = np.all([arm.kept for arm in arms], axis=0)
    if partial := [name for name, ok in zip(predictors.names, everywhere, strict=True) if not ok]:
        return fit.noting(
            f"Left out {listed(partial)} in the arms where that is constant, or follows from the "
            "other covariates."
        )
    return fit


def _regress(x: np.ndarray, y: np.ndarray, count: np.ndarray, name: str) -> _Arm:
    n, centre = count.sum(), np.average(x, axis=0, weights=count)
    x = x - centre
    gram = (x.T * count) @ x
    kept = independent(gram / n)
    if n < kept.sum() + 3:
        raise ValueError(
            f"{name} has {counted(n, 'unit')}, too few to fit {counted(len(kept), 'slope')} and "
            "their error; give fewer `covariates`, or ones with fewer categories"
        )
    whiten = np.linalg.inv(np.linalg.cholesky(gram[np.ix_(kept, kept)])).T
    z = x[:, kept] @ whiten  # Orthonormal, so that each formula below is a plain sum.
    weight = 1 / n - z @ (centre[kept] @ whiten)  # Of each outcome in the intercept.
    free = 1 - 1 / n - (z**2).sum(axis=1)  # One less the leverage.

    origin, offsets = y[0], y - y[0]
    coefficients = (count * offsets) @ z
    residual = offsets - np.average(offsets, weights=count) - z @ coefficients
    # A unit alone in its category is fitted exactly, so the others must show its variance.
    alone = free < 1e-8
    factor = np.where(alone, 0, weight**2 / np.maximum(free, 1e-8))
    factor += ~alone * (count @ (alone * weight**2)) / (n - 1 - kept.sum())

    basis = np.column_stack([np.full(len(y), n**-0.5), z])
    spread = (
        count @ (factor**2 * (2 * free - 1)) + (((basis.T * count * factor) @ basis) ** 2).sum()
    )
    slopes = np.zeros(len(kept))
    slopes[kept] = whiten @ coefficients
    return _Arm(
        mean=origin + count @ (weight * offsets),
        variance=count @ (factor * residual**2),
        degrees=(count @ (factor * free)) ** 2 / spread,
        slopes=slopes,
        kept=kept,
    )
