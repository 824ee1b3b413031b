"""The efficient randomised adaptive design."""

import jax.numpy as jnp

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats, as_allocation, as_shares
from jaxate.core.trees import ratio, select, total
from jaxate.designs.base import Design
from jaxate.designs.shares import checked_split, keep_inside, plug_in, stated
from jaxate.estimators.base import Estimator
from jaxate.estimators.difference_in_means import DifferenceInMeans


class ERADE(Design):
    """Hold each arm's share of the units close to its target q (Hu, Zhang and He 2009).

    An arm that is ahead of its target is played with probability alpha·q, and the arms that are
    behind share what that frees. Its probabilities jump, which would raise A2IPW's variance by a
    third, so its estimator is the difference in means. With `target=0.5` it is Efron's coin.

    Attributes:
        alpha: 0 corrects as hard as possible, and 1 not at all.
        target: as for `Fixed`. By default it is the Neyman allocation for the outcomes so far.
        burn_in: how many outcomes it waits for before it estimates that allocation.
        floor: the least estimated target of any arm.
    """

    alpha: float = constant(0.5, at_least=0, at_most=1)
    target: Allocation = constant(None, above=0, below=1, gradient=False)
    burn_in: int = 50
    floor: float = constant(0.05, above=0, at_most=0.5, gradient=False)
    estimator: Estimator = DifferenceInMeans()

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.target is not None:
            vars(self)["target"] = checked_split("target", self.target)

    def allocation(self, stats: Stats) -> Allocation:
        targets = as_shares(self._target(stats))
        leads = [
            arm.assigned - q * stats.assigned for arm, q in zip(stats.arms, targets, strict=True)
        ]
        rounding = 3e-7 * stats.assigned
        ahead = [jnp.where(lead > rounding, q, 0) for lead, q in zip(leads, targets, strict=True)]
        behind = [jnp.where(lead < -rounding, q, 0) for lead, q in zip(leads, targets, strict=True)]
        cut = jnp.where(total(behind) > 0, 1 - self.alpha, 0)
        boost = cut * ratio(total(ahead), total(behind))
        parts = zip(targets, ahead, behind, strict=True)
        return as_allocation([q - cut * over + boost * under for q, over, under in parts])

    def _target(self, stats: Stats) -> Allocation:
        if self.target is not None:
            return stated("target", self.target, stats)
        return select(
            stats.count < self.burn_in, stats.even, keep_inside(plug_in(stats), self.floor)
        )
