"""A design for small experiments, which tracks the Neyman allocation instead of tossing for it."""

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats
from jaxate.designs.erade import ERADE
from jaxate.designs.pooled_neyman import PooledNeyman
from jaxate.estimators.base import Estimator
from jaxate.estimators.difference_in_means import DifferenceInMeans


class TrackedNeyman(PooledNeyman):
    """ERADE (Hu, Zhang and He 2009), aimed at `PooledNeyman`'s allocation, with no burn-in.

    A2IPW pays for learning its predictions, and a coin pays for uneven arms. This pays for neither,
    so it does as well as a plain A/B test from about 30 units on. In return its difference in means
    is a little biased, its next arm is easier to guess, and a trend in time can mislead it.

    Attributes:
        shrinkage: that of the target.
        alpha: an arm that is ahead of its target q is played with probability alpha·q.
    """

    tracks_assignments = True  # One probability for a whole batch would overshoot.

    shrinkage: float = constant(8.0, above=0, gradient=False)
    alpha: float = constant(0.5, at_least=0, at_most=1)
    estimator: Estimator = DifferenceInMeans()

    def allocation(self, stats: Stats) -> Allocation:
        return ERADE(alpha=self.alpha, target=super().allocation(stats)).allocation(stats)
