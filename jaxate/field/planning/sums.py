"""An arm's sum and sum of squares, drawn at once, so that a large experiment costs no more."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

from jaxate.problems.distributions import Distribution, Empirical, Normal

_POOL = 2**18  # Draws that stand in for a distribution that only JAX can sample.
_LEVELS = 20  # The most values that an arm's outcomes are rounded to.


class Sums(NamedTuple):
    """The law of an arm's sums, for outcomes that are standardised."""

    # For each of some counts, the sum of so many outcomes and that of their squares.
    draw: Callable[[np.ndarray, np.random.Generator], np.ndarray]
    skewness: float
    kurtosis: float
    cost: int  # The random numbers that one draw takes.

    @classmethod
    def of(cls, arm: Distribution) -> "Sums":
        mean, sd = map(float, arm.moments())
        if type(arm) is Normal or not sd:  # A subclass may draw otherwise.
            return cls(_normal_sums, 0, 3, 2)
        if is_binary(arm):
            levels, chances = np.array([0, 1]), np.array([1 - mean, mean])
        else:
            levels, chances = _rounded(values_of(arm))
        levels = levels - chances @ levels
        levels /= np.sqrt(chances @ levels**2)

        def draw(counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
            tallies = random.multinomial(counts, chances)
            return np.einsum("rl,pl->pr", tallies, [levels, levels**2])

        return cls(draw, chances @ levels**3, chances @ levels**4, len(levels))


def is_binary(arm: Distribution) -> bool:
    return bool(getattr(arm.support(), "binary", False))  # A user's may give just its limits.


def values_of(arm: Distribution) -> np.ndarray:
    """Return sorted, equally likely outcomes that have the arm's mean and spread."""
    if isinstance(arm, Empirical):
        return arm.values
    draws = np.asarray(jax.vmap(arm.sample)(jax.random.split(jax.random.key(0), _POOL)), float)
    mean, sd = map(float, arm.moments())
    return mean + np.sort(draws - draws.mean()) * sd / (draws.std() or 1)


def _rounded(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a few levels that stand for these sorted values, and the chance of each.

    Rounding loses least if levels are as dense as the cube root of the values' density, which
    keeps the tails. A fifth of them go by rank, so that no outlier can take them all.
    """
    gaps = np.diff(values, prepend=values[0])
    by_density, by_rank = (gaps ** (2 / 3)).cumsum(), (gaps > 0).cumsum()
    place = 0.8 * by_density / by_density[-1] + 0.2 * by_rank / by_rank[-1]
    level = by_rank if by_rank[-1] < _LEVELS else (place * (_LEVELS - 1e-6)).astype(int)
    sizes, totals = np.bincount(level), np.bincount(level, values - values[0])
    return totals[sizes > 0] / sizes[sizes > 0], sizes[sizes > 0] / len(values)


def _normal_sums(counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    z = random.normal(size=len(counts)) * (counts > 0)
    rest = 2 * random.standard_gamma(np.maximum(counts - 1, 0) / 2)
    return np.array([counts**0.5 * z, z**2 + rest])
