"""A2IPW for bandits, whose probabilities can become very small."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.constants import constant
from jaxate.core.moments import Moments
from jaxate.core.observation import Observation
from jaxate.core.stats import Predictions, Stats, as_shares
from jaxate.core.trees import Number, PerArm, ratio, root
from jaxate.estimators.base import Estimator


class _Products(NamedTuple):
    """For arms a and b, with d = score − mean: sums of w_a·w_b times 1, d_a, d_b and d_a·d_b."""

    one: Number = 0.0
    first: Number = 0.0
    second: Number = 0.0
    both: Number = 0.0

    def add(self, weight: Array, first: Array, second: Array) -> "_Products":
        terms: tuple[Number, ...] = 1, first, second, first * second
        return _Products(*(sum_ + weight * term for sum_, term in zip(self, terms, strict=True)))

    def recentred(self, a: Array, b: Array) -> "_Products":
        """After the two means have moved by `a` and `b`."""
        both = self.both - b * self.first - a * self.second + a * b * self.one
        return _Products(self.one, self.first - a * self.one, self.second - b * self.one, both)


class _Memory(NamedTuple):
    weights: PerArm  # Σ w
    means: PerArm  # Σ w·score / Σ w
    left: PerArm  # The part of the variance that two-point weights have yet to give out.
    products: dict[tuple[int, int], _Products]


class WeightedA2IPW(Estimator):
    """Adaptively weighted A2IPW (Hadad et al. 2021).

    An arm's scores count for less in rounds where its probability p was small. That gives up exact
    unbiasedness for less variance, and for intervals that hold after a bandit. It needs every
    arm's probability in every round, and predicts as `A2IPW()` does.

    Attributes:
        weights: "constant" gives each score the weight √p. "two_point" also allows for p to decay
            over the rounds that remain until the horizon.
        decay: for "two_point", the exponent α of the fastest decay, p ∝ t^−α.
    """

    weights: str = "constant"
    decay: float = constant(0.7, above=0, below=1)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.weights not in ("constant", "two_point"):
            raise ValueError(f"weights must be 'constant' or 'two_point', got {self.weights!r}")

    def predict(self, stats: Stats) -> Predictions:
        return stats.shrunk_means(towards=0.0)

    def init(self, stats: Stats) -> _Memory:
        count = len(stats.arms)
        pairs = [*((k, k) for k in range(count)), *stats.comparisons]
        zeros = (0.0,) * count
        return _Memory(zeros, zeros, (1.0,) * count, dict.fromkeys(pairs, _Products()))

    def update(self, stats: Stats, observation: Observation) -> _Memory:
        before, shares = stats.memory, as_shares(observation.allocation)
        rates = [self._rate(stats, p) for p in shares]
        w = [
            root(p * rate * left) for p, rate, left in zip(shares, rates, before.left, strict=True)
        ]
        weights = tuple(map(jnp.add, before.weights, w))
        d = list(map(jnp.subtract, observation.scores, before.means))
        moves = [ratio(w[k] * d[k], weights[k]) for k in range(len(w))]
        products = {
            (a, b): sums.add(w[a] * w[b], d[a], d[b]).recentred(moves[a], moves[b])
            for (a, b), sums in before.products.items()
        }
        left = before.left
        if self.weights == "two_point":
            left = tuple(part * (1 - rate) for part, rate in zip(left, rates, strict=True))
        return _Memory(weights, tuple(map(jnp.add, before.means, moves)), left, products)

    def estimate(self, stats: Stats, total: Array) -> Array:
        a, b = stats.comparison
        return stats.memory.means[b] - stats.memory.means[a]

    def standard_error(self, stats: Stats, scores: Moments) -> Array:
        a, b = stats.comparison
        variance = (
            _covariance(stats, a, a) + _covariance(stats, b, b) - 2 * _covariance(stats, a, b)
        )
        return jnp.where(stats.count > 1, root(variance), jnp.inf)

    def arm_variances(self, stats: Stats) -> list[Array]:
        return [_covariance(stats, k, k) for k in range(len(stats.arms))]

    def _rate(self, stats: Stats, p: Number) -> Number:
        """λ: the share of the remaining variance that this round gets."""
        if self.weights == "constant":
            return 1.0
        t, power = stats.count, 1 - self.decay
        last = jnp.maximum(stats.horizon, t)
        decaying = t**-self.decay / (t**-self.decay + (last**power - t**power) / power)
        return p / (last - t + 1) + (1 - p) * decaying


def _covariance(stats: Stats, a: int, b: int) -> Array:
    memory = stats.memory
    return ratio(memory.products[a, b].both, memory.weights[a] * memory.weights[b])
