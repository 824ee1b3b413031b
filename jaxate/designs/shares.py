"""Arithmetic on allocations that several designs share. It serves two arms and many alike."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import checks
from jaxate.core.stacked import Stacked, each, like, repeated
from jaxate.core.stats import Allocation, Stats, as_allocation, policy_of
from jaxate.core.trees import Number, PerArm, larger, largest, one_if, ratio, smaller, total

# Nearer to 0 or 1 than this, float32 and a 23-bit coin no longer honour a probability.
LEAST_PROBABILITY = 1e-6
_FEW = 12  # Arms.


def plug_in(stats: Stats) -> Allocation:
    """The Neyman allocation for the standard deviations seen so far."""
    return stats.neyman(each(lambda arm: arm.sd, stats.unexplained.arms))


def keep_inside(allocation: Allocation, floor: Allocation = LEAST_PROBABILITY) -> Allocation:
    """Raise every arm to `floor`, at the cost of the others' shares above it.

    With two arms that clips p to [floor, 1 − floor]. A floor is at most an equal share, unless
    each arm is given its own.
    """
    if not isinstance(allocation, Sequence):
        both = floor if isinstance(floor, tuple) else (floor, floor)
        control, treatment = (jnp.maximum(least, LEAST_PROBABILITY) for least in both)
        return jnp.clip(allocation, treatment, 1 - control)
    if not isinstance(floor, Sequence):
        equal = jnp.minimum(floor, 1 / len(allocation))
        floor = like(allocation, (equal,) * len(allocation))
    floors = each(lambda least: jnp.maximum(least, LEAST_PROBABILITY), floor)
    spare = each(lambda p, least: larger(p - least, 0), allocation, floors)
    kept = ratio(1 - total(floors), total(spare))
    return each(lambda least, part: least + kept * part, floors, spare)


def stated(name: str, value: Allocation, stats: Stats) -> Allocation:
    """A constant that is every arm's share, or else gives each treatment the odds p : (1 − p)."""
    count = len(stats.arms)
    if isinstance(value, tuple):
        if len(value) != count:
            raise ValueError(f"{name} has {len(value)} shares, but there are {count} arms")
        return as_allocation([share / total(value) for share in value])
    if policy := policy_of(stats):  # The odds then tilt that.
        tilted = [(1 - value) * policy[0], *(value * chance for chance in policy[1:])]
        return as_allocation([share / total(tilted) for share in tilted])
    whole = 1 + (count - 2) * value
    return as_allocation([(1 - value) / whole, *[value / whole] * (count - 1)])


def checked_split(name: str, value: Allocation) -> Allocation:
    """A number, or a tuple of shares that add up to 1, for `stated`."""
    if not (isinstance(value, list | tuple | Stacked) or np.ndim(value)):
        return checks.number(name, value)
    shares = tuple(checks.number(name, share) for share in value)
    if not checks.is_traced(shares) and (len(shares) < 2 or abs(sum(shares) - 1) > 0.005):
        raise ValueError(f"{name} must be every arm's share, adding up to 1, got {shares}")
    return shares


def most_alike(intervals: Sequence[tuple[Array, Array]], weights: PerArm) -> PerArm:
    """One standard deviation from each interval, all as near to a common level λ as they can be.

    Their Neyman allocation is the plausible one nearest to the even split u, in KL(u‖p).
    λ solves Σ weight·(clip(λ, low, up) − λ) = 0. That sum falls as λ grows, in straight lines
    between the intervals' ends, so the last end at which it is not negative tells which ends bind.
    """
    arms = each(lambda weight, ends: _Plausible(weight, *ends), weights, intervals)
    if len(arms) <= _FEW and not isinstance(arms, Stacked):
        ends = (end for interval in intervals for end in interval)
        corner = functools.reduce(larger, (jnp.where(_pull(arms, x) >= 0, x, 0) for x in ends))
    else:  # Trying every end takes the square of the arms. Bisection finds a level as good.
        highest = largest(each(lambda arm: arm.up, arms))
        corner, _ = repeated(_bisect, 22, arms, (0 * highest, highest / 2))
    corner = lax.stop_gradient(corner)
    binding = each(lambda arm: arm.weight * one_if((corner < arm.low) | (corner >= arm.up)), arms)
    pulled = each(lambda w, arm: w * jnp.where(corner < arm.low, arm.low, arm.up), binding, arms)
    level = ratio(total(pulled), total(binding), corner)
    return each(lambda arm: arm.nearest(level), arms)


class _Plausible(NamedTuple):
    weight: Number
    low: Array
    up: Array

    def nearest(self, level: Array) -> Array:
        return smaller(larger(level, self.low), self.up)


def _pull(arms: Sequence[_Plausible], level: Array) -> Array:
    return total(arm.weight * (arm.nearest(level) - level) for arm in arms)


def _bisect(arms: Sequence[_Plausible], search: tuple[Array, Array]) -> tuple[Array, Array]:
    level, step = search
    return level + jnp.where(_pull(arms, level + step) >= 0, step, 0), step / 2
