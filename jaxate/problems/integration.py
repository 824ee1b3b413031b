"""The truth about a problem that is given by `distributions`, found by averaging over its units."""

import contextlib
import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxate.core import bits, checks, compat
from jaxate.core.constants import has_own_code
from jaxate.core.encoding import MAX_COVARIATES
from jaxate.core.gradients import held, refused
from jaxate.core.neyman import Comparisons
from jaxate.core.setup import Columns, Setup
from jaxate.core.stats import Oracle
from jaxate.core.trees import PerArm, as_floats, depends_on, numpy_for
from jaxate.problems import source
from jaxate.problems.distributions import Distribution, sampler_of, with_known_betas
from jaxate.problems.source import Benchmark, Source, Truth, Unit
from jaxate.problems.spot_check import spot_check

_DRAWS = 2**22  # Of covariates, over all rounds. An effect is then known to 1/2,048 of its spread.
_LEAST_DRAWS = 256  # In each round, if there is drift.
_AT_ONCE = 2**14
DRAWS_PER_ROUND = 16  # For the truth of one run under a prior.

Described = Any  # A `Problem`, whose module imports this one.


class _Averages(NamedTuple):
    """Over the units of one round."""

    means: np.ndarray  # By arm, as offsets.
    shares: np.ndarray
    bound: np.ndarray  # V* for the unit's own standard deviations.
    squares: np.ndarray  # The square of its effect, less the gap between the origins.
    noise: np.ndarray  # The variance of the sum of the last two, over the square of its mean.


def describe(problem: Described, key: Array, t: Array) -> tuple[Array, list[Distribution]]:
    """A unit's covariates and its arms' distributions, checked."""
    name = f"problem {type(problem).__name__}"
    x: Any = problem.draw_covariates(key)
    if x is not None:
        x = jnp.atleast_1d(jnp.asarray(x, float))
        if x.ndim > 1:
            raise TypeError(f"{name} must draw one row of covariates, not shape {x.shape}")
        checks.whole(f"the number of covariates of {name}", len(x), most=MAX_COVARIATES)
        x = refused(x, f"{name} has no gradient in a constant that its covariates depend on")
    arms = checks.several("distributions", problem.distributions(x, t))
    for arm in arms:
        checks.instance(f"each distribution of {name}", arm, Distribution, "Normal(0, 1)")
    return x, arms


def truth_of(
    problem: Described, comparisons: Comparisons, horizon: int, centred: bool, word: Array | None
) -> Truth:
    """Return the truth from millions of units or, given a run's `word`, from some of its own."""
    problem, known = with_known_betas(problem), word is None and not checks.is_traced(problem)
    drifts = depends_on(functools.partial(_moments_at, problem, np.uint32(0)), np.int32)
    # Under `jit`, what is known stays known: the whole problem, or at least its covariates.
    with jax.core.eval_context() if known else jax.ensure_compile_time_eval():
        x, means, sds = _on_host((_known_units if known else _first_units)(problem, _AT_ONCE))
    if word is not None:
        few, means, _ = _first_units(problem, _LEAST_DRAWS)
        x = few if checks.is_traced(x) else x
    origins = held(tuple(means.mean(axis=1)))
    rounds, draws = _sample_size(horizon, drifts, x is not None, for_one_run=word is not None)
    with jax.core.eval_context() if known else contextlib.nullcontext():
        first, at_once = (np.uint32(0), _AT_ONCE) if word is None else (word, 1)
        sample = as_floats(origins), first, comparisons, rounds, draws, at_once
        averages = _on_host(_average(problem, *sample))
    if known:
        if drifts and has_own_code(problem):
            _check_overflow(problem, x, horizon)
        _check(problem, x, means, sds, jax.tree.map(lambda a: a[:horizon], averages))
    if not drifts:  # All those rounds are then draws of one.
        averages, draws = jax.tree.map(lambda a: a.mean(axis=0)[None], averages), draws * rounds

    columns = None if x is None else Columns.of(x)
    used = origins if centred else (0.0,) * len(origins)
    setup = Setup.of(comparisons, used, horizon, columns)
    draw = Partial(_draw, problem, setup._replace(horizon=None))
    benchmark = functools.partial(_benchmark, comparisons, origins, averages, draws, drifts)
    targets = (
        source.running_targets(averages.means)
        if drifts
        else source.constant_targets(setup, averages.means[0])
    )
    return Truth(Source(setup, draw, targets), benchmark, steady=not drifts)


