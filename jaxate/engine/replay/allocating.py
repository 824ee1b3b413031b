"""What a design would play next, after a real log."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.covariates import Covariates
from jaxate.core.frame import Frame
from jaxate.core.observation import Row
from jaxate.core.stats import Stats
from jaxate.core.trees import PerArm, pick, select
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState, broken
from jaxate.engine.devices import in_float64
from jaxate.engine.replay.fold import fold
from jaxate.engine.replay.record import Record, blank_setting
from jaxate.estimators.state import EstimatorState


class _Running(NamedTuple):
    design: DesignState
    held: DesignState  # As the batch began.
    estimator: EstimatorState | None  # It matters only for what covariates explain.
    shares: PerArm  # For the next unit, if covariates make no difference.


def next_shares(
    design: Design, record: Record, batch: int, covariates: np.ndarray | None = None
) -> np.ndarray:
    """Every arm's probability for the next unit, which has these `covariates` if they matter."""
    frame, count = record.frame, len(record.rows.arm)
    ends_batch = np.arange(1, count + 1) % (batch if design._waits_for_batch else 1) == 0
    with in_float64():
        setting = blank_setting(frame)
        state = DesignState.empty(design, setting, counts_assigned=True)
        estimator = EstimatorState.empty(design.scoring, setting, None) if frame.columns else None
        start = _Running(state, state, estimator, state.shares(design, setting))
        stops, rows = np.array([count]), (record.rows, ends_batch)
        last = jax.tree.map(
            lambda x: x[0], fold(_adapt, _whole, (design, frame), start, rows, stops)
        )
        shares = np.array(last.shares)
        if frame.columns is not None and covariates is not None:
            unit = Covariates(jnp.asarray(covariates), frame.columns.standardise(covariates))
            shares = np.array(_shares_for(design, frame, last.held, unit))
    if np.isnan(shares).any():
        raise broken(design)
    return np.where(shares < 1e-14, 0, shares)  # The control's is what the others leave of 1.


def _adapt(fixed: tuple[Design, Frame], running: _Running, entry: tuple[Row, Array]) -> _Running:
    (design, frame), (row, ends_batch), estimator = fixed, entry, running.estimator
    setting, pending = Stats._setting(frame, row.covariates), jnp.isnan(row.offset)
    own = running.held.shares(design, setting) if frame.columns else running.shares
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


def _whole(fixed: tuple[Design, Frame], running: _Running) -> _Running:
    return running


@jax.jit
def _shares_for(design: Design, frame: Frame, state: DesignState, unit: Covariates) -> PerArm:
    return state.shares(design, Stats._setting(frame, unit))
