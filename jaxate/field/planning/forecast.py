"""What an experiment is sized for, how a design fares at each size, and the size that it needs."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtri, stdtr

from jaxate.core import checks
from jaxate.core.dunnett import Dunnett
from jaxate.field.request import Hypothesis
from jaxate.problems.arms import Arms
from jaxate.results.settings import checked_runs

LEAST_UNITS = 10  # For each arm. Below this an interval means little.
LONGEST = 20_000  # Units that the engine simulates.
_WORK = 4e7  # Runs times rounds, for two arms without covariates.
_INVERSE_DEGREES = np.linspace(0, 1, 21) ** 3  # Critical values in between are interpolated.
_ROUGH = 0.01  # A simulated power with a larger standard error is no better than the formula's.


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

    def distances(self, arms: Arms) -> np.ndarray:
        """How far each effect is beyond the null, in the direction that is tested, or else 0."""
        control, *treatments = arms.means
        beyond = np.array(treatments) - control - self.hypothesis.null(control)
        distances = self.hypothesis.sign * beyond if self.hypothesis.sign else np.abs(beyond)
        return np.where(distances > 1e-9 * max(arms.sds), distances, 0)

    def counted(self, arms: Arms) -> np.ndarray:
        """Return a mask of the treatments that must meet the target, as a true null cannot."""
        distances = self.distances(arms)
        return (distances > 0) | (self.power is None and not distances.any())

    def control_factor(self, arms: Arms) -> float:
        """Return the weight of the control's mean in the test: 1, unless a margin moves with it."""
        control = arms.means[0]
        moves = self.hypothesis.margin.relative and control
        return 1 + self.hypothesis.null(control) / control if moves else 1.0

    def variances(self, arms: Arms) -> np.ndarray:
        """Return roughly the variance at which each treatment meets the target."""
        count, alpha = len(arms.means) - 1, self.hypothesis.alpha
        z = -ndtri(alpha / self.hypothesis.sides / count)
        if self.precision is not None:
            return np.full(count, (self.precision / z) ** 2)
        sizes = (self.distances(arms) / (z + ndtri(self.power))) ** 2
        return np.where(sizes > 0, sizes, np.inf)

    def critical_values(self, arm_variances: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Dunnett's value as a function of degrees of freedom, for means with such variances."""
        joint = Dunnett(arm_variances[0] + np.diag(arm_variances[1:]), self.hypothesis.sides)
        degrees = [np.inf, *1 / _INVERSE_DEGREES[1:]]
        known = np.arcsinh([joint.critical_value(self.hypothesis.alpha, d) for d in degrees])
        return lambda degrees: np.sinh(np.interp(1 / degrees, _INVERSE_DEGREES, known))


class Sampling(NamedTuple):
    """How to simulate. All but the last are arguments of `plan`."""

    runs: int | None
    seed: int
    batch: int
    delay: int
    progress: bool | None
    by_formula: bool = False  # Whether the variance tells the power, which takes fewer runs.

    def runs_for(self, rounds: float, least: int) -> int:
        affordable = 2 ** round(math.log2(_WORK / rounds))  # Like plans then share a program.
        by_default = int(np.clip(affordable, least, 4096 if self.by_formula else 20_000))
        return checked_runs(by_default if self.runs is None else self.runs)


class Spread(NamedTuple):
    """The estimates' variances, of shape (size, treatment)."""

    actual: np.ndarray
    reported: np.ndarray  # As `analyze` will estimate it.
    tested: np.ndarray  # The same, with any margin that moves with the control's mean.
    degrees: np.ndarray
    radius: np.ndarray  # The interval's half-width.


class Forecast(NamedTuple):
    """The arrays have an entry for each of the sizes in `rounds`, which were simulated."""

    rounds: np.ndarray
    shares: np.ndarray  # Of shape (size, arm).
    spread: Callable[[np.ndarray], Spread]  # At any sizes.
    critical: Callable[[np.ndarray], np.ndarray]  # By degrees of freedom.
    power: np.ndarray | None  # The least of any treatment, if the very test was simulated.
    coverage: np.ndarray
    runs: int
    false_positives: Callable[[int], float]  # With no effect, at one size. Each call simulates.

    def approximately(self, units: np.ndarray, arms: Arms, target: Target) -> dict[str, np.ndarray]:
        """The figures that the variance alone gives, for the treatment that fares worst."""
        actual, reported, tested, degrees, half_width = self.spread(units)
        critical, sd = self.critical(degrees), np.sqrt(tested + np.nan_to_num(actual - reported))
        # The power is the chance that the estimate is more than the interval's radius out.
        distance, radius = target.distances(arms), critical * tested**0.5
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.where(np.isfinite(radius), (distance - radius) / sd, -np.inf)
        power = stdtr(np.minimum(degrees, 1e15), np.nan_to_num(reach, nan=-np.inf))
        return {
            "nmse": units * actual.mean(axis=1),
            "precision": half_width.max(axis=1),
            "power": power[:, target.counted(arms)].min(axis=1),
        }

    def figures_at(self, units: int, arms: Arms, target: Target) -> dict[str, Any]:
        """A design's row in the plan's table."""

        def at_size(values: np.ndarray) -> float:
            return float(np.interp(units, self.rounds, values))

        shares, simulated = tuple(map(at_size, self.shares.T)), bool(units <= self.rounds[-1])
        rough = self.approximately(np.array([units]), arms, target)
        allocation = shares if len(shares) > 2 else shares[1]
        row: dict[str, Any] = {"units": units, "allocation": allocation}
        row |= {name: float(values[0]) for name, values in rough.items()}
        if simulated and self.power is not None:
            row["power"] = at_size(self.power)
        coverage = at_size(self.coverage) if simulated else math.nan
        return row | {"coverage": coverage, "simulated": simulated}


class Sizes(NamedTuple):
    """The units that a design needs, by its variance and by its simulated power."""

    by_variance: int
    by_power: int
    differ: bool  # By more than chance, as with skew or small arms.
    honest: bool  # The interval misses at most twice as often as it should, at `by_power`.

    @classmethod
    def of(cls, forecast: Forecast, arms: Arms, target: Target) -> "Sizes":
        rounds, power = forecast.rounds, forecast.power
        sizes = np.geomspace(rounds[0], 1e14, 600)
        rough = forecast.approximately(sizes, arms, target)
        if target.power is None:
            slack = (target.precision / rough["precision"]) ** 2 - 1
        else:
            slack = rough["power"] - target.power
        units = _first_reaching(sizes, slack)
        if target.power is None or power is None or units >= rounds[-1]:
            return cls(units, units, differ=False, honest=True)
        error = math.sqrt(target.power * (1 - target.power) / forecast.runs)
        # The least of several noisy powers is likelier to fall short by chance.
        allowed = (2 + math.log(target.counted(arms).sum()) / 2) * error
        differ = units > rounds[0] or power[0] < target.power
        differ = differ and abs(np.interp(units, rounds, power) - target.power) > allowed
        size = _first_reaching(rounds, power - target.power) if differ or error < _ROUGH else units
        misses = 1 - np.interp(size, rounds, forecast.coverage)
        return cls(units, size, bool(differ), misses <= 2 * target.hypothesis.alpha)

    def beside(self, rivals: list["Sizes"]) -> int:
        """Return the units by one rule for this and the `rivals`: two would fake a saving."""
        group = [self, *rivals]
        if not any(sizes.differ for sizes in group):
            return self.by_variance
        if all(sizes.honest for sizes in group):
            return self.by_power
        # Power that comes from an interval's being too narrow is no reason for fewer units.
        return max(self.by_variance, self.by_power)


def whole_units(units: Any) -> Any:
    """Round sizes up, but not for an error of rounding."""
    return np.ceil(np.round(units, 6)).astype(int)


def _first_reaching(sizes: np.ndarray, slack: np.ndarray) -> int:
    """Where `slack` last rises through 0, or just beyond the sizes if it has not by then."""
    short = np.flatnonzero(slack < 0)
    if not short.size:
        return round(sizes[0])
    if (i := short[-1]) == len(sizes) - 1:
        return int(sizes[-1]) + 1
    return math.ceil(np.interp(0, slack[i : i + 2], sizes[i : i + 2]))
