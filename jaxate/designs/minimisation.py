"""The way that clinical trials keep arms alike in several categories at once."""

import jax.numpy as jnp
from jax import Array

from jaxate.core import checks
from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats
from jaxate.core.trees import Index
from jaxate.designs.base import Design
from jaxate.estimators.base import Estimator
from jaxate.estimators.least_squares import LeastSquares


class Minimisation(Design):
    """Minimisation (Pocock and Simon 1975), which never looks at an outcome.

    For each arm, add up over the factors how many of its units share this unit's level. The arm
    with the fewest is played with probability `p`, and the others share the rest. A tie is broken
    at random. The plain t test is conservative after this, so its estimator is `LeastSquares`.

    Attributes:
        p: the probability of the arm that is furthest behind.
        factors: the names or positions of the covariates to balance; by default all. Each must be
            a category, or a number with few values.
    """

    p: float = constant(0.8, at_least=0.5, at_most=1)
    factors: tuple[str | int, ...] = constant((), static=True)
    estimator: Estimator = LeastSquares()

    def __post_init__(self) -> None:
        given = checks.several("factors", self.factors) if self.factors != () else ()
        vars(self)["factors"] = tuple(given)
        super().__post_init__()

    def init(self, stats: Stats) -> list[Array]:  # type: ignore[override]
        """Its memory has, for each factor, the number of units by arm and level."""
        return [jnp.zeros((len(stats.arms), len(level))) for level in self._levels(stats)]

    def allocation(self, stats: Stats) -> Allocation:
        pairs = zip(stats.memory, self._levels(stats), strict=True)
        alike = jnp.stack([(counts * level[None]).sum(axis=1) for counts, level in pairs]).sum(0)
        behind = jnp.where(alike == alike.min(), 1.0, 0.0)
        chosen = behind / behind.sum()
        return tuple(chosen * self.p + (1 - chosen) * (1 - self.p) / (len(alike) - 1))

    def on_assign(self, stats: Stats, arm: Index) -> list[Array]:
        played = jnp.where(jnp.arange(len(stats.arms)) == arm, 1.0, 0.0)
        pairs = zip(stats.memory, self._levels(stats), strict=True)
        return [counts + jnp.outer(played, level) for counts, level in pairs]

    def _levels(self, stats: Stats) -> list[Array]:
        return [stats.stratum(by).astype(float) for by in self.factors or stats.variables]
