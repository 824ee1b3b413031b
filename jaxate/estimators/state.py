"""The estimator's side of a run. It is drawn up afterwards, so no outcome is late for it.

This is where the engine's offsets become the outcomes' own units for an estimator, and back.
"""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxate.core.moments import ArmMoments, Moments, record
from jaxate.core.observation import Observation, Row, first_memory, next_memory
from jaxate.core.stats import Predictions, Stats, TwoArmsOnly
from jaxate.core.trees import Number, PerArm, are_several, as_state, pick, select
from jaxate.estimators.base import Estimator
from jaxate.estimators.intervals import Ends, IntervalOptions, IntervalState, asymptotic


class EstimatorState(NamedTuple):
    """Each method takes `setting`: any `Stats` that has the setup and the current unit.

    Estimates and intervals come by comparison, as offsets from the gap between its two origins.
    """

    arms: ArmMoments
    totals: PerArm  # The sum of each treatment's scores against the control.
    memory: Any
    intervals: IntervalState | None
    seen: Array | None = None  # The number of outcomes, where that is known without the arms.

    @classmethod
    def empty(
        cls, estimator: Estimator, setting: Stats, options: IntervalOptions | None
    ) -> "EstimatorState":
        comparisons = setting._setup.comparisons
        arms, totals = (Moments.empty(),) * comparisons.arms, (0.0,) * (comparisons.arms - 1)
        intervals = None if options is None else IntervalState.empty(options, comparisons)
        return as_state(cls(arms, totals, first_memory(estimator, setting), intervals))

    def predict(self, estimator: Estimator, setting: Stats) -> Predictions:
        name, count = f"estimator {type(estimator).__name__}", len(self.arms)
        try:
            predictions = estimator.predict(self._stats(setting))
        except TwoArmsOnly:
            raise ValueError(
                f"{name} is written for two arms, not {count}; use stats.arms"
            ) from None
        if isinstance(predictions, Predictions):
            return predictions
        if (
            not are_several(predictions)
            or len(predictions) != count
            or any(map(jnp.ndim, predictions))
        ):
            raise TypeError(f"{name} must predict one number for each of the {count} arms")
        origins = setting._setup.origins
        return Predictions(origins, tuple(map(jnp.subtract, predictions, origins)))

    def add(
        self,
        estimator: Estimator,
        setting: Stats,
        options: IntervalOptions | None,
        predictions: Predictions,
        row: Row,
    ) -> "EstimatorState":
        setup, f = setting._setup, predictions._offsets
        observation = Observation._of(setup, self.arms, row)
        observation.residual = row.offset - pick(row.arm, f)
        correction = observation.residual / observation.probability
        corrections = [jnp.where(row.arm == k, correction, 0) for k in range(len(f))]
        observation.scores = tuple(map(jnp.add, predictions, corrections))
        seen = None if self.seen is None else self.seen + 1
        state = self._replace(arms=record(self.arms, row.arm, row.offset), seen=seen)
        state = state._replace(memory=next_memory(estimator, state._stats(setting), observation))
        if not estimator.divides_by_probability:
            return state

        def score(a: int, b: int) -> Array:
            return corrections[b] - corrections[a] + f[b] - f[a]

        totals = tuple(sum_ + score(0, k) for k, sum_ in enumerate(self.totals, 1))
        intervals = self.intervals
        if intervals is not None and options is not None:
            scores = tuple(score(a, b) for a, b in setting.comparisons)
            intervals = intervals.add(options, setup, row, scores, correction)
        totals, intervals = self.if_scored(
            estimator, setting, (totals, intervals), (self.totals, self.intervals)
        )
        return state._replace(totals=totals, intervals=intervals)

    def if_scored(self, estimator: Estimator, setting: Stats, new: Any, old: Any) -> Any:
        """`new` if the estimator scores the next unit, else `old`."""
        count = self._stats(setting).count
        return select(count >= estimator.unscored, new, old) if estimator.unscored else new

    def estimates(self, estimator: Estimator, setting: Stats) -> list[Array]:
        def estimate(stats: Stats) -> Array:
            (a, b), totals = stats.comparison, (0.0, *self.totals)
            summed, gap = totals[b] - totals[a], setting._setup.gap(a, b)
            scored = jnp.maximum(stats.count - estimator.unscored, 0)
            if estimator.martingale:
                return jnp.where(scored > 0, summed / jnp.maximum(scored, 1), -gap)
            own = estimator.estimate(
                stats, summed + scored * gap * estimator.divides_by_probability
            )
            if jnp.ndim(own):
                raise TypeError(f"estimator {type(estimator).__name__} must estimate one number")
            return stats._difference_offset if own is stats.difference else own - gap

        return list(map(estimate, self._by_comparison(setting)))

    def standard_errors(self, estimator: Estimator, setting: Stats) -> list[Array]:
        assert self.intervals is not None

        def error(stats: Stats, scores: Moments) -> Array:
            mean = jnp.where(scores.n > 0, scores.mean + setting._setup.gap(*stats.comparison), 0)
            return estimator.standard_error(stats, scores._replace(mean=mean))

        return list(map(error, self._by_comparison(setting), self.intervals.scores))

    def arm_variances(self, estimator: Estimator, setting: Stats) -> Number:
        """In proportion to what each arm adds to the variance of the comparisons that it is in."""
        assert self.intervals is not None
        if not estimator.divides_by_probability:
            return [arm.variance_of_mean for arm in self.arms]
        own = estimator.arm_variances(self._stats(setting))
        return own or self.intervals.noise

    def ends(
        self, estimator: Estimator, setting: Stats, options: IntervalOptions | None
    ) -> dict[str, list[Ends]]:
        if self.intervals is None or options is None:
            return {}
        setup, scored = setting._setup, self._stats(setting).count - estimator.unscored
        figures = self.estimates, self.standard_errors, self.arm_variances
        estimates, errors, variances = (figure(estimator, setting) for figure in figures)
        ends = asymptotic(options, setup.comparisons, estimates, errors, variances, scored)
        if options.span is not None:
            ends["finite"] = self.intervals.finite(options, setup, estimator.unscored)
        return ends

    def _stats(self, setting: Stats) -> Stats:
        return setting._of_run(self.arms, self.memory, self.seen)

    def _by_comparison(self, setting: Stats) -> list[Stats]:
        stats = self._stats(setting)
        return [dataclasses.replace(stats, _comparison=pair) for pair in setting.comparisons]
