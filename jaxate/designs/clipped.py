"""Designs that track an estimated allocation within a band that widens over time."""

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats, as_shares
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside, plug_in
from jaxate.estimators.a2ipw import IPW
from jaxate.estimators.base import Estimator


class ClipSDT(Design):
    """Clipped standard deviation tracking (Cook et al. 2024).

    p = s1/(s0 + s1), clipped to [c, 1 − c] with c = n^(−exponent)/2, after n outcomes. With more
    arms, each keeps n^(−exponent) of its even share.

    Attributes:
        exponent: how fast the clipping fades.
    """

    exponent: float = constant(1 / 3, above=0)

    def allocation(self, stats: Stats) -> Allocation:
        floor = self.floor(stats.count)
        floors = tuple(2 * even * floor for even in as_shares(stats.even))
        return keep_inside(self.target(stats), floors)

    def target(self, stats: Stats) -> Allocation:
        return plug_in(stats)

    def floor(self, count: Array) -> Array:
        return jnp.maximum(count, 1) ** -self.exponent / 2


class ClipSMT(ClipSDT):
    """Clipped second moment tracking (Neopane et al. 2024): `ClipSDT` for the IPW estimator.

    Each arm's sqrt(s² + m²) takes the place of s.
    """

    estimator: Estimator = IPW()

    def target(self, stats: Stats) -> Allocation:
        arms = stats.unexplained.arms
        return stats.neyman([jnp.sqrt(arm.variance + arm.mean**2) for arm in arms])
