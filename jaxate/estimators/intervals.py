"""The three intervals of one run, kept up as its scores arrive. They hold jointly."""

import dataclasses
import functools
from collections.abc import Sequence
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.moments import Moments
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Setup
from jaxate.core.trees import Number, PerArm, Scalar, ratio, total
from jaxate.estimators.sequences import Bernstein, RunningBernstein, anytime_radius

Ends = tuple[Array, Array]

_DEGREE = 6
_POWER = 4  # Overlap grows about as this power of the correlation.


@functools.cache
def critical_curve(comparisons: int, alpha: float) -> tuple[float, ...]:
    """Return the joint critical value as a polynomial in sqrt(1 − correlation).

    Dunnett's value depends on how the estimates are correlated, which differs from run to run.
    Solving for it in each would cost more than the run. So the host solves it for equal
    correlations, and a run looks up the one under which its estimates would overlap about as much.
    """
    single = -NormalDist().inv_cdf(alpha / 2)
    if comparisons == 1:
        return (single,)
    from jaxate.core.dunnett import equally_correlated  # It brings SciPy, which two arms spare.

    own = np.linspace(0.1, 1, 19)
    values = [single, *(equally_correlated(comparisons, alpha, 1 - s**2) for s in own)]
    return tuple(np.polyfit([0, *own], values, _DEGREE).tolist())


def critical_value(
    polynomial: Sequence[Number], comparisons: Comparisons, variances: PerArm
) -> Number:
    """Return the critical value of estimates that are differences of independent arms."""
    if len(polynomial) == 1:
        return polynomial[0]
    overlap, pairs = [], comparisons.pairs
    for k in range(comparisons.arms):  # Two comparisons are correlated through the arm they share.
        parts = [ratio(variances[k], variances[a] + variances[b]) for a, b in pairs if k in (a, b)]
        powers = [jnp.nan_to_num(part) ** (_POWER // 2) for part in parts]
        overlap.append(total(powers) ** 2 - total(power**2 for power in powers))
    mean = jnp.clip(total(overlap) / (len(pairs) * (len(pairs) - 1)), 0, 1)
    own = jnp.sqrt(1 - mean ** (1 / _POWER))
    return functools.reduce(lambda value, coefficient: value * own + coefficient, polynomial)


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class IntervalOptions:
    alpha: Number  # For each comparison: the sequences share the level out equally.
    critical: tuple[Number, ...]  # See `critical_curve`.
    target: Number  # The round at which the anytime intervals are tightest.
    span: Any  # The length of the outcomes' range, or None for no finite-sample sequence.
    steady: bool = dataclasses.field(metadata={"static": True})  # One effect holds in all rounds.
    kinds: tuple[str, ...] = dataclasses.field(metadata={"static": True})  # Of interval.

    @classmethod
    def of(
        cls,
        comparisons: Comparisons,
        alpha: float,
        target: int,
        span: float | None,
        steady: bool,
        kinds: tuple[str, ...] = ("fixed", "anytime", "finite"),
    ) -> "IntervalOptions":
        count = len(comparisons.pairs)
        return cls(alpha / count, critical_curve(count, alpha), float(target), span, steady, kinds)


# For one who wants standard errors, and will ask for no interval.
ERRORS_ONLY = IntervalOptions.of(Comparisons(), 0.05, 1, None, steady=True, kinds=())


class IntervalState(NamedTuple):
    scores: tuple[Moments, ...]  # By comparison, as offsets from its gap.
    sequences: tuple[Bernstein | RunningBernstein, ...]  # Likewise, if they are wanted.
    noise: PerArm  # Each arm's sum of (residual/probability)², if there are several comparisons.

    @classmethod
    def empty(cls, options: IntervalOptions, comparisons: Comparisons) -> "IntervalState":
        count = len(comparisons.pairs)
        sequence = Bernstein.empty() if options.steady else RunningBernstein.empty()
        return cls(
            (Moments.empty(),) * count,
            () if options.span is None else (sequence,) * count,
            (jnp.zeros(()),) * comparisons.arms if count > 1 else (),
        )

    def add(
        self,
        options: IntervalOptions,
        setup: Setup,
        row: Row,
        scores: Sequence[Scalar],
        correction: Array,
    ) -> "IntervalState":
        moments = tuple(map(Moments.add, self.scores, scores))

        def extended(sequence: Any, score: Array, pair: tuple[int, int]) -> Any:
            least = jnp.minimum(row.shares[pair[0]], row.shares[pair[1]])
            scaled = (score + setup.gap(*pair)) / options.span
            return sequence.add(scaled, least, moments[0].n, options.alpha, options.target)

        sequences = tuple(map(extended, self.sequences, scores, setup.comparisons.pairs))
        noise = (
            sum_ + jnp.where(row.arm == k, correction**2, 0) for k, sum_ in enumerate(self.noise)
        )
        return IntervalState(moments, sequences, tuple(noise))

    def finite(self, options: IntervalOptions, setup: Setup, unscored: int) -> list[Ends]:
        def ends(sequence: Any, pair: tuple[int, int]) -> Ends:
            n = self.scores[0].n
            low, high = sequence.bounds(n, options.alpha, options.target)
            # An unscored unit is part of the estimand, and its own effect could be anything.
            slack = 0 if options.steady else 2 * unscored / (n + unscored)
            low, high = jnp.maximum(low - slack, -1), jnp.minimum(high + slack, 1)
            return low * options.span - setup.gap(*pair), high * options.span - setup.gap(*pair)

        return list(map(ends, self.sequences, setup.comparisons.pairs))


def asymptotic(
    options: IntervalOptions,
    comparisons: Comparisons,
    estimates: Sequence[Array],
    errors: Sequence[Array],
    arm_variances: PerArm,
    scored: Array,
) -> dict[str, list[Ends]]:
    """The fixed-horizon and the anytime interval of each comparison."""
    z = critical_value(options.critical, comparisons, arm_variances)
    radii = {
        "fixed": [z * error for error in errors],
        "anytime": [anytime_radius(e, scored, options.target, options.alpha) for e in errors],
    }
    return {
        kind: [(x - radius, x + radius) for x, radius in zip(estimates, radii[kind], strict=True)]
        for kind in radii
        if kind in options.kinds
    }
