"""Running an `Experiment` over the units of a real log, in float64."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxate.core.constants import has_own_code
from jaxate.core.neyman import Comparisons
from jaxate.core.observation import Row
from jaxate.core.setup import Columns, Covariates, Setup
from jaxate.core.trees import PerArm, as_arrays, depends_on, select
from jaxate.designs.base import Design
from jaxate.designs.fixed import Fixed
from jaxate.engine.devices import in_float64
from jaxate.estimators.a2ipw import IPW
from jaxate.estimators.base import Estimator, broken_estimator
from jaxate.estimators.intervals import ERRORS_ONLY, IntervalOptions
from jaxate.estimators.state import Scorer
from jaxate.experiment import Experiment, ExperimentState

MAX_STOPS = 1000
MAX_RECENT = 10_000
_NO_CHANCE = 1e-14  # The control's is what the others leave of 1, so it may just miss 0.


class Record(NamedTuple):
    """A log in order of assignment."""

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
        row = shares, arm, outcome, outcome - origin, columns and columns.unit(covariates), None
        return cls(setup, Row._make(row))


def reads_covariates(rule: Design | Estimator, setup: Setup) -> bool:
    """Tell whether a unit's covariates make a difference to its probabilities or predictions."""
    with in_float64():
        if isinstance(rule, Estimator):
            return Experiment.of(Fixed(estimator=rule), setup).init().estimator.tally.adjusted
        experiment = as_arrays(Experiment.of(rule, setup).with_parts(scorer=Scorer(IPW(), setup)))

        def shares(shift: Array) -> PerArm:
            unit = jax.tree.map(lambda values: values + shift, experiment.setup.average_unit)
            return experiment.shares(experiment.init(), unit)

        return depends_on(shares)


class Follower:
    """A design that is shown a log unit by unit, and then a next unit with these `covariates`.

    Only the last `MAX_RECENT` units can be replayed in several ways. The earlier ones are run once.
    """

    def __init__(
        self, design: Design, record: Record, batch: int, covariates: np.ndarray | None = None
    ) -> None:
        (setup, rows), experiment = record, Experiment.of(design, record.setup, batch)
        if setup.columns is None:  # The estimator then makes no difference to the design.
            experiment = experiment.with_parts(scorer=Scorer(IPW(), setup))
        self.first, self.units = max(len(rows.arm) - MAX_RECENT, 0), len(rows.arm)
        self.rows = jax.tree.map(lambda column: _block(self.first, column, MAX_RECENT), rows)
        with in_float64():
            self.experiment = experiment = as_arrays(experiment)
            self.start, self.unit = experiment.init(), experiment.setup.average_unit
            if setup.columns is not None and covariates is not None:
                self.unit = setup.columns.unit(covariates)
            if self.first:
                found = fold(_follow, _whole, experiment, self.start, rows, np.array([self.first]))
                self.start = jax.tree.map(lambda x: x[0], found)

    def shares(self, seen: int | None = None, restart_beyond: float | None = None) -> np.ndarray:
        """Return every arm's probability, in a row for each recent unit and one for the next.

        Args:
            seen: the recent units from this position in the log on have no outcome yet.
            restart_beyond: the design starts afresh at each row whose arm it gave no chance, or
                whose logged probabilities are further than this from its own.
        """
        rows, count = self.rows, self.units - self.first
        if seen is not None:
            late = np.arange(MAX_RECENT) >= seen - self.first
            rows = rows._replace(offset=np.where(late, np.nan, rows.offset))
        with in_float64():
            found = _trail(self.experiment, self.start, rows, count, self.unit, restart_beyond)
        shares = np.asarray(found)[: count + 1]
        return np.where(shares < _NO_CHANCE, 0, shares)


@jax.jit
def _trail(
    experiment: Experiment,
    state: ExperimentState,
    rows: Row,
    count: int,
    unit: Covariates | None,
    restart_beyond: float | None,
) -> Array:
    def fresh_unless_fits(state: ExperimentState, row: Row, later: ExperimentState) -> Any:
        if restart_beyond is None:
            return later
        own = jnp.stack(_shares(experiment, state, row.covariates))
        apart = jnp.abs(own - jnp.stack(row.shares)) > restart_beyond
        return select((own[row.arm] >= _NO_CHANCE) & ~apart.any(), later, experiment.init())

    def one(position: Array, carry: tuple[ExperimentState, Array]) -> Any:
        row = jax.tree.map(lambda column: column[position], rows)
        state = fresh_unless_fits(carry[0], row, carry[0])
        given = carry[1].at[position].set(jnp.stack(_shares(experiment, state, row.covariates)))
        return fresh_unless_fits(state, row, _follow(experiment, state, row)), given

    given = jnp.zeros((MAX_RECENT + 1, len(rows.shares)))
    state, given = lax.fori_loop(0, count, one, (state, given))
    return given.at[count].set(jnp.stack(_shares(experiment, state, unit)))


def _follow(experiment: Experiment, state: ExperimentState, row: Row) -> ExperimentState:
    own = _shares(experiment, state, row.covariates)
    row = row._replace(shares=select(jnp.isnan(sum(row.shares)), own, row.shares))
    waiting = experiment.assign(state, row.arm, row.covariates and row.covariates.values)
    later = select(jnp.isnan(row.offset), waiting, experiment.advance(state, row)[0])
    # Without covariates the design never reads the estimator, so the compiler may skip its work.
    return later._replace(estimator=state.estimator) if row.covariates is None else later


