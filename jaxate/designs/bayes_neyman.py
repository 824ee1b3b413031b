"""The Neyman allocation for the posterior means of binary outcomes."""

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, ArmStats, Stats
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside
from jaxate.estimators.a2ipw import A2IPW
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Support


class BayesNeyman(Design):
    """For 0/1 outcomes with a Beta(a, b) prior on each arm. It is not from the paper.

    With r = (successes + a)/(N + a + b), it plays the Neyman allocation for sqrt(r(1 − r)).
    Unless given an `estimator`, it predicts r.

    Attributes:
        a: the prior's successes.
        b: the prior's failures.
    """

    a: float = constant(1.0, above=0)
    b: float = constant(1.0, above=0)
    estimator: Estimator = None  # type: ignore[assignment]

    @property
    def scoring(self) -> Estimator:
        if self.estimator is not None:
            return self.estimator
        return A2IPW(prior_mean=self.a / (self.a + self.b), prior_weight=self.a + self.b)

    def allocation(self, stats: Stats) -> Allocation:
        return keep_inside(stats.neyman([self.sd(arm) for arm in stats.arms]))

    def sd(self, arm: ArmStats) -> Array:
        successes = arm.count * jnp.clip(arm.mean, 0, 1)
        failures = arm.count - successes
        return jnp.sqrt((successes + self.a) * (failures + self.b)) / (arm.count + self.a + self.b)

    def check(self, support: Support) -> None:
        if not support.binary:
            raise ValueError("design BayesNeyman needs outcomes of 0 or 1; use PooledNeyman()")
