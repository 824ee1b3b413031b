"""A design that is good for each of several overlapping groups at once."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import nan_unless, ratio, select
from jaxate.designs.clip_ogd_sc import ClipOGDSC


class _Groups(NamedTuple):
    p: Array
    units: Array
    regret: Array  # L: how much worse a group's own p has done than the mixture.


class MGATE(ClipOGDSC):
    """MGATE (Noarov, Fogliato, Bertran and Roth 2025). The groups are the unit's 0/1 covariates.

    Each group runs `ClipOGDSC` on its own units. A unit gets the mean of its groups' p, weighted by
    how much better each has done than that mean, or 1/2 if it is in no group. It is for two arms.
    """

    requirement = "Each of its covariates must be 0 or 1"

    def init(self, stats: Stats) -> _Groups:  # type: ignore[override]
        zeros = jnp.zeros_like(stats.covariates)
        return _Groups(zeros + 0.5, zeros, zeros)

    def allocation(self, stats: Stats) -> Allocation:
        a = stats.covariates
        p = jnp.where(a.any(), (_weights(stats) * stats.memory.p).sum(), 0.5)
        return p + nan_unless(((a == 0) | (a == 1)).all())

    def update(self, stats: Stats, observation: Observation) -> _Groups:  # type: ignore[override]
        (p, count, regret), a = stats.memory, stats.covariates
        own = jnp.where(observation.treated, p, 1 - p)
        losses = observation.outcome**2 / observation.probability / own
        gradient = jnp.where(observation.treated, -losses, losses) / own
        moved = (
            self.descend(p, gradient, count + 1),
            count + 1,
            regret + losses - (_weights(stats) * losses).sum(),
        )
        return select(a > 0, _Groups(*moved), stats.memory)


def _weights(stats: Stats) -> Array:
    a = stats.covariates
    leads = a * jnp.maximum(-stats.memory.regret, 0)
    return ratio(leads, leads.sum(), otherwise=ratio(a, a.sum()))
