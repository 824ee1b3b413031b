"""A problem as the engine sees it: where units come from, and what results are held against."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial

from jaxate.core.setup import Covariates, Setup
from jaxate.core.stacked import Stacked
from jaxate.core.stats import Oracle
from jaxate.core.trees import Number, PerArm, Scalar, numpy_for, one_if
from jaxate.estimators.base import Estimator
from jaxate.problems.distributions import Distribution


class Unit(NamedTuple):
    """One unit before it is assigned. Outcomes and means are offsets from their arm's origin."""

    outcomes: Sequence[Scalar]  # What each arm would give.
    means: PerArm  # Given all that is fixed about the unit: its round, covariates or row.
    sds: PerArm
    covariates: Covariates | None
    oracle: Oracle
    distributions: tuple[Distribution, ...] = ()  # Its own, for gradients in their constants.


class Source(NamedTuple):
    """The part of a problem that goes to the devices."""

    setup: Setup
    draw: Partial  # (random word, round from 0) -> Unit
    targets: Partial  # (round from 0) -> each arm's mean so far, as an offset

    def stacked(self) -> "Source":
        """Return the same with the arms along an axis. A round follows the layout of its setup."""
        setup = self.setup

        def if_alike(part: Any) -> Any:
            if type(part) is not tuple or len(part) != len(setup.origins):
                return part
            forms = {(jax.tree.structure(x), *map(np.shape, jax.tree.leaves(x))) for x in part}
            return Stacked.of(part) if len(forms) == 1 else part

        draw, targets = (Partial(f.func, *map(if_alike, f.args), **f.keywords) for f in self[1:])
        origins, gaps = Stacked.of(setup.origins), Stacked.of(setup.gaps)
        return Source(setup._replace(origins=origins, gaps=gaps), draw, targets)


class Benchmark(NamedTuple):
    """Each array has one row per reported round, and is a mean over the rounds up to that one."""

    means: np.ndarray  # Of shape (round, arm).
    optimal_variance: np.ndarray
    optimal_shares: np.ndarray  # Of shape (round, arm).
    floor: np.ndarray  # The part of the loss that no choice of a design or an estimator changes.
    effect_se: np.ndarray | float = 0.0  # Not 0 where the truth had to be found by sampling.
    variance_se: np.ndarray | float = 0.0


class Truth(NamedTuple):
    source: Source
    benchmark: Callable[[np.ndarray], Benchmark]
    steady: bool  # Whether every round has the same expected effect.
    origin: Number = 0.0  # The control's, kept when the source is rounded to float32.
    draws: Any = None  # For a prior, the `Draws` that give each run a truth of its own.

    def shared_nmse(self, estimator: Estimator, rounds: np.ndarray) -> np.ndarray:
        """Return the part of nmse that all runs share: the floor of the loss, and any bias."""
        if not estimator.martingale:
            return np.zeros(len(rounds))
        now, then, lean = self._scored(estimator, rounds)
        floor = (now.floor + lean * (now.floor - then.floor)) * (1 + lean)
        bias = self.source.setup.comparisons.mean_square(self.unscored_bias(estimator, rounds))
        return floor * one_if(rounds > estimator.unscored) + rounds * bias

    def shared_regret(self, estimator: Estimator | None, rounds: np.ndarray) -> np.ndarray:
        """Return the part of the regret that all runs share. The rest is the mean of their risks.

        Without an `estimator`, the risks are whole squared errors.
        """
        shared = 0 if estimator is None else self.shared_nmse(estimator, rounds)
        return rounds * (shared - self.benchmark(rounds).optimal_variance)

    def unscored_bias(self, estimator: Estimator, rounds: np.ndarray) -> PerArm:
        """Return how far each arm's mean over the scored units is from that over all units."""
        now, then, lean = self._scored(estimator, rounds)
        moved = lean * (now.means - then.means).T
        return tuple(
            numpy_for((now, rounds)).where(rounds > estimator.unscored, moved, -now.means.T)
        )

    def _scored(
        self, estimator: Estimator, rounds: np.ndarray
    ) -> tuple[Benchmark, Benchmark, np.ndarray]:
        """Return the benchmarks of all units and of the unscored, and the odds of the latter."""
        skipped, xp = estimator.unscored, numpy_for(rounds)
        now, then = (self.benchmark(t) for t in (rounds, xp.minimum(max(skipped, 1), rounds)))
        return now, then, skipped / xp.maximum(rounds - skipped, 1)


def unchanging(
    means: PerArm, bound: Number, shares: PerArm, floor: Number, rounds: np.ndarray
) -> Benchmark:
    """The benchmark of a problem that is the same in every round."""
    figures = means, bound, shares, floor
    xp = numpy_for(figures)
    return Benchmark(*(xp.repeat(xp.asarray(f, float)[None], len(rounds), axis=0) for f in figures))


def constant_targets(setup: Setup, offsets: Sequence[Number] = ()) -> Partial:
    """For arms whose means are the same in every round, and by default are their origins."""
    return Partial(_same, tuple(offsets) or (0.0,) * len(setup.origins))


def running_targets(offsets: np.ndarray) -> Partial:
    """From each round's mean offsets, of shape (round, arm)."""
    return Partial(_entry, so_far(offsets))


def so_far(values: np.ndarray) -> np.ndarray:
    """The running mean along the first axis."""
    return (values.cumsum(axis=0).T / np.arange(1, len(values) + 1)).T


def _same(targets: PerArm, t: Array) -> PerArm:
    return targets


def _entry(table: Array, t: Array) -> PerArm:
    return tuple(lax.dynamic_index_in_dim(table, t, keepdims=False))


def check_scale(means: Iterable[Any], sds: Iterable[Any]) -> None:
    """Squared outcomes, summed over a horizon, have to fit float32."""
    size, spread = max(*map(abs, means), *sds), max(sds)
    if size > 1e13 or 0 < spread < 1e-13:
        raise ValueError(
            f"control and treatment have size {size:g} and spread {spread:g}; "
            "rescale the outcomes to lie between 1e-13 and 1e13"
        )
