"""Projected online gradient descent on the variance of IPW."""

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside
from jaxate.estimators.a2ipw import IPW
from jaxate.estimators.base import Estimator


class ClipOGD(Design):
    """Clip-OGD (Dai, Gradu and Harshaw 2023), whose memory is the allocation itself.

    From 1/2, p moves against the gradient in steps of step_scale/√T, and in round t it is clipped
    to [d, 1 − d] with d = t^(−1/√(5 ln T))/2. As it depends on the horizon T, its figures at
    earlier rounds are not those of a shorter experiment. It is for two arms only.

    Attributes:
        step_scale: scales the step. The gradient grows as the square of the outcomes.
    """

    step_scale: float = constant(1.0, above=0)
    estimator: Estimator = IPW()

    def init(self) -> float:
        return 0.5

    def allocation(self, stats: Stats) -> Allocation:
        return stats.memory

    def update(self, stats: Stats, observation: Observation) -> Array:
        p = observation.allocation
        gradient = observation.outcome**2 / jnp.where(observation.treated, -p, 1 - p) ** 3
        step = self.step_scale / jnp.sqrt(stats.horizon)
        decay = 1 / jnp.sqrt(5 * jnp.log(jnp.maximum(stats.horizon, 2)))
        floor = jnp.exp(-decay * jnp.log(stats.count + 1)) / 2
        return keep_inside(stats.memory - step * gradient, floor)
