"""What every estimator is."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import Constants, definer
from jaxate.core.moments import Moments
from jaxate.core.observation import Observation
from jaxate.core.stats import Stats
from jaxate.core.trees import Number


class Estimator(Constants):
    """A way to predict each arm's outcome. The estimate is the mean of the units' scores.

    A unit's score is the predicted effect, corrected by its residual over its probability. Its
    mean is the true effect under any design, as long as predictions use earlier units only, which
    is all that `stats` holds. Declare constants as annotated fields and write `predict`.

    Attributes:
        unscored: how many units at the start only seed the predictions.
        divides_by_probability: False for an estimator that has no use for the scores. Designs may
            then give probabilities of 0 and 1.

    Examples:
        >>> import jax.numpy as jnp, jaxate as jx
        >>> class Capped(jx.Estimator):
        ...     cap: float = jx.constant(0.4, above=0)
        ...     def predict(self, stats):
        ...         return [jnp.minimum(arm.mean, self.cap) for arm in stats.arms]
        >>> arms = jx.Arms(jx.Bernoulli(0.1), jx.Bernoulli(0.5))
        >>> jx.exact(jx.Fixed(estimator=Capped()), arms, horizon=1).nmse.round(2)
        array([1.04])
    """

    takes_keywords_only = True
    unscored: ClassVar[int] = 0
    divides_by_probability: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if definer(self, "update") is not Estimator and definer(self, "init") is Estimator:
            raise TypeError(f"estimator {type(self).__name__} defines update, so it needs init too")
        if self.martingale and not self.divides_by_probability:
            raise TypeError(f"estimator {type(self).__name__} has no scores, so it needs estimate")

    def predict(self, stats: Stats) -> Sequence[Number]:
        """The next unit's outcome under each arm, control first."""
        raise TypeError(f"estimator {type(self).__name__} must define predict(self, stats)")

    def init(self, stats: Stats) -> Any:
        """The first value of a memory of its own: any pytree. `stats` shows the arms and shapes."""
        return None

    def update(self, stats: Stats, observation: Observation) -> Any:
        """The next memory. `stats` includes the observation, and holds the previous memory."""
        return stats.memory

    def estimate(self, stats: Stats, total: Array) -> Array:
        """The effect of `stats.treatment` over `stats.control`, from the `total` of its scores.

        With more arms it is called for each comparison. The first `unscored` of the `stats.count`
        units have no score. If you override it, override `standard_error` too. Its nmse is then
        measured from squared errors, because the Neyman loss describes only the mean of scores.
        """
        return total / jnp.maximum(stats.count - self.unscored, 1)

    def standard_error(self, stats: Stats, scores: Moments) -> Array:
        """That of `estimate`. `scores` has their `n`, `mean` and `variance`."""
        return jnp.sqrt(scores.variance_of_mean)

    def predicts_within(self, low: float, high: float) -> bool:
        """Whether outcomes in these bounds keep the predictions in them.

        The finite-sample interval is given only if they do.
        """
        return False

    @property
    def martingale(self) -> bool:
        """Whether the estimate is the mean of the scores, so that the Neyman loss gives its MSE."""
        return definer(self, "estimate") is Estimator

    def arm_variances(self, stats: Stats) -> Sequence[Array] | None:
        """What each arm adds to the variance, for joint intervals. None leaves it to the scores."""
        return None


def is_bounded(estimator: Estimator, low: float, high: float) -> bool:
    """Tell whether the finite-sample interval holds. No promise covers a subclass's `predict`."""
    promised = issubclass(definer(estimator, "predicts_within"), definer(estimator, "predict"))
    return estimator.martingale and promised and estimator.predicts_within(low, high)


def doubt_about_intervals(estimator: Estimator) -> str | None:
    """Return a warning if the standard error belongs to another estimate."""
    if issubclass(definer(estimator, "standard_error"), definer(estimator, "estimate")):
        return None
    return (
        f"{type(estimator).__name__} has its own estimate but inherits standard_error, so its "
        "standard errors and intervals are those of another estimate. Define both."
    )


def broken_estimator(estimator: Estimator) -> ValueError:
    """Return the error for results that are not finite, if this estimator is to blame."""
    return ValueError(
        f"estimator {estimator!r} gave NaN, or numbers that overflow; look for a division by a "
        "count or a spread that is still 0 for the first units"
    )
