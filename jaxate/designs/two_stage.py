"""Explore at the even split, then commit."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import select
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside, plug_in


class TwoStage(Design):
    """The two-stage design of Hahn, Hirano and Karlan (2011).

    It plays the even split u for a share κ of the horizon, and then (q − κ·u)/(1 − κ). That brings
    the whole experiment's allocation to q, the Neyman allocation for the first stage's outcomes,
    which is its memory. With a delay it switches on time, and q settles as those outcomes arrive.
    As it depends on the horizon, its figures at earlier rounds are not those of a shorter
    experiment.

    Attributes:
        share: κ.
        floor: the least probability of any arm.
    """

    share: float = constant(0.2, above=0, below=1, gradient=False)
    floor: float = constant(0.05, above=0, at_most=0.5)

    def init(self, stats: Stats | None = None) -> Allocation:
        return 0.5 if stats is None else stats.even

    def allocation(self, stats: Stats) -> Allocation:
        second = jax.tree.map(
            lambda q, u: (q - self.share * u) / (1 - self.share), stats.memory, stats.even
        )
        return select(
            stats.assigned < self.switch(stats), stats.even, keep_inside(second, self.floor)
        )

    def update(self, stats: Stats, observation: Observation) -> Allocation:
        return select(stats.count <= self.switch(stats), plug_in(stats), stats.memory)

    def switch(self, stats: Stats) -> Array:
        return jnp.round(self.share * stats.horizon)
