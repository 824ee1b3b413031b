"""The Neyman allocation for variances shrunk together, by as much as the tails call for."""

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.stacked import each
from jaxate.core.stats import Allocation, ArmStats, Stats, policy_of
from jaxate.core.trees import pick, ratio, total
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside
from jaxate.estimators.a2ipw import PooledA2IPW
from jaxate.estimators.base import Estimator


class PooledNeyman(Design):
    """The safe default for any outcome, wherever its zero is and whatever its scale.

    Each arm's variance is shrunk to the pooled within-arm variance, with a weight of `shrinkage`
    times the pooled kurtosis, in observations. Rare events and outliers make the kurtosis large,
    which holds the split near even until there are enough of them to tell the arms apart.
    With K arms the weight is K/2 times as large, since each arm then has fewer units to go by.
    In an `MDP` the arms share that weight out as the policy does their units.

    Attributes:
        shrinkage: more is safer on heavy tails, and less adapts sooner.
    """

    shrinkage: float = constant(4.0, above=0)
    estimator: Estimator = PooledA2IPW()

    def init(self) -> float:
        return 1.0

    def allocation(self, stats: Stats) -> Allocation:
        weight = self.shrinkage * (len(stats.arms) / 2) * jnp.maximum(stats.count, 1) * stats.memory
        pooled = pooled_variance(stats)

        def relative_sd(arm: ArmStats, weight: Array = weight) -> Array:
            own = ratio(arm.variance, pooled, otherwise=1)
            return jnp.sqrt((arm.count * own + weight) / (arm.count + weight))

        arms = stats.unexplained.arms
        if policy := policy_of(stats):
            weights = [weight * len(arms) * chance for chance in policy]
            return keep_inside(stats.neyman(each(relative_sd, arms, weights)))
        return keep_inside(stats.neyman(each(relative_sd, arms)))

    def update(self, stats: Stats, observation: Observation) -> Array:
        return concentration(stats.memory, stats, observation)


def pooled_variance(stats: Stats) -> Array:
    return _squares(stats) / jnp.maximum(stats.count, 1)


def concentration(before: Array, stats: Stats, observation: Observation) -> Array:
    """Kurtosis/n = Σr⁴/(Σr²)², where r² is a unit's part of its arm's sum of squares.

    That ratio stays within [0, 1], where Σr⁴ itself could overflow.
    """
    count = pick(observation.arm, each(lambda arm: arm.count, stats.arms))
    part = ratio(observation.unexplained_deviation**2 * (count - 1) / count, _squares(stats))
    return before * (1 - part) ** 2 + part**2


def _squares(stats: Stats) -> Array:
    return total(each(lambda arm: arm.count * arm.variance, stats.unexplained.arms))
