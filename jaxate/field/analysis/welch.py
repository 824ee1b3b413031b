"""Welch's difference in means, at the end and as the units came in, with its anytime intervals.

Those are the sequences of `estimators/` in NumPy. Nothing here adapts, so each recursion is a
running sum, and a fixed split need not wait for JAX.
"""

from collections import defaultdict

import numpy as np
import pandas as pd

from jaxate.field.fit import Fit, Groups, satterthwaite
from jaxate.logs.log import Log
from jaxate.results.settings import even_rounds

FIRST_LOOK = 100
_STOPS = 1000
_BLOCK = 2**15  # Units at a time, so that the working arrays stay in the cache.
_PRIOR_WEIGHT = 2.0  # PooledA2IPW's.


def welch(log: Log) -> Fit:
    arms = Groups.by_arm(log, log.outcome)
    name = "Welch's difference in means"
    return Fit.of_arms(name, arms.mean, arms.variance_of_mean, arms.size - 1)


def welch_history(log: Log) -> pd.DataFrame:
    """Welch's fit of two arms as the units came in. It is 0 while one arm is empty."""
    stops = even_rounds(len(log.arm), _STOPS)
    control, treatment = (_so_far(log.outcome, log.arm == arm, stops) for arm in (0, 1))
    parts = [(arm.variance_of_mean, arm.size - 1) for arm in (control, treatment)]
    both = (control.size > 0) & (treatment.size > 0)
    estimate = np.where(both, treatment.mean - control.mean, 0)
    error, degrees = np.sqrt(parts[0][0] + parts[1][0]), satterthwaite(*parts)
    table = {"units": stops, "estimate": estimate, "standard_error": error, "degrees": degrees}
    return pd.DataFrame(table)


def _so_far(outcome: np.ndarray, member: np.ndarray, stops: np.ndarray) -> Groups:
    def running(terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, np.append(0, stops[:-1]), dtype=float).cumsum()

    origin = outcome[member.argmax()]  # Squares about it keep their digits, far from 0 too.
    offsets = (outcome - origin) * member
    size, total = running(member), running(offsets)
    mean = total / np.maximum(size, 1)
    return Groups(size, origin + mean, np.maximum(running(offsets**2) - total * mean, 0))


def anytime_multiple(units: np.ndarray, horizon: int, alpha: float) -> np.ndarray:
    """The asymptotic sequence's radius, in standard errors."""
    tr = units * (-2 * np.log(alpha) + np.log(1 - 2 * np.log(alpha))) / horizon
    multiple = np.sqrt(2 * (tr + 1) / tr * np.log(np.sqrt(tr + 1) / alpha))
    return np.where(units >= FIRST_LOOK, multiple, np.inf)


class _Sums:
    """Named running sums that carry on from one block of units to the next."""

    def __init__(self) -> None:
        self._totals: dict[str, float] = defaultdict(float)

    def through(self, name: str, terms: np.ndarray) -> np.ndarray:
        sums = self._totals[name] + terms.cumsum()
        self._totals[name] = sums[-1]
        return sums

    def before(self, name: str, terms: np.ndarray) -> np.ndarray:
        return self.through(name, terms) - terms


def finite_sequence(
    treated: np.ndarray, outcome: np.ndarray, p: float, alpha: float, stops: np.ndarray
) -> np.ndarray:
    """The lower and upper ends of Cook et al.'s sequence at `stops`, for outcomes in [0, 1]."""
    ends, floors = np.full((2, len(stops)), -1.0), np.full((2, 1), -1.0)
    sums, offsets = _Sums(), outcome - outcome[0]
    sums.through("treated", treated[:1])  # The first unit only seeds the predictions.
    for start in range(1, len(outcome), _BLOCK):
        block = slice(start, start + _BLOCK)
        t = np.arange(start, min(block.stop, len(outcome)), dtype=float)
        bounds = _bounds(_scores(treated[block], offsets[block], t, p, sums), t, p, alpha, sums)
        floors = np.maximum(floors[:, -1:], np.maximum.accumulate(bounds, axis=1))
        here = (stops > start) & (stops <= block.stop)
        ends[:, here] = floors[:, stops[here] - start - 1]
    return ends * [[1], [-1]]


def _scores(treated: np.ndarray, y: np.ndarray, t: np.ndarray, p: float, sums: _Sums) -> np.ndarray:
    """The scores that PooledA2IPW gives these units, which each have `t` before them."""
    n1, total1 = sums.before("treated", treated), sums.before("total1", y * treated)
    total = sums.before("total", y)
    prior = _PRIOR_WEIGHT * total / t
    f0 = (total - total1 + prior) / (t - n1 + _PRIOR_WEIGHT)
    f1 = (total1 + prior) / (n1 + _PRIOR_WEIGHT)
    return np.where(treated, (y - f1) / p, (f0 - y) / (1 - p)) + f1 - f0


def _bounds(scores: np.ndarray, t: np.ndarray, p: float, alpha: float, sums: _Sums) -> np.ndarray:
    """Lower bounds on the mean of the scores, and on that of the negated scores."""
    shrink, budget = 1 / (1 / min(p, 1 - p) + 1), np.log(2 / alpha)
    x = scores * shrink
    total = sums.through("x", x)
    earlier_mean = (total - x) / np.maximum(t - 1, 1)
    squares = 0.25 + sums.before("squares", (x - total / t) ** 2)
    bet = np.minimum(0.5, np.sqrt(2 * budget / (squares * np.log1p(t))))
    psi, stake = -np.log1p(-bet) - bet, sums.through("stake", bet * shrink)

    def bound(sign: int) -> np.ndarray:
        guess = np.minimum(sign * earlier_mean, shrink)
        gain = sums.through(f"gain{sign}", bet * sign * x - (sign * x - guess) ** 2 * psi)
        return (gain - budget) / stake

    return np.stack([bound(1), bound(-1)])
