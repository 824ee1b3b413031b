"""Arithmetic on allocations that several designs share. It serves two arms and many alike."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core import checks
from jaxate.core.stats import Allocation, Stats, as_allocation, policy_of
from jaxate.core.trees import Number, larger, one_if, ratio, smaller, total

# Nearer to 0 or 1 than this, float32 and a 23-bit coin no longer honour a probability.
LEAST_PROBABILITY = 1e-6
_FEW = 12  # Arms.


def plug_in(stats: Stats) -> Allocation:
    """The Neyman allocation for the standard deviations seen so far."""
    return stats.neyman([arm.sd for arm in stats.unexplained.arms])


def keep_inside(allocation: Allocation, floor: Allocation = LEAST_PROBABILITY) -> Allocation:
    """Raise every arm to `floor`, at the cost of the others' shares above it.

    With two arms that clips p to [floor, 1 − floor]. A floor is at most an equal share, unless
    each arm is given its own.
    """
    if not isinstance(allocation, tuple):
        floors = floor if isinstance(floor, tuple) else (floor, floor)
        control, treatment = (jnp.maximum(least, LEAST_PROBABILITY) for least in floors)
        return jnp.clip(allocation, treatment, 1 - control)
    if not isinstance(floor, tuple):
        floor = (jnp.minimum(floor, 1 / len(allocation)),) * len(allocation)
    floors = tuple(jnp.maximum(least, LEAST_PROBABILITY) for least in floor)
    spare = [larger(p - least, 0) for p, least in zip(allocation, floors, strict=True)]
    kept = ratio(1 - total(floors), total(spare))
    return tuple(least + kept * part for least, part in zip(floors, spare, strict=True))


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
    if not (isinstance(value, list | tuple) or np.ndim(value)):
        return checks.number(name, value)
    shares = tuple(checks.number(name, share) for share in value)
    if not checks.is_traced(shares) and (len(shares) < 2 or abs(sum(shares) - 1) > 0.005):
        raise ValueError(f"{name} must be every arm's share, adding up to 1, got {shares}")
    return shares


def most_alike(intervals: Sequence[tuple[Array, Array]], weights: Sequence[Number]) -> list[Array]:
    """One standard deviation from each interval, all as near to a common level λ as they can be.

    Their Neyman allocation is the plausible one nearest to the even split u, in KL(u‖p).
    λ solves Σ weight·(clip(λ, low, up) − λ) = 0. That sum falls as λ grows, in straight lines
    between the intervals' ends, so the last end at which it is not negative tells which ends bind.
    """
    arms = list(zip(weights, intervals, strict=True))

    def nearest(level: Array) -> list[Array]:
        return [smaller(larger(level, low), up) for low, up in intervals]

    def pull(level: Array) -> Array:
        return total(w * (sd - level) for w, sd in zip(weights, nearest(level), strict=True))

    highest = functools.reduce(larger, [up for _, up in intervals])

    def halve(corner: Array, step: Array) -> tuple[Array, None]:
        return corner + jnp.where(pull(corner + step * highest) >= 0, step * highest, 0), None

    if len(intervals) <= _FEW:
        corners = (jnp.where(pull(end) >= 0, end, 0) for ends in intervals for end in ends)
        corner = lax.stop_gradient(functools.reduce(larger, corners))
    else:  # Trying every end takes the square of the arms. Bisection finds a level as good.
        corner = lax.stop_gradient(
            lax.scan(halve, 0 * highest, jnp.asarray(0.5 ** np.arange(1, 23)))[0]
        )
    binding = [weight * one_if((corner < low) | (corner >= up)) for weight, (low, up) in arms]
    ends = (jnp.where(corner < low, low, up) for low, up in intervals)
    return nearest(ratio(total(map(jnp.multiply, binding, ends)), total(binding), corner))
