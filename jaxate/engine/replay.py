"""Running a design or an estimator over the units of a real log, in float64."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core.constants import has_own_code
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Columns, Covariates, Setup
from jaxate.core.stats import Stats
from jaxate.core.trees import Number, PerArm, depends_on, pick, select
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState, broken
from jaxate.engine.devices import in_float64
from jaxate.estimators.base import Estimator, broken_estimator
from jaxate.estimators.intervals import IntervalOptions
from jaxate.estimators.state import EstimatorState


class Record(NamedTuple):
    """A log in order of assignment, as the engine reads it."""

    setup: Setup
    rows: Row  # Whole columns. NaN marks a pending outcome, or a probability that was not logged.

    @classmethod
    def of(
        cls,
        arm: np.ndarray,
        outcome: np.ndarray,
        shares: tuple[np.ndarray, ...],
        horizon: int | None,
        covariates: np.ndarray | None = None,
        columns: Columns | None = None,
    ) -> "Record":
        """`shares` has a column for each arm. Every arm's origin is the first outcome."""
        seen = ~np.isnan(outcome)
        if (largest := np.abs(outcome).max(initial=0, where=seen)) > 1e100:
            raise ValueError(f"an outcome of size {largest:g} is too large to square; rescale them")
        origin = float(outcome[seen.argmax()]) if seen.any() else 0.0
        setup = Setup.of(Comparisons(len(shares)), [origin] * len(shares), horizon, columns)
        both = columns and Covariates(covariates, columns.standardise(covariates))  # type: ignore[arg-type]
        return cls(setup, Row(shares, arm, outcome - origin, both))  # type: ignore[arg-type]


def reads_covariates(rule: Design | Estimator, setup: Setup) -> bool:
    """Whether a unit's own covariates make a difference to its probabilities or predictions."""
    assert setup.columns is not None
    count = len(setup.columns.names)

    def answer(value: Array) -> PerArm:
        setting = Stats._setting(setup, Covariates(*[jnp.full(count, value)] * 2))
        if isinstance(rule, Design):
            return DesignState.empty(rule, setting, counts_assigned=True).shares(rule, setting)
        return tuple(EstimatorState.empty(rule, setting, None).predict(rule, setting))

    with in_float64():
        return depends_on(answer)


def blank_setting(setup: Setup) -> Stats:
    zeros = None if setup.columns is None else jnp.zeros(len(setup.columns.names))
    return Stats._setting(setup, None if zeros is None else Covariates(zeros, zeros))


class _Running(NamedTuple):
    design: DesignState
    held: DesignState  # As the batch began.
    estimator: EstimatorState | None  # It matters only for what covariates explain.
    shares: PerArm  # For the next unit, if covariates make no difference.


def next_shares(
    design: Design, record: Record, batch: int, covariates: np.ndarray | None = None
) -> np.ndarray:
    """Every arm's probability for the next unit, which has these `covariates` if they matter."""
    setup, count = record.setup, len(record.rows.arm)
    ends_batch = np.arange(1, count + 1) % (batch if design._waits_for_batch else 1) == 0
    with in_float64():
        setting = blank_setting(setup)
        state = DesignState.empty(design, setting, counts_assigned=True)
        estimator = EstimatorState.empty(design.scoring, setting, None) if setup.columns else None
        start = _Running(state, state, estimator, state.shares(design, setting))
        stops, rows = np.array([count]), (record.rows, ends_batch)
        last = jax.tree.map(
            lambda x: x[0], fold(_adapt, _whole, (design, setup), start, rows, stops)
        )
        shares = np.array(last.shares)
        if setup.columns is not None and covariates is not None:
            unit = Covariates(jnp.asarray(covariates), setup.columns.standardise(covariates))
            shares = np.array(_shares_for(design, setup, last.held, unit))
    if np.isnan(shares).any():
        raise broken(design)
    return np.where(shares < 1e-14, 0, shares)  # The control's is what the others leave of 1.


def _adapt(fixed: tuple[Design, Setup], running: _Running, entry: tuple[Row, Array]) -> _Running:
    (design, setup), (row, ends_batch), estimator = fixed, entry, running.estimator
    setting, pending = Stats._setting(setup, row.covariates), jnp.isnan(row.offset)
    own = running.held.shares(design, setting) if setup.columns else running.shares
    row = row._replace(shares=select(jnp.isnan(sum(row.shares)), own, row.shares))
    if estimator is not None:
        predictions = estimator.predict(design.scoring, setting)
        estimator = select(
            pending, estimator, estimator.add(design.scoring, setting, None, predictions, row)
        )
        row = row._replace(
            explained=predictions._explained and pick(row.arm, predictions._explained)
        )
    state = running.design.assign(design, setting, row.arm)
    state = select(pending, state, state.observe(design, setting, row))
    shares = select(ends_batch, state.shares(design, setting), row.shares)
    return _Running(state, select(ends_batch, state, running.held), estimator, shares)


