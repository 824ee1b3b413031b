"""What an experiment is sized for, and the test by which `analyze` will judge it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from jaxate.core import checks
from jaxate.field.dunnett import Dunnett
from jaxate.field.hypothesis import Hypothesis
from jaxate.problems.arms import Arms

_INVERSE_DEGREES = np.linspace(0, 1, 21) ** 3  # Critical values in between are interpolated.


class Target(NamedTuple):
    """A `power` for each treatment, or else a `precision`: the half-width of each interval."""

    hypothesis: Hypothesis
    power: float | None
    precision: float | None

    @classmethod
    def checked(cls, hypothesis: Hypothesis, power: Any, precision: Any) -> "Target":
        if precision is None:
            allowed = checks.Range(hypothesis.alpha, 1)
            power = checks.number("power", 0.8 if power is None else power, allowed)
            return cls(hypothesis, power, None)
        if power is not None:
            raise ValueError("give `power` or `precision`, not both")
        if hypothesis.margin.value:
            raise ValueError(
                "a `margin` belongs to a test, so it takes a `power`, not a `precision`"
            )
        return cls(hypothesis, None, checks.number("precision", precision, checks.POSITIVE))

    @property
    def least_coverage(self) -> float:
        return 1 - self.hypothesis.alpha - 0.02

    def distances(self, arms: Arms) -> np.ndarray:
        """How far each effect is beyond the null, in the direction that is tested, or else 0."""
        control, *treatments = arms.means
        beyond = np.array(treatments) - control - self.hypothesis.null(control)
        distances = self.hypothesis.sign * beyond if self.hypothesis.sign else np.abs(beyond)
        return np.where(distances > 1e-9 * max(arms.sds), distances, 0)

    def counted(self, arms: Arms) -> np.ndarray:
        """The treatments that have to meet the target. No size gives power to a true null."""
        distances = self.distances(arms)
        return (distances > 0) | (self.power is None and not distances.any())

    def control_factor(self, arms: Arms) -> float:
        """The control's mean counts so many times in the test, since a margin can move with it."""
        control = arms.means[0]
        moves = self.hypothesis.margin.relative and control
        return 1 + self.hypothesis.null(control) / control if moves else 1.0

    def variances(self, arms: Arms) -> np.ndarray:
        """Roughly, the variance at which each treatment meets the target."""
        count, alpha = len(arms.means) - 1, self.hypothesis.alpha
        z = -ndtri(alpha / self.hypothesis.sides / count)
        if self.precision is not None:
            return np.full(count, (self.precision / z) ** 2)
        sizes = (self.distances(arms) / (z + ndtri(self.power))) ** 2
        return np.where(sizes > 0, sizes, np.inf)

    def critical_values(self, arm_variances: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Dunnett's, by degrees of freedom, where the arms' means have variances like these."""
        joint = Dunnett(arm_variances[0] + np.diag(arm_variances[1:]), self.hypothesis.sides)
        degrees = [np.inf, *1 / _INVERSE_DEGREES[1:]]
        known = np.arcsinh([joint.critical_value(self.hypothesis.alpha, d) for d in degrees])
        return lambda degrees: np.sinh(np.interp(1 / degrees, _INVERSE_DEGREES, known))


def approximate_power(
    distance: np.ndarray, radius: np.ndarray, sd: np.ndarray, degrees: np.ndarray
) -> np.ndarray:
    """The chance that an estimate with this `sd` is more than an interval's `radius` out."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reach = np.where(np.isfinite(radius), (distance - radius) / sd, -np.inf)
    return stdtr(np.minimum(degrees, 1e15), np.nan_to_num(reach, nan=-np.inf))
