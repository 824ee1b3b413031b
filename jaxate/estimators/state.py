"""What an estimator has worked out in one run. Every method of an estimator is called from here."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp

from jaxate.core.moments import Moments, Tally
from jaxate.core.observation import Row, first_memory, next_memory, observed
from jaxate.core.setup import Setup
from jaxate.core.stacked import each, like
from jaxate.core.stats import (
    Context,
    Guess,
    Stats,
    TwoArmsOnly,
    as_guess,
    as_offset,
    rekeyed,
    shown,
)
from jaxate.core.trees import (
    Number,
    PerArm,
    Scalar,
    are_several,
    as_state,
    depends_on,
    pick,
    select,
    total,
)
from jaxate.estimators.base import Estimator
from jaxate.estimators.intervals import Ends, IntervalOptions, IntervalState, asymptotic

T = TypeVar("T")

_INIT, _PREDICT, _UPDATE = range(-3, 0)  # Each has its own `stats.key`, unlike any of a design's.


class EstimatorState(NamedTuple):
    tally: Tally
    totals: PerArm  # The sum of each treatment's scores against the control.
    memory: Any
    intervals: IntervalState | None

    def stats(self, context: Context, pair: tuple[int, int] | None = None) -> Stats:
        return shown(context, self.tally, self.memory, pair=pair)


class Scorer(NamedTuple):
    """An estimator at work in one experiment. Without `options` it keeps no standard errors.

    Estimates and intervals come by comparison, as offsets from the gap between its two origins.
    """

    estimator: Estimator
    setup: Setup
    options: IntervalOptions | None = None

    def init(self, context: Context) -> EstimatorState:
        comparisons, arms = self.setup.comparisons, self.setup.origins
        tally, totals = Tally.empty(arms), each(lambda _: 0.0, self.setup.gaps)
        memory = first_memory(self.estimator, rekeyed(shown(context, tally), _INIT))
        intervals = None if self.options is None else IntervalState.empty(self.options, comparisons)
        state = as_state(EstimatorState(tally, totals, memory, intervals))
        adjusted = self._predict(state, context).explained or self._reads_covariates(state, context)
        return state._replace(tally=Tally.empty(arms, bool(adjusted)))

    def _reads_covariates(self, state: EstimatorState, context: Context) -> bool:
        """Tell whether a unit's own covariates make a difference to its predictions."""

        def predictions(shift: Scalar) -> PerArm:
            moved = jax.tree.map(lambda values: values + shift, context.covariates)
            return self._predict(state, context._replace(covariates=moved)).offsets

        return context.covariates is not None and depends_on(predictions)

    def guess(self, state: EstimatorState, context: Context) -> Guess:
        """Return the predictions for the current unit, and what its covariates explain.

        By default they explain the gap between its predictions and those for an average unit.
        """
        guess = self._predict(state, context)
        if guess.explained or not state.tally.adjusted:
            return guess
        usual = self._predict(state, context._replace(covariates=self.setup.average_unit))
        levels = (jnp.where(jnp.isfinite(level), level, 0) for level in usual.offsets)
        return guess._replace(explained=tuple(map(jnp.subtract, guess.offsets, levels)))

    def add(
        self, state: EstimatorState, context: Context, guess: Guess, row: Row
    ) -> EstimatorState:
        """Score one unit, and let the estimator learn from it.

        This is the A2IPW score: an arm's prediction, plus residual/probability if it was played.
        """
        f, seen = guess.offsets, observed(row, state.tally)
        seen.residual = row.offset - pick(row.arm, f)
        correction = seen.residual / seen.probability
        corrections = each(lambda k: jnp.where(row.arm == k, correction, 0), like(f, range(len(f))))
        seen.scores = each(lambda *parts: total(parts), self.setup.origins, f, corrections)
        after = state._replace(tally=state.tally.add(row.arm, row.offset, row.explained))
        stats = rekeyed(after.stats(context), _UPDATE)
        after = after._replace(memory=next_memory(self.estimator, "update", stats, seen))
        if not self.estimator.divides_by_probability:
            return after

        def score(a: int, b: int) -> Scalar:
            return corrections[b] - corrections[a] + f[b] - f[a]

        c0, f0 = corrections[0], f[0]
        totals = each(lambda s, c, f: s + (c - c0 + f - f0), state.totals, corrections[1:], f[1:])
        intervals = state.intervals
        if intervals is not None and self.options is not None:
            scores = tuple(score(a, b) for a, b in self.setup.comparisons.pairs)
            intervals = intervals.add(self.options, self.setup, row, scores, correction)
        new, old = (totals, intervals), (state.totals, state.intervals)
        totals, intervals = self.if_scored(state, new, old)
        return after._replace(totals=totals, intervals=intervals)

    def if_scored(self, state: EstimatorState, new: T, old: T) -> T:
        """Return `new` if the estimator scores the next unit, and else `old`."""
        unscored = self.estimator.unscored
        return select(self._stats(state).count >= unscored, new, old) if unscored else new

    def estimates(self, state: EstimatorState) -> Sequence[Scalar]:
        estimator, comparisons = self.estimator, self.setup.comparisons
        sums, gaps = (comparisons.of_treatments(x) for x in (state.totals, self.setup.gaps))
        scored = jnp.maximum(self._stats(state).count - estimator.unscored, 0)

        def mean(summed: Scalar, gap: Scalar) -> Scalar:
            return jnp.where(scored > 0, summed / jnp.maximum(scored, 1), -gap)

        def estimate(pair: tuple[int, int], summed: Number, gap: Number) -> Scalar:
            stats = self._stats(state, pair)
            whole = summed + scored * gap if estimator.divides_by_probability else summed
            if jnp.ndim(own := estimator.estimate(stats, jnp.asarray(whole))):
                raise TypeError(f"estimator {type(estimator).__name__} must estimate one number")
            return as_offset(own, stats)

        if estimator.martingale:
            return each(mean, sums, gaps)
        return like(sums, list(map(estimate, comparisons.pairs, sums, gaps)))

    def standard_errors(self, state: EstimatorState) -> list[Scalar]:
        def error(pair: tuple[int, int], scores: Moments) -> Scalar:
            mean = jnp.where(scores.n > 0, scores.mean + self.setup.gap(*pair), 0)
            stats = self._stats(state, pair)
            return self.estimator.standard_error(stats, scores._replace(mean=mean))

        assert state.intervals is not None
        return list(map(error, self.setup.comparisons.pairs, state.intervals.scores))

    def arm_variances(self, state: EstimatorState) -> PerArm:
        """Return numbers in proportion to what each arm adds to the variance of a comparison."""
        assert state.intervals is not None
        if not self.estimator.divides_by_probability:
            return tuple(arm.variance_of_mean for arm in state.tally.outcomes)
        return tuple(self.estimator.arm_variances(self._stats(state)) or state.intervals.noise)

    def intervals(self, state: EstimatorState) -> dict[str, list[Ends]]:
        """Return the ends of each comparison's interval, by kind."""
        assert state.intervals is not None
        assert self.options is not None
        if not self.options.kinds:
            return {}
        scored = self._stats(state).count - self.estimator.unscored
        figures = self.estimates(state), self.standard_errors(state), self.arm_variances(state)
        ends = asymptotic(self.options, self.setup.comparisons, *figures, scored)
        if self.options.span is not None:
            unscored = self.estimator.unscored
            ends["finite"] = state.intervals.finite(self.options, self.setup, unscored)
        return ends

    def _stats(self, state: EstimatorState, pair: tuple[int, int] | None = None) -> Stats:
        return state.stats(Context(self.setup), pair)

    def _predict(self, state: EstimatorState, context: Context) -> Guess:
        name, count = f"estimator {type(self.estimator).__name__}", self.setup.comparisons.arms
        try:
            values = self.estimator.predict(rekeyed(state.stats(context), _PREDICT))
        except TwoArmsOnly:
            raise ValueError(
                f"{name} is written for two arms, not {count}; use stats.arms"
            ) from None
        if not are_several(values) or len(values) != count or any(map(jnp.ndim, values)):
            raise TypeError(f"{name} must predict one number for each of the {count} arms")
        return as_guess(values, self.setup)
