"""Online gradient descent on the variance of IPW, with steps for a strongly convex loss."""

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.designs.base import Design
from jaxate.estimators.a2ipw import IPW
from jaxate.estimators.base import Estimator


class ClipOGDSC(Design):
    """ClipOGD-SC (Noarov, Fogliato, Bertran and Roth 2025), which is `ClipOGD` without a horizon.

    From 1/2, p moves after unit t against the gradient, in a step of η(t + 1), and is clipped to
    [δ(t + 1), 1 − δ(t + 1)]. Here η(t) = 1/(convexity·t) and δ(t) = exp(−ln(t + 1)^¼), as in the
    authors' code. It is for two arms only.

    Attributes:
        convexity: how strongly convex the loss is taken to be. It suits outcomes of about size 1,
            and should grow as their square.
    """

    convexity: float = constant(0.49, above=0)
    estimator: Estimator = IPW()

    def init(self) -> float:
        return 0.5

    def allocation(self, stats: Stats) -> Allocation:
        return stats.memory

    def update(self, stats: Stats, observation: Observation) -> Array:
        p = observation.allocation
        gradient = observation.outcome**2 / jnp.where(observation.treated, -p, 1 - p) ** 3
        return self.descend(stats.memory, gradient, stats.count + 1)

    def descend(self, p: Array, gradient: Array, t: Array) -> Array:
        floor = jnp.exp(-(jnp.log(t + 1) ** 0.25))
        return jnp.clip(p - gradient / (self.convexity * t), floor, 1 - floor)
