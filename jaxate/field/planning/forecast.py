"""How a design would fare at each size, and the size at which it meets a target."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxate.field.planning.target import Target, approximate_power
from jaxate.problems.arms import Arms

_ROUGH = 0.01  # A simulated power with a larger standard error is no better than the formula's.


class Spread(NamedTuple):
    """The estimates' variances, of shape (size, treatment)."""

    actual: np.ndarray
    reported: np.ndarray  # As `analyze` will estimate it.
    tested: np.ndarray  # The same, with any margin that moves with the control's mean.
    degrees: np.ndarray


class Forecast(NamedTuple):
    """The arrays have an entry for each of the sizes in `rounds`, which were simulated."""

    rounds: np.ndarray
    shares: np.ndarray  # Of shape (size, arm).
    spread: Callable[[np.ndarray], Spread]  # At any sizes.
    critical: Callable[[np.ndarray], np.ndarray]  # By degrees of freedom.
    power: np.ndarray | None  # The least of any treatment, if the very test was simulated.
    coverage: np.ndarray
    runs: int

    def approximately(self, units: np.ndarray, arms: Arms, target: Target) -> dict[str, np.ndarray]:
        """From the variance alone, for the treatment that fares worst."""
        actual, reported, tested, degrees = self.spread(units)
        critical, sd = self.critical(degrees), np.sqrt(tested + np.nan_to_num(actual - reported))
        power = approximate_power(target.distances(arms), critical * tested**0.5, sd, degrees)
        return {
            "nmse": units * actual.mean(axis=1),
            "precision": (critical * reported**0.5).max(axis=1),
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
        """The size by a rule that suits the `rivals` too: two rules would show a false saving."""
        group = [self, *rivals]
        if not any(sizes.differ for sizes in group):
            return self.by_variance
        if all(sizes.honest for sizes in group):
            return self.by_power
        # Power that comes from an interval's being too narrow is no reason for fewer units.
        return max(self.by_variance, self.by_power)


def _first_reaching(sizes: np.ndarray, slack: np.ndarray) -> int:
    """Where `slack` last rises through 0, or just beyond the sizes if it has not by then."""
    short = np.flatnonzero(slack < 0)
    if not short.size:
        return round(sizes[0])
    if (i := short[-1]) == len(sizes) - 1:
        return int(sizes[-1]) + 1
    return math.ceil(np.interp(0, slack[i : i + 2], sizes[i : i + 2]))
