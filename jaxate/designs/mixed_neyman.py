"""The estimated Neyman allocation, mixed with a fading share of the even split."""

import jax
import jax.numpy as jnp

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import select
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside, plug_in


class MixedNeyman(Design):
    """The design of Kato et al. 2020.

    After n outcomes it plays g·u + (1 − g)·q, where u is the even split, q is the estimated Neyman
    allocation, and g = 1/√n.

    Attributes:
        burn_in: how many outcomes it waits for, at the even split.
        floor: the least probability of any arm.
    """

    burn_in: int = 50
    floor: float = constant(0.01, above=0, at_most=0.5)

    def allocation(self, stats: Stats) -> Allocation:
        g = 1 / jnp.sqrt(jnp.maximum(stats.count, 1))
        mixed = jax.tree.map(lambda u, q: g * u + (1 - g) * q, stats.even, plug_in(stats))
        return select(stats.count < self.burn_in, stats.even, keep_inside(mixed, self.floor))
