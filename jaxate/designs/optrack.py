"""Optimistic policy tracking, and the confidence sequences that it rests on."""

import math
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import added_later, constant
from jaxate.core.stacked import each
from jaxate.core.stats import Allocation, Stats, as_shares
from jaxate.designs.base import Design, by_count
from jaxate.designs.shares import keep_inside, most_alike
from jaxate.problems.distributions import Support

_UNBOUNDED = 1e30  # Finite, because an infinite width would make gradients NaN.


class OPTrack(Design):
    """Play the allocation nearest 1/2 that could still be the Neyman allocation.

    Algorithm 1 of Neopane, Ramdas and Singh (ICML 2025), for outcomes within `bounds`.
    The estimate is unbiased at any width. The confidence sequences, and so the regret bound, hold
    only for widths at least as large as the defaults, which are the paper's. With more than
    two arms it plays the plausible allocation nearest the even split, which has no theorem.

    Attributes:
        width_scale: scales every interval for a standard deviation.
        lower: how many widths such an interval reaches below the estimate.
        upper: how many it reaches above.
        delta: the chance that a confidence sequence fails.
        bounds: limits (low, high) that no outcome passes.
        widths: "paper" for those of its lemma, or "author" for s ± 1/√N, as in the first author's
            code. `lower` and `upper` then count relative to their defaults, and `delta` is unused.
    """

    width_scale: float = constant(1.0, above=0)
    lower: float = constant(1.7, above=0)
    upper: float = constant(4.2, above=0)
    delta: float = constant(0.05, above=0, below=1)
    bounds: tuple[float, float] = (0.0, 1.0)
    widths: str = added_later(constant("paper"))

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["bounds"] = checks.interval("bounds", self.bounds)
        if self.widths not in ("paper", "author"):
            raise ValueError(f"widths must be 'paper' or 'author', got {self.widths!r}")

    def allocation(self, stats: Stats) -> Allocation:
        intervals = each(lambda arm: self.sd_interval(arm.sd, arm.count), stats.unexplained.arms)
        if not isinstance(stats.even, float):  # There are more arms, or a policy weighs them.
            return keep_inside(stats.neyman(most_alike(intervals, as_shares(stats.even))))
        return keep_inside(jnp.clip(0.5, *allocation_interval(*intervals)))

    def sd_interval(self, sd: Array, count: Array) -> tuple[Array, Array]:
        width, largest = self.width(count), (self.bounds[1] - self.bounds[0]) / 2
        lower, upper = self.lower, self.upper
        if self.widths == "author":
            lower, upper = lower / 1.7, upper / 4.2
        return jnp.maximum(sd - lower * width, 0), jnp.minimum(sd + upper * width, largest)

    @by_count
    def width(self, count: Array) -> Array:
        n = jnp.maximum(count, 2)
        boundary = jnp.log(jnp.log(2 * n)) + 0.72 * jnp.log(5.2 / self.delta)
        if self.widths == "author":
            boundary = jnp.ones_like(n)
        width = self.width_scale * (self.bounds[1] - self.bounds[0]) * jnp.sqrt(boundary / n)
        return jnp.where(count < 2, _UNBOUNDED, width)

    def check(self, support: Support) -> None:
        if math.isinf(support.high - support.low):
            raise ValueError(
                "OPTrack assumes outcomes within bounds, and no bounds hold these; "
                "use PooledNeyman(), which needs none"
            )
        low, high = self.bounds
        if not checks.is_traced(self.bounds) and (support.low < low or support.high > high):
            raise ValueError(
                f"OPTrack assumes outcomes within bounds=({low:g}, {high:g}), but these reach from "
                f"{support.low:g} to {support.high:g}; pass "
                f"bounds={min(low, support.low), max(high, support.high)}, or use PooledNeyman()"
            )


def sd_interval(sd: Any, count: Any, **constants: Any) -> tuple[Array, Array]:
    """A confidence sequence for a standard deviation, from the `sd` of `count` outcomes.

        [max(s − lower·w, 0), min(s + upper·w, R/2)],
        w = width_scale · R · sqrt((ln ln 2N + 0.72 ln(5.2/delta)) / N),

    where s has divisor N and R is the length of `bounds`. The keywords are those of `OPTrack`.

    Examples:
        >>> [round(float(end), 3) for end in sd_interval(0.3, 10_000, delta=0.05)]
        [0.26, 0.4]
    """
    sd = checks.numbers("sd", sd, checks.NON_NEGATIVE)
    count = checks.numbers("count", count, checks.NON_NEGATIVE)
    return OPTrack(**constants).sd_interval(sd, count)


def allocation_interval(control: tuple[Any, Any], treatment: tuple[Any, Any]) -> tuple[Any, Any]:
    """A confidence sequence for the Neyman allocation, from the two arms' `sd_interval`.

    Examples:
        >>> [float(end) for end in allocation_interval((0.1, 0.3), (0.3, 0.4))]
        [0.5, 0.8]
    """
    low0, low1 = (
        checks.numbers("lower sd", a[0], checks.NON_NEGATIVE) for a in (control, treatment)
    )
    up0, up1 = (checks.numbers("upper sd", a[1], checks.POSITIVE) for a in (control, treatment))
    return low1 / (up0 + low1), up1 / (low0 + up1)
