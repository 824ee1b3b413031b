"""The blocked estimate, for a split that is fixed within each stratum."""

from dataclasses import replace

import numpy as np

from jaxate.field.analysis.regression import Predictors, independent
from jaxate.field.fit import Baseline, Fit, cells_of, satterthwaite, within
from jaxate.logs.log import Log
from jaxate.tables.cells import counted, listed


def blocked(log: Log) -> Fit:
    """The mean of the strata's differences, weighted by their sizes.

    A stratum with two units in each arm shows its own variance. For the others it comes from how
    their differences scatter, so that pairs give the paired t test.
    """
    cells = cells_of(log, log.outcome)
    size, mean = cells.size, cells.mean
    least = np.minimum(size[:, :1], size[:, 1:])  # Like all below, by stratum and comparison.
    weight = size.sum(axis=1, keepdims=True) * (least > 0)
    if (apart := ~weight.any(axis=0)).any():
        arm = int(apart.argmax()) + 1
        raise ValueError(
            f"no stratum has both {log.arm_name(0)} and {log.arm_name(arm)}, so they cannot be "
            "compared within `strata`; if whole groups were assigned, give that column in `unit`"
        )
    weight /= weight.sum(axis=0)
    differences = mean[:, 1:] - mean[:, :1]
    effects, baseline = (weight * differences).sum(axis=0), mean[:, 0] @ weight

    errors = np.sqrt(np.where(size > 1, cells.variance_of_mean, 0))
    own0, own1 = (weight * (least > 1) * part for part in (errors[:, :1], errors[:, 1:]))
    small = weight * (least == 1)
    factor = small / np.sqrt(np.maximum(1 - small, 1e-12))  # Undoes the pull on the mean.
    scatter, scatter0 = factor * (differences - effects), factor * (mean[:, :1] - baseline)
    unknown = np.where(small.max(axis=0) == 1, np.inf, 0)  # One pair has nothing to scatter about.
    covariance = own0.T @ own0 + np.diag(_sum(own1**2) + unknown) + scatter.T @ scatter

    degrees = satterthwaite(
        _pooled(own0**2, size[:, :1] - 1),
        _pooled(own1**2, size[:, 1:] - 1),
        (_sum(scatter**2), _ratio(_sum(small**2) ** 2, _sum(small**4)) - _sum(small)),
    )
    shared = _sum(own0**2)
    base = Baseline(baseline, shared + _sum(scatter0**2), _sum(scatter0 * scatter) - shared)
    strata = size.any(axis=1)
    name = f"the blocked difference in means of {counted(strata.sum(), 'stratum', 'strata')}"
    if (size[strata] == 1).all() and len(log.labels) == 2:
        name = f"the paired t test on {counted(strata.sum(), 'pair')}"
    return Fit(name, effects, covariance, degrees, base).noting(_unmatched(log, size, least))


def adjusted_blocked(log: Log, predictors: Predictors) -> Fit:
    """The blocked fit of the outcomes less what the covariates predict within strata and arms.

    One set of slopes serves every stratum and arm, since a stratum may be as small as a pair.
    """
    count = log.counts
    x = np.column_stack([within(log, column) for column in predictors.values.T])
    y = within(log, log.outcome)
    gram = (x.T * count) @ x
    kept = independent(gram / count.sum())
    slopes = np.zeros(len(kept))
    slopes[kept] = np.linalg.solve(gram[np.ix_(kept, kept)], (count * y) @ x[:, kept])

    strata = cells_of(log, log.outcome).size.any(axis=1).sum()
    before = count.sum() - strata - (len(log.labels) - 1)  # Degrees of freedom.
    if kept.any() and (before - kept.sum()) < 3:
        raise ValueError(
            f"the strata leave too few units to fit {counted(len(kept), 'slope')} and their "
            "error; give fewer `covariates`, or ones with fewer categories"
        )
    fit = blocked(replace(log, outcome=log.outcome - predictors.values @ slopes))
    if kept.any():
        # Fitted slopes make the residuals too small, and add an error of their own.
        after = before - kept.sum()
        inflation = before / after * (before - 1) / (after - 1)
        fit = fit._replace(
            method=f"{fit.method}, adjusted for covariates",
            covariance=fit.covariance * inflation,
            degrees=np.maximum(fit.degrees * after / before, 1),
            baseline=Baseline(fit.baseline.mean, *(part * inflation for part in fit.baseline[1:])),
        )
    if lost := [name for name, ok in zip(predictors.names, kept, strict=True) if not ok]:
        fit = fit.noting(f"Left out {listed(lost)}, which the strata and arms already account for.")
    return fit


def _unmatched(log: Log, size: np.ndarray, least: np.ndarray) -> str | None:
    idle = (least == 0) & (size[:, :1] + size[:, 1:] > 0)
    if not (strata := idle.any(axis=1)).any():
        return None
    which = f"{counted(strata.sum(), 'stratum', 'strata')} of {counted(size[strata].sum(), 'unit')}"
    if len(log.labels) == 2:
        return f"Left out {which} with only one arm."
    names = [log.labels[j + 1] for j in np.flatnonzero(idle.any(axis=0))]
    return f"An arm is absent from {which}. The effect of {listed(names)} is that in the others."


def _pooled(variances: np.ndarray, degrees: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sum of the strata's variances, and its degrees of freedom."""
    total = _sum(variances)
    return total, _ratio(np.ones(len(total)), _sum(_ratio(_ratio(variances, total) ** 2, degrees)))


def _sum(by_stratum: np.ndarray) -> np.ndarray:
    return by_stratum.sum(axis=0)


def _ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """The quotient, or 0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
