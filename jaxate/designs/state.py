"""The design's side of a run: what it has seen, and the steps by which that grows."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import is_built_in, parts_of
from jaxate.core.moments import ArmMoments, Moments, record
from jaxate.core.observation import Observation, Row, first_memory, next_memory
from jaxate.core.stats import Stats, TwoArmsOnly, as_shares
from jaxate.core.trees import PerArm, are_several, as_state, total
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator, broken_estimator


class DesignState(NamedTuple):
    """Each method takes `setting`: any `Stats` that has the setup and the current unit."""

    arms: ArmMoments
    assigned: PerArm | None  # None where no outcome is late, so that the counts will do.
    memory: Any
    seen: Array | None = None  # The number of outcomes, where that is known without the arms.

    @classmethod
    def empty(cls, design: Design, setting: Stats, counts_assigned: bool) -> "DesignState":
        count = len(setting.arms)
        state = cls((Moments.empty(),) * count, (0.0,) * count if counts_assigned else None, None)
        memory = first_memory(design, state.seen_as(setting))
        return as_state(state._replace(memory=memory))

    def seen_as(self, setting: Stats) -> Stats:
        return setting._of_run(self.arms, self.memory, self.seen, self.assigned)

    def assign(self, design: Design, setting: Stats, arm: Array) -> "DesignState":
        """A unit has been given `arm`. Its outcome comes later."""
        memory = design._after_assigning(self.seen_as(setting), arm)
        assigned = self.assigned and tuple(n + (arm == k) for k, n in enumerate(self.assigned))
        return self._replace(assigned=assigned, memory=memory)

    def observe(self, design: Design, setting: Stats, row: Row) -> "DesignState":
        """The outcome of a unit has arrived."""
        observation = Observation._of(setting._setup, self.arms, row)
        seen = None if self.seen is None else self.seen + 1
        state = self._replace(arms=record(self.arms, row.arm, row.unexplained), seen=seen)
        try:
            return state._replace(memory=next_memory(design, state.seen_as(setting), observation))
        except TwoArmsOnly:
            raise two_arms_only(design, setting) from None

    def shares(self, design: Design, setting: Stats) -> PerArm:
        """Every arm's probability, or NaN if the design gave none. The host then raises."""
        try:
            allocation = design.allocation(self.seen_as(setting))
        except TwoArmsOnly:
            raise two_arms_only(design, setting) from None
        shares = [jnp.asarray(share, float) for share in as_shares(allocation)]
        if len(shares) == 2 < len(self.arms):
            raise two_arms_only(design, setting)
        if len(shares) != len(self.arms) or any(share.shape for share in shares):
            raise TypeError(
                f"design {type(design).__name__} must give one number for each of "
                f"{len(self.arms)} arms, or with two arms the treatment's alone"
            )
        valid = _are_probabilities(shares, allocation, design.scoring.divides_by_probability)
        # NaN is added, to reach the gradient too.
        return with_control(tuple(p + jnp.where(valid, 0, jnp.nan) for p in shares[1:]))


def with_control(treatments: PerArm) -> PerArm:
    """The control has the probability that the treatments leave."""
    return 1 - total(treatments), *treatments


def two_arms_only(design: Design, stats: Stats) -> ValueError:
    return ValueError(
        f"design {type(design).__name__} is written for two arms, but there are {len(stats.arms)}; "
        "a design for more reads stats.arms, and gives every arm's probability"
    )


def broken(design: Design) -> ValueError:
    """The error for results that are not finite."""
    own = [part for part in parts_of(design) if not is_built_in(type(part))]
    if own and all(isinstance(part, Estimator) for part in own):
        return broken_estimator(design.scoring)
    limits = "strictly " * design.scoring.divides_by_probability
    return ValueError(
        f"design {design!r} gave a probability that is not {limits}between 0 and 1, or shares that "
        "do not add up to 1, or else its estimator gave NaN or scores that overflow"
    )


def _are_probabilities(shares: list[Array], allocation: Any, strictly: bool) -> Array:
    if not are_several(allocation):
        p = shares[1]
        return (p > 0) & (p < 1) if strictly else (p >= 0) & (p <= 1)
    valid = jnp.abs(total(shares) - 1) < 1e-4
    for p in shares:
        valid &= p > 0 if strictly else p >= 0
    return valid
