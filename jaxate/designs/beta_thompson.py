"""Thompson sampling for outcomes of 0 or 1."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.stats import Allocation, Stats, as_allocation
from jaxate.designs.base import Design
from jaxate.designs.shares import keep_inside
from jaxate.estimators.a2ipw import PooledA2IPW
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Support

_REACH = 8.0  # Standard deviations of a logit, whose tails are exponential.
_POINTS = 48


class BetaThompson(Design):
    """Play each arm with its chance of having the highest rate (Thompson 1933).

    Each rate has a Beta(a, b) prior. On rare events, `Thompson`'s normal posteriors often starve an
    arm that has had none so far, and these do not. The chances are integrated, not sampled, because
    estimators need them. They are right to about 0.002.

    Attributes:
        a: the prior's successes.
        b: the prior's failures.
        floor: the least probability of any arm.
    """

    a: float = constant(1.0, above=0)
    b: float = constant(1.0, above=0)
    floor: float = constant(0.01, above=0, at_most=0.5)
    estimator: Estimator = PooledA2IPW()

    def allocation(self, stats: Stats) -> Allocation:
        counts = jnp.stack([arm.count for arm in stats.arms])
        successes = counts * jnp.stack([jnp.clip(arm.mean, 0, 1) for arm in stats.arms])
        chances = chance_of_highest(successes + self.a, counts - successes + self.b)
        return keep_inside(as_allocation(tuple(chances)), self.floor)

    def check(self, support: Support) -> None:
        if not support.binary:
            raise ValueError("design BetaThompson needs outcomes of 0 or 1; use Thompson()")


def chance_of_highest(a: Array, b: Array) -> Array:
    """Return ∫ f_k·Π F_j for each of some Beta(a, b) variables, over a grid of their logits."""
    modes, sds = jnp.log(a / b), jnp.sqrt(1 / a + 1 / b)
    # The grid is finest about the arm that is surest to be high, where the chances are decided.
    surest = jnp.arange(len(a)) == jnp.argmax(modes - 3 * sds)
    centre, finest = modes.sum(where=surest), sds.sum(where=surest)
    ends = (modes - _REACH * sds).min(), (modes + _REACH * sds).max()
    first, last = (jnp.arcsinh((end - centre) / finest) for end in ends)
    steps = first + (last - first) * jnp.linspace(0, 1, _POINTS)
    logits, widths = jax.lax.stop_gradient((centre + finest * jnp.sinh(steps), jnp.cosh(steps)))

    log_rates, log_others = jax.nn.log_sigmoid(logits), jax.nn.log_sigmoid(-logits)
    masses = jax.nn.softmax(
        jnp.outer(a, log_rates) + jnp.outer(b, log_others) + jnp.log(widths)[None]
    )
    slopes = jnp.asarray(jnp.gradient(masses, axis=1))  # For the Euler-Maclaurin term.
    below = jnp.maximum(masses.cumsum(axis=1) - masses / 2 - slopes / 12, 1e-30)
    logs = jnp.log(below)
    chances = (masses * jnp.exp(logs.sum(axis=0, keepdims=True) - logs)).sum(axis=1)
    return chances / chances.sum()
