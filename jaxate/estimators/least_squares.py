"""The regression of the outcome on the arms and the covariates."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jaxtyping import Float

from jaxate.core.moments import Moments
from jaxate.core.observation import Observation
from jaxate.core.stats import Predictions, Stats
from jaxate.estimators.base import Estimator

_RIDGE = 1e-5  # Of a covariate's variance, so that constant and collinear ones do no harm.


class _Sums(NamedTuple):
    centres: Float[Array, "arms columns"]  # Each arm's mean covariates.
    gram: Float[Array, "columns columns"]  # Σ x·xᵀ, within the arms.
    cross: Float[Array, " columns"]  # Σ x·y, likewise.


class LeastSquares(Estimator):
    """Ordinary least squares with one slope for each covariate, which all arms share.

    Its variance is σ²·(1/n0 + 1/n1 + dᵀS⁻¹d), where d is the difference in the arms' mean
    covariates and S their sum of squares within the arms. It pays nothing for learning as it goes,
    so it suits small experiments, with a design that does not adapt to outcomes. Until it has more
    units than coefficients, it is the difference in means.
    """

    divides_by_probability = False

    def init(self, stats: Stats) -> _Sums:
        columns = len(stats.standardised)
        centres = jnp.zeros((len(stats.arms), columns))
        return _Sums(centres, jnp.zeros((columns, columns)), jnp.zeros(columns))

    def predict(self, stats: Stats) -> Predictions:
        return stats.shrunk_means()

    def update(self, stats: Stats, observation: Observation) -> _Sums:
        centres, gram, cross = stats.memory
        played = jnp.where(jnp.arange(len(centres)) == observation.arm, 1.0, 0.0)
        count = (played * jnp.stack([arm.count for arm in stats.arms])).sum()
        moved = stats.standardised - (centres * played[:, None]).sum(axis=0)
        weighted = moved * (count - 1) / count
        return _Sums(
            centres + jnp.outer(played, moved / count),
            gram + jnp.outer(weighted, moved),
            cross + weighted * observation.deviation,
        )

    def estimate(self, stats: Stats, total: Array) -> Array:
        inverse, apart, free = _fit(stats)
        usable = (free >= 1) & (stats.control.count > 0) & (stats.treatment.count > 0)
        return stats.difference - jnp.where(usable, _form(apart, inverse, stats.memory.cross), 0)

    def standard_error(self, stats: Stats, scores: Moments) -> Array:
        (inverse, apart, free), cross = _fit(stats), stats.memory.cross
        squares = sum(arm.count * arm.variance for arm in stats.arms) - _form(cross, inverse, cross)
        counts = jnp.stack([stats.control.count, stats.treatment.count])
        factor = (1 / jnp.maximum(counts, 1)).sum() + _form(apart, inverse, apart)
        variance = jnp.maximum(squares, 0) / jnp.maximum(free, 1) * factor
        return jnp.where((free >= 1) & (counts > 0).all(), jnp.sqrt(variance), jnp.inf)


def _fit(stats: Stats) -> tuple[Array, Array, Array]:
    """Return S⁻¹, d, and the degrees of freedom that are left."""
    (centres, gram, _), (a, b) = stats.memory, stats.comparison
    inverse = _inverse(gram + _RIDGE * (stats.count + 1) * jnp.eye(len(gram)))
    fitted = jnp.round((inverse * gram).sum())  # The trace counts the covariates that differ.
    return inverse, centres[b] - centres[a], stats.count - len(centres) - fitted


def _inverse(matrix: Array) -> Array:
    """Sweep a positive definite matrix. LAPACK can deadlock when every core is a device."""

    def sweep(matrix: Array, unit: Array) -> tuple[Array, None]:
        column = (matrix * unit[None]).sum(axis=1)
        pivot, others = (column * unit).sum(), 1 - unit
        moved = column * others - unit
        return matrix * jnp.outer(others, others) - jnp.outer(moved, moved) / pivot, None

    return -lax.scan(sweep, matrix, jnp.eye(len(matrix)))[0]


def _form(left: Array, matrix: Array, right: Array) -> Array:
    return (left[:, None] * matrix * right[None]).sum()
