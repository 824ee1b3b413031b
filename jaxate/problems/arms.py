"""A distribution of outcomes for each arm."""

import functools
from collections.abc import Mapping, Sequence

import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxate.core import checks
from jaxate.core.frame import Frame
from jaxate.core.stats import Oracle
from jaxate.core.trees import Number, PerArm
from jaxate.problems.base import GivenArms
from jaxate.problems.distributions import Distribution, Support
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
            vars(self)["treatment"] = self._list_treatments(self.treatment)
        for k, arm in enumerate(self._each):
            checks.instance("treatment" if k else "control", arm, Distribution, "Bernoulli(0.1)")
        super().__post_init__()
        if not checks.is_traced(self) and not checks.is_traced(self.means + self.sds):
            spot_check(self._each)
            check_scale(self.means, self.sds)

    @property
    def means(self) -> PerArm:
        """Each arm's mean, control first."""
        return tuple(_exact(arm.moments()[0]) for arm in self._each)

    @property
    def sds(self) -> PerArm:
        """Each arm's standard deviation, control first."""
        return tuple(_exact(arm.moments()[1]) for arm in self._each)

    @property
    def effect(self) -> Number:
        """The treatment's mean less the control's or, for a list, that of each comparison."""
        effects = np.array(self._comparisons.differences(self.means))
        return effects if self._listed else float(effects[0])

    @property
    def optimal_allocation(self) -> Number:
        """The best probability of treatment or, for a list, every arm's."""
        shares = np.array(self._comparisons.neyman(self.sds))
        return shares if self._listed else float(shares[1])

    @property
    def optimal_variance(self) -> float:
        """V*, the least T·MSE that any design attains."""
        return float(self._comparisons.optimal_variance(self.sds))

    def distributions(self, x: Array, t: Array) -> Sequence[Distribution]:
        return self._each

    def support(self) -> Support:
        return Support.joined(self._each)

    def _truth(self, horizon: int, centred: bool = True) -> Truth:
        if type(self).distributions is not Arms.distributions:
            return super()._truth(horizon, centred)
        comparisons, means, sds = self._comparisons, self.means, self.sds
        frame = Frame.of(comparisons, means if centred else (0.0,) * len(means), horizon)
        samplers = tuple(map(Distribution._sampler, self._each, frame.origins))
        shares, bound = comparisons.neyman(sds), comparisons.optimal_variance(sds)
        source = Source(frame, Partial(_draw, samplers, sds, shares), constant_targets(frame))
        return Truth.of(
            source, functools.partial(unchanging, means, bound, shares, bound), steady=True
        )


def _exact(moment: Number) -> Number:
    """A user's moments may be JAX's float32, which would round all that is computed from them."""
    return moment if checks.is_traced(moment) else float(moment)


def _draw(samplers: Sequence[Partial], sds: PerArm, shares: PerArm, word: Array, t: Array) -> Unit:
    zeros = (0.0,) * len(sds)
    return Unit(tuple(draw(word) for draw in samplers), zeros, sds, None, Oracle(shares, zeros))
