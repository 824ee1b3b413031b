"""The outcomes as an adjusted analysis sees them, and what the adjusting itself costs."""

from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from jaxate.core.covariates import MAX_COVARIATES
from jaxate.field.planning.prediction import Prediction
from jaxate.field.predictors import with_strata_as_covariates
from jaxate.logs.log import Log
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Distribution, Empirical
from jaxate.problems.population import Population

T = TypeVar("T")

_MOST_UNEVEN = 0.35  # E[1/size] is never much further above 1/E[size], however small a stratum.
_ROWS = 2**15  # Of a population, so that nothing in it predicts by chance.
_LEAST_STRATUM = 10  # Units on average. Smaller ones, like pairs, do not recur in a new experiment.


class Adjustment(NamedTuple):
    arms: Arms  # The outcomes, less what is explained.
    slopes: int = 0
    strata: int = 1
    matched: bool = False  # Whether the strata are small sets, like pairs, that have exact shares.
    # For each treatment, the variance of its effect between units that the covariates reveal.
    # The estimate has it, though Lin's standard error does not.
    unevenness: np.ndarray = np.zeros(1)

    @classmethod
    def of(cls, log: Log, prediction: Prediction, arms: Arms) -> "Adjustment":
        strata, matched = _strata(log)
        if not prediction.useful:
            return cls(arms, prediction.slopes, strata, matched)
        residuals, explained = _rescaled(log, prediction, arms)
        parts = [Empirical(mean + r) for mean, r in zip(arms.means, residuals, strict=True)]
        unevenness = (explained[:, 1:] - explained[:, :1]).var(axis=0)
        return cls(with_outcomes(arms, parts), prediction.slopes, strata, matched, unevenness)

    def inflation(self, sizes: np.ndarray) -> np.ndarray:
        """What the variance of each arm's mean is multiplied by, for fitting slopes and strata."""
        others = 1 - sizes / sizes.sum(axis=1, keepdims=True)
        slopes = self.slopes * others / np.maximum(sizes - self.slopes - 2, 1)
        # Coin tosses leave each stratum a little off its shares.
        uneven = 0 if self.matched else (self.strata - 1) * others / np.maximum(sizes, 1)
        return (1 + slopes) * (1 + np.minimum(uneven, _MOST_UNEVEN))

    def charged(self, variances: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variances of the arms' means once adjusted, and their degrees of freedom."""
        least = self.slopes + 3 if self.slopes else 2  # With fewer, `analyze` has no interval.
        degrees = sizes - 1 - self.slopes - np.minimum(self.strata - 1, sizes / 2)
        return np.where(sizes >= least, variances * self.inflation(sizes), np.inf), degrees


def treatments_in(by_arm: Sequence[T]) -> T | Sequence[T]:
    """All but the control's, as a problem takes them: a single treatment's is not in a list."""
    return by_arm[1:] if len(by_arm) > 2 else by_arm[1]


def with_outcomes(arms: Arms, parts: Sequence[Distribution]) -> Arms:
    return arms.replace(control=parts[0], treatment=treatments_in(parts))


def population(log: Log, prediction: Prediction, arms: Arms) -> Population | None:
    """Units like the pilot's, for an estimator that has to learn the predictions as it goes."""
    if not _strata(log)[1]:
        log = with_strata_as_covariates(log)
    if log.covariates is None or not log.covariate_names:
        return None
    random = np.random.default_rng(0)
    residuals, explained = _rescaled(log, prediction, arms)
    rows = np.resize(random.permutation(len(log.arm)), _ROWS)
    outcomes = []
    for mean, own, part in zip(arms.means, residuals, explained.T, strict=True):
        outcome = part[rows] + random.permutation(np.resize(random.permutation(own), _ROWS))
        outcomes.append(mean + outcome - outcome.mean())
    return Population(
        control=outcomes[0],
        treatment=treatments_in(outcomes),
        covariates=log.covariates[rows, :MAX_COVARIATES],
    )


def _strata(log: Log) -> tuple[int, bool]:
    """The number of strata, and whether they are matched sets."""
    count = 1 if log.strata is None else len(np.unique(log.strata))
    return count, count > 1 and len(log.arm) < _LEAST_STRATUM * count


def _rescaled(log: Log, prediction: Prediction, arms: Arms) -> tuple[list[np.ndarray], np.ndarray]:
    """The residuals by arm and what is explained, scaled as `effect` has scaled the outcomes."""
    pilot = np.array([y.std() for y in log.by_arm(log.outcome)])
    scales = np.divide(arms.sds, pilot, out=np.ones(len(pilot)), where=pilot > 0)
    by_arm = zip(log.by_arm(prediction.residuals), scales, strict=True)
    return [(r - r.mean()) * scale for r, scale in by_arm], prediction.explained * scales
