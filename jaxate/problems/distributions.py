"""Distributions of one arm's outcomes."""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.tree_util import Partial

from jaxate.core import bits, checks
from jaxate.core.constants import (
    Constants,
    checked,
    constant,
    definer,
    fields_of,
    range_of,
)
from jaxate.core.trees import Number, numpy_for

_TINY = 1e-37  # Stands for an outcome that has been rounded to 0.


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

    def __post_init__(self) -> None:
        """The constants may be tables, for the rewards of an `MDP`."""
        for field in fields_of(self):
            value = getattr(self, field.name)
            if field.type in (float, "float") and np.ndim(value) == 2:
                vars(self)[field.name] = checks.numbers(field.name, value, range_of(field))
            else:
                vars(self)[field.name] = checked(field, value)

    def moments(self) -> tuple[Number, Number]:
        """The mean and the standard deviation."""
        raise TypeError(f"distribution {type(self).__name__} must define moments(self)")

    def sample(self, key: Array) -> Array:
        """One outcome, drawn with `jax.random` from `key`."""
        return self._fast_sampler(0.0)(jax.random.bits(key, dtype=jnp.uint32))

    def log_prob(self, outcome: Array) -> Array:
        """The logarithm of an outcome's density or chance. Define it for gradients in constants.

        Where outcomes can fall must not depend on those constants.
        """
        raise TypeError(
            f"distribution {type(self).__name__} has no gradient in its constants, since it does "
            "not define log_prob(self, outcome)"
        )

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

    def log_prob(self, outcome: Array) -> Array:
        return jnp.log(jnp.where(outcome > 0.5, self.p, 1 - self.p))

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

    def log_prob(self, outcome: Array) -> Array:
        return jax.scipy.stats.norm.logpdf(outcome, self.mean, self.sd)

    def _fast_sampler(self, origin: Number) -> Partial:
        return Partial(_draw_normal, self.mean - origin, self.sd)


class LogNormal(Distribution):
    """Outcomes whose logarithm is normal with mean `log_mean` and standard deviation `log_sd`."""

    log_mean: float = constant(above=-100, below=100)
    log_sd: float = constant(at_least=0, at_most=4)

    def moments(self) -> tuple[Number, Number]:
        mean = math.e ** (self.log_mean + self.log_sd**2 / 2)
        return mean, mean * numpy_for(self).expm1(self.log_sd**2) ** 0.5

    def log_prob(self, outcome: Array) -> Array:
        log = jnp.log(jnp.maximum(outcome, _TINY))
        return jax.scipy.stats.norm.logpdf(log, self.log_mean, self.log_sd) - log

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

    def log_prob(self, outcome: Array) -> Array:
        return jax.scipy.stats.beta.logpdf(jnp.clip(outcome, _TINY, 1 - 2**-24), self.a, self.b)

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


@jax.custom_jvp
def log_chance_of(distribution: Distribution, word: Array) -> Array:
    """Return 0, with the derivatives of the `log_prob` of the outcome that this word draws."""
    return (0 * word).astype(float)  # Under `vmap` it must have the axis that its derivatives have.


@functools.partial(log_chance_of.defjvp, symbolic_zeros=True)
def _log_chance_jvp(primals: Any, tangents: Any) -> tuple[Array, Array]:
    (distribution, word), (changes, _) = primals, tangents
    leaves, structure = jax.tree.flatten(distribution)
    moving = {
        i: x for i, x in enumerate(jax.tree.leaves(changes)) if not isinstance(x, SymbolicZero)
    }
    outcome = sampler_of(lax.stop_gradient(distribution), 0.0)(word)

    def log_prob(moved: dict[int, Array]) -> Array:
        own = jax.tree.unflatten(structure, [moved.get(i, leaf) for i, leaf in enumerate(leaves)])
        method = type(own).log_prob if has_log_prob(own) else Distribution.log_prob
        return jnp.asarray(method(own, outcome), float)

    start = {i: leaves[i] for i in moving}
    change = jax.jvp(log_prob, (start,), (moving,))[1] if moving else jnp.zeros(())
    return log_chance_of(distribution, word), change


def has_log_prob(distribution: Distribution) -> bool:
    """Tell whether it has one. An inherited one does not fit a subclass's own `sample`."""
    own = definer(distribution, "log_prob")
    return own is not Distribution and issubclass(own, definer(distribution, "sample"))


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
