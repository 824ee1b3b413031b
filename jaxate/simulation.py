"""The round, played on simulated units. This is where arms and outcomes are drawn.

A step plays a unit that has its arm already, and ends by drawing the arm of the next. That order
is for speed: on a CPU, XLA would compute a new arm again for each array that depends on it, but
it only reads one that is in the state.
"""

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, UInt32

from jaxate.core import bits, checks
from jaxate.core.constants import validated
from jaxate.core.gradients import held, score_term, weight_of, with_counts_held
from jaxate.core.observation import Row
from jaxate.core.stacked import across, as_array, each
from jaxate.core.stats import Context, Stats
from jaxate.core.trees import (
    Index,
    Node,
    Number,
    PerArm,
    Scalar,
    as_arrays,
    as_floats,
    nan_unless,
    pick,
    total,
)
from jaxate.designs.base import Design
from jaxate.designs.state import with_control
from jaxate.estimators.intervals import ERRORS_ONLY, IntervalOptions
from jaxate.estimators.state import EstimatorState
from jaxate.experiment import Experiment, ExperimentState, Late
from jaxate.problems.base import Problem
from jaxate.problems.distributions import Support, log_chance_of
from jaxate.problems.mdp import MDP
from jaxate.problems.prior import Draws
from jaxate.problems.source import Source, Unit
from jaxate.results.settings import Settings


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Round:
    """What happened to one unit, and where the experiment then stood.

    For a list of treatments, `allocation` has a last axis of arms, and `estimate`,
    `standard_error` and `error` have one of comparisons.

    Attributes:
        allocation: the probability of treatment that the unit had.
        arm: the arm that it got, where 0 is the control.
        outcome: what it gave.
        covariates: its covariates, or None if the problem has none.
        estimate: the estimate of the effect, from all units so far.
        standard_error: that of the estimate. It is infinite while there are too few units.
        stats: what the design knows after this round.
        error: the estimate less the true effect.
        loss: this round's part in nmse, which is its mean over runs and over the horizon's rounds.
        weight: 1, with the derivatives of the chance of the run so far. A function of the round has
            an unbiased gradient only if it is multiplied by this. `loss` has been already.
    """

    allocation: Float[Array, "*arms"]
    arm: Index
    outcome: Scalar
    covariates: Float[Array, " columns"] | None
    estimate: Float[Array, "*comparisons"]
    standard_error: Float[Array, "*comparisons"]
    stats: Stats
    error: Float[Array, "*comparisons"]
    loss: Scalar
    weight: Scalar


class Assignment(NamedTuple):
    """A unit that has its arm. It is kept as the random word that its outcomes are made from."""

    treatment_shares: PerArm  # Each treatment's probability.
    word: UInt32[Array, ""]  # Once the arm is drawn, it is stored in the lowest bits of this.
    explained: Scalar | None = None  # Set once the unit is scored; see `Row`.

    @classmethod
    def draw(cls, shares: PerArm, words: bits.Words) -> "Assignment":
        """Draw the arm. The treatments take their slices of (0, 1), and the control the rest."""
        (coin, word), treatments = words, shares[1:]
        arm = across(_arm_at, treatments, bits.uniform(coin))
        return cls(treatments, word & ~_arm_bits(len(shares)) | arm)

    @property
    def arm(self) -> Index:
        return (self.word & _arm_bits(len(self.treatment_shares) + 1)).astype(jnp.int32)

    def log_chance(self, unit: Unit) -> Scalar:
        """Return a number with the derivatives of the log of the chance of its arm and outcome."""
        word = self.word & ~_arm_bits(len(unit.outcomes))
        of_outcomes = [log_chance_of(each, word) for each in unit.distributions] or [jnp.zeros(())]
        return jnp.log(pick(self.arm, with_control(self.treatment_shares))) + pick(
            self.arm, of_outcomes
        )

    def reveal(self, source: Source, t: Index) -> tuple[Unit, Row]:
        """Return the unit, which came in round `t`, and its row of the log."""
        unit, arm = _unit_from(source, self.word, t), self.arm
        offset, shares = pick(arm, unit.outcomes), with_control(self.treatment_shares)
        outcome = offset + pick(arm, source.setup.origins)
        return unit, Row(shares, arm, outcome, offset, unit.covariates, self.explained)


class SimulationState(NamedTuple):
    """All that a run carries from one round to the next."""

    experiment: ExperimentState  # Without what `Simulation.unpack` can put back.
    upcoming: Assignment
    arriving: Assignment | None  # Under a delay: the unit that the design learns of next,
    pending: Assignment | None  # and a ring of the units that it has yet to learn of.
    drawn: list[Array] | None  # Under a prior: the numbers of this run's own problem.
    log_chance: Scalar | None  # Of the draws so far, if a gradient may be wanted; see `gradients`.


