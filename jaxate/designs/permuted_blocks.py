"""The usual way to keep a trial's arms equal in size."""

import jax.numpy as jnp

from jaxate.core import checks
from jaxate.core.stats import Allocation, Stats, as_allocation
from jaxate.core.trees import total
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.estimators.difference_in_means import DifferenceInMeans


class PermutedBlocks(Design):
    """Assign units in blocks that hold each arm equally often, in random order.

    The last units of a block have probabilities of 0 and 1, so it suits only an estimator that
    does not divide by them. Blocks can be drawn up in advance, so a `batch` does not hold them up.

    Attributes:
        repeats: how often each arm occurs in a block. With two arms, 2 makes blocks of four.
    """

    tracks_assignments = True

    repeats: int = 2
    estimator: Estimator = DifferenceInMeans()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not checks.is_traced(self.repeats):
            checks.whole("repeats", self.repeats)

    def allocation(self, stats: Stats) -> Allocation:
        blocks = jnp.floor((stats.assigned + 0.5) / (self.repeats * len(stats.arms))) + 1
        places = [jnp.maximum(blocks * self.repeats - arm.assigned, 0) for arm in stats.arms]
        return as_allocation([left / total(places) for left in places])
