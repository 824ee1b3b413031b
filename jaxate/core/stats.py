"""What a design or an estimator is shown. All of it is in the outcomes' own units."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, cast

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Float

from jaxate.core.bits import Seed
from jaxate.core.moments import ArmMoments, Moments, Tally
from jaxate.core.neyman import Policy
from jaxate.core.setup import Columns, Covariates, Setup, variables_of
from jaxate.core.stacked import each, like
from jaxate.core.trees import Number, PerArm, Scalar, are_several, total

# A tuple of every arm's probability, control first. With two arms, the treatment's alone.
Allocation = Any


def as_allocation(shares: Sequence[Number]) -> Allocation:
    return shares[1] if len(shares) == 2 else like(shares, shares)


def as_shares(allocation: Allocation) -> PerArm:
    """Return every arm's probability, from either form of an allocation."""
    return like(allocation, allocation) if are_several(allocation) else (1 - allocation, allocation)


class TwoArmsOnly(ValueError):
    """Code that was written for two arms has met more."""


class Oracle(NamedTuple):
    """The truth about the next unit: its Neyman allocation, and each arm's mean as an offset."""

    shares: PerArm
    means: PerArm


class Context(NamedTuple):
    """The part of `Stats` that does not come from earlier units."""

    setup: Setup
    covariates: Covariates | None = None
    oracle: Oracle | None = None
    seed: Seed | None = None
    t: Array | None = None  # With the seed, this gives the round its keys.


class Guess(NamedTuple):
    """Each arm's prediction as an offset, and the part of it that covariates explain."""

    offsets: PerArm
    explained: PerArm | None = None


class Predictions(tuple[Number, ...]):
    """One prediction for each arm, in the outcomes' own units. It is an ordinary tuple.

    It also keeps the offsets that it was made from, and so its precision far from zero.
    """

    _setup: Setup
    _guess: Guess

    def __new__(cls, setup: Setup, guess: Guess) -> Self:
        self = super().__new__(cls, each(operator.add, setup.origins, guess.offsets))
        self._setup, self._guess = setup, guess
        return self

    def plus(self, explained: Any) -> "Predictions":
        """Add what the unit's covariates explain: one number, or one for each arm."""
        parts = tuple(explained) if are_several(explained) else (explained,) * len(self)
        if len(parts) != len(self):
            raise ValueError(f"plus takes one number or {len(self)}, got {len(parts)}")

        def added(values: PerArm) -> PerArm:
            return tuple(value + part for value, part in zip(values, parts, strict=True))

        offsets, so_far = self._guess
        return Predictions(self._setup, Guess(added(offsets), added(so_far) if so_far else parts))

    def less_control(self) -> list[Number]:
        """Return each prediction less the control's, without the rounding of large outcomes."""
        offsets = self._guess.offsets
        return [level - offsets[0] for level in self._setup.levels(offsets)]