class Played(NamedTuple):
    """What a round leaves besides its state."""

    assignment: Assignment
    excess: Scalar  # The Neyman loss above its floor.
    loss: Scalar | None  # That of a `Round`, if one is wanted,
    score_term: Scalar | None  # and a 0 that makes its gradient unbiased.


class Simulation(Node):
    """An `Experiment` on a problem, as an `init` and a `step` to put in a scan of your own.

    It is a pytree, so it can be built inside `jit`, `vmap` and `grad`, and be passed to them. Its
    arguments are those of `simulate`, which runs this same round on other random numbers. If the
    design gives no valid probability, the round's allocation and loss are NaN.

    Examples:
        >>> import jax, jaxate as jx
        >>> arms = jx.Arms(jx.Normal(0, 1), jx.Normal(1, 3))
        >>> simulation = jx.Simulation(jx.PooledNeyman(), arms, horizon=1000)
        >>> keys = jax.random.split(jax.random.key(0), 1001)
        >>> state, rounds = jax.lax.scan(simulation.step, simulation.init(keys[0]), keys[1:])
        >>> rounds.estimate.shape, round(float(rounds.allocation[-1]), 1)
        ((1000,), 0.7)
    """

    static = "delay", "listed", "binary", "steady"

    experiment: Experiment
    source: Source
    draws: Draws | None  # Under a prior. The source is then only an example; see `for_run`.
    floor: Number | None  # The part of nmse that is the same in every run.
    bound: Number | None  # V*, as a baseline. Without it, runs keep no `log_chance`.
    delay: int
    listed: bool  # Whether the treatments were given as a list.
    binary: bool  # Whether every outcome is 0 or 1.
    steady: bool  # Whether every round has the same expected effect.

    def __init__(
        self, design: Design, problem: Problem, *, horizon: int, batch: int = 1, delay: int = 0
    ) -> None:
        check_match(design, problem)
        settings = Settings.checked(horizon, horizon, 0, batch, delay)
        built = self.of(design, problem, settings, ERRORS_ONLY, for_rounds=True, weighted=True)
        vars(self).update(vars(as_arrays(built)))

    def init(self, key: Array) -> SimulationState:
        """Return the state of a new run."""
        words = bits.words_of(key)
        state = self.start(bits.Seed(words, jnp.uint32(0)), bits.stirred(words, jnp.int32(0)))
        return self.with_ring(state)

    def step(self, state: SimulationState, key: Array) -> tuple[SimulationState, Round]:
        """Play one round. Return the next state, and what happened."""
        t = state.experiment.units
        after, played = self.play(state, bits.stirred(bits.words_of(key), t + 1))
        return self.queue(after, played.assignment, t), self.describe(after, played)

    # The methods below are the parts of those two, which the engine calls with words of its own.

    @classmethod
    def of(
        cls,
        design: Design,
        problem: Problem,
        settings: Settings,
        options: IntervalOptions | None = None,
        for_rounds: bool = False,
        weighted: bool = False,
    ) -> "Simulation":
        """Build one from checked arguments. It is `for_rounds` if `describe` is to work."""
        if isinstance(problem, MDP):
            raise TypeError("an MDP's round is a whole episode, so only simulate and sweep take it")
        design, problem = with_counts_held((design, problem))
        truth, horizon = problem.truth_until(settings.horizon), np.array([settings.horizon])
        scoring = design.scoring
        return as_floats(
            cls.of_parts(
                experiment=Experiment.of(design, truth.source.setup, settings.batch, options),
                source=truth.source,
                draws=truth.draws,
                floor=truth.shared_nmse(scoring, horizon)[0] if for_rounds or weighted else None,
                bound=held(truth.benchmark(horizon).optimal_variance[0]) if weighted else None,
                delay=min(settings.delay, settings.horizon),
                listed=problem.lineup.listed,
                binary=for_rounds and Support.joined([problem]).binary,
                steady=truth.steady,
            )
        )

    def stacked(self) -> "Simulation":
        """Return the same, with its arms along an axis. Only built-in code can be run so."""
        source, scorer = self.source.stacked(), self.experiment.scorer
        experiment = self.experiment.with_parts(scorer=scorer._replace(setup=source.setup))
        return self.with_parts(experiment=experiment, source=source)

    def for_run(self, run: SimulationState) -> "Simulation":
        """Return the simulation of this run's own problem, which differs only under a prior."""
        if self.draws is None:
            return self
        truth, scorer, floor = self.draws.truth(run.drawn), self.experiment.scorer, self.floor
        if floor is not None:
            horizon = jnp.asarray([scorer.setup.horizon], float)
            floor = truth.shared_nmse(scorer.estimator, cast(np.ndarray, horizon))[0]
        experiment = self.experiment.with_parts(scorer=scorer._replace(setup=truth.source.setup))
        return self.with_parts(experiment=experiment, source=truth.source, floor=floor, draws=None)

    def start(self, seed: bits.Seed, words: bits.Words) -> SimulationState:
        """Return a run whose first unit has its arm."""
        drawn = None if self.draws is None else self.draws.for_run(seed)
        self = self.for_run(SimulationState._make([None] * 4 + [drawn, None]))
        unit = _unit_from(self.source, words[1], jnp.int32(0))
        state = self.experiment.start(seed, unit.covariates, unit.oracle)
        first = self._draw_next(state, words)
        blank = first._replace(explained=jnp.zeros(()) if state.estimator.tally.adjusted else None)
        arriving, log_chance = (
            blank if self.delay else None,
            None if self.bound is None else jnp.zeros(()),
        )
        return SimulationState(self.pack(state), first, arriving, None, drawn, log_chance)

    def play(self, run: SimulationState, words: bits.Words) -> tuple[SimulationState, Played]:
        """Play the upcoming unit, and draw the arm of the next with `words`."""
        self, before = self.for_run(run), self.unpack(run)
        unit, row = run.upcoming.reveal(self.source, before.units)
        after, row, guess = self.experiment.advance(before, row, unit.oracle, self.late(run))

        # Only a simulation knows the true means, and so what these choices cost.
        scorer = self.experiment.scorer
        if scorer.estimator.martingale:
            errors = each(jnp.subtract, guess.offsets, unit.means)
            excess = scorer.setup.comparisons.excess_loss(row.shares, unit.sds, errors)
            excess = scorer.if_scored(before.estimator, excess, 0.0)
        else:
            excess = 0 * row.shares[0]  # NaN if the design gave no probability, to be noticed.
        chances = None
        if run.log_chance is not None:
            chances = run.log_chance, run.log_chance + run.upcoming.log_chance(unit)
        assignment = run.upcoming._replace(explained=row.explained)
        played = Played(assignment, excess, *self._loss((before, after), excess, chances))

        run = run._replace(experiment=self.pack(after), log_chance=chances and chances[1])
        return run._replace(upcoming=self._draw_next(after, words)), played

    def late(self, run: SimulationState) -> Late | None:
        """Return, under a delay, the earlier unit whose outcome arrives in the upcoming round."""
        if run.arriving is None:
            return None
        now = run.experiment.units
        then = jnp.maximum(now - self.delay, 0)
        unit, row = run.arriving.reveal(self.source, then)
        return Late(row, unit.oracle, then, now >= self.delay)

    def describe(
        self, run: SimulationState, played: Played, estimator: EstimatorState | None = None
    ) -> Round:
        """Return the `Round` that led to this state, with the estimate of any other `estimator`."""
        self, state = self.for_run(run), self.unpack(run)
        experiment, estimator, t = self.experiment, estimator or state.estimator, state.units
        _, row = played.assignment.reveal(self.source, t - 1)
        context = Context(experiment.setup, row.covariates, None, state.seed, t - 1)
        # The truth about a problem that changes has been worked out up to the horizon only.
        known = 0 if self.steady else nan_unless(t.astype(float) <= self._horizon)
        return Round(
            allocation=as_array(row.shares) if self.listed else jnp.asarray(row.shares[1]),
            arm=row.arm,
            outcome=jnp.round(row.outcome) if self.binary else row.outcome,
            covariates=row.covariates and row.covariates.values,
            estimate=self._by_comparison(experiment.estimates(estimator)),
            standard_error=self._by_comparison(experiment.scorer.standard_errors(estimator)),
            stats=experiment.known(state).stats(context),
            error=self._by_comparison(self.errors(state.estimator, t)) + known,
            loss=total([known, *(x for x in (played.loss, played.score_term) if x is not None)]),
            weight=jnp.ones(()) if run.log_chance is None else weight_of(run.log_chance),
        )

    def effects(self, units: Index) -> PerArm:
        """Return each comparison's true effect on so many units, as an offset."""
        return self.source.setup.comparisons.differences(self.source.targets(units - 1))

    def errors(self, state: EstimatorState, units: Index) -> Sequence[Scalar]:
        """Return each comparison's estimate less its true effect."""
        return each(jnp.subtract, self.experiment.scorer.estimates(state), self.effects(units))

    def squared_error(self, state: EstimatorState, units: Index) -> Scalar:
        """Return (units × error)², averaged over the comparisons."""
        squares = each(lambda error: (units.astype(float) * error) ** 2, self.errors(state, units))
        return total(squares) / len(squares)

    # The ring has its slots along the first axis, so these serve one run and a chunk alike.

    def with_ring(self, run: SimulationState) -> SimulationState:
        ring = jax.tree.map(lambda x: jnp.broadcast_to(x, (self.delay, *x.shape)), run.arriving)
        return run._replace(pending=ring)

    def queue(self, run: SimulationState, played: Assignment, t: Index) -> SimulationState:
        """Put unit `t` in the ring, and take out the one whose outcome arrives next."""
        if not self.delay:
            return run
        ring = self.put(run.pending, played, t)
        return run._replace(arriving=self.take(ring, t + 1), pending=ring)

    def put(self, ring: Any, played: Assignment, t: Index) -> Any:
        def put(slots: Array, value: Array) -> Array:
            return lax.dynamic_update_index_in_dim(slots, value, t % self.delay, axis=0)

        return jax.tree.map(put, ring, played)

    def take(self, ring: Any, t: Index) -> Any:
        return jax.tree.map(lambda slots: slots[t % self.delay], ring)

    def unpack(self, run: SimulationState) -> ExperimentState:
        """Return the experiment's state, with the counts that follow from the number of units."""
        state, count = run.experiment, run.experiment.units.astype(float)
        tally, design = state.estimator.tally._replace(seen=count), state.design
        if self.delay:
            arrived = jnp.maximum(count - self.delay, 0)
            design = design._replace(tally=design.tally._replace(seen=arrived))
        else:  # The design has seen what the estimator has.
            design = design._replace(tally=tally, assigned=each(lambda arm: arm.n, tally.outcomes))
        return state._replace(estimator=state.estimator._replace(tally=tally), design=design)

    def pack(self, state: ExperimentState) -> ExperimentState:
        """Leave out what `unpack` puts back, since every number in a state costs time."""
        estimator = state.estimator._replace(tally=state.estimator.tally._replace(seen=None))
        design = state.design._replace(tally=state.design.tally._replace(seen=None))
        if not self.delay:
            design = design._replace(tally=None, assigned=None)  # type: ignore[arg-type]
        return state._replace(estimator=estimator, design=design)

    def _draw_next(self, state: ExperimentState, words: bits.Words) -> Assignment:
        unit = _unit_from(self.source, words[1], state.units)
        return Assignment.draw(self.experiment.shares(state, unit.covariates, unit.oracle), words)

    def _loss(
        self,
        states: tuple[ExperimentState, ...],
        excess: Scalar,
        log_chances: tuple[Scalar, ...] | None,
    ) -> tuple[Scalar | None, Scalar | None]:
        """Return the loss and its score term, from the run before the round and after it."""
        estimator, horizon = self.experiment.scorer.estimator, self._horizon
        if self.floor is None:
            return None, None
        if estimator.martingale:  # The round's own draws make no difference to its loss.
            excess *= (horizon / jnp.maximum(horizon - estimator.unscored, 1)) ** 2
            return self.floor + excess, score_term(
                excess, 0.0, log_chances[0]
            ) if log_chances else None
        # These add up to the squared error at the end, times the horizon squared.
        old, new = squares = [self.squared_error(each.estimator, each.units) for each in states]
        if log_chances is None:
            return new - old + excess, None
        baselines = (state.units.astype(float) * cast(Number, self.bound) for state in states)
        old_term, new_term = map(score_term, squares, baselines, log_chances)
        return new - old + excess, new_term - old_term

    @property
    def _horizon(self) -> Number:
        return cast(Number, self.source.setup.horizon)

    def _by_comparison(self, values: Sequence[Scalar]) -> Array:
        return as_array(values) if self.listed else values[0]


