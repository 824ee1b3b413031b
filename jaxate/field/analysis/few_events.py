"""Score intervals for a 0/1 outcome, where an arm has too few events to show its own variance.

Welch's interval takes an arm without events to have no variance. A score interval instead asks
what the variance would be if the effect were at the interval's end. Without strata it is
Newcombe's (1998), and with strata Miettinen and Nurminen's (1985).
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxate.core.dunnett import solve
from jaxate.field.checks.outcomes import FEW
from jaxate.field.fit import Fit, Groups, cells_of
from jaxate.logs.log import Log, is_binary
from jaxate.tables.cells import counted, listed

_FARTHEST = 1e3  # Standard errors. The p-value is 0 long before.
_LARGEST_RATIO = 1e15


def are_few(events: Any, size: Any) -> np.ndarray:
    """Whether an arm has too few events, or too few units without one, for Welch's interval."""
    return np.asarray(np.minimum(events, size - events) < FEW - 1e-6)


def wilson(events: Any, size: Any, z: Any) -> np.ndarray:
    """The rate that the observed one is `z` standard errors above, by that rate's own variance."""
    spread = np.sqrt(np.maximum(events * (size - events) / size, 0) + z**2 / 4)
    return np.asarray((events + z**2 / 2 - z * spread) / (size + z**2))


def newcombe(events0: Any, size0: Any, events1: Any, size1: Any, z: Any, slope: Any = 1) -> Any:
    """Newcombe's lower limit for rate 1 less `slope` times rate 0, or with −z the upper limit.

    Examples:
        >>> round(float(newcombe(0, 30, 0, 30, -1.645)), 4)
        0.0827
    """
    rate0, rate1 = events0 / size0, events1 / size1
    reach0, reach1 = wilson(events0, size0, -z) - rate0, wilson(events1, size1, z) - rate1
    return rate1 - slope * rate0 - np.sign(z) * np.hypot(slope * reach0, reach1)


class Rates(NamedTuple):
    """The control's and one treatment's counts, each of shape (2, kinds of stratum)."""

    events: np.ndarray
    size: np.ndarray
    strata: np.ndarray  # How many strata have just these counts.

    @property
    def weights(self) -> np.ndarray:
        """Mantel and Haenszel's weight for each kind of stratum."""
        weights = self.strata / (1 / self.size).sum(axis=0)
        return np.asarray(weights / weights.sum())

    @property
    def means(self) -> np.ndarray:
        return np.asarray(self.events / self.size @ self.weights)

    def interval(self, z: float) -> tuple[float, float]:
        """The ends of the interval for the difference of the rates."""
        centre = float(self.means[1] - self.means[0])
        lower = _last_kept(lambda shift: self._excess(1, shift, z), centre, -1)
        return lower, _last_kept(lambda shift: -self._excess(1, shift, -z), centre, 1)

    def lift_interval(self, z: float) -> tuple[float, float]:
        """The same for the lift. It has no upper end if the control has no event."""
        centre = float(self.means[1] / max(self.means[0], 1 / _LARGEST_RATIO))
        lower = _last_kept(lambda slope: self._excess(slope, 0, z), centre, 0)
        upper = _last_kept(lambda slope: -self._excess(slope, 0, -z), centre, _LARGEST_RATIO)
        return lower - 1, upper - 1 if upper < _LARGEST_RATIO else math.inf

    def statistic(self, slope: float, shift: float) -> float:
        """The z at which an interval just reaches rate 1 = `slope` × rate 0 + `shift`."""
        slope, shift = max(slope, 0), min(max(shift, -1), 1)
        side = math.copysign(1, self._excess(slope, shift, 0))
        return _last_kept(lambda z: -side * self._excess(slope, shift, z), 0, side * _FARTHEST)

    def _excess(self, slope: float, shift: float, z: float) -> float:
        """How far the data are above that line, less the allowance for `z` standard errors."""
        if self.strata.sum() == 1:
            (events0, events1), (size0, size1) = self.events[:, 0], self.size[:, 0]
            return float(newcombe(events0, size0, events1, size1, z, slope) - shift)
        rates, total = self._likeliest(slope, shift), self.size.sum(axis=0)
        variances = [slope**2, 1] @ (rates * (1 - rates) / self.size) * total / (total - 1)
        error = math.sqrt(max(self.weights**2 / self.strata @ variances, 0))
        return float(self.means @ [-slope, 1] - shift - z * error)

    def _likeliest(self, slope: float, shift: float) -> np.ndarray:
        """Each stratum's likeliest two rates on that line, by bisection."""
        slope = max(slope, 1e-12)
        low, high = max(0, -shift / slope), min(1, (1 - shift) / slope)
        control, step = np.full(len(self.strata), (low + high) / 2), (high - low) / 2
        for _ in range(40):
            rates = np.clip([control, slope * control + shift], 1e-15, 1 - 1e-15)
            step /= 2
            gradient = [1, slope] @ ((self.events - self.size * rates) / (rates * (1 - rates)))
            control = control + step * np.sign(gradient)
        return rates