def _whole(fixed: tuple[Design, Setup], running: _Running) -> _Running:
    return running


@jax.jit
def _shares_for(design: Design, setup: Setup, state: DesignState, unit: Covariates) -> PerArm:
    return state.shares(design, Stats._setting(setup, unit))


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
    scoring = _Scoring(estimator, record.setup, options)
    with in_float64():
        padded = np.pad(stops, (0, MAX_STOPS - len(stops)), mode="edge")  # One shape to compile.
        found = fold(_score, _figures, scoring, scoring.start(), record.rows, padded)
    return _finite(estimator, jax.tree.map(lambda x: x[: len(stops)], found))


def estimates_one_by_one(
    estimator: Estimator, record: Record, shares: np.ndarray, treatments: np.ndarray
) -> Estimates:
    """At the end, with each treatment in a log of three arms: the control, itself and the rest.

    Compiling then takes no longer with more arms. A mean of scores skips the units that had no
    chance of one of its two arms. The record's setup has three arms, and `shares` has a column for
    each real one, or just that of the arm received. There are no intervals.
    """
    options = IntervalOptions.of(Comparisons(), 0.05, 1, None, steady=True)
    scoring, rows = _Scoring(estimator, record.setup, options), record.rows._replace(shares=shares)  # type: ignore[arg-type]
    with in_float64():
        starts = jax.tree.map(lambda x: np.stack([x] * len(treatments)), scoring.start())
        fixed, stops = (scoring, jnp.asarray(treatments)), np.array([len(shares)])
        found = fold(_score_each, _figures_of_each, fixed, starts, rows, stops)
    return _finite(estimator, found)


class _Scoring(NamedTuple):
    estimator: Estimator
    setup: Setup
    options: IntervalOptions

    def start(self) -> EstimatorState:
        return EstimatorState.empty(self.estimator, blank_setting(self.setup), self.options)


def _score(fixed: _Scoring, state: EstimatorState, row: Row) -> EstimatorState:
    estimator, setup, options = fixed
    setting = Stats._setting(setup, row.covariates)
    return state.add(estimator, setting, options, state.predict(estimator, setting), row)


def _figures(fixed: _Scoring, state: EstimatorState) -> Estimates:
    estimator, setup, options = fixed
    setting = Stats._setting(setup)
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
            raise broken_estimator(estimator)
        raise ValueError("a probability is so near 0 or 1 that the estimate overflows")
    return found


_BLOCK = 2**16  # Rows per call. Shapes are fixed, so a growing log never recompiles.

Fixed = TypeVar("Fixed")
State = TypeVar("State")
Entry = TypeVar("Entry")
Reading = TypeVar("Reading")


def fold(
    step: Callable[[Fixed, State, Entry], State],
    read: Callable[[Fixed, State], Reading],
    fixed: Fixed,
    state: State,
    columns: Any,
    stops: np.ndarray,
) -> Reading:
    """Take a `step` for each row of a tree of `columns`, and stack what is `read` at the stops."""
    parts = []
    for first in range(0, max(stops[-1], 1), _BLOCK):
        block = jax.tree.map(functools.partial(_block, first), columns)
        state, readings = _fold_block(
            step, read, fixed, state, block, np.clip(stops - first, 0, _BLOCK)
        )
        here = np.maximum(stops - 1, 0) // _BLOCK == first // _BLOCK
        parts.append(jax.tree.map(lambda column, here=here: np.asarray(column)[here], readings))
    return jax.tree.map(lambda *pieces: np.concatenate(pieces), *parts)


def _block(first: int, column: np.ndarray) -> np.ndarray:
    part = column[first : first + _BLOCK]
    block = np.zeros((_BLOCK, *part.shape[1:]), part.dtype)
    block[: len(part)] = part
    return block


@functools.partial(jax.jit, static_argnums=(0, 1))
def _fold_block(
    step: Callable[[Fixed, State, Entry], State],
    read: Callable[[Fixed, State], Reading],
    fixed: Fixed,
    state: State,
    columns: Any,
    stops: Array,
) -> tuple[State, Reading]:
    def one(position: Array, state: State) -> State:
        return step(fixed, state, jax.tree.map(lambda column: column[position], columns))

    def leg(carry: tuple[Array, State], stop: Array) -> tuple[tuple[Array, State], Reading]:
        state = lax.fori_loop(carry[0], stop, one, carry[1])
        return (stop, state), read(fixed, state)

    (_, state), readings = lax.scan(leg, (stops[0] * 0, state), stops)
    return state, readings
