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
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState
from jaxate.estimators import Estimator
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

    def init(self, stats: Stats) -> DesignState:  # type: ignore[override]
        start = DesignState.empty(self.design, stats, counts_assigned=True)
        strata = self._mask(stats)
        return jax.tree.map(lambda x: jnp.broadcast_to(x, (len(strata), *x.shape)), start)

    def allocation(self, stats: Stats) -> Allocation:
        state, within = self._stratum(stats)
        return self.design.allocation(state.seen_as(within))

    def update(self, stats: Stats, observation: Observation) -> DesignState:
        state, within = self._stratum(stats)
        return self._with(stats, state.observe(self.design, within, observation._row))

    def check(self, support: Support) -> None:
        self.design.check(support)

    @property
    def _waits_for_batch(self) -> bool:
        return self.design._waits_for_batch

    def _after_assigning(self, stats: Stats, arm: Array) -> DesignState:
        state, within = self._stratum(stats)
        return self._with(stats, state.assign(self.design, within, arm))

    def _mask(self, stats: Stats) -> Array:
        """For each stratum, whether the current unit is in it."""
        values, columns = stats.covariates, stats._setup.columns
        assert columns is not None
        value, levels = columns.strata(self.by, values)
        if levels is None and not self.cuts:
            raise ValueError(
                f"covariate {self.by!r} has over {MAX_STRATA} values, or values too close to tell "
                "apart, so they are no strata; give Stratified `cuts`, or another covariate as `by`"
            )
        cuts = jnp.asarray(self.cuts or levels)
        return jnp.arange(len(cuts) + 1) == (value >= cuts).sum()

    def _stratum(self, stats: Stats) -> tuple[DesignState, Stats]:
        """The state of the current unit's stratum, and the setting that the design has in it."""
        mask = self._mask(stats)
        state = jax.tree.map(lambda x: x.sum(0, x.dtype, where=_along(mask, x)), stats.memory)
        setup = stats._setup
        if setup.horizon is not None:  # The stratum can expect its share so far of the units.
            share = (sum(state.assigned) + 1) / (stats.assigned + len(mask))
            setup = setup._replace(horizon=setup.horizon * share)
        return state, dataclasses.replace(stats, _setup=setup)

    def _with(self, stats: Stats, state: DesignState) -> DesignState:
        mask = self._mask(stats)
        return jax.tree.map(lambda x, new: jnp.where(_along(mask, x), new, x), stats.memory, state)


def _along(mask: Array, strata: Array) -> Array:
    return mask.reshape(-1, *[1] * (strata.ndim - 1))
