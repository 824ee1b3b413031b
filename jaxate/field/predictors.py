"""The covariates that a regression can use, and what is amiss with the others."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from jaxate.field.fit import Groups
from jaxate.logs import covariates
from jaxate.logs.log import Log
from jaxate.tables.remarks import listed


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


def with_strata_as_covariates(log: Log) -> Log:
    """For an estimator that predicts, strata are one more thing to predict from."""
    if log.strata is None:
        return log
    strata = covariates.of_strata(log.strata, log.excerpt.roles["strata"][0])
    values = strata.values if log.covariates is None else np.hstack([log.covariates, strata.values])
    return replace(log, covariates=1.0 * values, covariate_names=log.covariate_names + strata.names)


def independent(covariance: np.ndarray) -> np.ndarray:
    """Which standardised columns keep some variance once the earlier ones are accounted for."""
    rest, kept = covariance.copy(), np.zeros(len(covariance), bool)
    for j in range(len(rest)):
        if rest[j, j] > 1e-10:
            kept[j] = True
            rest -= np.outer(rest[j], rest[j]) / rest[j, j]
    return kept
