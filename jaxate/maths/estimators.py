"""Estimators of the average treatment effect.

Predictions are offsets from each arm's origin, and scores and estimates are offsets from the
gap between the origins; see `stats`.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxate.maths.constants import Constants, constant
from jaxate.maths.stats import ArmStats, Moments, Stats


def score(p: Array, treated: Array, outcome: Array, predictions: tuple[Any, Any]) -> Array:
    """h = A(Y − f1)/p − (1 − A)(Y − f0)/(1 − p) + f1 − f0."""
    f0, f1 = predictions
    return (outcome - jnp.where(treated, f1, f0)) / jnp.where(treated, p, p - 1) + f1 - f0


class Estimator(Constants):
    """The mean of the scores, for some way of predicting each arm's outcome."""

    _keyword_only = True
    unscored: ClassVar[int] = 0  # How many units at the start only seed the predictions.
    martingale: ClassVar[bool] = True  # Whether the Neyman loss gives the mean squared error.

    def predict(self, stats: Stats) -> tuple[Any, Any]:
        raise NotImplementedError

    def predicts_within(self, low: float, high: float) -> bool:
        """Whether outcomes in these bounds keep the predictions in them."""
        return True

    def estimate(self, stats: Stats, total: Array) -> Array:
        """From the sum of the scores. With nothing to go on, the estimate is 0."""
        scored = stats.count - self.unscored
        return jnp.where(scored > 0, total / jnp.maximum(scored, 1), -stats.setting.gap)

    def standard_error(self, stats: Stats, scores: Moments) -> Array:
        return jnp.sqrt(_variance_of_mean(scores.variance, scores.n))


class A2IPW(Estimator):
    """Adaptive augmented inverse probability weighting (Kato et al. 2020).

    Each arm is predicted by its mean so far, shrunk to `prior_mean` as if that had been seen
    `prior_weight` times. The defaults are the paper's: the plain mean, and 0 before any outcome.
    """

    prior_mean: float = 0.0
    prior_weight: float = constant(0.0, at_least=0)

    def predict(self, stats: Stats) -> tuple[Any, Any]:
        def shrunk(arm: ArmStats) -> Array:
            return _shrink(arm, self.prior_mean - arm.origin - arm.offset, self.prior_weight)

        return shrunk(stats.control), shrunk(stats.treatment)

    def predicts_within(self, low: float, high: float) -> bool:
        return low <= self.prior_mean <= high


class PooledA2IPW(Estimator):
    """A2IPW that does not care where zero is, and so the default on real outcomes.

    Each arm's mean is shrunk to the mean of both arms, with `prior_weight` observations.
    The first unit only seeds the predictions and is not scored.
    """

    unscored = 1

    prior_weight: float = constant(2.0, at_least=0)

    def predict(self, stats: Stats) -> tuple[Any, Any]:
        control, treatment = stats.control, stats.treatment
        difference = stats.setting.gap + treatment.offset - control.offset
        pull = difference / jnp.maximum(stats.count, 1)
        return (
            _shrink(control, treatment.count * pull, self.prior_weight),
            _shrink(treatment, -control.count * pull, self.prior_weight),
        )


class IPW(Estimator):
    """Inverse probability weighting: both predictions are 0."""

    def predict(self, stats: Stats) -> tuple[Any, Any]:
        return -stats.control.origin, -stats.treatment.origin

    def predicts_within(self, low: float, high: float) -> bool:
        return low <= 0 <= high


class TrueMeans(Estimator):
    """The oracle's predictions. A simulation puts each origin at the arm's true mean."""

    def predict(self, stats: Stats) -> tuple[Any, Any]:
        return 0.0, 0.0


class DifferenceInMeans(Estimator):
    """The treatment mean less the control mean, or 0 while an arm is empty.

    It is biased when the allocation adapts. It is no martingale, so its nmse is the empirical one.
    """

    martingale = False

    def predict(self, stats: Stats) -> tuple[Any, Any]:
        return stats.control.offset, stats.treatment.offset

    def estimate(self, stats: Stats, total: Array) -> Array:
        both = (stats.control.count > 0) & (stats.treatment.count > 0)
        return jnp.where(both, stats.treatment.offset - stats.control.offset, -stats.setting.gap)

    def standard_error(self, stats: Stats, scores: Moments) -> Array:
        arms = stats.control, stats.treatment
        return jnp.sqrt(sum(_variance_of_mean(arm.variance, arm.count) for arm in arms))


def _shrink(arm: ArmStats, distance: Array, weight: Any) -> Array:
    """The arm's mean, moved towards a prior that lies `distance` away."""
    weight = jnp.where(arm.count > 0, weight, 1)
    return arm.offset + distance * weight / (arm.count + weight)


def _variance_of_mean(variance: Array, count: Array) -> Array:
    return jnp.where(count > 1, variance / jnp.maximum(count - 1, 1), jnp.inf)
