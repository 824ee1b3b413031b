"""The covariates that a regression can use, and two estimators that adjust for them."""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxate.field.checks.splits import crossed
from jaxate.field.fit import Fit, Groups
from jaxate.logs.columns import first_rows
from jaxate.logs.covariates import levels
from jaxate.logs.log import Log
from jaxate.tables.cells import counted, listed, shown

_TOLERATED = 0.2  # Standard errors of bias, which raise the false positives from 5% to 5.5%.


class Predictors(NamedTuple):
    values: np.ndarray  # Each column has mean 0 and variance 1 over all units.
    names: list[str]
    notes: list[str]

    @classmethod
    def of(cls, log: Log) -> "Predictors":
        assert log.covariates is not None
        names = np.array(log.covariate_names, object)
        count = log.counts
        # Differences in the last digits are rounding, which standardising would blow up.
        size = np.maximum(log.covariates.max(axis=0), -log.covariates.min(axis=0))
        varies = np.ptp(log.covariates, axis=0) > 1e-14 * size
        x = log.covariates[:, varies]
        x -= count @ x / count.sum()
        gram = (x.T * count) @ x / count.sum()
        sds = np.sqrt(np.diag(gram))
        x /= sds
        kept = independent(gram / sds / sds[:, None])
        left_out = {
            "constant": names[~varies].tolist(),
            "collinear with earlier ones": names[varies][~kept].tolist(),
        }
        notes = [
            f"Left out the covariates that are {why}: {listed(which)}."
            for why, which in left_out.items()
            if which
        ]
        return cls(x if kept.all() else x[:, kept], names[varies][kept].tolist(), notes)

    def imbalance(self, log: Log) -> str | None:
        """A warning if a covariate differs between the arms by more than chance would have it."""
        arms, units = len(log.labels), log.sizes.sum()
        uneven = []
        for name, x in zip(self.names, self.values.T, strict=True):
            groups = Groups.by_arm(log, x)
            # Tails are far from normal where a rare category falls in a small arm.
            if np.abs(x).max() ** 2 > groups.size.min() / 2:
                continue
            between = groups.size @ groups.mean**2 / (arms - 1)
            within = max(groups.squares.sum(), 1e-12) / (units - arms)
            if fdtrc(arms - 1, units - arms, between / within) < 1e-4 / len(self.names):
                uneven.append(name)
        if not uneven:
            return None
        return (
            f"The arms differ in {listed(uneven)} by more than chance. A covariate that was "
            "measured after assignment biases the effect, so leave it out of `covariates`. If "
            "the split depended on it, give it in `strata`."
        )


def independent(covariance: np.ndarray) -> np.ndarray:
    """Return a mask of the standardised columns that do not follow from earlier ones."""
    rest, kept = covariance.copy(), np.zeros(len(covariance), bool)
    for j in range(len(rest)):
        if rest[j, j] > 1e-10:
            kept[j] = True
            rest -= np.outer(rest[j], rest[j]) / rest[j, j]
    return kept


class _ArmFit(NamedTuple):
    mean: float  # The intercept.
    variance: float
    degrees: float
    slopes: np.ndarray
    kept: np.ndarray  # The covariates that can be told apart in this arm.


def lin(log: Log, predictors: Predictors) -> Fit:
    """Fit least squares in each arm (Lin 2013), and compare them at the covariates' mean.

    The variances are HC2, with Bell and McCaffrey's degrees of freedom for each arm.
    """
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
    fit = fit.warning(_for_the_population(fit, log, x, arms))
    everywhere = np.all([arm.kept for arm in arms], axis=0)
    if everywhere.all():
        return fit

    # An arm that lacks a category has no slope for it, and so takes it to be like the others.
    common, told_apart = _common_slopes(log, predictors)
    invented = np.array([_invented(log, x, arm, common) for arm in range(len(arms))])
    partial = [name for name, ok in zip(predictors.names, everywhere, strict=True) if not ok]
    which = listed(_one_sided(log) or partial)
    if not told_apart:
        return fit.warning(
            f"The arms do not overlap in {which}, so the effect cannot be told from theirs. If "
            "whole groups were assigned, give that column in `unit` and not in `covariates`."
        )
    if (np.abs(invented[1:] - invented[0]) > _TOLERATED * fit.errors).any():
        return least_squares(log, predictors).noting(
            f"Some arm has no units with {which}. Those that have it are set aside in that arm's "
            "comparisons, by fitting one set of slopes for all arms."
        )
    return fit.noting(
        f"Left out {listed(partial)} in the arms where that is constant, or follows from the "
        "other covariates."
    )


