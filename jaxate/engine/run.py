"""One simulated run, and the two halves of its round: score a unit, then assign the next.

XLA's CPU back end makes one loop per array and repeats shared work in each. So a round ends by
assigning the next unit: its probabilities and its random word are then part of the carry, where
they are computed once.
"""

import itertools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxate.core import bits
from jaxate.core.observation import Row
from jaxate.core.trees import Number, PerArm, pick, select, total
from jaxate.designs.state import DesignState, with_control
from jaxate.engine import lookups, measures
from jaxate.engine.experiment import Experiment
from jaxate.estimators.state import EstimatorState
from jaxate.problems.source import Source, Unit


class Assignment(NamedTuple):
    treatments: PerArm  # Their probabilities.
    word: Array  # The lowest bits are the arm, and the others decide the unit.
    explained: Number | None = None  # Set once the unit is scored; see `Row`.

    @property
    def arm(self) -> Array:
        return (self.word & _arm_bits(len(self.treatments) + 1)).astype(jnp.int32)

    def unit(self, source: Source, t: Array) -> Unit:
        return _draw(source, self.word, t)

    def row(self, unit: Unit) -> Row:
        offset = pick(self.arm, unit.outcomes)
        return Row(with_control(self.treatments), self.arm, offset, unit.covariates, self.explained)


class Run(NamedTuple):
    """One run between two rounds."""

    estimator: EstimatorState
    design: DesignState  # Its `arms` are empty where the estimator's are the same.
    held: DesignState | None  # As the batch began, if units differ in their covariates.
    latest: lookups.Latest
    upcoming: Assignment
    played: PerArm  # The treatments' probabilities in the last round.
    excess: Array  # The sum of the losses above their floor.
    alarms: measures.Alarms


def start(experiment: Experiment, words: bits.Words) -> Run:
    design, zero, (coin, word) = experiment.design, jnp.int32(0), words
    setting = experiment.setting(_draw(experiment.source, word, zero))
    estimator = EstimatorState.empty(design.scoring, setting, experiment.intervals)
    state = DesignState.empty(design, setting, counts_assigned=experiment.delay > 0)
    upcoming = _assign(state.shares(design, setting)[1:], coin, word)
    separate = experiment.delay or estimator.predict(design.scoring, setting)._explained is not None
    return Run(
        estimator,
        state if separate else state._replace(arms=()),
        state if experiment.batch is not None and experiment.source.setup.columns else None,
        lookups.first(experiment.tables, len(state.arms)),
        upcoming,
        played=upcoming.treatments,
        excess=jnp.zeros(()),
        alarms=measures.no_alarms(experiment),
    )


def score(experiment: Experiment, t: Array, run: Run) -> tuple[EstimatorState, Assignment, Array]:
    """Reveal unit `t`, counted from 0, to the estimator. The last answer is the round's loss."""
    estimator, unit = experiment.design.scoring, run.upcoming.unit(experiment.source, t)
    setting, row = experiment.setting(unit), run.upcoming.row(unit)
    before = run.estimator._replace(seen=jnp.asarray(t, float))
    predictions = before.predict(estimator, setting)
    state = before.add(estimator, setting, experiment.intervals, predictions, row)
    if estimator.martingale:
        errors = tuple(map(jnp.subtract, predictions._offsets, unit.means))
        loss = experiment.source.setup.comparisons.excess_loss(row.shares, unit.sds, errors)
        loss = before.if_scored(estimator, setting, loss, 0.0)
    else:
        loss = 0 * row.shares[0]  # NaN if the design gave no probability, which must be noticed.
    explained = predictions._explained and jnp.asarray(pick(row.arm, predictions._explained), float)
    return state._replace(seen=None), run.upcoming._replace(explained=explained), loss


def adapt(
    experiment: Experiment,
    t: Array,
    run: Run,
    estimator: EstimatorState,
    arrival: Assignment,
    words: bits.Words,
) -> Run:
    """Tell the design of unit `t`'s arm and of the outcome that arrives, and assign the next."""
    shared = not run.design.arms
    state = _learn(
        experiment,
        t,
        run.design._replace(arms=run.design.arms or run.estimator.arms),
        run.upcoming,
        arrival,
    )
    state = state._replace(arms=estimator.arms) if shared else state
    latest = lookups.renewed(experiment.tables, run.latest, state.arms, arrival.arm)
    design = lookups.applied(experiment.design, latest, state.arms)

    coin, word = words
    setting, held = experiment.setting(_draw(experiment.source, word, t + 1)), run.held
    # Within a batch the design learns nothing, so its answer can change only with covariates.
    new_batch = experiment.batch is None or (t + 1) % jnp.asarray(experiment.batch, jnp.int32) == 0
    if held is not None:
        held = select(new_batch, state._replace(seen=None), held)
    treatments = (held or state).shares(design, setting)[1:]
    if held is None and experiment.batch is not None:
        treatments = select(new_batch, treatments, run.upcoming.treatments)
    return run._replace(
        estimator=estimator,
        design=state._replace(arms=() if shared else state.arms, seen=None),
        held=held,
        latest=latest,
        upcoming=_assign(treatments, coin, word),
        played=run.upcoming.treatments,
        alarms=measures.raise_alarms(experiment, estimator, t + 1, run.alarms),
    )


def _learn(
    experiment: Experiment, t: Array, state: DesignState, assigned: Assignment, arrival: Assignment
) -> DesignState:
    design, source, delay = experiment.design, experiment.source, experiment.delay
    arrived = jnp.maximum(t - delay, 0) if delay else t
    state = state._replace(seen=jnp.asarray(arrived, float))
    state = state.assign(design, experiment.setting(assigned.unit(source, t)), assigned.arm)
    unit = arrival.unit(source, arrived)
    observed = state.observe(design, experiment.setting(unit), arrival.row(unit))
    return select(t >= delay, observed, state) if delay else observed


def _assign(treatments: PerArm, coin: Array, word: Array) -> Assignment:
    """The treatments take their slices of (0, 1) in order, and the control takes the rest."""
    below = [bits.uniform(coin) < edge for edge in itertools.accumulate(treatments)]
    passed = total((~edge).astype(jnp.uint32) for edge in below)
    arm = below[0].astype(jnp.uint32) if len(below) == 1 else jnp.where(below[-1], passed + 1, 0)
    return Assignment(treatments, word & ~_arm_bits(len(treatments) + 1) | arm)


def _draw(source: Source, word: Array, t: Array) -> Unit:
    unit: Unit = source.draw(word & ~_arm_bits(source.setup.comparisons.arms), t)
    return unit


def _arm_bits(arms: int) -> np.uint32:
    return np.uint32(2 ** (arms - 1).bit_length() - 1)
