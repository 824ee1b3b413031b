"""Distributions of one arm's outcomes, and a check that a user's own draws what it says."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxate.core import bits, checks
from jaxate.core.constants import Constants, constant, definer, has_own_code
from jaxate.core.trees import Number, numpy_for


class Support(NamedTuple):
    """Where outcomes can fall."""

    low: float
    high: float
    binary: bool = False

    @classmethod
    def of(cls, values: np.ndarray) -> "Support":
        if checks.is_traced(values):
            return cls(-math.inf, math.inf)
        binary = bool(((values == 0) | (values == 1)).all())
        return cls(float(values.min()), float(values.max()), binary)

    @classmethod
    def joined(cls, parts: Iterable[Any]) -> "Support":
        """That of several distributions or problems. A user's may give just (low, high)."""
        low, high, binary = zip(*(cls(*part.support()) for part in parts), strict=True)
        if checks.is_traced((low, high)):
            return cls(-math.inf, math.inf)
        return cls(min(low), max(high), all(binary))


class Distribution(Constants):
    """One arm's outcomes. For your own, declare its constants and write `moments` and `sample`.

    Examples:
        >>> import jax, jaxate as jx
        >>> class Exponential(jx.Distribution):
        ...     scale: float = jx.constant(1.0, above=0)
        ...     def moments(self):
        ...         return self.scale, self.scale
        ...     def sample(self, key):
        ...         return self.scale * jax.random.exponential(key)
        >>> arms = jx.Arms(Exponential(1.0), Exponential(3.0))
        >>> jx.simulate(jx.PooledNeyman(), arms, horizon=50, runs=32, at=50).optimal_allocation
        array([0.75])
    """

    def moments(self) -> tuple[Number, Number]:
        """The mean and the standard deviation."""
        raise TypeError(f"distribution {type(self).__name__} must define moments(self)")

    def sample(self, key: Array) -> Array:
        """One outcome, drawn with `jax.random` from `key`."""
        return self._fast_sampler(0.0)(jax.random.bits(key, dtype=jnp.uint32))

    def support(self) -> Support:
        """Where outcomes can fall. Override it to return limits (low, high), if they have any."""
        return Support(-math.inf, math.inf)

    def _fast_sampler(self, origin: Number) -> Partial:
        """Return a sampler that needs no key, and that takes the origin off in float64."""
        raise TypeError(f"distribution {type(self).__name__} must define sample(self, key)")


class Bernoulli(Distribution):
    """1 with probability `p`, else 0."""

    p: float = constant(at_least=0, at_most=1)

    def moments(self) -> tuple[Number, Number]:
        return self.p, (self.p * (1 - self.p)) ** 0.5

    def support(self) -> Support:
        return Support(0, 1, binary=True)

    def _fast_sampler(self, origin: Number) -> Partial:
        return Partial(_draw_either, self.p, 0.0 - origin, 1.0 - origin)


class Normal(Distribution):
    """Normal outcomes."""

    mean: float = constant()
    sd: float = constant(at_least=0)

    def moments(self) -> tuple[Number, Number]:
        return self.mean, self.sd

    def _fast_sampler(self, origin: Number) -> Partial:
        return Partial(_draw_normal, self.mean - origin, self.sd)


class LogNormal(Distribution):
    """Outcomes whose logarithm is normal with mean `log_mean` and standard deviation `log_sd`."""

    log_mean: float = constant(above=-100, below=100)
    log_sd: float = constant(at_least=0, at_most=4)

    def moments(self) -> tuple[Number, Number]:
        mean = math.e ** (self.log_mean + self.log_sd**2 / 2)
        return mean, mean * numpy_for(self).expm1(self.log_sd**2) ** 0.5

    def support(self) -> Support:
        return Support(0, math.inf)

    def _fast_sampler(self, origin: Number) -> Partial:
        median = math.e**self.log_mean
        return Partial(_draw_log_normal, median - origin, median, self.log_sd)


class Beta(Distribution):
    """Beta outcomes, drawn as the mean of one of 65,536 equally likely slices.

    With a traced `a` or `b`, as in a `Prior`, they are drawn by `jax.random.beta`, which is slow.
    """

    a: float = constant(above=0)
    b: float = constant(above=0)

    def moments(self) -> tuple[Number, Number]:
        mean = self.a / (self.a + self.b)
        return mean, (mean * (1 - mean) / (self.a + self.b + 1)) ** 0.5

    def support(self) -> Support:
        return Support(0, 1)

    def _fast_sampler(self, origin: Number) -> Partial:
        if checks.is_traced(self):
            return Partial(_draw_beta, self.a, self.b, origin)
        return Partial(_draw_entry, _beta_slices(float(self.a), float(self.b)) - origin)


class _KnownBeta(Beta):
    a: float = constant(static=True)
    b: float = constant(static=True)


def with_known_betas(tree: Any) -> Any:
    """Return it with each Beta's numbers static where they are known, to keep its slices."""

    def known(part: Any) -> Any:
        return _KnownBeta(part.a, part.b) if is_beta(part) and not checks.is_traced(part) else part

    def is_beta(part: Any) -> bool:
        return type(part) is Beta

    return jax.tree.map(known, tree, is_leaf=is_beta)


