"""Designs that never adapt: a fixed split, and the oracle that knows the best one."""

import dataclasses

from jaxate.core import checks
from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Predictions, Stats
from jaxate.designs.base import Design
from jaxate.designs.shares import LEAST_PROBABILITY, checked_split, keep_inside, stated
from jaxate.estimators.a2ipw import A2IPW
from jaxate.estimators.base import Estimator

_DRAWABLE = checks.Range(LEAST_PROBABILITY, 1 - LEAST_PROBABILITY, True, True)


class Fixed(Design):
    """Give every unit the same probabilities.

    Attributes:
        p: the probability of treatment. With more arms, a number gives each treatment the odds
            p : (1 − p) against the control, so 0.5 is equal shares. A list gives every arm's share.
    """

    p: Allocation = dataclasses.field(
        default=0.5, kw_only=False, metadata={"range": _DRAWABLE, "shares": True}
    )

    def __post_init__(self) -> None:
        vars(self)["p"] = checked_split("p", self.p)
        super().__post_init__()

    def allocation(self, stats: Stats) -> Allocation:
        return stated("p", self.p, stats)


class NeymanOracle(Design):
    """Play the true Neyman allocation, for each round and unit if the problem tells them apart.

    Attributes:
        true_rewards: whether it also predicts the true means. For a table of units, their
            least-squares fit stands in.
        floor: the least probability of any arm. A constant arm would otherwise never be played.
    """

    true_rewards: bool = False
    floor: float = constant(0.01, above=0, at_most=0.5)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.true_rewards and (
            not isinstance(self.estimator, A2IPW)
            or (not checks.is_traced(self) and self.estimator != A2IPW())
        ):
            raise ValueError("true_rewards sets the predictions, so it takes no estimator or prior")

    @property
    def scoring(self) -> Estimator:
        return TrueMeans() if self.true_rewards else self.estimator

    def allocation(self, stats: Stats) -> Allocation:
        return keep_inside(stats.oracle()[0], self.floor)


class TrueMeans(Estimator):
    """A2IPW that predicts the true means, for `NeymanOracle(true_rewards=True)`."""

    def predict(self, stats: Stats) -> Predictions:
        return stats.oracle()[1]

    def predicts_within(self, low: float, high: float) -> bool:
        return True
