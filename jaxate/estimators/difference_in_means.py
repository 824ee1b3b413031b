"""The estimator of a plain A/B test."""

import jax.numpy as jnp
from jax import Array

from jaxate.core.moments import Moments
from jaxate.core.stats import Predictions, Stats
from jaxate.estimators.base import Estimator


class DifferenceInMeans(Estimator):
    """The treatment's mean less the control's, or 0 while either arm is empty.

    It is biased when the allocation adapts to the outcomes, or changes while they drift. It is no
    mean of scores, so its nmse is the empirical one.
    """

    divides_by_probability = False

    def predict(self, stats: Stats) -> Predictions:
        return stats.shrunk_means()

    def estimate(self, stats: Stats, total: Array) -> Array:
        return stats.difference

    def standard_error(self, stats: Stats, scores: Moments) -> Array:
        a, b = (Moments(x.count, x.mean, x.variance) for x in (stats.control, stats.treatment))
        return jnp.sqrt(a.variance_of_mean + b.variance_of_mean)