def check_match(design: Design, problem: Problem) -> None:
    """Raise unless these are a design and a problem whose outcomes it can take."""
    checks.instance("design", design, Design, "OPTrack()")
    checks.instance("arms", problem, Problem, "Arms(Bernoulli(0.1), Bernoulli(0.5))")
    validated(design)
    if not any(checks.is_traced(leaf) and leaf.ndim for leaf in jax.tree.leaves(problem)):
        design.check(Support.joined([problem]))


def _unit_from(source: Source, word: Array, t: Index) -> Unit:
    """Return a unit's covariates and every arm's outcome. The same word gives the same unit."""
    unit: Unit = source.draw(word & ~_arm_bits(source.setup.comparisons.arms), t)
    return unit


def _arm_at(treatments: PerArm, coin: Scalar) -> Array:
    below = [coin < edge for edge in itertools.accumulate(treatments)]
    if len(treatments) == 1:
        return below[0].astype(jnp.uint32)
    # Count the slices that the coin has passed.
    return jnp.where(below[-1], 1 + total((~b).astype(jnp.uint32) for b in below), 0)


def _arm_bits(arms: int) -> np.uint32:
    """Return a mask of the lowest bits of a word, enough of them to hold an arm."""
    return np.uint32(2 ** (arms - 1).bit_length() - 1)
