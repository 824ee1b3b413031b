"""The usual way to keep a trial's arms at their planned sizes."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import added_later, constant
from jaxate.core.stats import Allocation, Stats, as_allocation
from jaxate.core.trees import Index, pick, ratio, total
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.estimators.difference_in_means import DifferenceInMeans

_LARGEST = 1000  # Units in a block of random size.


class PermutedBlocks(Design):
    """Assign units in blocks that hold each arm equally often, or in a ratio, in random order.

    The last units of a block have probabilities of 0 and 1, so it suits only an estimator that
    does not divide by them. Blocks can be drawn up in advance, so a `batch` does not hold them up.

    A random size is never drawn. A unit gets each arm's chance given the arms so far, averaged over
    where its block may end. The arms then come just as if sizes were drawn, but there is no seed
    to keep secret, and the probabilities tell nothing that the earlier arms do not.

    Attributes:
        repeats: how often each arm, or the `ratio`, occurs in a block. With two arms, 2 makes
            blocks of four.
        ratio: whole numbers, control first. (1, 2) treats two units for each control.
        sizes: in place of `repeats`, the numbers of units that a block may have, such as (4, 6, 8).
            Each block has any of them with equal chance.
    """

    tracks_assignments = True

    repeats: int = 2
    ratio: tuple[int, ...] = added_later(constant((), static=True))
    sizes: tuple[int, ...] = added_later(constant((), static=True))
    estimator: Estimator = DifferenceInMeans()

    def __post_init__(self) -> None:
        for name in "ratio", "sizes":
            given = checks.several(name, value) if np.size(value := getattr(self, name)) else ()
            vars(self)[name] = tuple(checks.whole(name, n, most=_LARGEST) for n in given)
        super().__post_init__()
        if not checks.is_traced(self.repeats):
            checks.whole("repeats", self.repeats)
            if self.sizes and self.repeats != PermutedBlocks.repeats:
                raise ValueError("give `repeats` or `sizes`, not both")

    def init(self, stats: Stats | None = None) -> Array | None:
        """With `sizes`, its memory has the chance that the block ends with each cycle from now on.

        A cycle is the smallest possible block: one unit for each arm, or the sum of the `ratio`.
        """
        return self._new_block(stats) if self.sizes and stats else None

    def allocation(self, stats: Stats) -> Allocation:
        if not self.sizes:
            blocks = jnp.floor((stats.assigned + 0.5) / (self.repeats * sum(self._parts(stats))))
            return as_allocation(self._shares(stats, (blocks + 1) * self.repeats))
        weights = [by_end.sum() for by_end in self._joint(stats)]
        return as_allocation([weight / total(weights) for weight in weights])

    def on_assign(self, stats: Stats, arm: Index) -> Any:
        if not self.sizes:
            return stats.memory
        joint, new = pick(arm, self._joint(stats)), self._new_block(stats)
        ends = jnp.where(joint.sum() > 0, ratio(joint, joint.sum()), new)  # Bayes's rule.
        # Once a cycle is full, either a new block begins or the end is one cycle nearer.
        full = (stats.assigned + 1) % sum(self._parts(stats)) == 0
        return jnp.where(full, ends[0] * new + jnp.append(ends[1:], 0.0), ends)

    def _shares(self, stats: Stats, end: Array) -> list[Array]:
        """Return each arm's share of the places left, if the block ends after `end` cycles."""
        pairs = zip(self._parts(stats), stats.arms, strict=True)
        places = [jnp.maximum(end * part - arm.assigned, 0) for part, arm in pairs]
        return [left / total(places) for left in places]

    def _joint(self, stats: Stats) -> list[Array]:
        """Return for each arm the chance that it is next and that the block has each end."""
        done = jnp.floor((stats.assigned + 0.5) / sum(self._parts(stats)))
        ends = done + 1 + jnp.arange(len(stats.memory), dtype=float)
        return [stats.memory * share for share in self._shares(stats, ends)]

    def _new_block(self, stats: Stats) -> Array:
        cycle = sum(self._parts(stats))
        if any(size % cycle for size in self.sizes):
            raise ValueError(f"sizes must be multiples of {cycle} for these arms, got {self.sizes}")
        return jnp.asarray(np.bincount(np.array(self.sizes) // cycle - 1) / len(self.sizes), float)

    def _parts(self, stats: Stats) -> tuple[int, ...]:
        if self.ratio and len(self.ratio) != len(stats.arms):
            raise ValueError(f"ratio is {self.ratio}, but there are {len(stats.arms)} arms")
        return self.ratio or (1,) * len(stats.arms)
