"""Running counts, means and variances."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxate.core.stacked import each
from jaxate.core.trees import Flag, Index, Scalar, pick


class Moments(NamedTuple):
    """A running count, mean and variance (divisor N)."""

    n: Scalar
    mean: Scalar
    variance: Scalar

    @classmethod
    def empty(cls) -> "Moments":
        return cls(jnp.zeros(()), jnp.zeros(()), jnp.zeros(()))

    @property
    def variance_of_mean(self) -> Scalar:
        return jnp.where(self.n > 1, self.variance / jnp.maximum(self.n - 1, 1), jnp.inf)

    def deviation(self, value: Scalar) -> Scalar:
        """Return how far `value` is from the mean, or 0 if there is no mean yet."""
        return jnp.where(self.n > 0, value - self.mean, 0)

    def change(self, value: Scalar) -> "Moments":
        """Return Welford's update of the variance. A sum of squares would outgrow float32."""
        move = (value - self.mean) / (self.n + 1)
        return Moments(jnp.ones(()), move, move**2 * self.n - self.variance / (self.n + 1))

    def plus(self, change: "Moments", where: Flag | bool = True) -> "Moments":
        # Adding 0 is faster than keeping the old value, which compiles to a masked store.
        return Moments(*(x + jnp.where(where, dx, 0) for x, dx in zip(self, change, strict=True)))

    def add(self, value: Scalar) -> "Moments":
        return self.plus(self.change(value))


ArmMoments = Sequence[Moments]


class Tally(NamedTuple):
    """The outcomes that someone has seen, summed up by arm."""

    outcomes: ArmMoments
    unexplained: ArmMoments | None = None  # Less what covariates explain, if they are in use.
    seen: Scalar | None = None  # Their number, where all runs share it and so work it out once.

    @classmethod
    def empty(cls, arms: Sequence[Any], adjusted: bool = False) -> "Tally":
        nothing = each(lambda _: Moments.empty(), arms)
        return cls(nothing, nothing if adjusted else None)

    @property
    def adjusted(self) -> bool:
        return self.unexplained is not None

    def add(self, arm: Index, offset: Scalar, explained: Any) -> "Tally":
        """Add one outcome to the arm that was played."""

        def added(arms: ArmMoments, value: Scalar) -> ArmMoments:
            change = pick(arm, arms).change(value)
            return each(lambda k, moments: moments.plus(change, arm == k), range(len(arms)), arms)

        return Tally(
            added(self.outcomes, offset),
            self.unexplained and added(self.unexplained, offset - explained),
            None if self.seen is None else self.seen + 1,
        )
