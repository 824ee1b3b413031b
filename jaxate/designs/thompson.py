"""A bandit, which serves the units in the experiment at the cost of precision."""

import functools

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.special import erfc

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import Number, ratio, root, total
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside
from jaxate.estimators.a2ipw import PooledA2IPW
from jaxate.estimators.base import Estimator

_PRIOR = 2.0  # Outcomes. Without it, an arm whose first few are equal would seem certain.
_REACH = 4.0  # Standard deviations.
_POINTS = 33


class Thompson(Design):
    """Thompson sampling: play each arm with its posterior chance of having the highest mean.

    Each posterior is normal, around the arm's mean. Its mean and variance are shrunk to those of
    all arms by two outcomes, so it suits any scale. The chances are integrated, not sampled,
    because estimators need them.

    Attributes:
        floor: the least probability of any arm.
    """

    floor: float = constant(0.01, above=0, at_most=0.5)
    estimator: Estimator = PooledA2IPW()

    def allocation(self, stats: Stats) -> Allocation:
        stats = stats.unexplained
        means = stats.shrunk_means(_PRIOR).less_control()
        arms = list(zip(stats.arms, means, strict=True))
        centre = ratio(total(arm.count * mean for arm, mean in arms), stats.count)
        squares = total(arm.count * (arm.variance + (mean - centre) ** 2) for arm, mean in arms)
        pooled = ratio(squares, stats.count)
        pooled = jnp.where(pooled > 0, pooled, 1)
        sds = [root(a.count * a.variance + _PRIOR * pooled) / (a.count + _PRIOR) for a, _ in arms]
        return keep_inside(chance_of_best(means, sds), self.floor)


def chance_of_best(means: list[Number], sds: list[Array]) -> Allocation:
    """For independent normal variables, the chance that each is the largest."""
    if len(means) == 2:
        return _below((means[1] - means[0]) / jnp.hypot(*sds))
    low, high = (
        functools.reduce(jnp.maximum, (m + side * s for m, s in zip(means, sds, strict=True)))
        for side in (-_REACH, _REACH)
    )
    # A narrow posterior matters only just above `low`, so the grid is finest there.
    finest = 2 * functools.reduce(jnp.minimum, sds)
    grid = low + finest * jnp.expm1(jnp.linspace(0, 1, _POINTS) * jnp.log1p((high - low) / finest))
    logs = [jnp.log(_below((grid - m) / s)) for m, s in zip(means, sds, strict=True)]
    # The error falls as the square of the step, so a grid half as fine tells most of it.
    fine = _shares_of_cells(logs)
    coarse = _shares_of_cells([lax.slice_in_dim(x, 0, None, 2) for x in logs])
    chances = [jnp.maximum(4 * a - b, 0) for a, b in zip(fine, coarse, strict=True)]
    return tuple(chance / total(chances) for chance in chances)


def _shares_of_cells(logs: list[Array]) -> list[Array]:
    """The largest falls in a cell with chance Δ Π F, which the arms share as they do Δ ln F."""
    per_log = ratio(jnp.diff(jnp.exp(total(logs))), jnp.diff(total(logs)))
    return [(per_log * jnp.diff(log)).sum() for log in logs]


def _below(z: Array) -> Array:
    return erfc(-z / 2**0.5) / 2