def _last_kept(rejection: Callable[[float], float], start: float, edge: float) -> float:
    """Where, on the way from `start` to `edge`, `rejection` turns positive, or else `edge`."""
    start += 1e-13 * np.sign(edge - start)  # At `start` itself it is 0 if no arm has an event.
    if rejection(edge) <= 0:
        return edge
    return start if rejection(start) >= 0 else solve(rejection, start, edge)


def scarce_rates(log: Log, weighted: bool) -> dict[int, Rates]:
    """The counts of the comparisons that have few events, by their position among all.

    A `weighted` log's arms count as so many units of equal weight as would be as precise.
    """
    if not are_events(log):
        return {}
    size, mean, _ = _reweighted(log) if weighted else cells_of(log, log.outcome)
    found = {}
    for j in range(len(log.labels) - 1):
        both = (size[:, 0] > 0) & (size[:, j + 1] > 0)
        sizes, means = size[both][:, [0, j + 1]], mean[both][:, [0, j + 1]]
        # A stratum that has much of the weight but little of an arm makes that arm count as small.
        share = size[both].sum(axis=1) / size[both].sum()
        effective = 1 / (share**2 @ (1 / sizes))
        if are_few(share @ means * effective, effective).any():
            events = sizes * means if weighted else np.round(sizes * means)
            kinds, strata = np.unique(np.hstack([events, sizes]), axis=0, return_counts=True)
            found[j] = Rates(kinds.T[:2], kinds.T[2:], strata)
    return found


def scarce_so_far(log: Log, stops: np.ndarray) -> np.ndarray:
    """Two arms' events and sizes, as `newcombe` takes them, at each stop until neither has few."""
    counts: list[np.ndarray] = [np.zeros(4)]
    start = 0
    for stop in stops if are_events(log) else ():
        arm, outcome = log.arm[start:stop], log.outcome[start:stop]
        added = np.column_stack([np.bincount(arm, outcome, 2), np.bincount(arm, minlength=2)])
        so_far, start = counts[-1] + added.ravel(), stop
        if not are_few(so_far[::2], so_far[1::2]).any():
            break
        counts.append(so_far)
    return np.transpose(counts)[:, 1:]


def remarks(
    fit: Fit, scarce: dict[int, Rates], log: Log, p_values: np.ndarray, alpha: float
) -> Fit:
    """The fit with a note on its score intervals, and a warning where even those are too bold."""
    if not scarce:
        return fit
    name = "Newcombe's" if log.strata is None else "Miettinen and Nurminen's"
    name = name if fit.plain else "a"
    if fit.plain and len(scarce) == len(fit.effects):
        means = "the difference in rates" if log.strata is None else "Mantel and Haenszel's weights"
        fit = fit._replace(method=f"{means}, with {name} interval")
    which = "" if len(log.labels) == 2 else f" of {listed([log.labels[j + 1] for j in scarce])}"
    fit = fit.noting(
        f"An arm has few events, or few units without one. So the interval{which} is "
        f"{'' if fit.plain else 'widened to hold '}{name} score interval, and the asymptotic "
        "anytime interval is withheld."
    )
    for j, rates in scarce.items():
        events, size = rates.events @ rates.strata, rates.size @ rates.strata
        higher = int(rates.means[1] > rates.means[0])
        telling = min(events[higher], (size - events)[1 - higher])
        if p_values[j] < alpha and 0 < telling < 3.5:
            return fit.warning(
                f"The verdict on {log.labels[j + 1]!r} rests on {counted(round(telling), 'unit')}. "
                "So few can be chance more often than the p-value says."
            )
    return fit


def are_events(log: Log) -> bool:
    """Whether each unit's outcome is 0 or 1, and not just each row's."""
    return log.binary and ("unit" not in log.excerpt.roles or is_binary(log.outcome))


def _reweighted(log: Log) -> Groups:
    """The arms as one stratum, with each unit weighted by one over its probability."""
    weights = np.ones(len(log.arm)) if log.received is None else 1 / log.received
    arms = Groups.of(log.arm, len(log.labels), log.outcome, weights)
    size = arms.size**2 / np.bincount(log.arm, weights**2, len(log.labels))
    return Groups(size[None], arms.mean[None], arms.squares[None])
