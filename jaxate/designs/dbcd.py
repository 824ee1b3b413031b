"""The doubly adaptive biased coin."""

import functools

import jax
import jax.numpy as jnp

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats, as_allocation, as_shares
from jaxate.core.trees import Number, ratio, select, total
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside, plug_in


class DBCD(Design):
    """Steer each arm's share x of the units towards its estimated Neyman share q.

    This is the design of Hu and Zhang (2004), in which p ∝ q·(q/x)^gamma.

    Attributes:
        gamma: how hard it steers.
        burn_in: how many outcomes it waits for, at the even split.
        floor: the least probability of any arm.
    """

    gamma: float = constant(2.0, at_least=0)
    burn_in: int = 50
    floor: float = constant(0.01, above=0, at_most=0.5)

    def allocation(self, stats: Stats) -> Allocation:
        even = as_shares(stats.even)
        shares = [
            ratio(a.assigned, stats.assigned, u) for a, u in zip(stats.arms, even, strict=True)
        ]
        steered = steer(keep_inside(plug_in(stats)), keep_inside(as_allocation(shares)), self.gamma)
        return select(stats.count < self.burn_in, stats.even, keep_inside(steered, self.floor))


def steer(target: Allocation, actual: Allocation, gamma: Number) -> Allocation:
    """p ∝ q·(q/x)^gamma, by way of each treatment's log odds against the control."""
    q, x = as_shares(target), as_shares(actual)
    wanted, found = ([jnp.log(share / p[0]) for share in p[1:]] for p in (q, x))
    odds = [w + gamma * (w - f) for w, f in zip(wanted, found, strict=True)]
    if len(odds) == 1:
        return jax.nn.sigmoid(odds[0])
    highest: Number = functools.reduce(jnp.maximum, odds, jnp.zeros(()))
    weights = [jnp.exp(log - highest) for log in (jnp.zeros(()), *odds)]
    return tuple(weight / total(weights) for weight in weights)
