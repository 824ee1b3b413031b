"""Checks on a log's probabilities: whether they are fixed, fit its arms, and can be divided by."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pandas as pd

from jaxate.logs.log import Log
from jaxate.tables.cells import counted, listed

# The least share of units that had some arm ruled out, if the log is in blocks of up to fifty.
_LEAST_RULED_OUT = 0.02
SURPRISE = 6.0  # More is taken to be no chance. In the normal limit, it is 3.5 standard errors.
_SMALL = 0.05  # No probability above this is worth a word.
_COSTLY = 2.0  # Times the variance that steady probabilities with the same mean would give.


def is_fixed(log: Log, strata: np.ndarray | None = None) -> bool:
    """Return whether the logged probabilities, if any, are constant overall or in `strata`."""
    if log.propensity is not None:
        cells = log.arm if strata is None else strata * len(log.labels) + log.arm
        return _is_steady(log.propensity, cells)
    if log.chances is None or len(log.chances) <= 1:
        return True
    return strata is not None and _is_steady(log.chances, strata)


def is_in_blocks(log: Log) -> bool:
    """Whether the probabilities changed only so as to keep the split the same.

    Permuted blocks do that. An arm that is dropped, or added late, strays far from its share.
    """
    if not (_rules_out(log) or _leans_back(log)):
        return False
    for arm, size in enumerate(log.sizes):
        lead, slack = (log.arm == arm) - size / len(log.arm), max(5, math.sqrt(size) / 2)
        if log.strata is not None:  # Each has blocks of its own, and may be in the midst of one.
            even = pd.Series(lead).groupby(log.strata).cumsum().abs().max() <= slack
            slack += even * 3 * math.sqrt(log.strata.max())
        if np.abs(np.cumsum(lead)).max() > slack:
            return False
    return True


def _rules_out(log: Log) -> bool:
    """Whether an arm often had no chance, as at the end of a block of known size."""
    if log.propensity is not None:
        ruled_out = log.propensity == 1
    elif log.probabilities is not None and log.probabilities.min() == 0:
        ruled_out = log.probabilities.min(axis=1) == 0
    else:
        return False
    return bool(not ruled_out[0] and ruled_out.mean() >= _LEAST_RULED_OUT)


def _leans_back(log: Log) -> bool:
    """Whether an arm is likelier just while it is behind, as in blocks of random size."""
    log = log.take(np.arange(min(len(log.arm), 1000)))
    if (p := log.probabilities) is None or len(np.unique(p[:, 0])) <= 3:  # As in a biased coin.
        return False
    shares = [float(Fraction(share).limit_denominator(12)) for share in p[0]]
    steps = pd.DataFrame(np.eye(len(shares))[log.arm] - shares)
    lead = steps.groupby(0 * log.arm if log.strata is None else log.strata).cumsum() - steps
    return bool((np.sign(lead.round(5)) == np.sign((p[0] - p).round(5))).all(axis=None))


def is_balancing(log: Log, by_covariates: bool) -> bool:
    """Whether the probabilities move only to keep the arms on their shares.

    Giving a unit an arm then makes it clearly less likely for the next. A design that balances
    `by_covariates` shows less of that, but keeps the same shares in each part of the log.
    """
    if (p := log.probabilities) is None or len(p) < 20 or log.count is not None:
        return False
    chance, played = p[:, 0], log.arm == 0
    surprises, moves = (played - chance)[:-1], np.diff(chance)
    if surprises @ moves < -0.05 * (surprises @ surprises) and moves.std() > 0.05:
        return True
    thirds = np.array([part.mean(axis=0) for part in np.array_split(p, 3)])
    return by_covariates and np.abs(thirds - p.mean(axis=0)).max() < 0.02 + 1 / math.sqrt(len(p))


def crossed(a: np.ndarray, b: np.ndarray, width: int, count: np.ndarray | None) -> np.ndarray:
    """Return the number of units for each value of `a`, in rows, and of `b`, in `width` columns."""
    return np.bincount(a * width + b, count, (a.max() + 1) * width).reshape(-1, width)


def observed_shares(log: Log) -> np.ndarray:
    """Return the arms' shares as they turned out, in a row for each stratum or in just one."""
    if log.strata is None:
        return log.sizes[None] / log.sizes.sum()
    sizes = crossed(log.strata, log.arm, len(log.labels), log.count)
    return sizes / np.maximum(sizes.sum(axis=1, keepdims=True), 1)


