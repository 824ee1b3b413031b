"""The difference in means, with each arm's own variance."""

import numpy as np
import pandas as pd

from jaxate.field.fit import Fit, Groups, satterthwaite
from jaxate.logs.log import Log


def welch(log: Log) -> Fit:
    arms = Groups.by_arm(log, log.outcome)
    name = "Welch's difference in means"
    return Fit.of_arms(name, arms.mean, arms.variance_of_mean, arms.size - 1)


def welch_history(log: Log, stops: np.ndarray) -> pd.DataFrame:
    """The same for two arms, after each of these numbers of units. It is 0 while one is empty."""
    control, treatment = (_so_far(log.outcome, log.arm == arm, stops) for arm in (0, 1))
    parts = [(arm.variance_of_mean, arm.size - 1) for arm in (control, treatment)]
    both = (control.size > 0) & (treatment.size > 0)
    return pd.DataFrame(
        {
            "units": stops,
            "estimate": np.where(both, treatment.mean - control.mean, 0),
            "standard_error": np.sqrt(parts[0][0] + parts[1][0]),
            "degrees": satterthwaite(*parts),
        }
    )


def _so_far(outcome: np.ndarray, member: np.ndarray, stops: np.ndarray) -> Groups:
    def running(terms: np.ndarray) -> np.ndarray:
        return np.add.reduceat(terms, np.append(0, stops[:-1]), dtype=float).cumsum()

    origin = outcome[member.argmax()]  # Squares about it keep their digits, far from 0 too.
    offsets = (outcome - origin) * member
    size, total = running(member), running(offsets)
    mean = total / np.maximum(size, 1)
    return Groups(size, origin + mean, np.maximum(running(offsets**2) - total * mean, 0))
