"""A2IPW for outcomes that are far from zero."""

from jaxate.core.fields import constant
from jaxate.core.predictions import Predictions
from jaxate.core.stats import Stats
from jaxate.estimators.discounting import Discounting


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
