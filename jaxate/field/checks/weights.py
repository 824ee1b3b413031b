"""What becomes of weighting by 1/p where probabilities are tiny, or 0."""

from dataclasses import replace

import numpy as np

from jaxate.logs.log import Log
from jaxate.tables.cells import counted, listed

_SMALL = 0.05  # No probability above this is worth a word.
_COSTLY = 2.0  # Times the variance that steady probabilities with the same mean would give.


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
