"""A2IPW that predicts from covariates."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Predictions, Stats, as_shares
from jaxate.core.trees import Number, PerArm, pick, ratio, root, total
from jaxate.estimators.a2ipw import Recent
from jaxate.estimators.base import Estimator
from jaxate.estimators.ridge import Ridge, Vector

_REACH = 4.0  # How many of the outcome's standard deviations a guess may be from the mean.
_HEAVIEST = 9.0  # A unit's weight in the fit, were its arm played a third as often as is even.


class _Memory(NamedTuple):
    recent: Recent
    centres: tuple[Vector, ...]  # Each arm's mean features.
    fit: Ridge
    agreement: Number  # Σ g·r, for the guesses g and the residuals r that they were to explain.
    boldness: Number  # Σ g²


class RegressionA2IPW(Estimator):
    """What `PooledA2IPW` predicts, plus a ridge regression on the unit's covariates.

    It learns as it goes, from earlier units only, so it is unbiased whatever the truth. It also
    learns how far to trust its guesses, so useless covariates cost almost nothing. One set of
    slopes serves all arms. To regress on something else, override `features`.

    Attributes:
        ridge: with d features, each slope is penalised by ridge·(d + 2) times that one's variance.
        discount: for outcomes that drift, the factor by which an outcome's weight falls each round.
        prior_weight: how many outcomes the mean of all arms counts for.
    """

    unscored = 1

    ridge: float = constant(1.0, above=0)
    discount: float = constant(1.0, above=0, at_most=1)
    prior_weight: float = constant(2.0, at_least=0)

    def features(self, stats: Stats) -> Array:
        """The current unit's regressors, as one row."""
        return stats.standardised

    def init(self, stats: Stats) -> _Memory:
        zeros = self._x(stats).map(jnp.zeros_like)
        return _Memory(
            Recent.empty(stats), (zeros,) * len(stats.arms), Ridge.empty(zeros), 0.0, 0.0
        )

    def predict(self, stats: Stats) -> Predictions:
        means = stats.memory.recent.applied_to(stats).shrunk_means(self.prior_weight)
        return means.plus([_trusted(stats.memory, guess) for guess in self._guesses(stats)])

    def update(self, stats: Stats, observation: Observation) -> _Memory:
        before, arm, x = stats.memory, observation.arm, self._x(stats)
        recent = before.recent.add(stats, observation, self.discount)
        count, moved = pick(arm, recent.counts), x - pick(arm, before.centres)
        steps = (jnp.where(arm == k, 1 / count, 0) for k in range(len(stats.arms)))
        centres = tuple(old + moved * step for old, step in zip(before.centres, steps, strict=True))

        # The loss weighs a unit's residual by 1/p², so the fit does too.
        weight = (pick(arm, as_shares(stats.even)) / observation.probability) ** 2
        weight = jnp.minimum(weight, _HEAVIEST)
        deviation, novelty = before.recent.deviation(observation), (count - 1) / count
        fit = before.fit.add(moved, deviation, weight * novelty, self.discount, self._penalty(x))

        guess = pick(arm, self._guesses(stats))
        unexplained = observation.residual + _trusted(before, guess)
        agreement = self.discount * before.agreement + weight * guess * unexplained
        boldness = self.discount * before.boldness + weight * guess**2
        return _Memory(recent, centres, fit, agreement, boldness)

    def _guesses(self, stats: Stats) -> PerArm:
        """For each arm, how far the fit puts this unit from that arm's predicted mean."""
        memory, x = stats.memory, self._x(stats)
        counts = memory.recent.counts
        overall = total(map(Vector.__mul__, memory.centres, counts)) * ratio(1.0, total(counts))
        slopes = memory.fit.slopes_for(x - overall, self._penalty(x))
        reach = _REACH * root(memory.fit.variance)

        def guess(count: Array, centre: Vector) -> Array:
            centre = overall + (centre - overall) * ratio(count, count + self.prior_weight)
            return jnp.clip(slopes.dot(x - centre), -reach, reach)

        return tuple(map(guess, counts, memory.centres))

    def _x(self, stats: Stats) -> Vector:
        return Vector.of(jnp.ravel(jnp.asarray(self.features(stats), float)))

    def _penalty(self, x: Vector) -> Number:
        return self.ridge * (len(x) + 2)


def _trusted(memory: _Memory, guess: Number) -> Array:
    """θ·guess, where θ in [0, 1] is the shrunk slope of earlier residuals on their guesses."""
    whole = memory.boldness + memory.fit.variance
    return ratio(guess, ratio(whole, jnp.clip(memory.agreement, 0, whole)))
