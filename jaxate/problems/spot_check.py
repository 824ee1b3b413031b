"""A check that a user's own distribution draws what it says."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree

from jaxate.core.constants import (
    has_own_code,
)
from jaxate.core.gradients import with_counts_held
from jaxate.core.trees import as_floats
from jaxate.problems.distributions import Distribution, Support, has_log_prob, sampler_of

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
        if has_log_prob(distribution) and not _scores_agree(distribution, draws):
            raise ValueError(
                f"{distribution!r} has a log_prob that would give wrong gradients: it does not fit "
                "the draws, or else where they can fall depends on the constants"
            )


def _agree(draws: np.ndarray, mean: float, sd: float, rounding: float) -> bool:
    squares, margin = (draws - mean) ** 2, _SURE / _DRAWS**0.5
    centred = abs(draws.mean() - mean) <= margin * max(sd, draws.std()) + rounding
    # With rare events or a heavy tail, a sample says little about the spread.
    telling = 0 < margin * squares.std() < squares.mean() / 3 or np.ptp(squares) < squares.mean()
    slack = margin * squares.std() + 0.02 * sd**2 + rounding**2
    return bool(centred and (not telling or abs(squares.mean() - sd**2) <= slack))


def _scores_agree(distribution: Distribution, draws: np.ndarray) -> bool:
    """Tell whether `log_prob` gives the right gradients of E[1] and of E[outcome]."""
    with jax.core.eval_context():
        scores, slopes = (np.asarray(x, float) for x in _scores(as_floats(distribution), draws))
    terms = np.stack([scores, scores * (draws - draws.mean())[:, None] - slopes])
    slack = _SURE * terms.std(axis=1) / _DRAWS**0.5 + 1e-4 * np.abs(terms).mean(axis=1)
    rare = np.ptp(draws) == 0  # Such a sample shows nothing.
    return bool(rare or (np.abs(terms.mean(axis=1)) <= slack).all())


@jax.jit
def _scores(distribution: Distribution, draws: Array) -> tuple[Array, Array]:
    numbers, rebuilt = ravel_pytree(distribution)

    def of(method: Callable[..., Any], *args: Array) -> Array:
        return jax.grad(lambda x: jnp.asarray(method(with_counts_held(rebuilt(x)), *args), float))(
            numbers
        )

    scores = jax.vmap(functools.partial(of, type(distribution).log_prob))(draws)
    return scores, of(lambda own: own.moments()[0])


@jax.jit
def _draws(distribution: Distribution) -> Array:
    words = jax.random.bits(jax.random.key(0), (_DRAWS,), jnp.uint32)
    return jax.vmap(sampler_of(distribution, 0.0))(words)
