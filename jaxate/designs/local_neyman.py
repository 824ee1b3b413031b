"""The Neyman allocation for each unit's own covariates."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.observation import Observation
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import pick, ratio
from jaxate.designs.base import Design
from jaxate.designs.pooled_neyman import concentration, pooled_variance
from jaxate.designs.shares import keep_inside
from jaxate.estimators.base import Estimator
from jaxate.estimators.regression_a2ipw import RegressionA2IPW

_KNOTS = np.linspace(-2, 2, 5)  # In standard deviations of a covariate.
_LARGEST_STEP = 1.0  # In the logarithm of a variance, so that one outlier cannot mislead it.


class _Memory(NamedTuple):
    concentration: Array  # Kurtosis/n, as in `PooledNeyman`.
    heights: tuple[Array, ...]  # For each arm, of shape (covariate, knot).
    counts: tuple[Array, ...]  # How many of the arm's outcomes have been near each knot.


class LocalNeyman(Design):
    """Follow σ(x): give each unit the Neyman allocation for units with covariates like its own.

    An arm's log variance is the pooled one plus a broken line in each covariate. The lines start
    flat, and each outcome moves them by a step of stochastic gradient descent on the normal
    likelihood. So where few units have been seen, the allocation stays near the even split.

    Attributes:
        shrinkage: holds each knot back by this many outcomes, times the kurtosis and the number
            of covariates.
        floor: the least probability of any arm.
    """

    shrinkage: float = constant(2.0, above=0)
    floor: float = constant(0.05, above=0, at_most=0.5)
    estimator: Estimator = RegressionA2IPW()

    def init(self, stats: Stats) -> _Memory:  # type: ignore[override]
        flat = (jnp.zeros_like(_nearness(stats)),) * len(stats.arms)
        return _Memory(jnp.ones(()), flat, flat)

    def allocation(self, stats: Stats) -> Allocation:
        sds = [jnp.exp(log / 2) for log in _log_variances(stats)]
        return keep_inside(stats.neyman(sds), self.floor)

    def update(self, stats: Stats, observation: Observation) -> _Memory:
        before, arm, near = stats.memory, observation.arm, _nearness(stats)
        tails = concentration(before.concentration, stats, observation)
        expected = pooled_variance(stats) * jnp.exp(pick(arm, _log_variances(stats)))
        surprise = ratio(observation.unexplained_deviation**2, expected, otherwise=1) - 1
        prior = self.shrinkage * stats.count * tails * len(near)
        rates = near / (prior + pick(arm, before.counts) + near)
        step = rates * jnp.minimum(surprise, _LARGEST_STEP / (rates * near).sum())

        def moved(values: tuple[Array, ...], change: Array) -> tuple[Array, ...]:
            return tuple(old + jnp.where(arm == k, change, 0) for k, old in enumerate(values))

        return _Memory(tails, moved(before.heights, step), moved(before.counts, near))


def _nearness(stats: Stats) -> Array:
    """Each covariate's weight on each knot: two neighbours share it."""
    x = jnp.clip(stats.standardised, _KNOTS[0], _KNOTS[-1])
    return jnp.maximum(1 - jnp.abs(x[:, None] - _KNOTS[None]), 0)


def _log_variances(stats: Stats) -> list[Array]:
    """Relative to the pooled variance, for the current unit."""
    logs = ((heights * _nearness(stats)).sum() for heights in stats.memory.heights)
    return [jnp.clip(log, -10, 10) for log in logs]
