"""The paper's estimator."""

from jaxate.core.fields import constant
from jaxate.core.predictions import Predictions
from jaxate.core.stats import Stats
from jaxate.estimators.discounting import Discounting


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
