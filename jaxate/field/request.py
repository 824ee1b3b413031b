"""What the user asks: a test with one side or two and perhaps a margin, and a method."""

from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from jaxate.core import checks
from jaxate.logs.log import Log
from jaxate.tables import cells

if TYPE_CHECKING:
    from jaxate.estimators.base import Estimator
_SIGNS = {"two-sided": 0, "greater": 1, "less": -1}


class Amount(NamedTuple):
    """A number in the outcome's units or, written like "5%", a share of something else."""

    value: float
    relative: bool = False

    @classmethod
    def of(cls, name: str, given: Any, allowed: checks.Range = checks.REAL) -> "Amount":
        if not isinstance(given, str):
            return cls(checks.number(name, given, allowed))
        if not given.strip().endswith("%") or (share := cells.parse(given, ".")) is None:
            raise TypeError(f"`{name}` must be a number, or a percentage like 5%, got {given!r}")
        return cls(checks.number(name, share, allowed), relative=True)

    def given(self, whole: float) -> float:
        """The amount in the outcome's units, if a percentage is one of `whole`."""
        return self.value * abs(whole) if self.relative else self.value

    def __str__(self) -> str:
        return f"{100 * self.value:g}%" if self.relative else f"{self.value:g}"


class Hypothesis(NamedTuple):
    """A test's level and alternative. A relative `margin` is a share of the control's mean."""

    alpha: float = 0.05
    alternative: str = "two-sided"
    margin: Amount = Amount(0.0)

    @classmethod
    def checked(cls, alpha: Any, alternative: Any, margin: Any) -> "Hypothesis":
        if alternative not in _SIGNS:
            raise ValueError(
                f"`alternative` must be 'two-sided', 'greater' or 'less', got {alternative!r}"
            )
        amount = Amount.of("margin", 0 if margin is None else margin, checks.NON_NEGATIVE)
        if amount.value and alternative == "two-sided":
            raise ValueError(
                "a `margin` needs a direction: give `alternative='greater'` if higher outcomes "
                "are better, or `alternative='less'` if lower ones are"
            )
        return cls(checks.number("alpha", alpha, checks.FRACTION), alternative, amount)

    @property
    def sign(self) -> int:
        """The direction in which the effect is to be shown, or 0 for either."""
        return _SIGNS[self.alternative]

    @property
    def sides(self) -> int:
        return 1 if self.sign else 2

    def null(self, control_mean: float) -> float:
        """The effect that is to be ruled out."""
        return -self.sign * self.margin.given(control_mean) + 0.0  # Adding 0 turns −0 into 0.

    def ends(self, lower: Any, upper: Any) -> tuple[Any, Any]:
        """An interval, left open on the side that the test does not bound."""
        return np.where(self.sign < 0, -np.inf, lower), np.where(self.sign > 0, np.inf, upper)


class Regressor(Protocol):
    """As in scikit-learn, which is never imported here."""

    def fit(self, x: np.ndarray, y: np.ndarray, /) -> Any: ...

    def predict(self, x: np.ndarray, /) -> Any: ...


class Request(NamedTuple):
    """What an analysis is asked for, beyond the log itself."""

    hypothesis: Hypothesis
    horizon: int  # Where the anytime interval is tightest.
    estimator: "Estimator | None"  # The one that the user named.
    own_estimator: bool  # Whether that weights by the probabilities, as far as is known.
    common_slopes: bool  # Whether it is `LeastSquares`.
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
        own_estimator = common_slopes = False
        if estimator is not None:  # Only then is JAX needed.
            from jaxate.estimators.base import Estimator
            from jaxate.estimators.difference_in_means import DifferenceInMeans
            from jaxate.estimators.least_squares import LeastSquares

            checks.instance("estimator", estimator, Estimator, "A2IPW()")
            common_slopes = estimator == LeastSquares()
            own_estimator = estimator != DifferenceInMeans() and not common_slopes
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
        horizon = checks.whole("horizon", horizon)
        methods = (callable(getattr(regressor, name, None)) for name in ("fit", "predict"))
        if regressor is not None and (isinstance(regressor, type) or not all(methods)):
            raise TypeError(
                "`regressor` must be an object with the methods fit and predict, such as "
                f"scikit-learn's RandomForestRegressor(), got {regressor!r:.60}"
            )
        if regressor is not None and log.covariates is None:
            raise ValueError("`regressor` predicts from `covariates`, and none are given")
        return cls(
            hypothesis, horizon, estimator, own_estimator, common_slopes, regressor, bounds, limits
        )

    @property
    def span(self) -> float:
        """The largest effect that the outcome allows."""
        return np.inf if self.limits is None else self.limits[1] - self.limits[0]