class Empirical(Distribution):
    """Outcomes drawn with replacement from `values`, whose order does not matter."""

    values: Any

    def __post_init__(self) -> None:
        vars(self)["values"] = column("values", self.values, ordered=True)

    def moments(self) -> tuple[Number, Number]:
        shifted = self.values - self.values[0]  # Keeps a constant arm's sd at exactly 0.
        return self.values[0] + shifted.mean(), shifted.std()

    def support(self) -> Support:
        return Support.of(self.values)

    def _fast_sampler(self, origin: Number) -> Partial:
        return Partial(_draw_entry, self.values - origin)


def sampler_of(distribution: Distribution, origin: Number) -> Partial:
    """Return a function from a random word to `outcome − origin`."""
    if definer(distribution, "sample") is Distribution:
        return distribution._fast_sampler(origin)
    return Partial(_draw_by_key, distribution, origin)


def column(name: str, values: Any, ordered: bool = False) -> Any:
    """A read-only copy of a list of finite outcomes."""
    array = checks.numbers(name, values)
    if array.ndim != 1 or not array.size:
        raise ValueError(f"{name} must be a non-empty list of numbers, got shape {array.shape}")
    if isinstance(array, np.ndarray):
        array = np.sort(array) if ordered else array
        array.flags.writeable = False
    return array


def _draw_by_key(distribution: Distribution, origin: Array, word: Array) -> Array:
    outcome = jnp.asarray(distribution.sample(bits.as_key(word, 0)), float)
    if outcome.shape:
        raise TypeError(f"{distribution!r} must sample one number, not shape {outcome.shape}")
    return outcome - origin


def _draw_either(p: Array, failure: Array, success: Array, word: Array) -> Array:
    return jnp.where(bits.uniform(word) < p, success, failure)


def _draw_normal(mean: Array, sd: Array, word: Array) -> Array:
    return mean + sd * bits.normal(word)


def _draw_log_normal(shifted_median: Array, median: Array, log_sd: Array, word: Array) -> Array:
    return shifted_median + median * jnp.expm1(log_sd * bits.normal(word))


def _draw_beta(a: Array, b: Array, origin: Array, word: Array) -> Array:
    return jax.random.beta(bits.as_key(word, 0), a, b) - origin


def _draw_entry(table: Array, word: Array) -> Array:
    return bits.lookup(table, bits.index(word, len(table)))


@functools.lru_cache(maxsize=32)
def _beta_slices(a: float, b: float, slices: int = 2**16) -> np.ndarray:
    from scipy import special

    if a > b:  # Quantiles that crowd against 1 lose their digits; against 0 they keep them.
        return 1 - _beta_slices(b, a)[::-1]
    levels = np.linspace(0, 1, slices + 1)
    edges = special.betaincinv(a, b, levels)
    means = np.diff(special.betainc(a + 1, b, edges)) * slices * a / (a + b)
    return np.clip(means, edges[:-1], edges[1:])


_DRAWS = 2**16
_SURE = 6  # Standard errors.


def spot_check(distributions: Iterable[Distribution]) -> None:
    for distribution in filter(has_own_code, distributions):
        mean, sd = map(float, distribution.moments())
        if not (np.isfinite([mean, sd]).all() and sd >= 0):
            raise ValueError(f"{distribution!r} must have finite moments and sd ≥ 0: {mean}, {sd}")
        with jax.core.eval_context():
            draws = np.asarray(_draws(distribution), float)
        low, high, _ = Support.joined([distribution])
        rounding = 1e-6 * np.abs(draws).max()
        if not (np.isfinite(draws) & (draws >= low - rounding) & (draws <= high + rounding)).all():
            raise ValueError(f"{distribution!r} draws NaN, or outcomes outside its support")
        if not _agree(draws, mean, sd, rounding):
            raise ValueError(
                f"{distribution!r} has the moments {mean:.4g} and {sd:.4g}, but its draws have "
                f"mean {draws.mean():.4g} and standard deviation {draws.std():.4g}"
            )


def _agree(draws: np.ndarray, mean: float, sd: float, rounding: float) -> bool:
    squares, margin = (draws - mean) ** 2, _SURE / _DRAWS**0.5
    centred = abs(draws.mean() - mean) <= margin * max(sd, draws.std()) + rounding
    # With rare events or a heavy tail, a sample says little about the spread.
    telling = 0 < margin * squares.std() < squares.mean() / 3 or np.ptp(squares) < squares.mean()
    slack = margin * squares.std() + 0.02 * sd**2 + rounding**2
    return bool(centred and (not telling or abs(squares.mean() - sd**2) <= slack))


@jax.jit
def _draws(distribution: Distribution) -> Array:
    words = jax.random.bits(jax.random.key(0), (_DRAWS,), jnp.uint32)
    return jax.vmap(sampler_of(distribution, 0.0))(words)