def _whole(experiment: Experiment, state: ExperimentState) -> ExperimentState:
    return state


@jax.jit
def _shares(experiment: Experiment, state: ExperimentState, unit: Covariates | None) -> PerArm:
    return experiment.shares(state, unit)  # As a function of its own, it is traced just once.


class Estimates(NamedTuple):
    """Each has a row for each stop, and a column for each treatment, less the control."""

    estimate: Any
    standard_error: Any
    intervals: dict[str, Any]  # By kind, with a last axis of both ends. They hold jointly.
    overlap: Any  # The share of the variance that comes from the control.


def estimates(
    estimator: Estimator, record: Record, stops: np.ndarray, options: IntervalOptions
) -> Estimates:
    """Return them after so many units each, at up to `MAX_STOPS`. Every outcome must be known."""
    with in_float64():
        experiment = as_arrays(Experiment.of(Fixed(estimator=estimator), record.setup, 1, options))
        padded = np.pad(stops, (0, MAX_STOPS - len(stops)), mode="edge")  # One shape to compile.
        found = fold(_score, _figures, experiment, experiment.init(), record.rows, padded)
    return _finite(estimator, jax.tree.map(lambda x: x[: len(stops)], found))


def estimates_one_by_one(
    estimator: Estimator, record: Record, shares: np.ndarray, treatments: np.ndarray
) -> Estimates:
    """Return them at the end, from a log of three arms for each: the control, itself and the rest.

    Compiling then takes no longer with more arms. A mean of scores skips the units that had no
    chance of one of its two arms. The record's setup has three arms, and `shares` has a column for
    each real one, or just that of the arm received. There are no intervals.
    """
    rows = record.rows._replace(shares=shares)  # type: ignore[arg-type]
    with in_float64():
        design = Fixed(estimator=estimator)
        experiment = as_arrays(Experiment.of(design, record.setup, 1, ERRORS_ONLY))
        starts = jax.tree.map(lambda x: np.stack([x] * len(treatments)), experiment.init())
        fixed, stops = (experiment, jnp.asarray(treatments)), np.array([len(shares)])
        found = fold(_score_each, _figures_of_each, fixed, starts, rows, stops)
    return _finite(estimator, found)


def _score(experiment: Experiment, state: ExperimentState, row: Row) -> ExperimentState:
    # What concerns the design is left as it was, and so is never computed.
    return experiment.advance(state, row)[0]._replace(design=state.design)


def _figures(experiment: Experiment, state: ExperimentState) -> Estimates:
    scorer, scored = experiment.scorer, state.estimator
    control, *others = scorer.arm_variances(scored) or (1.0, 1.0)
    return Estimates(
        jnp.array(scorer.estimates(scored)),
        jnp.array(scorer.standard_errors(scored)),
        {kind: jnp.array(ends) for kind, ends in scorer.intervals(scored).items()},
        jnp.nan_to_num(control / (control + jnp.array(others))),
    )


def _score_each(
    fixed: tuple[Experiment, Array], states: ExperimentState, row: Row
) -> ExperimentState:
    (experiment, treatments), every = fixed, jnp.asarray(row.shares)

    def score(state: ExperimentState, treatment: Array) -> ExperimentState:
        shares = tuple(every[k % len(every)] for k in (0, treatment, row.arm))
        arm = jnp.where(row.arm == 0, 0, jnp.where(row.arm == treatment, 1, 2))
        scored = _score(experiment, state, row._replace(arm=arm, shares=shares))
        possible = (shares[0] > 0) & (shares[1] > 0)
        return select(possible, scored, state) if experiment.scorer.estimator.martingale else scored

    return jax.vmap(score)(states, treatments)


def _figures_of_each(fixed: tuple[Experiment, Array], states: ExperimentState) -> Estimates:
    figures = jax.vmap(functools.partial(_figures, fixed[0]))(states)
    return jax.tree.map(lambda x: x[:, 0], figures._replace(intervals={}))


def _finite(estimator: Estimator, found: Estimates) -> Estimates:
    if not np.isfinite(found.estimate).all() or np.isnan(found.standard_error[-1]).any():
        if has_own_code(estimator):
            raise broken_estimator(estimator)
        raise ValueError("a probability is so near 0 or 1 that the estimate overflows")
    return found


_BLOCK = 2**16  # Rows per call. Shapes are fixed, so a growing log never recompiles.
_Step = Callable[..., Any]  # It takes what is `fixed` and the state, and a `step` a row too.


def fold(step: _Step, read: _Step, fixed: Any, state: Any, columns: Any, stops: np.ndarray) -> Any:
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


def _block(first: int, column: np.ndarray, size: int = _BLOCK) -> np.ndarray:
    part = column[first : first + size]
    block = np.zeros((size, *part.shape[1:]), part.dtype)
    block[: len(part)] = part
    return block


@functools.partial(jax.jit, static_argnums=(0, 1))
def _fold_block(
    step: _Step, read: _Step, fixed: Any, state: Any, columns: Any, stops: Array
) -> Any:
    def one(position: Array, state: Any) -> Any:
        return step(fixed, state, jax.tree.map(lambda column: column[position], columns))

    def leg(carry: tuple[Array, Any], stop: Array) -> Any:
        state = lax.fori_loop(carry[0], stop, one, carry[1])
        return (stop, state), read(fixed, state)

    (_, state), readings = lax.scan(leg, (stops[0] * 0, state), stops)
    return state, readings
