"""Means that discount earlier outcomes, for predictions that follow a drift."""

from typing import Any, NamedTuple

import jax.numpy as jnp

from jaxate.core import checks
from jaxate.core.fields import added_later, constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Stats
from jaxate.core.trees import Number, PerArm, pick
from jaxate.estimators.base import Estimator


class Recent(NamedTuple):
    """Each arm's discounted count, and how far its discounted mean is from its plain one."""

    counts: PerArm
    leads: PerArm

    @classmethod
    def empty(cls, stats: Stats) -> "Recent":
        zeros = (0.0,) * len(stats.arms)
        return cls(zeros, zeros)

    def applied_to(self, stats: Stats) -> Stats:
        return stats._with_means(self.counts, self.leads)

    def deviation(self, observation: Observation) -> Number:
        """The outcome less its arm's discounted mean."""
        return observation.deviation - pick(observation.arm, self.leads)

    def add(self, stats: Stats, observation: Observation, discount: Number) -> "Recent":
        played = [observation.arm == k for k in range(len(stats.arms))]
        counts = tuple(discount * n + one for n, one in zip(self.counts, played, strict=True))
        recent_move = self.deviation(observation) / pick(observation.arm, counts)
        plain_move = observation.deviation / pick(observation.arm, [a.count for a in stats.arms])
        moves = (jnp.where(one, recent_move - plain_move, 0) for one in played)
        return Recent(counts, tuple(map(jnp.add, self.leads, moves)))


class Discounting(Estimator):
    """An estimator whose means weigh each outcome by `discount` for every round since."""

    # At None it keeps no memory, so it costs nothing more and `exact` can solve it.
    discount: float | None = added_later(constant(None, above=0, at_most=1), tune_from=0.99)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.discount is not None:
            vars(self)["discount"] = checks.number("discount", self.discount)

    def init(self, stats: Stats) -> Any:
        return None if self.discount is None else Recent.empty(stats)

    def update(self, stats: Stats, observation: Observation) -> Any:
        if self.discount is None:
            return stats.memory
        return stats.memory.add(stats, observation, self.discount)

    def _discounted(self, stats: Stats) -> Stats:
        return stats if self.discount is None else stats.memory.applied_to(stats)
