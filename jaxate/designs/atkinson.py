"""The biased coin that balances covariates as least squares would have it."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import Index
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.estimators.least_squares import LeastSquares

_RIDGE = 1e-3  # M starts as this times the identity, so that it has an inverse from the start.


class _Memory(NamedTuple):
    root: Float[Array, "q q"]  # M⁻¹ = root·rootᵀ
    leads: Float[Array, "arms q"]  # b: for each arm, Σ z over its units, less an equal share.


class Atkinson(Design):
    """The optimum biased coin of Atkinson (1982), which never looks at an outcome.

    With z = (1, covariates), a = ±1 for the arm, b = Σ a·z and M = Σ z·zᵀ, the next unit has
    v = zᵀM⁻¹b, and is treated with probability (1 − v)² / ((1 − v)² + (1 + v)²). Imbalance then
    costs a fifth of the units that it costs a coin.

    With more arms, a is the vector of the arm's indicators less 1/arms, and an arm's probability is
    in proportion to |a − v|². That is Atkinson's rule once the arms are nearly balanced.
    """

    estimator: Estimator = LeastSquares()

    def init(self, stats: Stats) -> _Memory:  # type: ignore[override]
        q = len(_z(stats))
        return _Memory(jnp.eye(q) / _RIDGE**0.5, jnp.zeros((len(stats.arms), q)))

    def allocation(self, stats: Stats) -> Allocation:
        root, leads = stats.memory
        v = _times(leads, _times(root, _times(root.T, _z(stats))))
        gains = ((_codes(stats) - v[None]) ** 2).sum(axis=1)
        return tuple(gains / gains.sum())

    def on_assign(self, stats: Stats, arm: Index) -> _Memory:
        (root, leads), z = stats.memory, _z(stats)
        # Potter's update of the root. That of M⁻¹ itself soon stops being positive in float32.
        f = _times(root.T, z)
        size = 1 + (f**2).sum()
        root -= jnp.outer(_times(root, f), f) / (size + jnp.sqrt(size))
        a = jnp.where(jnp.arange(len(leads)) == arm, 1.0, 0.0) - 1 / len(leads)
        return _Memory(root, leads + jnp.outer(a, z))


def _z(stats: Stats) -> Array:
    return jnp.append(1.0, stats.standardised)


def _codes(stats: Stats) -> Array:
    return jnp.eye(len(stats.arms)) - 1 / len(stats.arms)


def _times(matrix: Array, vector: Array) -> Array:
    """Return their product, as a sum, because a TPU would multiply matrices in bfloat16."""
    return (matrix * vector[None]).sum(axis=1)
