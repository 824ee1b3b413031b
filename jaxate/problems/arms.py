"""A distribution of outcomes for each arm, which stays the same or drifts over the rounds."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxate.core import checks
from jaxate.core.gradients import held
from jaxate.core.setup import Setup
from jaxate.core.stacked import each
from jaxate.core.stats import Allocation, Oracle
from jaxate.core.trees import PerArm
from jaxate.problems.base import GivenArms, Lineup, Problem
from jaxate.problems.distributions import (
    Distribution,
    Support,
    sampler_of,
    with_known_betas,
)
from jaxate.problems.source import (
    Source,
    Truth,
    Unit,
    check_scale,
    constant_targets,
    unchanging,
)
from jaxate.problems.spot_check import spot_check


class Arms(GivenArms):
    """Units whose outcomes are drawn independently, from one distribution for each arm.

    Attributes:
        control: the control's distribution.
        treatment: one distribution, a list of them, or a mapping from labels to them.

    Examples:
        >>> from jaxate import Normal
        >>> arms = Arms(control=Normal(0, 1), treatment=Normal(2, 3))
        >>> arms.effect, arms.optimal_allocation, arms.optimal_variance
        (2.0, 0.75, 16.0)
        >>> three = Arms(Normal(0, 9), {"low": Normal(1, 10), "high": Normal(2, 7)})
        >>> three.optimal_allocation.round(3)
        array([0.428, 0.336, 0.235])
    """

    control: Distribution
    treatment: Distribution | Sequence[Distribution] | Mapping[str, Distribution]

    def __post_init__(self) -> None:
        if isinstance(self.treatment, list | tuple | Mapping):
            vars(self)["treatment"] = self.list_treatments(self.treatment)
        for k, arm in enumerate(self.each_arm):
            checks.instance("treatment" if k else "control", arm, Distribution, "Bernoulli(0.1)")
            if any(map(np.ndim, arm.moments())):
                raise TypeError(f"{arm!r} must have single numbers as constants, to be one arm")
        super().__post_init__()
        if not checks.is_traced(self) and not checks.is_traced(self.means + self.sds):
            spot_check(self.each_arm)
            check_scale(self.means, self.sds)

    @property
    def means(self) -> tuple[float, ...]:
        """Each arm's mean, control first."""
        return tuple(_exact(arm.moments()[0]) for arm in self.each_arm)

    @property
    def sds(self) -> tuple[float, ...]:
        """Each arm's standard deviation, control first."""
        return tuple(_exact(arm.moments()[1]) for arm in self.each_arm)

    @property
    def effect(self) -> Any:
        """The treatment's mean less the control's or, for a list, that of each comparison."""
        effects = np.array(self.lineup.comparisons.differences(self.means))
        return effects if self.lineup.listed else float(effects[0])

    @property
    def optimal_allocation(self) -> Allocation:
        """The best probability of treatment or, for a list, every arm's."""
        shares = np.array(self.lineup.comparisons.neyman(self.sds))
        return shares if self.lineup.listed else float(shares[1])

    @property
    def optimal_variance(self) -> float:
        """V*, the least T·MSE that any design attains."""
        return float(self.lineup.comparisons.optimal_variance(self.sds))

    def distributions(self, x: Array, t: Array) -> Sequence[Distribution]:
        return self.each_arm

    def support(self) -> Support:
        return Support.joined(self.each_arm)

    def ground_truth(self, horizon: int, centred: bool = True, word: Array | None = None) -> Truth:
        if type(self).distributions is not Arms.distributions:
            return super().ground_truth(horizon, centred, word)
        comparisons, means, sds = self.lineup.comparisons, self.means, self.sds
        setup = Setup.of(comparisons, means if centred else (0.0,) * len(means), horizon)
        samplers = tuple(map(sampler_of, self.each_arm, setup.origins))
        shares, bound = comparisons.neyman(sds), comparisons.optimal_variance(sds)
        # These offsets are 0, but where they are traced they carry the gradients of the means.
        traced = checks.is_traced(self)
        offsets = tuple(mean - held(mean) for mean in means) if traced else ()
        draw = Partial(_draw, held(samplers), sds, shares, offsets, self.each_arm if traced else ())
        source = Source(setup, draw, constant_targets(setup, offsets))
        return Truth(
            source, functools.partial(unchanging, means, bound, shares, bound), steady=True
        )


def _exact(moment: Any) -> float:
    """A user's moments may be JAX's float32, which would round all that is computed from them."""
    return moment if checks.is_traced(moment) else float(moment)


def _draw(
    samplers: Sequence[Partial],
    sds: PerArm,
    shares: PerArm,
    means: PerArm,
    arms: tuple[Distribution, ...],
    word: Array,
    t: Array,
) -> Unit:
    means, outcomes = means or (0.0,) * len(sds), each(lambda draw: draw(word), samplers)
    return Unit(outcomes, means, sds, None, Oracle(shares, means), arms)


class Drift(Problem):
    """Arms whose constants move from those of `before` to those of `after`.

    The estimand is the mean effect of the rounds so far. For any other path, subclass `Problem`.

    Attributes:
        before: the arms of the first `start` units.
        after: the same kinds of distribution, with other constants.
        start: how many units come before the change.
        length: the units over which the constants move in a straight line. 0 makes it a jump.

    Examples:
        >>> import jaxate as jx
        >>> before, after = (jx.Arms(jx.Normal(0, 1), jx.Normal(0, sd)) for sd in (1, 3))
        >>> jump = jx.Drift(before, after, start=50)
        >>> jx.simulate(jx.Fixed(), jump, horizon=100, runs=32, at=[50, 100]).optimal_variance
        array([ 4., 10.])
    """

    before: Arms
    after: Arms
    start: int = 0
    length: int = 0

    def __post_init__(self) -> None:
        for name in "before", "after":
            checks.instance(name, getattr(self, name), Arms, "Arms(Normal(0, 1), Normal(1, 1))")
        shapes = (
            jax.tree.map(jnp.shape, arms) for arms in with_known_betas((self.before, self.after))
        )
        if len({str(jax.tree.flatten(shape)) for shape in shapes}) > 1:
            raise ValueError(
                "before and after must have the same arms and kinds of distribution, differing "
                "only in numbers; a Beta cannot change, and Empirical values must be equally many"
            )
        if self.compare == "control":
            vars(self)["compare"] = self.before.compare
        vars(self)["labels"] = self.labels or self.before.labels
        super().__post_init__()

    def distributions(self, x: Array, t: Array) -> Sequence[Distribution]:
        gone = jnp.clip(
            (jnp.asarray(t + 1, float) - self.start) / jnp.maximum(self.length, 1), 0, 1
        )
        arms = jax.tree.map(lambda a, b: a + gone * (b - a), self.before, self.after)
        return arms.distributions(x, t)

    def support(self) -> Support:
        return Support.joined([self.before, self.after])

    @property
    def lineup(self) -> Lineup:
        return Lineup.of(self, self.before.lineup.arms, self.before.lineup.listed)