def _for_the_population(fit: Fit, log: Log, x: np.ndarray, arms: list[_ArmFit]) -> str | None:
    """A warning if the effect varies so with the covariates that other units would have another."""
    units, slopes = log.sizes.sum(), x.shape[1]
    gaps = np.column_stack([arm.slopes - arms[0].slopes for arm in arms[1:]])
    spread = np.einsum("ij,ik,kj->j", gaps, (x.T * log.counts) @ x / units, gaps)
    own = np.maximum(fit.errors**2, 1e-300)
    # By chance alone, the gap in each slope has about the variance of the effect.
    real = fdtrc(slopes, fit.degrees, spread / slopes / own) < 1e-3 / len(own)
    growth = np.where(real, np.sqrt(1 + spread / units / own), 0)
    if growth.max() < 1.05:
        return None
    worst = int(growth.argmax())
    whose = "The effect" if len(own) == 1 else f"The effect of {log.labels[worst + 1]!r}"
    return (
        f"{whose} varies with the covariates. The standard error is for the units in this "
        "experiment; for the population that they came from it is "
        f"{np.sqrt(own + spread / units)[worst]:.2g}, and the interval is that much wider."
    )


def _common_slopes(log: Log, predictors: Predictors) -> tuple[np.ndarray, bool]:
    """The slopes within arms, and whether every one can be told apart from the arms."""
    centres = np.column_stack([Groups.by_arm(log, x).mean for x in predictors.values.T])
    x = predictors.values - centres[log.arm]
    gram = (x.T * log.counts) @ x / log.sizes.sum()
    moments = (log.counts * (log.outcome - log.outcome[0])) @ x / log.sizes.sum()
    return np.linalg.lstsq(gram, moments, rcond=1e-10)[0], bool(independent(gram).all())


def _invented(log: Log, x: np.ndarray, arm: int, slopes: np.ndarray) -> float:
    """How far the arm's own fit would be off, if these were the true slopes."""
    rows = log.arm == arm
    return _regress(x[rows], x[rows] @ slopes, log.counts[rows], log.arm_name(arm)).mean


def _one_sided(log: Log) -> list[str]:
    """The covariates' categories that some arm lacks, the commonest first."""
    found = []
    for name in dict.fromkeys(log.excerpt.roles["covariates"]):
        column = log.excerpt.column(name)
        level = levels(column, log.excerpt.decimal)
        if level.max() < 2 or column.dtype.kind not in "iufmM":
            sizes, first = crossed(level, log.arm, len(log.labels), log.count), first_rows(level)
            lacking = np.flatnonzero((sizes.min(axis=1) == 0) & (sizes.sum(axis=1) > 1))
            found += [
                (-sizes[k].sum(), f"{name} = {shown(column.iloc[first[k]]) or 'missing'}")
                for k in lacking
            ]
    return [text for _, text in sorted(found)]


def least_squares(log: Log, predictors: Predictors) -> Fit:
    """Fit one set of slopes for all arms, and compare the arms at the covariates' overall mean.

    The variances are HC2. Their degrees of freedom are Welch's, less a share for the slopes.
    """
    count, arms = log.counts, Groups.by_arm(log, log.outcome)
    centres = np.column_stack([Groups.by_arm(log, x).mean for x in predictors.values.T])
    x, y = predictors.values - centres[log.arm], log.outcome - arms.mean[log.arm]
    gram = (x.T * count) @ x
    kept = independent(gram / count.sum())
    if (free := count.sum() - len(log.labels) - kept.sum()) < 2:
        raise ValueError(
            f"{counted(count.sum(), 'unit')} are too few to fit {counted(len(kept), 'slope')} and "
            "their error; give fewer `covariates`, or ones with fewer categories"
        )
    x, centres = x[:, kept], centres[:, kept]
    solved = np.linalg.solve(gram[np.ix_(kept, kept)], x.T)
    slopes, leverage = solved @ (count * y), 1 / arms.size[log.arm] + (x * solved.T).sum(axis=1)
    residuals = y - x @ slopes
    # A unit alone in its category is fitted exactly, so the others must show its variance.
    squares = np.where(
        leverage < 1 - 1e-8,
        residuals**2 / np.maximum(1 - leverage, 1e-8),
        count @ residuals**2 / free,
    )
    weights = (log.arm == np.arange(len(centres))[:, None]) / arms.size[:, None] - centres @ solved
    of_means = (weights * count * squares) @ weights.T
    degrees = (arms.size - 1) * free / (count.sum() - len(centres))
    name = "least squares with common slopes"
    fit = Fit.of_arms(name, arms.mean - centres @ slopes, np.diag(of_means), degrees)
    contrasts = weights[1:] - weights[0]
    return fit._replace(covariance=(contrasts * count * squares) @ contrasts.T)


def _regress(x: np.ndarray, y: np.ndarray, count: np.ndarray, name: str) -> _ArmFit:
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
    crossed = (basis.T * count * factor) @ basis
    spread = count @ (factor**2 * (2 * free - 1)) + (crossed**2).sum()
    slopes = np.zeros(len(kept))
    slopes[kept] = whiten @ coefficients
    return _ArmFit(
        mean=origin + count @ (weight * offsets),
        variance=count @ (factor * residual**2),
        degrees=(count @ (factor * free)) ** 2 / spread,
        slopes=slopes,
        kept=kept,
    )
