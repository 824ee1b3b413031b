"""Estimators that weigh by the inverse probability, and predict nothing or each arm's mean."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxate.core import checks
from jaxate.core.constants import added_later, constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Predictions, Stats
from jaxate.core.trees import Number, PerArm, one_if, pick
from jaxate.estimators.base import Estimator


class IPW(Estimator):
    """Inverse probability weighting: every prediction is 0."""

    def predict(self, stats: Stats) -> list[float]:
        return [0.0] * len(stats.arms)

    def predicts_within(self, low: float, high: float) -> bool:
        return low <= 0 <= high


class Recent(NamedTuple):
    """Each arm's discounted count, and how far its discounted mean is from its plain one."""

    counts: PerArm
    leads: PerArm

    @classmethod
    def empty(cls, stats: Stats) -> "Recent":
        zeros = (0.0,) * len(stats.arms)
        return cls(zeros, zeros)

    def applied_to(self, stats: Stats) -> Stats:
        return stats.reweighted(self.counts, self.leads)

    def deviation(self, observation: Observation) -> Number:
        """The outcome less its arm's discounted mean."""
        return observation.deviation - pick(observation.arm, self.leads)

    def add(self, stats: Stats, observation: Observation, discount: Number) -> "Recent":
        played = [observation.arm == k for k in range(len(stats.arms))]
        counts = tuple(
            discount * n + one_if(one) for n, one in zip(self.counts, played, strict=True)
        )
        recent_move = self.deviation(observation) / pick(observation.arm, counts)
        plain_move = observation.deviation / pick(observation.arm, [a.count for a in stats.arms])
        moves = (jnp.where(one, recent_move - plain_move, 0) for one in played)
        return Recent(counts, tuple(map(jnp.add, self.leads, moves)))


class Discounting(Estimator):
    """An estimator whose means weigh each outcome by `discount` for every round since."""

    # At None it keeps no memory, so it costs nothing more and `exact` can solve it.
    discount: float | None = added_later(constant(None, above=0, at_most=1), tune_from=0.99)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discount is not None:
            vars(self)["discount"] = checks.number("discount", self.discount)

    def init(self, stats: Stats) -> Any:
        return None if self.discount is None else Recent.empty(stats)

    def update(self, stats: Stats, observation: Observation) -> Any:
        if self.discount is None:
            return stats.memory
        return stats.memory.add(stats, observation, self.discount)

    def _discounted(self, stats: Stats) -> Stats:
        return stats if self.discount is None else stats.memory.applied_to(stats)


class A2IPW(Discounting):
    """Adaptive augmented inverse probability weighting (Kato et al. 2020).

    Each arm is predicted by its mean so far. The defaults are the paper's: the plain mean, and 0
    before any outcome.

    Attributes:
        prior_mean: the value that each mean is shrunk to.
        prior_weight: how many outcomes that value counts for.
        discount: for outcomes that drift, the factor by which an outcome's weight falls each round.
    """

    prior_mean: float = 0.0
    prior_weight: float = constant(0.0, at_least=0)

    def predict(self, stats: Stats) -> Predictions:
        return self._discounted(stats).shrunk_means(self.prior_weight, towards=self.prior_mean)

    def predicts_within(self, low: float, high: float) -> bool:
        return low <= self.prior_mean <= high


class PooledA2IPW(Discounting):
    """A2IPW that does not care where zero is, and so the default on real outcomes.

    Each arm's mean is shrunk to the mean of all arms. The first unit only seeds the predictions
    and is not scored.

    Attributes:
        prior_weight: how many outcomes the mean of all arms counts for.
        discount: for outcomes that drift, the factor by which an outcome's weight falls each round.
    """

    unscored = 1

    prior_weight: float = constant(2.0, at_least=0)

    def predict(self, stats: Stats) -> Predictions:
        return self._discounted(stats).shrunk_means(self.prior_weight)

    def predicts_within(self, low: float, high: float) -> bool:
        return True
