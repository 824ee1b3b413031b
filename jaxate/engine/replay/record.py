"""A real log as the engine reads it."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core.comparisons import Comparisons
from jaxate.core.covariates import Columns, Covariates
from jaxate.core.frame import Frame
from jaxate.core.observation import Row
from jaxate.core.stats import Stats
from jaxate.core.trees import PerArm, depends_on
from jaxate.designs.base import Design
from jaxate.designs.state import DesignState
from jaxate.engine.devices import in_float64
from jaxate.estimators.base import Estimator
from jaxate.estimators.state import EstimatorState


class Record(NamedTuple):
    """A log in order of assignment, as the engine reads it."""

    frame: Frame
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
        frame = Frame.of(Comparisons(len(shares)), [origin] * len(shares), horizon, columns)
        both = columns and Covariates(covariates, columns.standardise(covariates))  # type: ignore[arg-type]
        return cls(frame, Row(shares, arm, outcome - origin, both))  # type: ignore[arg-type]


def reads_covariates(rule: Design | Estimator, frame: Frame) -> bool:
    """Whether a unit's own covariates make a difference to its probabilities or predictions."""
    assert frame.columns is not None
    count = len(frame.columns.names)

    def answer(value: Array) -> PerArm:
        setting = Stats._setting(frame, Covariates(*[jnp.full(count, value)] * 2))
        if isinstance(rule, Design):
            return DesignState.empty(rule, setting, counts_assigned=True).shares(rule, setting)
        return tuple(EstimatorState.empty(rule, setting, None).predict(rule, setting))

    with in_float64():
        return depends_on(answer)


def blank_setting(frame: Frame) -> Stats:
    zeros = None if frame.columns is None else jnp.zeros(len(frame.columns.names))
    return Stats._setting(frame, None if zeros is None else Covariates(zeros, zeros))