# So that JAX's functions take it as they take any tuple. What they make of it has no offsets.
jax.tree_util.register_pytree_node(
    cast(Any, Predictions), lambda f: (f[:], None), lambda _, f: (*f,)
)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ArmStats:
    """One arm so far. Every figure is 0 before its first outcome.

    Attributes:
        assigned: the units that were given this arm, also those whose outcome is still to come.
    """

    assigned: Number
    _moments: Moments
    _origin: Number

    @property
    def count(self) -> Scalar:
        """How many of its outcomes have been seen."""
        return self._moments.n

    @property
    def mean(self) -> Scalar:
        return jnp.where(self.count > 0, self._origin + self._moments.mean, 0)

    @property
    def variance(self) -> Scalar:
        """The variance of its outcomes, with divisor `count`."""
        return self._moments.variance

    @property
    def sd(self) -> Scalar:
        return jnp.sqrt(self.variance)

    def __repr__(self) -> str:
        return f"ArmStats(count={self.count}, mean={self.mean}, sd={self.sd})"


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Stats:
    """All that a design or an estimator may know of one run. Every figure is a scalar.

    Attributes:
        arms: each arm's `count`, `mean`, `variance`, `sd` and `assigned`, control first.
        memory: what `init`, `on_assign` or `update` last returned.
    """

    arms: Sequence[ArmStats]
    memory: Any
    _context: Context = dataclasses.field(repr=False)
    _unexplained: ArmMoments | None = dataclasses.field(repr=False)
    _count: Scalar | None = dataclasses.field(repr=False)
    _pair: tuple[int, int] | None = dataclasses.field(repr=False, metadata={"static": True})
    _stream: int = dataclasses.field(repr=False, metadata={"static": True})

    @property
    def control(self) -> ArmStats:
        """The first of two arms."""
        return self.arms[self.comparison[0]]

    @property
    def treatment(self) -> ArmStats:
        """The second of two arms."""
        return self.arms[self.comparison[1]]

    @property
    def count(self) -> Scalar:
        """How many outcomes have been seen."""
        if self._count is not None:
            return self._count
        return total(each(lambda arm: arm.count, self.arms))

    @property
    def assigned(self) -> Scalar:
        """The clock: how many units have been assigned. With a delay it runs ahead of `count`."""
        return total(each(lambda arm: arm.assigned, self.arms))

    @property
    def horizon(self) -> Number:
        """The planned number of units."""
        if self._setup.horizon is None:
            raise ValueError("this design needs `horizon`, the planned number of units")
        return self._setup.horizon

    @property
    def comparison(self) -> tuple[int, int]:
        """The positions of `control` and `treatment`. With more arms, `estimate` alone has them."""
        if self._pair is None and len(self.arms) > 2:
            raise TwoArmsOnly(
                f"stats.control is for two arms, not {len(self.arms)}: use stats.arms"
            )
        return self._pair or (0, 1)

    @property
    def comparisons(self) -> list[tuple[int, int]]:
        """The positions (a, b) of the arms in each comparison, whose effect is b less a."""
        return self._setup.comparisons.pairs

    @property
    def covariates(self) -> Float[Array, " columns"]:
        """The current unit's covariates."""
        return self._covariates.values

    @property
    def standardised(self) -> Float[Array, " columns"]:
        """The same, scaled so that each has mean 0 and standard deviation 1 over all units."""
        return self._covariates.standardised

    @property
    def variables(self) -> list[str]:
        """The names of the covariates, in which a category's indicator columns count as one."""
        assert self._covariates is not None
        return list(variables_of(cast(Columns, self._setup.columns).names))

    @property
    def key(self) -> Array:
        """A JAX key that is new in each run, round and method, and that draws no arm or outcome."""
        if self._context.seed is None or self._context.t is None:
            raise ValueError(
                "stats.key is for the methods that a round calls, and a design that draws with it "
                "has no exact answer; use simulate"
            )
        return self._context.seed.key_for(self._context.t, self._stream)

    @property
    def unexplained(self) -> "Stats":
        """The same, of the outcomes less what the estimator explains by their covariates.

        Their spread is what the estimate suffers from, and so what a design should allocate by.
        """
        return self if self._unexplained is None else self._with_moments(self._unexplained)

    @property
    def even(self) -> Allocation:
        """The allocation that is best for equally variable arms. For two it is 1/2.

        In an `MDP` it is the policy.
        """
        return as_allocation(like(self.arms, self._setup.comparisons.even))

    @functools.cached_property
    def difference(self) -> Scalar:
        """The treatment's mean less the control's, or 0 while either has no outcome."""
        return self._difference_offset + self._setup.gap(*self.comparison)

    def neyman(self, sds: Sequence[Number]) -> Allocation:
        """Return the allocation that is best for arms with these standard deviations."""
        return as_allocation(self._setup.comparisons.neyman(sds))

    def stratum(self, by: str | int = 0, cuts: Sequence[float] = ()) -> Bool[Array, " strata"]:
        """Tell for each stratum whether the current unit is in it.

        Args:
            by: the name or position of the covariate whose values are the strata.
            cuts: for a continuous covariate, where one stratum ends and the next begins.
        """
        values, columns = self.covariates, self._setup.columns
        assert columns is not None
        return columns.stratum(values, by, cuts)

    def shrunk_means(self, weight: Number = 0.0, towards: Number | None = None) -> Predictions:
        """Return each arm's mean, as if the arm had also seen `weight` outcomes of `towards`.

        That is by default the mean of all arms, and it stands in for an arm without outcomes.
        Unlike arithmetic on `mean`, this keeps its precision for outcomes like 1,000,000 ± 1.
        """
        setup, arms = self._setup, each(lambda arm: arm._moments, self.arms)
        if towards is None:
            levels = setup.levels(each(lambda arm: arm.mean, arms))
            pooled = total(each(lambda arm, level: arm.n * level, arms, levels))
            pooled /= jnp.where(self.count > 0, self.count, 1)
            pooled = jnp.where(self.count > 0, pooled, -setup.origins[0])
            pulls = each(lambda level: pooled - level, levels)
        else:
            pulls = each(lambda arm: towards - arm._origin - arm._moments.mean, self.arms)

        def shrunk(arm: Moments, pull: Scalar) -> Scalar:
            prior = jnp.where(arm.n > 0, weight, 1)
            return arm.mean + pull * prior / (arm.n + prior)

        return Predictions(setup, Guess(each(shrunk, arms, pulls)))

    def reweighted(self, counts: PerArm, moves: PerArm) -> "Stats":
        """Return the same, had each arm this many outcomes and its mean moved by so much."""

        def moved(arm: ArmStats, count: Scalar, move: Scalar) -> Moments:
            return Moments(count, arm._moments.mean + move, arm.variance)

        moments = each(moved, self.arms, counts, moves)
        return dataclasses.replace(self._with_moments(moments), _count=None)

    def for_part(self, share: Number) -> "Stats":
        """Return the same, for a part of the experiment that expects this share of the horizon."""
        if self._setup.horizon is None:
            return self
        setup = self._setup._replace(horizon=self.horizon * share)
        return dataclasses.replace(self, _context=self._context._replace(setup=setup))

    def oracle(self) -> tuple[Allocation, Predictions]:
        """Return the true Neyman allocation and means for this unit, to build a yardstick with.

        Nothing else here tells of the truth, and only a simulation can answer this.
        """
        if (oracle := self._context.oracle) is None:
            raise ValueError(
                "an oracle such as NeymanOracle needs the true outcomes, so it only simulates"
            )
        return as_allocation(oracle.shares), Predictions(self._setup, Guess(oracle.means))

    def _with_moments(self, moments: ArmMoments) -> "Stats":
        arms = each(lambda arm, new: dataclasses.replace(arm, _moments=new), self.arms, moments)
        return dataclasses.replace(self, arms=arms, _unexplained=None)

    @property
    def _setup(self) -> Setup:
        return self._context.setup

    @property
    def _difference_offset(self) -> Scalar:
        a, b = self.control._moments, self.treatment._moments
        return jnp.where((a.n > 0) & (b.n > 0), b.mean - a.mean, -self._setup.gap(*self.comparison))

    @property
    def _covariates(self) -> Covariates:
        if self._context.covariates is None:
            raise ValueError(
                "this design or estimator needs covariates, and these units have none; "
                "give `covariates` for a log, or simulate a problem that has them"
            )
        return self._context.covariates