def _sample_size(horizon: int, drifts: bool, varies: bool, for_one_run: bool) -> tuple[int, int]:
    """Return how many rounds to average over, and how many units to draw in each."""
    if for_one_run:
        side = math.isqrt(DRAWS_PER_ROUND * horizon) + 1 if varies else 1
        return (horizon, DRAWS_PER_ROUND if varies else 1) if drifts else (side, side)
    # In powers of two, so that most horizons share their compiled code.
    rounds = max(4096, 1 << (horizon - 1).bit_length()) if drifts else _DRAWS // _AT_ONCE
    return rounds, max(_DRAWS // rounds, _LEAST_DRAWS) if varies else 1


def _draw(problem: Described, setup: Setup, word: Array, t: Array) -> Unit:
    x, arms = describe(problem, bits.as_key(word, 1), t)
    pairs = list(zip(arms, setup.origins, strict=True))
    means = tuple(arm.moments()[0] - origin for arm, origin in pairs)
    sds = tuple(arm.moments()[1] for arm in arms)
    return Unit(
        tuple(sampler_of(held(arm), origin)(word) for arm, origin in pairs),
        means,
        sds,
        None if setup.columns is None else setup.columns.unit(x),
        Oracle(setup.comparisons.neyman(sds), means),
        tuple(arms),
    )


def _moments_at(problem: Described, word: Any, t: Array) -> tuple[Array, Array, Array]:
    x, arms = describe(problem, bits.as_key(word, 2), t)
    means, sds = zip(*(arm.moments() for arm in arms), strict=True)
    if any(map(jnp.ndim, means + sds)):
        raise TypeError(f"problem {type(problem).__name__} must give each arm one mean and sd")
    return x, jnp.array(means, float), jnp.array(sds, float)


def _first_units(problem: Described, count: int) -> tuple[Array, Array, Array]:
    """Covariates of shape (unit, column), and means and sds of shape (arm, unit)."""
    words = jnp.arange(count, dtype=jnp.uint32)
    return jax.vmap(lambda w: _moments_at(problem, w, jnp.int32(0)), out_axes=(0, 1, 1))(words)


_known_units = jax.jit(_first_units, static_argnums=1)


@functools.partial(jax.jit, static_argnums=(3, 4, 5, 6))
def _average(
    problem: Described,
    origins: PerArm,
    first: Array,
    comparisons: Comparisons,
    rounds: int,
    draws: int,
    at_once: int,
) -> _Averages:
    def unit(t: Array, draw: Array) -> _Averages:
        _, means, sds = _moments_at(problem, first + t.astype(jnp.uint32) * draws + draw, t)
        offsets = means - jnp.stack(origins)
        shares = jnp.stack(comparisons.neyman(tuple(sds)))
        bound = comparisons.optimal_variance(tuple(sds)) + jnp.where((sds >= 0).all(), 0, jnp.nan)
        squares = comparisons.mean_square(tuple(offsets))
        return _Averages._make([offsets, shares, bound, squares, bound + squares])

    def in_round(t: Array) -> _Averages:
        units = jax.vmap(functools.partial(unit, t))(jnp.arange(draws, dtype=jnp.uint32))
        means = jax.tree.map(lambda values: values[0] + (values - values[:1]).mean(axis=0), units)
        relative = units.noise / jnp.where(means.noise > 0, means.noise, 1)
        return means._replace(noise=relative.var())

    together = min(max(at_once // draws, 1), rounds)
    return lax.map(in_round, jnp.arange(rounds, dtype=jnp.int32), batch_size=together)


def _benchmark(
    comparisons: Comparisons,
    origins: PerArm,
    averages: _Averages,
    draws: int,
    drifts: bool,
    rounds: np.ndarray,
) -> Benchmark:
    xp, rows = numpy_for((averages, origins)), rounds - 1 if drifts else 0 * rounds

    def so_far(values: np.ndarray) -> np.ndarray:
        return source.so_far(values)[rows]

    spread = xp.maximum(averages.squares - comparisons.mean_square(tuple(averages.means.T)), 0)
    spread *= draws / (draws - 1) if draws > 1 else 0  # The effect's variance across units.
    bound, sampled = so_far(averages.bound + spread), draws * (rows + 1)
    noise = averages.noise * (averages.bound + averages.squares) ** 2
    return Benchmark(
        so_far(averages.means) + xp.asarray(origins),
        bound,
        so_far(averages.shares),
        floor=bound,
        effect_se=xp.sqrt(so_far(spread) / sampled),
        variance_se=xp.sqrt(so_far(noise) / sampled),
    )


def _on_host(tree: Any) -> Any:
    return jax.tree.map(lambda a: a if checks.is_traced(a) else np.asarray(a, float), tree)


def _check_overflow(problem: Described, x: Any, horizon: int) -> None:
    """Refuse a problem whose arithmetic on `t` wraps around, as t**3 does from round 1,291 on.

    `t` is an int32, so that it can index. Wrapping shows as other moments with a wider `t`. Both
    wider kinds must disagree, since each also rounds in its own way.
    """
    rounds = np.unique(np.linspace(0, horizon - 1, 2**14).astype(int))

    def at(problem: Described, t: Array) -> Array:
        arms = problem.distributions(x if x is None else jnp.asarray(x[0], float), t)  # type: ignore[arg-type]
        return jnp.array([arm.moments() for arm in arms], float).ravel()

    def moments(kind: type) -> np.ndarray:
        with jax.core.eval_context():
            return np.asarray(jax.jit(jax.vmap(at, (None, 0)))(problem, rounds.astype(kind)))

    def differ(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        slack = 1e-3 * np.ptp(np.nan_to_num(b), axis=0)
        return ~np.isclose(a, b, rtol=1e-5, atol=slack, equal_nan=True).all(axis=1)

    usual = moments(np.int32)
    with compat.enable_x64():
        wrong = differ(usual, moments(np.int64))
    if wrong.any():
        try:
            wrong &= differ(usual, moments(np.float32))
        except (TypeError, IndexError):  # It needs a whole number. A stray round is then rounding.
            wrong &= wrong[wrong.argmax() :].mean() > 0.1
    if wrong.any():
        raise ValueError(
            f"problem {problem!r} overflows from about round {rounds[wrong.argmax()]:,} on: t is a "
            "32-bit whole number, so use t.astype(float) in powers and large products"
        )


def _check(
    problem: Described, x: Any, means: np.ndarray, sds: np.ndarray, averages: _Averages
) -> None:
    if x is not None and not np.isfinite(x).all():
        raise ValueError(f"problem {problem!r} draws covariates that are NaN or infinite")
    if not all(np.isfinite(values).all() for values in (means, sds, *averages)):
        raise ValueError(
            f"problem {problem!r} gives a mean or a standard deviation that is NaN, infinite or "
            "negative; look for a constant out of its range, such as a rate above 1"
        )
    source.check_scale(np.abs(means).max(axis=1), sds.max(axis=1))
    spot_check(describe(problem, jax.random.key(0), jnp.int32(0))[1])