def misfit(log: Log) -> str | None:
    """A warning if the arms were not drawn with the logged probabilities."""
    p = log.probabilities
    if p is None or not len(p):
        return None
    if is_fixed(log) or len(log.labels) > 2 or log.count is not None:
        expected = p[0] if is_fixed(log) else np.average(p, axis=0, weights=log.count)
        arm = _furthest(log.sizes, expected)
    else:
        treated, chance = log.treated, p[:, 1]
        if len(p) >= 30 and _are_of_the_arm_received(treated, chance):
            return (
                "The assignments do not fit the logged probabilities, which look like those of the "
                "arm received. If so, give their column in `propensity`, not `probability`."
            )
        expected, arm = p.mean(axis=0), None if _fits(treated, chance) else 1
    if arm is None:
        return None
    arm = 1 if len(log.labels) == 2 else arm
    return (
        f"The assignments do not fit the logged probabilities: {log.arm_name(arm)} has "
        f"{log.sizes[arm] / log.sizes.sum():.1%} of the units, against a mean probability of "
        f"{expected[arm]:.1%}. Check that no rows are lost, and that it is the probability of "
        "treatment; that of the arm received goes in `propensity`."
    )


def counts_other_arms(log: Log) -> bool:
    """Whether a fixed probability may be the treatment's among all arms, not just these two."""
    if log.share == 1 or log.probabilities is None or not is_fixed(log):
        return False
    p = log.probabilities[0, 1] / log.share
    return p < 1 and _furthest(log.sizes, np.array([1 - p, p])) is None


def _is_steady(values: np.ndarray, groups: np.ndarray) -> bool:
    by_group = pd.DataFrame(values, copy=False).groupby(groups)
    return not (by_group.max() - by_group.min() > 1e-9).any(axis=None)


def _are_of_the_arm_received(treated: np.ndarray, p: np.ndarray) -> bool:
    flipped = np.where(treated, p, 1 - p)
    smoother = 2 * np.abs(np.diff(flipped)).sum() < np.abs(np.diff(p)).sum()
    return bool(smoother and _fits(treated, flipped))


def _fits(treated: np.ndarray, p: np.ndarray) -> bool:
    # One at a time, since each is as long as the log.
    weights = (np.ones(len(p)) if about is None else p - about for about in (None, 0.5, p.mean()))
    residual = treated - p
    return all(abs(surprise(residual, p, w)) <= SURPRISE for w in weights)


def _furthest(sizes: np.ndarray, p: np.ndarray) -> int | None:
    """The arm whose size is furthest from its expected one, if chance cannot explain that."""
    due = sizes.sum() * p
    surprises = np.array(list(map(bernstein, sizes - due, due * (1 - p))))
    return int(surprises.argmax()) if surprises.max() > SURPRISE + math.log(len(p) - 1) else None


def bernstein(total: float, variance: float, largest: float = 1.0) -> float:
    """Minus the log of Bernstein's bound on a centred sum this far out, of terms within `largest`.

    Unlike a z-score, it raises no false alarms when one side of a coin is rare.
    """
    scale = 2 * (variance + largest * abs(total) / 3)
    return float(total**2 / scale) if scale > 0 else 0.0


def surprise(residual: np.ndarray, p: np.ndarray, weights: np.ndarray) -> float:
    """Return the signed `bernstein` of a weighted sum of residuals: tosses less chances `p`."""
    total = residual @ weights
    variance = np.einsum("i,i,i,i", p, 1 - p, weights, weights)  # Without a copy for each product.
    largest = max(weights.max(initial=0), -weights.min(initial=0))
    return float(np.sign(total)) * bernstein(total, variance, largest)


def without_certain(log: Log) -> Log:
    """The log without the units that had no chance of another arm, which show no effect."""
    if log.received is None or not (certain := log.received >= 1).any():
        return log
    if certain.all():
        raise ValueError(
            "every unit had a probability of 1 of the arm that it got, so none was randomised; "
            "check `probability`"
        )
    whole = log.whole and log.whole.where(np.asarray(log.whole.received) < 1)
    return replace(log.where(~certain), whole=whole).warning(
        f"Left out {counted(certain.sum(), 'unit')} with no chance of another arm (first in row "
        f"{log.excerpt.row(certain.argmax())}). The effect is that among the others."
    )