# The functions below are jaxate's side of a `Stats`: they put offsets in, and take them out.


def shown(
    context: Context | Stats,
    tally: Tally,
    memory: Any = None,
    assigned: PerArm | None = None,
    pair: tuple[int, int] | None = None,
) -> Stats:
    """Return what is shown to one who has seen `tally`, in a context or in that of other stats."""
    stream = context._stream if isinstance(context, Stats) else 1
    context = context._context if isinstance(context, Stats) else context
    counts = assigned or each(lambda arm: arm.n, tally.outcomes)
    arms = each(ArmStats, counts, tally.outcomes, context.setup.origins)
    return Stats(arms, memory, context, tally.unexplained, tally.seen, pair, stream)


def policy_of(stats: Stats) -> PerArm | None:
    """Return the chances of the policy that is being evaluated, if one is."""
    comparisons = stats._setup.comparisons
    return comparisons.weights if isinstance(comparisons, Policy) else None


def empty_tally(stats: Stats) -> Tally:
    return Tally.empty(stats.arms, adjusted=stats._unexplained is not None)


def rekeyed(stats: Stats, branch: int) -> Stats:
    """Return the same stats with a key of their own, for one of several who are shown them."""
    return dataclasses.replace(stats, _stream=31 * stats._stream + branch)


def as_guess(predictions: Sequence[Number], setup: Setup) -> Guess:
    if isinstance(predictions, Predictions):
        return predictions._guess
    return Guess(each(lambda f, origin: jnp.asarray(f, float) - origin, predictions, setup.origins))


def as_offset(estimate: Scalar, stats: Stats) -> Scalar:
    """Return an estimate of `stats.comparison` less the gap between the origins of its arms."""
    if estimate is stats.difference:  # Adding the gap and taking it off again would round it.
        return stats._difference_offset
    return estimate - stats._setup.gap(*stats.comparison)
