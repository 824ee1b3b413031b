"""An estimator's figures on a real log."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.comparisons import Comparisons
from jaxate.core.constants import has_own_code
from jaxate.core.frame import Frame
from jaxate.core.observation import Row
from jaxate.core.stats import Stats
from jaxate.core.trees import Number, select
from jaxate.engine.devices import in_float64
from jaxate.engine.replay.fold import fold
from jaxate.engine.replay.record import Record, blank_setting
from jaxate.estimators.base import Estimator
from jaxate.estimators.intervals import IntervalOptions
from jaxate.estimators.state import EstimatorState

MAX_STOPS = 1000


class Estimates(NamedTuple):
    """With one row for each stop, and one column for each treatment, less the control."""

    estimate: Number
    standard_error: Number
    intervals: dict[str, Number]  # By kind, with a last axis of both ends. They hold jointly.
    overlap: Number  # The share of the variance that comes from the control.


def estimates(
    estimator: Estimator, record: Record, stops: np.ndarray, options: IntervalOptions
) -> Estimates:
    """After so many units each, at up to `MAX_STOPS` stops. Every outcome must be known."""
    scoring = _Scoring(estimator, record.frame, options)
    with in_float64():
        padded = np.pad(stops, (0, MAX_STOPS - len(stops)), mode="edge")  # One shape to compile.
        found = fold(_score, _figures, scoring, scoring.start(), record.rows, padded)
    return _finite(estimator, jax.tree.map(lambda x: x[: len(stops)], found))


def estimates_one_by_one(
    estimator: Estimator, record: Record, shares: np.ndarray, treatments: np.ndarray
) -> Estimates:
    """At the end, with each treatment in a log of three arms: the control, itself and the rest.

    Compiling then takes no longer with more arms. A mean of scores skips the units that had no
    chance of one of its two arms. The record's frame has three arms, and `shares` has a column for
    each real one, or just that of the arm received. There are no intervals.
    """
    options = IntervalOptions.of(Comparisons(), 0.05, 1, None, steady=True)
    scoring, rows = _Scoring(estimator, record.frame, options), record.rows._replace(shares=shares)  # type: ignore[arg-type]
    with in_float64():
        starts = jax.tree.map(lambda x: np.stack([x] * len(treatments)), scoring.start())
        fixed, stops = (scoring, jnp.asarray(treatments)), np.array([len(shares)])
        found = fold(_score_each, _figures_of_each, fixed, starts, rows, stops)
    return _finite(estimator, found)


class _Scoring(NamedTuple):
    estimator: Estimator
    frame: Frame
    options: IntervalOptions

    def start(self) -> EstimatorState:
        return EstimatorState.empty(self.estimator, blank_setting(self.frame), self.options)


def _score(fixed: _Scoring, state: EstimatorState, row: Row) -> EstimatorState:
    estimator, frame, options = fixed
    setting = Stats._setting(frame, row.covariates)
    return state.add(estimator, setting, options, state.predict(estimator, setting), row)


def _figures(fixed: _Scoring, state: EstimatorState) -> Estimates:
    estimator, frame, options = fixed
    setting = Stats._setting(frame)
    control, *others = state.arm_variances(estimator, setting) or (1.0, 1.0)
    return Estimates(
        jnp.array(state.estimates(estimator, setting)),
        jnp.array(state.standard_errors(estimator, setting)),
        {kind: jnp.array(ends) for kind, ends in state.ends(estimator, setting, options).items()},
        jnp.nan_to_num(control / (control + jnp.array(others))),
    )


def _score_each(fixed: tuple[_Scoring, Array], states: EstimatorState, row: Row) -> EstimatorState:
    (scoring, treatments), every = fixed, jnp.asarray(row.shares)

    def score(state: EstimatorState, treatment: Array) -> EstimatorState:
        shares = tuple(every[k % len(every)] for k in (0, treatment, row.arm))
        arm = jnp.where(row.arm == 0, 0, jnp.where(row.arm == treatment, 1, 2))
        scored = _score(scoring, state, row._replace(arm=arm, shares=shares))
        possible = (shares[0] > 0) & (shares[1] > 0)
        return select(possible, scored, state) if scoring.estimator.martingale else scored

    return jax.vmap(score)(states, treatments)


def _figures_of_each(fixed: tuple[_Scoring, Array], states: EstimatorState) -> Estimates:
    figures = jax.vmap(functools.partial(_figures, fixed[0]))(states)
    return jax.tree.map(lambda x: x[:, 0], figures._replace(intervals={}))


def _finite(estimator: Estimator, found: Estimates) -> Estimates:
    if not np.isfinite(found.estimate).all() or np.isnan(found.standard_error[-1]).any():
        if has_own_code(estimator):
            raise estimator._broken()
        raise ValueError("a probability is so near 0 or 1 that the estimate overflows")
    return found
