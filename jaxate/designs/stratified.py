"""Any design, run separately within each stratum."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.setup import MAX_STRATA
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import Index
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Support


class Stratified(Design):
    """Run `design` within each stratum, on that stratum's units alone. One estimator serves all.

    So a small or empty stratum is where the design starts, which for most is the even split.

    Attributes:
        design: the design to run. Its estimator is used, unless this one is given an `estimator`.
        by: the name or position of the covariate whose values are the strata.
        cuts: for a continuous covariate, the values at which one stratum ends and the next begins.
    """

    design: Design = dataclasses.field(kw_only=False)
    by: str | int = constant(0, static=True)
    cuts: tuple[float, ...] = constant((), static=True)
    estimator: Estimator = None  # type: ignore[assignment]

    def __post_init__(self) -> None:
        checks.instance("design", self.design, Design, "PooledNeyman()")
        cuts = np.unique(checks.numbers("cuts", self.cuts))
        checks.whole("the number of strata", len(cuts) + 1, most=MAX_STRATA)
        vars(self)["cuts"] = tuple(cuts.tolist())
        super().__post_init__()

    @property
    def scoring(self) -> Estimator:
        return self.design.scoring if self.estimator is None else self.estimator

    @property
    def tracks_assignments(self) -> bool:
        return self.design.tracks_assignments

    def check(self, support: Support) -> None:
        self.design.check(support)

    def init(self, stats: Stats) -> DesignState:  # type: ignore[override]
        start, strata = DesignState.init(self.design, stats), stats.stratum(self.by, self.cuts)
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (len(strata), *x.shape)), start)

    def allocation(self, stats: Stats) -> Allocation:
        state, within = self._stratum(stats)
        return state.allocation(self.design, within)

    def on_assign(self, stats: Stats, arm: Index) -> DesignState:
        state, within = self._stratum(stats)
        return self._with(stats, state.assign(self.design, within, arm))

    def update(self, stats: Stats, observation: Observation) -> DesignState:
        state, within = self._stratum(stats)
        return self._with(stats, state.observe(self.design, within, observation))

    def _stratum(self, stats: Stats) -> tuple[DesignState, Stats]:
        """Return the state of the current unit's stratum, which expects its share so far."""
        mask = stats.stratum(self.by, self.cuts)
        state = jax.tree.map(lambda x: x.sum(0, x.dtype, where=_along(mask, x)), stats.memory)
        return state, stats.for_part(
            (state.stats(stats).assigned + 1) / (stats.assigned + len(mask))
        )

    def _with(self, stats: Stats, state: DesignState) -> DesignState:
        mask = stats.stratum(self.by, self.cuts)
        return jax.tree.map(
            lambda x, new: jnp.where(_along(mask, x), jnp.asarray(new)[None], x),
            stats.memory,
            state,
        )


def _along(mask: Array, strata: Array) -> Array:
    return mask.reshape(-1, *[1] * (strata.ndim - 1))
