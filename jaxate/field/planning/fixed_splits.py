"""Fixed splits, simulated under the t test that `analyze` gives them.

Nothing adapts, so a run is just each arm's count, sum and sum of squares. That needs no engine,
and no compiling.
"""

import functools
from collections.abc import Callable

import jax
import numpy as np

from jaxate.field.fit import satterthwaite
from jaxate.field.planning.adjustment import Adjustment
from jaxate.field.planning.forecast import Forecast, Spread, Target
from jaxate.problems.arms import Arms
from jaxate.problems.distributions import Bernoulli, Distribution, Empirical, Normal

_CHUNK = 4096  # Runs at a time.
_POOL = 2**18  # Draws that stand in for a distribution that only JAX can sample.


def best_shares(sds: np.ndarray, control_factor: float) -> np.ndarray:
    """The round shares with which the least precise comparison is the most precise.

    They take no account of the effects, which a pilot shows too poorly to stake a split on.
    """
    count, variances = len(sds), sds[1:] ** 2
    control = abs(control_factor) * sds[0] * variances.sum() ** 0.5
    sizes = np.append(control if variances.any() else 1, variances)
    floor = 0.2 / count  # A pilot may have missed an arm's rare outcomes.
    spare = np.maximum(sizes / sizes.sum() - floor, 0)
    shares = (floor + spare / spare.sum() * (1 - count * floor)).round(2 if count <= 4 else 3)
    return np.append(1 - shares[1:].sum(), shares[1:]).round(3)


def forecast_fixed(
    shares: np.ndarray,
    adjustment: Adjustment,
    target: Target,
    rounds: np.ndarray,
    runs: int,
    seed: int,
) -> Forecast:
    variances, factor = np.square(adjustment.arms.sds), target.control_factor(adjustment.arms)

    def spread(units: np.ndarray) -> Spread:
        sizes = units[:, None] * shares
        # The arms' sizes are random, which costs a little: this is E[1/size] to second order.
        raw = variances / sizes * (1 + (1 - shares) / sizes)
        of_means, degrees = adjustment.charged(raw, sizes)
        reported = of_means[:, :1] + of_means[:, 1:]
        actual = reported + adjustment.unevenness / units[:, None]
        return Spread(actual, reported, *_tested(of_means, degrees, factor))

    critical = target.critical_values(variances / shares)
    rejected, covered = _simulate(shares, adjustment, target, critical, rounds, runs, seed)
    power = rejected[:, target.counted(adjustment.arms)].min(axis=1)
    by_round = np.tile(shares, (len(rounds), 1))
    return Forecast(rounds, by_round, spread, critical, power / runs, covered / runs, runs)


def drawn_one_by_one(arms: Arms) -> bool:
    """Whether the work of simulating grows with the number of units."""
    return any(type(arm) not in _AT_ONCE for arm in arms.each_arm)


def _tested(
    of_means: np.ndarray, degrees: np.ndarray, factor: float
) -> tuple[np.ndarray, np.ndarray]:
    """The variance of what is tested, and its degrees of freedom, from those of the arms' means."""
    control, others = of_means[:, :1], of_means[:, 1:]
    joint = satterthwaite((control, degrees[:, :1]), (others, degrees[:, 1:]))
    return factor**2 * control + others, joint


def _simulate(
    shares: np.ndarray,
    adjustment: Adjustment,
    target: Target,
    critical: Callable[[np.ndarray], np.ndarray],
    rounds: np.ndarray,
    runs: int,
    seed: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Count, by size, the runs in which each treatment was significant and those without a miss."""
    random, arms, sign = np.random.default_rng(seed), adjustment.arms, target.hypothesis.sign
    summers, means = list(map(_summer, arms.each_arm)), np.array(arms.means)
    factor, effects = target.control_factor(arms), means[1:] - means[0]
    beyond = effects - target.hypothesis.null(means[0])
    rejected, covered = np.zeros((len(rounds), len(effects))), np.zeros(len(rounds))

    def exceeds(distance: np.ndarray, radius: np.ndarray) -> np.ndarray:
        # Two arms without any event differ by rounding alone.
        return (sign * distance if sign else np.abs(distance)) > radius + 1e-9 * max(arms.sds)

    for first in range(0, runs, _CHUNK):
        chunk = min(_CHUNK, runs - first)
        sizes, sums, squares = np.zeros((3, chunk, len(summers)))
        luck = random.normal(size=(chunk, 1)) * adjustment.unevenness**0.5
        for i, step in enumerate(np.diff(rounds, prepend=0)):
            counts = random.multinomial(step, shares, chunk)
            new = np.stack([draw(n, random) for draw, n in zip(summers, counts.T, strict=True)], -1)
            sizes, sums, squares = sizes + counts, sums + new[0], squares + new[1]
            errors = sums / np.maximum(sizes, 1)
            raw = np.maximum(squares - sums * errors, 0) / np.maximum(sizes**2 - sizes, 1)
            of_means, degrees = adjustment.charged(raw, sizes)
            errors *= adjustment.inflation(sizes) ** 0.5
            misses = errors[:, 1:] - errors[:, :1] + luck / rounds[i] ** 0.5
            tested, degrees = _tested(of_means, degrees, factor)
            multiple = critical(degrees)
            distance = beyond + misses + (1 - factor) * errors[:, :1]
            rejected[i] += exceeds(distance, multiple * tested**0.5).sum(axis=0)
            radius = multiple * np.sqrt(of_means[:, :1] + of_means[:, 1:])
            covered[i] += (~exceeds(misses, radius).any(axis=1)).sum()
    return rejected, covered


def _normal_sums(arm: Normal, counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    z = random.normal(size=len(counts)) * (counts > 0)
    rest = 2 * random.standard_gamma(np.maximum(counts - 1, 0) / 2)
    return np.array([arm.sd * counts**0.5 * z, arm.sd**2 * (z**2 + rest)])


def _bernoulli_sums(arm: Bernoulli, counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    events = random.binomial(counts, arm.p)
    return np.array([events - counts * arm.p, events * (1 - 2 * arm.p) + counts * arm.p**2])


def _pool_sums(pool: np.ndarray, counts: np.ndarray, random: np.random.Generator) -> np.ndarray:
    draws = pool.take(random.integers(len(pool), size=counts.sum() + 1, dtype=np.int32))
    draws[-1], starts = 0, counts.cumsum() - counts  # The extra one ends the last run's.
    return np.array([np.add.reduceat(x, starts) for x in (draws, draws**2)]) * (counts > 0)


# The sums of these have a known law. A subclass may draw otherwise, so it takes the general way.
_AT_ONCE: dict[type, Callable[..., np.ndarray]] = {Normal: _normal_sums, Bernoulli: _bernoulli_sums}


def _summer(arm: Distribution) -> Callable[[np.ndarray, np.random.Generator], np.ndarray]:
    """A function that draws, for each count, the sum of so many centred outcomes and of squares."""
    if type(arm) in _AT_ONCE:
        return functools.partial(_AT_ONCE[type(arm)], arm)
    if isinstance(arm, Empirical):
        values = arm.values
    else:
        values = np.asarray(jax.vmap(arm.sample)(jax.random.split(jax.random.key(0), _POOL)), float)
    centred = values - values.mean()
    scale = float(arm.moments()[1]) / centred.std() if centred.std() else 0
    return functools.partial(_pool_sums, centred * scale)
