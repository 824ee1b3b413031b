"""What an analysis is asked for, beyond the log itself."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxate.core import checks
from jaxate.field.analysis.regressor import Regressor, checked_regressor
from jaxate.field.hypothesis import Hypothesis
from jaxate.logs.log import Log

if TYPE_CHECKING:
    from jaxate.estimators.base import Estimator


class Request(NamedTuple):
    hypothesis: Hypothesis
    horizon: int  # Where the anytime interval is tightest.
    estimator: "Estimator | None"  # The one that the user named.
    own_estimator: bool  # Whether that is other than the plain difference in means.
    regressor: Regressor | None
    bounds: tuple[float, float] | None  # Those that the user stated.
    limits: tuple[float, float] | None  # The same or, for 0/1 outcomes, 0 and 1.

    @classmethod
    def checked(
        cls,
        log: Log,
        hypothesis: Hypothesis,
        horizon: Any,
        estimator: Any,
        regressor: Any,
        bounds: Any,
    ) -> "Request":
        own_estimator = False
        if estimator is not None:  # Only then is JAX needed.
            from jaxate.estimators.base import Estimator
            from jaxate.estimators.difference_in_means import DifferenceInMeans

            checks.instance("estimator", estimator, Estimator, "A2IPW()")
            own_estimator = estimator != DifferenceInMeans()
        least, most = log.outcome.min(), log.outcome.max()
        if (largest := max(most, -least)) > 1e100:
            raise ValueError(f"an outcome of size {largest:g} is too large to square; rescale them")
        if bounds is not None:
            bounds = low, high = checks.interval("bounds", bounds)
            if least < low or most > high:
                raise ValueError(
                    f"`bounds` are ({low:g}, {high:g}), but outcomes reach from {least:g} "
                    f"to {most:g}"
                )
        limits = bounds or ((0.0, 1.0) if log.binary else None)
        horizon, regressor = checks.whole("horizon", horizon), checked_regressor(regressor, log)
        return cls(hypothesis, horizon, estimator, own_estimator, regressor, bounds, limits)

    @property
    def span(self) -> float:
        """The largest effect that the outcome allows."""
        return np.inf if self.limits is None else self.limits[1] - self.limits[0]
