"""What a design or an estimator is shown. All of it is in the outcomes' own units."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.moments import ArmMoments, Moments
from jaxate.core.setup import Covariates, Setup
from jaxate.core.trees import Number, PerArm, are_several, total


class Predictions(tuple[Number, ...]):
    """One prediction for each arm, in the outcomes' own units. It is an ordinary tuple.

    It also holds the offsets that its numbers were made from, which the engine reads instead.
    """

    _origins: PerArm
    _offsets: PerArm
    _explained: PerArm | None

    def __new__(cls, origins: PerArm, offsets: PerArm, explained: PerArm | None = None) -> Self:
        self = super().__new__(cls, (a + b for a, b in zip(origins, offsets, strict=True)))
        self._origins, self._offsets, self._explained = origins, offsets, explained
        return self

    def plus(self, explained: Number | Sequence[Number]) -> "Predictions":
        """Add what the unit's covariates explain: one number, or one for each arm.

        Designs then see the spread of the outcomes with that part taken out.
        """
        parts = tuple(explained) if are_several(explained) else (explained,) * len(self)
        if len(parts) != len(self):
            raise ValueError(f"plus takes one number or {len(self)}, got {len(parts)}")

        def added(values: PerArm) -> PerArm:
            return tuple(value + part for value, part in zip(values, parts, strict=True))

        so_far = parts if self._explained is None else added(self._explained)
        return Predictions(self._origins, added(self._offsets), so_far)


# So that JAX's functions take it as they take any tuple. What they make of it has no offsets.
jax.tree_util.register_pytree_node(
    Predictions, lambda f: (tuple(f), None), lambda _, f: cast(Predictions, tuple(f))
)


# A tuple of every arm's probability, control first. With two arms, the treatment's alone.
Allocation = Number


class Oracle(NamedTuple):
    """The truth about the next unit, which `NeymanOracle` alone reads."""

    shares: PerArm
    means: PerArm  # As offsets.


@dataclass(frozen=True)
class ArmStats:
    """One arm so far. Every figure is 0 before its first outcome.

    Attributes:
        assigned: the units that were given this arm, also those whose outcome is still to come.
    """

    assigned: Array
    _moments: Moments
    _origin: Number

    @property
    def count(self) -> Array:
        """How many of its outcomes have been seen."""
        return self._moments.n

    @property
    def mean(self) -> Array:
        return jnp.where(self.count > 0, self._origin + self._moments.mean, 0)

    @property
    def variance(self) -> Array:
        """With divisor `count`. For a design, it leaves out what covariates have explained."""
        return self._moments.variance

    @property
    def sd(self) -> Array:
        return jnp.sqrt(self.variance)


@dataclass(frozen=True)
class Stats:
    """All that a design or an estimator may know of one run. Every figure is a scalar.

    Attributes:
        arms: each arm's `count`, `mean`, `variance`, `sd` and `assigned`, control first.
        memory: what `init` or `update` last returned.
    """

    arms: tuple[ArmStats, ...]
    memory: Any
    _setup: Setup
    _covariates: Covariates | None = None
    _oracle: Oracle | None = None
    _comparison: tuple[int, int] | None = None
    _count: Array | None = None  # Where all runs share it, what follows from it is computed once.

    @classmethod
    def _setting(
        cls, setup: Setup, covariates: Covariates | None = None, oracle: Oracle | None = None
    ) -> "Stats":
        """Those of a run that has seen nothing but the current unit."""
        empty = (Moments.empty(),) * len(setup.origins)
        return cls((), None, setup, covariates, oracle)._of_run(empty, None)

    def _of_run(
        self,
        arms: ArmMoments,
        memory: Any,
        count: Array | None = None,
        assigned: PerArm | None = None,
    ) -> "Stats":
        rows = zip(assigned or [arm.n for arm in arms], arms, self._setup.origins, strict=True)
        each = tuple(ArmStats(*row) for row in rows)
        return dataclasses.replace(self, arms=each, memory=memory, _count=count)

    @property
    def control(self) -> ArmStats:
        """The first of two arms."""
        return self.arms[self.comparison[0]]

    @property
    def treatment(self) -> ArmStats:
        """The second of two arms."""
        return self.arms[self.comparison[1]]

    @property
    def count(self) -> Array:
        """How many outcomes have been seen."""
        return total(arm.count for arm in self.arms) if self._count is None else self._count

    @property
    def assigned(self) -> Array:
        """The clock: how many units have been assigned. With a delay it runs ahead of `count`."""
        return total(arm.assigned for arm in self.arms)

    @property
    def horizon(self) -> Array:
        """The planned number of units."""
        if self._setup.horizon is None:
            raise ValueError("this design needs `horizon`, the planned number of units")
        return self._setup.horizon

    @property
    def comparison(self) -> tuple[int, int]:
        """The positions of `control` and `treatment`. With more arms, `estimate` alone has them."""
        if self._comparison is None and len(self.arms) > 2:
            raise TwoArmsOnly(
                f"stats.control is for two arms, not {len(self.arms)}: use stats.arms"
            )
        return self._comparison or (0, 1)

    @property
    def comparisons(self) -> list[tuple[int, int]]:
        """The positions (a, b) of the arms in each comparison, whose effect is b less a."""
        return self._setup.comparisons.pairs

    @property
    def covariates(self) -> Array:
        """The current unit's covariates, of shape (columns,)."""
        return self._known_covariates.values

    @property
    def standardised(self) -> Array:
        """The same, scaled so that each has mean 0 and standard deviation 1 over all units."""
        return self._known_covariates.standardised

    @property
    def even(self) -> Allocation:
        """The allocation that is best for equally variable arms. For two it is 1/2."""
        return as_allocation(self._setup.comparisons.even)

    def neyman(self, sds: Sequence[Number]) -> Allocation:
        """The allocation that is best for arms with these standard deviations."""
        return as_allocation(self._setup.comparisons.neyman(sds))

    @functools.cached_property
    def difference(self) -> Array:
        """The treatment's mean less the control's, or 0 while either has no outcome."""
        return self._difference_offset + self._setup.gap(*self.comparison)

    def shrunk_means(self, weight: Number = 0.0, towards: Number | None = None) -> Predictions:
        """Each arm's mean, as if the arm had also seen `weight` outcomes of `towards`.

        That is by default the mean of all arms, and it stands in for an arm without outcomes.
        Unlike arithmetic on `mean`, this keeps its precision for outcomes like 1,000,000 ± 1.
        """
        setup, arms = self._setup, [arm._moments for arm in self.arms]
        if towards is None:
            levels = [setup.gap(0, k) + arm.mean for k, arm in enumerate(arms)]
            pooled = total(arm.n * level for arm, level in zip(arms, levels, strict=True))
            pooled /= jnp.where(self.count > 0, self.count, 1)
            pooled = jnp.where(self.count > 0, pooled, -setup.origins[0])
            pulls = [pooled - level for level in levels]
        else:
            pulls = [towards - arm._origin - arm._moments.mean for arm in self.arms]

        def shrunk(arm: Moments, pull: Array) -> Array:
            prior = jnp.where(arm.n > 0, weight, 1)
            return arm.mean + pull * prior / (arm.n + prior)

        return Predictions(setup.origins, tuple(map(shrunk, arms, pulls)))

    def _less_control(self, predictions: Predictions) -> list[Array]:
        """Each prediction less the control's, without the rounding of large outcomes."""
        offsets = predictions._offsets
        return [self._setup.gap(0, k) + offset - offsets[0] for k, offset in enumerate(offsets)]

    def _with_means(self, counts: PerArm, moves: PerArm) -> "Stats":
        """The same, had each arm this many outcomes and its mean moved by so much."""
        arms = (
            dataclasses.replace(arm, _moments=Moments(n, arm._moments.mean + move, arm.variance))
            for arm, n, move in zip(self.arms, counts, moves, strict=True)
        )
        return dataclasses.replace(self, arms=tuple(arms), _count=None)

    @property
    def _difference_offset(self) -> Array:
        a, b = self.control._moments, self.treatment._moments
        return jnp.where((a.n > 0) & (b.n > 0), b.mean - a.mean, -self._setup.gap(*self.comparison))

    @property
    def _truth(self) -> Oracle:
        if self._oracle is None:
            raise ValueError("design NeymanOracle needs the true outcomes, so it only simulates")
        return self._oracle

    @property
    def _known_covariates(self) -> Covariates:
        if self._covariates is None:
            raise ValueError(
                "this design or estimator needs covariates, and these units have none; "
                "give `covariates` for a log, or simulate a problem that has them"
            )
        return self._covariates


class TwoArmsOnly(ValueError):
    """Code that was written for two arms has met more."""


def as_allocation(shares: Sequence[Number]) -> Allocation:
    return shares[1] if len(shares) == 2 else tuple(shares)


def as_shares(allocation: Allocation) -> PerArm:
    """Every arm's probability, from either form of an allocation."""
    return tuple(allocation) if are_several(allocation) else (1 - allocation, allocation)