def concurrent(log: Log, treatments: np.ndarray) -> np.ndarray:
    """Count the control's units and each treatment's, among those that could have had both."""
    if log.probabilities is None or log.probabilities.min() > 0:
        return np.stack([np.full(len(treatments), log.sizes[0]), log.sizes[treatments]])
    possible = log.probabilities > 0
    own = np.bincount(log.arm, possible[:, 0], len(log.labels))
    return np.stack([possible[log.arm == 0].sum(axis=0)[treatments], own[treatments]])


def effective_sizes(log: Log, power: float) -> np.ndarray:
    """How many outcomes each arm's variance rests on, if they are weighted by 1/p to this power."""
    assert log.received is not None
    squares = (log.received.min() / log.received) ** (2 * power)
    total, fourth = (np.bincount(log.arm, x, len(log.labels)) for x in (squares, squares**2))
    return total**2 / np.maximum(fourth, 1e-300)


def ruled_out(log: Log, treatments: np.ndarray, skipped: bool) -> str | None:
    """A warning if some of these arms had a probability of 0. Such units may be `skipped`."""
    if log.probabilities is None or log.probabilities.min() > 0:
        return None
    arms = np.append(0, treatments)
    zero = (log.probabilities == 0)[:, arms]
    if not zero.any():
        return None
    names, rows = [log.labels[arm] for arm in arms[zero.any(axis=0)]], zero.any(axis=1)
    result = (
        "Each comparison uses only the units that had a chance of both its arms."
        if skipped
        else "Each arm's mean is then that of the units that had a chance of it, so a trend in "
        "the outcomes would pass for an effect."
    )
    which = f"one or more of {listed(names)}" if len(names) > 1 else listed(names)
    return (
        f"{counted(rows.sum(), 'unit')} (first in row {log.excerpt.row(rows.argmax())}) had a "
        f"probability of 0 for {which}. {result}"
    )


def unreached(log: Log, treatments: np.ndarray) -> str | None:
    """A warning if an arm's weights do not add up to all units.

    That is all that `propensity` shows of a time when the arm had no chance.
    """
    if log.propensity is None:
        return None
    total, squares = (np.bincount(log.arm, log.propensity**-k, len(log.labels)) for k in (1.0, 2.0))
    excess = np.abs(total - len(log.arm))
    far = (excess > 0.2 * len(log.arm)) & (excess**2 > 25 * squares) & (log.sizes >= 20)
    if not (arms := [arm for arm in (0, *treatments) if far[arm]]):
        return None
    return (
        f"The probabilities do not account for {listed([log.labels[arm] for arm in arms])}: "
        f"weighted by them, {log.arm_name(arms[0])} stands for {total[arms[0]] / len(log.arm):.0%} "
        "of the units, not all. If an arm had little or no chance for a time, its interval is too "
        "narrow: give every arm's column in `probability`. Otherwise check `propensity`."
    )


def tiny(log: Log, treatments: np.ndarray) -> str | None:
    """A warning if a few units have such large weights that `WeightedA2IPW` would do better."""
    arms, count, p = np.append(0, treatments), len(log.labels), log.probabilities
    if log.propensity is not None:
        least = log.propensity[np.isin(log.arm, arms)].min()
        squares = np.bincount(log.arm, log.propensity**-2.0, count)
        cost = (squares * log.sizes)[arms] / len(log.arm) ** 2
    elif p is not None and p.min() < _SMALL:
        chances = (p[:, arm][p[:, arm] > 0] for arm in arms)
        lows, cost = np.transpose([(q.min(), q.mean() * (1 / q).mean()) for q in chances])
        least = lows.min()
    else:
        return None
    if least >= _SMALL or cost.max() < _COSTLY:
        return None
    needs = "; it needs every arm's column in `probability`" if p is None else ""
    return (
        f"Probabilities fall to {least:.2g}, as after a bandit, so a few units carry much of the "
        "weight. The estimate is unbiased but noisy, and its standard error is rough. "
        f"`estimator=WeightedA2IPW()` usually has less variance{needs}."
    )
